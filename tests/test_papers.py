"""The published models' options, against closed forms and separate programs."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from clarabel import DefaultSettings, DefaultSolver, NonnegativeConeT, ZeroConeT
from pandapower.pypower.makePTDF import makePTDF
from scipy import sparse

import pp_storage_opt as pso
from tests import cases
from tests.extended import extended
from tests.replay import assert_confirmed
from tests.test_economics import arbitrage

pytestmark = pytest.mark.slow


def hourly_portfolio(**variant):
    """``cases.portfolio`` in hours and at four buses, with ramps slow enough to still need storage."""
    net, options = cases.portfolio(**variant)
    net.storage_candidate = net.storage_candidate.query("bus in (1, 2, 3, 8)")
    net.profile_value = net.profile_value.iloc[::12].reset_index(drop=True)
    pso.set_time_steps(net, 24)
    net.ext_grid["max_ramp_mw_per_h"] = net.gen["max_ramp_mw_per_h"] = 6.0
    return net, options


def portfolio_optimum(net):
    """Wogrin and Gayme's problem (5) with shift factors in place of angles. Variables run by element, then step."""
    profile = {
        (link.element, link.element_index): net.profile_value[link.series] for link in net.profile_link.itertuples()
    }
    demand = np.zeros((14, 24))
    for load in net.load.itertuples():
        demand[load.bus] += load.p_mw * profile["load", load.Index]
    for wind in net.sgen.itertuples():
        demand[wind.bus] -= profile["sgen", wind.Index]
    pp.rundcpp(net)
    rated = np.flatnonzero((limit := np.sqrt(3) * net.line.max_i_ka * net.bus.vn_kv[net.line.from_bus].values) < 100)
    shift = makePTDF(net._ppc["baseMVA"], net._ppc["bus"].real, net._ppc["branch"].real)[rated]
    plants, units = pd.concat([net.ext_grid, net.gen]), net.storage_candidate
    costs = net.poly_cost.sort_values(["et", "element"])

    step, eye, kron = sparse.identity(24), sparse.identity, sparse.kron
    change = (step - sparse.eye(24, k=-1) - sparse.eye(24, k=23)).tocsr()
    every, ones, eta = eye(24 * len(units)), np.ones((24, 1)), units.charge_efficiency.to_numpy()

    def injected(factors):
        at_plants, at_units = (kron(factors[:, table.bus], step) for table in (plants, units))
        return [at_plants, -at_units, at_units, None, None]

    def both_ways(row, low, high):
        return [(row, high), ([None if part is None else -part for part in row], -low)]

    total, flow, most = np.ones((1, 14)), (shift @ demand).ravel(), np.repeat(limit[rated].to_numpy(), 24)
    zero, ramp = np.zeros(every.shape[0]), np.repeat(plants.max_ramp_mw_per_h.to_numpy(), 23)
    # Columns: generation, charge, discharge, level, power rating.
    equal = [
        (injected(total), demand.sum(axis=0)),
        ([None, -kron(np.diag(eta), step), kron(np.diag(1 / eta), step), kron(eye(len(units)), change), None], zero),
    ]
    at_most = [
        *both_ways(injected(shift), flow - most, flow + most),
        *both_ways([eye(120), *[None] * 4], *(np.repeat(plants[f"{s}_p_mw"].to_numpy(), 24) for s in ("min", "max"))),
        *both_ways([kron(eye(5), change[1:]), *[None] * 4], -ramp, ramp),
        ([None, every, every, None, -kron(eye(len(units)), ones)], zero),
        ([None, None, None, every, -kron(np.diag(units.max_duration_h), ones)], zero),
        *(([-every if at == column else None for at in range(5)], zero) for column in (1, 2, 3)),
    ]
    rows, sides = zip(*equal, *at_most, strict=True)
    b, equalities = np.concatenate(sides), 24 + len(zero)
    q = np.r_[np.repeat(costs.cp1_eur_per_mw, 24), zero, zero, zero, units.capex_eur_per_mw / 365]
    P = sparse.diags(np.r_[2 * np.repeat(costs.cp2_eur_per_mw2, 24), np.zeros(len(q) - 120)], format="csc")
    settings = DefaultSettings()
    settings.verbose = False
    cones = [ZeroConeT(equalities), NonnegativeConeT(len(b) - equalities)]
    found = DefaultSolver(P, q, sparse.bmat(rows, format="csc"), b, cones, settings).solve()
    assert str(found.status) == "Solved"
    return found.obj_val, np.array(found.x)[-len(units) :] @ units.max_duration_h


