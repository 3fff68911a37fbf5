"""The report of a plan with scenarios, against sums by hand."""

import base64
import re
import shutil
import subprocess
from dataclasses import replace
from html import escape

import matplotlib.pyplot as plt
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests.report.browser import CHROMIUM, browser

pytestmark = pytest.mark.slow
FORMULA, MARKUP = "=1+1", "<script>alert('$a$')</script>"
OPTIONS = dict(objective="investment", years=3, staged=True)


def three_futures():
    """A peak of 10.5 MW on 10 MVA. In year 3 come 4 MW, nothing, or 0.2 MW at a bus with a battery of its own.

    A battery costs 100,000 EUR a MW and 10,000 a year, and the second transformer 40,000 a year.
    """
    net = pp.create_empty_network("Town")
    pp.create_buses(net, 3, [110, 20, 20], name=["Supply", "Town", "Hill"])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.001, 0.1, 0, 0)
    pp.create_line_from_parameters(net, 1, 2, 0.01, 0.01, 0.01, 0, 1)
    pp.create_loads(net, [1, 2], [10.5, 4], name=["Town", "Mill"], first_year=[1, 3])
    pso.set_time_steps(net, 2, duration_h=[23, 1], weight=365)
    pso.create_profile(net, "load", "p_mw", [7, 10.5], 0)
    for bus, price, most in ((1, 100e3, 0.502), (2, 110e3, 1)):
        pso.create_storage_candidate(net, bus, capex_eur_per_mw=price, max_p_mw=most, lifetime_years=10)
    net.storage_candidate["capex_eur_per_mwh"] = 1.0
    pso.create_grid_candidate(net, "trafo", 0, {"parallel": 2}, capex_eur=1.6e6, lifetime_years=40)
    pso.create_scenario(net, "large", 0.2)
    pso.create_scenario(net, FORMULA, 0.5, changes=[("load", 1, {"in_service": False})])
    pso.create_scenario(net, MARKUP, 0.3, changes=[("load", 1, {"p_mw": 0.2})])
    return net


@pytest.fixture(scope="module")
def waits():
    return pso.place(three_futures(), known_in_year=3, **OPTIONS)


@pytest.fixture(scope="module")
def page(waits, tmp_path_factory):
    waits.to_html(path := tmp_path_factory.mktemp("tree") / "report.html")
    return path


def figures(text):
    return [float(each.replace(",", "")) for each in re.findall(r"([\d,.]+) EUR", text)]


def about(expected):
    return pytest.approx(expected, rel=0.012)


def test_the_summary_parts_what_is_decided_now_from_each_future(waits):
    opening, tree, *_ = (text := str(waits)).split("\n\n")
    trunk, large, none, small = tree.split("\n+-- ")
    assert text.isascii() and opening.startswith("Grid plan for 3 scenarios: Build storage of 0.5")
    assert "Hill" not in opening + trunk and "transformer" not in opening + trunk and figures(trunk) == about([50e3])
    assert large.startswith("large (20 %)") and "year 3: Mill (4 MW) arrives" in large and "year 3: work 1" in large
    assert figures(large)[::2] == about([15e3 + 40e3, 1.6e6])
    assert "nothing more is built" in none and "Mill" not in none and figures(none)[0] == about(15e3)
    assert small.startswith(f"{MARKUP} (30 %)") and "year 3: Hill (bus 2)" in small
    assert figures(small)[::2] == about([15e3 + 2.2e3, 22e3])
    assert figures(opening)[-1] == about(0.8 * 40e3 - 0.3 * 2.2e3), "deciding now needs the transformer in year 3"


def test_key_figures_are_expected_ones_and_not_sums_over_the_futures(waits):
    found = waits.key_figures()
    assert [found.n_sites, found.p_mw, found.capex_eur] == about([1.3, 0.5 + 0.3 * 0.2, 50e3 + 320e3 + 6.6e3])


def test_a_chart_names_its_scenario_and_draws_only_what_that_builds(waits):
    for method in ("plot_dispatch", "plot_soc", "plot_grid", "plot_loading", "plot_loads", "plot_storage_value"):
        assert getattr(waits, method)().get_title("left").endswith("in 'large'")
    assert len(waits.plot_dispatch().get_legend().texts) == 1
    small = replace(waits, shown_scenario=MARKUP)
    assert len(small.plot_dispatch().get_legend().texts) == 2
    assert "transformer work" not in small.plot_grid().get_legend_handles_labels()[1]
    assert waits.plot_costs().get_title("left") == "Expected yearly cost"
    assert waits.futures[FORMULA].plot_soc().get_title("left").endswith(f"in '{FORMULA}'")
    spent = {(*each.xy, each.get_text()) for each in waits.plot_tree().texts}
    assert spent == {(1, 1, "50"), (3, 0, "1,600"), (3, 2, "22")}
    assert [bar.get_width() for bar in waits.plot_regret().patches[:3]] == about([55, 15, 17.2])
    plt.close("all")


