"""Which columns give the time of each row. They are known by what they hold, and numbers by their header."""

import re
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.dates import DAY
from ..tables.frames import as_indices, to_numbers
from .hints import Hints
from .names import find_columns
from .notes import note
from .typical_year import LEAP_YEAR
from .words import (
    CLOCK,
    COMPACT_DATE,
    DATE,
    HOUR_MARK,
    HOUR_WORDS,
    PRICE,
    YEARLESS,
    cell_text,
    folded,
    is_time,
)
from .zones import is_local, zones_in

_UNTIL = re.compile(r"\b(end|ende|ending|end(time|date|zeit|datum|uhrzeit)|intervallende|to|until|bis|he)\b")
_FROM = re.compile(r"\b(from|von|ab|anfang|begin\w*|start\w*)\b")
_WORDS = (
    r"time(?! ?zone)|timestamp|date|datetime|datum|(mess|ablese)?zeit(punkt)?|uhrzeit|zeitstempel|mtu|start|unnamed: 0"
    r"|unix|epoch|delivery (start|date|day|hour)"
)
_ALONE = r"(?= \(|$)"  # but for an aside in brackets
_TIME_HEADER = re.compile(rf"({_WORDS}|((interval|period|hour) )?(end|ending|ende)( time(stamp)?| of \w+)?{_ALONE})\b")
_HOUR = re.compile(rf"((delivery|trading|opr) )?({HOUR_WORDS})\b(?!.*(price|preis|wh?\b))")
_STEP = re.compile(
    r"((settlement|time|delivery|trading|opr) ?)?(period|interval|step|quarter|viertelstunde|schritt)$"
    r"|(index|nr|no|t|unnamed: 0|)$"
)
_ASIDE = re.compile(r"update|modified|published|erstellt|geändert|exportiert")  # when a row was written
_ZONE = re.compile(r"time ?zone|zeitzone|^tz$|^utc offset$")
_PARTS = {"year": "year|jahr", "month": "month|monat", "day": "day|tag", "minute": "minute"}
_SHORT_PARTS = {"year": "yr|yyyy", "month": "mon?|mm|month of year", "day": "d[ady]|day of month", "minute": "mi"}
# Any header of a column that gives the time, or a part of it
TIME_KEY = re.compile(rf"{_TIME_HEADER.pattern}|({'|'.join(_PARTS.values())}|hours?|stunden?){_ALONE}")
_EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
_SAMPLE = 20


class Axis(Enum):
    """What a file's times are."""

    DATES = "dates and times"
    DAY = "times of day"
    HOURS = "counted hours"
    ROWS = "no times"
    CLOCKS = "dates and times on the study's clocks"


class Times(NamedTuple):
    """The text of each row's time and, if it is stated, of its end."""

    axis: Axis
    columns: list[str]  # all that hold no values
    text: pd.Series | None = None
    until: pd.Series | None = None
    are_ends: bool | None = None  # None if no header says
    number: pd.Series | None = None  # a row's number, in its day if there is a date
    counts_hours: bool = False
    mark: pd.Series | None = None  # after the number, as in 3A
    zone: pd.Series | None = None  # where a column gives it

    def of_rows(self, rows: pd.Index) -> "Times":
        """The times of some rows."""
        parts = {name: part for name, part in self._asdict().items() if isinstance(part, pd.Series)}
        return self._replace(**{name: part.loc[rows] for name, part in parts.items()})


class _Column(NamedTuple):
    text: pd.Series
    has_date: bool
    has_clock: bool
    is_end: bool | None


def find_times(cells: pd.DataFrame, hints: Hints, file: str) -> Times:
    """The time of each row. A date, a time of day or the number of an hour, and a zone may have a column each."""
    zones = [name for name in cells if _ZONE.search(_words(name)) and not is_time(cells[name].iloc[0])]
    times = _find_clock(cells.drop(columns=zones), hints, file)
    given = [cells[name].ffill().map(cell_text) for name in zones if cells[name].iloc[0] is not None]
    return times._replace(columns=[*times.columns, *zones], zone=next(iter(given), None))


