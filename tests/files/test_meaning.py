"""What a column's numbers mean: their element, unit, currency and size."""

import warnings
from contextlib import nullcontext

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.files.read_back import kw, prices, profile

pytestmark = pytest.mark.filterwarnings("error::pp_storage_opt.StudyWarning")


def table(header, *rows):
    return "\n".join([f"time,{header}", *(f"2030-06-21 0{hour}:00,{row}" for hour, row in enumerate(rows))])


@pytest.fixture
def two(net):
    net.load[["p_mw", "q_mvar"]] = 0.1, 0.04
    pp.create_load(net, 0, 0.05, 0.01, name="Dairy")
    return net


@pytest.mark.slow
def test_load_keeps_its_power_factor_in_the_power_flow(two, saved):
    pso.read_profiles(two, saved(table("Mühle [kW]", 90, 90)))
    pso.read_profiles(two, saved(table("Mühle [kW]", 20, 50)))
    assert pso.place(two).schedule["load", "q_mvar"][0].tolist() == pytest.approx([0.008, 0.02])


@pytest.mark.parametrize("files", [
    [("Mühle [kW],Mühle [kvar]", "20,3", "p_mw")],
    [("Mühle [kvarh]", 3, "q_mvar"), ("Mühle [kW]", 20, "p_mw")],
    [("Mühle [kW]", 20, "p_mw"), ("Mühle [kvar]", 3, "q_mvar")],
])
def test_given_reactive_power_wins(two, saved, files):
    for header, row, variable in files:
        pso.read_profiles(two, saved(table(header, row, row)), variable=variable)
    assert (kw(two), kw(two, 0, "q_mvar")) == (pytest.approx([20, 20]), pytest.approx([3, 3]))


def test_reactive_power_that_stays_is_asked_for_or_said(two, saved):
    path = saved(table("Mühle [kW]", 20, 50))
    pso.read_profiles(two, path, keep_power_factor=False)
    two.load.loc[0, "p_mw"] = 0
    with pytest.warns(pso.StudyWarning, match=r"q_mvar of load 0 \(Mühle\) stays"):
        pso.read_profiles(two, path)
    assert two.profile_link.variable.tolist() == ["p_mw"]


@pytest.mark.slow
def test_scaling_on_metered_values(two, saved):
    two.load["scaling"] = 0.5
    path = saved(table("Mühle [kW]", 20, 50))
    with pytest.warns(pso.StudyWarning, match="scaling of load 0.*set scaling = 1"):
        pso.read_profiles(two, path)
    assert any("scaling" in note for note in pso.place(two).notes)
    pso.read_profiles(two, path, scaling=1)
    assert two.load.scaling.tolist() == [1, 0.5]
    assert not any("scaling" in note for note in pso.check_study(two).notes)


@pytest.mark.parametrize("peak", [21, 0.0001])
def test_values_without_a_unit_far_from_the_rating(two, saved, peak):
    path = saved(table("Mühle", 0, peak))
    with pytest.warns(pso.StudyWarning, match="Mühle reaches .* has 0.1; set unit"):
        pso.read_profiles(two, path)
    pso.read_profiles(two, path, unit="kW", factor=2)
    assert kw(two) == pytest.approx([0, 2 * peak])


@pytest.mark.slow
def test_note_on_scaling_follows_the_net(two, saved):
    def has_note():
        return any("scaling" in note for note in pso.check_study(two).notes)

    pso.read_profiles(two, saved(table("Mühle [kW]", 20, 50)))
    assert not has_note()
    pso.create_profile(two, "load", "scaling", [1, 2])
    assert has_note()
    pso.drop_profiles(two)
    pso.create_profile(two, "load", "p_mw", [0.1, 0.2])
    two.load["scaling"] = 0.5
    assert not has_note()


def test_power_factor_after_a_reindexing(two, saved):
    pso.read_profiles(two, saved(table("Mühle [kW],Mühle [kvar]", "20,3", "20,3")))
    pp.toolbox.reindex_elements(two, "load", lookup={0: 1, 1: 0})
    pso.read_profiles(two, saved(table("Mühle [kW],Dairy [kW]", "30,10", "30,10")))
    assert (kw(two, 1, "q_mvar"), kw(two, 0, "q_mvar")) == (pytest.approx([3, 3]), pytest.approx([2, 2]))


