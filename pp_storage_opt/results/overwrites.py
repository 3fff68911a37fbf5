"""Cells that a controller sets for one step, with all that is needed to put them back."""

from contextlib import suppress
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..tables.profiles import SWITCHES


class Overwrite(TypedDict):
    """Plain data, so that a net that is saved or copied in the middle of a step keeps it."""

    element: str
    column: str
    dtype: str | None  # None if the table had no such column
    rows: list[int]
    before: list[Any]
    written: list[float]


def overwrite(net: pandapowerNet, element: str, column: str, rows: Any, values: Any) -> Overwrite:
    """Set some cells. A column of flags or of whole numbers stays one, as far as the values let it."""
    table, numbers = net[element], np.broadcast_to(np.asarray(values, dtype=float), len(rows))
    dtype = str(table[column].dtype) if column in table else None
    if dtype is None:
        table[column] = np.nan
    before = table.loc[rows, column].tolist()
    _set_cells(table, column, rows, numbers.astype(bool) if column in SWITCHES else numbers, table[column].dtype)
    return Overwrite(
        element=element, column=column, dtype=dtype, rows=list(map(int, rows)), before=before, written=numbers.tolist()
    )


def put_back(net: pandapowerNet, done: Overwrite, keep_later_writes: bool = True) -> None:
    """Undo an ``overwrite``. A cell that holds another value by now has been set by someone else."""
    table, column = net[done["element"]], done["column"]
    if column not in table:
        return
    if done["dtype"] is None:
        del table[column]
        return
    before = pd.Series(done["before"], done["rows"], dtype=object)
    own = before.index.isin(table.index)
    if keep_later_writes:
        present = pd.to_numeric(table[column], errors="coerce").astype(float).reindex(before.index)
        own &= np.isclose(present, done["written"], rtol=1e-12, atol=1e-14, equal_nan=True)  # as JSON rounds a table
    _set_cells(table, column, before.index[own], before[own].to_numpy(), done["dtype"])


def _set_cells(table: pd.DataFrame, column: str, rows: Any, values: np.ndarray, dtype: Any) -> None:
    cells = table[column].to_numpy(dtype=object, copy=True)
    cells[table.index.get_indexer(rows)] = values
    exact = pd.Series(cells, table.index, dtype=object)
    with suppress(ValueError, TypeError):
        if (cast := exact.astype(dtype)).dtype.kind not in "biu" or (cast == exact).all():
            table[column] = cast
            return
    table[column] = pd.to_numeric(exact).astype(float)
