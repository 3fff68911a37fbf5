"""Both kinds of controllers in pandapower's control loop: levels, repeated and broken runs, and the user's tables."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import CharacteristicControl, ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.control.util.characteristic import Characteristic
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from pandapower.timeseries.run_time_series import init_time_series, run_loop

import pp_storage_opt as pso
from tests.operating.running import Setter, assert_tables_are, element_tables, logged

pytestmark = pytest.mark.slow
LINE_MVA = np.sqrt(3) * 20 * 0.1
LOADING, VM, SOC = "res_line.loading_percent", "res_bus.vm_pu", "storage.soc_percent"
_EMPTY = pp.create_empty_network()


def two_buses(km=1.0, max_i_ka=0.1):
    net = deepcopy(_EMPTY)
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, km, 0.5, 0.4, 0, max_i_ka)
    return net


def with_battery(net, load_mw, scaling, bus=1):
    pp.create_load(net, bus, load_mw)
    limits = dict(min_p_mw=-3, max_p_mw=3, min_q_mvar=0, max_q_mvar=0)
    pp.create_storage(net, bus, 0, 10, soc_percent=80, controllable=True, ready_soc_percent=80.0, **limits)
    pso.set_time_steps(net, len(scaling))
    pso.create_profile(net, "load", "scaling", scaling)
    return net


def planned(make):
    """A study that is solved once, and copied for each test."""

    @cache
    def solved():
        pso.place(net := make(), objective="investment")
        return net

    def copy(foresight=False):
        pso.create_controllers(net := deepcopy(solved()), foresight)
        return net

    return copy


@planned
def peak():
    """The first two steps overload the line."""
    return with_battery(two_buses(), 4.0, [1.0, 1.0, 0.5, 0.5])


@planned
def weak():
    """At the second step there is no power flow without the battery."""
    return with_battery(two_buses(km=60, max_i_ka=0.4), 3.5, [0.05, 1.0, 0.05, 0.05, 0.05])


@planned
def sunny():
    net = two_buses()
    pp.create_sgen(net, 1, 5.0, max_curtailment_percent=50)
    pso.set_time_steps(net, 3)
    pso.create_profile(net, "sgen", "scaling", [0.4, 1.0, 0.1])
    return net


def substation():
    net = deepcopy(_EMPTY)
    pp.create_buses(net, 3, [110.0, 20.0, 20.0], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(
        net, 0, 1, 5, 110, 20, 2, 12, 0, 0, shift_degree=150, tap_side="hv", tap_neutral=0, tap_pos=0, tap_min=-9,
        tap_max=9, tap_step_percent=1.0, tap_changer_type="Ratio",
    )
    pp.create_line_from_parameters(net, 1, 2, 1, 0.5, 0.4, 0, 0.1)
    return with_battery(net, 5.0, [1.0, 0.4, 0.2, 0.4], bus=2)


@planned
def regulated():
    """Where the tap stands depends on where it stood before."""
    net = substation()
    pso.create_profile(net, "ext_grid", "vm_pu", [0.98, 1.0, 1.0, 1.0])
    DiscreteTapControl(net, 0, 0.985, 1.03, level=[0, 2])
    return net


class Raising(Controller):
    def is_converged(self, net):
        raise KeyboardInterrupt


@pytest.mark.parametrize(("column", "level"), [("scaling", 0), ("p_mw", [-1, 3])])
def test_the_replay_overrules_the_data_of_a_later_level(column, level):
    net = sunny(foresight=True)
    ConstControl(net, "sgen", column, 0, "sun", DFData(pd.DataFrame({"sun": [0.4, 1.0, 0.1]})), level=level)
    before = element_tables(net)
    assert logged(net, range(3), LOADING)[0].tolist() == pytest.approx([57.6, 100, 14.4], abs=0.1)
    assert_tables_are(net, before)


@pytest.mark.parametrize("level", [1, 1e9, -5, [0, 4]])
def test_the_rule_acts_after_a_controller_on_any_level(level):
    net = peak()
    Setter(net, "load", 0, "p_mw", 9.0, level=level, order=5000)
    assert logged(net, [2], LOADING)[0].item() == pytest.approx(100, abs=0.01)


def test_the_rule_answers_a_users_data_and_keeps_the_profile_on_the_other_column():
    net = peak()
    ConstControl(net, "load", "p_mw", 0, "mill", DFData(pd.DataFrame({"mill": [0, 0, 9.0]})))
    load, loading = logged(net, [2], "res_load.p_mw", LOADING)
    assert load[0].item() == 4.5 and loading[0].item() == pytest.approx(100, abs=0.01)


def test_a_controller_that_holds_a_plants_power_does_not_undo_the_cut():
    net = sunny()
    Setter(net, "sgen", 0, "p_mw", 6.0)
    assert logged(net, [1], LOADING)[0].item() == pytest.approx(100, abs=0.01)


def test_a_droop_answers_the_rule():
    net = peak()
    droop = Characteristic(net, [0.99, 1.0], [1.0, 0.0])
    plant = pp.create_sgen(net, 1, 0.0)
    CharacteristicControl(net, "sgen", "q_mvar", plant, "res_bus", "vm_pu", 1, droop.index, tol=1e-4)
    vm, q_mvar, loading = logged(net, [0], VM, "res_sgen.q_mvar", LOADING)
    assert q_mvar[0].item() == pytest.approx(droop(vm[1].item()), abs=1e-3)
    assert loading[0].item() == pytest.approx(100, abs=0.01)


def test_an_earlier_level_does_not_undo_a_later_one():
    net = peak()
    for level, p_mw in enumerate((6.0, 5.0)):
        Setter(net, "load", 0, "p_mw", p_mw, level=level)
    assert logged(net, [0], "res_load.p_mw")[0].item() == 5


def test_the_rule_holds_a_grid_that_has_no_power_flow_without_it():
    assert logged(weak(), range(2), VM)[1][1] == pytest.approx(0.9, abs=1e-4)


def test_it_does_so_if_a_users_controller_is_the_cause():
    net = weak()
    Setter(net, "load", 0, "scaling", 1.0, level=3)
    assert logged(net, [0], VM)[1].item() == pytest.approx(0.9, abs=1e-4)


def test_each_run_starts_from_the_tables_level():
    net = peak()
    first = logged(net, [0], SOC)[0].item()
    assert first == pytest.approx(80 - 10 * (4 - LINE_MVA), abs=0.3)
    assert logged(net, [1], SOC)[0].item() == pytest.approx(first)
    assert logged(net, [1, 0], SOC)[0].tolist() == pytest.approx([first, 2 * first - 80])


def test_a_series_that_is_prepared_once_may_run_twice():
    net = peak()
    writer = OutputWriter(net, [0], output_path=None, log_variables=[("storage", "soc_percent")])
    variables, levels = init_time_series(net, [0], verbose=False), []
    for _ in range(2):
        run_loop(net, variables, numba=False)
        levels.append(writer.output[SOC][0].item())
    assert levels[0] == levels[1] < 80


def test_a_loop_of_the_users_own_carries_the_level():
    net, powers = peak(), []
    for step in range(3):
        for control in net.controller.object:
            control.time_step(net, step)
        pp.runpp(net, run_control=True, numba=False)
        powers.append(net.res_storage.p_mw[0])
    assert powers == pytest.approx(pso.simulate(net).schedule["storage", "p_mw"][0][:3], abs=1e-3)


@pytest.mark.parametrize("levels", [[-2, 0, 3], None])
def test_a_run_leaves_the_tables_as_they_were(levels):
    net = sunny()
    net.sgen["scaling"] = 1
    if levels:
        net.controller["level"] = [levels] * len(net.controller)
    before = element_tables(net)
    assert logged(net, range(3), "res_sgen.p_mw")[0].tolist() == pytest.approx([2, LINE_MVA, 0.5], abs=0.02)
    assert_tables_are(net, before)


def test_a_plain_power_flow_takes_the_tables_as_they_are_each_time():
    net = sunny()
    for p_mw, expected in ((5.0, LINE_MVA), (1.0, 1.0)):
        net.sgen["p_mw"] = p_mw
        before = element_tables(net)
        pp.runpp(net, run_control=True, numba=False)
        assert net.res_sgen.p_mw[0] == pytest.approx(expected, abs=0.02)
        assert_tables_are(net, before)


@pytest.mark.parametrize("foresight", [True, False])
def test_a_step_that_diverges_leaves_the_tables_and_spoils_no_other(foresight):
    net = weak(foresight)
    mill = pp.create_load(net, 1, 0.0)
    ConstControl(net, "load", "p_mw", mill, "mill", DFData(pd.DataFrame({"mill": [50.0, 0]})))
    before = element_tables(net)
    with pytest.raises(pp.LoadflowNotConverged):
        logged(net, [0, 1], VM)
    net.load.loc[mill, "p_mw"] = 0.0
    assert_tables_are(net, before)
    assert logged(net, [0, 1], VM, continue_on_divergence=True)[1][1] > 0.8999
    assert_tables_are(net, before)


@pytest.mark.parametrize("next_call", ["runpp", "simulate", "json"])
def test_what_an_interrupted_step_left_is_put_back_by_the_next_call(next_call):
    net = sunny(foresight=next_call == "simulate")
    before, stop = net.sgen.copy(), Raising(net, level=1)
    with pytest.raises(KeyboardInterrupt):
        logged(net, [0], VM)
    net.controller = net.controller.drop(stop.index)
    assert not net.sgen.equals(before)
    if next_call == "runpp":
        pp.runpp(net, run_control=True, numba=False)
    elif next_call == "simulate":
        pso.simulate(net)
    else:
        pso.remove_plan(net := pp.from_json_string(pp.to_json(net)))
    assert net.sgen[["p_mw", "scaling"]].equals(before[["p_mw", "scaling"]])


def test_a_step_beyond_the_plan_is_named():
    net = sunny(foresight=True)
    before = element_tables(net)
    with pytest.raises(pso.InputError, match="controller.*from 0 to 2, got 3"):
        logged(net, [3], VM)
    assert_tables_are(net, before)


def test_the_replay_of_a_tap_controller_starts_at_any_step_and_any_time():
    net = regulated(foresight=True)
    planned_taps = net.res_storage_schedule["trafo.tap_pos.0"]
    assert planned_taps[2] != net.trafo.tap_pos[0]
    for steps in ([2, 3], [0, 1]):
        assert logged(net, steps, "trafo.tap_pos")[0].tolist() == planned_taps[steps].tolist()
        assert net.trafo.tap_pos[0] == 0


@pytest.mark.parametrize("continuous", [False, True])
def test_a_tap_controller_and_the_rule_answer_each_other_as_in_simulate(continuous):
    net = regulated()
    if continuous:
        net.controller = net.controller.drop(0)
        ContinuousTapControl(net, 0, 1.0, level=4)
    expected = pso.simulate(net).schedule
    taps, p_mw = logged(net, range(3), "trafo.tap_pos", "res_storage.p_mw")
    np.testing.assert_allclose(taps, expected["trafo", "tap_pos"][:3], atol=0.25 * continuous)
    np.testing.assert_allclose(p_mw, expected["storage", "p_mw"][:3], atol=0.02 if continuous else 1e-3)


def test_the_rule_reads_an_impedance():
    net = peak()
    net.line["in_service"] = False
    pp.create_impedance(net, 0, 1, 0.001, 0.001, sn_mva=3.0)
    assert logged(net, [0], "res_impedance.p_from_mw")[0].item() == pytest.approx(3, abs=0.01)


def test_the_rule_reads_the_voltage_limits_of_a_gen():
    net = peak()
    net.line["max_i_ka"], net.load["q_mvar"] = 1.0, 1.0
    pp.create_gen(net, 1, 0.0, min_q_mvar=0, max_q_mvar=0, min_vm_pu=0.996, max_vm_pu=1.1)
    assert logged(net, [0], VM, enforce_q_lims=True)[1].item() == pytest.approx(0.996, abs=1e-5)


def test_the_rule_reads_a_profile_of_a_limit_that_has_no_column():
    net = peak()
    net.line = net.line.drop(columns="max_loading_percent", errors="ignore")
    pso.create_profile(net, "line", "max_loading_percent", [80, 100, 100, 100])
    pso.create_controllers(net, foresight=False)
    before = element_tables(net)
    assert logged(net, [0], LOADING)[0].item() == pytest.approx(80, abs=0.01)
    assert_tables_are(net, before)


def test_a_gen_keeps_its_limits_as_in_simulate():
    net = peak()
    pp.create_gen(net, 1, 0.0, 0.997, min_p_mw=0.3, max_p_mw=1.0, controllable=True)
    pso.create_controllers(net, foresight=False)
    np.testing.assert_allclose(logged(net, [0], "res_gen.p_mw"), pso.simulate(net).schedule["gen", "p_mw"][:1])


def test_the_rule_alone_gives_the_number_of_steps():
    net = peak()
    pso.drop_profiles(net)
    pso.create_controllers(net, foresight=False)
    writer = OutputWriter(net, output_path=None, log_variables=[("res_line", "loading_percent")])
    run_timeseries(net, verbose=False, numba=False)
    assert writer.output[LOADING][0].tolist() == pytest.approx([100] * 4, abs=0.01)


@pytest.mark.parametrize(("suffix", "foresight"), [("json", False), ("xlsx", False), ("xlsx", True)])
def test_a_saved_net_runs_as_before(suffix, foresight, tmp_path):
    net = regulated(foresight)
    net.controller.loc[0, "level"] = 0
    expected = logged(net, [0, 1], VM)
    del net["output_writer"]
    (pp.to_json if suffix == "json" else pp.to_excel)(net, str(path := tmp_path / f"net.{suffix}"))
    np.testing.assert_allclose(logged(pso.read_grid(path), [0, 1], VM), expected, atol=1e-7)


def test_data_that_are_too_long_for_a_cell_survive_excel(tmp_path):
    net, scaling = peak(), np.random.default_rng(0).uniform(0.1, 0.5, 2000)
    pso.drop_profiles(net)
    pso.set_time_steps(net, len(scaling))
    pso.create_profile(net, "load", "scaling", scaling)
    pso.create_controllers(net, foresight=False)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    net = pso.read_grid(tmp_path / "net.xlsx")
    assert logged(net, [1999], "res_load.p_mw")[0].item() == pytest.approx(4 * scaling[-1])
    assert len(init_time_series(net, None, verbose=False)["time_steps"]) == len(scaling)
    pso.remove_plan(net)
    assert "controller_data" not in net


def test_levels_that_excel_has_made_text_are_read():
    net = regulated(foresight=True)
    expected = net.res_storage_schedule["trafo.tap_pos.0"].tolist()
    net.controller.loc[0, "level"] = "[0, 2]"
    assert pso.place(net, objective="investment").schedule["trafo", "tap_pos"][0].tolist() == expected
    pso.create_controllers(net)
    assert logged(net, [0], "trafo.tap_pos")[0].item() == expected[0]
    net.controller.at[0, "level"] = "first"
    with pytest.raises(pso.InputError, match="controller.*level.*'first'"):
        pso.place(net)