def _find_clock(cells: pd.DataFrame, hints: Hints, file: str) -> Times:
    told = [
        name for text in as_indices(hints.time_column or [])
        for name in find_columns(cells, text, "time_column", file)
    ]
    if hints.time_format:
        return _in_format(cells, told or list(cells)[:1], hints.time_format, file)
    parts = _date_parts(cells[told] if told else cells)
    numbers = {
        name: number for name in told or cells
        if name not in parts.values() and (number := _counter(cells[name], name in told, "day" in parts)) is not None
    }
    found = [
        column for name in cells
        if name not in numbers and name not in parts.values() and (column := _column(cells[name], name in told, file))
    ]
    columns = [*(str(column.text.name) for column in found), *numbers, *parts.values()]
    found = [each for each in found if (each.text.name in told if told else not _ASIDE.search(_words(each.text.name)))]
    if "day" in parts:
        found.append(_Column(_joined_parts(cells, parts), True, False, None))
    starts, ends = ([column for column in found if bool(column.is_end) is is_end] for is_end in (False, True))
    start, end = _best(starts, starts), _best(ends, starts)
    if end and (start is None or (end.has_clock and not start.has_clock)):
        start, end = end, None
    counted = next((name for name in numbers if _HOUR.match(_words(name))), next(iter(numbers), None))
    if start is None:
        if counted is None:
            return Times(Axis.ROWS, columns)
        is_hour = bool(_HOUR.match(_words(counted)) or (told and len(cells) in (8760, 8784)))
        return Times(Axis.HOURS if is_hour else Axis.ROWS, columns, number=numbers[counted])
    if counted is not None and not start.has_clock and (_HOUR.match(_words(counted)) or start.text.duplicated().any()):
        number, is_hour = numbers[counted], bool(_HOUR.match(_words(counted)))
        mark = cells[counted].astype(str).str.extract(f"({HOUR_MARK})$")[0].fillna("")
        minutes = _whole(cells[parts["minute"]]).str.zfill(2) if "minute" in parts else None
        if minutes is not None and (minutes == "30").all() and not hints.stamps:
            note(file, "each time is read as the middle of its hour; else set stamps")
        elif minutes is not None:
            text = start.text + " " + number.astype(int).astype(str) + ":" + minutes + mark
            return Times(Axis.DATES, columns, text.rename(f"{start.text.name} {counted}"), are_ends=_is_end(counted))
        if is_hour and (steps := _steps_of_hours(start.text, number, numbers)) is not None:
            number, is_hour = steps, False
        return Times(Axis.DATES, columns, start.text, None, _is_end(counted), number, is_hour, mark)
    return Times(Axis.DATES if start.has_date else Axis.DAY, columns, start.text, end and end.text, start.is_end)


def _steps_of_hours(date: pd.Series, hour: pd.Series, numbers: dict[str, pd.Series]) -> pd.Series | None:
    """Each step's number in its day, if another column counts the steps of each hour."""
    for part in numbers.values():
        if part.min() == 1 and part.max() in (2, 4, 12) and part.groupby([date, hour]).nunique().max() == part.max():
            return ((hour - (hour.min() > 0)) * part.max() + part).rename(hour.name)
    return None


def looks_like_times(column: pd.Series) -> bool:
    """Whether a column that was not taken for times may yet order the rows."""
    if any(re.search(f"{DATE}|{CLOCK}", str(cell)) for cell in column.iloc[:_SAMPLE]):
        return True
    if re.fullmatch("|".join(_PARTS.values()), _words(column.name)):
        return bool(column.nunique() > 1)
    numbers = to_numbers(column.astype(str).str.replace(",", "."))
    spacing = np.diff(np.sort(numbers))
    if len(spacing) < 2 or not np.allclose(spacing, spacing[0], rtol=0.02) or not spacing[0]:
        return False
    least = numbers.min()
    are_stamps = least > _UNIX_SECONDS[0] or (_EXCEL_DAYS[0] < least < _EXCEL_DAYS[1] and spacing[0] < 1)
    return bool(are_stamps or (spacing[0] in (1, 900, 1800, 3600) and (np.diff(numbers) < 0).any()))


