"""The words of the decision, in the console and on the page, against figures worked out by hand or by runpp."""

import html
import re
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pp_storage_opt as pso
from pp_storage_opt.report import decision
from pp_storage_opt.report.quantities import number
from tests.report.studies import FEED_IN_KW, LOAD_KW, PRICES, village


def words(markup):
    return " ".join(html.unescape(re.sub(r"<style.*?</style>|<[^>]*>", " ", markup, flags=re.S)).split())


def page_of(plan, folder):
    plan.to_html(folder / "report.html")
    return words((folder / "report.html").read_text(encoding="utf-8"))


def told(plan):
    """The console's text, and that of the page's decision."""
    return " ".join(str(plan).split()), words(plan._repr_html_())


def figure(pattern, text):
    return float(re.search(pattern.replace("#", r"(-?[\d,]+(?:\.\d+)?)"), text)[1].replace(",", ""))


def drawn(plot):
    return {line.get_label(): line.get_ydata()[:-1] for line in plot(Figure().subplots()).lines}


def transformer_percent(load_kw):
    net = village()
    net.load.p_mw, net.sgen.p_mw = load_kw / 1e3, 0.0
    pp.runpp(net, numba=False)
    return net.res_trafo.loading_percent[0]


@pytest.fixture(scope="module")
def overloaded_page(overloaded, tmp_path_factory):
    return page_of(overloaded, tmp_path_factory.mktemp("page"))


@pytest.mark.slow
def test_the_console_opens_with_the_decision_and_the_page_with_the_problem(overloaded):
    problem = f"transformer 0 runs at up to {transformer_percent(max(LOAD_KW)):.0f} % for 4 hours"
    measure = f"Build storage of {overloaded.sites.e_mwh.item() * 1e3:.0f} kWh and"
    money = f"It costs {overloaded.capex_eur:,.0f} GBP"
    console, page = told(overloaded)
    assert console.startswith(f"Storage plan: {measure}")
    assert console.index(problem) < console.index(money) < console.index("Objective (cost)")
    assert page.index(problem) < page.index(measure) < page.index(money)
    assert sum("gap" in line for line in str(replace(overloaded, gap=0.9)).splitlines()) == 1


@pytest.mark.slow
def test_the_headline_figures_agree(plan):
    # 2 MWh cost 730,000 EUR, last 10 years, and earn 180 EUR each a day.
    console, page = told(plan)
    investment, saving = figure("Investment # EUR", page), figure("Yearly saving # EUR", page)
    net = figure("Net yearly saving # EUR", page)
    assert (investment, saving) == pytest.approx((730e3, 2 * 180 * 365), rel=0.02)
    assert figure("Payback # years", page) == round(investment / saving, 1)
    assert net == pytest.approx(saving - investment / 10, abs=1)
    assert (figure("saves # EUR a year", console), figure("# EUR a year remain", console)) == (saving, net)
    assert figure("total #", console) - figure(r"total \S+ #", console) == pytest.approx(net, abs=1)
    assert figure(r"Objective \(cost\): # EUR a year", console) == figure(r"total \S+ #", console)


def test_example_costs_and_a_single_day_are_said_beside_the_figures(overloaded, plan):
    for text in told(overloaded):
        assert "costs are the built-in examples for li_ion" in text and "scaled up from one day (15 Jan 2030)" in text
    assert "GBP at example costs" in told(overloaded)[1]
    assert not any("example" in text for text in told(plan))


@pytest.mark.parametrize(("costs", "said"), [
    ({"capex_eur_per_mwh": 3e5}, "are partly the built-in"), ({"capex_eur_per_mwh": 3e5, "capex_eur_per_mw": 0.0}, ""),
])
def test_own_costs_are_not_called_examples(overloaded, costs, said):
    record = replace(overloaded.record, candidates=overloaded.record.candidates.assign(**costs))
    text = decision.example_costs(replace(overloaded, record=record))
    assert said in text and bool(text) == bool(said)


@pytest.mark.slow
def test_a_small_grid_is_in_kilowatts_and_a_large_one_in_megawatts(overloaded, overloaded_page, plan):
    assert not re.search(r"\bMWh?\b", str(overloaded) + overloaded_page.split("Inputs")[0])
    assert "li_ion 250 100 15" in overloaded_page  # per kWh, per kW, and years
    assert not re.search(r"\bkWh?\b", " ".join(told(plan)))


@pytest.mark.parametrize(("value", "text"), [
    (7.762, "7.76"), (439.4, "439"), (20_149, "20,100"), (999.7, "1,000"), (0.25, "0.25"), (-1e-9, "0"), (np.nan, "-"),
])
def test_numbers_have_three_digits(value, text):
    assert number(value) == text


def test_buses_go_by_name_and_index(overloaded):
    assert "pu at Village (bus 1)" in str(overloaded)
    for names, shown in ((["", "Bus 1"], "bus 1"), (["", ""], "bus 1"), (["1", "2"], "bus 1 (named 2)")):
        record = replace(overloaded.record, buses=overloaded.record.buses.assign(name=names))
        assert decision.measure(replace(overloaded, record=record)).endswith(f"at {shown}.")


