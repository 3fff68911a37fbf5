"""Unit commitment, the choice of solver, and the hook."""

import os
from itertools import groupby, product

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from pyomo.common.tee import capture_output

import pp_storage_opt as pso
from pp_storage_opt.solve.programs import pyomo

PRICE = np.array([20, 150, 30, 140, 160, 10.0])


def feeder(price=PRICE, candidates=(), **steps):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0, index=[4, 7, 9], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 4)
    for start, end in ((4, 7), (7, 9)):
        pp.create_line_from_parameters(net, start, end, 1, 1.0, 1.0, 0, 1)
    pp.create_load(net, 9, 2.0, 0.3)
    pso.set_time_steps(net, len(price), **steps)
    pso.set_price(net, price)
    for bus in candidates:
        pso.create_storage_candidate(
            net, bus, index=bus, max_e_mwh=2, max_p_mw=1, capex_eur_per_mwh=1e5, capex_eur_per_mw=1e5,
            lifetime_years=15, charge_efficiency=0.95, discharge_efficiency=0.95,
        )
    return net


def diesel(net, element="gen", **columns):
    limits = {"min_p_mw": 0.4, "max_p_mw": 1.0, "min_q_mvar": -0.5, "max_q_mvar": 0.5}
    index = getattr(pp, f"create_{element}")(net, 9, 0.5, controllable=True, **limits)
    for name, value in {"committable": True, **columns}.items():
        net[element][name] = value
    pp.create_poly_cost(net, index, element, 60, cp0_eur=10, cp2_eur_per_mw2=20)
    return net


@pytest.mark.slow
@pytest.mark.parametrize(
    "up, down, start_up, initially", [(0, 0, 0, False), (3, 0, 5, False), (0, 2, 5, True), (2, 2, 70, False)]
)
def test_commitment_matches_enumeration(up, down, start_up, initially):
    net = diesel(feeder(), min_up_time_h=up, min_down_time_h=down, start_up_cost_eur=start_up, initially_on=initially)
    p = np.clip((PRICE - 60) / 40, 0.4, 1)
    running, costs = 10 + 60 * p + 20 * p**2 - PRICE * p, []
    for on in product((False, True), repeat=len(PRICE)):
        runs = [(state, len(list(run))) for state, run in groupby((initially, *on))]
        if all(length >= (up if state else down) for state, length in runs[1:-1]):
            costs.append(2 * PRICE.sum() + running @ on + start_up * sum(state for state, _ in runs[1:]))
    plan = pso.place(net, formulation="dc", gap=1e-5)
    assert plan.objective == pytest.approx(min(costs), rel=1e-5)
    assert plan.bound == pytest.approx(min(costs), rel=1e-4)
    assert plan.costs.sum() == pytest.approx(plan.objective, rel=1e-5)


def two_diesels():
    """Their output is worth less the more there is, so the relaxation runs them below their least."""
    rng = np.random.default_rng(7)
    net = feeder(rng.uniform(20, 90, 16), period=np.repeat([0, 1], [12, 4]), weight=[1, 2])
    pp.create_poly_cost(net, 0, "ext_grid", 0, cp2_eur_per_mw2=15)
    pso.create_profile(net, "load", "scaling", rng.uniform(0.3, 1, 16))
    for _ in range(2):
        diesel(net, "sgen", min_up_time_h=3, min_down_time_h=2, start_up_cost_eur=3.0, max_ramp_mw_per_h=0.3)
    net.ext_grid["max_ramp_mw_per_h"] = 1.5
    pso.create_storage_candidates(net, [7, 9], unit_e_mwh=0.3, unit_p_mw=0.1, capex_eur_per_mwh=[1e5, 9e5])
    return net


@pytest.mark.slow
def test_windows_bracket_the_optimum_more_tightly_than_the_relaxation(monkeypatch):
    def plan():
        return pso.place(two_diesels(), formulation="dc", max_total_e_mwh=0.6, gap=1e-4)

    exact = plan()
    monkeypatch.setattr("pp_storage_opt.solve.strategy.COMMITTED_AT_ONCE", 0)
    windowed = plan()
    monkeypatch.setattr("pp_storage_opt.solve.strategy.WINDOW_BOUND_UP_TO", 0)
    root = plan().bound
    assert exact.status == "optimal"
    assert (root + exact.objective) / 2 < windowed.bound <= exact.objective * (1 + 1e-6)
    assert exact.bound * (1 - 1e-6) <= windowed.objective < exact.objective * 1.005
    for on in windowed.schedule["sgen", "in_service"].iloc[:12].T.to_numpy():
        runs = [(state, len(list(run))) for state, run in groupby((False, *on))]
        assert all(length >= (3 if state else 2) for state, length in runs[1:-1])


@pytest.mark.slow
def test_a_failed_search_in_windows_falls_back_on_whole_periods(monkeypatch):
    def fail(*_):
        raise pso.SolverError("no luck")

    monkeypatch.setattr("pp_storage_opt.solve.strategy.COMMITTED_AT_ONCE", 0)
    monkeypatch.setattr("pp_storage_opt.solve.commitment.choosing.choose_in_windows", fail)
    plan = pso.place(diesel(feeder(candidates=[9], period=np.repeat([0, 1], 3))), formulation="dc")
    assert plan.schedule["gen", "in_service"][0].tolist() == (PRICE > 100).tolist()


