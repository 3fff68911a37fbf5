"""Connection requests from a file."""

from copy import deepcopy
from datetime import datetime

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.api.study_file import parse_study, set_profiles
from pp_storage_opt.tables.profiles import read_profile_values

pytestmark = pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning")
HEAD = "bus,kind,power [kW],year"
TAN = 0.75  # at a power factor of 0.8
_GRID = pp.create_empty_network()
pp.create_buses(_GRID, 3, 20, name=["Station", "Mill Road", "Harbour"], min_vm_pu=0.9, max_vm_pu=1.1)
pp.create_ext_grid(_GRID, 0)
pp.create_lines_from_parameters(_GRID, [0, 1], [1, 2], 1, 0.2, 0.1, 0, 0.1, max_loading_percent=100)
pp.create_load(_GRID, 1, 1.0, name="Village")


def grid(time=2):
    pso.set_time_steps(net := deepcopy(_GRID), time)
    pso.create_profile(net, "load", "p_mw", [0.4, 0.8])
    return net


def read(tmp_path, text, net=None, **keys):
    (path := tmp_path / "requests.csv").write_text(text, encoding="utf-8")
    return pso.read_requests(grid() if net is None else net, path, **keys)


def test_requests_become_elements_that_break_a_limit_in_their_year(tmp_path):
    text = """Connection requests, as of spring

No.;Project;Connection point;Type;Technology;Requested power;cos phi;Date of connection;Growth (% p.a.);Profile;Status
1;Bakery;Mill Road;Demand;;2,5 MW;0,8;01.07.2032;2,5;Village;accepted
2;Roof;2;Generation;PV;400 kWp;0,8;Q1 2031;;Sun;applied
3;Smelter;Harbour;Demand;;90 MW;;2031;;;withdrawn
4;Depot;harbour;;Charging park;100 kW;0,8 cap;2019;;;accepted
"""
    table = read(tmp_path, text, net := grid(), start_year=2030, profiles={"sun": [1, 0]})
    assert table[["element", "element_index", "name", "bus", "first_year"]].to_numpy().tolist() == [
        ["load", 1, "Bakery", 1, 3], ["sgen", 0, "Roof", 2, 2], ["load", 2, "Depot", 2, 1],
    ]
    np.testing.assert_allclose(net.load[["p_mw", "q_mvar"]][1:], [[2.5, 2.5 * TAN], [0.1, -0.1 * TAN]])
    np.testing.assert_allclose(net.load.growth, [np.nan, 0.025, np.nan])
    profiles = read_profile_values(net, 2)
    np.testing.assert_allclose(profiles["load", "p_mw"][1], [1.25, 2.5])
    np.testing.assert_allclose(profiles["sgen", "q_mvar"][0], [-0.4 * TAN, 0])
    assert pso.check_study(net, years=4).broken.first_year.tolist() == [3]


@pytest.mark.parametrize("when", [
    "2032", "2032-12-31", "3/4/2032", "1.3.32", "Mar-32", "March 2032", "2032/33", "20320304", "48300", "year 3", "3",
])
def test_the_year_is_read_from_any_date(tmp_path, when):
    assert read(tmp_path, f"{HEAD}\n1,load,5,{when}", start_year=2030).first_year.tolist() == [3]


def test_a_workbook_with_dates_apparent_power_and_other_headers(tmp_path):
    rows = {"Netzknoten": ["Harbour"], "Demand (kVA)": [500], "cos φ": [0.8], "Inbetriebnahme": [datetime(2033, 5, 1)]}
    pd.DataFrame(rows).to_excel(path := tmp_path / "requests.xlsx", index=False)
    net = grid(pd.date_range("2030-06-01", periods=2, freq="h"))
    with pytest.warns(pso.StudyWarning, match="year 1 of the horizon is taken as 2030"):
        table = pso.read_requests(net, path, element="load", columns={"power": "Demand"})
    assert table[["p_mw", "q_mvar", "first_year"]].iloc[0].tolist() == pytest.approx([0.4, 0.3, 4])


@pytest.mark.parametrize(("text", "message"), [
    (f"{HEAD}\n1,load,5,2031", "column year: has calendar years; set start_year"),
    (f"{HEAD}\n1,load,5,2031\n1,load,5,2", "row 3, column year: has '2'; expected a year with four digits"),
    (f"{HEAD}\n1,load,5,2031-2033", "row 2, column year: has '2031-2033'"),
    (f"{HEAD}\n1,load,5,1\n1,load,5,", "row 3, column year: is empty"),
    (f"{HEAD}\nHarbor,load,5,1", "no bus has the name or index 'Harbor'. Did you mean 'Harbour'"),
    (f"{HEAD}\n1,PV and battery,5,1", "A battery may be either"),
    (f"{HEAD}\n1,solar factory,5,1", "row 2, column kind: has 'solar factory'"),
    (f"{HEAD}\n1,load,-5,1", "expected a power above 0"),
    (f"{HEAD},growth\n1,load,5,1,3", "row 2, column growth: has '3'; expected a fraction"),
    (f"{HEAD},pf\n1,load,5,1,95", "row 2, column pf"),
    (f"{HEAD},profile\n1,load,5,1,Vilage", "row 2, column profile: .* Did you mean 'Village'"),
    (f"{HEAD},date\n1,load,5,1,2020-01-01", "year and date may each be the year"),
    ("bus,kind,power,year\n1,load,5,1", "column power: the unit is missing"),
    ("bus,kind,power [kWh],year\n1,load,5,1", "the unit 'kwh' does not fit the power"),
    ("bus,power [kW],year\n1,5,1", "no column for the kind"),
])
def test_a_wrong_file_is_refused_and_changes_nothing(tmp_path, text, message):
    with pytest.raises(pso.InputError, match=message):
        read(tmp_path, text, net := grid())
    assert len(net.load) == 1 and "first_year" not in net.load and "input_file" not in net


@pytest.mark.slow
def test_a_study_file_has_requests_which_keep_their_profile_on_other_steps(tmp_path):
    pp.to_json(_GRID, str(tmp_path / "grid.json"))
    (tmp_path / "requests.csv").write_text(f"{HEAD},profile\n2,PV,500,2031,sun\n2,load,300,2032,load 0")
    (study := tmp_path / "study.toml").write_text(
        'grid = "grid.json"\n[[profiles]]\nfile = "loads.csv"\n[place]\nyears = 3\nload_growth = [0.1, -0.05]\n'
        '[[requests]]\nfile = "requests.csv"\nstart_year = 2030\nprofiles = { sun = "sun.csv" }'
    )

    def write(loads, sun):
        for name, header, values in (("loads", "Village [MW]", loads), ("sun", "Share [%]", sun)):
            times = pd.date_range("2016-06-01", periods=len(values), freq="h", name="time")
            pd.Series(values, times, name=header).to_csv(tmp_path / f"{name}.csv")

    write([1, 2], [80, 0])
    net, options = pso.read_study(study)
    assert options["load_growth"] == [0.1, -0.05] and net.sgen.first_year.tolist() == [2]
    np.testing.assert_allclose(read_profile_values(net, 2)["sgen", "p_mw"][0], [0.4, 0])
    write([3, 1, 2], [0, 20, 100])
    set_profiles(net, parse_study(study), tmp_path, str(study))
    profiles = read_profile_values(net, 3)
    np.testing.assert_allclose(profiles["sgen", "p_mw"][0], [0, 0.1, 0.5])
    np.testing.assert_allclose(profiles["load", "p_mw"][1], [0.3, 0.1, 0.2])
