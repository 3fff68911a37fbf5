from contextlib import nullcontext
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests.files.read_back import profile

pytestmark = pytest.mark.filterwarnings("error::pp_storage_opt.StudyWarning")
CLEAN = "time,Mühle [kW]\n2030-06-01 00:00,1200.5\n2030-06-01 00:30,80\n"
GERMAN = "Messung\n\nZeit;MÜHLE (kW)\n01.06.2030 00:00;1.200,5\n;\n01.06.2030 00:30;80\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [CLEAN, GERMAN])
def test_spellings_agree(net, saved, text, encoding):
    pso.read_profiles(net, saved(text, encoding))
    assert profile(net) == pytest.approx([1.2005, 0.08])
    assert net.time_step.time[1] == "2030-06-01T00:30:00"


def test_code_page_is_guessed_aloud(net, saved):
    with pytest.warns(pso.StudyWarning, match="Windows-1252"):
        pso.read_profiles(net, saved(GERMAN, "cp1252"))
    assert profile(net) == pytest.approx([1.2005, 0.08])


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


def test_finer_file_is_averaged_aloud(net, saved):
    pso.set_time_steps(net, ["2030-06-01T00:00"])
    with pytest.warns(pso.StudyWarning, match="lowers the peak of Mühle .* by 47%.*duration_h = 0.5"):
        pso.read_profiles(net, saved(CLEAN))
    assert profile(net) == pytest.approx([0.64025])


@pytest.mark.parametrize(("old", "new", "message"), [
    ("1200.5", "1.200", "row 2.*set decimal"),
    ("2030-06-01", "01/06/2030", "set day_first"),
    (",80", ",", "row 3.*missing, at 2030-06-01 00:30"),
    (",80", ",80\n2030-06-01 01:00,1\n2030-06-01 03:00,1", "row 5.*gap"),
    ("Mühle", "Muhle", "Did you mean 'Mühle'"),
    ("kW", "kvar", "does not fit p_mw"),
    (" [kW]", "\n,kVA", "'kva' does not fit"),
    (" [kW]", "\nhh:mm,[Amp]", "'amp' does not fit p_mw"),
    (" [kW]", " [kW]\n,MW", "two units"),
    (",80", ",80 kvar", "row 3.*'kvar' does not fit"),
    (",80", ",80 Amp", "row 3.*expected a number"),
    (" [kW]\n2030-06-01 00:00,1200.5", "\n2030-06-01 00:00,1200.5 kW", "row 3.*has no unit"),
    (",80", ",80\n,7", "row 4.*expected a date"),
    (CLEAN, "time,Mühle\n36000,1\n39600,2", "got the number 36000"),
    (CLEAN, '{"outputs": [1, 2]}', "is JSON"),
    (CLEAN, "End time,Mühle\n2030-06-01 00:30,1", "one end time"),
    (CLEAN, "time,Mühle\n2030-06-01 00:00,off", "expected a number"),
    (CLEAN, "time,Mühle\nJun 1 2030 00:00,1\nJun 1 2030 01:00,", "row 3.*missing"),
    (CLEAN, "Mühle [MW],Unit\n1,kW", "column of units says kw"),
    (CLEAN, "Mühle\n-\n1\n2", "row 2.*missing.*fill_gaps_h"),
    (CLEAN, "Mühle\n1\n2\nno data", "row 4.*expected a number"),
])
def test_unclear_files_are_refused(net, saved, old, new, message):
    with pytest.raises(pso.InputError, match=message):
        pso.read_profiles(net, saved(CLEAN.replace(old, new)))
    assert "time_step" not in net


