"""The buses, lines and transformers that the catalogue adds to a net for its offers: out of service, and marked."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .anchors import ID
from .cells import Cells
from .columns import TABLES
from .combined_types import zero_sequence_like
from .equipment import Values, filled_cells
from .example_types import Types
from .frames import to_numbers
from .replacement import replacing_cells

# Text, since pandapower's create functions and its files would each make something else of an empty flag.
ADDED, _BY = "pp_storage_opt_added", "catalogue"
ADDED_TO = ("line", "trafo", "bus")  # in the order in which they can be dropped
_BUS_COLUMN = re.compile(r"(from_|to_|hv_|mv_|lv_)?bus")
_IDENTITY = ("name", "from_bus", "to_bus", "hv_bus", "lv_bus", "std_type")
# What a new element takes over from its neighbour, unless its type says otherwise. calc_sc reads idle rows too.
_INHERITED = re.compile(
    r"(min|max)_(vm_pu|loading_percent)(_nminus1)?|vn_kv|type|zone|subnet|voltLvl|temperature_degree_celsius"
    r"|endtemp_degree|vkr?0_percent|mag0_(percent|rx)|si0_hv_partial|[rx]n_ohm|g0_us_per_km"
)


def is_added(table: pd.DataFrame) -> np.ndarray:
    """Which rows of one of pandapower's tables the catalogue has added."""
    return table[ADDED].notna().to_numpy() if ADDED in table else np.zeros(len(table), dtype=bool)


def buses_in_use(net: pandapowerNet, but: Collection[str] = ()) -> set[int]:
    """The buses with an element of any of pandapower's tables, apart from added ones that are out of service."""
    buses = set[int]()
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and len(table) and name not in (*but, *TABLES) and "_dc" not in name:
            is_real = ~is_added(table) | (to_numbers(table.in_service) == 1 if ADDED in table else False)
            for column in filter(_BUS_COLUMN.fullmatch, map(str, table.columns)):
                numbers = to_numbers(table[column])[is_real]
                buses.update(numbers[np.isfinite(numbers)].astype(int).tolist())
    return buses


class Additions:
    """Elements to add to a net. One that an earlier call has added keeps its row, so that a plan still finds it.

    ``before`` is the net without the changes of its plan.
    """

    def __init__(self, net: pandapowerNet, before: pandapowerNet, library: Mapping[str, Types]) -> None:
        self.net, self._before = net, pandapowerNet({**before, "std_types": library})
        self.std_types = set[tuple[str, str]]()  # that the elements have, with their tables
        self._rows = defaultdict[str, dict[int, Cells]](dict)
        self._free = {element: max(net[element].index, default=-1) + 1 for element in ADDED_TO}
        self._earlier = defaultdict[tuple[Any, ...], list[int]](list)
        for element in ADDED_TO:
            table = before[element]
            for index, row in table[is_added(table) & ~table.in_service.astype(bool)].to_dict("index").items():
                self._earlier[_identity(element, row)].append(index)

    def add(self, element: str, like: int, cells: Cells) -> int:
        """The index of an element with these cells, their ``std_type``'s, and the limits of the one it is ``like``."""
        neighbour = self._before[element].loc[like].to_dict()
        row = {column: value for column, value in neighbour.items() if _INHERITED.fullmatch(str(column))}
        if "std_type" in cells:
            self.std_types.add((element, cells["std_type"]))
            of_type = replacing_cells(self._before, element, neighbour, cells, (), False)
            row |= {"parallel": 1, "df": 1.0, **zero_sequence_like(neighbour, of_type), **filled_cells(of_type)}
            row["vector_group"] = neighbour.get("vector_group")  # as is the phase shift
        row |= {**cells, "in_service": False, ADDED: _BY}
        if earlier := self._earlier.get(_identity(element, row)):
            index = earlier.pop(0)
        else:
            index, self._free[element] = int(self._free[element]), self._free[element] + 1
        self._rows[element][index] = row
        return index

    def tables(self) -> dict[str, pd.DataFrame]:
        """The net's tables with the elements. Those that its plan has built stay as they are."""
        tables = {}
        for element, rows in self._rows.items():
            old = self.net[element] if ADDED in self.net[element] else self.net[element].assign(**{ADDED: None})
            old = old.astype({ADDED: object})
            new = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=old.columns)
            new = new.drop(old.index[old.in_service.astype(bool)], errors="ignore")
            if ID in old:
                new[ID] = old[ID].reindex(new.index)
            kept, order = old.drop(new.index, errors="ignore"), old.index.append(new.index.difference(old.index))
            columns = {name: pd.concat([cells, _as_type(new[name], cells.dtype)]) for name, cells in kept.items()}
            tables[element] = pd.DataFrame(columns).loc[order]
        return tables


def _identity(element: str, row: Values) -> tuple[Any, ...]:
    return element, *map(filled_cells(row).get, _IDENTITY)


def _as_type(cells: pd.Series, dtype: Any) -> pd.Series:
    """New cells in their column's type, unless that would change a value."""
    cells = cells.astype(object)
    if dtype == np.dtype(object):
        return cells.where(cells.notna(), None)
    if isinstance(dtype, np.dtype) and dtype.kind in "biu":
        cells = cells.where(cells.notna(), 0)
    with suppress(ValueError, TypeError):
        if (cast := cells.astype(dtype)).dropna().tolist() == cells.dropna().tolist():
            return cast
    return cells.infer_objects()
