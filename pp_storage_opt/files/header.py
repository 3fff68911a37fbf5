"""Finding a table's header among its titles, and joining a header of several rows into one name per column."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from .notes import listed, note
from .units import UNITS, conversion, spelt, split_unit
from .words import cell_text, folded, is_time, is_value

MOST_TITLES, _MOST_HEADER_ROWS = 100, 5
_LONG_RUN = 5  # rows; titles hold dates too, but in fewer
_DASHES = "-–— "
QUANTITY = re.compile(
    r"(active )?power|p|load|energy|value|price|usage|electricity|consumption"
    r"|(wirk)?leistung|last|(mess)?wert|preis|verbrauch|bezug|energie(menge)?"
)


class Layout(NamedTuple):
    """What a reader expects of a header."""

    key: re.Pattern[str]  # matches the header of the column that tells the rows apart
    knows: Callable[[str], bool]  # whether a label, without its unit, names a column
    is_row: Callable[[Any], bool]  # whether a cell names a row, as a time or a bus does

    @property
    def is_timed(self) -> bool:
        """Whether the rows are times."""
        return self.is_row is is_time

    @property
    def takes_any_name(self) -> bool:
        """Whether any words may head a column, as for prices."""
        return self.knows("any words at all")

    def is_key(self, cell: Any) -> bool:
        """Whether a cell heads the key column."""
        return cell is not None and bool(self.key.match(folded(cell).replace("_", " ")))

    def split(self, header: str) -> tuple[str, str | None]:
        """The label and the unit. A name such as ``Farm (old)`` has no unit."""
        label, unit = split_unit(header)
        if unit and self.knows(header) and not (unit in UNITS and self.knows(label)):
            return header, None
        return label, unit

    def names(self, cell: Any) -> bool:
        """Whether a cell heads a column other than the key."""
        return cell is not None and not self.is_key(cell) and self.knows(self.split(cell_text(cell))[0])


class Header(NamedTuple):
    """A name per column, with its unit in it."""

    names: list[str]
    rows: range  # by position
    asides: list[str]  # the cells that no name holds, which may yet tell a zone, a currency or a counter


def read_header(cells: pd.DataFrame, layout: Layout, file: str) -> Header:
    """Find the header, and join its rows."""
    top = cells.iloc[:MOST_TITLES]
    first = last = _main_row(cells, layout)
    if layout.is_timed and any(map(is_time, top.iloc[first])) and not any(map(layout.is_key, top.iloc[first])):
        return Header([f"column {number + 1}" for number in range(cells.shape[1])], range(first, first), [])
    while last + 2 < len(top) and last - first + 1 < _MOST_HEADER_ROWS:
        if not _continues(top.iloc[first], top.iloc[last + 1], layout):
            break
        last += 1
    if first and _heads(top.iloc[first - 1], top.iloc[first], layout):
        first -= 1
    rows = cells.iloc[first:last + 1]
    stacks = [[text for cell in column if (text := cell_text(cell)).strip(_DASHES)] for _, column in rows.items()]
    names = [_joined(stack, layout, file) for stack in stacks]
    if len(rows) > 1:
        names = _spread(names, rows.iloc[0], layout)
    others = (stack for stack in stacks if not any(map(layout.is_key, stack)))
    if any(sum(bool(_label_and_unit(text, layout)[0]) for text in stack) > 1 for stack in others):
        note(file, f"rows {rows.index[0]} to {rows.index[-1]} are read as one header: {listed(names)}")
    asides = [
        label for name, stack in zip(names, stacks, strict=True) for text in stack
        if (label := _label_and_unit(text, layout)[0]) not in name
    ]
    return Header(names, range(first, last + 1), asides)


def _main_row(cells: pd.DataFrame, layout: Layout) -> int:
    top = cells.iloc[:MOST_TITLES].to_numpy()
    if layout.is_timed and (start := _first_timed_row(top, layout)) is not None:
        at = _row_above(top, start, layout)
        return next(first for first in range(at + 1) if top[first].tolist() == top[at].tolist())  # it may be repeated
    for at, row in enumerate(top):
        is_lone_name = len(row) == 1 and not any(map(is_value, cells.iloc[:at + 1, 0]))
        if any(map(layout.names, row)) and (is_lone_name or any(map(layout.is_key, row))):
            return at
    is_worded = [not any(map(is_value, row)) for row in top[:4]]
    if layout.is_timed and is_worded == [True, False, True, False] and pd.notna(top[0]).sum() > pd.notna(top[3]).sum():
        return 2  # below a table of facts
    # A title is narrower than the table; the header may lack the name of its first column.
    filled = cells.notna().sum(axis=1)
    return int(((filled >= filled.median()) | (cells.iloc[:, 1:].notna().all(axis=1) & (cells.shape[1] > 1))).argmax())


def _first_timed_row(top: np.ndarray, layout: Layout) -> int | None:
    """Where a column of times starts, or else one of numbers below a header such as ``Year`` or ``Hour``."""
    top = top[:, :MOST_TITLES]
    start, length = _first_run(np.vectorize(is_time)(top))
    if length < _LONG_RUN:
        is_number = np.vectorize(is_value)(top)
        is_key = pd.DataFrame(np.vectorize(layout.is_key)(top), dtype=float).where(pd.notna(top) & ~is_number).ffill()
        is_below = (is_key > 0).to_numpy()
        if (counted := _first_run(is_number & is_below))[1] > length + (length > 0):
            return counted[0]
    return start if length else None


def _first_run(found: np.ndarray) -> tuple[int, int]:
    """The start and length of the first long run in the column with the most hits, or else of its longest."""
    edges = np.flatnonzero(np.diff(np.r_[0, found[:, found.sum(axis=0).argmax()], 0]))
    runs = zip(edges[::2].tolist(), np.minimum(edges[1::2] - edges[::2], _LONG_RUN).tolist(), strict=True)
    return max(runs, key=lambda run: run[1], default=(0, 0))


def _row_above(top: np.ndarray, start: int, layout: Layout) -> int:
    """The header of the times from ``start``, or their first row if they have none."""
    above = [at for at in range(start) if not any(map(is_time, top[at])) and pd.notna(top[at, 1:]).any()]
    near = [at for at in above[-_MOST_HEADER_ROWS:] if not str(top[at, 0]).startswith("#")] or above[-1:]
    if keyed := [at for at in near if any(map(layout.is_key, top[at]))]:
        # A table of facts above the header may have a column such as Start too, with a value below it.
        facts = [at for at in range(keyed[-1]) if any(map(is_value, top[at])) and at not in keyed]
        keyed = [at for at in keyed if at > max(facts, default=-1)]
        return next((at for at in reversed(keyed) if any(map(layout.names, top[at]))), keyed[0])
    named = [at for at in near if any(map(layout.names, top[at]))]
    worded = [at for at in near if not any(map(is_value, top[at]))]
    return next((at for at in (*named[-1:], *worded[-1:]) if at >= start - _MOST_HEADER_ROWS), start)


def _continues(header: pd.Series, row: pd.Series, layout: Layout) -> bool:
    """Whether the row below a header belongs to it, and is no row of values."""
    texts = [cell_text(cell) for cell in row if cell is not None]
    keyed = (cell for top, cell in zip(header, row, strict=True) if layout.is_timed or layout.is_key(top))
    if any(map(layout.is_row, keyed)):
        return False
    if any(is_value(text) and not layout.names(text) for text in texts) or all(map(is_value, texts)):
        return False
    if all(not text.strip(_DASHES + "[]()") for text in texts):
        return any(map(layout.is_key, header))  # without a key, the dashes may be missing values
    if any(map(is_value, texts)):
        return any(map(layout.is_key, texts))
    if layout.is_timed and any(map(layout.is_key, header)):
        return True  # it has neither a time nor a value
    joined = (" ".join(map(cell_text, pair)) for pair in zip(header, row, strict=True) if all(pair))
    if any(_label_and_unit(text, layout)[1] in UNITS for text in texts if len(text) > 1 or text in "%€Wh"):
        return True
    has_key = any(map(layout.is_key, (*header, *texts)))
    return any(map(layout.is_key, texts)) or (has_key and any(map(layout.names, (*texts, *joined))))


def _heads(row: pd.Series, header: pd.Series, layout: Layout) -> bool:
    """Whether the row above a header belongs to it, and is no title, comment or labelled fact such as ``Meter;A7``."""
    label = row.iloc[0]
    if label is not None and not layout.is_key(label) and (str(label)[0] == "#" or row.count() != header.count()):
        return False
    return row.name == header.name - 1 and row.iloc[1:].notna().any() and not any(map(is_value, row))


def _label_and_unit(text: str, layout: Layout) -> tuple[str, str | None]:
    return ("", spelt(text)) if spelt(text) in UNITS and not layout.knows(text) else layout.split(text)


def _joined(stack: list[str], layout: Layout, file: str) -> str:
    """One column's name, from its cells in the header's rows."""
    if len(stack) < 2:
        return "".join(stack)
    if keys := [text for text in stack if layout.is_key(text)]:
        key, *others = dict.fromkeys([*keys, *stack])
        return f"{key} ({', '.join(text.strip('()[]') for text in others)})" if others and layout.is_timed else key
    parts = [_label_and_unit(text, layout) for text in stack]
    if parts[-1][1] in UNITS:  # then brackets above hold a name, as in "Auction (DE-LU)"
        parts = [
            part if part[1] in UNITS or not part[0] else (text, None) for text, part in zip(stack, parts, strict=True)
        ]
    labels = list(dict.fromkeys(label for label, _ in parts if label))
    units = [unit for _, unit in parts if unit]
    known = [" ".join(labels)] if layout.knows(" ".join(labels)) else list(filter(layout.knows, labels))
    if len(known) > 1 and not layout.takes_any_name:
        raise InputError(f"one column is headed both {' and '.join(known)}; keep one", file)
    label = known[0] if known and not layout.takes_any_name else " ".join(labels)
    if label in labels:
        # Other words below the name may be an unknown unit, which must be refused and not taken for pandapower's.
        below = parts[[text for text, _ in parts].index(label) + 1:]
        units = units or [text for text, _ in below if text and not QUANTITY.fullmatch(folded(text))]
    if not units:
        return label
    unit = max(units, key=len)
    if any(conversion(other, unit) != 1 for other in units):
        raise InputError(f"the header gives two units, {' and '.join(units)}", file, column=label)
    return f"{label} [{unit}]"


def _takes_unit(name: str, layout: Layout) -> bool:
    return layout.names(name) and split_unit(name)[1] not in UNITS and layout.split(name)[1] is None


def _spread(names: list[str], top: pd.Series, layout: Layout) -> list[str]:
    """Let a unit in a merged cell, such as ``Loads [kW]``, hold for the columns that the cell spans."""
    units = [_label_and_unit(cell_text(cell), layout) for cell in top.where(top.notna(), pd.NA).ffill().fillna("")]
    return [
        f"{name} [{unit}]" if cell is None and unit in UNITS and not layout.knows(label) and _takes_unit(name, layout)
        else name for name, cell, (label, unit) in zip(names, top, units, strict=True)
    ]
