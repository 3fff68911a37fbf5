"""Replay a plan through plain ``runpp``, using none of the product's own validation."""

from copy import deepcopy

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import create_nxgraph

from tests.replay_ageing import capacity_left

VM_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1
ENERGY_TOLERANCE = 1e-4  # of the unit's size


def _column(table, name, default):
    return pd.to_numeric(table[name]).fillna(default) if name in table else pd.Series(default, table.index)


def replay(net, plan, dc=False):
    """Assert that the planned net holds its limits at every step. Return the voltages, steps × bus."""
    check_storage(net, plan)
    grid, voltages, first_alike = ready_to_replay(net, plan), {}, alike_steps(plan, plan.schedule)
    for step in np.unique(first_alike).tolist():
        set_step(grid, plan.schedule, step)
        if dc:
            pp.rundcpp(grid)
        else:
            pp.runpp(grid, numba=False)
            check_voltages(grid, step)
        check_loading(grid, step)
        voltages[step] = grid.res_bus.vm_pu.copy()
    return pd.DataFrame([voltages[step] for step in first_alike]).reset_index(drop=True)


def alike_steps(plan, *schedules):
    """For each step, the first one that sets exactly the same values in a power flow."""
    frames = [frame for schedule in schedules for key, frame in schedule.items() if key[1] != "soc_percent"]
    table, first = np.hstack([np.zeros((len(plan.record.steps), 1)), *frames], dtype=float, casting="unsafe"), {}
    return [first.setdefault(values.tobytes(), step) for step, values in enumerate(table)]


def ready_to_replay(net, plan):
    grid = deepcopy(net)
    for (element, variable), frame in plan.schedule.items():
        if variable in ("p_mw", "q_mvar") and "scaling" in grid[element]:
            grid[element].loc[frame.columns, "scaling"] = 1.0
    # Some SimBench releases leave these as NaN, on which runpp fails.
    shares = grid.load.filter(regex="^const_[zi]").columns
    grid.load[shares] = grid.load[shares].astype(float).fillna(0.0)
    return grid


def set_step(grid, schedule, step):
    for (element, variable), frame in schedule.items():
        kind = bool if variable in ("in_service", "closed", "controllable") or frame.dtypes.eq(bool).all() else float
        values = frame.iloc[step].to_numpy(dtype=kind)
        grid[element].loc[frame.columns, variable] = values


def check_voltages(net, step):
    vm_pu = net.res_bus.vm_pu
    # pandapower fills a missing limit with 0 or 2 pu.
    low = _column(net.bus, "min_vm_pu", 0.9).replace(0.0, 0.9)
    high = _column(net.bus, "max_vm_pu", 1.1).replace(2.0, 1.1)
    excess = np.maximum(low - vm_pu, vm_pu - high)
    assert excess.max() <= VM_TOLERANCE_PU, f"step {step}: bus {excess.idxmax()} is {excess.max():.2g} pu beyond"


def check_loading(net, step):
    for element in ("line", "trafo", "trafo3w"):
        limit = _column(net[element], "max_loading_percent", 100.0).replace(0.0, 100.0)
        excess = net[f"res_{element}"].loading_percent - limit
        broken = excess[excess > LOADING_TOLERANCE_PERCENT]
        assert broken.empty, f"step {step}: {element} is overloaded by {broken.to_dict()} %"


def check_storage(net, plan):
    """Assert that each built unit keeps its ratings, and that its level follows from its power at the bus."""
    for candidate, site in plan.sites.iterrows():
        unit, time = net.storage_candidate.loc[candidate], plan.record.steps
        p_mw, q_mvar, soc = (
            plan.schedule["storage", name][site.storage].to_numpy() for name in ("p_mw", "q_mvar", "soc_percent")
        )
        assert np.hypot(p_mw, q_mvar).max() <= site.p_mw * (1 + ENERGY_TOLERANCE) + 1e-6
        left = capacity_left(net, plan, site.storage)
        assert (unit.min_soc_percent * left - 0.01 <= soc).all() and (soc <= unit.max_soc_percent * left + 0.01).all()
        hours, level = time.duration_h.to_numpy(), soc / 100 * site.e_mwh
        gain = hours * np.where(p_mw > 0, p_mw * unit.charge_efficiency, p_mw / unit.discharge_efficiency)
        is_built = time.year.to_numpy() + 1 >= site.get("year", 1)
        kept = (1 - unit.self_discharge_percent_per_day / 100) ** (hours / 24 * is_built)
        for steps in time.groupby("period", dropna=False).indices.values():
            np.testing.assert_allclose(
                level[steps], kept[steps] * np.roll(level[steps], 1) + gain[steps],
                rtol=0, atol=ENERGY_TOLERANCE * site.e_mwh + 1e-6, err_msg=f"energy of candidate {candidate}",
            )


def assert_confirmed(net, plan):
    """Assert that the product calls the plan confirmed, and that the replay agrees with it."""
    assert plan.validation.ok
    assert plan.validation.exact
    assert plan.bound <= plan.objective + 1e-6 * max(1.0, abs(plan.objective))
    pd.testing.assert_frame_equal(
        replay(net, plan), plan.validation.vm_pu, rtol=0, atol=1e-5, check_names=False, check_column_type=False
    )


def barred_buses(net, plan):
    """Per step, where the rule against waste bars a discharge in a radial grid, by ``runpp`` without the new units."""
    grid, barred = ready_to_replay(net, plan), []
    graph = create_nxgraph(grid, multi=False)
    busbars = {bus for lv_bus in grid.trafo.lv_bus for bus in _fused(grid, lv_bus)}
    tree, feeders = nx.bfs_tree(graph, grid.ext_grid.bus.iloc[0]), graph.subgraph(set(graph) - busbars)
    for step in range(len(plan.record.steps)):
        set_step(grid, plan.schedule, step)
        grid.storage.loc[plan.sites.storage, ["p_mw", "q_mvar"]] = 0.0
        pp.runpp(grid, numba=False)
        buses = set()
        for bus in grid.bus.index[grid.res_bus.vm_pu > grid.bus.max_vm_pu + 1e-5]:
            buses |= set(graph) if bus in busbars else nx.node_connected_component(feeders, bus)
        for element, start, end in (("line", "from", "to"), ("trafo", "hv", "lv")):
            table, result = grid[element], grid[f"res_{element}"]
            for index in table.index[result.loading_percent > _column(table, "max_loading_percent", 100.0) + 1e-3]:
                near, far = (start, end) if result.at[index, f"p_{start}_mw"] < 0 else (end, start)
                source = table.at[index, f"{far}_bus"]
                if not nx.has_path(tree, source, table.at[index, f"{near}_bus"]):
                    buses |= {source, *nx.descendants(tree, source)}
        barred.append(buses)
    return barred


def _fused(net, bus):
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed]
    graph = nx.Graph([(bus, bus), *zip(couplers.bus, couplers.element, strict=True)])
    return nx.node_connected_component(graph, bus)


def discharges_against_the_rule(net, plan):
    """The (bus, step) of each."""
    power = plan.schedule.get(("storage", "p_mw"))
    return [
        (site.bus, step)
        for step, buses in enumerate(barred_buses(net, plan))
        for site in plan.sites.itertuples()
        if site.bus in buses and power.at[step, site.storage] < -1e-6 * site.p_mw
    ]
