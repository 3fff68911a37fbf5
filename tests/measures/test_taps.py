"""Taps that the plan sets, and taps that pandapower's controllers move."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_storage_opt as pso
from tests import cases
from tests.extended import extended
from tests.measures.small import LOAD, SUN, village
from tests.replay import assert_confirmed

pytestmark = pytest.mark.slow


def regulated(sunny=True):
    net = village(sunny)
    net.trafo["controllable"] = True
    return net


def positions_that_hold(net, step):
    net.load["scaling"], net.sgen["scaling"] = LOAD[step], SUN[step]
    for position in range(-2, 3):
        net.trafo["tap_pos"] = position
        pp.runpp(net, numba=False)
        if net.res_bus.vm_pu.between(net.bus.min_vm_pu, net.bus.max_vm_pu).all():
            yield position


def test_the_taps_move_as_little_as_they_can():
    net = regulated()
    plan = pso.place(net, objective="investment")
    assert_confirmed(net, plan)
    positions = plan.schedule["trafo", "tap_pos"][0]
    allowed = [list(positions_that_hold(regulated(), step)) for step in range(4)]
    assert positions.diff().abs().sum() == min(abs(np.diff(path)).sum() for path in product(*allowed)) > 0
    assert net.trafo.tap_pos[0] == 0 and pso.validate(net).ok
    assert "The tap of transformer 0 moves" in str(plan)


def test_taps_lower_the_losses_where_those_count():
    fixed, moving = village(), regulated(sunny=False)
    fixed.bus["min_vm_pu"] = moving.bus["min_vm_pu"] = 0.85
    plan, by_position = pso.place(moving, objective="losses"), []
    for position in (-1, 0, 1):
        fixed.trafo["tap_pos"] = position
        by_position.append(pso.place(fixed, objective="losses").objective)
    assert plan.objective <= min(by_position) * (1 + 1e-6)


def test_parallel_transformers_move_together():
    net = regulated()
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV", controllable=True)
    positions = pso.place(net, objective="investment").schedule["trafo", "tap_pos"]
    assert positions[0].equals(positions[1]) and positions[0].any()
    net.res_storage_schedule.loc[0, "trafo.tap_pos.1"] += 0.5
    assert {"unit_tap_pos", "fixed_tap_pos"} <= set(pso.validate(net).violations.constraint)


def test_a_regulated_transformer_is_built_where_no_fixed_tap_will_do():
    net = village(sunny=True)
    for position in (-1, 1):
        pso.create_grid_candidate(net, "trafo", 0, {"tap_pos": position})
    pso.create_grid_candidate(net, "trafo", 0, {"std_type": "0.4 MVA 20/0.4 kV", "controllable": True}, 18e3)
    plan = pso.place(net, objective="investment")
    assert_confirmed(net, plan)
    assert plan.measures.index.tolist() == [2] and net.trafo.controllable[0] and plan.status == "optimal"


@pytest.mark.parametrize(("column", "value", "cause"), [
    ("tap_changer_type", None, "no tap_changer_type"), ("tap_step_percent", 0.0, "tap_step_percent"),
    ("tap_max", -2, "tap_min below tap_max"), ("tap_side", None, "no tap_side"),
])
def test_a_controllable_tap_without_effect_is_refused(column, value, cause):
    net = regulated()
    net.trafo[column] = value
    with pytest.raises(pso.InputError, match=f"trafo, row 0, column controllable.*{cause}"):
        pso.place(net)


def test_a_controllable_tap_takes_no_profile():
    net = regulated()
    pso.create_profile(net, "trafo", "tap_pos", [0, 1, 0, 0])
    with pytest.raises(pso.InputError, match="no profile can set its tap"):
        pso.place(net)


def test_one_call_turns_on_simbenchs_tap_changers():
    net, options = cases.simbench_day("1-MV-semiurb--2-sw", 206)
    assert pso.set_simbench_tap_changers(net).tolist() == [0, 1]
    assert pso.place(net, **options).objective == 0


def time_series(net):
    pso.create_controllers(net)
    logged = [
        ("res_bus", "vm_pu"),
        ("res_line", "loading_percent"),
        ("res_trafo", "loading_percent"),
        ("trafo", "tap_pos"),
    ]
    writer = OutputWriter(net, output_path=None, log_variables=logged)
    run_timeseries(net, range(len(net.time_step)), verbose=False, numba=False)
    vm_pu = writer.output["res_bus.vm_pu"]
    holds = (vm_pu >= net.bus.min_vm_pu - 1e-4) & (vm_pu <= net.bus.max_vm_pu + 1e-4)
    assert holds.loc[:, net.bus.in_service].all(axis=None)
    assert max(writer.output[f"res_{name}.loading_percent"].max(axis=None) for name in ("line", "trafo")) <= 100.1
    return vm_pu, writer.output["trafo.tap_pos"]


def long_day(seed):
    """The supply's voltage drifts, so that the controller has work, and the limits need storage."""
    net, rng = village(sunny=True), np.random.default_rng(seed)
    pso.drop_profiles(net)
    pso.set_time_steps(net, 12, duration_h=2)
    pso.create_profile(net, "load", "scaling", rng.uniform(0.3, 1.3, 12))
    pso.create_profile(net, "sgen", "scaling", cases.SUN[::2] * 1.1)
    pso.create_profile(net, "ext_grid", "vm_pu", 1 + 0.03 * np.sin(np.arange(12) / 2 + seed))
    pso.set_price(net, cases.PRICE[::2])
    pso.create_storage_candidates(net, [3, 4], "li_ion", max_e_mwh=1)
    return net


@pytest.mark.parametrize(("seed", "objective"), [
    (0, "investment"), (1, "cost"), *extended((2, "cost"), (3, "investment")),
])
def test_the_plan_holds_with_a_discrete_controller(seed, objective):
    net = long_day(seed)
    DiscreteTapControl(net, 0, 0.985, 1.015)
    plan = pso.place(net, objective=objective)
    vm_pu, positions = time_series(net)
    assert len(plan.sites) and positions[0].nunique() > 1
    assert positions[0].tolist() == plan.schedule["trafo", "tap_pos"][0].tolist()
    np.testing.assert_allclose(vm_pu, plan.validation.vm_pu, atol=1e-6)
    assert not [note for note in plan.notes if "not run" in note]


def test_the_plan_holds_with_a_continuous_controller():
    net = long_day(0)
    ContinuousTapControl(net, 0, 1.0)
    plan = pso.place(net, objective="investment")
    assert len(plan.sites) and abs(plan.validation.vm_pu[1] - 1).max() < 1e-3
    time_series(net)


def test_the_plan_holds_with_a_controller_and_a_new_transformer():
    net = long_day(0)
    net.load["p_mw"] *= 1.3
    DiscreteTapControl(net, 0, 0.985, 1.015)
    pso.create_grid_candidates(net)
    plan = pso.place(net, objective="investment")
    assert len(plan.measures) and time_series(net)[1][0].tolist() == plan.schedule["trafo", "tap_pos"][0].tolist()


def test_a_controller_that_would_hunt_is_refused():
    net = long_day(0)
    DiscreteTapControl(net, 0, 0.999, 1.001)
    with pytest.raises(pso.InputError, match="controller, row 0.*does not settle"):
        pso.place(net)


def test_validate_sees_a_bus_outside_its_controllers_band():
    net = long_day(0)
    control = DiscreteTapControl(net, 0, 0.985, 1.015)
    pso.place(net, objective="investment")
    control.vm_lower_pu, control.vm_upper_pu = 1.02, 1.05
    assert "min_controlled_vm_pu" in set(pso.validate(net).violations.constraint)
