import json

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_storage_opt as pso
from pp_storage_opt.tables.profiles import read_profile_values

STUDY = """grid = "case9"
[[profiles]]
file = "loads.csv"
[prices]
import_eur_per_mwh = [10, 20]
[candidates]
std_type = "li_ion"
[place]
max_sites = 2
"""


def read(folder, text):
    (folder / "loads.csv").write_text("0 [kW]\n100\n300\n")
    (folder / "study.toml").write_text(text)
    return pso.read_study(folder / "study.toml")


def test_study(tmp_path):
    net, options = read(tmp_path, STUDY)
    assert options == {"max_sites": 2}
    assert net.storage_candidate.bus.tolist() == net.load.bus.tolist()
    assert read_profile_values(net, 2)["load", "p_mw"][0].tolist() == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize(("old", "new", "message"), [
    ("max_sites", "max_site", "Did you mean 'max_sites'"),
    ("max_sites", "extra", "unknown key"),
    ("file =", "fiel =", "Did you mean 'file'"),
    ("case9", "net.p", "pickles"),
    ("case9", "runpp", "has no grid"),
])
def test_bad_study(tmp_path, old, new, message):
    with pytest.raises(pso.InputError, match=message):
        read(tmp_path, STUDY.replace(old, new))


@pytest.mark.parametrize(("name", "save"), [("net.json", pp.to_json), ("net.xlsx", pp.to_excel)])
def test_saved_controllers_become_profiles(tmp_path, name, save):
    net = pn.case9()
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
