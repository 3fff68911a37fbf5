"""Changes to the cells of pandapower's tables: their text form, their checks, and writing them."""

import json
from ast import literal_eval
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from .anchors import ID
from .columns import ADDED_COLUMNS
from .dc_names import ac_name
from .frames import nearest

Cells = dict[str, Any]
WINDINGS = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_FLAGS = ("in_service", "closed", "controllable")
_TEXTS = ("std_type", "tap_changer_type", "tap_side", "type", "name", "vector_group")
_POSITIVE = ("parallel", "df", "length_km", "max_i_ka", "sn_mva", "vk_percent", "vm_pu", "vn_kv")
# Columns that pandapower knows, and that a table may lack.
_OPTIONAL = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("max_loading_percent",),
    **dict.fromkeys(WINDINGS, ("max_loading_percent", "controllable", "tap_changer_type")),
    **dict.fromkeys(("ext_grid", "gen", "sgen", "load", "storage"),
                    ("controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")),
}
_VOLTAGE_MISMATCH = 0.15  # between a winding and its bus
_HIGHEST_KV = {"LV": 1.0, "MV": 60.0}


def as_text(cells: Mapping[str, Any]) -> str:
    """JSON, which every file format of pandapower keeps."""
    return json.dumps({column: plain(value) for column, value in cells.items()}, ensure_ascii=False)


def plain(value: Any) -> Any:
    """A cell as a value of Python's own. ``pd.NA`` becomes None."""
    return value.item() if isinstance(value, np.generic) else None if value is pd.NA else value


def from_text(text: Any) -> Cells:
    """Of JSON, or of a dict as Python prints it."""
    for read in (json.loads, literal_eval):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError):
            if isinstance(cells := read(text), dict) and cells:
                return cells
    raise InputError(f"""expected columns with their new values, such as {{"parallel": 2}}, got {text!r}""")


def resolved(net: pandapowerNet, element: str, index: int, changes: Mapping[str, Any]) -> Cells:
    """The checked cells that some changes set. A ``std_type`` sets its own as ``change_std_type`` does."""
    table = net[element]
    cells = {column: _checked(table, element, column, value) for column, value in changes.items()}
    if "std_type" in cells:
        values = _standard_type(net, element, index, cells["std_type"])
        cells = {column: plain(value) for column, value in values.items() if column in table} | cells
    if element in WINDINGS:
        _check_transformer(net, element, index, cells)
    return cells


def _checked(table: pd.DataFrame, element: str, column: Any, value: Any) -> Any:
    kind = ac_name(element, "")[0]
    known = [*table.columns.drop(ID, errors="ignore"), *_OPTIONAL.get(kind, ()), *ADDED_COLUMNS.get(kind, ())]
    if column not in known:
        raise InputError(f"{element} has no column {column!r}.{nearest(column, known)}")
    if "bus" in str(column).split("_") or column in ("element", "et"):
        raise InputError(f"{column} cannot change; offer a project that puts another {element} in its place")
    value, dtype = plain(value), table[column].dtype if column in table else np.dtype(float)
    if column in _FLAGS or dtype.kind == "b":
        valid, expected = value in (True, False), "True or False"
        value = bool(value) if valid else value
    elif column in _TEXTS:
        valid, expected = isinstance(value, str), "text"
    elif dtype.kind == "O" and isinstance(value, str | bool):
        return value
    else:
        whole, positive = dtype.kind in "iu" or column == "parallel", column in _POSITIVE
        valid = isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))
        valid = valid and not (whole and value != int(value)) and not (positive and value <= 0)
        expected = f"a {'whole ' * whole}number{' above 0' * positive}"
    if not valid:
        raise InputError(f"{column}: expected {expected}, got {value!r}")
    return value


def _standard_type(net: pandapowerNet, element: str, index: int, name: str) -> Mapping[str, Any]:
    types = net.std_types.get(element, {})
    if name not in types:
        raise InputError(f"the net has no standard type {name!r} for a {element}.{nearest(name, types)}")
    rating = types[name].get("voltage_rating")
    if element == "line" and (kv := net.bus.vn_kv[net.line.from_bus[index]]) > _HIGHEST_KV.get(rating, np.inf):
        raise InputError(f"{name} is rated for {rating}, and line {index} runs at {kv:g} kV")
    return types[name]


def _check_transformer(net: pandapowerNet, element: str, index: int, cells: Cells) -> None:
    row = {**net[element].loc[index].to_dict(), **cells}
    for side in WINDINGS[element]:
        rated, kv = cells.get(f"vn_{side}_kv"), net.bus.vn_kv[row[f"{side}_bus"]]
        if rated is not None and abs(rated / kv - 1) > _VOLTAGE_MISMATCH:
            raise InputError(f"its {side} side is rated {rated:g} kV, and that of {element} {index} is at {kv:g} kV")
    if ("tap_pos" in cells or cells.get("controllable")) and (cause := why_tap_is_idle(row)):
        raise InputError(f"the tap of {element} {index} would have no effect, as {cause}")
    low, position, high = (pd.to_numeric(row.get(f"tap_{name}"), errors="coerce") for name in ("min", "pos", "max"))
    if cells.keys() & {"tap_pos", "tap_min", "tap_max"} and (position < low or position > high):
        raise InputError(f"tap_pos {position:g} is outside {low:g} to {high:g}; set one that is within")


def why_tap_is_idle(row: Mapping[str, Any]) -> str:
    """Why a transformer's ``tap_pos`` does nothing in ``runpp``; empty if it does something."""

    def number(column: str) -> float:
        return float(pd.to_numeric(plain(row.get(column)), errors="coerce"))

    if not number("tap_min") < number("tap_max") or np.isnan(number("tap_neutral")):
        return "it needs tap_min below tap_max, and tap_neutral"
    if plain(row.get("tap_side")) not in ("hv", "mv", "lv"):
        return "it has no tap_side"
    if number("tap_dependency_table") == 1:
        return ""
    if plain(row.get("tap_changer_type")) not in ("Ratio", "Symmetrical", "Ideal"):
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
        if kind in "iu" and number and not float(value).is_integer():
            table[column] = table[column].astype(float)
        elif not (kind == "O" or (isinstance(value, bool) if kind == "b" else number or value is None)):
            table[column] = table[column].astype(object)
        table.at[row, column] = value
    return before
