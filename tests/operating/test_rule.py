"""The rule without foresight, in ``simulate`` and in pandapower's own time series."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.timeseries import OutputWriter, run_timeseries
from pandapower.toolbox import nets_equal
from scipy.optimize import minimize

import pp_storage_opt as pso
from pp_storage_opt.operating.projection import least_action
from tests import cases
from tests.measures.small import village

pytestmark = pytest.mark.slow
LOGGED = [
    ("res_bus", "vm_pu"), ("res_trafo", "loading_percent"), ("res_line", "loading_percent"), ("res_storage", "p_mw"),
]


def time_series(net, steps):
    writer = OutputWriter(net, range(steps), output_path=None, log_variables=list(LOGGED))
    run_timeseries(net, range(steps), verbose=False, numba=False)
    return writer.output


def assert_within_limits(net, output):
    assert (output["res_bus.vm_pu"].max() <= net.bus.max_vm_pu + 1e-4).all()
    assert (output["res_bus.vm_pu"].min() >= net.bus.min_vm_pu - 1e-4).all()
    assert max(output[f"res_{name}.loading_percent"].max(axis=None) for name in ("line", "trafo")) <= 100.1


def substation(load_mw, **candidate):
    """One transformer of 10 MVA, and the storage that a day's load needs."""
    net, options = cases.firm_substation()
    net.outage["in_service"], net.trafo["in_service"] = False, [True, False]
    net.storage_candidate = net.storage_candidate.assign(**candidate)
    with_load(net, load_mw)
    return net, pso.place(net, **options)


def with_load(net, load_mw):
    pso.drop_profiles(net)
    pso.set_time_steps(net, len(load_mw), period=np.arange(len(load_mw)) // 24)
    pso.create_profile(net, "load", "p_mw", load_mw)
    return net


def day(**peaks):
    return np.array([peaks.get(f"h{hour}", 6.0) for hour in range(24)])


def test_a_unit_that_was_planned_without_energy_stays_idle():
    net, options = cases.firm_substation()
    net.outage["in_service"], net.storage_candidate["unit_p_mw"] = False, 1.0
    assert pso.place(net, n_units=1, solver="highs", **options).sites.e_mwh.tolist() == [0]
    found = pso.simulate(net)
    assert found.ok
    assert not found.schedule["storage", "p_mw"].any(axis=None)


@pytest.mark.extended
def test_the_controller_holds_the_simbench_day_with_the_planned_storage(tmp_path):
    net, options = cases.hourly(cases.simbench_day())
    rows = pso.place(net, **options).sites.storage
    pso.create_controllers(net, foresight=False)
    pp.to_json(net, tmp_path / "net.json")
    net, simulated = pso.read_grid(tmp_path / "net.json"), pso.simulate(net)
    before = net.storage.copy()
    output = time_series(net, 24)
    assert_within_limits(net, output)
    assert simulated.ok and simulated.storage_factor == 1 and net.storage.equals(before)
    p_mw = output["res_storage.p_mw"][rows]
    np.testing.assert_allclose(p_mw, simulated.schedule["storage", "p_mw"][rows], atol=2e-4)
    stored = np.where(p_mw > 0, p_mw * 0.95, p_mw / 0.95).cumsum(axis=0)
    assert np.ptp(stored) <= before.max_e_mwh[rows].item() * (1 + 1e-6)


def test_the_rule_reads_no_later_step():
    net, plan = substation(day(h17=12, h18=12))
    actions = []
    for later_mw in (6, 14):
        other = with_load(deepcopy(net), [6, 11, 6, 6, 12, 6, later_mw, later_mw])
        pso.create_controllers(other, foresight=False)
        controlled = time_series(other, 7)["res_storage.p_mw"][0]
        actions.append([controlled, pso.simulate(other).schedule["storage", "p_mw"][0]])
    for first, second in zip(*actions, strict=True):
        assert (first - second)[:6].abs().max() < 1e-6 and (first - second)[6] > 1
        assert first[[1, 4]].tolist() == pytest.approx([-1, -2], abs=2e-3) and first[2] > 1 and first[3] == 0


def test_it_says_how_much_larger_the_storage_must_be():
    net, plan = substation(day(h17=12, h18=12))
    before = deepcopy(with_load(net, day(h17=12, h18=12, h19=12)))
    found = pso.simulate(net)
    assert not found.ok and found.hours_beyond == 1 and found.storage_factor == pytest.approx(1.5, abs=0.01)
    assert isinstance(found, pso.Validation) and "% larger" in str(found) and nets_equal(net, before)
    assert pso.simulate(with_load(net, np.full(24 * 40, 12.0))).storage_factor == np.inf


def test_foresight_may_hold_what_the_rule_does_not():
    net, plan = substation(day(h6=12, h14=-12, h21=6))
    assert plan.sites.e_mwh.item() == pytest.approx(2 / 0.95, rel=2e-3)
    found = pso.simulate(net)
    assert not found.ok and found.storage_factor == pytest.approx(1 + 0.95**2, abs=0.01)


def test_the_level_carries_over_from_day_to_day():
    net, _ = substation(day(h17=12, h18=12))
    found = pso.simulate(with_load(net, np.r_[day(h22=12, h23=12), day(h0=12)]))
    assert found.violations.step.tolist() == [24]


def test_the_rule_keeps_the_reserve_for_outages():
    net, options = cases.firm_substation()
    pso.place(net, **options)
    assert pso.simulate(net).outages.ok.all()
    net.storage["ready_soc_percent"] = 50
    assert not pso.simulate(net).outages.ok.any()


@pytest.mark.parametrize("help_by", ["tap", "controller", "curtailment", "reactive"])
def test_what_else_a_plan_counts_on_is_run_too(help_by):
    net = village(sunny=True)
    pso.create_storage_candidates(net, [4, 6], "li_ion", reactive=help_by == "reactive")
    net.trafo["controllable"] = help_by == "tap"
    if help_by == "controller":
        DiscreteTapControl(net, 0, 0.97, 1.0)
    if help_by == "curtailment":
        net.sgen["max_curtailment_percent"] = 5
    pso.place(net, objective="investment")
    found = pso.simulate(net)
    assert found.ok
    pso.create_controllers(net, foresight=False)
    output = time_series(net, 4)
    assert_within_limits(net, output)
    np.testing.assert_allclose(output["res_bus.vm_pu"], found.vm_pu, atol=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_least_action_is_that_of_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    slopes, ease, one = rng.uniform(0.3, 1, (3, 4)) * rng.choice([-1, 1], (3, 4)), rng.uniform(1, 3, 4), np.ones(4)
    margins = -slopes @ rng.uniform(-0.9, 0.9, 4)
    limits = {"type": "ineq", "fun": lambda x: -margins - slopes @ x}
    best = minimize(lambda x: x**2 @ (1 / ease), 0 * one, bounds=[(-1, 1)] * 4, constraints=limits, tol=1e-12).x
    np.testing.assert_allclose(least_action(slopes, margins, -one, one, np.tile(ease, (2, 1))), best, atol=1e-3)
