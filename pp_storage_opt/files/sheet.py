"""Rows of cells as named columns, indexed by the row numbers that an editor shows."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from .header import Layout, read_header
from .notes import listed, skipped
from .source import Rows
from .words import SUMMARY, cell_text, folded, is_remark, is_value

_MAY_REPEAT = re.compile(r"status|qualit(y|ät)|unit|einheit")  # beside each meter's values
_FACT = re.compile(r"units?|uom|einheit|time ?zone|zeitzone|tz|utc offset")


class Sheet(NamedTuple):
    """A table, and the lines of text above and below it. An empty cell is None."""

    cells: pd.DataFrame
    titles: list[str]
    footnotes: list[str]
    keys: tuple[str, ...] = ()  # the columns that name the series of a long table, where its format says


def read_sheet(rows: Rows, layout: Layout, file: str) -> Sheet:
    """Find the header. Totals, empty rows and empty columns are dropped."""
    rows = {number: row for number, row in rows.items() if row.count(None) < len(row)}
    if len(rows) < 2:
        raise InputError("expected a header and at least one row of values", file)
    cells = pd.DataFrame(list(rows.values()), index=list(rows), dtype=object).dropna(how="all", axis=1)
    names, header, asides = read_header(cells, layout, file)
    header_row = cells.index[header.stop - 1]
    if header.stop == len(cells):
        raise InputError("there are no values below the header", file, header_row)
    body, between = _without_headers(cells, header, layout, file)
    body, footnotes = _without_summaries(body, layout, file)
    counts, kept = Counter(names), {}
    for position, name in enumerate(names):
        if name and counts[name] > 1:
            if not _MAY_REPEAT.fullmatch(folded(name)):
                raise InputError("the column occurs twice; rename one", file, header_row, name)
            kept[position] = f"{name} {position + 1}"
        elif name:
            kept[position] = name
        elif row := body.iloc[:, position].first_valid_index():
            if not position:
                kept[position] = name
            elif any(names[position:]) or not is_remark(body.iloc[:, position]):
                raise InputError("the row has more cells than the header", file, row)
            else:
                skipped(file, f"the text beside the table, from row {row},", "it has no header")
    table = body.iloc[:, list(kept)].set_axis(list(kept.values()), axis=1)
    return Sheet(table, [*title_lines(cells.iloc[:header.start].to_numpy()), *asides, *between], footnotes)


def lines_of(rows: Iterable[Iterable[Any]]) -> list[str]:
    """Rows as lines of text."""
    return [" ".join(str(cell) for cell in row if cell is not None) for row in rows]


def title_lines(rows: Iterable[Sequence[Any]]) -> list[str]:
    """Titles as lines of text. A row of names above a row of facts gives a line for each, such as ``Unit: kW``."""
    lines, rest = [], [row for row in rows if any(cell is not None for cell in row)]
    while rest:
        row, below = rest.pop(0), rest[0] if rest else ()
        names = {at: cell for at, cell in enumerate(row) if cell is not None}
        are_names = not any(map(is_value, row)) and not str(row[0]).startswith("#")
        fits = bool(len(below)) and all(cell is None or at in names for at, cell in enumerate(below))
        # Two cells are more often a name and its fact.
        is_table = (len(names) > 2 and any(map(is_value, below))) or any(map(_FACT.fullmatch, map(folded, row[1:])))
        if are_names and fits and is_table:
            facts = dict(enumerate(rest.pop(0)))
            lines += [f"{name}: {cell_text(facts.get(at))}" for at, name in names.items()]
        else:
            lines += lines_of([row])
    return lines


def _without_headers(cells: pd.DataFrame, header: range, layout: Layout, file: str) -> tuple[pd.DataFrame, list[str]]:
    """The rows below the header, less its repeats where exports were joined, and the titles above those."""
    grid, body = cells.to_numpy(), cells.iloc[header.stop:]
    own = grid[header.start:header.stop]
    worded = [at for at, cell in np.ndenumerate(own) if cell is not None and not is_value(cell)]
    if not worded:
        return body, []
    row, column = next((at for at in worded if layout.is_key(own[at])), worded[0])
    word = str(own[row, column]).casefold()
    spellings = [cell for cell in body.iloc[:, column].unique() if isinstance(cell, str) and cell.casefold() == word]
    starts = header.stop + np.flatnonzero(body.iloc[:, column].isin(spellings)) - row
    titles = {_opening(title) for title in grid[:header.start]}
    dropped: list[int] = []
    between: list[str] = []
    for start in starts:
        again = grid[start:start + len(own)]
        if [*map(folded, again.ravel())] != [*map(folded, own.ravel())]:
            if layout.is_key(own[row, column]):
                cause = "another header starts here, which differs from the first; save each table as a file"
                raise InputError(cause, file, cells.index[start])
            continue
        first = start
        while first > header.stop and (
            (start - first < header.start and _opening(grid[first - 1]) in titles)
            or not any(is_value(cell) or layout.is_row(cell) for cell in grid[first - 1])
        ):
            first -= 1
        between += title_lines(grid[first:start])
        dropped += range(first, start + len(own))
    if dropped:
        skipped(file, f"row {listed(cells.index[dropped], 5)}", "the header and its titles are repeated there")
        body = body.drop(cells.index[dropped], errors="ignore")
    if body.empty:
        raise InputError("there are no values below the header", file)
    return body, between


def _opening(row: Sequence[Any]) -> str:
    """What the same title has in every export: its first cell, without digits."""
    return re.sub(r"\d", "", next(str(cell) for cell in row if cell is not None))


def _without_summaries(cells: pd.DataFrame, layout: Layout, file: str) -> tuple[pd.DataFrame, list[str]]:
    """Drop rows that start with a word such as ``Total``, and take off the lines of text below the table."""
    grid, filled = cells.to_numpy(), cells.notna().to_numpy()
    firsts, counts = grid[range(len(grid)), filled.argmax(axis=1)], filled.sum(axis=1)
    words = {first for first in set(firsts) if not is_value(first) and SUMMARY.fullmatch(folded(first))}
    totals = [at for at, first in enumerate(firsts) if first in words and not any(map(layout.is_row, grid[at]))]
    if len(totals) == len(cells):
        raise InputError("there are no values below the header, only their summary", file)
    has_times = layout.is_timed and any(map(layout.is_row, grid[0]))

    def is_footnote(at: int) -> bool:
        # One word may be a misspelt name or the mark of a missing value, which must be refused.
        if not isinstance(firsts[at], str) or len(firsts[at].split()) < 2 or layout.is_row(firsts[at]):
            return False
        if has_times:  # a comma may have split the line
            return counts[at] == 1 or not (is_value(firsts[at]) or any(map(layout.is_row, grid[at])))
        return bool(counts[at] == 1 and counts[0] > 1)

    end = len(grid)
    while end > 1 and (end - 1 in totals or is_footnote(end - 1)):
        end -= 1
    footnotes = [at for at in range(end, len(grid)) if at not in totals]
    for at in totals:
        skipped(file, f"row {cells.index[at]} ({firsts[at]})", "it sums up other rows")
    if footnotes:
        at = footnotes[0]
        skipped(file, f"the text from row {cells.index[at]} ({firsts[at]})", "it is a note below the table")
    body = cells.iloc[np.setdiff1d(np.arange(end), totals)] if totals else cells.iloc[:end]
    return body, lines_of(grid[footnotes])