@pytest.mark.slow
def test_a_ramping_unit_starts_and_stops_at_its_least_output():
    net = diesel(feeder(np.array([-500, 200, 200, 200, 200, -500.0])), max_ramp_mw_per_h=0.25)
    plan = pso.place(net, formulation="dc")
    assert plan.schedule["gen", "p_mw"][0].to_numpy() == pytest.approx([0, 0.4, 0.65, 0.65, 0.4, 0], abs=1e-4)


@pytest.mark.slow
def test_a_unit_holds_its_voltage_only_while_on():
    net = diesel(feeder(np.array([10, 300.0])))
    pso.create_profile(net, "gen", "vm_pu", [1.05, 0.995])
    assert pso.place(net).schedule["gen", "in_service"][0].tolist() == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("whole_work", [0, 600])
def test_commitment_combines_with_the_other_options(whole_work, monkeypatch):
    monkeypatch.setattr("pp_storage_opt.solve.strategy.COMMITTED_AT_ONCE", whole_work)
    net = feeder(np.r_[PRICE, PRICE[::-1] * 0.8], (7, 9), period=np.repeat([0, 1], 6), weight=[0.3, 0.7])
    pso.create_storage_candidates(net, [7, 9], "flywheel", max_p_mw=1)
    pso.create_demand_response(net, net.load.index, max_shift_percent=10)
    plan = pso.place(diesel(net, "sgen", min_up_time_h=2, start_up_cost_eur=5.0), max_sites=1)
    on = plan.schedule["sgen", "in_service"][0].astype(bool)
    assert plan.validation.ok and len(net.storage) == 1 and 0 < on.sum() < 12
    assert (plan.schedule["sgen", "q_mvar"][0][~on] == 0).all()
    assert plan.costs.sum() == pytest.approx(plan.objective, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["dc", "ac"])
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_solvers_agree_with_clarabel(solver, formulation):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    plan, other = (
        pso.place(diesel(feeder(PRICE[:2], [9]), "sgen", committable=False), formulation=formulation, solver=name)
        for name in ("clarabel", solver)
    )
    assert other.objective == pytest.approx(plan.objective, rel=1e-4)
    if solver == "scip":
        assert other.prices.isna().all().all()
    else:
        assert other.prices.to_numpy() == pytest.approx(plan.prices.to_numpy(), rel=1e-2)


def test_an_unknown_solver_is_named():
    with pytest.raises(pso.InputError, match=r"'no_such_solver'.*\[scip\]"):
        pso.place(feeder(), solver="no_such_solver")


def test_the_hook_can_force_storage_that_does_not_pay():
    def extra(m):
        m.size = pyo.Constraint(expr=m.e_mwh[7] >= 1.5)

    net = feeder(np.full(3, 50.0), (7, 9))
    pso.place(net, extra=extra)
    assert net.storage.bus.tolist() == [7]
    assert net.storage.max_e_mwh.tolist() == pytest.approx([1.5], rel=1e-4)


def test_the_hook_links_steps_and_adds_costs():
    def extra(m):
        m.fuel = pyo.Constraint(expr=m.sgen_p_mw[0, 0] + m.sgen_p_mw[0, 1] == 1.4)
        return 10 * (m.sgen_p_mw[0, 0] - m.sgen_p_mw[0, 1] - 0.4) ** 2

    net = diesel(feeder(np.full(2, 100.0)), "sgen", committable=False)
    plan = pso.place(net, formulation="dc", extra=extra)
    assert plan.schedule["sgen", "p_mw"][0].to_numpy() == pytest.approx([0.8, 0.6], abs=1e-4)


@pytest.mark.parametrize(
    "extra, message",
    [
        (lambda m: -m.e_mwh[9] ** 2, "not convex"),
        (lambda m: m.e_mwh[9] ** 3, "linear or convex"),
        (lambda m: "cost", "expected a cost"),
        (lambda m: m.e_mwh[9].fix(1), "fixed"),
        (lambda m: m.add_component("x", pyo.Var()), "new variable"),
        (lambda m: m.add_component("o", pyo.Objective(expr=m.e_mwh[9])), "not supported"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.vm_squared_pu[9, 0] ** 2 <= 1)), "not linear"),
    ],
)
def test_the_hook_refuses_what_it_cannot_solve(extra, message):
    with pytest.raises(pso.InputError, match=message):
        pso.place(feeder(PRICE[:2], [9]), extra=extra)


def test_a_solver_that_holds_the_interpreter_may_write_any_amount(capfd):
    """SCIP's log can be longer than a pipe holds. Without blocking, a full pipe takes only a part of it."""
    log = b"a warning\n" * 100_000
    with pyomo._without_output(), capture_output(capture_fd=True):
        for descriptor in (1, 2):
            os.set_blocking(descriptor, False)
            assert os.write(descriptor, log) == len(log)
    assert capfd.readouterr() == ("", "")
