"""Many steps or states of a net as islands of one. A call of ``runpp`` costs as much as solving some hundred buses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .inputs import VOLTAGE_DEPENDENCE

_BUSES_AT_ONCE = 10_000
_TABLES = (
    "bus", "switch", "line", "trafo", "trafo3w", "impedance", "dcline", "ext_grid", "gen", "sgen", "load", "storage",
    "motor", "asymmetric_load", "asymmetric_sgen", "shunt", "ward", "xward",
)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_CHARACTERISTICS = {
    "trafo": "tap_dependency_table", "trafo3w": "tap_dependency_table", "shunt": "step_dependency_table",
}


def copies_at_once(net: pandapowerNet, alike: bool) -> int:
    """How many one call takes; 1 if pandapower would solve a copy among others otherwise than alone.

    Copies are ``alike`` if they have the same switching state and tap positions.
    """
    # Of fused buses with voltage-dependent loads it lets one decide, and picks that by its index.
    dependent = net.user_pf_options.get("voltage_depend_loads", True) and _any_set(net.load, *VOLTAGE_DEPENDENCE)
    if dependent and (net.switch.et == "b").any():
        return 1
    # It reads a characteristic at one position for all elements that share it.
    if not alike and any(_any_set(net[element], column) for element, column in _CHARACTERISTICS.items()):
        return 1
    return max(1, _BUSES_AT_ONCE // len(net.bus))


def _any_set(table: pd.DataFrame, *columns: str) -> bool:
    return any(table[column].any() for column in columns if column in table)


def side_by_side(nets: Sequence[pandapowerNet], copies: Sequence[int]) -> pandapowerNet:
    """A net whose tables hold the rows of so many copies of each net in turn. The nets differ only in some cells."""
    first = nets[0]
    joined = pandapowerNet({**first})

    def renumbered(element: str, labels: pd.Series) -> np.ndarray:
        index, copy = first[element].index, np.arange(sum(copies)).repeat(len(labels) // sum(copies))
        return index.get_indexer(labels) + len(index) * copy

    for name, table in first.items():
        if name in _TABLES and len(table):
            rows = joined[name] = _stacked([net[name] for net in nets], copies)
            for column in filter(rows.__contains__, _BUS_COLUMNS):
                rows[column] = renumbered("bus", rows[column])
        elif isinstance(table, pd.DataFrame) and (name.startswith("res_") or "in_service" in table):
            joined[name] = table.iloc[:0].copy()  # elements that are not modelled are out of service
    if len(switch := joined.switch):
        kinds, elements = switch.et.to_numpy(), [renumbered(each, switch.element) for each in _SWITCHED.values()]
        switch["element"] = np.select([kinds == kind for kind in _SWITCHED], elements, switch.element)
    return joined


def _stacked(tables: list[pd.DataFrame], copies: Sequence[int]) -> pd.DataFrame:
    """Most nets share most of their tables, and taking rows again is far quicker than joining tables."""
    _, first, like = np.unique([id(table) for table in tables], return_index=True, return_inverse=True)
    distinct = pd.concat([tables[at] for at in first]) if len(first) > 1 else tables[0]
    rows = (np.repeat(like, copies)[:, None] * len(tables[0]) + np.arange(len(tables[0]))).ravel()
    stacked = distinct.take(rows)
    stacked.index = pd.RangeIndex(len(rows))
    return stacked