@pytest.mark.parametrize(("options", "message"), [
    ({"day_first": "no"}, "true or false"), ({"variable": "p_kw"}, "Did you mean 'p_mw'"),
])
def test_wrong_options_are_refused(net, saved, options, message):
    with pytest.raises(pso.InputError, match=message):
        pso.read_profiles(net, saved(CLEAN), **options)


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
    CLEAN.replace(" [kW]", " in kW"),
    CLEAN.replace("[kW]", "[kW]\n-,-"),
    CLEAN.replace("time,Mühle [kW]", ",kW\ntime,Mühle"),
    CLEAN.replace("time,Mühle [kW]", ",Mühle\n,kW\ntime,"),
    CLEAN.replace(",80", ",0.08 MW"),
    CLEAN.replace(",80", ",８０"),
    CLEAN.replace(" [kW]", "").replace(",80", ",80000W").replace(".5", ".5 kW"),
    CLEAN.replace(" [kW]", ",Unit").replace(".5", ".5,kW").replace(",80", ",80,kW"),
    "time,Mühle [kW]\n203006010000,1200.5\n203006010030,80",
    "Meter;4711\nExported;02.06.2030\n" + GERMAN,
    "Mühle [kW];Uhrzeit;Datum\n1200,5;00:00;01.06.2030\n80;00:30;01.06.2030",
    *(f"{end},Mühle [kW]\n2030-06-01 00:30,1200.5\n2030-06-01 01:00,80"
      for end in ("End time", "Time (interval ending)", "period_end", "bis")),
    "Datum;bis;Mühle [kW]\n01.06.2030;00:30;1200,5\n01.06.2030;01:00;80",
    ",time,Mühle [kW]\n0,2030-06-01 00:00,1200.5\n1,2030-06-01 00:30,80",
])
def test_layouts_agree(net, saved, text):
    pso.read_profiles(net, saved(text))
    assert profile(net) == pytest.approx([1.2005, 0.08])
    assert net.time_step.time[1] == "2030-06-01T00:30:00"


def test_a_number_with_an_exponent_has_no_thousands(net, saved):
    pso.read_profiles(net, saved("Meter export\nMühle [kW]\n1.000E+03\n"))
    assert profile(net) == [1]


@pytest.mark.parametrize(("text", "warning"), [
    (CLEAN + "Total,1280.5", r"row 4 \(Total\)"),
    (CLEAN + ",1280.5", "row 4.*sum of the others"),
    (GERMAN + "Summe:;1.280,5\nMittelwert;640,25", "Summe|Mittelwert"),
    (CLEAN + "\nSource: meter 7", "row 5.*note"),
    (CLEAN.replace("[kW]", "[kW],Total").replace(".5", ".5,1200.5").replace(",80", ",80,80"), "column Total"),
    (CLEAN.replace("[kW]", "[kW],Notes").replace(",80", ",80,2 resets"), "column Notes"),
    (CLEAN.replace(",80", ",80,estimated"), "beside the table"),
    ("Loads in kW\n" + CLEAN.replace(" [kW]", ""), "title's unit"),
    ("Load profile kW of the 2 MW mill\n" + CLEAN.replace(" [kW]", ""), "title's unit"),
    ("Stamps mark the end of the interval\n" + CLEAN, "speaks of end times"),
    (CLEAN.replace(" [kW]", "\n,Active power [kW]"), "one header"),
    (CLEAN.replace("time,Mühle [kW]", ",Loads [kW]\ntime,Mühle"), "one header"),
    (CLEAN.replace("time,Mühle [kW]", "time,Loads\n,Mühle\n,kW"), "one header"),
    ("End,Load\ntime,Mühle [kW]\n2030-06-01 00:30,1200.5\n2030-06-01 01:00,80", "one header"),
    ("Zeit;Mühle [kW]\n47635;1200,5\n47635,0208;80", "day numbers"),
    ("Datum;Zeit;Mühle [kW]\n47635;0;1200,5\n47635;0,020833;80", "day numbers"),
])
def test_what_is_skipped_or_inferred_is_said(net, saved, text, warning):
    with pytest.warns(pso.StudyWarning, match=warning):
        pso.read_profiles(net, saved(text))
    assert profile(net) == pytest.approx([1.2005, 0.08])
    assert net.time_step.time[1] == "2030-06-01T00:30:00"


