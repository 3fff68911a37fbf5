"""The subcommands on connections, and the section [connection] of a study file."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.cli import main
from tests.cases import Q_CURVE, long_feeder

STUDY = 'grid = "grid.json"\n[connection]\n'
SHARES = [0, 0.25, 0.5, 0.125]
TIMES = pd.date_range("2030-06-21", periods=4, freq="6h")
FLAT_MW = 3.454  # of the long feeder, by bisection with runpp


@pytest.fixture(scope="module")
def grid():
    net = long_feeder()
    net.bus["name"] = "Station", "Farm"
    pso.set_time_steps(net, TIMES)
    return pp.to_json(net)


@pytest.fixture(autouse=True)
def folder(grid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("grid.json").write_text(grid)


@pytest.fixture
def run(capsys):
    def run(arguments, keys=""):
        Path("study.toml").write_text(STUDY + keys)
        code = main([*arguments.split(), "--json"])
        found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
        assert code == found["exit_code"]
        return found

    return run


def write_series(header, values):
    pd.DataFrame({header: values}, TIMES.rename("time")).to_csv("sun.csv")
    return "sun.csv"


def p_mw(found):
    assert "buses" in found, found["message"]
    return found["buses"][-1]["p_mw"]


def test_the_capacity_of_a_grid_is_written_three_ways(run):
    found = run("hosting-capacity grid.json")
    assert p_mw(found) == pytest.approx(FLAT_MW, rel=1e-3) and found["buses"][0]["unlimited"]
    assert sorted(each.name for each in Path("results").iterdir()) == sorted(Path(each).name for each in found["files"])
    assert pd.read_excel("results/capacity.xlsx").p_mw[1] == pytest.approx(p_mw(found))
    assert len(json.loads(Path("results/capacity.geojson").read_text())["features"]) == 2


@pytest.mark.parametrize(("keys", "flags", "expected"), [
    ('buses = ["Farm"]\nq_per_p = -0.2', "", 4.678),
    ("buses = [0]\nq_per_p = 0.3", "--buses Farm --q-per-p -0.2", 4.678),
    ("q_curve = [[1.0, 0], [1.1, -0.3]]", "--buses 1 --q-per-p -0.2", 4.678),
    ("q_per_p = 0.3", "--q-curve " + ",".join(f"{vm_pu}:{share}" for vm_pu, share in Q_CURVE), 6.294),
    ('element = "load"\nmax_rise_percent = 2', "--element sgen", 1.341),
    (f"profile = {SHARES}", "", 2 * FLAT_MW),
])
def test_keys_count_and_flags_override_them(run, keys, flags, expected):
    found = run(f"hosting-capacity {flags}", keys)
    assert p_mw(found) == pytest.approx(expected, rel=1e-3) and len(found["buses"]) == 2 - ("buses" in keys + flags)


@pytest.mark.parametrize(("header", "factor", "keys", "peak"), [
    ("sun", 1, "", 0.5), ("sun [%]", 100, "", 0.5), ("sun [kW/kWp]", 1, "", 0.5),
    ("sun [W/m2]", 1600, 'relative_to = "peak"', 1), ("sun [kW]", 400, "relative_to = 0.8", 0.25),
    ("sun [kWh]", 6 * 2000, 'relative_to = "p_mw"', 0.5),
    ("sun", -400, 'unit = "kW"\nfactor = -1\nrelative_to = 1', 0.2),
])
def test_a_file_gives_shares_or_powers(run, header, factor, keys, peak):
    write_series(header, np.multiply(SHARES, factor))
    found = run("hosting-capacity", f'p_mw = 2\n[connection.profile]\nfile = "sun.csv"\n{keys}')
    assert p_mw(found) == pytest.approx(FLAT_MW / peak, rel=1e-3) and found["buses"][1]["step"] == 2


def test_a_file_gives_its_steps_to_a_grid_without_any_and_its_notes_to_the_result(run):
    pp.to_json(long_feeder(), "plain.json")
    write_series("sun [kW]", [0, 300, 900, 100])
    found = run("hosting-capacity plain.json --profile sun.csv --relative-to 0.45")
    assert p_mw(found) == pytest.approx(FLAT_MW / 2, rel=1e-3) and found["buses"][1]["when"] == "21 Jun 2030 12:00"
    assert "sun.csv: the profile reaches 2 times the rating" in found["notes"]


@pytest.mark.parametrize(("header", "flags", "message"), [
    ("sun", "", "reaches 900 without a unit"), ("sun", "--relative-to 2", "needs the unit"),
    ("sun [kW]", "", "is in kW, and not a share"), ("sun [kW]", "--relative-to p_mw", "p_mw is not given"),
    ("sun [%]", "--relative-to 2", "a share of the rating already"), ("sun [W/m2]", "", "neither a share nor a power"),
])
def test_a_file_that_can_be_read_two_ways_is_refused(run, header, flags, message):
    write_series(header, [0, 300, 900, 100])
    assert message in run(f"hosting-capacity --profile sun.csv {flags}")["message"]


@pytest.mark.parametrize(("arguments", "keys", "message"), [
    ("check", "q_per_pp = 1", "study.toml [connection]: unknown key 'q_per_pp'. Did you mean"),
    ("hosting-capacity", "years = 3", "It belongs below [place]"),
    ("hosting-capacity", 'relative_to = "peak"', "It belongs below [connection.profile]"),
    ("hosting-capacity", 'profile = { file = "sun.csv", colum = "a" }', "[connection.profile]: unknown key 'colum'"),
    ("hosting-capacity", 'profile = { unit = "kW" }', "profile: expected a file"),
    ("hosting-capacity", "profile = 1", "profile: expected a list of shares"),
    ("hosting-capacity", "profile = [1, 1]", "profile has length 2, but the net has 4"),
    ("hosting-capacity", 'profile = "PV2"', "write simbench:PV2"),
    ("hosting-capacity", 'profile = "simbench:PV2"', "the net has no SimBench profiles"),
    ("hosting-capacity", 'profile = { file = "sun.csv", relative_to = "top" }', 'relative_to: expected "peak"'),
    ("hosting-capacity --relative-to peak", "", "needs a profile from a file"),
    ("hosting-capacity", 'element = "pv"', "[connection]: element: expected one of sgen"),
    ("hosting-capacity", "buses = [true]", "buses: expected names or indices"),
    ("hosting-capacity --buses Fram", "", "no bus has the name or index 'Fram'. Did you mean"),
    ("hosting-capacity --q-curve 1.05:0,1.02:-0.3", "", "the voltages must rise"),
    ("hosting-capacity --q-curve 1:0,1.1:-0.3 --q-per-p 0.1", "", "exclude each other"),
    ("assess-connection --bus 1 --p-mw 1", "", "element is missing: give --element"),
    ("assess-connection --element load --bus 1", "p_mw = 0", "p_mw: expected a rating above 0"),
    ("operating-envelope", "", "bus is missing: give --bus"),
    ("operating-envelope", "bus = [0, 1]", "for several, set buses"),
    ("operating-envelope --bus 1 --p-mw -1", "", "p_mw: expected a number from 0"),
])
def test_mistakes_are_named(run, arguments, keys, message):
    found = run(arguments, keys)
    assert found["exit_code"] == 2 and message in found["message"] and not Path("results").exists()


def test_the_profile_is_not_overwritten(run):
    write_series("sun", SHARES)
    Path("sun.csv").rename("envelope.csv")
    assert "is an input" in run("operating-envelope -o .", 'bus = 1\nprofile = "envelope.csv"')["message"]


def test_other_commands_need_nothing_of_the_connection(run):
    assert run("check", 'bus = "Elsewhere"\nprofile = "missing.csv"')["limits_hold"]
    net, options = pso.read_study("study.toml")
    assert not options and not len(net.get("storage_candidate", ()))


def test_the_envelope_has_the_time_and_the_year_of_each_step(run):
    found = run("operating-envelope --load-growth 0.5", 'bus = "Farm"\n[place]\nyears = 2')
    table = pd.read_csv("results/envelope.csv", parse_dates=["time"])
    assert table.time.tolist() == [*TIMES] * 2 and table.year.tolist() == [1] * 4 + [2] * 4
    assert table.max_feed_mw[4] - table.max_feed_mw[0] > 0.25 and table.max_draw_mw[4] < table.max_draw_mw[0]
    assert [step["max_feed_mw"] for step in found["steps"]] == pytest.approx(table.max_feed_mw.tolist())
    assert any("Missing loading limits" in note for note in found["notes"])


@pytest.mark.slow
def test_an_offer_has_storage_only_if_that_is_asked_for(run):
    request = f"assess-connection grid.json --element sgen --bus Farm --p-mw 8 --profile {write_series('sun', SHARES)}"
    found = run(request)
    assert found["firm_mw"] == pytest.approx(2 * FLAT_MW, rel=1e-3) and found["cut_hours"] == 6
    assert found["cut_mwh"] == pytest.approx(6 * (4 - FLAT_MW), rel=0.01)
    assert {way["way"]: way["status"] for way in found["ways"]}["storage"] == "no candidates"
    assert "Farm (bus 1)" in Path("results/offer.html").read_text(encoding="utf-8")
    storage = {way["way"]: way for way in run(f"{request} --storage li_ion")["ways"]}["storage"]
    assert storage["status"] == "possible" and storage["p_mw"] == pytest.approx(4 - FLAT_MW, rel=0.02)


@pytest.mark.slow
def test_an_offer_takes_its_keys_and_the_options_of_place(run):
    keys = 'element = "sgen"\nbus = "Farm"\np_mw = 2\ncurtailment_cost_eur_per_mwh = 50\n[place]\nmax_rise_percent = 2'
    found = run("assess-connection", keys)
    assert found["firm_mw"] == pytest.approx(1.341, rel=1e-3)
    assert found["ways"][0]["cost_eur_per_year"] == pytest.approx((2 - 1.341) * 8760 * 50, rel=0.01)


@pytest.mark.slow
def test_a_simbench_profile_is_taken_at_the_studys_days(run, monkeypatch):
    pytest.importorskip("simbench")
    asked = {}

    def hosting_capacity(net, **keywords):
        asked.update(keywords, net=net)
        raise pso.InputError("far enough")

    monkeypatch.setattr("pp_storage_opt.cli.connections.hosting_capacity", hosting_capacity)
    command = "hosting-capacity simbench:1-LV-rural1--2-sw --days 303,86 --profile simbench:"  # the clocks change
    run(command + "H0-A")
    year = asked["net"].profiles["load"]["H0-A_pload"].to_numpy().reshape(-1, 96)
    assert asked["profile"].tolist() == year[[303, 86]].ravel().tolist()
    assert not len(asked["net"].get("storage_candidate", ()))
    assert "PV5" in run(command + "PV99")["message"]
