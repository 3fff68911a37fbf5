"""Replay a plan through plain ``runpp``, using none of the product's own validation."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd

VM_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1
ENERGY_TOLERANCE = 1e-4  # of the unit's size


def _column(table, name, default):
    return pd.to_numeric(table[name]).fillna(default) if name in table else pd.Series(default, table.index)


def replay(net, plan, dc=False):
    """Assert that the planned net holds its limits at every step. Return the voltages, steps × bus."""
    check_storage(net, plan)
    grid = deepcopy(net)
    for (element, variable), frame in plan.schedule.items():
        if variable in ("p_mw", "q_mvar") and "scaling" in grid[element]:
            grid[element].loc[frame.columns, "scaling"] = 1.0
    # Some SimBench releases leave these as NaN, on which runpp fails.
    shares = grid.load.filter(regex="^const_[zi]").columns
    grid.load[shares] = grid.load[shares].astype(float).fillna(0.0)
    voltages = []
    for step in range(len(plan.record.steps)):
        for (element, variable), frame in plan.schedule.items():
            values = frame.iloc[step].to_numpy(dtype=bool if variable in ("in_service", "closed") else float)
            grid[element].loc[frame.columns, variable] = values
        if dc:
            pp.rundcpp(grid)
        else:
            pp.runpp(grid, numba=False)
            _check_voltages(grid, step)
        _check_loading(grid, step)
        voltages.append(grid.res_bus.vm_pu.copy())
    return pd.DataFrame(voltages).reset_index(drop=True)


def _check_voltages(net, step):
    vm_pu = net.res_bus.vm_pu
    # pandapower fills a missing limit with 0 or 2 pu.
    low = _column(net.bus, "min_vm_pu", 0.9).replace(0.0, 0.9)
    high = _column(net.bus, "max_vm_pu", 1.1).replace(2.0, 1.1)
    excess = np.maximum(low - vm_pu, vm_pu - high)
    assert excess.max() <= VM_TOLERANCE_PU, f"step {step}: bus {excess.idxmax()} is {excess.max():.2g} pu beyond"


def _check_loading(net, step):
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
        assert unit.min_soc_percent - 0.01 <= soc.min() <= soc.max() <= unit.max_soc_percent + 0.01
        hours, level = time.duration_h.to_numpy(), soc / 100 * site.e_mwh
        gain = hours * np.where(p_mw > 0, p_mw * unit.charge_efficiency, p_mw / unit.discharge_efficiency)
        kept = (1 - unit.self_discharge_percent_per_day / 100) ** (hours / 24)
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
