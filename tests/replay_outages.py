"""Replay a plan's outages through plain ``runpp``, and follow the storage's level from every step on."""

from copy import deepcopy

import numpy as np
import pandapower as pp

from tests.replay import alike_steps, check_loading, check_voltages, ready_to_replay, set_step
from tests.replay_ageing import capacity_left


def in_outage(net, plan, label):
    """The planned net during an outage, with the emergency limits in place of the normal ones."""
    grid, outage = ready_to_replay(net, plan), net.outage.loc[label]
    for element in ("bus", "line", "trafo"):
        for column in grid[element].filter(like="_nminus1"):
            normal = column.removesuffix("_nminus1")
            grid[element][normal] = grid[element][column].fillna(grid[element].get(normal, np.nan))
    return grid, outage


def solve_in_outage(grid, outage):
    grid[outage.element].loc[outage.element_index, "in_service"] = False
    grid.switch.loc[outage.close_switches, "closed"] = True
    grid.switch.loc[outage.open_switches, "closed"] = False
    pp.runpp(grid, numba=False)


def steps_of_outage(steps, first, duration_h):
    """Each step of an outage with its hours, around the end of its period."""
    period = steps.index[steps.period == steps.period[first]].tolist()
    at = period.index(first)
    while duration_h > 1e-9:
        step = period[at % len(period)]
        yield step, min(steps.duration_h[step], duration_h)
        duration_h, at = duration_h - steps.duration_h[step], at + 1


def assert_secure(net, plan, labels=None):
    """Assert that each outage holds at every step with the plan's emergency schedule, and that the storage lasts."""
    assert plan.validation.outages.ok.all()
    for label in net.outage.index[net.outage.in_service] if labels is None else labels:
        (ready, outage), actions = in_outage(net, plan, label), plan.validation.outage_schedules.get(label, {})
        for step in np.unique(alike_steps(plan, plan.schedule, actions)).tolist():
            grid = deepcopy(ready) if actions else ready
            set_step(grid, plan.schedule, step)
            for (element, variable), frame in actions.items():
                values = frame.iloc[step].dropna()
                grid[element].loc[values.index, variable] = values
                if variable in ("p_mw", "q_mvar"):
                    grid[element].loc[values.index, "scaling"] = 1.0
            solve_in_outage(grid, outage)
            assert grid.res_bus.vm_pu[grid.load.bus[grid.load.in_service]].notna().all(), "a load is unsupplied"
            check_voltages(grid, step)
            check_loading(grid, step)
        _assert_storage_lasts(net, plan, outage, actions)


def _assert_storage_lasts(net, plan, outage, actions):
    steps = plan.record.steps
    for row in plan.sites.storage:
        unit, soc = net.storage.loc[row], plan.schedule["storage", "soc_percent"][row]
        p_mw = plan.schedule["storage", "p_mw"][row]
        p_mw = actions.get(("storage", "p_mw"), {}).get(row, p_mw).fillna(p_mw)
        assert unit.min_p_mw - 1e-5 <= p_mw.min() <= p_mw.max() <= unit.max_p_mw + 1e-5
        noise, left = 1e-4 * unit.max_e_mwh + 1e-6, capacity_left(net, plan, row)
        for first in steps.index:
            period = steps.index[steps.period == steps.period[first]]
            level = soc[first - 1 if first > period[0] else period[-1]] / 100 * unit.max_e_mwh
            for step, hours in steps_of_outage(steps, first, outage.duration_h):
                efficiency = unit.charge_efficiency if p_mw[step] > 0 else 1 / unit.discharge_efficiency
                level += hours * p_mw[step] * efficiency
                highest = unit.max_soc_percent / 100 * unit.max_e_mwh
                assert unit.min_e_mwh * left[step] - noise <= level <= highest * left[step] + noise
