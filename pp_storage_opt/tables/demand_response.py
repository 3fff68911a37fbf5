"""The ``demand_response`` table."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from .anchors import anchored
from .dc_names import own_table
from .frames import appended, as_indices, check_references, new_rows, read_table, store
from .references import followed_table

_TABLE = "demand_response"


def create_demand_response(
    net: pandapowerNet, loads: Any, max_shift_percent: Any, cost_eur_per_mwh: Any = 0, name: Any = None,
    in_service: Any = True, index: Any = None,
) -> np.ndarray:
    """Let the plan shift loads in time. Each load keeps its energy over a period, and its power factor.

    Each argument after ``loads`` is one value for all, or one per load.

    Args:
        net: the pandapower net.
        loads: the index of a load, or several.
        max_shift_percent: how far a load may be raised or lowered at a step, as a share of its power there.
        cost_eur_per_mwh: the cost of the energy moved.
        name: free text.
        in_service: whether the row takes part.
        index: of the new rows, one per load; by default the next free ones.

    Returns:
        The new rows of ``net.demand_response``.

    Raises:
        InputError: a load is not in the net or has demand response already, or a value is wrong.
    """
    loads = as_indices(loads)
    values = {
        "load": loads, "max_shift_percent": max_shift_percent, "cost_eur_per_mwh": cost_eur_per_mwh,
        "name": name, "in_service": in_service,
    }
    rows = new_rows(net, _TABLE, len(loads), values, index)
    earlier = {_TABLE: followed_table(net, net.get(_TABLE, pd.DataFrame()), _TABLE, "load")}
    table = appended(earlier, _TABLE, rows)
    _check(net, table[table.in_service.astype(bool)])
    store(net, demand_response=appended(earlier, _TABLE, anchored(net, rows, "load")))
    return rows.index.to_numpy()


def read_demand_response(net: pandapowerNet) -> pd.DataFrame:
    """The checked rows that are in service."""
    table = read_table(net, _TABLE)
    _check(net, table[table.in_service])
    return table[table.in_service]


def _check(net: pandapowerNet, table: pd.DataFrame) -> None:
    loads = own_table(net, "load")
    check_references(table, _TABLE, "load", net[loads], loads)
    if (twice := table.load.duplicated()).any():
        row = twice.idxmax()
        raise InputError(f"load {table.load[row]} already has demand response", _TABLE, row, "load")