def _words(header: object) -> str:
    """A header's words, also those that only capitals or underscores set apart."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", str(header))).rstrip(".")


def _is_end(header: object) -> bool | None:
    words = _words(header)
    return False if _FROM.search(words) else True if _UNTIL.search(words) else None


def _in_format(cells: pd.DataFrame, names: list[str], time_format: str, file: str) -> Times:
    text = cells[names].astype(str).agg(" ".join, axis=1)
    has_day, has_year = (bool(re.search(f"%[{letters}xc]", time_format)) for letters in ("djwuaAmbB", "YyG"))
    year = "" if has_year else f"{LEAP_YEAR + ('%j' in time_format)} "
    own, utc = "%Y " * (not has_year) + time_format, "%z" in time_format
    try:
        stamps = pd.to_datetime(year + text, format=own, errors="coerce", utc=utc)
        # strptime knows no hour 24, so it is matched as plain text.
        closing = pd.to_datetime(year + text[stamps.isna()], format=own.replace("%H", "24"), errors="coerce", utc=utc)
    except (ValueError, re.error) as error:
        raise InputError(f"time_format: {error}", file) from error
    if closing.hasnans:
        row = closing.isna().idxmax()
        raise InputError(f"{text[row]!r} does not fit the time_format '{time_format}'", file, row, names[0])
    date = "%Y-%m-%d " if has_year else "--%m-%d " * has_day
    written = stamps.dt.strftime(f"{date}%H:%M:%S%z").astype(object)
    if len(closing):
        # Stamps with an offset have moved to UTC, where the day does not close.
        written[closing.index] = (closing + int(utc) * DAY).dt.strftime(f"{date}{'%H' if utc else 24}:%M:%S%z")
    others, name = [name for name in cells if is_time(cells[name].iloc[0])], " ".join(names)
    return Times(Axis.DATES if date else Axis.DAY, [*names, *others], written.rename(name), are_ends=_is_end(name))


def _date_parts(cells: pd.DataFrame) -> dict[str, str]:
    """The columns of a time that comes in parts: a month and a day with a year or an hour, and an hour's minute."""
    parts = {
        part: name for name in cells for part, words in _PARTS.items()
        if re.match(f"({words}|{_SHORT_PARTS[part]}){_ALONE}", _words(name)) and not is_time(cells[name].iloc[0])
    }
    has_hour = any(_HOUR.match(_words(name)) or _words(name) in ("hh", "period") for name in cells)
    first = [*map(cell_text, cells.iloc[0])]
    has_clock = has_hour or any(re.match(CLOCK, cell) for cell in first)
    has_date = any(re.search(f"{DATE}|{COMPACT_DATE}$", cell) for cell in first)
    has_day = {"month", "day"} <= set(parts) and re.fullmatch(r"\d\d?", cell_text(cells[parts["day"]].iloc[0]))
    if has_day and ("year" in parts or (has_clock and not has_date)):
        return parts
    return {"minute": parts["minute"]} if has_hour and has_date and "minute" in parts else {}


def _joined_parts(cells: pd.DataFrame, parts: dict[str, str]) -> pd.Series:
    """Dates as ISO 8601 writes them, which is --06-21 without a year."""
    year = _whole(cells[parts["year"]]) if "year" in parts else "-"
    name = " ".join(name for part, name in parts.items() if part != "minute")
    return (year + "-" + _whole(cells[parts["month"]]) + "-" + _whole(cells[parts["day"]])).rename(name)


def _whole(cells: pd.Series) -> pd.Series:
    return cells.astype(str).str.removesuffix(".0")


def _counter(cells: pd.Series, told: bool, has_parts: bool) -> pd.Series | None:
    """The numbers of a column that counts hours or steps."""
    words = _words(cells.name)
    if not (told or _HOUR.match(words) or _STEP.match(words) or words in ("time", "zeit", *["hh"] * has_parts)):
        return None
    label = rf"^(?i:{HOUR_WORDS}) ?(?=\d)|(?<=\d) ?{HOUR_MARK}$"  # as in HE01 or 3A
    sample = (re.sub(label, "", str(cell)) for cell in cells.iloc[:_SAMPLE])
    if not all(re.fullmatch(r"\d+([.,]0+)?|[\d.,]{5,6}", text) for text in sample):
        return None
    # From 1,000 on, a spreadsheet may have grouped the digits.
    digits = cells.astype(str).str.replace(rf"{label}|[.,](?=\d{{3}}$)|[.,]0+$", "", regex=True)
    numbers = pd.to_numeric(digits, errors="coerce")
    counts = (numbers % 1 == 0).all() and (numbers.min() <= 1 or numbers.max() < _EXCEL_DAYS[0])
    return numbers.rename(cells.name) if counts else None


def _column(cells: pd.Series, told: bool, file: str) -> _Column | None:
    """A column of times, or None if it holds something else."""
    words = _words(cells.name)
    sample = [cell for cell in cells.iloc[:_SAMPLE] if cell is not None]
    holds_times = 2 * sum(is_time(cell) or bool(re.fullmatch(COMPACT_DATE, str(cell))) for cell in sample) > len(sample)
    is_plain = "_" not in str(cells.name) and not PRICE.search(words)
    is_headed = not words or (_TIME_HEADER.match(words) and (is_plain or _is_numeric_time(sample)))
    is_span = _HOUR.match(words) and sample and re.fullmatch(_SPAN, " ".join(str(sample[0]).split()))
    if not (holds_times or told or is_span or (is_headed and sample)):
        return None
    text = _as_text(cells, file)
    distinct = pd.Series(text.unique())
    has_date = bool(distinct.iloc[:_SAMPLE].str.contains(rf"{DATE}|\d{{4}}|^{YEARLESS}").any())
    has_clock = bool(distinct.str.removesuffix(" 00:00:00").str.contains(CLOCK).any())
    return _Column(text, has_date or not has_clock, has_clock, _is_end(cells.name))


