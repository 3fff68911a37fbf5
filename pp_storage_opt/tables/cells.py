"""Changes to the cells of pandapower's tables: their text form, and writing them."""

import json
from ast import literal_eval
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
        return float(pd.to_numeric(plain(row.get(column)), errors="coerce"))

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


def set_cells(table: pd.DataFrame, row: int, cells: Mapping[str, Any]) -> Cells:
    """Write into a table, and return what the cells held. A column gets a wider type only if it has to."""
    before = {}
    for column, value in cells.items():
        if column not in table:
            table[column] = False if isinstance(value, bool) else None if isinstance(value, str) else np.nan
        before[column], kind = plain(table.at[row, column]), table[column].dtype.kind
        number = isinstance(value, Real) and not isinstance(value, bool)
        cannot_be_empty = value is None and isinstance(table[column].dtype, np.dtype)
        if kind in "iu" and (cannot_be_empty or (number and not float(value).is_integer())):
            table[column] = table[column].astype(float)
        elif not (kind == "O" or (isinstance(value, bool) if kind == "b" else number or value is None)):
            table[column] = table[column].astype(object)
        table.at[row, column] = value
    return before
