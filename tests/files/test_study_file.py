import json

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_storage_opt as pso
from pp_storage_opt.tables.profiles import read_profile_values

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