def _is_numeric_time(sample: list[object]) -> bool:
    return bool(sample) and bool(re.fullmatch(r"\d{8,14}", str(sample[0])))


def _best(columns: list[_Column], dated: list[_Column]) -> _Column | None:
    """The fullest time that some columns give, alone or as a date and a time of day. ``dated`` may lend the date."""
    dates = [column for column in (*columns, *dated) if column.has_date and not column.has_clock]
    options = [column for column in columns if column.has_date and column.has_clock]
    for clock in (column for column in columns if not column.has_date):
        if dates:
            days = dates[0].text.where(dates[0].text != "").ffill().fillna("")  # a merged cell spans a day's rows
            text = days.str.removesuffix(" 00:00:00") + " " + clock.text
            name = f"{dates[0].text.name} {clock.text.name}".strip()
            is_end = dates[0].is_end if clock.is_end is None else clock.is_end
            clock = _Column(text.where(clock.text != "", "").rename(name), True, True, is_end)
        options.append(clock)
    if len(options := options or columns) < 2:
        return next(iter(options), None)
    # A time of export hardly varies, and a header that tells the zone leaves the least doubt.
    varieties = [option.text.nunique() for option in options]
    options = [option for option, variety in zip(options, varieties, strict=True) if 2 * variety > max(varieties)]
    return max(options, key=lambda each: (each.has_date, bool(zones_in(name := str(each.text.name))), is_local(name)))


def _as_text(cells: pd.Series, file: str) -> pd.Series:
    """A column of times, with numbers and compact forms written out."""
    codes, distinct = pd.factorize(cells)
    text = _written_out(pd.Series([" ".join(str(cell).split()) for cell in distinct]), cells, file)
    return pd.Series(np.append(text.to_numpy(dtype=object), "")[codes], cells.index, name=cells.name)


def _written_out(text: pd.Series, cells: pd.Series, file: str) -> pd.Series:
    if text.empty:
        raise InputError("the column of times is empty; check time_column", file, column=str(cells.name))
    for pattern, written in _FORMS:
        if re.search(pattern, text.iloc[0]) and not (pattern is _SPAN and _words(cells.name) in ("date", "datum")):
            return text.str.replace(pattern, written, regex=True)
    if not text.str.fullmatch(r"\d+([.,]\d+)?").all():
        return text.str.replace(r"^(1 day, 0|1900-01-01 00):00:00$", "24:00:00", regex=True)  # Excel's 24:00
    numbers = text.str.replace(",", ".").astype(float)
    for per_second in (1, 1000):
        if (numbers / per_second).between(*_UNIX_SECONDS).all():
            return pd.to_datetime(numbers / per_second, unit="s").dt.strftime("%Y-%m-%d %H:%M:%SZ")
    minutes = (numbers * 1440).round()  # a CSV file keeps few decimals
    if numbers.between(*_EXCEL_DAYS).all() and (len(numbers) == 1 or numbers.diff().abs().median() <= 1):
        stamps = pd.Timestamp("1899-12-30") + pd.to_timedelta(minutes, "min")
        note(file, f"column {cells.name} is read as Excel's day numbers, starting at {stamps.iloc[0]}")
        return stamps.dt.strftime("%Y-%m-%d %H:%M:%S")
    if numbers.between(0, 1).all() and (numbers % 1).any():
        return minutes.astype(int).map(lambda count: f"{count // 60:02}:{count % 60:02}")
    cause = f"expected dates and times, got the number {text.iloc[0]}; set time_format or time_column"
    raise InputError(cause, file, cells.first_valid_index(), str(cells.name))


_SPAN = rf"^(\d\d?){HOUR_MARK}? ?[-–] ?(\d\d?) ?{HOUR_MARK}?$"
_FORMS = (
    (rf"{COMPACT_DATE}:(\d\d)\d\d$", r"\1-\2-\3 \4:00Z"),  # PVGIS: UTC, and a minute within the hour that it stands for
    (rf"{COMPACT_DATE}[T ]?(\d\d)(\d\d)(?:\d\d)?(Z|[+-]\d{{4}})?$", r"\1-\2-\3 \4:\5\6"),
    (rf"(?=^20){COMPACT_DATE}([01]\d|2[0-4])$", r"\1-\2-\3 \4:00"),  # as Unix time, these would lie after 2032
    (rf"{COMPACT_DATE}$", r"\1-\2-\3"),
    (r"(?<=\d )(\d\d)\.(\d\d)$", r"\1:\2"),
    (_SPAN, r"\1:00 - \2:00"),
)
