"""Outages, stages and ``simulate`` through the study file, the command, the report and the workbook."""

import json

import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.cli import main
from tests import cases
from tests.outages.rings import ring

pytestmark = pytest.mark.slow
STUDY = """
grid = "grid.json"
[[limits]]
max_loading_percent_nminus1 = 102
[[outages]]
element = "trafo"
element_index = "<b>T1</b>"
duration_h = 2
[[grid_candidates]]
element = "trafo"
element_index = 1
changes = { sn_mva = 16 }
capex_eur = 1e6
[place]
objective = "investment"
years = 8
load_growth = 0.02
discount_rate = 0.06
staged = true
"""


def run(capsys, *arguments):
    code = main([*map(str, arguments), "--json"])
    return code, json.loads(capsys.readouterr().out)


def test_a_staged_secure_plan_from_a_study_file(tmp_path, capsys):
    net, _ = cases.firm_substation()
    pso.drop_profiles(net)
    pso.set_time_steps(net, 3, duration_h=[17, 3, 4])
    pso.create_profile(net, "load", "p_mw", [6, 9.8, 6])
    del net["outage"]
    net.trafo["name"] = ["<b>T1</b>", "T2"]
    pp.to_json(net, tmp_path / "grid.json")
    (tmp_path / "study.toml").write_text(STUDY)
    code, found = run(capsys, "place", tmp_path / "study.toml")
    assert code == 0 and found["first_violation_year"] == found["sites"][0]["year"] == 4
    assert found["validation"]["outages"][0]["max_loading_percent"] == pytest.approx(102, abs=0.02)
    assert found["deferrals"][0]["year"] == found["measures"][0]["year"] > 4
    results = tmp_path / "results"
    page, sheets = (results / "report.html").read_text(), pd.read_excel(results / "plan.xlsx", sheet_name=None)
    assert "<h2>Outages</h2>" in page and "after the loss of transformer 0" in page and "<b>T1" not in page
    assert "defers the work on transformer 1" in page and sheets["Stages"].Year.min() == 4
    assert sheets["Outages"].ok.tolist() == [True] and len(sheets["Deferrals"]) == 1
    assert pso.load_plan(results / "plan.zip").validation.outage_schedules[0]["storage", "p_mw"].min(axis=None) < 0

    assert run(capsys, "simulate", results / "net.json")[1]["hours_beyond"] == 0
    code, found = run(capsys, "simulate", results / "net.json", "--load-factor", 1.1)
    assert code == 4 and found["hours_beyond"] > 0
    (tmp_path / "load.csv").write_text("time,load [MW]\n2030-01-01 00:00,5\n2030-01-01 01:00,6\n")
    (tmp_path / "other.toml").write_text(
        'grid = "grid.json"\n[[profiles]]\nfile = "load.csv"\nelement = "load"\nelements = [0]'
    )
    code, found = run(capsys, "simulate", results / "net.json", "--study", tmp_path / "other.toml")
    assert code == 0 and found["steps"] == 16


def test_the_command_makes_all_outages(tmp_path, capsys):
    pp.to_json(ring([1.9] * 5, [1.0] * 6), tmp_path / "grid.json")
    flags = ["--outages", 2, "--objective", "investment", "-o", tmp_path]
    code, found = run(capsys, "place", tmp_path / "grid.json", *flags)
    assert code == 0 and len(found["validation"]["outages"]) == 6 and found["sites"]