def test_the_workbook_has_every_scenario_by_name_also_from_a_saved_plan(waits, tmp_path):
    waits.save(tmp_path / "plan.zip")
    (saved := pso.load_plan(tmp_path / "plan.zip")).to_excel(path := tmp_path / "plan.xlsx")
    assert str(saved) == str(waits)
    sheets, names = pd.read_excel(path, None), ["large", FORMULA, MARKUP]
    assert not any(cell.data_type == "f" for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row)
    assert sheets["Scenarios"]["name"].tolist() == sheets["Futures"].Scenario.tolist() == names
    assert sheets["Futures"].Changes.tolist()[:2] == ["none", "load 1 (Mill): in_service = False"]
    peaks = sheets["Schedule"].groupby("scenario").import_mw.max()
    assert peaks["large"] > 13.9 and peaks.drop("large").tolist() == about([10, 10])
    assert sheets["Operation"].groupby("Scenario")["Load [MW]"].max()[names].tolist() == [14.5, 10.5, 10.7]
    built = sheets["To build"].set_index("Scenario")
    assert built.Year.to_dict() == {"(every)": 1, MARKUP: 3, "large": 3}
    summary, decision = sheets["Summary"].set_index("Figure").Value, sheets["Decision"].set_index("Item").Value
    assert [summary.common_capex_eur, decision["Expected later investment [EUR]"]] == about([50e3, 326.6e3])


def test_each_section_of_the_page_says_which_future_it_shows(page):
    text = page.read_text(encoding="utf-8")
    assert "<script" not in text and f"<b>{escape(MARKUP)}</b>" in text
    of_all = ("Decision", "Scenarios", "Expected costs", "Each scenario", "Assumptions")
    others = [heading for heading in re.findall("<h2>(.*?)</h2>", text) if heading not in of_all]
    assert len(others) >= 3 and all(heading.endswith(escape(" in 'large'")) for heading in others)


def test_a_broken_scenario_is_named_and_the_others_are_not_blamed(waits):
    own = waits.futures[FORMULA]
    broken = replace(
        waits, futures=waits.futures | {FORMULA: replace(own, validation=own.base_validation)},
        scenarios=waits.scenarios.assign(ok=[True, False, True]), validation=replace(waits.validation, ok=False),
    )
    text = str(broken)
    assert [line[4:8] for line in text.splitlines() if line.endswith("BROKEN")] == [FORMULA]
    assert f"In '{FORMULA}': Checked by AC power flow: LIMITS ARE BROKEN." in text and "In every scenario" not in text


@pytest.mark.extended
def test_one_plan_for_all_names_the_scenario_that_drives_it():
    net = three_futures()
    net.load["first_year"] = 1
    plan = pso.place(net, objective="investment")
    text = str(plan)
    assert "The scenario 'large' drives the plan" in text and "The same is built, whichever" in text
    assert "aiting" not in text and "year 1" not in text
    (line,) = (line for line in text.splitlines() if line.startswith(f"The regret is largest in '{FORMULA}'"))
    assert figures(line) == about([40e3 - 5e3]) and line.endswith("EUR/year.")


@pytest.mark.skipif(not (CHROMIUM and shutil.which("pdftotext")), reason="chromium or pdftotext is not on PATH")
def test_the_tree_fits_a_phone_prints_on_the_first_page_and_runs_nothing(page, tmp_path):
    with browser(tmp_path) as tab:
        for width in (1100, 390):
            tab.open(page, width=width)
            trunk, first, last = map(tab.box, (".trunk", ".twig .branch", ".twig:last-child .branch"))
            assert trunk["bottom"] < first["top"] < first["bottom"] < last["top"] and trunk["left"] < first["left"]
            assert (tab.box(".outcome")["top"] >= tab.box(".branch .events")["bottom"]) == (width < 640)
        assert tab.value("document.querySelector('.twig:last-child b').innerText") == MARKUP
        assert not tab.seen("Log.entryAdded", "Runtime.exceptionThrown", "Page.javascriptDialogOpening")
        pdf = base64.b64decode(tab.call("Page.printToPDF")["data"])
        tab.value("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert tab.value("document.documentElement.scrollWidth") <= 390
    first_page = subprocess.check_output(["pdftotext", "-l", "1", "-", "-"], input=pdf).decode()
    assert first_page.count("limits hold") >= 3 and "Value of waiting" in first_page
