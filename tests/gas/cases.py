"""Small multinets, and the checks on them that share no code with the package."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest

import pp_storage_opt as pso

ppipes = pytest.importorskip("pandapipes")
_controllers = pytest.importorskip("pandapipes.multinet.control.controller.multinet_control")
_create = pytest.importorskip("pandapipes.multinet.create_multinet")
G2P, P2G = _controllers.G2PControlMultiEnergy, _controllers.P2GControlMultiEnergy

_EMPTY = pp.create_empty_network(add_stdtypes=False), ppipes.create_empty_network(fluid="hgas", add_stdtypes=False)
MJ_PER_KG = 3.6 * 14.62197  # pandapipes' hgas
HOURLY = dict(capex_eur_per_mw=8760.0, lifetime_years=1)  # 1 EUR per MW and hour


def coupled(surplus_mw, demand_mw=10.0, pipes=((0, 1, 1.0, 100),), gas_price=40.0):
    """One bus with wind that cannot be exported, and a gas net at 1 bar with its demand at the ext_grid.

    A pipe is (from, to, km, mm).
    """
    power, gas = deepcopy(_EMPTY)  # far quicker than creating them
    pp.create_bus(power, 20)
    pp.create_ext_grid(power, 0, min_p_mw=0)
    pp.create_sgen(power, 0, 0, controllable=True, min_p_mw=0, min_q_mvar=0, max_q_mvar=0)
    pso.set_time_steps(power, len(surplus_mw))
    pso.create_profile(power, "sgen", "p_mw", surplus_mw)
    pso.set_price(power, 100)
    ppipes.create_junctions(gas, 1 + max(max(pipe[:2]) for pipe in pipes), 1.0, 283.15)
    for start, end, km, mm in pipes:
        ppipes.create_pipe_from_parameters(gas, start, end, km, inner_diameter_mm=mm, k_mm=0.1)
    ppipes.create_ext_grid(gas, 0, 1.0, 283.15)
    ppipes.create_sink(gas, 0, 0.0)
    multinet = _create.create_empty_multinet()
    _create.add_nets_to_multinet(multinet, power=power, gas=gas)
    pso.create_gas_profile(multinet, "sink", "mdot_kg_per_s", np.divide(demand_mw, MJ_PER_KG))
    if gas_price is not None:
        pso.set_gas_price(multinet, gas_price)
    return multinet, power, gas


def offer(multinet, junction=1, **columns):
    return pso.create_p2g_candidate(multinet, 0, junction, **{"efficiency": 0.7, **HOURLY, **columns})


def add_generator(multinet, junction=1, element="sgen", gas_led=False, **columns):
    """A gas-fired unit of efficiency 0.4; by default dispatched up to 5 MW."""
    power, gas = multinet.nets["power"], multinet.nets["gas"]
    columns = {"p_mw": 0.0, "controllable": True, "min_p_mw": 0, "max_p_mw": 5, **columns}
    unit = pp.create_sgen(power, 0, **columns) if element == "sgen" else pp.create_gen(power, **columns)
    sink = ppipes.create_sink(gas, junction, 0.0)
    G2P(multinet, unit, sink, 0.4, element_type_power=element, calc_gas_from_power=not gas_led)
    return unit, sink


def pipeflow_with(gas, **mdot):
    """A copy of the net after pipeflow, given ``element={index: kg/s}``."""
    gas = deepcopy(gas)
    for element, flows in mdot.items():
        for index, flow in flows.items():
            gas[element].loc[index, "mdot_kg_per_s"] = flow
    ppipes.pipeflow(gas, use_numba=False, max_iter_hyd=100)
    return gas


def snapshot(multinet):
    return ppipes.to_json(multinet), [sorted(net) for net in (multinet, *multinet.nets.values())]
