"""The batched power flow that screens a long study, against ``runpp``."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests.generated.dice import Dice
from tests.generated.feeders import substation
from tests.runpp import before_each_check, with_voltages_off_by
from tests.seams import as_if

pytestmark = pytest.mark.slow
screening = as_if("too long for runpp alone")


def days(net, count=24):
    pso.set_time_steps(net, count)
    pso.create_profile(net, "load", "scaling", np.linspace(0.5, 1, count))
    return net


def with_everything():
    net = days(pn.example_multivoltage())
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.8, 1.2
    for element in ("line", "trafo", "trafo3w", "impedance"):
        net[element]["max_loading_percent"] = 1000.0
    net.gen["controllable"] = False
    pso.create_profile(net, "line", "in_service", np.arange(24) % 2, 3)
    return net


def voltage_dependent():
    net = days(pn.case33bw())
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 30.0, 50.0
    return net


def curtailed():
    net = substation(Dice(1), meshed=True)
    net.sgen[["controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = True, 0.0, 10.0, -0.5, 0.5
    pso.set_price(net, 50)
    return net


@pytest.mark.parametrize("build", [with_everything, voltage_dependent, curtailed])
@screening
def test_screened_steps_agree_with_runpp(build):
    net = build()
    screened, full = pso.place(net).validation, pso.validate(net)
    assert len(screened.screened) > len(full.screened) == 0
    assert screened.ok and screened.exact
    for name, tolerance in (("vm_pu", 1e-7), ("loading_percent", 1e-4), ("slack_p_mw", 1e-5)):
        pd.testing.assert_frame_equal(getattr(screened, name), getattr(full, name), rtol=0, atol=tolerance)


def surplus():
    net = substation(Dice(0))
    pso.create_storage_candidates(net, net.bus.index[1:], "li_ion")
    return net


@screening
def test_runpp_solves_every_step_near_a_limit():
    plan = pso.place(net := surplus(), objective="investment")
    for flow in (plan.validation, plan.base_validation):
        near = (flow.vm_pu > net.bus.max_vm_pu - 0.002).any(axis=1) | (flow.loading_percent > 98).any(axis=1)
        assert near.any() and len(flow.screened)
        assert not near[flow.screened].any()
    assert f"runpp solved {8 - len(plan.validation.screened)} steps" in str(plan)


@screening
def test_a_screening_that_runpp_contradicts_is_dropped():
    with with_voltages_off_by(2e-6):
        validation = pso.place(surplus(), objective="investment").validation
    assert validation.exact
    assert not len(validation.screened)


def test_no_step_is_solved_twice():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, 0.1)
    pp.create_load(net, 1, 1)
    pso.set_time_steps(net, 6)
    pso.create_profile(net, "load", "p_mw", [1, 2, 2, 2, 3, 0.5])
    pso.set_price(net, [10, 100, 100, 100, 300, 105])
    pso.create_storage_candidate(net, 1, "li_ion", max_e_mwh=0.2)
    steps = []
    with before_each_check(lambda copies: steps.append(len(copies.bus) // 2)):
        plan = pso.place(net)
    assert steps == [4, 2]  # the plan's four different steps, and the two in which its unit works
    assert plan.base_validation.slack_p_mw.to_numpy().ravel() == pytest.approx([1, 2, 2, 2, 3, 0.5], rel=1e-2)
