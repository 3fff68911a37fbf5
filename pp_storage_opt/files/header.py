"""Finding a table's header among its titles, and joining a header of several rows into one name per column."""

import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from ..errors import InputError, StudyWarning
from .units import UNITS, conversion, is_electric, spelt, split_unit
from .words import folded, is_value

_MOST_TITLES = 50
_DASHES = "-–— "
_QUANTITY = re.compile(r"(active )?power|p|load|energy|value|price|(wirk)?leistung|last|wert|preis")
# A unit after a number, as in "Solar park 260 kW", is not the table's; a bare W may be a name.
_TITLE_UNIT = re.compile(r"(?<!\d )(?<![^\s\[(:])([^\s\[\](),;.:]{2,}|(?<=[\[(])W|(?<=in )W\b)")
_TITLE_OF_ENDS = re.compile(r"end of (the |each )?(interval|step|hour)|(interval|hour)[ -]end|intervallende")


class Layout(NamedTuple):
    """What a reader expects of a header."""

    key: re.Pattern[str]  # matches the header of the column that tells the rows apart
    knows: Callable[[str], bool]  # whether a label, without its unit, names a column
    is_row: Callable[[Any], bool]  # whether a cell names a row, as a time or a bus does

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
        return cell is not None and not self.is_key(cell) and self.knows(self.split(_text(cell))[0])


def read_header(cells: pd.DataFrame, layout: Layout, file: str) -> tuple[list[str], int]:
    """A name per column, with its unit in it, and the number of the header's last row."""
    top = cells.iloc[:_MOST_TITLES]
    first = last = _main_row(cells, layout)
    while last + 2 < len(top) and last < first + 2 and _continues(top.iloc[first], top.iloc[last + 1], layout):
        last += 1
    if first and _heads(top.iloc[first - 1], top.iloc[first]):
        first -= 1
    rows = cells.iloc[first:last + 1]
    stacks = [[text for cell in column if (text := _text(cell)).strip(_DASHES)] for _, column in rows.items()]
    names = [_joined(stack, layout, file) for stack in stacks]
    if len(rows) > 1:
        names = _spread(names, rows.iloc[0], layout)
    names = _with_title_unit(names, top.iloc[:first], layout, file)
    if any(_TITLE_OF_ENDS.search(folded(cell)) for cell in top.iloc[:first].to_numpy().ravel()):
        text = f"{file}: a title speaks of end times, but they count as such only under a header like 'End time'"
        warnings.warn(text, StudyWarning, stacklevel=2)
    others = (stack for stack in stacks if not any(map(layout.is_key, stack)))
    if any(sum(bool(_label_and_unit(text, layout)[0]) for text in stack) > 1 for stack in others):
        text = f"{file}: rows {rows.index[0]} to {rows.index[-1]} are read as one header: {', '.join(names)}"
        warnings.warn(text, StudyWarning, stacklevel=2)
    return names, rows.index[-1]


def _text(cell: Any) -> str:
    return "" if cell is None else " ".join(str(cell).split()).removesuffix(".0")


def _main_row(cells: pd.DataFrame, layout: Layout) -> int:
    for at, row in enumerate(cells.iloc[:_MOST_TITLES].to_numpy()):
        is_lone_name = len(row) == 1 and not any(map(is_value, cells.iloc[:at + 1, 0]))
        if any(map(layout.names, row)) and (is_lone_name or any(map(layout.is_key, row))):
            return at
    # A title is narrower than the table; the header may lack the name of its first column.
    filled = cells.notna().sum(axis=1)
    return int(((filled >= filled.median()) | (cells.iloc[:, 1:].notna().all(axis=1) & (cells.shape[1] > 1))).argmax())


def _continues(header: pd.Series, row: pd.Series, layout: Layout) -> bool:
    """Whether the row below a header belongs to it, and is no row of values."""
    texts = [_text(cell) for cell in row if cell is not None]
    if any(layout.is_key(above) and layout.is_row(cell) for above, cell in zip(header, row, strict=True)):
        return False
    if any(is_value(text) and not layout.names(text) for text in texts) or all(map(is_value, texts)):
        return False
    if all(not text.strip(_DASHES + "[]()") for text in texts):
        return any(map(layout.is_key, header))  # without a key, the dashes may be missing values
    if any(map(is_value, texts)):
        return any(map(layout.is_key, texts))
    joined = (f"{_text(above)} {_text(below)}" for above, below in zip(header, row, strict=True) if above and below)
    if any(_label_and_unit(text, layout)[1] in UNITS for text in texts if len(text) > 1 or text in "%€Wh"):
        return True
    has_key = any(map(layout.is_key, (*header, *texts)))
    return any(map(layout.is_key, texts)) or (has_key and any(map(layout.names, (*texts, *joined))))


def _heads(row: pd.Series, header: pd.Series) -> bool:
    """Whether the row above a header belongs to it, and is no title."""
    return row.name == header.name - 1 and row.iloc[1:].notna().any() and not any(map(is_value, row))


def _label_and_unit(text: str, layout: Layout) -> tuple[str, str | None]:
    return ("", spelt(text)) if spelt(text) in UNITS and not layout.knows(text) else layout.split(text)


def _joined(stack: list[str], layout: Layout, file: str) -> str:
    """One column's name, from its cells in the header's rows."""
    if len(stack) < 2:
        return "".join(stack)
    if keys := [text for text in stack if layout.is_key(text)]:
        return " ".join(dict.fromkeys([*keys, *stack])) if layout.is_key(f"{keys[0]} and more") else keys[0]
    parts = [_label_and_unit(text, layout) for text in stack]
    labels = list(dict.fromkeys(label for label, _ in parts if label))
    units = [unit for _, unit in parts if unit]
    known = [" ".join(labels)] if layout.knows(" ".join(labels)) else list(filter(layout.knows, labels))
    if len(known) > 1:
        raise InputError(f"one column is headed both {' and '.join(known)}; keep one", file)
    label = known[0] if known else " ".join(labels)
    if label in labels:
        # Other words below the name may be an unknown unit, which must be refused and not taken for pandapower's.
        below = parts[[text for text, _ in parts].index(label) + 1:]
        units = units or [text for text, _ in below if text and not _QUANTITY.fullmatch(folded(text))]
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
    units = [_label_and_unit(_text(cell), layout) for cell in top.where(top.notna(), pd.NA).ffill().fillna("")]
    return [
        f"{name} [{unit}]" if cell is None and unit in UNITS and not layout.knows(label) and _takes_unit(name, layout)
        else name for name, cell, (label, unit) in zip(names, top, units, strict=True)
    ]


def _with_title_unit(names: list[str], titles: pd.DataFrame, layout: Layout, file: str) -> list[str]:
    """Let a title such as ``All values in kW`` give the unit of a table of time series that has none."""
    texts = [_text(cell) for cell in titles.to_numpy().ravel()]
    units = {unit for text in texts for unit in map(spelt, _TITLE_UNIT.findall(text)) if is_electric(unit)}
    bare = [name for name in names if _takes_unit(name, layout)]
    if not units or not bare or not layout.is_key("time"):
        return names
    if len(units) > 1:
        raise InputError(f"the titles name several units; put one in the header, as {bare[0]} [{min(units)}]", file)
    unit = units.pop()
    warnings.warn(f"{file}: the title's unit '{unit}' is taken for {', '.join(bare)}", StudyWarning, stacklevel=2)
    return [f"{name} [{unit}]" if name in bare else name for name in names]
