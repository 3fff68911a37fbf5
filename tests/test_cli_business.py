"""The subcommands on a business case."""

import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

from pp_storage_opt.cli import main
from tests.report.test_business import FAR_MW, sites


@pytest.fixture(scope="module")
def grid():
    net = sites()
    del net["storage_candidate"]
    return pp.to_json(net)


@pytest.fixture
def run(grid, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("grid.json").write_text(grid)

    def run(arguments, keys="", buses=(2, 1)):
        candidates = f"[[candidates]]\nbuses = {list(buses)}\nmax_e_mwh = 12\nmax_p_mw = 1\n" * bool(buses)
        Path("study.toml").write_text(f'grid = "grid.json"\n{candidates}{keys}')
        code = main([*arguments.split(), "--json"])
        found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
        assert code == found["exit_code"]
        return found

    return run


@pytest.mark.slow
def test_the_ranking_is_printed_and_written_and_flags_override_keys(run):
    keys = "charge_fee_eur_per_mwh = 10\nfade_percent_per_year = 5\n[place]\nyears = 9\nmax_sites = 1"
    found = run("business-case --years 2 --candidate 0", keys)
    best, other = found["candidates"]
    assert (best["bus"], other["limit"], found["currency"]) == (1, "loading of line 1", "EUR")
    assert best["npv_eur"] == pytest.approx(12 * (90 + 40) * 365 / 2 * (0.95 + 0.9), rel=1e-4)
    assert len(found["cash_flow"]) == 2 * 3 and "max_sites" in found["notes"][0]
    assert [Path(each).name for each in found["files"]] == ["business.html", "business.xlsx"]
    assert pd.read_excel("results/business.xlsx", "Schedule").p_mw[0] == pytest.approx(FAR_MW, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "percent"), [("", 10), ("--max-worsening-percent 0", 0)])
def test_a_limit_that_is_broken_may_worsen_by_a_key_or_a_flag(run, flags, percent):
    pp.create_load(net := sites(buses=[2]), 2, 0.8)
    pp.to_json(net, "grid.json")
    found = run(f"business-case {flags}", "[connection]\nmax_worsening_percent = 10", buses=[])
    assert found["exit_code"] == 0 and found["cash_flow"] is None
    assert found["candidates"][0]["revenue_eur"] == pytest.approx(18 * FAR_MW * percent, rel=0.01, abs=0.5)


@pytest.mark.parametrize(("arguments", "keys", "buses", "message"), [
    ("business-case", "", [], "there are no candidates"),
    ("business-case --candidate 7", "", [1], "no candidate in service has the row 7"),
    ("business-case", "[prices]\nimport_eur_per_mwh = 0", [1], "needs prices"),
    ("sweep --business-case --parameter max_sites --values 1", "", [1], "does not use it"),
])
def test_mistakes_are_named(run, arguments, keys, buses, message):
    found = run(arguments, keys, buses)
    assert found["exit_code"] == 2 and message in found["message"] and not Path("results").exists()


@pytest.mark.slow
def test_a_sweep_repeats_the_business_case(run):
    keys = "[[balancing]]\nprice_eur_per_mw_h = 100\nblock_h = 12"
    found = run("sweep --business-case --parameter balancing_factor --values 0 2 --workers 1", keys)
    assert [row["revenue_eur"] for row in found["rows"]] == pytest.approx([1800, 48 * 200], rel=1e-4)
    assert [row["bus"] for row in found["rows"]] == [1, 1] and Path("results/sweep.png").exists()


@pytest.mark.slow
def test_the_example_has_a_site_that_the_grid_limits(tmp_path, capsys):
    assert main(["example", str(tmp_path), "--business-case"]) == 0
    command = capsys.readouterr().out.splitlines()[0].partition("pp-storage-opt ")[2]
    assert main([*command.split(" ", 1), "--years", "2"]) == 0
    text = capsys.readouterr().out
    assert "Best          Quarry (bus 1)" in text and "Most limited  Heath (bus 3)" in text
    assert "from FCR" in text and "Notes" not in text