def test_possible_total_without_times_is_kept_aloud(net, saved):
    with pytest.warns(pso.StudyWarning, match="delete it if it is a total"):
        pso.read_profiles(net, saved("Mühle\n1\n2\n3\n6"))
    assert profile(net) == [1, 2, 3, 6]


def test_merged_header_cell_gives_its_unit_to_all_below(net, saved):
    net.load.loc[1] = net.load.loc[0].replace("Mühle", "Solar park")
    with pytest.warns(pso.StudyWarning, match="one header"):
        pso.read_profiles(net, saved(",Loads [kW],\ntime,Solar park,Mühle\n2030-06-01 00:00,1,80"))
    assert profile(net) == [0.08]


@pytest.mark.parametrize(("ends", "first"), [
    (["01.06.2030;23:00", "01.06.2030;24:00", "02.06.2030;01:00"], "2030-06-01T22:00:00+02:00"),
    (["01.06.2030;23:00", "01.06.2030;00:00", "02.06.2030;01:00"], "2030-06-01T22:00:00+02:00"),
    (["31.03.2030;01:00", "31.03.2030;02:00", "31.03.2030;04:00"], "2030-03-31T00:00:00+01:00"),
    (["31.03.2030;01:00", "31.03.2030;03:00", "31.03.2030;04:00"], "2030-03-31T00:00:00+01:00"),
])
def test_end_times_at_midnight_and_when_clocks_change(net, saved, ends, first):
    rows = [f"{end};1" for end in ["31.03.2030;00:00"] * ("03-31" in first) + ends]
    pso.read_profiles(net, saved("\n".join(["Datum;bis;Mühle", *rows])), timezone="Europe/Berlin")
    assert net.time_step.time.iloc[-3] == first and set(net.time_step.duration_h) == {1}


@pytest.mark.parametrize("text", [
    "Price [EUR/MWh]\n€\n-12.5\n90", "Price [€/MWh]\n-€12.5\n90 €", "Price\n-1.25 ct/kWh\n90 EUR/MWh",
    "Price [ct/kWh] net\n-1.25\n9", "Price in ct/kWh (net)\n-1.25\n9",
    "Price\n(12.5)\n90", "Price\n12.5-\n90",
    "time,Price\n-,-\n2030-06-01 00:00,-12.5\n2030-06-01 01:00,90",
])
def test_price_spellings(net, saved, text):
    pso.read_prices(net, saved(text))
    assert profile(net, "ext_grid", "import_eur_per_mwh") == pytest.approx([-12.5, 90])


@pytest.mark.parametrize("text", ["Price $/MWh\n1", "time,Price\n,p/kWh\n2030-06-01,1", "Price,Unit\n1,USD/MWh"])
def test_other_currencies_are_refused(net, saved, text):
    with pytest.raises(pso.InputError, match="does not fit price_eur_per_mwh"):
        pso.read_prices(net, saved(text))


def test_day_ahead_export_with_spare_columns(net, saved):
    rows = [f"01.06.2030 0{hour}:00 - 01.06.2030 0{hour + 1}:00,5.5,EUR" for hour in (0, 1)]
    text = "\n".join(["MTU (UTC),Price [EUR/MWh],Currency,BZN|DE-LU", *rows])
    with pytest.warns(pso.StudyWarning, match="BZN"):
        pso.read_prices(net, saved(text))
    assert profile(net, "ext_grid", "import_eur_per_mwh") == [5.5, 5.5]


@pytest.mark.parametrize("name", ["Start-up", "Note 1", "Total", "Farm (old)", "PV 10 kW"])
def test_an_elements_name_is_never_taken_for_something_else(net, saved, name):
    net.load[["name", "p_mw"]] = name, 1000.0
    pso.read_profiles(net, saved(CLEAN.replace("Mühle [kW]", name)))
    assert profile(net) == [1200.5, 80]


def test_price_below_a_group_heading(net, saved):
    text = "time,Day-ahead,Intraday\n,Price [ct/kWh],Price [ct/kWh]\n2030-06-01 00:00,1,2"
    with pytest.warns(pso.StudyWarning, match="one header"):
        pso.read_prices(net, saved(text), "Intraday")
    assert profile(net, "ext_grid", "import_eur_per_mwh") == pytest.approx([20])