@pytest.mark.parametrize("variant", [{}, {"congested": False}, {"quadratic": False}], ids=str)
def test_the_portfolio_matches_a_separate_program(variant):
    net, options = hourly_portfolio(**variant)
    objective, e_mwh = portfolio_optimum(net)
    plan = pso.place(net, gap=1e-5, **options)
    assert e_mwh > 10
    assert plan.objective == pytest.approx(objective, rel=2e-5)
    assert plan.sites.e_mwh.sum() == pytest.approx(e_mwh, rel=2e-2)


def with_single_links(seed):
    """A random meshed grid of loads 0 to 3, and generators 4 and 5 on one rated line each."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, 6, 20.0)
    demand = rng.uniform(0, 1, (6, 4)) * np.linspace(0.5, 2, 6)[:, None]
    inner = [(rng.integers(bus), bus, rng.uniform(1.5, 3)) for bus in (1, 2, 3)] + [(0, 3, rng.uniform(1.5, 3))]
    links = [(bus, rng.integers(4), rng.uniform(0.4, 0.55) * demand.sum(axis=1).max()) for bus in (4, 5)]
    for start, end, p_mw in inner + links:
        pp.create_line_from_parameters(net, start, end, 1, 0.01, rng.uniform(0.1, 0.5), 0, p_mw / (np.sqrt(3) * 20))
    pp.create_loads(net, range(4), 1.0)
    pp.create_ext_grid(net, 4, min_p_mw=0, max_p_mw=20)
    pp.create_gen(net, 5, 0, min_p_mw=0, max_p_mw=20)
    for element in ("ext_grid", "gen"):
        pp.create_poly_cost(net, 0, element, rng.uniform(0, 5), cp2_eur_per_mw2=rng.uniform(1, 5))
    pso.set_time_steps(net, 6)
    pso.create_profile(net, "load", "p_mw", pd.DataFrame(demand))
    pso.create_storage_candidates(
        net, range(6), min_duration_h=1.5, max_duration_h=1.5, initial_soc_percent=0,
        charge_efficiency=rng.uniform(0.85, 1), discharge_efficiency=rng.uniform(0.85, 1),
    )
    return net, rng.uniform(2, 4)


@pytest.mark.parametrize("seed", [0, 1, *extended(2, 3)])
def test_generators_on_a_single_line_need_no_storage(seed):
    """Theorem 1 of Thrampoulidis, Bose and Hassibi."""
    net, budget = with_single_links(seed)

    def cost(buses):
        net.storage_candidate["in_service"] = net.storage_candidate.bus.isin(buses)
        plan = pso.place(net, formulation="dc", max_total_e_mwh=budget, gap=1e-6)
        assert plan.sites.e_mwh.sum() > 0.1
        return plan.objective

    assert cost(range(4)) == pytest.approx(cost(range(6)), rel=1e-5)


def one_line(r_ohm=4.0, x_ohm=0.01, steps=2):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, r_ohm, x_ohm, 0, 1)
    pp.create_load(net, 1, 1.0)
    pso.set_time_steps(net, steps)
    return net


def loss_mw(p_mw, r_ohm=4.0):
    """Of a resistance that delivers ``p_mw`` from 20 kV."""
    return r_ohm * ((20 - np.sqrt(400 - 4 * r_ohm * p_mw)) / (2 * r_ohm)) ** 2


@pytest.mark.parametrize("efficiency", [1.0, 0.95])
def test_the_objective_losses_weighs_the_line_against_the_store(efficiency):
    net = one_line()
    pso.create_profile(net, "load", "p_mw", [1, 7])
    pso.create_storage_candidates(net, [0, 1], max_e_mwh=10, charge_efficiency=efficiency)
    charge = np.linspace(0, 4, 4001)
    losses = loss_mw(1 + charge) + loss_mw(7 - efficiency * charge) + (1 - efficiency) * charge
    plan = pso.place(net, objective="losses", gap=1e-5)
    assert_confirmed(net, plan)
    assert (plan.objective, plan.base_objective) == pytest.approx((losses.min(), losses[0]), rel=1e-4)


def test_the_objective_exchange_keeps_a_surplus_at_home():
    net = arbitrage(charge_efficiency=0.8)
    pso.create_profile(net, "load", "p_mw", [-2, 3])
    plan = pso.place(net, objective="exchange")
    assert (plan.objective, plan.base_objective) == pytest.approx((2 - 1.25 + 3 - 1, 5), rel=1e-4)


def test_an_inverter_gives_the_reactive_power_that_its_rating_leaves():
    net = one_line()
    net.load[["p_mw", "q_mvar"]] = 4.0, 5.0
    pp.create_sgen(net, 1, 4, controllable=True, min_p_mw=0, max_s_mva=5.0)
    pso.create_profile(net, "sgen", "p_mw", [0, 4])
    pso.set_price(net, 100)
    net.sgen["curtailment_cost_eur_per_mwh"] = 1000.0
    plan = pso.place(net)
    assert_confirmed(net, plan)
    assert plan.schedule["sgen", "p_mw"][0].to_numpy() == pytest.approx([0, 4], abs=1e-3)
    assert plan.schedule["sgen", "q_mvar"][0].to_numpy() == pytest.approx([5, 3], abs=1e-2)


@pytest.mark.parametrize(("penalty", "e_mwh"), [(5, 0), (25, 1)])
def test_a_curtailment_cost_can_pay_for_storage(penalty, e_mwh):
    net = arbitrage((10, 10), capex_eur_per_mwh=30 * 4380, lifetime_years=1)
    net.ext_grid["min_p_mw"] = 0.0
    pp.create_sgen(net, 0, 0, controllable=True, min_p_mw=0, curtailment_cost_eur_per_mwh=penalty)
    pso.create_profile(net, "sgen", "p_mw", [4, 0])
    plan = pso.place(net)
    assert plan.costs["curtailment"] == pytest.approx(penalty * (3 - e_mwh), rel=1e-4)
    assert plan.objective == pytest.approx(penalty * (3 - e_mwh) + 10 * (1 - e_mwh) + 30 * e_mwh, rel=1e-4)


def on_offer():
    """Each MWh earns 80 EUR; it costs 10, 20, 30 and 40 EUR of an investment 4380 times that."""
    net = one_line()
    pso.set_price(net, [20, 100])
    pso.create_storage_candidates(
        net, [0, 0, 1, 1], type=["a", "b", "a", "b"], max_e_mwh=2, lifetime_years=1,
        capex_eur_per_mwh=4380 * np.array([10, 20, 30, 40]),
    )
    return net


@pytest.mark.parametrize(
    ("options", "columns", "at_buses", "e_mwh"),
    [
        ({"max_total_e_mwh": {"a": 3, "b": 0.5}}, {}, np.nan, [2, 0.5, 1, 0]),
        ({}, {}, [2.5, 1], [2, 0.5, 1, 0]),
        ({"budget_eur": 4380 * 50}, {}, np.nan, [2, 1.5, 0, 0]),
        ({"budget_eur": 4380 * 55}, {"min_size_mwh": [0, 1.9, 0, 0]}, np.nan, [1.7, 1.9, 0, 0]),
        ({"max_total_e_mwh": 2.5}, {"min_size_mwh": [2, 1, 0, 0]}, np.nan, [2, 0, 0.5, 0]),
        ({"max_total_e_mwh": 3}, {"in_service": [False, True, True, True]}, [np.nan, 0], [0, 2, 0, 0]),
        ({"max_sites": 1}, {"max_e_mwh": [1, 1, 2, 2]}, np.nan, [0, 0, 2, 0]),
    ],
    ids=["per type", "per bus", "budget", "least size met", "least size avoided", "restricted", "one site"],
)
def test_caps_and_restrictions(options, columns, at_buses, e_mwh):
    net = on_offer()
    net.storage_candidate = net.storage_candidate.assign(**columns)
    net.bus["max_storage_e_mwh"] = at_buses
    plan = pso.place(net, formulation="dc", gap=1e-6, **options)
    assert net.res_storage_candidate.e_mwh.to_numpy() == pytest.approx(e_mwh, abs=1e-3)
    assert plan.saving_eur == pytest.approx(np.dot(e_mwh, [70, 60, 50, 40]), rel=1e-4)


def test_each_unit_earns_the_prices_of_its_own_bus():
    """The line is full at the peak, when a plant at 150 EUR/MWh sets the price behind it."""
    net = on_offer()
    net.line["max_i_ka"] = 6 / (np.sqrt(3) * 20)
    pso.create_profile(net, "load", "p_mw", [1, 12])
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=9), "sgen", 150)
    plan = pso.place(net, formulation="dc")
    assert plan.prices.to_numpy() == pytest.approx(np.array([[20, 20], [100, 150]]), rel=1e-3)
    assert plan.sites.revenue_eur.to_numpy() == pytest.approx([160, 160, 260, 260], rel=1e-3)
