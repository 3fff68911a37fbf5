"""The summary, the charts, the page, the workbook and the sweep of a business case."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pp_storage_opt as pso
from tests.report.browser import browser
from tests.report.test_capacity import MARKUP, dot, needs_chromium, tip

FAR_MW = 3**0.5 * 20 * 0.02  # what the thin line carries; a lossless unit there moves that for 12 h a day


def sites(dated=True, buses=(1, 2, 3), **columns):
    """Two days with 12 h at 20 and 12 h at 120 or 70. A unit of 1 MW and 12 MWh earns 1,200 and 600 on them."""
    net = pp.create_empty_network("<b>Sites</b>")
    pp.create_buses(net, 4, 20.0, name=["Supply", "=1+1", MARKUP, "Barn"])
    pp.create_ext_grid(net, 0)
    for bus, max_i_ka in ((1, 1.0), (2, 0.02)):
        pp.create_line_from_parameters(net, bus - 1, bus, 0.01, 0.01, 0.01, 0, max_i_ka, max_loading_percent=100)
    times = pd.to_datetime(["2030-01-15 00:00", "2030-01-15 12:00", "2030-07-15 00:00", "2030-07-15 12:00"])
    pso.set_time_steps(net, times if dated else 4, duration_h=12, period=[0, 0, 1, 1])
    pso.set_price(net, [20, 120, 20, 70])
    pso.create_storage_candidates(net, buses, **{"max_e_mwh": 12, "max_p_mw": 1} | columns)
    return net


@cache
def plain():
    return pso.business_case(sites())


@cache
def rich():
    """With years, fade, a fee, a product, another currency, and two candidates at one bus."""
    net = sites(buses=[1, 2, 2], capex_eur_per_mwh=5e4, fade_percent_per_year=2, charge_fee_eur_per_mwh=5)
    net.storage_candidate["name"] = None, "$a$", None
    pso.create_balancing_product(net, [0, 0, 90, 90], block_h=12, name=MARKUP)
    pso.set_currency(net, "GBP")
    return pso.business_case(net, years=5, discount_rate=0.05)


def page_of(case, folder, **keywords):
    case.to_html(folder / "case.html", **keywords)
    return (folder / "case.html").read_text(encoding="utf-8")


def drawn(plot, *candidate):
    return plot(*candidate, ax=Figure().subplots())


def test_the_summary_names_the_best_and_what_the_limit_costs_the_next():
    text, lost = str(plain()), f"{1800 * (1 - FAR_MW):.0f} EUR"
    assert "=1+1 (bus 1): 12 MWh and 1 MW" in text and "1,800 EUR in 2 days, all from trading" in text
    assert "The limits cost it nothing." in text and f"{MARKUP} (bus 2) with {lost} less" in text
    assert f"which loses {lost} of profit, mostly to the loading of line 1" in text
    assert re.search(r"No supply +Barn \(bus 3\)", text) and "prices are known ahead" in text
    assert "NPV" not in text and "scaled up" not in text and all(note in text for note in plain().notes)


def test_one_candidate_has_no_ranking_and_its_own_limit():
    text = str(pso.business_case(sites(buses=[2])))
    assert f"or {100 * (1 - FAR_MW):.1f} %. Without them its income would be 1,800 EUR" in text
    assert "100 % of the time, mostly the loading of line 1" in text
    assert "Place" not in text and "alone" not in text


def test_a_free_income_that_is_smaller_is_explained():
    case = plain()
    text = str(replace(case, table=case.table.loc[[1]].assign(free_revenue_eur=900.0)))
    assert "Without them it would pay more on an income of 900 EUR, with a smaller size" in text


@pytest.mark.slow
def test_with_years_the_summary_has_the_npv_the_payback_and_the_fade():
    text = str(pso.business_case(sites(buses=[1], capex_eur_per_mwh=3e4, lifetime_years=5), years=5))
    yearly = 1800 * 365 / 2
    assert f"(NPV) of {5 * yearly - 360e3:,.0f} EUR over 5 years at 0 %" in text and "in year 2." in text
    assert "scaled up from 2 days" in text and "left after" not in text
    text = str(rich())
    assert "10.8 MWh, or 90 %, are left after year 5" in text and f"GBP from {MARKUP}" in text and "EUR" not in text
    assert f"$a$ at {MARKUP} (bus 2)" in text and f"candidate 2 at {MARKUP} (bus 2)" in text


@pytest.mark.slow
@pytest.mark.parametrize(("columns", "words"), [
    ({"capex_eur_per_mwh": 1e7}, "no size pays, even without grid limits"),
    ({"buses": [2], "capex_eur_per_site": 4e6}, "Only the limits keep it from paying, above all the loading of line 1"),
])
def test_if_nothing_pays_it_says_why(columns, words, tmp_path):
    case = pso.business_case(sites(**columns))
    for text in (str(case), page_of(case, tmp_path)):
        assert "No size pays" in text and words in text and not re.search(r"\bnan\b|Best|In detail", text)
    case.to_excel(tmp_path / "case.xlsx")
    assert not drawn(case.plot_income).patches and not drawn(case.plot_day).lines[0].get_ydata().any()


def test_the_charts_show_the_figures():
    assert [bar.get_height() for bar in drawn(plain().plot_income).patches] == pytest.approx([1200, 600])
    day = drawn(plain().plot_day, 1)
    assert day.get_title("left") == "Its most limited day: 15 Jan"
    assert day.lines[0].get_ydata() == pytest.approx(FAR_MW * np.array([1, 1, -1, -1]), rel=1e-3)
    edges = [abs(area.get_paths()[0].vertices[:, 1]).min() for area in day.collections]
    assert edges == pytest.approx([FAR_MW] * 2, rel=1e-3)
    case = rich()
    assert drawn(case.plot_cash_flow).lines[0].get_ydata()[-1] * 1e3 == pytest.approx(case.table.npv_eur.iloc[0])
    heights = [bar.get_height() for bar in drawn(case.plot_capacity).patches]
    assert heights == pytest.approx(12 * (1 - 0.02 * np.arange(1, 6)))
    assert sum(bar.get_height() for bar in drawn(case.plot_income).patches) == pytest.approx(case.table.revenue_eur[0])


def test_a_day_shows_how_far_a_call_would_move_the_power():
    net = sites(dated=False, buses=[1])
    pso.create_balancing_product(net, 500, "up", block_h=12, max_mw=0.25)
    day = drawn(pso.business_case(net).plot_day)
    called, power = day.collections[0].get_paths()[0].vertices[:, 1], day.lines[0].get_ydata()
    assert (called.min(), called.max()) == pytest.approx((power.min() - 0.25, power.max()), abs=1e-4)


@pytest.mark.parametrize(("plot", "candidate", "message"), [
    ("plot_cash_flow", 0, "needs years"), ("plot_capacity", 0, "needs years"), ("plot_day", 2, "one with supply"),
    ("plot_income", "Barn", "got 'Barn'"),
])
def test_a_chart_that_cannot_be_drawn_is_refused(plot, candidate, message):
    with pytest.raises(pso.InputError, match=message):
        drawn(getattr(plain(), plot), candidate)


def test_the_workbook_has_the_tables_and_names_stay_text(tmp_path):
    (case := rich()).to_excel(path := tmp_path / "case.xlsx", candidate=1)
    sheets = pd.read_excel(path, None)
    assert sheets["Ranking"].npv_eur.tolist() == pytest.approx(case.table.npv_eur.tolist())
    assert sheets["Cash flow"].groupby("candidate").discounted_eur.sum()[1] == pytest.approx(case.table.npv_eur[1])
    assert sheets["Income"].month.tolist() == ["2030-01", "2030-07"] * 3
    assert sheets["Schedule"].p_mw.tolist() == pytest.approx(case.schedules[1].p_mw.tolist())
    assert sheets["Schedule"].time[3] == pd.Timestamp("2030-07-15 12:00")
    cells = [cell for each in openpyxl.load_workbook(path) for row in each for cell in row]
    assert {cell.data_type for cell in cells if str(cell.value).startswith("=1+1")} == {"s"}
    assert "GBP" in {cell.value for cell in cells}


@pytest.mark.slow
def test_a_page_without_times_can_show_another_candidate(tmp_path):
    page = page_of(pso.business_case(sites(dated=False)), tmp_path, candidate=1)
    assert "<h2>Candidate 1</h2>" in page and f"{1800 * FAR_MW:,.0f} EUR in 2 days" in page
    assert "Hour of the study" in page and "Cash flow" not in page and "by month" not in page and MARKUP not in page
    classes = dict(map(reversed, re.findall(r'class="bus ([\w ]+)"[^>]* data-bus="(\d)"', page)))
    assert classes == {"1": "shade4 best", "2": "shade0", "3": "dead"}


@pytest.mark.slow
@needs_chromium
def test_the_page_answers_the_mouse_fits_a_phone_and_loads_nothing(tmp_path):
    page_of(case := rich(), tmp_path)
    with browser(tmp_path) as tab:
        tab.open(tmp_path / "case.html", height=3500)
        assert tab.value("document.title") == "Business case: <b>Sites</b>"
        assert tab.value("document.querySelectorAll('figure').length") == 5
        tab.hover(".bus.best")
        assert tip(tab).splitlines()[:2] == ["=1+1 (bus 1)", f"NPV: {case.table.npv_eur[0]:,.0f} GBP"]
        for which, name in ((dot(2), "candidate 2"), (f"{dot(2)} + {dot(2)}", "$a$")):
            tab.hover(which)
            assert tip(tab).startswith(f"{name} at {MARKUP}") and tip(tab).endswith("Limit: loading of line 1")
        assert tab.value("getComputedStyle(document.getElementById('line-1')).stroke") == "rgb(198, 40, 40)"
        requested = {each["request"]["url"] for each in tab.seen("Network.requestWillBeSent")}
        assert requested - {"data:,"} == {(tmp_path / "case.html").as_uri()}
        assert not tab.seen("Log.entryAdded", "Runtime.exceptionThrown", "Page.javascriptDialogOpening")

        tab.open(tmp_path / "case.html", width=390, height=6000)
        tab.tap(".bus.best")
        assert 0 <= tab.box("#tip")["left"] < tab.box("#tip")["right"] <= 390
        tab.value("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert tab.value("document.documentElement.scrollWidth") <= 390


@pytest.mark.slow
def test_a_sweep_of_the_fee_has_the_best_candidate_of_each_value():
    net = sites(buses=[2, 1])
    found = pso.sweep_business_case(net, "charge_fee_eur_per_mwh", [10, 60, 200], workers=1)
    assert found.table.revenue_eur.tolist() == pytest.approx([12 * (90 + 40), 12 * 40, 0], abs=0.01)
    assert found.table.status.tolist() == ["pays", "pays", "does not pay"]
    assert found.table.bus.tolist() == [1, 1, pd.NA] and found.table.candidate[10] == 1
    assert found.cases[1].table.revenue_eur[0] == pytest.approx(12 * 40 * FAR_MW, rel=1e-3)
    assert found.plot("revenue_eur", Figure().subplots()).get_xlabel() == "charge_fee_eur_per_mwh [EUR/MWh]"
    assert not net.storage_candidate.charge_fee_eur_per_mwh.any()


@pytest.mark.slow
def test_a_sweep_keeps_the_works_of_a_stored_plan():
    net = sites(buses=[2], in_service=False)
    pp.create_load(net, 2, 0.8)
    pso.create_grid_candidate(net, "line", 1, {"parallel": 2}, capex_eur=1000)
    pso.place(net, objective="investment")
    net.storage_candidate["in_service"] = True
    found = pso.sweep_business_case(net, "cost_factor", [1], workers=1)
    assert found.table.revenue_eur[1] == pytest.approx(1800 * (2 * FAR_MW - 0.8), rel=1e-3)


@pytest.mark.parametrize("parameter", ["max_sites", "grid_cost_factor"])
def test_a_parameter_without_effect_is_refused(parameter):
    with pytest.raises(pso.InputError, match="a business case does not use it"):
        pso.sweep_business_case(sites(), parameter, [1])
