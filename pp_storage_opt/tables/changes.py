"""The cells that a grid candidate's changes set, and the check that they leave a sound element."""

import re
from collections import defaultdict
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, nearest
from .anchors import ID
from .cells import CHANGER_TYPES, WINDINGS, Cells, plain, why_tap_is_idle
from .columns import ADDED_COLUMNS
from .combined_types import combined, laid_beside
from .dc_names import ac_name
from .equipment import HIGHEST_KV, Values, filled_cells, number
from .frames import read_table
from .replacement import replacing_cells
from .tap_controls import read_tap_controls

_FLAGS = ("in_service", "closed", "controllable")
_TEXTS = (
    "std_type", "tap_changer_type", "tap_side", "tap2_changer_type", "tap2_side", "type", "name", "vector_group",
)
_POSITIVE = re.compile(r"parallel|df|length_km|max_i_ka|vm_pu|sn(_.v)?_mva|vn(_.v)?_kv|vk(_.v)?_percent")
_COUNTS = ("parallel", "step", "max_step", "id_characteristic_table")
_CHOICES = {f"{tap}_changer_type": (*CHANGER_TYPES, "Tabular") for tap in ("tap", "tap2")}
# Columns that pandapower knows, and that a table may lack.
_OPTIONAL = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("max_loading_percent",),
    **dict.fromkeys(WINDINGS, ("max_loading_percent", "controllable", "tap_changer_type")),
    **dict.fromkeys(("ext_grid", "gen", "sgen", "load", "storage"),
                    ("controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")),
}
# The columns whose values decide what a change makes of an element. Of the others, it only matters which are filled.
_DECISIVE = re.compile(
    r"std_type|type|parallel|df|alpha|endtemp_degree|controllable|[rx]ft_pu|.*_per_km"
    r"|(tap2?|shift|sn|vn|vkr?|min|max)_.*"
)
_BUSES = re.compile(r"(.*_)?bus")
_VOLTAGE_MISMATCH = 0.15  # between a winding and its bus
# Pairs of columns where the first cannot exceed the second.
_ORDERED = (
    *((f"vkr{side}_percent", f"vk{side}_percent") for side in ("", "_hv", "_mv", "_lv")),
    *((f"min_{name}", f"max_{name}") for name in ("vm_pu", "p_mw", "q_mvar")), ("tap_min", "tap_max"),
)
# An element has no impedance if all of these are 0.
_IMPEDANCE = {
    "line": ("r_ohm_per_km", "x_ohm_per_km"), "line_dc": ("r_ohm_per_km",), "impedance": ("rft_pu", "xft_pu"),
}


