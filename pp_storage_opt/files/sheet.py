"""A CSV file or a worksheet as named columns, indexed by the row numbers that an editor shows."""

import warnings
from pathlib import Path

import pandas as pd

from ..errors import InputError, StudyWarning
from .header import Layout, read_header
from .source import read_rows
from .words import SUMMARY, folded, is_remark


def read_sheet(path: str | Path, layout: Layout, sheet: str | None, encoding: str | None) -> pd.DataFrame:
    """The cells below the header. Titles, totals, empty rows and empty columns are dropped; an empty cell is None."""
    file, rows = str(path), read_rows(path, sheet, encoding)
    trimmed = [[(cell.strip() or None) if isinstance(cell, str) else cell for cell in row] for row in rows.values()]
    cells = pd.DataFrame(trimmed, index=list(rows), dtype=object).dropna(how="all").dropna(how="all", axis=1)
    if len(cells) < 2:
        raise InputError("expected a header and at least one row of values", file)
    cells = cells.where(cells.notna(), None)
    names, header = read_header(cells, layout, file)
    body = cells.loc[header + 1:].set_axis(names, axis=1)
    if body.empty:
        raise InputError("there are no values below the header", file, header)
    kept = []
    for position, name in enumerate(names):
        if name and names.count(name) > 1:
            raise InputError("the column occurs twice", file, header, name)
        if name or not position:
            kept.append(position)
        elif row := body.iloc[:, position].first_valid_index():
            if any(names[position:]) or not is_remark(body.iloc[:, position]):
                raise InputError("the row has more cells than the header", file, row)
            skipped(file, f"the text beside the table, from row {row},", "it has no header")
    return _without_summaries(body.iloc[:, kept], layout, file)


def _without_summaries(cells: pd.DataFrame, layout: Layout, file: str) -> pd.DataFrame:
    """Drop rows that start with a word such as ``Total``, and lines of text below the table."""
    grid, filled = cells.to_numpy(), cells.notna().to_numpy()
    firsts = grid[range(len(grid)), filled.argmax(axis=1)]
    dropped = {
        at: "it sums up other rows" for at, first in enumerate(firsts)
        if isinstance(first, str) and SUMMARY.fullmatch(folded(first)) and not any(map(layout.is_row, grid[at]))
    }
    for at in range(len(grid) - 1, 0, -1):
        # One word may be a misspelt name or the mark of a missing value, which must be refused.
        is_text = isinstance(firsts[at], str) and " " in firsts[at] and not layout.is_row(firsts[at])
        if at not in dropped and not (is_text and filled[at].sum() == 1 and filled[:at].sum(axis=1).min() > 1):
            break
        dropped.setdefault(at, "it is a note below the table")
    if len(dropped) == len(cells):
        raise InputError("there are no values below the header, only their summary", file)
    for at in sorted(dropped):
        skipped(file, f"row {cells.index[at]} ({firsts[at]})", dropped[at])
    cells = cells.drop(cells.index[list(dropped)])
    return cells.drop(columns="") if "" in cells and cells[""].isna().all() else cells


def skipped(file: str, what: str, why: str) -> None:
    """Say that a part of a file is not read."""
    warnings.warn(f"{file}: {what} is not read, as {why}", StudyWarning, stacklevel=2)
