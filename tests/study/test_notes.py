"""An element that its own data keep idle gets a note, and no note or warning is untrue."""

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests.study.nets import noted, two_buses

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::pp_storage_opt.StudyWarning")]
PRICES = [10, 200]
FREE = dict(controllable=True, min_q_mvar=0, max_q_mvar=0)


def storage(net, **columns):
    pp.create_storage(net, 1, 0, 2.0, **{**FREE, "min_p_mw": -1, "max_p_mw": 1, **columns})


def candidate(net, **columns):
    pso.create_storage_candidate(net, 1, **{"max_e_mwh": 1, "max_p_mw": 1, **columns})


def crowded_bus(net):
    net.bus["max_storage_e_mwh"] = 0.4
    candidate(net, unit_e_mwh=0.5)


def profile_without(net, column, profile):
    pp.create_sgen(net, 1, **{"p_mw": 1.0, column: 0.0})
    pso.create_profile(net, "sgen", profile, [0.5, 1])


def own_periods(net, create):
    pso.set_time_steps(net, 2, period=["a", "b"])
    create(net)


# By the words of the note: a change that leaves the cost as it is.
IDLE = {
    ("storage 0", "max_p_mw"): lambda net: storage(net, max_p_mw=0, soc_percent=0),
    ("storage 0", "min_p_mw"): lambda net: storage(net, min_p_mw=0),
    ("storage 0", "min_e_mwh"): lambda net: storage(net, min_e_mwh=2.0),
    ("storage 0", "self_discharge"): lambda net: storage(net, self_discharge_percent_per_day=100.0),
    ("storage 0", "Not controllable"): lambda net: storage(net, controllable=False),
    ("storage 0", "one step"): lambda net: own_periods(net, storage),
    ("storage_candidate 0", "max_e_mwh"): lambda net: candidate(net, max_e_mwh=0),
    ("storage_candidate 0", "max_p_mw"): lambda net: candidate(net, max_p_mw=0),
    ("storage_candidate 0", "min_soc_percent"): lambda net: candidate(net, min_soc_percent=50, max_soc_percent=50),
    ("storage_candidate 0", "max_storage_e_mwh"): crowded_bus,
    ("storage_candidate 0", "one step"): lambda net: own_periods(net, candidate),
    ("demand_response 0", "max_shift_percent"): lambda net: pso.create_demand_response(net, [0], 0),
    ("demand_response 0", "no power"): lambda net: pso.create_demand_response(net, [pp.create_load(net, 1, 0)], 10),
    ("demand_response 0", "one step"): lambda net: own_periods(net, lambda n: pso.create_demand_response(n, [0], 10)),
    ("sgen 0", "no active power"): lambda net: pp.create_sgen(net, 1, 1, min_p_mw=0, max_p_mw=0, **FREE),
    ("sgen 0", "available power"): lambda net: pp.create_sgen(net, 1, 0, **FREE),
    ("sgen 0", "Not controllable", "max_p_mw"): lambda net: pp.create_sgen(net, 1, 0, max_p_mw=1),
    ("sgen 0", "scaling is 0"): lambda net: pp.create_sgen(net, 1, 1, scaling=0),
    ("sgen 0", "p_mw is 0", "profile"): lambda net: profile_without(net, "p_mw", "scaling"),
    ("sgen 0", "scaling is 0", "profile"): lambda net: profile_without(net, "scaling", "p_mw"),
    ("gen 0", "Not controllable"): lambda net: pp.create_gen(net, 1, 0, max_p_mw=1, controllable=False),
    ("dcline 0", "no power"): lambda net: pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1),
}


@pytest.mark.parametrize("words", IDLE, ids=" ".join)
def test_an_idle_element_is_named(words):
    net = two_buses(PRICES)
    IDLE[words](net)
    plan = pso.place(net, formulation="dc")
    assert plan.objective == pytest.approx(sum(PRICES), abs=1e-3)
    assert noted(plan, *words), plan.notes


def test_elements_that_work_get_no_note():
    net = two_buses(PRICES, load_mw=3)
    storage(net)
    candidate(net)
    pso.create_demand_response(net, [0], 10)
    pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=1, **FREE)
    pso.create_profile(net, "sgen", "p_mw", [0, 1])
    plan = pso.place(net, formulation="dc")
    assert plan.objective == pytest.approx(3 * 210 - 200 - (1 + 1 + 0.3) * 190, abs=1e-3)
    assert plan.notes == []


def test_elements_out_of_service_get_no_note():
    net = two_buses(PRICES)
    storage(net, max_p_mw=np.nan, in_service=False)
    candidate(net, max_e_mwh=0, in_service=False)
    pp.create_sgen(net, 1, 0, controllable=True, in_service=False)
    pp.create_sgen(net, 1, 0, in_service=False, max_s_mva=1.0, reactive_capability_curve=True)
    pp.create_gen(net, 1, 0, in_service=False, max_p_mw=1)
    pp.create_poly_cost(net, 1, "sgen", 5)
    pp.create_impedance(net, 0, 1, 0.1, 0.1, 1, in_service=False)
    assert pso.place(net, formulation="dc").notes == []


def test_an_unsupplied_element_is_not_called_uncontrollable():
    net = two_buses()
    pp.create_sgen(net, pp.create_bus(net, 20.0), 1, min_p_mw=0, max_p_mw=1, **FREE)
    pp.create_poly_cost(net, 0, "sgen", 5)
    with pytest.warns(pso.StudyWarning, match="sgen 0: not connected"):
        assert len(pso.place(net).notes) == 1


def test_a_line_without_a_rating_is_not_said_to_have_a_limit():
    net = two_buses()
    net.line[["max_i_ka", "max_loading_percent"]] = np.nan
    with pytest.warns(pso.StudyWarning, match="not limited"):
        assert len(pso.place(net).notes) == 1


def test_a_tap_without_a_changer_type_is_named():
    net = two_buses()
    bus = pp.create_bus(net, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    taps = dict(tap_side="hv", tap_neutral=0, tap_pos=2, tap_step_percent=2.5)
    pp.create_transformer_from_parameters(net, 1, bus, 1, 20, 0.4, 1, 6, 0, 0, max_loading_percent=100, **taps)
    net.trafo["tap_changer_type"] = None
    plan = pso.place(net)
    assert plan.validation.vm_pu[bus].item() == pytest.approx(1, abs=1e-3)
    assert noted(plan, "trafo 0", "tap_changer_type")


@pytest.mark.parametrize(("given", "said"), [
    ({"min_vm_pu": 0.95}, "Missing upper voltage limits are taken as 1.1 pu: bus 0, 1."),
    ({"max_vm_pu": 1.05}, "Missing lower voltage limits are taken as 0.9 pu: bus 0, 1."),
    ({}, "Missing voltage limits are taken as 0.9 to 1.1 pu: bus 0, 1."),
])
def test_only_the_missing_voltage_limit_is_noted(given, said):
    net = two_buses()
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"], errors="ignore").assign(**given)
    assert [note for note in pso.check_study(net).notes if "voltage limits" in note] == [said]


@pytest.mark.parametrize("create", [pp.create_asymmetric_load, pp.create_asymmetric_sgen])
def test_unbalance_is_not_summed_in_silence(create):
    net = two_buses()
    create(net, 1, 0.1, 0.1, 0.1)
    create(net, 1, 0.1, 0.1, 0.1, q_b_mvar=0.05)
    with pytest.warns(pso.StudyWarning, match=r"^asymmetric_\w+ 1: unbalanced, and summed .* runpp_3ph"):
        assert any("unbalanced" in note for note in pso.place(net).notes)
