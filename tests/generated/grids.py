"""Small grids with their fixed elements and profiles, and limits that are set from their own power flow."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd

import pp_storage_opt as pso
from pp_storage_opt.tables.profiles import read_profile_values

_EMPTY = pp.create_empty_network()  # copying one is far quicker than creating it


@dataclass(frozen=True)
class Level:
    kv: float
    load_mw: float
    km: float
    lines: tuple[str, ...]
    upper_kv: float
    trafo: str


LEVELS = (
    Level(0.4, 0.02, 0.15, ("NAYY 4x150 SE", "NAYY 4x50 SE", "48-AL1/8-ST1A 0.4"), 20, "0.4 MVA 20/0.4 kV"),
    Level(20, 1.0, 4, ("NA2XS2Y 1x240 RM/25 12/20 kV", "48-AL1/8-ST1A 20.0"), 110, "25 MVA 110/20 kV"),
    Level(110, 10.0, 25, ("149-AL1/24-ST1A 110.0", "N2XS(FL)2Y 1x240 RM/35 64/110 kV"), 380, "160 MVA 380/110 kV"),
)


def add_time_steps(dice, net):
    lengths = [dice.whole(2, 4)] * dice.pick([1, 2, 3], [4, 3, 2])
    if dice.chance(0.15):
        lengths = [dice.whole(1, 4) for _ in lengths]
    count = sum(lengths)
    duration_h = dice.pick([0.25, 1, 4, 6]) if dice.chance(0.7) else dice.rng.choice([0.5, 1, 3, 6], count)
    time = pd.date_range("2030-06-01", periods=count, freq="h") if dice.chance(0.3) else count
    weight = {period: dice.between(0.3, 100) for period in range(len(lengths))} if dice.chance(0.4) else None
    pso.set_time_steps(net, time, duration_h, np.repeat(range(len(lengths)), lengths), weight)
    return count


def ac_grid(dice):
    """A tree of up to six buses, perhaps with loops and a transformer. Returns it with a typical load in MW."""
    net, level = deepcopy(_EMPTY), dice.pick(LEVELS)
    net.sn_mva = dice.pick([1.0, 100.0])
    count = dice.pick(range(1, 7), [1, 4, 4, 4, 3, 3])
    labels = dice.rng.choice(40, count + 1, replace=False).tolist() if dice.chance(0.5) else list(range(count + 1))
    buses = list(pp.create_buses(net, count, level.kv, index=labels[:count]))
    ends = [(buses[dice.whole(0, at - 1)], buses[at]) for at in range(1, count)]
    if count > 2 and dice.chance(0.3):
        ends += [dice.rng.choice(buses, 2, replace=False) for _ in range(dice.whole(1, 2))]
    for start, end in ends:
        start, end = (end, start) if dice.chance(0.2) else (start, end)
        pp.create_line(net, start, end, level.km * 10 ** dice.between(-1.5, 0), dice.pick(level.lines))
    if len(ends) >= count and dice.chance(0.3):
        pp.create_switch(net, net.line.from_bus.iloc[-1], net.line.index[-1], "l", closed=False)
    source = buses[0]
    if dice.chance(0.35):
        source = pp.create_bus(net, level.upper_kv, index=labels[-1])
        for _ in range(dice.pick([1, 2], [4, 1])):
            pp.create_transformer(net, source, buses[0], level.trafo)
        net.trafo["tap_pos"] = float(dice.whole(-1, 1))
    _add_slack(dice, net, source, level.load_mw)
    _add_fixed_elements(dice, net, buses, level.load_mw, add_time_steps(dice, net))
    _vary_the_grid(dice, net, meshed=len(ends) >= count)
    return net, level.load_mw


def _add_slack(dice, net, bus, mw):
    vm_pu = dice.pick([1.0, 1.02])
    if dice.chance(0.07):  # an island
        pp.create_gen(net, bus, 0.0, vm_pu, slack=True, controllable=False, min_p_mw=-30 * mw, max_p_mw=30 * mw)
        return
    for _ in range(dice.pick([1, 2], [9, 1])):
        pp.create_ext_grid(net, bus, vm_pu)


def _add_fixed_elements(dice, net, buses, mw, steps):
    for bus in buses:
        if dice.chance(0.75) or (bus == buses[-1] and net.load.empty):
            p_mw = mw * dice.between(0.2, 1.2)
            load = pp.create_load(net, bus, p_mw, p_mw * dice.between(0, 0.4), scaling=dice.pick([1, 0.9], [4, 1]))
            variable = dice.pick(["scaling", "p_mw", None], [5, 2, 1])
            if variable:
                shape = dice.between(0.2, 1, steps)
                pso.create_profile(net, "load", variable, shape * (p_mw if variable == "p_mw" else 1), [load])
    if dice.chance(0.06):
        net.load[["const_z_p_percent", "const_i_q_percent"]] = 30.0, 40.0
    if dice.chance(0.4):
        plant = pp.create_sgen(net, dice.pick(buses), mw * dice.between(0.5, 4))
        pso.create_profile(net, "sgen", "scaling", dice.between(-0.3, 1, steps).clip(0), [plant])
    if dice.chance(0.08):
        pp.create_shunt(net, dice.pick(buses), -0.2 * mw)


def _vary_the_grid(dice, net, meshed):
    """Profiles that open a loop, move a tap or switch a load off."""
    steps = len(net.time_step)
    if meshed and dice.chance(0.2):
        pso.create_profile(net, "line", "in_service", dice.between(0, 1, steps) < 0.6, net.line.index[-1:])
    if len(net.trafo) and dice.chance(0.15):
        pso.create_profile(net, "trafo", "tap_pos", dice.rng.integers(-1, 2, steps))
    if dice.chance(0.06):
        pso.create_profile(net, "load", "in_service", dice.between(0, 1, steps) < 0.7, net.load.index[:1])


def dc_grid(dice):
    """A DC tree or ring, with a typical load in MW."""
    net, mw = deepcopy(_EMPTY), 0.02
    buses = [pp.create_bus_dc(net, 0.75, min_vm_pu=0.85, max_vm_pu=1.05) for _ in range(dice.whole(2, 4))]
    ends = [(dice.whole(0, bus - 1), bus) for bus in buses[1:]] + [(0, buses[-1])] * dice.chance(0.3)
    for start, end in ends:
        pp.create_line_dc_from_parameters(net, start, end, dice.between(0.2, 1), 0.1, dice.between(0.25, 0.6))
    steps = add_time_steps(dice, net)
    for bus in buses[1:]:
        pp.create_load_dc(net, bus, mw * dice.between(0.2, 1.2), index=bus)
        pso.create_profile(net, "load_dc", "scaling", dice.between(0.2, 1, steps), [bus])
    pp.create_source_dc(net, buses[0])
    return net, mw


def idle_flows(net, load_factors):
    """``runpp`` at every step with the set points as they are, and the loads times each factor, or row of such.

    Committable units are off, and controllable ones feed in their least. Returns a frame per result, a row per run.
    """
    grid, steps = deepcopy(net), len(net.time_step)
    profiles = read_profile_values(net, steps)
    found = {("bus", "vm_pu"): [], ("line", "loading_percent"): [], ("trafo", "loading_percent"): []}
    found |= {(element, power): [] for element in ("ext_grid", "gen") for power in ("p_mw", "q_mvar")}
    for factor in load_factors:
        for step in range(steps):
            grid.load, grid.sgen, grid.gen = net.load.copy(), net.sgen.copy(), net.gen.copy()
            for (element, variable), frame in profiles.items():
                if variable in ("p_mw", "scaling", "tap_pos", "in_service"):
                    grid[element].loc[frame.columns, variable] = frame.iloc[step].astype(grid[element][variable].dtype)
            grid.load["scaling"] *= factor
            grid.load["in_service"] &= np.asarray(factor) > 0
            _make_idle(grid)
            pp.runpp(grid, numba=False, init_vm_pu="flat", init_va_degree="dc")
            for (element, result), rows in found.items():
                rows.append(grid[f"res_{element}"][result].copy())
    return {key: pd.DataFrame(rows) for key, rows in found.items()}


def _make_idle(net):
    for element in ("sgen", "load"):
        if (chosen := flag(net[element], "controllable")).any():
            net[element].loc[chosen, ["p_mw", "scaling"]] = 0.0, 1.0
    for element in ("sgen", "gen"):
        net[element]["in_service"] &= ~flag(net[element], "committable")


def flag(table, name):
    return table[name].eq(True) if name in table else pd.Series(False, table.index)


def set_limits(dice, net, flows, mw):
    """Limits that these flows hold, some of them barely. Many nets come with none but pandapower's defaults."""
    share = dice.pick([0, 1], [2, 3])
    vm = flows["bus", "vm_pu"]
    low, high = vm.min().min(), vm.max().max()
    if dice.chance(0.7 * share) or low < 0.905 or high > 1.095:
        net.bus["min_vm_pu"] = low - dice.pick([0.003, 0.02, 0.08])
        net.bus["max_vm_pu"] = high + dice.pick([0.003, 0.02, 0.08])
    for element in ("line", "trafo"):
        peak = flows[element, "loading_percent"].max().fillna(0)
        if len(peak) and (dice.chance(0.6 * share) or peak.max() > 95):
            close = 1 + peak * dice.between(1.05, 2, len(peak))
            net[element]["max_loading_percent"] = close if dice.chance(0.6) else np.maximum(close, 100)
    for element in ("ext_grid", "gen"):
        for power in ("p_mw", "q_mvar") if element == "ext_grid" else ("q_mvar",):
            values, margin = flows[element, power], mw * dice.pick([0.1, 1, 10])
            for side, limit in (("min", values.min() - margin), ("max", values.max() + margin)):
                if len(limit) and dice.chance(0.4 * share):
                    known = net[element].get(f"{side}_{power}", limit * np.nan)
                    net[element][f"{side}_{power}"] = known.fillna(limit)
    if len(net.ext_grid) and dice.chance(0.2 * share):
        swing = flows["ext_grid", "p_mw"].max() - flows["ext_grid", "p_mw"].min() + 0.1 * mw
        net.ext_grid["max_ramp_mw_per_h"] = swing / net.time_step.duration_h.min() * dice.between(1.05, 2)


def tighten(dice, net, flows):
    """Lower one limit under its peak, so that the study may need storage, or have no plan."""

    def under_peak(values):
        return values.max() - dice.between(0.05, 0.6) * (values.max() - values.mean())

    kinds = ["min_vm_pu", "max_vm_pu", "loading"] * bool(len(net.line)) + ["import"] * bool(len(net.ext_grid))
    kind = dice.pick(kinds) if kinds else None
    vm, loading = flows["bus", "vm_pu"], flows["line", "loading_percent"]
    if kind in ("min_vm_pu", "max_vm_pu"):
        sign = -1 if kind == "min_vm_pu" else 1
        bus = (vm.max() - vm.min()).idxmax()
        net.bus[kind] = net.bus.get(kind, 1 + 0.1 * sign)
        net.bus.loc[bus, kind] = sign * under_peak(sign * vm[bus])
    elif kind == "loading":
        line = loading.max().idxmax()
        net.line.loc[line, "max_loading_percent"] = under_peak(loading[line])
    elif kind == "import":
        net.ext_grid["max_p_mw"] = flows["ext_grid", "p_mw"].apply(under_peak)
