"""Balancing products in ``place``: against a linear program of the tests' own, closed forms, and ``runpp``."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from scipy.optimize import linprog

import pp_storage_opt as pso
from pp_storage_opt.model.balancing import offer_name
from pp_storage_opt.options import Options
from pp_storage_opt.solve.column_generation.valuation import slopes
from pp_storage_opt.study.study import build_study, read_inputs
from tests import cases
from tests.extended import extended
from tests.generated.breaking import ALL, SCHEDULE, edited
from tests.replay import assert_confirmed
from tests.replay_balancing import assert_offers_hold, call_all, income_eur

pytestmark = pytest.mark.slow
PRICE = cases.PRICE[::3]
UNIT = dict(max_e_mwh=10, max_p_mw=5, charge_efficiency=0.95, discharge_efficiency=0.95)
FCR = dict(price_eur_per_mw_h=12.0, block_h=6, power_ratio=1.25)
UP = dict(price_eur_per_mw_h=np.repeat([9.0, 30, 2, 14], 2), direction="up", hold_h=1, block_h=6)
DOWN = dict(price_eur_per_mw_h=7.0, direction="down", hold_h=0.5, block_h=3, max_mw=1.5)


def station(*products, rating_mva=100.0, load_mw=1.0, price=PRICE, unit=UNIT):
    """A load and a candidate behind a transformer that loses next to nothing, over eight steps of 3 h."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110))
    pp.create_transformer_from_parameters(net, 0, pp.create_bus(net, 20), rating_mva, 110, 20, 0.001, 0.1, 0, 0)
    pp.create_load(net, 1, load_mw)
    pso.set_time_steps(net, 8, duration_h=3)
    pso.set_price(net, price)
    if unit:
        pso.create_storage_candidate(net, 1, **unit)
    for product in products:
        pso.create_balancing_product(net, **product)
    return net


