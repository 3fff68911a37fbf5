"""What ``hosting_capacity`` and ``operating_envelope`` mean, by plain ``runpp`` and closed forms."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.control.controller.DERController import DERController, QModelQVCurve, QVCurve
from pandapower.toolbox import nets_equal

import pp_storage_opt as pso
from tests import cases
from tests.connection.replay import Replay, assert_is_capacity


def substation(load_mw, **steps):
    """A 10 MVA transformer of next to no impedance."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.0001, 0.01, 0, 0)
    pp.create_load(net, 1, 0)
    pso.set_time_steps(net, len(load_mw), **steps)
    pso.create_profile(net, "load", "p_mw", load_mw)
    return net


def regulated_feeder(scaling):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20], min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line(net, 1, 2, 20, "94-AL1/15-ST1A 20.0")
    pp.create_loads(net, [1, 2], [12, 0.5], [5, 0.1])
    pso.set_time_steps(net, len(scaling))
    pso.create_profile(net, "load", "scaling", scaling)
    return net


def capacity(net, element, bus, **keywords):
    return pso.hosting_capacity(net, element, [bus], **keywords).table.loc[bus]


def test_the_envelope_is_what_the_transformer_leaves():
    load_mw = np.array([2.0, 7, 9.5, -3])
    net = substation(load_mw)
    before, envelope = deepcopy(net), pso.operating_envelope(net, 1)
    assert envelope.columns.tolist() == ["max_draw_mw", "max_feed_mw"]
    assert envelope.to_numpy() == pytest.approx(np.c_[10 - load_mw, 10 + load_mw], rel=1e-3)
    assert nets_equal(net, before)


def test_a_flexible_connection_loses_its_share_of_the_weighted_energy():
    net = substation([9.0, 8, 2, 2], period=[0, 0, 1, 1], weight=[1, 4])
    # Of 10 weighted hours at x MW, x − 1 and x − 2 are cut.
    row = capacity(net, "load", 1, max_curtailment_percent=10)
    assert (row.p_mw, row.element, row.step) == (pytest.approx(3, rel=1e-3), "trafo", 0)


def test_a_cap_holds_in_the_worst_year():
    row = capacity(substation([4.0, 2]), "load", 1, max_curtailment_percent=10, years=2, load_growth=1.0)
    assert (row.p_mw, row.step) == (pytest.approx(2.5, rel=1e-3), 2)


@pytest.mark.slow
def test_the_screen_misses_no_step():
    net, _ = cases.simbench_day("1-LV-rural2--2-sw", 149)
    sun, buses = np.repeat(cases.SUN, 4), net.load.bus.unique()[::25]
    feeding, drawing = (
        pso.hosting_capacity(net, *own, buses, **more) for *own, more in (("sgen", {"profile": sun}), ("load", {}))
    )
    for bus in buses:
        envelope = pso.operating_envelope(net, bus)
        assert feeding.table.p_mw[bus] == pytest.approx((envelope.max_feed_mw / sun).min(), rel=5e-4)
        assert drawing.table.p_mw[bus] == pytest.approx(envelope.max_draw_mw.min(), rel=5e-4)


def test_it_ends_at_the_first_break_though_the_limits_hold_again():
    net = cases.long_feeder()
    net.line["max_i_ka"], replay = 10.0, Replay(net, "sgen", q_per_p=-0.7)
    net.bus["max_vm_pu"] = 1.017
    row = capacity(net, "sgen", 1, q_per_p=-0.7)
    assert row.constraint == "max_vm_pu" and not replay.broken(1, 4 * row.p_mw)
    assert_is_capacity(replay, row)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case39", "case118"])
def test_a_mesh_with_generators(name):
    net = getattr(pn, name)()
    net.ext_grid = net.ext_grid.drop(columns=cases.EXT_GRID_LIMITS)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    for _, row in pso.hosting_capacity(net, "load", net.bus.index[[2, 20]]).table.iterrows():
        assert row.p_mw > 0
        assert_is_capacity(Replay(net, "load"), row)


def test_a_broken_limit_may_not_get_worse_and_is_named():
    net = substation([12.0, 5])
    room = pso.hosting_capacity(net, "load", [1])
    assert room.table.p_mw[1] == 0 and any("Broken already" in note and "trafo 0" in note for note in room.notes)
    assert capacity(net, "sgen", 1, profile=[1, 0]).p_mw == pytest.approx(24, rel=1e-3)
    assert capacity(net, "load", 1, profile=[0, 1]).p_mw == pytest.approx(5, rel=1e-3)
    assert capacity(net, "load", 1, max_worsening_percent=3).p_mw == pytest.approx(0.3, rel=2e-3)


def test_a_broken_current_that_only_turns_limits_nothing():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, 0, [20, 0.1], 0, [0.3, 0.01])
    pp.create_gen(net, 1, 0, 1.0)
    pp.create_load(net, 2, 1)
    assert_is_capacity(Replay(net, "load"), row := capacity(net, "load", 1))
    assert row.p_mw > 5


def test_an_outage_counts_also_in_a_grid_that_fails_it():
    net = substation([6.0, 12])
    pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.0001, 0.01, 0, 0)
    outage = pso.create_outage(net, "trafo", 0, 2)
    row = capacity(net, "load", 1, profile=[1, 0])
    assert row.tolist() == [pytest.approx(4, rel=1e-3), "max_loading_percent_nminus1", "trafo", 1, 0, outage]
    room = pso.hosting_capacity(net, "sgen", [1])
    assert room.table.p_mw[1] == pytest.approx(16, rel=1e-3)
    assert any("in outage 0" in note and "trafo 1" in note for note in room.notes)