def test_the_currency_labels_all_money(overloaded, overloaded_page):
    for text in (str(overloaded), overloaded_page):
        assert "EUR" not in text.replace("not converted from EUR to GBP", "") and "Cost [GBP/year]" in text
    assert "Price [GBP/MWh]" in overloaded_page and "Worth [GBP/year]" in overloaded_page


def test_the_inputs_are_named_and_plotted(overloaded, overloaded_page):
    assert "meters.csv" in overloaded_page and "Load 130 15 Jan 2030 16:00" in overloaded_page
    assert drawn(overloaded.plot_loads)["Homes"] == pytest.approx(LOAD_KW)
    assert drawn(overloaded.plot_feed_in)["Roofs"] == pytest.approx(FEED_IN_KW)
    assert drawn(overloaded.plot_prices)["import and export"] == pytest.approx(PRICES)


@pytest.mark.slow
def test_the_inputs_add_up_and_leave_out_what_does_not_run(net):
    pp.create_loads(net, [1] * 5, [0.1, 0.2, 0.3, 0.4, 9], in_service=[True] * 4 + [False])
    pp.create_storage(net, 1, -0.2, 1, name="Fixed")
    pp.create_storage(net, 1, 0.5, 1, controllable=True, min_p_mw=-0.5, max_p_mw=0.5)
    pp.create_sgen(net, 2, 0.0, controllable=True, min_p_mw=0, max_p_mw=0.7)
    plan = pso.place(net, formulation="dc")
    assert drawn(plan.plot_loads)["sum"] == pytest.approx(2 * np.array([0.5, 0.8, 1, 0.7]) + 1)
    assert drawn(plan.plot_feed_in)["sgen 0"] == pytest.approx([0.7] * 4)
    assert plan.record.fixed_storage_mw.to_dict("list") == {"Fixed": [-0.2] * 4}


@pytest.mark.slow
def test_a_horizon_says_when_the_limits_first_break():
    net = village(load_kw=0.65 * np.array(LOAD_KW))
    plan = pso.place(net, years=4, load_growth=0.1, objective="investment")
    first = 1 + [transformer_percent(0.65 * max(LOAD_KW) * 1.1**year) > 100 for year in range(4)].index(True)
    assert first == 3
    for text in told(plan):
        assert f"the limits first break in year {first} of 4, at transformer 0" in text
    for plot in (plan.plot_voltage, plan.plot_loading, plan.plot_dispatch, plan.plot_loads):
        ax = plot(Figure().subplots())
        assert ax.get_xlabel().endswith("[years]") and list(ax.get_xticks()) == [1, 2, 3, 4]


@pytest.mark.slow
def test_the_cash_flow_ends_at_the_net_present_value(net, plan):
    horizon = pso.place(net, years=10, discount_rate=0.05, formulation="dc")
    bars = [bar.get_height() for bar in horizon.plot_cash_flow(Figure().subplots()).patches]
    assert (bars[0], bars[-1]) == pytest.approx((-730, figure("Net present value # EUR", told(horizon)[1]) / 1e3))
    with pytest.raises(pso.InputError, match="needs years"):
        plan.plot_cash_flow()


@pytest.mark.slow
def test_without_a_bound_it_says_so(plan, tmp_path):
    options = replace(plan.options, time_limit_s=np.inf)
    record = replace(plan.record, candidates=plan.record.candidates.assign(max_p_mw=np.inf))
    unproven = replace(plan, bound=-np.inf, gap=np.inf, status="time_limit", options=options, record=record)
    for text in (str(unproven), page_of(unproven, tmp_path)):
        assert "no bound is proven" in text.lower() and not re.search(r"\b(nan|inf)\b", text, re.I)


def test_a_gap_is_told_in_money(plan):
    local = replace(plan, bound=plan.objective - 10, gap=0.06, status="locally_optimal")
    assert "none is better by more than 3,650 EUR a year" in told(local)[1]


def test_a_cost_of_ones_own_has_a_label(plan):
    costs = pd.concat([plan.costs.drop("extra", errors="ignore"), pd.Series({"extra": 2.0})])
    assert "own cost term (extra) 0 730" in told(replace(plan, costs=costs))[0]


@pytest.mark.slow
@pytest.mark.parametrize(("options", "said"), [
    ({}, "none of the storage on offer saves more than it costs"), ({"objective": "investment"}, "None is needed"),
])
def test_building_nothing_has_a_reason(net, options, said):
    net.storage_candidate["capex_eur_per_mwh"] *= 10
    for text in told(pso.place(net, formulation="dc", **options)):
        assert "Build no storage." in text and said in text and "pays back" not in text


def test_a_plan_that_breaks_limits_says_so(overloaded):
    for text in told(replace(overloaded, validation=deepcopy(overloaded.base_validation))):
        assert "LIMITS ARE BROKEN. With this plan, transformer 0 runs at up to" in text
