"""Periods that are operated by tangents, beside the same ones solved with cones at every step."""

import os
from unittest.mock import patch

import numpy as np
import pandapower as pp
import psutil
import pytest

import pp_storage_opt as pso
from pp_storage_opt.parallel import release_workers, run_all
from pp_storage_opt.solve.periods.passes import Periods
from pp_storage_opt.solve.problem.problem import Problem
from tests import cases
from tests.seams import as_if

DAYS, STEPS = 5, 8
EFFICIENCY = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}


def weak_feeder(least_price=None, ring=False):
    """A line behind a transformer, at whose end a few MW of discharge meet the upper voltage limit."""
    rng = np.random.default_rng(5)
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 20], min_vm_pu=0.94, max_vm_pu=1.04)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.3, 12, 0, 0)
    for start, end, km in ((1, 2, 6), (2, 3, 6), (1, 3, 30))[: 2 + ring]:
        pp.create_line_from_parameters(net, start, end, km, 0.4, 0.3, 0, 0.4)
    pp.create_loads(net, [2, 3], 0.6, 0.1)
    pso.set_time_steps(net, STEPS * DAYS, duration_h=3, period=np.repeat(range(DAYS), STEPS))
    pso.create_profile(net, "load", "scaling", np.outer(np.linspace(0.4, 1.4, DAYS), cases.LOAD[::3]).ravel())
    price = np.tile(cases.PRICE[::3], DAYS) * rng.uniform(0.8, 1.2, STEPS * DAYS)
    pso.set_price(net, price if least_price is None else price - price.min() + least_price)
    return net


def free_battery(**how):
    net = weak_feeder(**how)
    pso.create_storage_candidate(net, 3, max_e_mwh=12, max_p_mw=6, **EFFICIENCY)
    return net


def priced_batteries():
    net = weak_feeder()
    pso.create_storage_candidates(
        net, [2, 3], capex_eur_per_mwh=100e3, capex_eur_per_mw=60e3, lifetime_years=15, **EFFICIENCY
    )
    return net


def existing_battery():
    net = weak_feeder()
    pp.create_storage(net, 3, 0, 12, controllable=True, min_p_mw=-4, max_p_mw=4, min_q_mvar=0, max_q_mvar=0)
    return net


def by_period(net, **options):
    with patch("pp_storage_opt.solve.strategy.SAMPLE_SIZE", 1):  # two days stand for all
        return pso.place(net, method="decomposed", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "options"),
    [
        (free_battery, {}),
        (existing_battery, {}),
        pytest.param(priced_batteries, {}, marks=pytest.mark.extended),
        pytest.param(priced_batteries, {"max_sites": 1}, marks=pytest.mark.extended),
        pytest.param(lambda: free_battery(least_price=-15), {}, marks=pytest.mark.extended),
        pytest.param(lambda: free_battery(ring=True), {}, marks=pytest.mark.extended),
    ],
)
def test_tangents_find_the_plan_of_one_model_and_the_bound_of_the_cones(build, options):
    single, by_cones = pso.place(build(), method="single", **options), by_period(build(), **options)
    with as_if("too large to branch on"):
        plan = by_period(build(), **options)
    scale = abs(single.objective - pso.place(weak_feeder()).objective)
    assert plan.validation.ok
    assert plan.validation.exact
    assert plan.objective <= single.objective + 2e-3 * scale
    assert by_cones.bound - 0.02 * scale <= plan.bound <= single.objective + 1e-5 * scale
    assert not any("contradicts" in note for note in plan.notes)


@pytest.mark.slow
def test_a_free_battery_takes_one_pass_and_cones_only_where_its_voltage_binds():
    with (
        as_if("too large to branch on"),
        patch.object(Periods, "_run", autospec=True, side_effect=Periods._run) as passes,
        patch.object(Problem, "solve", autospec=True, side_effect=Problem.solve) as solves,
    ):
        plan = by_period(free_battery())
    of_periods = [call.args[3] for call in solves.call_args_list if len(call.args[0].study.time) == STEPS]
    cones = sum(changes["relaxed"].sum() for changes in of_periods)
    assert passes.call_count == 2  # without it, and with it
    assert 0 < cones <= np.isclose(plan.validation.vm_pu[3], 1.04, atol=1e-5).sum()
    assert plan.sites.p_mw.item() == pytest.approx(abs(plan.schedule["storage", "p_mw"].to_numpy()).max(), rel=1e-4)


@pytest.mark.slow
def test_a_check_in_pieces_is_that_of_runpp():
    whole = pso.place(existing_battery())
    with as_if("too long for runpp alone"), patch("pp_storage_opt.study.arrays._PIECE_ENTRIES", 30):
        pieces = pso.place(existing_battery())
    for own, by_runpp in ((pieces.validation, whole.validation), (pieces.base_validation, whole.base_validation)):
        assert len(own.screened) > STEPS
        assert np.allclose(own.vm_pu, by_runpp.vm_pu, rtol=0, atol=1e-7)
        assert np.allclose(own.loading_percent, by_runpp.loading_percent, rtol=0, atol=1e-4)


@pytest.mark.extended
def test_released_workers_end_and_later_tasks_start_new_ones():
    tasks = [(), ()]
    before = set(run_all(os.getpid, tasks, heavy=True)) - {os.getpid()}
    release_workers()
    assert not any(map(psutil.pid_exists, before))
    assert not before & set(run_all(os.getpid, tasks, heavy=True))
