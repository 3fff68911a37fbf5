"""Grids that need works. Each function returns ``(net, options)`` for ``place``, with no catalogue on offer yet.

How far a grid is overloaded follows from plain power flows, and not from what the search makes of it.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import simbench
from pandapower.topology import create_nxgraph

import pp_storage_opt as pso
from benchmarks.population import peak_day
from pp_storage_opt.api.scaling import apply_factor
from tests import cases

Study = tuple[pp.pandapowerNet, dict[str, Any]]

LADDER = (1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 60, 80, 100)
_CLEARLY_PERCENT, _CLEARLY_PU = 110, 0.01
_LEAST_INVESTMENT = {"objective": "investment"}
_POWERS = [("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")]


def least_factor(net: pp.pandapowerNet, elements: list[str], is_enough: Callable[[pp.pandapowerNet], bool]) -> float:
    """The first of the ladder by which some elements have to grow, for a power flow that is bad enough."""
    net = deepcopy(net)
    scaling = {element: net[element].scaling.copy() for element in elements}
    for factor in LADDER:
        for element in elements:
            net[element]["scaling"] = factor * scaling[element]
        pp.runpp(net, numba=False, voltage_depend_loads=False)
        if is_enough(net):
            return factor
    raise ValueError(f"{LADDER[-1]} times the {' and '.join(elements)} are not enough")


def needs_several_works(net: pp.pandapowerNet) -> bool:
    """Whether limits are clearly broken in three places, of which two are overloaded, as one tap may cure voltages.

    A place is a feeder, or the transformers of a busbar.
    """
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed]
    fused = nx.Graph([*zip(couplers.bus, couplers.element, strict=True), *((bus, bus) for bus in net.trafo.lv_bus)])
    busbars = {bus: min(nx.node_connected_component(fused, own)) for own in net.trafo.lv_bus
               for bus in nx.node_connected_component(fused, own)}
    graph = create_nxgraph(net, nogobuses=busbars)
    place = busbars | {bus: min(feeder) for feeder in nx.connected_components(graph) for bus in feeder}
    lines = net.line[net.res_line.loading_percent > _CLEARLY_PERCENT]
    far_ends = lines.to_bus.where(~lines.to_bus.isin(busbars), lines.from_bus)
    trafos = net.trafo[net.res_trafo.loading_percent > _CLEARLY_PERCENT]
    overloaded = {place[bus] for bus in [*far_ends, *trafos.lv_bus]}
    low, high = (net.bus.get(name, usual) for name, usual in (("min_vm_pu", 0.9), ("max_vm_pu", 1.1)))
    beyond = np.maximum(low - net.res_bus.vm_pu, net.res_bus.vm_pu - high) > _CLEARLY_PU
    return len(overloaded) >= 2 and len(overloaded | {place[bus] for bus in beyond.index[beyond]}) >= 3


def raised_day(grid: str, element: str) -> Study:
    """A SimBench grid on the day of its highest ``load`` or ``sgen``, raised until that peak needs several works."""
    net = deepcopy(cases.simbench_net(code := f"1-{grid}--2-sw"))
    day, keys = peak_day(net, element), [*_POWERS, *[("storage", "p_mw")] * bool(len(net.storage))]
    powers = {key: simbench.get_absolute_profiles_from_relative_profiles(net, *key) for key in keys}
    peak = powers[element, "p_mw"].sum(axis=1).argmax()
    for (table, variable), values in powers.items():
        net[table][variable] = values.iloc[peak]
    del net["profiles"], powers
    factor = least_factor(net, [element], needs_several_works)
    net, options = cases.overloaded(code, day, **{"load_factor": 1, "sgen_factor": 1, f"{element}_factor": factor})
    del net["profiles"]
    net.name = f"{element} × {factor:g} on day {day}"
    return net, options


def secure_day() -> Study:
    """An MV grid on its day of highest load, with all loads doubled. It has storage on offer, and no outages yet."""
    code = "1-MV-semiurb--2-sw"
    net, options = cases.simbench_day(code, peak_day(cases.simbench_net(code), "load"))
    del net["profiles"]
    apply_factor(net, "load_factor", 2)
    return net, options


def feeders(count: int, under_a_transformer: bool) -> Study:
    """MV feeders of ten lines, with one or two more cables on offer beside each. All are overloaded and end too low."""
    net, rng = pp.create_empty_network(), np.random.default_rng(0)
    busbar = supply = pp.create_bus(net, 20, min_vm_pu=0.95, max_vm_pu=1.05)
    if under_a_transformer:
        supply = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
        pp.create_transformer_from_parameters(net, supply, busbar, 15 * count, 110, 20, 0.3, 12, 0, 0)
    pp.create_ext_grid(net, supply, vm_pu=1.0 + 0.03 * under_a_transformer)
    for _ in range(count):
        buses, lengths_km = pp.create_buses(net, 10, 20, min_vm_pu=0.95, max_vm_pu=1.05), rng.uniform(1, 2.2, 10)
        pp.create_lines(net, [busbar, *buses[:-1]], buses, lengths_km, "NA2XS2Y 1x95 RM/25 12/20 kV")
        pp.create_loads(net, buses, p_mw := rng.uniform(0.7, 1.3, 10), p_mw / 3)
    pso.set_time_steps(net, 24)
    pso.create_profile(net, "load", "scaling", cases.LOAD)
    for line, length_km in net.line.length_km.items():
        for more in (1, 2):
            pso.create_grid_candidate(net, "line", line, {"parallel": 1 + more}, capex_eur=80e3 * length_km * more)
    return net, _LEAST_INVESTMENT


def mv_with_lv(code: str = "1-MVLV-rural-all-2-sw", stations: int = 30) -> Study:
    """SimBench's worst cases as steps, with load and feed-in raised until so many stations' grids are overloaded.

    The slack keeps its voltage, as the substation's tap changer evens out that of the cases. Storage rests.
    """
    net = deepcopy(cases.simbench_net(code))
    steps, powers = ["hL", "hW", "hPV", "lW", "lPV"], simbench.get_absolute_values(net, False)
    del net["profiles"]
    net.storage[["p_mw", "q_mvar"]] = 0.0
    lv_grids = nx.connected_components(create_nxgraph(net, include_trafos=False))
    station = pd.Series({bus: min(buses) for buses in lv_grids for bus in buses})[net.bus.vn_kv < 1]

    def has_enough_overloads(raised: pp.pandapowerNet) -> bool:
        buses = set()
        for step in steps:
            for element, variable in _POWERS:
                raised[element][variable] = powers[element, variable].loc[step]
            pp.runpp(raised, numba=False, voltage_depend_loads=False)
            buses |= {*raised.line.to_bus[raised.res_line.loading_percent > 100]}
            buses |= {*raised.trafo.lv_bus[raised.res_trafo.loading_percent > 100]}
        return bool(station[station.index.isin(buses)].nunique() >= stations)

    light = deepcopy(net)
    light.load[["p_mw", "q_mvar"]], light.sgen["p_mw"] = 0.0, 0.0
    factor = least_factor(light, ["load", "sgen"], has_enough_overloads)
    pso.set_time_steps(net, len(steps))
    for key in _POWERS:
        pso.create_profile(net, *key, factor * powers[key].loc[steps].reset_index(drop=True))
    net.name = f"load and sgen × {factor:g}"
    return net, _LEAST_INVESTMENT


def oberrhein() -> Study:
    """With its loads raised until it needs several works, and a second step of high feed-in."""
    net = pn.mv_oberrhein()
    factor = least_factor(net, ["load"], needs_several_works)
    pso.set_time_steps(net, 2)
    pso.create_profile(net, "load", "scaling", [0.6 * factor, 0.1])
    pso.create_profile(net, "sgen", "scaling", [0.0, 0.8])
    net.name = f"load × {factor:g}"
    return net, _LEAST_INVESTMENT


def schutterwald() -> Study:
    """The largest of its LV grids, at twice its load."""
    net = max(pn.lv_schutterwald(separation_by_sub=True), key=lambda own: len(own.bus))
    apply_factor(net, "load_factor", 2)
    net.name = "load × 2"
    return net, _LEAST_INVESTMENT


def european_feeder() -> Study:
    """The IEEE European LV feeder, with its loads raised until a line is clearly overloaded and a voltage too low."""
    net = pn.ieee_european_lv_asymmetric()
    factor = least_factor(net, ["asymmetric_load"], lambda raised: bool(
        raised.res_line.loading_percent.max() > _CLEARLY_PERCENT and raised.res_bus.vm_pu.min() < 0.9 - _CLEARLY_PU
    ))
    apply_factor(net, "load_factor", factor)
    net.name = f"load × {factor:g}"
    return net, _LEAST_INVESTMENT
