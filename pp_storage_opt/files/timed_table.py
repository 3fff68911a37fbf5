"""A file as the times of its rows, and the columns that may hold values."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..errors import InputError
from ..tables.frames import as_indices
from .column_units import is_unit_column, legend_unit, units_beside
from .day_rows import day_rows_sheet
from .day_tables import day_types_sheet
from .header import Layout
from .hints import Hints
from .long_table import key_columns, widened
from .names import find_columns
from .nem12 import nem12_sheet
from .notes import listed, skipped
from .sheet import Sheet, read_sheet
from .source import Rows, read_source
from .time_columns import TIME_KEY, Axis, Times, find_times, looks_like_times
from .units import UNITS, conversion, named_currencies, spelt, split_unit
from .words import STATUS, SUMMARY, cell_text, folded, is_missing, is_remark, is_time, is_value

DAY_TYPES = "standard days"  # the one column that a table of day types gives
# What exports put beside their values: a meter's number, the row's length, the weather
_BESIDE = re.compile(
    r"(meter|account|service)( ?(number|no\.?|id|point))?|zähl(er|punkt)\S*|(mess|markt)lokation\S*|m[ae]lo\S*|obis.*"
    r"|.*(\bid|code)|duration|dauer|costs?|temperatur.*|irradiance.*|wind_speed|g[bdr]?\(i\)|h_sun|t2m|ws10m|int"
    r"|pos(ition)?|group|version|revision|(is.?)?dst.*|repeated hour.*|sommerzeit"
)


class Column(NamedTuple):
    """A column of numbers. In a long table, it is the rows of one meter or zone, whose name is the label."""

    header: str
    label: str
    unit: str | None


@dataclass(frozen=True)
class TimedTable:
    """``cells`` has every column but the times. ``columns`` are those that may hold values, and ``spare`` the rest."""

    file: str
    hints: Hints
    cells: pd.DataFrame
    times: Times
    titles: list[str]  # and footnotes
    columns: list[Column]
    spare: dict[Column, str]  # and why
    currencies: set[str]  # that a column of them names
    usual_decimal: str | None
    is_long: bool
    has_day_types: bool

    def find(self, text: str, key: str, loosely: bool = True) -> list[Column]:
        """The column that a key names, or several that differ in their unit alone."""
        for columns in (self.columns, self.spare):
            for part in ("header", "label"):
                if found := [column for column in columns if folded(getattr(column, part)) == folded(text)]:
                    return found
        by_header = {column.header: column for column in (*self.columns, *self.spare)}
        holding = [column.header for column in self.columns if folded(text) in folded(column.header)]
        return [by_header[name] for name in find_columns(holding or by_header, text, key, self.file, loosely)]

    def say_spare(self) -> None:
        """Tell which columns hold no values."""
        for why in dict.fromkeys(self.spare.values()):
            headers = [column.header for column, reason in self.spare.items() if reason == why]
            skipped(self.file, f"column {listed(headers)}", why)


def read_timed_table(
    path: str | Path, hints: Hints, labels: Collection[str] | None, asked: Collection[str] | None
) -> TimedTable:
    """Read a file. ``labels`` are the names that may head a column, or None if any words may.

    ``asked`` are the columns that keys name, or None if the headers say what each column is for.
    """
    wanted = {*map(folded, asked or ()), *map(folded, as_indices(hints.value_column or []))}

    def are_series(headers: list[str]) -> bool:
        return not wanted.isdisjoint(headers) or (asked is None and all(map(knows, headers)))

    def knows(text: str) -> bool:
        return _is_label(text) if labels is None else folded(text) in labels

    file, layout = str(path), Layout(TIME_KEY, knows, is_time)
    rows, usual_decimal = read_source(path, hints.sheet, hints.encoding)
    sheet, has_day_types = _sheet(rows, layout, are_series, file)
    if (has_day_types or sheet.keys) and hints.cumulative is None:  # these formats hold no counters
        hints = replace(hints, cumulative=False)
    cells = filtered(sheet.cells, hints, file)
    # An element may be called Start-up or Note 1.
    named = [name for name in cells if labels and knows(layout.split(name)[0]) and not is_time(cells[name].iloc[0])]
    times = _times(cells.drop(columns=named), hints, file)
    cells = cells.drop(columns=times.columns)
    units = [name for name in cells if name not in named and is_unit_column(cells[name])]
    told = find_columns(cells, hints.name_column, "name_column", file) if hints.name_column else []
    told += [name for name in sheet.keys if name not in told]
    keys = told if named else key_columns(cells, times, labels or (), told)
    texts = as_indices(hints.value_column or [])
    in_keys = {folded(cell_text(cell)) for key in keys for cell in cells[key].unique()} if texts else set()
    series = [text for text in texts if folded(text) in in_keys]  # of a long table
    chosen = [name for text in texts if text not in series for name in find_columns(cells, text, "value_column", file)]
    named += [name for name in cells if folded(name) in wanted]
    spare = {
        name: why for name in cells if name not in (*keys, *units, *(chosen or named))
        and (why := "value_column names another" if chosen else _why_spare(cells[name], layout))
    }
    lines, currencies = [*sheet.titles, *sheet.footnotes], _currencies(cells)
    if "ws10m" in map(folded, cells):  # PVGIS, whose legend may be cut off
        lines.append("P: power (W)")
    if keys:
        parts, times = widened(cells.drop(columns=list(spare)), times, keys)
        if series:
            parts = {key: part for key, part in parts.items() if {*map(folded, key)} & {*map(folded, series)}}
        columns = [
            _of_key(column, dict(zip(keys, key, strict=True)), units)
            for key, part in parts.items() for column in _columns(part, units, lines, layout, hints, file)
        ]
        cells = pd.concat([part.drop(columns=units, errors="ignore") for part in parts.values()], axis=1)
        cells, spare = cells.set_axis([column.header for column in columns], axis=1), {}
    else:
        columns = _columns(cells.drop(columns=list(spare)), units, lines, layout, hints, file)
    if not columns:
        raise InputError(f"there is no column of values among {listed(cells) or 'the times'}; set value_column", file)
    unread = {Column(name, *layout.split(name)): why for name, why in spare.items() if not _is_currency(name)}
    return TimedTable(
        file, hints, cells, times, lines, columns, unread, currencies, usual_decimal,
        is_long=bool(keys), has_day_types=has_day_types and not chosen,
    )


def _sheet(rows: Rows, layout: Layout, are_series: Callable[[list[str]], bool], file: str) -> tuple[Sheet, bool]:
    """The table with a row per time, and whether its columns are types of day."""
    if day_types := day_types_sheet(rows, file):
        return day_types, True
    return nem12_sheet(rows, file) or day_rows_sheet(rows, are_series, file) or read_sheet(rows, layout, file), False


def _times(cells: pd.DataFrame, hints: Hints, file: str) -> Times:
    """The rows' times. Rows are never matched by position while a column may hold times that are not understood."""
    times = find_times(cells, hints, file)
    if times.axis is not Axis.DATES and not hints.time_column:
        for name in cells.columns.drop(times.columns):
            if looks_like_times(cells[name]):
                cause = "may hold times that are not understood; set time_column and time_format"
                raise InputError(cause, file, column=name)
    return times