def test_status_is_no_unit(net, saved):
    with pytest.warns(pso.StudyWarning, match="column Status is not read"):
        pso.read_profiles(net, saved(table("Mühle,Status", "1.5,W", "2.5,W")))
    assert profile(net) == [1.5, 2.5]


@pytest.mark.parametrize("second", ["therms", "Therms"])
def test_unknown_unit_in_a_column_is_refused(net, saved, second):
    with pytest.raises(pso.InputError, match="'therms' does not fit p_mw; set unit"):
        pso.read_profiles(net, saved(table("Mühle,UNITS", "1.5,therms", f"2.5,{second}")))


@pytest.mark.parametrize("header", ["price_ct_kwh", "Preis in Cent pro kWh", "Price In Ct/K Wh"])
def test_units_in_words(net, saved, header):
    pso.read_prices(net, saved(table(header, 8, 31)))
    assert prices(net) == pytest.approx([80, 310])


def test_each_column_of_units_holds_for_its_neighbour(two, saved):
    pso.read_profiles(two, saved(table("Mühle,Einheit,Dairy,Einheit", "20,kW,7,W", "21,kW,8,W")))
    assert (kw(two, 0), kw(two, 1)) == (pytest.approx([20, 21]), pytest.approx([0.007, 0.008]))


def test_misspelt_column_is_refused_and_a_foreign_one_skipped(two, saved):
    for header in ("Diary [kW]", "Dairi", "Meter 7 [kWh]"):
        with pytest.raises(pso.InputError, match="no load has the name.*columns = "):
            pso.read_profiles(two, saved(table(f"Mühle [kW],{header}", "1,2", "3,4")))
    with pytest.warns(pso.StudyWarning, match=r"Outside \[°C\] is not read"):
        pso.read_profiles(two, saved(table("Mühle [kW],Outside [°C]", "1,2", "3,4")))
    assert kw(two) == pytest.approx([1, 3])


def test_meters_with_different_times_are_not_strung_together(two, saved):
    with pytest.raises(pso.InputError, match="column Mühle Value.*missing, at 2030-06-21 02:00"):
        pso.read_profiles(two, saved(table("Meter,Value [kW]", "Mühle,1", "Mühle,2", "Dairy,3", "Dairy,4")))


def test_columns_say_which_goes_where(two, saved):
    path = saved(table("Meter 1 [kW],Meter 12 [kW],Meter 3 [kW]", "1,2,3", "4,5,6"))
    pso.read_profiles(two, path, columns={"Meter 1": "Dairy", "meter 12": 0})
    assert (kw(two, 0), kw(two, 1)) == (pytest.approx([2, 5]), pytest.approx([1, 4]))


@pytest.mark.parametrize(("keys", "peaks"), [
    ({"elements": "all", "peak_mw": "p_mw"}, [100, 50]),
    ({"elements": ["Mühle", 1], "peak_mw": 0.02}, [20, 20]),
    ({"peak_mw": {"Dairy": 0.03, "Mühle": 0.01}}, [10, 30]),
    ({"yearly_mwh": {"Dairy": 87.6, "Mühle": 8.76}}, [1.6, 16]),
])
def test_one_shape_for_several_loads(two, saved, keys, peaks):
    with pytest.warns(pso.StudyWarning, match="repeated all year") if "yearly_mwh" in keys else nullcontext():
        pso.read_profiles(two, saved(table("H0", 100, 400)), **keys)
    assert [kw(two, 0), kw(two, 1)] == pytest.approx(np.outer(peaks, [0.25, 1]))
    assert kw(two, 1, "q_mvar") == pytest.approx(np.multiply(kw(two, 1), 0.2))
    assert two.profile_value.shape[1] == 1


def test_three_decimals_throughout_follow_the_separator(net, saved):
    rows = [f"21.06.2030 {hour}:00;12,{hour:03}" for hour in range(24)]
    with pytest.warns(pso.StudyWarning, match="12,000 is read as 12; else set decimal"):
        pso.read_profiles(net, saved("\n".join(["Zeit;Mühle [kW]", *rows])))
    assert kw(net) == pytest.approx(12 + np.arange(24) / 1000)
    for text in ("\n".join(rows).replace(",", "."), "\n".join(rows).replace("12,005", "980")):
        with pytest.raises(pso.InputError, match="may be .* set decimal"):
            pso.read_profiles(net, saved(f"Zeit;Mühle [kW]\n{text}"))


