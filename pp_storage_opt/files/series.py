"""A file of time series, laid on the net's time steps."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, StudyWarning
from ..tables.time_steps import read_time_steps, set_time_steps
from .numbers import read_numbers
from .sheet import folded, read_sheet
from .stamps import read_stamps

_TIME = re.compile(r"(time|timestamp|date|datetime|datum|zeit|uhrzeit|zeitstempel|mtu|start|unnamed: 0)\b|$")
_FROM = re.compile(r"\b(from|von|begin|beginn|start)\b")
_UNTIL = re.compile(r"\b(end|ende|endtime|to|until|bis)\b")


def read_series(
    path: str | Path, columns: list[str] | None, sheet: str | None, encoding: str | None, decimal: str | None,
    timezone: str | None, day_first: bool | None,
) -> pd.DataFrame:
    """The file's numbers, indexed by time if it has a time column. ``columns`` picks some by their header's start."""
    file, cells = str(path), read_sheet(path, sheet, encoding)
    times, unused = _time_columns(cells, file)
    names = [name for name in cells if name not in times + unused]
    if columns:
        picked = [[name for name in names if folded(name).startswith(folded(start))] for start in columns]
        for start, found in zip(columns, picked, strict=True):
            if len(found) != 1:
                raise InputError(f"{len(found)} columns start with '{start}'; there are {', '.join(names)}", file)
        names = [found[0] for found in picked]
    else:
        names = [name for name in names if not _is_remark(cells[name], file)]
    if not names:
        raise InputError("there is no column of values", file)
    values = read_numbers(cells[list(dict.fromkeys(names))], file, decimal)
    if times:
        # A date and a time of day may have a column each.
        text = cells[times].astype(str).agg(" ".join, axis=1).str.replace(" 00:00:00 ", " ")
        values.index = read_stamps(text.rename(" ".join(times)), file, timezone, day_first)
    for name in values:
        if (gaps := ~np.isfinite(values[name].to_numpy())).any():
            where = f", at {', '.join(map(str, values.index[gaps][:5]))}" if times else ""
            raise InputError(f"{gaps.sum()} values are missing{where}", file, cells.index[gaps][0], name)
    return values[names]


def _time_columns(cells: pd.DataFrame, file: str) -> tuple[list[str], list[str]]:
    """The columns that give each step's start, and those that only give its end or count the rows."""
    starts, ends, counters = [], [], []
    for name in cells:
        words = folded(name).replace("_", " ")
        holds_times = re.search(r"\d:\d\d|\d[./-]\d+[./-]\d", str(cells[name].iloc[0]))
        if words in ("", "unnamed: 0") and list(map(str, cells[name])) == list(map(str, range(len(cells)))):
            counters.append(name)
        elif holds_times and _UNTIL.search(words) and not _FROM.search(words):
            ends.append(name)
        elif _TIME.match(folded(name)) or (holds_times and (_TIME.match(words) or _FROM.search(words))):
            starts.append(name)
    if ends and not starts:
        raise InputError("gives only the end of each step; add a column with its start", file, column=ends[0])
    return starts, ends + counters


def _is_remark(cells: pd.Series, file: str) -> bool:
    """Whether a column holds words alone, and not the marks of missing values."""
    words = cells.dropna().map(folded)
    if words.empty or words.str.contains(r"\d|^(?:#.*|-+|n/?[ae]|nan|null|true|false)$").any():
        return False
    warnings.warn(f"{file}: column {cells.name} holds no numbers and is not read", StudyWarning, stacklevel=4)
    return True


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
