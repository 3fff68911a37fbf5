"""Changes to the cells of pandapower's tables: their text form, and writing them."""

import json
from ast import literal_eval
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError

Cells = dict[str, Any]
WINDINGS = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal")


def as_text(cells: Mapping[str, Any]) -> str:
    """Cells as JSON text, which every file format of pandapower keeps."""
    return json.dumps({column: plain(value) for column, value in cells.items()}, ensure_ascii=False)


def plain(value: Any) -> Any:
    """A cell as a value of Python's own. ``pd.NA`` becomes None."""
    return value.item() if isinstance(value, np.generic) else None if value is pd.NA else value


def from_text(text: Any) -> Cells:
    """The cells in a text, which is JSON or a dict as Python prints it."""
    for read in (json.loads, literal_eval):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError):
            if isinstance(cells := read(text), dict) and cells:
                return cells
    raise InputError(f"""expected columns with their new values, such as {{"parallel": 2}}, got {text!r}""")


def why_tap_is_idle(row: Mapping[str, Any]) -> str:
    """Why a transformer's ``tap_pos`` does nothing in ``runpp``; empty if it does something."""

    def number(column: str) -> float:
        cell = plain(row.get(column))
        return float(cell if isinstance(cell, int | float) else pd.to_numeric(cell, errors="coerce"))

    if not number("tap_min") < number("tap_max") or np.isnan(number("tap_neutral")):
        return "it needs tap_min below tap_max, and tap_neutral"
    if plain(row.get("tap_side")) not in ("hv", "mv", "lv"):
        return "it has no tap_side"
    if row["tap_side"] == "mv" and "mv_bus" not in row:
        return "its tap_side is mv, but it has two windings"
    if number("tap_dependency_table") == 1:
        return ""
    if plain(row.get("tap_changer_type")) not in CHANGER_TYPES:
        return "it has no tap_changer_type, such as 'Ratio'"
    shifts = row["tap_changer_type"] == "Ideal" and abs(number("tap_step_degree")) > 0
    return "" if shifts or abs(number("tap_step_percent")) > 0 else "tap_step_percent is missing or 0"


def set_cells(table: pd.DataFrame, row: int, cells: Mapping[str, Any]) -> None:
    """Write into a row of a table. A column gets a wider type only if it has to."""
    for column, value in cells.items():
        _make_room(table, column, value)
        table.at[row, column] = value


def set_rows(table: pd.DataFrame, rows: Mapping[int, Mapping[str, Any]]) -> dict[int, Cells]:
    """The same for many rows, a column at a time. Returns what the cells held."""
    columns, before = defaultdict[str, dict[int, Any]](dict), {row: dict(cells) for row, cells in rows.items()}
    for row, cells in rows.items():
        for column, value in cells.items():
            columns[column][row] = value
    for column, values in columns.items():
        at, held = table.index.get_indexer(list(values)), table.get(column)
        for _, value in dict.fromkeys((type(value), value) for value in values.values()):
            _make_room(table, column, value)
        for row, cell in zip(values, (table[column] if held is None else held).iloc[at].tolist(), strict=True):
            before[row][column] = plain(cell)
        table.iloc[at, table.columns.get_loc(column)] = pd.array(list(values.values()), dtype=table[column].dtype)
    return before


def _make_room(table: pd.DataFrame, column: str, value: Any) -> None:
    if column not in table:
        table[column] = False if isinstance(value, bool) else None if isinstance(value, str) else np.nan
    dtype, number = table[column].dtype, isinstance(value, Real) and not isinstance(value, bool)
    cannot_be_empty = value is None and isinstance(dtype, np.dtype)
    if dtype.kind in "iu" and (cannot_be_empty or (number and not float(value).is_integer())):
        table[column] = table[column].astype(float)
    elif not (dtype.kind == "O" or (isinstance(value, bool) if dtype.kind == "b" else number or value is None)):
        table[column] = table[column].astype(object)
