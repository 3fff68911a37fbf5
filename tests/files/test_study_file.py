import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_storage_opt as pso
from pp_storage_opt.tables.profiles import read_profile_values
from pp_storage_opt.tables.provenance import read_currency, read_input_files
from tests.files import exports
from tests.files.exports import made_up, steps
from tests.files.read_back import kw, prices, profile, starts

STUDY = """grid = "grid.json"
[time]
time = 2
[[profiles]]
file = "loads.csv"
[prices]
import_eur_per_mwh = [10, 20]
[candidates]
std_type = "li_ion"
[[demand_response]]
max_shift_percent = 5
[place]
max_sites = 2
"""


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8", newline="")
        return pso.read_study(tmp_path / "study.toml")
    return read_text


@pytest.mark.slow
def test_study_as_pasted_on_any_system(read, net, tmp_path):
    pp.to_json(net, str(tmp_path / "grid.json"))
    (tmp_path / "loads.csv").write_text("0 [kW]\n100\n300\n")
    net, options = read(STUDY.replace("\n", "\r").replace(" = ", "\u00a0=\u00a0").replace('"loads', r'".\\loads'))
    assert options == {"max_sites": 2}
    assert net.storage_candidate.bus.tolist() == net.load.bus.tolist()
    assert read_profile_values(net, 2)["load", "p_mw"][0].tolist() == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize(("old", "new", "message"), [
    ("grid =", "gird =", "Did you mean 'grid'"),
    ("[prices]", "[price]", "Did you mean 'prices'"),
    ("time = 2", "time = 2\nduration = 1", r"\[time\].*Did you mean 'duration_h'"),
    ("file =", "fiel =", "Did you mean 'file'"),
    ("import_eur_per_mwh", "sheet = 'a'\nflie", r"\[prices\].*Did you mean 'file'"),
    ("import_eur_per_mwh", "import_column", "needs the key 'file'"),
    ("std_type", "max_e_kwh", "Did you mean 'max_e_mwh'"),
    ("max_shift_percent", "max_shift", "Did you mean 'max_shift_percent'"),
    ("max_sites", "Max_Site", "Did you mean 'max_sites'"),
    ("[place]\n", "", r"belongs below \[place\]"),
    ("max_sites = 2", "max_sites = '2'", r"\[place\].*whole number"),
    ("[time]", "controllers = 'no'\n[time]", "true or false"),
    ("loads.csv", r"C:\Users\loads.csv", "single quotes"),
    ("max_sites", "extra", "unknown key"),
    ("max_sites = 2", "solver = './program'", "could be any program"),
    ("grid.json", "net.p", "pickles"),
    ("grid.json", "runpp", "has no grid"),
])
def test_bad_study_is_refused_before_its_files_are_read(read, old, new, message):
    with pytest.raises(pso.InputError, match=message):
        read(STUDY.replace(old, new))


OWN_FILES = """grid = "grid.json"
timezone = "Europe/Berlin"
currency = "eur"
[time]
dates = [2030-10-27, "2030-10-29/2030-10-30"]
period_per_day = true
[[limits]]
min_vm_pu = 0.95
max_loading_percent = 80
[[limits]]
buses = ["Farm"]
min_vm_pu = 0.97
[[profiles]]
file = "meter.csv"
elements = "Mühle"
[[profiles]]
file = "sun.csv"
element = "sgen"
elements = "all"
align = "calendar"
[prices]
file = "prices.csv"
ext_grid = "Supply"
align = "weekday"
export_eur_per_mwh = 60
[[candidates]]
file = "sites.csv"
capex_eur_per_mwh = 180000
[[candidates]]
buses = ["farm", 0]
[[demand_response]]
loads = "Mühle"
max_shift_percent = 5
"""
METERED = steps("2030-10-26", "2030-10-31", "15min")
SUNNY, PRICED = steps("2020-10-20", "2020-11-05", zone="UTC"), steps("2024-10-20", "2024-11-05")


@pytest.fixture
def own_files(net, saved, tmp_path):
    pp.create_line(net, 0, pp.create_bus(net, 20, name="Farm"), 1, "NA2XS2Y 1x95 RM/25 12/20 kV", name="Cable")
    pp.create_sgen(net, 1, 1)
    net.ext_grid["name"] = "Supply"
    pp.to_json(net, str(tmp_path / "grid.json"))
    saved(exports.meter_until_2400(METERED, made_up(METERED)), name="meter.csv")
    saved(exports.pvgis(SUNNY, made_up(SUNNY)), name="sun.csv")
    saved(exports.entsoe_old(PRICED, made_up(PRICED)), name="prices.csv")
    saved("bus,max_e_mwh,capex_eur_per_mwh\nFarm,2,999", name="sites.csv")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning")
