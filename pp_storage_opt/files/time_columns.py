"""Which columns give the time of each row, and whether it is the start or the end of its step."""

import re
import warnings
from typing import NamedTuple

import pandas as pd

from ..errors import InputError, StudyWarning
from .words import folded

_UNTIL = re.compile(r"\b(end|ende|ending|endtime|endzeit|intervallende|to|until|bis)\b")
_FROM = re.compile(r"\b(from|von|begin|beginn|beginning|start|starting)\b")
_WORDS = r"time(?! ?zone)|timestamp|date|datetime|datum|zeit|uhrzeit|zeitstempel|zeitpunkt|mtu|start|unnamed: 0"
TIME_HEADER = re.compile(rf"({_WORDS}|((interval|period|hour) )?(end|ending|ende)( time| of \w+)?$)\b")
_DATE, _CLOCK = r"\d[./ -]\w+[./ -]\d|\d, \d{4}", r"\d:\d\d"
_EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119


class Times(NamedTuple):
    """``text`` is each row's time; None if the file has none. ``columns`` are all those that hold no values."""

    text: pd.Series | None
    are_ends: bool
    columns: list[str]


def find_times(cells: pd.DataFrame, file: str) -> Times:
    """The time of each row. A date and a time of day may have a column each."""
    starts, ends, counters = {}, {}, []
    for name in cells:
        words = folded(name).replace("_", " ")
        is_time = not words or TIME_HEADER.match(words)
        if words in ("", "unnamed: 0") and list(map(str, cells[name])) == list(map(str, range(len(cells)))):
            counters.append(name)
        elif is_time or _FROM.search(words) or _UNTIL.search(words):
            text = _as_text(cells[name], file) if is_time else cells[name].astype(str)
            holds_times = re.search(f"{_DATE}|{_CLOCK}", text.iloc[0])
            if holds_times and _UNTIL.search(words) and not _FROM.search(words):
                ends[name] = text
            elif holds_times or (is_time and "_" not in name):
                starts[name] = text
    columns = [*starts, *ends, *counters]
    has_clock = any(_has_clock(text) for text in starts.values())
    are_ends = bool(ends) and (not starts or (not has_clock and any(map(_has_clock, ends.values()))))
    used = {**starts, **ends} if are_ends else starts
    if are_ends and any(re.search(_DATE, text.iloc[0]) for text in ends.values()):
        used = ends
    if not used:
        return Times(None, False, columns)
    first, *others = sorted(used.values(), key=lambda text: not re.search(_DATE, text.iloc[0]))
    for text in others:
        first = first.str.removesuffix(" 00:00:00") + " " + text
    return Times(first.str.strip().rename(" ".join(used)), are_ends, columns)


def _has_clock(text: pd.Series) -> bool:
    return bool(text.str.removesuffix(" 00:00:00").str.contains(_CLOCK).any())


def _as_text(cells: pd.Series, file: str) -> pd.Series:
    """A column of times, with Excel's day numbers written out."""
    text = cells.map(lambda cell: "" if cell is None else str(cell))
    # Excel's 24:00 in a column of clock times
    text = text.str.replace(r"^(1 day, 0|1900-01-01 00):00:00$", "24:00:00", regex=True)
    given = text[text != ""]
    is_compact = given.str.fullmatch(r"(19|20)\d{6}(\d{4}|\d{6})?").all()  # as 203006011200
    if is_compact or not given.str.fullmatch(r"\d+([.,]\d+)?").all():
        return text
    days = given.str.replace(",", ".").astype(float)
    minutes = (days * 1440).round().astype(int)  # a CSV file keeps few decimals
    if days.between(*_EXCEL_DAYS).all() and not days.diff().median() > 1:
        stamps = pd.Timestamp("1899-12-30") + pd.to_timedelta(minutes, "min")
        cause = f"{file}: column {cells.name} is read as Excel's day numbers, starting at {stamps.iloc[0]}"
        warnings.warn(cause, StudyWarning, stacklevel=2)
        return stamps.dt.strftime("%Y-%m-%d %H:%M:%S").reindex(text.index, fill_value="")
    if days.between(0, 1).all() and (days % 1).any():
        return minutes.map(lambda count: f"{count // 60:02}:{count % 60:02}").reindex(text.index, fill_value="")
    cause = f"expected dates and times, got the number {given.iloc[0]}; write them out, or delete the column"
    raise InputError(cause, file, given.index[0], str(cells.name))
