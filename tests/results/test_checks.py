"""Short-circuit current and unbalance, against closed forms and pandapower's own calls."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.shortcircuit import calc_sc
from pandapower.toolbox import nets_equal

import pp_storage_opt as pso
from pp_storage_opt.results.checks import unbalance
from pp_storage_opt.results.checks.table import check_new_elements

pytestmark = pytest.mark.filterwarnings("ignore::pp_storage_opt.StudyWarning", "ignore::RuntimeWarning")
Z_LINE = 0.3 * (0.2 + 0.08j)


def street():
    """A station and two lines, with all the data of both checks."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4], index=[7, 3, 5, 9], max_ikss_ka=20.0)
    pp.create_ext_grid(net, 7, s_sc_max_mva=100, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    pp.create_transformer(net, 7, 3, "0.4 MVA 20/0.4 kV")
    net.trafo[["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"]] = 6, 1.4, 100, 0, 0.9
    net.trafo["vector_group"] = "Dyn5"
    pp.create_lines_from_parameters(net, [3, 5], [5, 9], 0.3, 0.2, 0.08, 0, 0.27)
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.8, 0.3, 0.0
    pp.create_load(net, 5, 0.03)
    return net


def fault_currents(net):
    calc_sc(net := deepcopy(net))
    return net.res_bus_sc.ikss_ka


def highest_unbalance(net):
    net = deepcopy(net)
    net.trafo["vector_group"] = "Dyn"
    pp.runpp_3ph(net, numba=False)
    return net.res_bus_3ph.unbalance_percent.max()


@pytest.mark.parametrize("element", ["sgen", "storage", "asymmetric_sgen"])
def test_an_inverter_adds_its_current_to_that_of_the_grid(element):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, max_ikss_ka=[3.0, np.inf])
    pp.create_ext_grid(net, 0, s_sc_max_mva=100, rx_max=0.1)
    pp.create_line(net, 0, 1, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    own = {"sgen": {"p_mw": 1}, "storage": {"p_mw": 0, "max_e_mwh": 1}, "asymmetric_sgen": {"p_b_mw": 1}}[element]
    row = getattr(pp, f"create_{element}")(net, 0, sn_mva=5, k=1.2, **own)
    found = check_new_elements(net, {element: row}).loc["short_circuit"]
    phases = 1 if element == "asymmetric_sgen" else 3
    assert found.value == pytest.approx((100 + 1.2 * 5 * 3 / phases) / (20 * np.sqrt(3)))
    assert (found.status, found.limit, found.bus) == ("failed", 3, 0)
    assert found.message.endswith("Without what is new it is 2.887 kA.")


def test_short_circuit_is_that_of_calc_sc_at_the_bus_nearest_to_its_rating():
    net = street()
    pp.create_sgen(net, 9, 0.05, sn_mva=0.05, k=1.1)
    net.bus.loc[9, "max_ikss_ka"] = 2.5
    before = deepcopy(net)
    found = check_new_elements(net, {"sgen": [0]}).loc["short_circuit"]
    assert (found.status, found.bus, found.value) == ("passed", 9, pytest.approx(fault_currents(net)[9]))
    assert nets_equal(net, before)

    net.bus.loc[9, "max_ikss_ka"] = 1.0
    found = check_new_elements(net, {"sgen": [0]}).loc["short_circuit"]
    assert found.status == "failed" and "fails already" in found.message

    net.bus.loc[5, "max_ikss_ka"] = fault_currents(net)[5] - 0.01  # what the new element breaks comes first
    found = check_new_elements(net, {"sgen": [0]}).loc["short_circuit"]
    assert found.bus == 5 and "already" not in found.message

    del net.bus["max_ikss_ka"]
    found = check_new_elements(net, {"sgen": [0]}).loc["short_circuit"]
    assert (found.status, found.bus, found.value) == ("not checked", 3, pytest.approx(fault_currents(net).max()))
    assert found.message.startswith("Needs bus.max_ikss_ka.")


def test_each_switching_state_of_the_steps_counts():
    net = street()
    pp.create_sgen(net, 9, 0.05, sn_mva=0.05, k=1.1)
    second = pp.create_transformer(net, 7, 3, "0.4 MVA 20/0.4 kV")
    pso.set_time_steps(net, 3)
    pso.create_profile(net, "trafo", "in_service", [0, 1, 0], [second])
    found = check_new_elements(net, {"sgen": 0}).loc["short_circuit"]
    assert (found.value, found.bus) == (pytest.approx(fault_currents(net)[3]), 3)
    net.trafo.loc[second, "in_service"] = False
    assert check_new_elements(net, {"sgen": 0}, [0, 2]).value.iloc[0] == pytest.approx(fault_currents(net)[3])


@pytest.mark.parametrize(("check", "table", "column", "cell"), [
    ("short_circuit", "sgen", "k", np.nan), ("short_circuit", "sgen", "sn_mva", 0.0),
    ("short_circuit", "sgen", "current_source", False), ("short_circuit", "ext_grid", "rx_max", np.nan),
    ("short_circuit", "bus", "max_ikss_ka", np.nan), ("unbalance", "line", "x0_ohm_per_km", np.nan),
    ("unbalance", "trafo", "vector_group", None), ("unbalance", "trafo", "vk0_percent", 0.0),
    ("unbalance", "ext_grid", "x0x_max", np.nan), ("unbalance", "asymmetric_load", "type", "charger"),
])
def test_missing_data_are_named_and_never_pass(check, table, column, cell):
    net = street()
    pp.create_sgen(net, 9, 0.05, sn_mva=0.05, k=1.1)
    pp.create_asymmetric_load(net, 9, 0.002)
    net[table].loc[net[table].index[-1], column] = cell
    found = check_new_elements(net, {"sgen": 0}).loc[check]
    assert found.status == "not checked" and f"{table}.{column}" in found.message


def test_what_pandapower_cannot_calculate_is_not_checked():
    net = street()
    pp.create_asymmetric_load(net, 9, 0.5)
    pp.create_sgen(net, 7, 1, sn_mva=1, generator_type="async", lrc_pu=5, rx=0.1, current_source=False)
    found = check_new_elements(net, {"asymmetric_load": 0})
    assert (found.status == "not checked").all() and found.value.isna().all()
    assert "asynchronous" in found.message.iloc[0] and "runpp_3ph" in found.message.iloc[1]
    pp.create_gen(net, 5, 0.01)
    assert check_new_elements(net, {"gen": 0}).message.iloc[1] == "runpp_3ph does not model gen 0."


def test_a_wrong_rating_is_an_error():
    net = street()
    net.bus.loc[5, "max_ikss_ka"] = -1
    with pytest.raises(pso.InputError, match="max_ikss_ka"):
        check_new_elements(net, {"load": 0})


def test_a_small_single_phase_load_unbalances_by_its_share_of_the_short_circuit_power():
    net = street()
    net.load["p_mw"], net.ext_grid["s_sc_max_mva"] = 0.0, 1e6
    pp.create_asymmetric_load(net, 9, 1e-4)
    z_trafo = (0.01425 + 1j * np.sqrt(0.06**2 - 0.01425**2)) * 0.4**2 / 0.4
    found = check_new_elements(net, {"asymmetric_load": 0}).loc["unbalance"]
    assert (found.status, found.limit, found.bus) == ("passed", 2, 9)
    assert found.value == pytest.approx(100 * 1e-4 * abs(z_trafo + 2 * Z_LINE) / 0.4**2, rel=2e-3)


@pytest.mark.slow
def test_unbalance_is_the_highest_of_the_steps_and_counts_what_runpp_3ph_would_skip(monkeypatch):
    net = street()
    pp.create_bus(net, 0.4)  # without supply
    pp.create_asymmetric_load(net, 9, 0.022)
    plain = deepcopy(net)
    pp.create_storage(net, 9, 0.04, 1)
    pp.create_sgen(net, 9, 0.01, type="PV")
    pp.create_load(plain, 9, 0.03)
    pso.set_time_steps(net, 40)
    pso.create_profile(net, "asymmetric_load", "scaling", np.roll(np.linspace(0.1, 1, 40), 17))
    found = check_new_elements(net, {"asymmetric_load": 0}).loc["unbalance"]
    assert (found.status, found.value) == ("failed", pytest.approx(highest_unbalance(plain), rel=1e-5))
    assert "already" not in found.message and "already" in check_new_elements(net, {"sgen": 0}).message.iloc[1]

    monkeypatch.setattr(unbalance, "_MOST_BUS_STEPS", 0)
    for limit, status in ((2, "failed"), (1.05 * found.value, "not checked"), (2 * found.value, "passed")):
        net.bus["max_unbalance_percent"] = limit
        some = check_new_elements(net, {"sgen": 0}).loc["unbalance"]
        assert (some.status, some.value) == (status, pytest.approx(found.value, rel=1e-5))
        assert "24 most unbalanced of 40" in some.message


@pytest.mark.slow
def test_a_plan_checks_its_new_storage(tmp_path):
    net = street()
    pso.set_time_steps(net, 2)
    pso.set_price(net, [10, 300])
    pso.create_storage_candidate(net, 3, max_e_mwh=0.1, max_p_mw=0.1, capex_eur_per_mwh=1, capex_eur_per_mw=1)
    plan = pso.place(net)
    assert plan.checks.status.tolist() == ["not checked", "passed"]
    assert plan.checks.message.iloc[0] == "Needs storage_candidate.k."

    net.storage_candidate["k"] = 1.5
    without = fault_currents(net)[3]
    net.bus.loc[3, "max_ikss_ka"] = without + 0.1
    plan = pso.place(net)
    found = plan.checks.loc["short_circuit"]
    assert (found.status, found.value) == ("failed", pytest.approx(without + 1.5 * 0.1 / (0.4 * np.sqrt(3))))
    assert "SHORT CIRCUIT CHECK FAILED" in str(plan).split("\n\n")[0]
    pd.testing.assert_frame_equal(check_new_elements(net, {"storage": plan.sites.storage}), plan.checks)

    plan.save(tmp_path / "plan.zip")
    (loaded := pso.load_plan(tmp_path / "plan.zip")).to_excel(tmp_path / "plan.xlsx")
    pd.testing.assert_frame_equal(loaded.checks, plan.checks)
    assert pd.read_excel(tmp_path / "plan.xlsx", "Checks").status.tolist() == ["failed", "passed"]
    assert "SHORT CIRCUIT CHECK FAILED" in loaded._repr_html_()

    net.storage_candidate["capex_eur_per_mwh"] = 1e9
    assert pso.place(net).checks.empty