class Grid:
    """A net without the changes of its plan, and what its profiles and tap controllers decide."""

    def __init__(self, net: pandapowerNet) -> None:
        self.net, self.profiled = net, defaultdict[tuple[str, int], set[str]](set)
        for link in read_table(net, "profile_link").itertuples():
            self.profiled[link.element, link.element_index].add(link.variable)
        self.controlled = {(control.element, control.row) for control in read_tap_controls(net)}
        self._kinds = cache(self._sorted)

    def kinds(self, element: str) -> dict[int, int]:
        """A number for each row of a table, which is the same for those that any change affects alike."""
        return self._kinds(element)[0]

    def row(self, element: str, index: int) -> dict[str, Any]:
        """The cells of an element, or of the first of its kind."""
        kinds, rows = self._kinds(element)
        return rows[kinds[index]]

    def _sorted(self, element: str) -> tuple[dict[int, int], list[dict[str, Any]]]:
        table, kv = self.net[element], self.net.bus.vn_kv.to_dict()
        traits = [
            pd.factorize(cells.map(kv) if _BUSES.fullmatch(str(name)) else cells)[0].tolist()
            if _BUSES.fullmatch(str(name)) or _DECISIVE.fullmatch(str(name)) else cells.isna().tolist()
            for name, cells in table.items()
        ]
        keys = [(element, index) for index in table.index.tolist()]
        traits += [[frozenset(self.profiled.get(key, ())) for key in keys], [key in self.controlled for key in keys]]
        kinds = pd.factorize(pd.Series(list(zip(*traits, strict=True)), dtype=object))[0]
        firsts = table.iloc[np.unique(kinds, return_index=True)[1]]
        return dict(zip(table.index.tolist(), kinds.tolist(), strict=True)), firsts.to_dict("records")

    def resolved(self, element: str, index: int, changes: Values) -> Cells:
        """The checked cells that some changes set. A ``std_type`` makes the element anew."""
        table, controlled = self.net[element], (element, index) in self.controlled
        cells = {column: _checked(table, element, column, value) for column, value in changes.items()}
        old = self.row(element, index)
        if "std_type" in cells:
            self._check_type(element, index, cells["std_type"])
            cells = self._beside(index, old, cells) if element == "line" else cells
            cells = replacing_cells(self.net, element, old, cells, self.profiled[element, index], controlled)
            cells = {column: plain(value) for column, value in cells.items()}
        _check_sound(element, old | cells, cells)
        if element in WINDINGS:
            self._check_voltages(element, index, old, cells)
            moves = controlled or number(old | cells, "controllable") == 1
            if "tap_pos" in changes or cells.get("controllable") or (moves and not why_tap_is_idle(old)):
                _check_tap(element, index, old | cells)
            _check_position(old | cells, cells)
        return cells

    def _beside(self, index: int, old: Values, cells: Cells) -> Cells:
        """For a combined type, with the figures that follow from the line as it is now, which may have been edited."""
        types, line = self.net.std_types["line"], filled_cells(old)
        laid = laid_beside(types[cells["std_type"]])
        if laid is None or laid.std_type not in types or cells["std_type"] == line.get("std_type"):
            return cells
        figures = combined(line, types[laid.std_type], laid.cables)
        if figures is None:
            raise InputError(f"{laid.std_type} can only be laid beside a line if both have an impedance and max_i_ka")
        if "df" in line and "df" not in self.profiled["line", index]:  # the old one stays, and so does its derating
            figures["df"] = line["df"]
        return {column: value for column, value in figures.items() if column in old} | {"parallel": 1} | cells

    def _check_type(self, element: str, index: int, name: str) -> None:
        net, types = self.net, self.net.std_types.get(element, {})
        if name not in types:
            raise InputError(f"the net has no standard type {name!r} for a {element}.{nearest(name, types)}")
        rating = filled_cells(types[name]).get("voltage_rating", "")
        if element == "line" and (kv := net.bus.vn_kv[net.line.from_bus[index]]) > HIGHEST_KV.get(rating, np.inf):
            raise InputError(f"{name} is rated for {rating}, and line {index} runs at {kv:g} kV")

    def _check_voltages(self, element: str, index: int, old: Values, cells: Cells) -> None:
        for side in WINDINGS[element]:
            rated, kv = number(cells, f"vn_{side}_kv"), self.net.bus.vn_kv[old[f"{side}_bus"]]
            if abs(rated / kv - 1) > _VOLTAGE_MISMATCH and rated != old[f"vn_{side}_kv"]:
                raise InputError(
                    f"its {side} side is rated {rated:g} kV, and that of {element} {index} is at {kv:g} kV"
                )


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
    elif choices := WINDINGS.get(element) if column in ("tap_side", "tap2_side") else _CHOICES.get(column):
        valid, expected = value in choices, f"one of {', '.join(choices)}"
    elif column in _TEXTS:
        valid, expected = isinstance(value, str), "text"
    elif dtype.kind == "O" and isinstance(value, str | bool):
        return value
    else:
        whole, positive = column in _COUNTS, bool(_POSITIVE.fullmatch(str(column)))
        valid = isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))
        valid = valid and not (whole and value != int(value)) and not (positive and value <= 0)
        expected = f"a {'whole ' * whole}number{' above 0' * positive}"
    if not valid:
        raise InputError(f"{column}: expected {expected}, got {value!r}")
    return value


def _check_sound(element: str, row: Values, cells: Cells) -> None:
    """Refuse changes that leave an element with contradicting values or no impedance. Its earlier faults pass."""
    changed = row if cells.get("in_service") else cells
    made = f"with {cells['std_type']}, " if "std_type" in cells else ""
    for low, high in _ORDERED:
        # A negative vk_percent is pandapower's way to a series capacitor, as in converted cases.
        limit = abs(number(row, high)) if high.startswith("vk") else number(row, high)
        if (low in changed or high in changed) and number(row, low) > limit:
            raise InputError(f"{made}{low} ({row[low]:g}) is above {high} ({row[high]:g})")
    parts = _IMPEDANCE.get(element, ())
    if any(part in changed for part in parts) and not np.hypot.reduce([0, *(number(row, p) for p in parts)]) > 0:
        raise InputError(f"{made}the {element} has no impedance; check {' and '.join(parts)}")


def _check_tap(element: str, index: int, row: Values) -> None:
    if cause := why_tap_is_idle(row):
        raise InputError(f"the tap of {element} {index} would have no effect, as {cause}")


def _check_position(row: Values, cells: Cells) -> None:
    low, position, high = (number(row, f"tap_{name}") for name in ("min", "pos", "max"))
    if cells.keys() & {"tap_pos", "tap_min", "tap_max"} and (position < low or position > high):
        raise InputError(f"tap_pos {position:g} is outside {low:g} to {high:g}; set one that is within")
