"""The elements that a plan adds to the nets, and how they are known again."""

from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ..study.inputs import VOLTAGE_DEPENDENCE
from ..tables import planned
from .nets import Nets

# The name marks a load and a source as the plan's. A user who renames the load keeps the electrolyser.
MARK = f"{planned.MARK}p2g candidate "


class Earlier(NamedTuple):
    """The rows of an earlier plan."""

    loads: pd.Index
    sources: pd.Index
    controllers: pd.Index


def marked(table: pd.DataFrame) -> pd.Index:
    """The rows that carry a plan's name."""
    return table.index[table["name"].astype(str).str.fullmatch(rf"{MARK}-?\d+").to_numpy(dtype=bool)]


def earlier_plan(multinet: Any, nets: Nets) -> Earlier:
    """The marked loads, their controllers, and the marked sources that no other controller feeds."""
    loads, controllers, kept = marked(nets.power.load), [], []
    for row, controller in multinet.controller.object.items():
        if type(controller).__name__ == "P2GControlMultiEnergy":
            if np.isin(controller.elm_idx_power, loads).all():
                controllers.append(row)
            else:
                kept += np.ravel(controller.elm_idx_gas).tolist()
    sources = marked(nets.gas.source).difference(kept) if "source" in nets.gas else pd.Index([])
    return Earlier(loads, sources, pd.Index(controllers))


def add_load(net: pandapowerNet, candidate: int, bus: int, p_mw: float) -> int:
    """An idle electrolyser."""
    # runpp averages voltage dependence over the loads of a bus, and the new one must leave that mean as it is.
    neighbours = net.load[(net.load.bus == bus) & net.load.in_service.astype(bool)]
    shares = neighbours.reindex(columns=list(VOLTAGE_DEPENDENCE)).astype(float).fillna(0).mean().fillna(0)
    return int(pp.create_load(
        net, bus, p_mw=0.0, sn_mva=p_mw, name=f"{MARK}{candidate}", type="wye", controllable=True,
        min_p_mw=0.0, max_p_mw=p_mw, min_q_mvar=0.0, max_q_mvar=0.0, **shares,
    ))