def test_study_of_unedited_exports(read, own_files):
    net, _ = read(OWN_FILES)
    time = METERED[METERED.day.isin((27, 29, 30))]
    hours = time.tz_convert("UTC").floor("h")
    assert starts(net).equals(time.tz_convert("UTC"))
    assert net.time_step.period.value_counts().to_dict() == {"2030-10-27": 100, "2030-10-29": 96, "2030-10-30": 96}
    assert kw(net) == pytest.approx(made_up(time))
    assert profile(net, "sgen") == pytest.approx(made_up(hours - pd.DateOffset(years=10)) / 1000)
    # 2024 has the weekdays of 2030, and the change of the clocks on the same date.
    assert prices(net)[16:] == pytest.approx(made_up(hours - pd.DateOffset(years=6))[16:])
    assert set(prices(net, "export")) == {60}
    assert (net.bus.min_vm_pu.tolist(), net.line.max_loading_percent.tolist()) == ([0.95, 0.97], [80])
    assert net.storage_candidate[["bus", "capex_eur_per_mwh"]].to_numpy().tolist() == [[1, 180000], [1, 0], [0, 0]]
    again = pp.from_json_string(pp.to_json(net))
    assert read_currency(again) == "EUR"
    assert dict(read_input_files(again).to_numpy()) == {
        "study.toml": "study", "grid.json": "grid", "meter.csv": "load profiles", "sun.csv": "sgen profiles",
        "prices.csv": "prices", "sites.csv": "candidates",
    }
    pso.drop_profiles(again)
    assert read_input_files(again).role.tolist() == ["study", "grid", "candidates"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning")
@pytest.mark.parametrize(("old", "new", "message"), [
    ('"eur"', '"GBP"', "prices.csv.*is in EUR"),
    ('"Europe/Berlin"', '"Berlin"', "timezone: expected"),
    ('["Farm"]', '["Fram"]', r"\[limits\] buses.*Did you mean 'Farm'"),
    ("min_vm_pu = 0.95", "min_vm_pu = 95", "expected per unit"),
    ("min_vm_pu = 0.97", "lines = 'Cable'\nmin_vm_pu = 0.97", "need max_loading_percent"),
    ('align = "calendar"', "", "sun.csv.*align"),
    ('align = "calendar"', "fill_gaps = 1", "Did you mean 'fill_gaps_h'"),
    ('align = "calendar"', "timezone = 'UTC'", "set file_timezone"),
    ("180000", "-1", "sites.csv: capex_eur_per_mwh"),
])
def test_mistakes_in_a_study_of_exports(read, own_files, old, new, message):
    with pytest.raises(pso.InputError, match=message):
        read(OWN_FILES.replace(old, new))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning")
@pytest.mark.parametrize(("keys", "count", "periods"), [
    ("period_per_day = true", 580, 6), ("duration_h = 1", 145, 1), ("dates = '2030-10-28'\nduration_h = 2", 12, 1),
])
def test_file_gives_what_the_time_section_leaves_open(read, own_files, keys, count, periods):
    head, profiles = OWN_FILES.partition("[time]")[0], "[[profiles]]\nfile = 'meter.csv'\nelements = 0"
    net, _ = read(f"{head}[time]\n{keys}\n{profiles}")
    assert (len(net.time_step), net.time_step.period.nunique()) == (count, periods)
    assert np.mean(kw(net)) == pytest.approx(made_up(METERED[(METERED.day == 28) | (count > 12)]).mean())


@pytest.mark.slow
def test_periods_for_the_steps_that_a_grid_brings(read, net, tmp_path):
    pso.set_time_steps(net, 4, duration_h=12)
    pp.to_json(net, str(tmp_path / "grid.json"))
    net, _ = read("grid = 'grid.json'\n[time]\nperiod_per_day = true\nweight = [200, 165]")
    assert net.time_step.weight.tolist() == [200, 200, 165, 165] and set(net.time_step.duration_h) == {12}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "save"), [("net.json", pp.to_json), ("net.xlsx", pp.to_excel)])
def test_saved_controllers_become_profiles(net, tmp_path, name, save):
    pp.create_loads(net, [0, 0], 1)
    ConstControl(net, "load", "p_mw", [0, 2], ["b", "a"], DFData(pd.DataFrame({"a": [1, 2], "b": [3, 4]})), 2)
    save(net, str(tmp_path / name))
    net = pso.read_grid(tmp_path / name)
    assert pso.profiles_from_controllers(net) == [0]
    assert read_profile_values(net, 2)["load", "p_mw"].to_dict("list") == {0: [6, 8], 2: [2, 4]}


def test_grid_cannot_name_a_function(tmp_path):
    cell = {"_module": "builtins", "_class": "print", "_object": "called"}
    table = {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps({"a": [cell]})}
    (tmp_path / "net.json").write_text(json.dumps({"bus": table}))
    with pytest.raises(pso.InputError, match="builtins.print, which could run code"):
        pso.read_grid(tmp_path / "net.json")
