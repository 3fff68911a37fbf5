"""pandapower's conversion of everything at once: each branch that may be connected, in each form that it may take."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ..conversion import Conversion, convert
from ..inputs import Inputs
from ..measures import Element
from ..network import branch_ratings
from ..outages import in_outage

_SWITCH_RATING, _SWITCH_IMPEDANCE = 1e4, 1e-6  # per unit; a bus switch that may move has to be a branch
Form = tuple[Element, dict[str, Any]]  # a branch with some other cells


@dataclass(frozen=True)
class Union:
    """The inputs with all connected that may be. ``stand_ins`` are the bus switches of some rows of ``impedance``."""

    inputs: Inputs
    stand_ins: dict[int, int]


@dataclass(frozen=True)
class Forms:
    """Converted branches in per unit. ``ratings`` are their limits at both ends: in the intact grid, and in outages."""

    z: np.ndarray
    y_start: np.ndarray
    y_end: np.ndarray
    ratio: np.ndarray
    shift_rad: np.ndarray
    ratings: np.ndarray  # 2 × 2 × branch
    places: dict[tuple[str, int, int], int]  # by table, row and winding
    rows: list[int]  # of the forms that were asked for


def all_connected(inputs: Inputs, switched: Collection[Element], base_mva: float) -> Union:
    """Some switches closed, and some buses and branches in service."""
    rows, stand_ins = defaultdict[str, list[int]](list), {}
    for element, row in sorted(switched):
        rows[element].append(row)
    net = pandapowerNet({**inputs.net, **{name: inputs.net[name].copy() for name in (*rows, "impedance")}})
    for element, own in rows.items():
        net[element].loc[own, "closed" if element == "switch" else "in_service"] = True
    for row in (row for row in rows.get("switch", ()) if net.switch.et[row] == "b"):
        net.switch.loc[row, "closed"], z = False, _SWITCH_IMPEDANCE * _SWITCH_RATING
        ends = net.switch.bus[row], net.switch.element[row]
        stand_ins[int(pp.create_impedance(net, *ends, z, z, _SWITCH_RATING * base_mva))] = row
    return Union(replace(inputs, net=net, notes=[], quiet=True), stand_ins)


def convert_forms(inputs: Inputs, forms: Sequence[Form], base_mva: float) -> Forms:
    """The net's own branches, and each of some forms as a further row beside its original."""
    net, rows = pandapowerNet({**inputs.net}), [0] * len(forms)
    by_table = defaultdict[str, list[int]](list)
    for at, ((element, _), _) in enumerate(forms):
        by_table[element].append(at)
    for element, own in by_table.items():
        net[element] = _with_copies(net[element], [forms[at][0][1] for at in own], [forms[at][1] for at in own])
        for at, row in zip(own, net[element].index[-len(own) :].tolist(), strict=True):
            rows[at] = row
    inputs = replace(inputs, net=net)
    grid = convert(net)
    ratings = np.array([_limits(each, grid) for each in (inputs, in_outage(inputs, None))]) / base_mva
    index = {element: net[element].index.tolist() for element in set(grid.element.tolist()) - {"xward"}}
    labels = zip(grid.element.tolist(), grid.position.tolist(), grid.winding.tolist(), strict=True)
    places = {
        (element, index[element][position], winding): at for at, (element, position, winding) in enumerate(labels)
    }
    z = np.where(grid.z == grid.z_end, grid.z * base_mva, np.nan)
    return Forms(z, grid.y_start / base_mva, grid.y_end / base_mva, grid.ratio, grid.shift_rad, ratings, places, rows)


def _limits(inputs: Inputs, grid: Conversion) -> list[np.ndarray]:
    at_start, at_end, share = branch_ratings(inputs, grid)
    return [(rating * share)[:, 0] for rating in (at_start, at_end)]


def _with_copies(table: pd.DataFrame, rows: list[int], changes: list[dict[str, Any]]) -> pd.DataFrame:
    first, written = len(table), defaultdict[str, dict[int, Any]](dict)
    labels = np.r_[table.index, table.index.max() + 1 + np.arange(len(rows))]
    table = table.loc[[*table.index, *rows]].set_axis(labels)
    for at, cells in enumerate(changes, first):
        for column, value in cells.items():
            written[column][at] = np.nan if value is None else value
    for column, values in written.items():
        empty = False if isinstance(next(iter(values.values())), bool) else np.nan
        cells_ = table[column].to_numpy(dtype=object) if column in table else np.full(len(table), empty, dtype=object)
        cells_[list(values)] = list(values.values())
        table[column] = pd.Series(cells_, labels).infer_objects()
    return table
