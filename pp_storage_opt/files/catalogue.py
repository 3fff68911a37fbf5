"""The prices of the catalogue of grid measures, from a CSV or Excel file."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..tables.catalogue import COLUMNS, TABLE, grid_catalogue
from ..tables.columns import Column
from ..tables.provenance import read_currency, record_input
from ..tables.usual_measures import offer_usual_measures, type_library
from .candidate_columns import RowTable
from .notes import collected_notes, note
from .readers import all_or_nothing, finds_sheet
from .sheet import read_sheet
from .source import read_source
from .words import folded

_TABLE = RowTable("item", {"item": Column("item", str, None, ""), **COLUMNS})


@finds_sheet
def read_catalogue(
    net: pandapowerNet, path: str | Path, area: str = "rural", lines: Any = None, trafos: Any = None, *,
    sheet: str | None = None, encoding: str | None = None, decimal: str | None = None,
) -> np.ndarray:
    """Offer the measures of ``create_grid_candidates``, at the prices in a file.

    Args:
        net: the pandapower net.
        path: a CSV or Excel file with a row per ``item`` and its ``capex_eur``. An item is one of ``grid_catalogue``,
            or a standard type. Those that the file lacks keep their example price.
        area: ``"rural"`` or ``"urban"``, for the example prices of cables.
        lines, trafos: the elements to offer measures for. With neither, all of both, and those of ``trafo3w``.
        sheet: the sheet of a workbook, if several fit.
        encoding: that of a text file which is not UTF-8, UTF-16 or Windows-1252.
        decimal: ``"."`` or ``","``, if the numbers could be read both ways.

    Returns:
        The new rows of ``net.grid_candidate``.

    Raises:
        InputError: the file cannot be read, or an item or a price is wrong. The net is then unchanged.
    """
    file = str(path)
    known = [*grid_catalogue(area).index, *(name for types in type_library(net).values() for name in types)]
    items = {_plain(item): item for item in known}
    with all_or_nothing(net) as draft, collected_notes() as notes:
        layout = _TABLE.layout({folded(spelling) for item in known for spelling in (item, item.replace("_", " "))})
        cells = read_sheet(read_source(path, sheet, encoding).rows, layout, file).cells
        rows, headers = _TABLE.values(cells, file, decimal, read_currency(net))
        row_of: dict[str, int] = {}
        for row, values in rows.items():
            if "item" not in values:
                raise InputError("the item is missing", file, row, headers["item"])
            name = str(values["item"])
            item = name if name in known else items.get(_plain(name), name)
            if row_of.setdefault(item, row) != row:
                raise InputError(f"{item} is in row {row_of[item]} too", file, row, headers["item"])
        prices = pd.DataFrame(rows.values(), list(row_of), list(headers)).drop(columns="item")
        try:
            indices, remarks = offer_usual_measures(draft, prices, area, lines, trafos)
        except InputError as error:
            if error.table != TABLE:
                raise
            raise InputError(
                error.cause, file, row_of.get(error.row), headers.get(error.column or "item", error.column)
            ) from error
        for remark in remarks:
            note(file, remark)
        record_input(draft, path, "catalogue", notes)
    return indices


def _plain(item: Any) -> str:
    return re.sub(r"[\s_]+", " ", folded(item))