def test_price_in_euros_alone_is_per_mwh(net, saved):
    with pytest.warns(pso.StudyWarning, match="read as EUR/MWh"):
        pso.read_prices(net, saved("Price\n€\n90"))
    assert profile(net, "ext_grid", "import_eur_per_mwh") == [90]


SITES = "bus,max_e_mwh,capex_eur_per_site,charge_efficiency\nYard,0.5,900,0.9\n"


@pytest.mark.parametrize(("text", "warning"), [
    (SITES.replace("\nY", "\n-,-,€,-\nY"), None),
    (SITES.replace("_mwh", "").replace("\nYard,0.5", "\n,kWh,,\nYard,500"), None),
    (SITES.replace("0.5,900,0.9", "500 kWh,900 €,90 %"), None),
    (SITES.replace("_mwh", "").replace("0.5", "500 kWh"), None),
    (SITES + "Total,0.5,900,", "Total"),
    (SITES.replace("\nY", ",Remarks\nY").replace("0.9\n", "0.9,2 gates\n"), "column Remarks"),
    (SITES.replace("\nY", ",Owner\nY").replace("0.9\n", "0.9,the council\n"), "column Owner"),
    (",Size,Cost,\n" + SITES, "one header"),
])
def test_candidate_layouts_agree(net, saved, text, warning):
    with pytest.warns(pso.StudyWarning, match=warning) if warning else nullcontext():
        pso.read_candidates(net, saved(text))
    read = net.storage_candidate[["max_e_mwh", "capex_eur_per_site", "charge_efficiency"]]
    assert read.to_numpy().ravel() == pytest.approx([0.5, 900, 0.9])


@pytest.mark.parametrize(("text", "message"), [
    ("bus,std_typ\nYard,li_ion", "Did you mean 'std_type'"),
    ("bus,Technology\nYard,flywheel", "Did you mean 'std_type'"),
    ("bus,Size\nYard,5", "no such column"),
    ("bus,max_e\nYard,5", "unit is missing"),
    ("bus,max_e_mwh\n,kWh\nYard,5", "two units"),
    ("bus,max_e [kW]\nYard,5", "does not fit"),
    ("bus,max_e_mwh\n,5", "row 2.*bus is missing"),
])
def test_unclear_candidates_are_refused(net, saved, text, message):
    with pytest.raises(pso.InputError, match=message):
        pso.read_candidates(net, saved(text))


def test_bus_named_total_is_a_candidate(net, saved):
    net.bus["name"] = "Total"
    pso.read_candidates(net, saved("bus,std_type,name\nTotal,Li_Ion,Hall (a)"))
    assert net.storage_candidate.std_type.tolist() == ["li_ion"]


def workbook(path, rows, formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, number_format in formats.items():
        book.active[cell].number_format = number_format
    book.save(path)
    return path


def test_units_in_number_formats(net, tmp_path):
    rows = [["bus", "max_e", "max_soc_percent", "charge_efficiency", "capex_eur_per_mwh"], ["Yard", 500, 0.8, 0.9, 7]]
    formats = {"B2": '#,##0.0\\ "kWh"', "C2": "0%", "D2": "0.0%", "E2": "#,##0.00\\ [$€-407];[Red]-0"}
    pso.read_candidates(net, workbook(tmp_path / "a.xlsx", rows, formats))
    read = net.storage_candidate.loc[0, ["max_e_mwh", *rows[0][2:]]]
    assert read.tolist() == pytest.approx([0.5, 80, 0.9, 7])


def test_workbook_with_date_and_clock_columns(net, tmp_path):
    rows = [["Date", "Time", "Mühle"], *([datetime(2030, 6, 1), time(hour), 1] for hour in (0, 1))]
    pso.read_profiles(net, workbook(tmp_path / "a.xlsx", rows, {}))
    assert net.time_step.time[1] == "2030-06-01T01:00:00"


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
