"""What a plan has changed in pandapower's tables, kept so that it can be undone.

``grid_change`` has the cells of each changed element before and after. ``pp_storage_opt_layout`` has the columns that
a plan added or gave another type.
"""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .anchors import ID, follow
from .cells import Cells, as_text, plain, set_cells
from .profiles import PROFILE_VARIABLES

CHANGES, LAYOUT = "grid_change", "pp_storage_opt_layout"
_ADDED = "none"  # in place of the earlier type of a column

Types = dict[tuple[str, str], str]


def with_changes(net: pandapowerNet, changes: Iterable[tuple[str, int, Cells]]) -> dict[str, pd.DataFrame]:
    """The entries that write some elements' cells into a net, and record them. The net does not change."""
    tables, rows = dict[str, pd.DataFrame](), []
    for element, index, cells in changes:
        if element not in tables:
            tables[element] = net[element].copy()
        rows.append((element, index, as_text(set_cells(tables[element], index, cells)), as_text(cells)))
    return tables | {CHANGES: pd.DataFrame(rows, columns=["element", "element_index", "before", "after"])}


def as_it_was(net: pandapowerNet) -> tuple[pandapowerNet, list[str]]:
    """A shallow copy without the changes of its plan, and a note on each element that was edited since and stays."""
    if not isinstance(net, pandapowerNet) or not len(net.get(CHANGES, ())):
        return net, []
    record, lost = follow(net, net[CHANGES], "element_index")
    tables, notes = {element: net[element].copy() for element in set(record.element)}, []
    for at, change in enumerate(record.itertuples()):
        table, index = tables[change.element], int(change.element_index)
        if at in lost:
            continue
        if all(
            column in table and _same(table.at[index, column], value)
            for column, value in json.loads(change.after).items()
        ):
            set_cells(table, index, json.loads(change.before))
        else:
            notes.append(f"{change.element} {index} was edited after the plan changed it, and stays as it is now.")
    tables = {element: in_earlier_layout(net, element, table) for element, table in tables.items()}
    return pandapowerNet({**net, **tables, CHANGES: record.iloc[:0]}), notes


def _same(cell: Any, value: Any) -> bool:
    if pd.isna(cell) or pd.isna(value):
        return bool(pd.isna(cell) and pd.isna(value))
    cell = plain(cell)
    return cell == value if isinstance(cell, str) or isinstance(value, str) else bool(np.isclose(cell, value, 1e-9, 0))


def column_types(net: Mapping[str, Any]) -> Types:
    """Of all columns of the elements' tables."""
    elements = [element for element in PROFILE_VARIABLES if element in net]
    return {(element, column): str(dtype) for element in elements for column, dtype in net[element].dtypes.items()}


def layout_record(net: pandapowerNet, before: Types, after: Types) -> pd.DataFrame:
    """The net's record, with the columns that differ now. What an earlier plan found counts first."""
    found = {key: before.get(key, _ADDED) for key, dtype in after.items() if before.get(key) != dtype}
    return pd.DataFrame(
        [(*key, dtype) for key, dtype in (found | _recorded(net)).items()], columns=["table", "column", "dtype"]
    )


def _recorded(net: pandapowerNet) -> Types:
    rows = net.get(LAYOUT, pd.DataFrame(columns=["table", "column", "dtype"]))
    return {(table, column): dtype for table, column, dtype in rows[["table", "column", "dtype"]].to_numpy()}


def in_earlier_layout(net: pandapowerNet, element: str, table: pd.DataFrame, keep_ids: bool = True) -> pd.DataFrame:
    """A table without the columns that a plan added, and with the types that it had. No value is lost for that."""
    for (name, column), dtype in _recorded(net).items():
        if name != element or column not in table:
            continue
        cells = table[column]
        if dtype == _ADDED:
            unused = not keep_ids if column == ID else all(cell is False for cell in cells.dropna().map(plain).tolist())
            table = table.drop(columns=column) if unused else table
            continue
        with suppress(ValueError, TypeError):
            if all(map(_same, cast := cells.astype(dtype), cells)):
                table = table.assign(**{column: cast})
    return table
