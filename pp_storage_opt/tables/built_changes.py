"""What a plan has changed in pandapower's tables, kept so that it can be undone.

``grid_change`` has the cells of each changed element before and after. ``pp_storage_opt_layout`` has the columns that
a plan added or gave another type, and the rows that it gave an id.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from math import isclose
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .anchors import ID, anchored, follow, parse_anchor
from .cells import Cells, as_text, plain, set_rows
from .profiles import PROFILE_VARIABLES
from .tap_controls import read_tap_controls

LAID_OUT = {*PROFILE_VARIABLES, "controller"}  # the tables whose columns a plan may change
CHANGES, LAYOUT = "grid_change", "pp_storage_opt_layout"
_ADDED = "none"  # in place of the earlier type of a column

Layout = dict[tuple[str, str], str]


def with_changes(net: pandapowerNet, changes: Iterable[tuple[str, int, Cells]]) -> dict[str, pd.DataFrame]:
    """The entries that write some elements' cells into a net, and record them. The net does not change."""
    changes, new = list(changes), defaultdict[str, dict[int, Cells]](dict)
    for element, index, cells in changes:
        new[element][index] = cells
    tables = {element: net[element].copy() for element in new}
    before = {element: set_rows(tables[element], rows) for element, rows in new.items()}
    rows = [(element, index, as_text(before[element][index]), as_text(cells)) for element, index, cells in changes]
    record = pd.DataFrame(rows, columns=["element", "element_index", "before", "after"])
    return tables | {CHANGES: anchored({**net, **tables}, record, "element_index")}


def as_it_was(net: pandapowerNet) -> tuple[pandapowerNet, list[str]]:
    """A shallow copy without the changes of its plan, and a note on each element that was edited since and stays."""
    if not isinstance(net, pandapowerNet) or not len(net.get(CHANGES, ())):
        return net, []
    record, lost = follow(net, net[CHANGES], "element_index")
    earlier, notes = {element: dict[int, Cells]() for element in set(record.element)}, []
    controlled = {(control.element, control.row) for control in read_tap_controls(net)}
    cells = cache(lambda element, column: net[element].get(column, pd.Series()).to_dict())
    for at, change in enumerate(record.itertuples()):
        if at in lost:
            continue
        element, index, after = change.element, int(change.element_index), json.loads(change.after)
        if (element, index) in controlled:  # a power flow with its controller moves the tap, and is no edit
            after.pop("tap_pos", None)
        if all(index in (own := cells(element, name)) and _same(own[index], value) for name, value in after.items()):
            earlier[element][index] = json.loads(change.before)
        else:
            notes.append(f"{element} {index} was edited after the plan changed it, and stays as it is now.")
    tables = {}
    for element, rows in earlier.items():
        set_rows(table := net[element].copy(), rows)
        tables[element] = in_earlier_layout(net, element, table)
    return pandapowerNet({**net, **tables, CHANGES: record.iloc[:0]}), notes


def _same(cell: Any, value: Any) -> bool:
    if pd.isna(cell) or pd.isna(value):
        return bool(pd.isna(cell) and pd.isna(value))
    cell = plain(cell)
    return cell == value if isinstance(cell, str) or isinstance(value, str) else isclose(cell, value, rel_tol=1e-9)


def layout_of(net: Mapping[str, Any]) -> Layout:
    """The type of each column of the elements' tables; and for each row that lacks an id, the kind of its blank."""
    found: Layout = {}
    for element in LAID_OUT & net.keys():
        found |= {(element, column): str(dtype) for column, dtype in net[element].dtypes.items()}
        if ID in net[element]:
            found |= {
                (element, f"{ID} {row}"): f"blank {cell}" for row, cell in net[element][ID].items() if pd.isna(cell)
            }
    return dict(sorted(found.items(), key=str))


def layout_record(net: pandapowerNet, before: Layout, after: Layout) -> pd.DataFrame:
    """The net's record, with what differs now. What an earlier plan found counts first."""
    added = dict.fromkeys((key for key in after if key not in before and not key[1].startswith(f"{ID} ")), _ADDED)
    record = added | {key: was for key, was in before.items() if after.get(key) != was} | _recorded(net)
    return pd.DataFrame([(*key, was) for key, was in record.items()], columns=["table", "column", "was"])


def _recorded(net: pandapowerNet) -> Layout:
    rows = net.get(LAYOUT, pd.DataFrame()).reindex(columns=["table", "column", "was"])
    return {(table, column): was for table, column, was in rows.to_numpy()}


def in_earlier_layout(net: pandapowerNet, element: str, table: pd.DataFrame) -> pd.DataFrame:
    """A table without the columns that a plan added, and with the types that it had. No value is lost for that."""
    for (name, column), was in _recorded(net).items():
        if name != element or column not in table or column == ID:
            continue
        if was != _ADDED:
            with suppress(ValueError, TypeError):
                if all(map(_same, cast := table[column].astype(was), table[column])):
                    table = table.assign(**{column: cast})
        elif all(plain(cell) is False for cell in table[column].dropna()):
            table = table.drop(columns=column)
    return table


def with_earlier_ids(net: pandapowerNet, element: str, table: pd.DataFrame, referred: set[str]) -> pd.DataFrame:
    """A table without the ids that a plan gave it, but for those whose keys are still ``referred`` to."""
    if ID not in table:
        return table
    recorded, ids = _recorded(net), table[ID].copy()
    needed = [bool(anchor and anchor.key in referred) for anchor in map(parse_anchor, ids)]
    if recorded.get((element, ID)) == _ADDED and not any(needed):
        return table.drop(columns=ID)
    for row in ids.index[np.logical_not(needed)]:
        if blank := recorded.get((element, f"{ID} {row}")):
            ids[row] = None if blank == "blank None" else np.nan
    return table.assign(**{ID: ids})
