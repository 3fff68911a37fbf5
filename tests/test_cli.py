import json
import shutil
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.cli import main
from pp_storage_opt.cli.arguments import build_parser
from pp_storage_opt.cli.commands import _read
from pp_storage_opt.cli.output import write_files


@pytest.fixture(scope="module")
def _example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    assert main(["example", str(folder)]) == 0
    # A single step with too much solar power, which storage cannot shift.
    net = pso.read_grid(folder / "grid.json")
    net.sgen[["controllable", "p_mw"]] = False, 0.5
    pp.to_json(net, str(folder / "noon.json"))
    return folder


@pytest.fixture(autouse=True)
def example(_example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(_example, tmp_path, dirs_exist_ok=True))
    capsys.readouterr()


@pytest.mark.slow
def test_example_is_placed_and_validated(capsys):
    assert main(["place", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    net = pso.read_grid("results/net.json")
    assert result["validation"]["ok"]
    assert [site["bus"] for site in result["sites"]] == net.storage.bus.tolist() != []
    assert result["saving_eur_per_year"] > 1000 and 2 < result["payback_years"] < 15
    assert main(["report", "-o", "again"]) == 0
    for folder in ("results", "again"):
        page = Path(folder, "report.html").read_text(encoding="utf-8")
        assert "all limits hold" in page and f"Payback <b>{result['payback_years']:.1f} years" in page
        assert "It cuts curtailment" in page and "voltage at limit" in page
        assert pd.read_excel(Path(folder, "plan.xlsx"), "Sites").bus.tolist() == net.storage.bus.tolist()
    assert main(["validate"]) == 0
    net.trafo["max_loading_percent"] = 10.0
    pp.to_json(net, "tight.json")
    assert main(["validate", "tight.json"]) == 4
    assert "LIMITS ARE BROKEN" in capsys.readouterr().out


@pytest.mark.slow
def test_check_shows_the_files_and_the_broken_limits(capsys):
    assert main(["check", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    loads, solar = pd.read_csv("loads.csv", index_col=0) / 1000, pd.read_csv("solar.csv", index_col=0) / 1000
    homes = next(row for row in result["columns"] if row["column"] == "Homes [kW]")
    assert [homes[key] for key in ("unit", "first", "last")] == ["kW", "2030-06-21 00:00", "2030-06-21 23:00"]
    assert [homes["highest"], homes["energy_mwh"]] == pytest.approx(loads.iloc[:, 0].agg(["max", "sum"]).tolist())

    net, voltages = pso.read_grid("grid.json"), {}
    q_per_p = net.load.q_mvar / net.load.p_mw
    for time in loads.index[8:18]:
        net.load["p_mw"], net.sgen["p_mw"] = loads.loc[time].to_numpy(), solar.loc[time].item()
        net.load["q_mvar"] = q_per_p * net.load.p_mw
        pp.runpp(net, numba=False)
        voltages[time] = net.res_bus.vm_pu[3]
    farm = result["broken"][0]
    assert (farm["name"], farm["constraint"]) == ("Farm", "max_vm_pu")
    assert farm["time"] == max(voltages, key=voltages.get)[:16]
    assert farm["value"] == pytest.approx(max(voltages.values()))
    assert farm["hours"] == sum(value > 1.05 for value in voltages.values())

    assert main(["check"]) == 0
    text = capsys.readouterr().out
    assert "Homes [kW] (in kW) sets p_mw of load 0 (Homes)" in text and "bus 3 (Farm): max_vm_pu of 1.05" in text
    assert not Path("results").exists()


@pytest.mark.slow
def test_check_of_a_grid_that_holds_and_of_a_horizon(capsys):
    assert main(["check", "case33bw"]) == 0
    assert "the grid holds its limits" in capsys.readouterr().out
    assert main(["check", "case33bw", "--years", "3", "--load-growth", "0.1"]) == 0
    assert "min_vm_pu of 0.9 for 1 hour, at worst 0.89" in (text := capsys.readouterr().out) and "of year 3" in text


@pytest.mark.slow
def test_sweep_writes_a_table_and_a_plot(capsys):
    arguments = ["--parameter", "max_total_e_mwh", "--values", "0.1", "--formulation", "dc", "--json"]
    assert main(["sweep", *arguments]) == 4  # the dc model does not see the voltage limit
    [row] = json.loads(capsys.readouterr().out)["rows"]
    assert pd.read_excel("results/sweep.xlsx").e_mwh.item() == pytest.approx(row["e_mwh"]) == pytest.approx(0.1)
    assert Path("results/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_grid_gets_candidates_at_its_loads():
    net, _, _ = _read(build_parser().parse_args(["place", "grid.json", "--storage", "flywheel"]), [])
    assert net.storage_candidate.bus.tolist() == net.load.bus.tolist()
    assert set(net.storage_candidate.std_type) == {"flywheel"}


@pytest.mark.slow
def test_infeasible_study_writes_nothing(capsys):
    assert main(["place", "noon.json", "--json"]) == 3
    assert json.loads(capsys.readouterr().out)["error"] == "InfeasibleError"
    assert not Path("results").exists()


@pytest.mark.parametrize(("arguments", "message"), [
    ("example", "exists already"),
    ("place missing.toml", "cannot be read"),
    ("place grid.json --objective cots", "Did you mean 'cost'"),
    ("place simbench:1-LV-rural1--2-sw", "needs --days"),
    ("place grid.json -o loads.csv", "not a folder"),
    ("report grid.json", "not a file from plan.save"),
    ("sweep grid.json --parameter budget --values 1", "Did you mean 'budget_eur'"),
    ("validate grid.json", "holds no plan"),
])
def test_mistakes_are_named(capsys, arguments, message):
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err


def test_input_is_never_overwritten(capsys):
    before = Path("grid.json").rename("net.json").read_bytes()
    assert main(["place", "net.json", "-o", "."]) == 2
    assert "is an input" in capsys.readouterr().err
    assert Path("net.json").read_bytes() == before


def test_failed_write_keeps_the_earlier_files(tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ZeroDivisionError):
        write_files(tmp_path, {"loads.csv": lambda path: Path(path).write_text("new"), "b": lambda path: 1 / 0})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
