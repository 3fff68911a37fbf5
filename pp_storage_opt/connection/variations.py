"""Copies of a net for planning a request: at some of its steps, and with only some of its candidates."""

from copy import deepcopy

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..results.plan import PlanData
from ..tables.frames import read_table
from ..tables.time_steps import read_time_steps

WORKS, STORAGE = "grid_candidate", "storage_candidate"
_SHARED = ("profiles", "profile_value")  # large, and replaced as a whole where they change
_A_LITTLE_MORE = 1.001  # so that the solver's tolerance cannot make a size too small


def copy_of(net: pandapowerNet) -> pandapowerNet:
    """A copy that can be planned, and that shares the values of the profiles."""
    return deepcopy(net, {id(net[name]): net[name] for name in _SHARED if name in net})


def at_steps(net: pandapowerNet, steps: np.ndarray) -> pandapowerNet:
    """With some whole periods, which stand for as many hours as all did, so that an investment costs the same."""
    table, copy = read_time_steps(net), copy_of(net)
    taken, hours = table.iloc[steps].reset_index(drop=True), (table.duration_h * table.weight).to_numpy()
    again = pd.Series(steps).duplicated()
    copy["time_step"] = taken.assign(
        period=taken.period.mask(again, taken.period + " again"), weight=taken.weight * hours.sum() / hours[steps].sum()
    )
    if len(net.get("profile_value", ())):
        copy["profile_value"] = net.profile_value.iloc[steps].reset_index(drop=True)
    return copy


def offers(net: pandapowerNet, kind: str) -> bool:
    """Whether a table of candidates has any in service."""
    return bool(read_table(net, kind).in_service.any())


def narrowed(net: pandapowerNet, kind: str, plan: PlanData | None, keeps_sizes: bool = False) -> pandapowerNet:
    """With only those candidates of one kind that a plan builds, and if it ``keeps_sizes`` no larger."""
    if kind not in net:
        return net
    built = pd.DataFrame() if plan is None else plan.measures if kind == WORKS else plan.sites
    table = net[kind][net[kind].index.isin(built.index)].copy()
    if keeps_sizes and kind == STORAGE and len(table):
        given = read_table(net, kind).loc[table.index]
        for name in ("e_mwh", "p_mw"):
            table[f"max_{name}"] = np.fmin(given[f"max_{name}"], built[name][table.index] * _A_LITTLE_MORE)
    return pandapowerNet({**net, kind: table})