def test_a_stored_plan_keeps_its_schedule():
    net = substation([12.0, 4, 4])
    pso.create_storage_candidate(net, 1, capex_eur_per_mwh=1e5, capex_eur_per_mw=1e5)
    drawn = np.array([12.0, 4, 4]) + pso.place(net, objective="investment").schedule["storage", "p_mw"].sum(axis=1)
    assert pso.operating_envelope(net, 1).max_feed_mw.to_numpy() == pytest.approx(10 + drawn, rel=1e-3)
    assert drawn[0] == pytest.approx(10, abs=0.01)


@pytest.mark.slow
def test_taps_give_room():
    net = regulated_feeder([1.0, 0.2])
    fixed = capacity(net, "sgen", 2)
    net.trafo[["controllable", "tap_min", "tap_max"]] = True, -2, 2
    assert (moving := capacity(net, "sgen", 2)).p_mw > 1.3 * fixed.p_mw
    assert_is_capacity(Replay(net, "sgen"), moving)


@pytest.mark.slow
def test_a_tap_controller_runs_through_the_steps_and_an_envelope_holds_for_any_past():
    net = regulated_feeder([0.2, 1.0, 0.6, 0.8])
    DiscreteTapControl(net, 0, 0.99, 1.02)
    assert_is_capacity(Replay(net, "sgen"), row := capacity(net, "sgen", 2))
    feeding = pso.operating_envelope(net, 2).max_feed_mw
    assert feeding.min() <= row.p_mw * 1.001 and not Replay(net, "sgen", feeding.to_numpy()).broken(2, 1.0)


@pytest.mark.parametrize("q_curve", [None, cases.Q_CURVE])
def test_the_nets_own_inverter_follows_its_curve(q_curve):
    net = cases.long_feeder()
    plant = pp.create_sgen(net, 1, 2.0, sn_mva=2.0)
    fixed = capacity(net, "sgen", 1, q_curve=q_curve).p_mw
    DERController(net, [plant], q_model=QModelQVCurve(QVCurve(*np.transpose(cases.Q_CURVE))))
    p_mw = capacity(net, "sgen", 1, q_curve=q_curve).p_mw
    # At the limit of 1.06 pu, each inverter draws 0.33 of its rating.
    net.sgen["q_mvar"] = -0.33 * 2.0
    pp.create_sgen(net, 1, p_mw, -0.33 * p_mw * bool(q_curve))
    pp.runpp(net, numba=False)
    assert p_mw > 1.2 * fixed and net.res_bus.vm_pu[1] == pytest.approx(1.06, abs=2e-5)


def test_a_bus_without_supply_and_one_without_limit_say_so():
    net = cases.long_feeder()
    lonely = pp.create_bus(net, 20)
    table = pso.hosting_capacity(net, "load").table
    assert table.loc[[0, lonely], ["p_mw", "constraint"]].to_numpy().tolist() == [[np.inf, "none"], [0, "unsupplied"]]
    assert pso.operating_envelope(net, lonely).to_numpy().tolist() == [[0, 0]]


def test_an_ext_grids_limit_counts():
    net = substation([3.0])
    net.ext_grid["max_p_mw"] = 5.0
    assert capacity(net, "load", 1).tolist()[:4] == [pytest.approx(2, rel=1e-3), "max_p_mw", "ext_grid", 0]


def test_without_limits_it_ends_where_the_voltage_collapses():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.1, max_vm_pu=1.9)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 10, 0, 100)
    row = capacity(net, "load", 1)
    assert (row.p_mw, row.constraint) == (pytest.approx(20**2 / (2 * 10), rel=3e-3), "convergence")


def test_a_period_may_be_longer_than_a_model_takes(monkeypatch):
    monkeypatch.setattr("pp_storage_opt.study.study.MAX_BUS_STEPS_PER_PERIOD", 3)
    assert capacity(substation([3.0, 4]), "load", 1).p_mw == pytest.approx(6, rel=1e-3)


def test_a_dc_grid():
    net = pp.create_empty_network()
    buses = [pp.create_bus_dc(net, 0.75, min_vm_pu=0.9, max_vm_pu=1.1) for _ in range(2)]
    pp.create_line_dc_from_parameters(net, *buses, 1, 0.1, 10)
    pp.create_source_dc(net, 0)
    row = capacity(net, "load", 1)
    assert (row.p_mw, row.element) == (pytest.approx(0.9 * 0.1 * 0.75**2 / 0.1, rel=1e-3), "bus_dc")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"buses": [1, 7]}, "bus 7 is not in the net"),
        ({"buses": []}, "one or more"),
        ({"element": "sgne"}, "Did you mean 'sgen'"),
        ({"profile": [1, 1]}, "has length 2, but the net has 1"),
        ({"profile": [np.nan]}, "at step 0"),
        ({"profile": [0]}, "above 0"),
        ({"q_curve": [(1.05, 0), (0.95, 0.3)]}, "must rise"),
        ({"q_curve": [(220, 0.3), (240, 0)]}, "in pu"),
        ({"q_curve": [1, 2]}, "pairs"),
        ({"q_curve": cases.Q_CURVE, "q_per_p": 0.1}, "exclude each other"),
        ({"max_curtailment_percent": 100}, "to below 100"),
        ({"max_rise_percent": -1}, "from 0"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(pso.InputError, match=message):
        pso.hosting_capacity(cases.long_feeder(), **keywords)