def test_counter_without_a_telling_header(net, saved):
    rows = (f"2030-06-21 {hour}:00,{5000 + hour**2}" for hour in range(24))
    path = saved("\n".join(["time,Mühle [kWh]", *rows]))
    with pytest.raises(pso.StudyWarning, match="set cumulative = true"):
        pso.read_profiles(net, path)
    pso.read_profiles(net, path, cumulative=True)
    assert kw(net) == pytest.approx(range(1, 47, 2))


@pytest.mark.parametrize("text", [
    table("SpotPriceDKK", 75, 150), table("Price (DKK)", 75, 150), table("Price,Currency", "75,DKK", "150,DKK"),
    "Prices in DKK\n" + table("DK1", 75, 150), table("Pris [øre/kWh]", 7.5, 15),
])
def test_currency_is_checked_against_the_studys(net, saved, text):
    warnings.simplefilter("ignore", pso.StudyWarning)
    with pytest.raises(pso.InputError, match="is in DKK.*currency.*unit = 'EUR/MWh' and a factor"):
        pso.read_prices(net, saved(text))
    pso.set_currency(net, "DKK")
    pso.read_prices(net, saved(text))
    assert prices(net) == pytest.approx([75, 150])
    with pytest.raises(pso.InputError, match="is in EUR"):
        pso.read_prices(net, saved(table("Price [€/MWh]", 10, 20)))
    pso.read_prices(net, saved(table("Price [€/MWh]", 10, 20)), unit="DKK/MWh", factor=7.4)
    assert prices(net) == pytest.approx([74, 148])


def test_candidates_costs_are_checked_against_the_currency(net, saved):
    with pytest.raises(pso.InputError, match="is in GBP.*set currency"):
        pso.read_candidates(net, saved("bus,capex [GBP/kWh]\nYard,200"))
    pso.set_currency(net, "GBP")
    pso.read_candidates(net, saved("bus,capex [GBP/kWh]\nYard,200"))
    assert net.storage_candidate.capex_eur_per_mwh.tolist() == pytest.approx([2e5])


def test_prices_that_look_like_those_of_a_kwh(net, saved):
    with pytest.warns(pso.StudyWarning, match="if it is per kWh, set unit"):
        pso.read_prices(net, saved(table("Price", 0.08, 0.31)))


def test_fixed_feed_in_price_beside_a_file(net, saved):
    path = saved(table("Price", -20, 90))
    pso.read_prices(net, path, export_eur_per_mwh=70, surcharge_eur_per_mwh=100)
    assert (prices(net), prices(net, "export")) == ([80, 190], [70, 70])
    with pytest.warns(pso.StudyWarning, match="above the import price in 1 of 2 steps"):
        pso.read_prices(net, path, export_eur_per_mwh=70)
    assert prices(net, "export") == [-20, 70]


@pytest.mark.parametrize(("keys", "message"), [
    ({"unti": "kW"}, "Did you mean 'unit'"), ({"unit": "horses"}, "unit: expected"), ({"factor": "2"}, "factor: "),
    ({"align": "yes"}, "'weekday' or 'calendar'"), ({"fill_gaps_h": -1}, "fill_gaps_h: expected"),
    ({"where": {"Zone": "a"}}, "where: 0 columns"), ({"where": {"Mühle": 3}}, "no row has '3'; there are 1, 2"),
    ({"columns": {"Mill": 0}}, "columns: 0 columns"), ({"elements": "Mühel"}, "Did you mean 'Mühle'"),
    ({"peak_mw": 1, "yearly_mwh": 1}, "either peak_mw or yearly_mwh"), ({"peak_mw": "p_kw"}, "Did you mean 'p_mw'"),
    ({"scaling": 2, "time_steps": {"dates": "2031"}}, "align"), ({"time_format": "%d"}, "does not fit the time_format"),
])
def test_wrong_keys_are_refused_and_change_nothing(net, saved, keys, message):
    with pytest.raises(pso.InputError, match=message):
        pso.read_profiles(net, saved(table("Mühle [kW]", 1, 2)), **keys)
    assert "time_step" not in net and net.load.scaling.tolist() == [1]
