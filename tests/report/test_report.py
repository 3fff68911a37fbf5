import json
import re
import shutil
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pp_storage_opt as pso
from pp_storage_opt.report.atomic import replacing
from tests.report.browser import CHROMIUM, offline_flags

PROBE = """<!doctype html><iframe src="report.html" width="390" height="800"></iframe><script>
onload = () => { const page = frames[0].document; document.body.textContent = JSON.stringify({
  charts: [...page.querySelectorAll("figure > svg")].map(svg => [svg.clientHeight, svg.getBBox().width]),
  outside: page.querySelectorAll("script, [src], link:not([href^='data:'])").length,
  requests: frames[0].performance.getEntriesByType("resource").length,
  overflow: [page.documentElement, ...page.querySelectorAll(".scroll")].some(box => box.scrollWidth > box.clientWidth),
  labels: [...page.querySelectorAll("svg text")].map(text => text.textContent),
  title: page.querySelector("h1").textContent}) }</script>"""


def chromium(folder, *arguments):
    return subprocess.run(
        [CHROMIUM, *offline_flags(folder), "--allow-file-access-from-files", "--enable-logging=stderr", *arguments],
        capture_output=True, text=True, timeout=120, check=True,
    )


@pytest.mark.slow
@pytest.mark.skipif(not (CHROMIUM and shutil.which("pdftotext")), reason="chromium or pdftotext is not on PATH")
def test_the_decision_prints_on_the_first_page_and_no_chart_is_cut(overloaded, tmp_path):
    overloaded.to_html(tmp_path / "report.html")
    pdf = tmp_path / "report.pdf"
    chromium(tmp_path, "--no-pdf-header-footer", f"--print-to-pdf={pdf}", (tmp_path / "report.html").as_uri())
    text = subprocess.run(["pdftotext", pdf, "-"], capture_output=True, encoding="utf-8", check=True).stdout
    pages = text.split("\f")[:-1]
    assert len(pages) <= 6 and all(part in pages[0] for part in ("Problem", "Money", "Checked by AC power flow"))
    for title, bottom in (("Least to most loaded branch", "rating"), ("Prices", "import and export")):
        assert any(title in page and bottom in page for page in pages)


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")
def test_report_in_chromium(plan, tmp_path):
    plan.to_html(tmp_path / "report.html")
    (tmp_path / "probe.html").write_text(PROBE)
    run = chromium(tmp_path, "--dump-dom", (tmp_path / "probe.html").as_uri())
    seen = json.loads(re.search(r"<body>(\{.*\})", run.stdout)[1])
    assert len(seen["charts"]) == 12 and np.min(seen["charts"]) > 100
    assert (seen["outside"], seen["requests"], seen["overflow"]) == (0, 0, False)
    assert seen["title"] == "Storage plan: &lt;script&gt;alert(1)&lt;/script&gt;"
    assert {"&lt;script&gt; (bus 1)", "=1+1 (bus 2)"} < set(seen["labels"])
    assert "CONSOLE" not in run.stderr  # a request that the page's policy blocks would show here too


def test_names_stay_text(plan, tmp_path):
    assert "<script>" not in plan._repr_html_() and "&lt;script&gt;" in plan._repr_html_()
    plan.to_excel(tmp_path / "plan.xlsx")
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "plan.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}


@pytest.mark.parametrize("chart", ["voltage", "loading", "exchange", "dispatch", "soc", "demand_response"])
def test_axes_have_units(plan, chart):
    ax = getattr(plan, f"plot_{chart}")(Figure().subplots())
    assert ax.lines and ax.get_xlabel().endswith("]") and ax.get_ylabel().endswith("]")


def test_bars_have_units_and_bus_names(plan):
    assert plan.plot_costs(Figure().subplots()).get_xlabel().endswith("EUR/year]")
    buses = plan.record.buses.assign(name=["", r"$\nothing$", "Farm"])
    ax = replace(plan, record=replace(plan.record, buses=buses)).plot_storage_value(Figure().subplots())
    ax.figure.draw_without_rendering()  # fails if a name is taken for a formula
    assert ax.get_ylabel().endswith("[EUR/year]")
    assert {label.get_text() for label in ax.get_xticklabels()} > {"bus 0", "Farm (bus 2)"}


def test_key_figures(plan):
    # 2 MWh earn 180 EUR each a day, and cost 100.
    figures = plan.key_figures()
    assert figures.saving_eur_per_year == pytest.approx(2 * 80 * 365, rel=0.02)
    assert figures.payback_years == pytest.approx(1000 / 180, rel=0.02)


def test_storage_value(plan):
    assert plan.storage_value()[0] == pytest.approx((200 * 0.95 - 20 / 0.95) * 365, rel=1e-4)
    # In half-hour steps it takes the two cheapest to fill, and the two dearest to empty.
    steps = plan.record.steps.assign(duration_h=0.5, hours=0.5)
    quick = replace(plan, record=replace(plan.record, steps=steps))
    assert quick.storage_value()[0] == pytest.approx((140 * 0.95 - 40 / 0.95) * 8760 / 2, rel=1e-4)


def test_save_and_load(plan, tmp_path):
    plan.save(tmp_path / "plan.zip")
    loaded = pso.load_plan(tmp_path / "plan.zip")
    assert (str(loaded), loaded._repr_html_(), loaded.options) == (str(plan), plan._repr_html_(), plan.options)
    for key, frame in plan.schedule.items():
        pd.testing.assert_frame_equal(loaded.schedule[key], frame)
    pd.testing.assert_frame_equal(loaded.validation.loading_percent, plan.validation.loading_percent)


def test_a_saved_plan_keeps_its_currency_and_inputs(overloaded, tmp_path):
    overloaded.save(tmp_path / "plan.zip")
    record = pso.load_plan(tmp_path / "plan.zip").record
    assert (record.currency, record.files.file.tolist()) == ("GBP", ["meters.csv"])
    for name in ("load_mw", "feed_in_mw", "price_eur_per_mwh"):
        assert getattr(record, name).to_dict() == getattr(overloaded.record, name).to_dict()


def test_a_plan_of_format_1_is_in_euros_and_has_no_inputs():
    plan = pso.load_plan(Path(__file__).parents[1] / "compatibility" / "format_1" / "plan.zip")
    assert (plan.record.currency, plan.record.files.empty, plan.record.load_mw.empty) == ("EUR", True, True)
    assert not plan.plot_loads(Figure().subplots()).lines


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "plan.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("plan.json", '{"format_version": 99}')
    with pytest.raises(pso.InputError, match="format version 99"):
        pso.load_plan(path)
    path.write_text("bus,p_mw")
    with pytest.raises(pso.InputError, match="not a file from plan.save"):
        pso.load_plan(path)


def test_interrupted_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
