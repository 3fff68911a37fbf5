"""What a plan keeps of its study, so that it can be shown and saved without the net."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..solve.outcome import Dispatch, Outcome
from ..study.inputs import Inputs
from ..study.study import Study
from ..tables.frames import read_table
from ..tables.time_steps import read_time_steps

_ENDS = (
    ("line", "from_bus", "to_bus"), ("trafo", "hv_bus", "lv_bus"), ("trafo3w", "hv_bus", "mv_bus"),
    ("trafo3w", "hv_bus", "lv_bus"), ("impedance", "from_bus", "to_bus"), ("dcline", "from_bus", "to_bus"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The grid, the steps and the inputs of a plan.

    ``totals`` and ``base_totals`` hold the model's losses, curtailment and shifted load at each step, with and without
    the storage. ``base_prices`` are the nodal prices without storage, None where that study is infeasible.
    """

    name: str
    steps: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    candidates: pd.DataFrame
    demand_response: pd.DataFrame
    totals: pd.DataFrame
    base_totals: pd.DataFrame | None
    base_prices: pd.DataFrame | None


def record_study(inputs: Inputs, study: Study, dispatch: Dispatch, base: Outcome | None) -> Record:
    """Take the record."""
    net, time, network = inputs.net, study.time, study.network
    table = read_time_steps(net).iloc[time.source]
    steps = pd.DataFrame({
        "time": table.time.to_numpy(), "year": time.year, "period": time.period,
        "duration_h": time.duration_h, "hours": time.hours, "worth": time.worth,
    })
    buses = pd.DataFrame([_point(geo) for geo in net.bus.get("geo", [None] * len(net.bus))], net.bus.index, ["x", "y"])
    buses = buses.assign(
        name=net.bus["name"].map(lambda name: "" if pd.isna(name) else str(name)),
        min_vm_pu=np.max(network.bus_vm_min, axis=1), max_vm_pu=np.min(network.bus_vm_max, axis=1),
        ext_grid=net.bus.index.isin(net.ext_grid.bus),
    )
    prices = None
    if base and base.feasible:
        prices = pd.DataFrame(network.at_buses(base.dispatch.price).T / network.base_mva, columns=net.bus.index)
    return Record(
        str(net.name or ""), steps, buses, _branches(net), read_table(net, "storage_candidate"),
        read_table(net, "demand_response"), _totals(study, dispatch),
        _totals(study, base.dispatch) if base else None, prices,
    )


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan


def _branches(net: pandapowerNet) -> pd.DataFrame:
    rows = [
        (element, *row) for element, start, end in _ENDS
        for row in net[element].loc[net[element].in_service.astype(bool), [start, end]].itertuples()
    ]
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    rows += [("switch", *row) for row in couplers[["bus", "element"]].itertuples()]
    return pd.DataFrame(rows, columns=["element", "element_index", "from_bus", "to_bus"])


def _totals(study: Study, dispatch: Dispatch) -> pd.DataFrame:
    devices, sgens = study.devices, study.devices.curtailable
    parts = {
        "losses_mw": dispatch.losses,
        "curtailed_mw": (devices.p_max[sgens] - dispatch.device_p[sgens]) * devices.present[sgens],
        "load_added_mw": np.maximum(dispatch.shift, 0),
        "load_removed_mw": np.maximum(-dispatch.shift, 0),
    }
    sums = {name: values.sum(axis=0) * study.network.base_mva for name, values in parts.items()}
    return pd.DataFrame({name: np.broadcast_to(values, len(study.time)) for name, values in sums.items()})
