import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.tables.profiles import read_profile_values

CLEAN = "time,Mühle [kW]\n2030-06-01 00:00,1200.5\n2030-06-01 00:30,80\n"
GERMAN = "Messung\n\nZeit;MÜHLE (kW)\n01.06.2030 00:00;1.200,5\n;\n01.06.2030 00:30;80\n"


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20, name="Yard"))
    pp.create_load(net, 0, 1, name="Mühle")
    return net


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_text(text, encoding=encoding)
        return tmp_path / "a.csv"
    return save


def profile(net, element="load", variable="p_mw"):
    return read_profile_values(net, len(net.time_step))[element, variable][0].tolist()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", [CLEAN, GERMAN])
def test_spellings_agree(net, saved, text, encoding):
    pso.read_profiles(net, saved(text, encoding))
    assert profile(net) == pytest.approx([1.2005, 0.08])
    assert net.time_step.time[1] == "2030-06-01T00:30:00"


def test_workbook_of_energy_by_index(net, tmp_path):
    time = pd.date_range("2030-06-01", periods=2, freq="15min")
    pd.DataFrame({"0 [kWh]": [10, 20]}, index=time).to_excel(tmp_path / "a.xlsx", sheet_name="loads")
    with pytest.raises(pso.InputError, match="Did you mean 'loads'"):
        pso.read_profiles(net, tmp_path / "a.xlsx", sheet="lods")
    pd.DataFrame({"time": time, "0 [kWh]": [10, 20]}).to_excel(tmp_path / "a.xlsx", index=False, startrow=2)
    pso.read_profiles(net, tmp_path / "a.xlsx")
    assert profile(net) == pytest.approx([0.04, 0.08])


@pytest.mark.parametrize(("day", "hours"), [("2030-03-31", 23), ("2030-10-27", 25)])
def test_hourly_intervals_on_quarter_hours_when_clocks_change(net, saved, day, hours):
    time = pd.date_range(day, periods=4 * hours, freq="15min", tz="Europe/Berlin")
    pso.set_time_steps(net, time)
    rows = [f"{t:%d.%m.%Y %H:%M} - {t + pd.Timedelta('1h'):%d.%m.%Y %H:%M},{i}" for i, t in enumerate(time[::4])]
    pso.read_prices(net, saved("\n".join(["MTU (CET/CEST),Price [ct/kWh]", *rows])))
    assert profile(net, "ext_grid", "import_eur_per_mwh") == pytest.approx(np.repeat(range(hours), 4) * 10)


def test_finer_file_is_averaged(net, saved):
    pso.set_time_steps(net, ["2030-06-01T00:00"])
    pso.read_profiles(net, saved(CLEAN))
    assert profile(net) == pytest.approx([0.64025])


@pytest.mark.parametrize(("old", "new", "message"), [
    ("1200.5", "1.200", "row 2.*set decimal"),
    ("2030-06-01", "01/06/2030", "set day_first"),
    (",80", ",", "row 3.*missing, at 2030-06-01 00:30"),
    (",80", ",80\n2030-06-01 01:00,1\n2030-06-01 03:00,1", "row 5.*gap"),
    ("Mühle", "Muhle", "Did you mean 'Mühle'"),
    ("kW", "kvar", "does not fit p_mw"),
])
def test_unclear_files_are_refused(net, saved, old, new, message):
    with pytest.raises(pso.InputError, match=message):
        pso.read_profiles(net, saved(CLEAN.replace(old, new)))
    assert "time_step" not in net


def test_size_limit(net, saved, monkeypatch):
    monkeypatch.setattr("pp_storage_opt.files.sheet.MAX_FILE_MB", 1e-5)
    with pytest.raises(pso.InputError, match="larger than the limit"):
        pso.read_profiles(net, saved(CLEAN))


def test_candidates(net, saved):
    text = "Bus;std_type;max_e [kWh];reactive\nyard;li_ion;500,5;yes\n0;flywheel;;no\n"
    with pytest.raises(pso.InputError, match="row 3.*unknown type"):
        pso.read_candidates(net, saved(text.replace("flywheel", "fly")))
    assert "storage_candidate" not in net
    pso.read_candidates(net, saved(text))
    assert net.storage_candidate.max_e_mwh[0] == pytest.approx(0.5005)
    assert net.storage_candidate.reactive.tolist() == [True, False]


def test_remarks_are_skipped_with_a_warning(net, saved):
    with pytest.warns(pso.StudyWarning, match="Remarks"):
        pso.read_profiles(net, saved("Mühle,Remarks\n1,checked\n2,checked\n"))
    assert profile(net) == [1, 2]


@pytest.mark.parametrize("text", [
    CLEAN.replace("time", ""),
    CLEAN.replace("[kW]", "[kW]\n,kW"),
    CLEAN.replace(" [kW]", "\n,kW"),
    CLEAN.replace(" [kW]", "\nhh:mm,[kW]"),
    "Start time,End time,Mühle [kW]\n2030-06-01 00:00,2030-06-01 00:30,1200.5\n2030-06-01 00:30,2030-06-01 01:00,80",
    "Datum;von;bis;Mühle [kW]\n01.06.2030;00:00;00:30;1200,5\n01.06.2030;00:30;01:00;80",
    ",time,Mühle [kW]\n0,2030-06-01 00:00,1200.5\n1,2030-06-01 00:30,80",
])
def test_layouts_agree(net, saved, text):
    pso.read_profiles(net, saved(text))
    assert profile(net) == pytest.approx([1.2005, 0.08])
    assert net.time_step.time[1] == "2030-06-01T00:30:00"


def test_a_number_with_an_exponent_has_no_thousands(net, saved):
    pso.read_profiles(net, saved("Mühle [kW]\n1.000E+03\n"))
    assert profile(net) == [1]


def test_end_times_alone_are_refused(net, saved):
    with pytest.raises(pso.InputError, match="only the end"):
        pso.read_profiles(net, saved(CLEAN.replace("time", "End time")))


def test_candidates_with_remarks_and_units(net, saved):
    pso.read_candidates(net, saved("bus,max_e,Remarks\n,kWh,\nYard,500,behind gate 2\n"))
    assert net.storage_candidate.max_e_mwh.tolist() == [0.5]


def test_the_only_fitting_sheet_is_read(net, tmp_path):
    def save(*names):
        with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
            pd.DataFrame({"About": ["Meter export"]}).to_excel(book, sheet_name="Info", index=False)
            for name in names:
                pd.DataFrame({"Mühle": [1, 2]}).to_excel(book, sheet_name=name, index=False)
        return tmp_path / "a.xlsx"

    with pytest.raises(pso.InputError, match="one of May, June"):
        pso.read_profiles(net, save("May", "June"))
    with pytest.raises(pso.InputError, match="(?s)no sheet can be read.*May: column Mühle"):
        pso.read_candidates(net, save("May"))
    assert "time_step" not in net
    with pytest.warns(pso.StudyWarning, match="sheet May is read"):
        pso.read_profiles(net, save("May"))
    assert profile(net) == [1, 2]