def _is_currency(header: str) -> bool:
    return folded(header) in ("currency", "währung", "valuta")


def _currencies(cells: pd.DataFrame) -> set[str]:
    names = filter(_is_currency, cells)
    return {code for name in names for cell in cells[name].dropna().unique() for code in named_currencies(str(cell))}


def _columns(
    cells: pd.DataFrame, unit_columns: list[str], lines: list[str], layout: Layout, hints: Hints, file: str
) -> list[Column]:
    """Each column of values with its unit: from its header, a column of units, or the lines around the table."""
    beside, columns = units_beside(cells, [name for name in unit_columns if name in cells], file), []
    for name in cells.columns.drop(unit_columns, errors="ignore"):
        label, unit = layout.split(name)
        if unit and name in beside and not hints.unit and conversion(unit, beside[name]) != 1:
            raise InputError(f"is in {unit}, but the column of units says {beside[name]}; set unit", file, column=name)
        columns.append(Column(name, label, beside.get(name) or unit or legend_unit(label, lines)))
    return columns


def _of_key(column: Column, key: dict[str, str], unit_columns: list[str]) -> Column:
    """A long table's column, for one meter or zone. The unit may be a part of the key."""
    label = next((text for name, text in key.items() if name not in unit_columns), column.label)
    unit = next((spelt(text) for name, text in key.items() if name in unit_columns), column.unit)
    return Column(" ".join([*key.values(), column.header]), label, unit)


def filtered(cells: pd.DataFrame, hints: Hints, file: str) -> pd.DataFrame:
    """The rows that ``where`` keeps."""
    for text, wanted in hints.where.items():
        column = cells[find_columns(cells, text, "where", file)[0]]
        texts = {cell: cell_text(cell) for cell in column.dropna().unique()}
        kept = []
        for value in as_indices(wanted):
            if not (equal := [cell for cell in texts if folded(texts[cell]) == folded(cell_text(value))]):
                cause = f"where: no row has '{value}'; there are {listed(texts.values())}"
                raise InputError(cause, file, column=str(column.name))
            kept += equal
        if not kept:
            raise InputError(f"where: expected a value for {text}", file)
        cells = cells[column.isin(kept)]
    return cells


def _is_label(text: str) -> bool:
    return bool(text) and not is_value(text) and split_unit(text)[1] is None and spelt(text) not in UNITS


def _why_spare(column: pd.Series, layout: Layout) -> str | None:
    header = folded(column.name)
    label, unit = layout.split(str(column.name))
    if all(map(is_missing, column)):
        return "it is empty"
    if is_remark(column):
        return "it holds remarks"
    if unit not in UNITS and (STATUS.search(header) or _BESIDE.fullmatch(header)):
        return "it holds other data"
    if SUMMARY.fullmatch(folded(label)) and not layout.knows(label):
        return "it sums up other columns"
    return None
