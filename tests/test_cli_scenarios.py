"""Scenarios in the study file, the command and sweeps."""

import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pp_storage_opt as pso
from pp_storage_opt.api.sweep_scenarios import FIGURES, set_probability
from pp_storage_opt.api.sweep_table import listed
from pp_storage_opt.cli import main
from pp_storage_opt.tables.profiles import read_profile_values
from pp_storage_opt.tables.scenarios import read_scenarios
from tests.report.test_tree import FORMULA, OPTIONS, about, three_futures

PLACE = '[place]\nobjective = "investment"\nyears = 3\nstaged = true\nknown_in_year = 3\n'
COMES = '[[scenarios]]\nname = "comes"\nprobability = 0.25\n'
AWAY = '[[scenarios]]\nname = "away"\nprobability = 0.75\n'
GONE = '{ element = "load", element_index = "Mill", in_service = false }'
DEAR = '["ext_grid", 0, { import_eur_per_mwh = { factor = 2 } }]'


@pytest.fixture(scope="module")
def grid():
    """It has scenarios of its own, which those of a study replace."""
    pso.set_price(net := three_futures(), [40, 60])
    return pp.to_json(net)


@pytest.fixture
def study(grid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("grid.json").write_text(grid)

    def study(keys):
        Path("study.toml").write_text(f'grid = "grid.json"\n{keys}')
        return "study.toml"

    return study


@pytest.fixture
def run(capsys):
    def run(arguments):
        code = main([*arguments.split(), "--json"])
        found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
        assert code == found["exit_code"]
        return found

    return run


def test_changes_name_their_elements_and_scale_profiles_and_prices(study):
    scaled = '{ element = "load", element_index = "all", p_mw = { factor = 0.5 } }'
    keys = f"{PLACE}{COMES}{AWAY}load_growth = [0, 0.1]\nchanges = [{GONE}, {scaled}, {DEAR}]"
    net, options = pso.read_study(study(keys))
    assert net.scenario["name"].tolist() == ["comes", "away"] and options["known_in_year"] == 3
    away = pso.in_scenario(net, "away")
    profiles = read_profile_values(away, 2)
    assert away.load.in_service.tolist() == [True, False] and away.load.p_mw[1] == 2
    assert profiles["load", "p_mw"][0].tolist() == [3.5, 5.25]
    assert profiles["ext_grid", "import_eur_per_mwh"][0].tolist() == [80, 120]


@pytest.mark.parametrize(("keys", "message"), [
    (COMES, r"study.toml \[scenarios\]: the probabilities add up to 0.25"),
    (COMES + COMES, "'comes': name: the name 'comes' is taken"),
    ("[[scenarios]]\nprobability = 1", "number 1: the key 'name' is missing"),
    (AWAY + "load_grwoth = 0.1", "unknown key 'load_grwoth'.*load_growth"),
    (AWAY.replace("0.75", '"75 %"'), "'away': probability: "),
    (AWAY + f"changes = [{GONE.replace('Mill', 'Mil')}]", "'away': no load has the name or index 'Mil'.*Mill"),
    (AWAY + f"changes = [{GONE.replace('load', 'laod')}]", "'away': changes: expected an element.*'load'"),
    (AWAY + f"changes = [{GONE.replace('in_service', 'in_sevrice')}]", "'away': changes: load has no column"),
    (AWAY + 'changes = [{ element = "load", p_mw = 1 }]', "each needs element, element_index and a column"),
    (AWAY + 'changes = [{ element = "sgen", element_index = "all", p_mw = 1 }]', "there is no sgen to change"),
    (AWAY + 'changes = "Mill"', "changes: expected a list such as"),
])
def test_an_error_names_the_scenario_and_the_key(study, keys, message):
    with pytest.raises(pso.InputError, match=message):
        pso.read_study(study(keys))


@pytest.mark.slow
def test_the_command_plans_a_tree_and_runs_each_future(study, run):
    study(f"{PLACE}{COMES}{AWAY}changes = [{GONE}, {DEAR}]")
    found = run("place")
    assert [found["common_capex_eur"], found["value_of_waiting_eur"]] == about([50e3, 0.75 * 40e3])
    comes, away = found["scenarios"]
    assert (comes["later_capex_eur"], away["later_capex_eur"], found["must_wait"]) == (1.6e6, 0, False)
    assert [row["name"] for row in comes["arrivals"] + away["arrivals"]] == ["Mill"]
    assert [row["scenario"] for row in found["sites"] + found["works"]] == [None, "comes"]

    assert list(run("validate")["scenarios"]) == ["comes", "away"]
    Path("loads.csv").write_text("time,Town [MW]\n2030-01-01 00:00,7\n2030-01-01 01:00,9\n2030-01-01 02:00,7\n")
    Path("other.toml").write_text('grid = "grid.json"\n[[profiles]]\nfile = "loads.csv"')
    each = run("simulate --study other.toml")["scenarios"]
    assert {name: (own["ok"], own["steps"]) for name, own in each.items()} == {"comes": (True, 9), "away": (True, 9)}
    assert "--scenario 'comes'" in run("simulate -o runs")["message"]
    assert "no scenario 'awya'" in run("simulate --scenario awya")["message"]


@pytest.mark.slow
@pytest.mark.extended
def test_a_question_about_one_future_takes_its_name(study, run):
    study(f"{PLACE}{COMES}{AWAY}changes = [{GONE}]")
    assert "--scenario 'comes'" in run("operating-envelope --bus Town")["message"]
    assert run("check --scenario away")["broken"][0]["value"] == about(105)
    rooms = [run(f"operating-envelope --bus Town --scenario {name}")["steps"][-2] for name in ("comes", "away")]
    assert [row["max_draw_mw"] for row in rooms] == pytest.approx([0, 3], abs=0.01)


@pytest.mark.slow
def test_the_example_has_two_futures_that_break_the_limits_differently(tmp_path, run):
    run(f"example {tmp_path} --scenarios")
    found = run(f"check {tmp_path / 'study.toml'} --years 4")
    worst = {row["scenario"]: row["value"] for row in found["broken"] if row["element"] == "trafo"}
    assert worst == pytest.approx({"factory": 245, "housing": 135}, rel=0.05)


@pytest.mark.slow
@pytest.mark.extended
def test_a_sweep_of_a_probability_has_the_decision_and_the_value_of_waiting():
    net = three_futures()
    result = pso.sweep(net, "probability:large", [0.6, 1], known_in_year=3, workers=1, **OPTIONS)
    assert result.plans[0].scenarios.probability.tolist() == pytest.approx([0.6, 0.25, 0.15])
    assert list(result.plans[1].futures) == ["large"] and net.scenario.probability[0] == 0.2
    assert result.table.value_of_waiting_eur.tolist() == about([0.4 * 40e3 - 0.15 * 2.2e3, 0])
    row = result.table.iloc[0]
    assert (row.buses, row.measures) == ("1", "")
    assert row.later.startswith("in 'large': 1 more beside transformer 0")
    assert row.common_capex_eur == about(50e3)


def test_the_picture_of_a_sweep_keeps_the_plan_that_never_knows():
    table = pd.DataFrame(1.0, listed("known_in_year", [None, 3])[1], ["e_mwh", *FIGURES])
    ax = pso.Sweep(table, []).plot(ax=Figure().subplots())
    assert [each.get_text() for each in ax.get_xticklabels()] == ["none", "3"] and len(ax.patches) == 2
    assert ax.get_title("left") == "Expected storage built"


@pytest.mark.parametrize(("value", "shares"), [(0.6, [0.6, 0.25, 0.15]), (0, [0.625, 0.375]), (1, [1])])
def test_the_others_share_the_rest_and_a_future_that_cannot_come_is_left_out(value, shares):
    set_probability(net := three_futures(), "probability:large", value)
    assert [each.probability for each in read_scenarios(net)] == pytest.approx(shares)


@pytest.mark.parametrize(("parameter", "value", "message"), [
    ("probability", 0.5, "as in 'probability:large'"), ("probability:lagre", 0.5, "no scenario 'lagre'"),
    (f"probability:{FORMULA}", 30, "from 0 to 1"),
])
def test_a_sweep_refuses_a_wrong_probability(parameter, value, message):
    with pytest.raises(pso.InputError, match=message):
        pso.sweep(three_futures(), parameter, [value], **OPTIONS)
