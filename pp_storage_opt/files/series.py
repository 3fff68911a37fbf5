"""A file of time series, laid on the net's time steps."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, StudyWarning
from ..tables.time_steps import read_time_steps, set_time_steps
from .header import Layout
from .numbers import read_quantities
from .sheet import read_sheet, skipped
from .stamps import read_stamps
from .time_columns import TIME_HEADER, find_times
from .units import UNITS, conversion, is_electric, spelt, split_unit
from .words import SUMMARY, folded, is_remark, is_value

_TIME = re.compile(r"\d\d?:\d\d|\d{1,4}([./ -])(\d\d?|[A-Za-z]+)\1\d\d|[\w, ]+ \d\d?,? \d{4}")


class Series(NamedTuple):
    """A file's numbers, indexed by time if it has a time column, and each column's label and unit."""

    values: pd.DataFrame
    labels: dict[str, str]
    units: dict[str, str | None]


def read_series(
    path: str | Path, labels: set[str] | None, columns: list[str] | None, sheet: str | None, encoding: str | None,
    decimal: str | None, timezone: str | None, day_first: bool | None,
) -> Series:
    """Read a file. ``labels`` may head a column, or any words if None. ``columns`` picks some by their header."""

    def knows(text: str) -> bool:
        return _is_label(text) if labels is None else folded(text) in labels

    file, layout = str(path), Layout(TIME_HEADER, knows, lambda cell: bool(_TIME.match(str(cell))))
    cells = read_sheet(path, layout, sheet, encoding)
    # An element may be called Start-up or Note 1.
    named = [
        name for name in cells
        if labels and knows(layout.split(name)[0]) and not layout.is_row(cells[name].iloc[0])
    ]
    times = find_times(cells.drop(columns=named), file)
    cells, common_unit = _without_unit_column(cells.drop(columns=times.columns), file)
    if columns:
        names = [_pick(list(cells), text, file) for text in columns]
    else:
        names = [name for name in cells if name in named or _holds_values(cells[name], layout, file)]
    if not names:
        raise InputError("there is no column of values", file)
    parts = {name: layout.split(name) for name in names}
    values, units = read_quantities(cells[list(parts)], {name: parts[name][1] for name in parts}, file, decimal)
    for name, unit in units.items():
        if common_unit and unit and conversion(unit, common_unit) != 1:
            raise InputError(f"is in {unit}, but the column of units says {common_unit}", file, column=name)
        units[name] = common_unit or unit
    text = times.text
    if len(values) > 2 and values.iloc[-1].any() and np.allclose(values.iloc[:-1].sum(), values.iloc[-1], rtol=1e-3):
        if text is not None and not is_value(text.iloc[-1]):
            skipped(file, f"row {values.index[-1]}", "it has no time and is the sum of the others")
            values, text = values.iloc[:-1], text.iloc[:-1]
        elif text is None and len(values) > 3:
            cause = f"{file}: row {values.index[-1]} is read as a step, but is the sum of the others"
            warnings.warn(f"{cause}; delete it if it is a total", StudyWarning, stacklevel=2)
    rows = values.index
    if text is not None:
        values.index = read_stamps(text, file, timezone, day_first, times.are_ends)
    for name in values:
        if (gaps := ~np.isfinite(values[name].to_numpy())).any():
            where = "" if text is None else f", at {', '.join(map(str, values.index[gaps][:5]))}"
            raise InputError(f"{gaps.sum()} values are missing{where}", file, rows[gaps][0], name)
    return Series(values[names], {name: parts[name][0] for name in parts}, units)


def _pick(names: list[str], text: str, file: str) -> str:
    """The column whose header is the text, else starts with it, else holds it."""
    for fits in (str.__eq__, str.startswith, str.__contains__):
        if found := [name for name in names if fits(folded(name), folded(text))]:
            break
    if len(found) != 1:
        raise InputError(f"{len(found)} columns start with '{text}'; there are {', '.join(names)}", file)
    return found[0]


def _is_label(text: str) -> bool:
    return bool(text) and not is_value(text) and split_unit(text)[1] is None and spelt(text) not in UNITS


def _without_unit_column(cells: pd.DataFrame, file: str) -> tuple[pd.DataFrame, str | None]:
    """The other columns, and the unit that a column repeats in every row."""
    firsts = {name: str(cells[name].iloc[0]) for name in cells}
    names = [name for name, first in firsts.items() if is_electric(spelt(first)) or re.match(r"\D+/.?Wh", first)]
    units = {spelt(str(cell)) for name in names for cell in cells[name].dropna().unique()}
    if len(units) > 1:
        raise InputError("holds several units; put each column's unit in its header", file, column=names[0])
    return cells.drop(columns=names), units.pop() if units else None


def _holds_values(column: pd.Series, layout: Layout, file: str) -> bool:
    label = layout.split(str(column.name))[0]
    if is_remark(column):
        why = "it holds remarks"
    elif column.isna().all():
        why = "it is empty"
    elif SUMMARY.fullmatch(folded(label)) and not layout.knows(label):
        why = "it sums up other columns"
    else:
        return True
    skipped(file, f"column {column.name}", why)
    return False


def on_time_steps(net: pandapowerNet, values: pd.DataFrame, file: str) -> pd.DataFrame:
    """A row per step of the net, which takes the file's steps if it has none.

    Each value holds over its interval, and a step gets the mean over its own, so energy is kept.
    """
    stamps = values.index if isinstance(values.index, pd.DatetimeIndex) else None
    if not len(net.get("time_step", ())):
        set_time_steps(net, len(values) if stamps is None else stamps)
        return values
    steps = read_time_steps(net)
    if stamps is None or steps.time.isna().any() or len(stamps) < 2:
        if len(values) != len(steps):
            raise InputError(f"there are {len(values)} rows, but the net has {len(steps)} time steps", file)
        return values
    if (pd.Timestamp(steps.time.iloc[0]).tz is None) != (stamps.tz is None):
        raise InputError("either the file or the net's steps lack a time zone; set timezone on every file", file)
    starts = pd.DatetimeIndex(pd.to_datetime(steps.time, format="ISO8601", utc=stamps.tz is not None))
    width = stamps[1] - stamps[0]
    first = ((starts - stamps[0]) / width).to_numpy()
    last = first + steps.duration_h.to_numpy() * (pd.Timedelta(hours=1) / width)
    if (outside := (first < 0) | (last > len(values) + 1e-9)).any():
        cause = f"no value for the step at {starts[outside][0]}; the file covers {stamps[0]} to {stamps[-1] + width}"
        raise InputError(cause, file)
    rows = np.floor(first).astype(int)
    if (last <= rows + 1 + 1e-9).all():
        return values.iloc[rows]
    edges = np.arange(len(values) + 1)
    sums = np.vstack([np.zeros(values.shape[1]), values.to_numpy().cumsum(axis=0)])
    means = [(np.interp(last, edges, total) - np.interp(first, edges, total)) / (last - first) for total in sums.T]
    return pd.DataFrame(np.column_stack(means), columns=values.columns)
