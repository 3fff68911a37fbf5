"""NEM12, the format of interval meter data in Australia: a record 200 for each channel, and a 300 for each day."""

import re
from collections.abc import Sequence
from itertools import islice, takewhile
from typing import Any, NamedTuple

import pandas as pd

from ..errors import InputError
from .notes import listed, note, skipped
from .sheet import Sheet
from .source import Rows
from .words import cell_text

_FIRST_ROWS = 20
_MINUTES = 1440
_NULL = "null"


class _Day(NamedTuple):
    """One channel's values on one day."""

    line: int
    channel: tuple[str, str, str]  # the meter, the channel's suffix and the unit
    date: str
    values: list[float | None]
    qualities: list[str]  # a letter for each value
    updated: str


def nem12_sheet(rows: Rows, file: str) -> Sheet | None:
    """A row per channel and step, if the rows are records of NEM12."""
    records = ((line, [*map(cell_text, row)]) for line, row in rows.items() if any(row))
    top = [",".join(map(cell_text, row[:3])).upper() for row in islice(filter(any, rows.values()), _FIRST_ROWS)]
    if any(text.startswith("100,NEM13") for text in top):
        raise InputError("is NEM13, which holds a few readings and no steps; ask for interval data, as NEM12", file)
    if not re.search(r"(?m)^100,NEM12|^200,\w{10},.*\n300,\d{8},", "\n".join(top)):
        return None
    days: list[_Day] = []
    head = None
    for line, cells in records:
        if cells[0] == "200":
            head = _checked_head(cells, file, line)
        elif cells[0] == "300" and head:
            days.append(_day(cells, head, file, line))
        elif cells[0] == "400" and days:
            _set_quality(days[-1], cells, file, line)
        elif cells[0].isdecimal() and cells[0] not in ("100", "500", "900"):
            raise InputError(f"NEM12 has no record {cells[0]} in this place", file, line)
    if not days:
        raise InputError("there are no values: NEM12 has them in records 300", file)
    days = _latest(days, file)
    if guessed := [day.line for day in days if not set("ESF").isdisjoint(day.qualities)]:
        note(file, f"row {listed(guessed, 5)} holds estimates or substitutes, which are read like metered values")
    return Sheet(_steps(days), ["NEM12 is in UTC+10"], [], ("NMI", "Channel"))


def _checked_head(cells: Sequence[str], file: str, line: int) -> Sequence[str]:
    if len(cells) < 9 or not cells[8].isdecimal() or not int(cells[8]) or _MINUTES % int(cells[8]) or not cells[7]:
        raise InputError("a record 200 of NEM12 needs a unit in cell 8, and a step's minutes in cell 9", file, line)
    return cells


def _day(cells: Sequence[str], head: Sequence[str], file: str, line: int) -> _Day:
    count = _MINUTES // int(head[8])
    texts = list(takewhile(lambda cell: not cell[:1].isalpha(), cells[2:]))
    if len(texts) < count or any(texts[count:]):
        cause = f"expected {count} values of {head[8]} minutes, as record 200 says, but got {sum(map(bool, texts))}"
        raise InputError(cause, file, line)
    try:
        values = [float(text.replace(",", ".")) if text else None for text in texts[:count]]
    except ValueError as error:
        raise InputError(f"expected numbers: {error}", file, line) from None
    quality, _, _, updated, *_ = [*cells[2 + count:], "", "", "", ""]
    return _Day(line, (head[1], head[4] or head[3], head[7]), cells[1], values, [quality[:1].upper()] * count, updated)


def _set_quality(day: _Day, cells: Sequence[str], file: str, line: int) -> None:
    first, last, quality, *_ = [*cells[1:], "", "", ""]
    if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last) <= len(day.values)):
        raise InputError(f"a record 400 of NEM12 needs a first and a last step from 1 to {len(day.values)}", file, line)
    day.qualities[int(first) - 1:int(last)] = [quality[:1].upper()] * (int(last) - int(first) + 1)


def _latest(days: list[_Day], file: str) -> list[_Day]:
    """The latest version of each day, which may have been sent again with better values."""
    newest = {(day.channel, day.date): day.updated for day in sorted(days, key=lambda day: day.updated)}
    outdated = {day.line for day in days if day.updated != newest[day.channel, day.date]}
    if outdated:
        skipped(file, f"row {listed(sorted(outdated), 5)}", "the file has a later version of that day")
    return [day for day in days if day.line not in outdated]


def _steps(days: list[_Day]) -> pd.DataFrame:
    spans = {count: _spans(count) for count in {len(day.values) for day in days}}
    steps: dict[str, tuple[Any, ...]] = {}
    for day in days:
        own = zip(spans[len(day.values)], day.values, day.qualities, strict=True)
        for at, (span, value, quality) in enumerate(own):
            is_null = value is None or quality == "N"  # then the file has a 0
            steps[f"{day.line}, cell {at + 3}"] = (day.date, span, *day.channel, _NULL if is_null else value)
    names = ["Date", "Time", "NMI", "Channel", "Unit", "Energy"]
    return pd.DataFrame(list(steps.values()), index=list(steps), columns=names, dtype=object)


def _spans(count: int) -> list[str]:
    clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, _MINUTES + 1, _MINUTES // count)]
    return [f"{start} - {end}" for start, end in zip(clocks, clocks[1:], strict=False)]