def best_revenue(products, most_draw=np.inf, most_feed=np.inf):
    """Of ``UNIT``. The columns are its charge, its discharge, its level, and an offer per product and block."""
    n, products = len(PRICE), [{"direction": "both", "hold_h": 0.25, "power_ratio": 1} | each for each in products]
    spans = [np.repeat(np.eye(24 // each["block_h"]), each["block_h"] // 3, axis=0) for each in products]
    charge, discharge, level, *offers = np.split(
        np.eye(3 * n + sum(span.shape[1] for span in spans)), np.cumsum([n] * 3 + [s.shape[1] for s in spans])[:-1]
    )
    offers = [span @ offer for span, offer in zip(spans, offers, strict=True)]
    pairs, before, drawn = list(zip(products, offers, strict=True)), np.roll(level, 1, axis=0), charge - discharge

    def total(way, times=None):
        return sum(offer * each.get(times, 1) for each, offer in pairs if each["direction"] in (way, "both"))

    rows = [
        (charge + discharge, 5), (total("up", "power_ratio") - drawn, 5), (total("down", "power_ratio") + drawn, 5),
        (total("up") - drawn, most_feed), (total("down") + drawn, most_draw),
        *((total("up", "hold_h") / 0.95 - end, 0) for end in (before, level)),
        *((total("down", "hold_h") * 0.95 + end, 10) for end in (before, level)),
        *((offer, each.get("max_mw", np.inf)) for each, offer in pairs),
    ]
    rows = [row for row in rows if np.isfinite(row[1])]
    cost = 3 * (PRICE @ drawn - sum((each["price_eur_per_mw_h"] * np.ones(n)) @ offer for each, offer in pairs))
    return -linprog(
        cost, np.vstack([row[0] for row in rows]), np.repeat([row[1] for row in rows], n),
        level - before - 3 * (0.95 * charge - discharge / 0.95), np.zeros(n),
    ).fun


@pytest.fixture(scope="module")
def planned():
    net = station(FCR, UP, DOWN, rating_mva=3.0)
    return net, pso.place(net)


@pytest.mark.parametrize("products", [[FCR, UP, DOWN], *extended([FCR], [UP], [DOWN])])
def test_without_a_grid_in_the_way_the_income_is_that_of_a_linear_program(products):
    plan = pso.place(net := station(*products), gap=1e-4)
    assert plan.saving_eur == pytest.approx(best_revenue(products), rel=1e-4)
    assert plan.status == "optimal"
    assert plan.costs["balancing"] == pytest.approx(-income_eur(net, plan))
    assert plan.sites.revenue_eur.sum() == pytest.approx(plan.saving_eur, rel=1e-3)


def test_offers_keep_within_the_transformer(planned):
    net, plan = planned
    best = best_revenue([FCR, UP, DOWN], most_draw=2, most_feed=4)
    assert plan.saving_eur == pytest.approx(best, rel=1e-3)
    assert plan.base_objective - plan.bound >= best * (1 - 1e-4)
    assert plan.costs.sum() == pytest.approx(plan.objective)
    assert_offers_hold(net, plan)
    assert plan.validation.activation.max_loading_percent.tolist() == pytest.approx([100, 100], abs=0.01)


@pytest.mark.parametrize("formulation", ["ac", *extended("dc")])
def test_offers_keep_within_the_limits_of_the_ext_grid(formulation):
    net = station(FCR, UP)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -1.5, 3.0
    plan = pso.place(net, formulation=formulation)
    assert plan.saving_eur == pytest.approx(best_revenue([FCR, UP], most_draw=2, most_feed=2.5), rel=1e-3)
    assert_offers_hold(net, plan)


def test_a_unit_that_stands_offers_like_a_candidate():
    net = station(FCR, UP, rating_mva=3.0, unit=None)
    losses = dict(charge_efficiency=0.95, discharge_efficiency=0.95)
    pp.create_storage(net, 1, 0, 10, index=7, min_p_mw=-5, max_p_mw=5, controllable=True, **losses)
    plan = pso.place(net)
    assert 3 * PRICE.sum() - plan.objective == pytest.approx(best_revenue([FCR, UP], 2, 4), rel=1e-3)
    assert plan.balancing.columns.tolist() == [(0, 7), (1, 7)]
    assert_offers_hold(net, plan)


def test_a_candidate_without_limits_is_as_large_as_the_grid_allows():
    unit = dict(capex_eur_per_mwh=250e3, capex_eur_per_mw=100e3)
    plan = pso.place(station(FCR, rating_mva=3.0, price=50.0, unit=unit))
    # A symmetric offer fits between a load of 1 MW and the rating, and takes a quarter-hour each way.
    assert plan.sites[["p_mw", "e_mwh"]].iloc[0].tolist() == pytest.approx([1.25 * 2, 0.5 * 2], rel=1e-3)


@pytest.mark.extended
def test_a_larger_transformer_is_built_for_the_offers_that_it_carries():
    net = station(FCR, rating_mva=2.0, price=50.0)
    pso.create_grid_candidate(net, "trafo", 0, {"parallel": 2}, capex_eur=500e3)
    plan = pso.place(net)
    assert len(plan.measures) == 1
    assert plan.costs["balancing"] == pytest.approx(-24 * 12 * 3, rel=1e-3)
    assert_offers_hold(net, plan)


def test_pricing_never_values_a_candidate_below_what_it_earns():
    rng, study = np.random.default_rng(0), build_study(read_inputs(station(FCR, UP, DOWN), Options()), Options())
    for _ in range(40):
        products = [{
            "price_eur_per_mw_h": rng.uniform(-5, 40, 8) * rng.choice([0.2, 1, 3]), "hold_h": rng.choice([0, 0.25, 3]),
            "direction": rng.choice(["both", "up", "down"]), "power_ratio": rng.uniform(1, 1.5), "block_h": block_h,
        } for block_h in (6, 6, 3)]
        price, hold_h, direction, ratio = (np.array([each[key] for each in products]) for key in list(products[0])[:4])
        terms = replace(
            study.balancing, price=price, hold_h=hold_h, direction=direction, power_ratio=ratio, most=np.full(3, np.inf)
        )
        costs = {"charge": 3 * PRICE[None], "discharge": -3 * PRICE[None], "unit_q": np.zeros((1, 8))}
        costs |= {offer_name(j): -3 * own[None] for j, own in enumerate(price)}
        hours = np.geomspace([0.2], 50, 12, axis=1)
        per_e, per_p = slopes(replace(study, balancing=terms), np.arange(1), np.arange(8), costs, hours)
        best = best_revenue(products)
        assert best * (1 - 1e-9) <= (10 * per_e + 5 * per_p).min() < 3 * best


def feeder_day():
    net = cases.feeder("case33bw")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.92, 1.01
    pso.set_time_steps(net, 4, duration_h=6)
    pso.create_profile(net, "load", "scaling", [0.4, 0.7, 0.8, 0.5])
    pso.set_price(net, [50, 70, 90, 60])
    pso.create_balancing_product(net, 25.0, block_h=12)
    return net


def test_every_offer_is_called_in_full_at_every_step_each_way():
    net = feeder_day()
    pso.create_balancing_product(net, 8.0, "up", hold_h=1, block_h=6)
    pso.create_storage_candidates(net, [17, 24, 32], reactive=[True, False, False], **UNIT)
    plan = pso.place(net)
    assert_confirmed(net, plan)
    assert_offers_hold(net, plan)
    assert (plan.balancing.T.groupby("storage").sum().max(axis=1) > 0.1).sum() > 1
    extremes = plan.validation.activation
    assert (extremes.max_vm_pu["up"], extremes.min_vm_pu["down"]) == pytest.approx((1.01, 0.92), abs=1e-5)
    plan.balancing[:] *= 1.05  # so the grid is what limits them, and the replay would see more
    for way in ("up", "down"):
        with pytest.raises(AssertionError, match="pu beyond"):
            call_all(net, plan, way)


def test_a_candidate_that_pays_only_by_balancing_is_found_among_many():
    net = feeder_day()
    pso.set_price(net, 60.0)
    net.balancing_product["max_mw"] = 0.2
    capex = np.where(np.arange(1, 12) == 6, 100e3, 150e3)
    pso.create_storage_candidates(net, range(1, 12), capex_eur_per_mw=capex, capex_eur_per_mwh=250e3)
    plan = pso.place(net)
    assert plan.sites.bus.tolist() == [6] and plan.gap < 0.01
    assert plan.costs["balancing"] == pytest.approx(-24 * 25 * 0.2, rel=1e-4)


@pytest.mark.parametrize("costs", [{}, *extended({"capex_eur_per_mwh": 250e3, "capex_eur_per_mw": 100e3})])
def test_periods_are_decomposed(costs):
    net = station(FCR, DOWN, rating_mva=3.0, unit=UNIT | costs)
    pso.set_time_steps(net, 8, duration_h=3, period=np.repeat([0, 1], 4), weight=[1, 2])
    single, by_day = pso.place(deepcopy(net), method="single"), pso.place(net, method="decomposed")
    assert by_day.saving_eur == pytest.approx(single.saving_eur, rel=5e-3)
    assert max(by_day.bound, single.bound) <= min(by_day.objective, single.objective)
    assert_offers_hold(net, by_day)


@pytest.mark.extended
def test_gens_keep_their_reactive_limits_in_a_mesh():
    net = pn.case9()
    net.gen["max_q_mvar"] = 10.0
    net.ext_grid["max_q_mvar"] = 15.0
    pso.set_time_steps(net, 2)
    pso.create_storage_candidate(net, 4, max_e_mwh=400, max_p_mw=400)
    pso.create_balancing_product(net, 5.0, "down")
    plan = pso.place(net)
    assert_offers_hold(net, plan)
    assert plan.balancing.min(axis=None) > 10


@pytest.mark.extended
def test_a_developer_s_battery_earns_what_the_grid_lets_it():
    plan = pso.place(net := cases.developer(buses=[23], balancing=True))
    traded = -plan.schedule["storage", "p_mw"][plan.sites.storage.iloc[0]] @ np.repeat(cases.PRICE, 4) / 4
    assert traded - plan.costs["balancing"] == pytest.approx(1497.21, rel=3e-3)
    assert_offers_hold(net, plan)


@pytest.mark.parametrize("constraint, edit", [
    ("max_loading_percent_activated_up", (SCHEDULE, ALL, "storage.offer_1_mw.0", 4.9)),
    ("max_loading_percent_activated_down", (SCHEDULE, ALL, "storage.offer_2_mw.0", 2.5)),
    ("max_p_mw_activated_down", ("ext_grid", 0, "max_p_mw", 2.99)),
    ("fixed_offer_mw", ("balancing_product", 1, "block_h", 24)),
    ("max_mw", ("balancing_product", 1, "max_mw", 0.01)),
    *extended(("min_offer_mw", (SCHEDULE, ALL, "storage.offer_1_mw.0", -1.0))),
    ("min_headroom_mw", ("balancing_product", 1, "power_ratio", 9)),
    ("max_headroom_mw", ("balancing_product", 2, "power_ratio", 9)),
    ("min_held_soc_percent", ("balancing_product", 1, "hold_h", 9)),
    ("max_held_soc_percent", ("balancing_product", 2, "hold_h", 9)),
])
def test_validate_finds_what_breaks(planned, constraint, edit):
    found = pso.validate(edited(planned[0], edit))
    assert constraint in set(found.violations.constraint)
    assert constraint in str(found)


def test_a_saved_net_keeps_its_offers_through_reindexing(planned):
    net = pp.from_json_string(pp.to_json(planned[0]))
    pp.toolbox.reindex_elements(net, "storage", [5])
    pp.toolbox.reindex_buses(net, {0: 10, 1: 11})
    pd.testing.assert_frame_equal(pso.validate(net).activation, planned[1].validation.activation)
    net.balancing_product.loc[1, "in_service"] = False
    with pytest.raises(pso.InputError, match="the plan has offers in this product"):
        pso.validate(net)
    pso.remove_plan(net)
    assert len(net.balancing_product) == 3 and net.storage.empty


def test_another_objective_offers_nothing_and_says_so():
    with pytest.warns(pso.StudyWarning, match="nothing is offered"):
        plan = pso.place(station(FCR), objective="losses")
    assert plan.balancing.empty and plan.costs["balancing"] == 0


@pytest.mark.parametrize("wrong, column", [
    (dict(direction="upward"), "direction"), (dict(hold_h=-1), "hold_h"), (dict(block_h=0), "block_h"),
    (dict(power_ratio=0.5), "power_ratio"), (dict(max_mw=-1), "max_mw"),
    (dict(price_eur_per_mw_h=np.nan), "price_eur_per_mw_h"), (dict(price_eur_per_mw_h=[1, 2]), "price_eur_per_mw_h"),
])
def test_wrong_terms_leave_the_net_as_it_was(wrong, column):
    net = station()
    with pytest.raises(pso.InputError, match=column):
        pso.create_balancing_product(net, **FCR | wrong)
    assert "balancing_product" not in net


def test_a_product_that_cannot_be_planned_is_refused():
    with pytest.raises(pso.InputError, match="block_h.*do not fit the time steps"):
        pso.place(station(FCR | {"block_h": 4}))
    pso.drop_profiles(net := station(UP))
    with pytest.raises(pso.InputError, match="has no price"):
        pso.place(net)


@pytest.mark.parametrize("day, hours", [("2030-03-31", 3), *extended(("2030-10-27", 5))])
def test_blocks_follow_the_clock_when_it_changes(day, hours):
    net = station()
    pso.drop_profiles(net)
    steps = pso.set_time_steps(net, dates=[day], timezone="Europe/Berlin")
    pso.create_balancing_product(net, np.where(steps < hours, 10.0, -1.0))
    assert (pso.place(net).balancing.iloc[:, 0] > 1).tolist() == (steps < hours).tolist()


def test_a_new_element_leaves_room_for_the_offers():
    pso.place(net := station(FCR | {"max_mw": 0.5}, rating_mva=3.0, price=50.0))
    assert pso.hosting_capacity(net, "load", [1]).table.p_mw[1] == pytest.approx(3 - 1 - 0.5, abs=0.01)
    assert pso.operating_envelope(net, 1).max_feed_mw.min() == pytest.approx(3 + 1 - 0.5, abs=0.01)


def test_simulate_says_that_it_keeps_no_offers(planned):
    pso.drop_profiles(net := deepcopy(planned[0]))
    with pytest.warns(pso.StudyWarning, match="offers are not simulated"):
        assert pso.simulate(net).ok


@pytest.mark.parametrize("parameter, values", [
    ("balancing_factor", [0, 2]), *extended(("price_eur_per_mw_h", [0, 24])),
])
def test_a_sweep_changes_the_prices(parameter, values):
    net = station(FCR | {"price_eur_per_mw_h": np.full(8, 12.0)}, price=50.0)
    found = pso.sweep(net, parameter, values, workers=1)
    assert [plan.saving_eur for plan in found.plans] == pytest.approx([0, 24 * 24 * 4], abs=0.1)


def test_the_reports_show_the_offers(planned, tmp_path):
    planned[1].save(tmp_path / "saved.plan")
    plan = pso.load_plan(tmp_path / "saved.plan")
    pd.testing.assert_frame_equal(plan.balancing, planned[1].balancing)
    plan.to_excel(tmp_path / "plan.xlsx")
    plan.to_html(tmp_path / "plan.html")
    sheets = pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None)
    assert sheets["Balancing"]["Income [EUR/year]"].sum() == pytest.approx(365 * income_eur(planned[0], plan), rel=1e-6)
    assert sheets["Offers"]["product 1 offer_mw 0"].tolist() == pytest.approx(plan.balancing[1, 0].tolist())
    assert all("All offers called" in text for text in (str(plan), (tmp_path / "plan.html").read_text("utf-8")))
