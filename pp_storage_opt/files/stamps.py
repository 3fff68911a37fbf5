"""Timestamps as people write them."""

import re
import warnings

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.dates import DAY, HOUR, time_zone
from .hints import Hints
from .time_columns import Axis, Times
from .typical_year import LEAP_YEAR
from .words import DAY_AND_MONTH
from .zones import offsets_by_name

ANY_DAY = pd.Timestamp("2001-01-01")  # for times without a date; it opens a year of 8,760 hours
_STAMP = (
    r"^(?P<date>.*?)(?:[ ,T-]*(?<![\d:])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?:(?P<half>[AP])\.?M\.?|UHR|H\b)? ?\(?(?:(?:UTC|GMT)? ?(?P<offset>[+-]\d\d?(?::?\d\d)?)"
    r"|(?P<zone>ZONES))?\)?(?P<rest>[ ,].*)?)?$"
)
# Marks for the hour that occurs twice in autumn. Exports put DST or a star on either, so there the rows' order tells.
_SUMMER = r"A|S|SZ|SOMMER(?:ZEIT)?|SUMMER(?: ?TIME)?|DAYLIGHT(?: SAVINGS?)?(?: TIME)?"
_WINTER = r"B|X|W|WZ|STD|(?:WINTER|NORMAL|STANDARD)(?:ZEIT| ?TIME)?"
_MARK = re.compile(
    rf"(?:(?<=\d)(?=[AB]:\d\d)|(?:(?<=:\d\d)|(?<=[AP]M)|(?<=UHR)) ?[(\[]?)"
    rf"({_SUMMER}|{_WINTER}|DST|DT|ST|[*'#]+|(?<=[(\[])[12])(?:(?=:\d\d)|[)\]]?$)"
)
_GERMAN_MONTHS = {
    r"\b(JAN|FEB|JUN|JUL)(UAR|RUAR|I)\b": r"\1", r"\bM(Ä|AE)?RZ?\b": "MAR", r"\bMAI\b": "MAY", r"\bOKT\w*": "OCT",
    r"\bDEZ\w*": "DEC",
}
_WEEKDAY = r"^(?:MO|TU|WE|TH|FR|SA|SU|DI|MI|DO|SO)[A-Z]*\.?,? "
_WITH_YEAR = {
    _WEEKDAY: "", r"^--": f"{LEAP_YEAR}-", r"^(\d\d?([./-])\d\d?)\.?$": rf"\1\g<2>{LEAP_YEAR}",
    r"^(\d\d?\.?|[^\W\d]+\.?)[ -]([^\W\d]+|\d\d?)\.?$": rf"\1 \2 {LEAP_YEAR}",
}
_AFTER_CLOCK = r"(.*?\d[AB]?:\d\d[^-–]*?)"
_INTERVAL = re.compile(rf"{_AFTER_CLOCK}(?: - | ?– ?| BIS | TO )(.*\d[AB]?:\d\d.*)")
_TIGHT_INTERVAL = re.compile(rf"{_AFTER_CLOCK}-(\d\d?[AB]?:\d\d(?::\d\d)?(?: ?[AB*])?)$")


def read_stamps(times: Times, hints: Hints, file: str) -> pd.DataFrame:
    """Per row: the ``clock`` as written, its ``offset`` from UTC and its length in ``hours``, where those are stated.

    ``closes_day`` marks 24:00, and ``season`` is -1 or 1 where a mark says summer or winter time. Where rows are
    numbered within their day, ``day`` is its midnight. ``date`` is the date as written, in a leap year unless it
    ``has_year``.
    """
    assert times.text is not None
    text, until = split_intervals(times.text, times.axis)
    stamps = _parse(text, times.axis is Axis.DATES, hints, file).assign(hours=np.nan)
    if times.number is None and not stamps.has_year.all() and ":" not in text.iloc[0]:
        cause = f"{text.iloc[0]!r} may be a day or a month; set time_format"
        raise InputError(cause, file, text.index[0], str(text.name))
    if times.number is not None:
        return _numbered(stamps, times, hints, file)
    if until is None:
        until = times.until
    if until is not None and (until := until[until != ""]).size:
        ends = _parse(until, False, hints, file, stamps.attrs["day_first"]).reindex(stamps.index)
        length = ends.clock - stamps.clock - (ends.offset - stamps.offset).fillna(pd.Timedelta(0))
        # An end may lack its date, or keep it at midnight. It may also be the last minute or second, as 00:14 is.
        minutes = np.ceil(length.where(length > pd.Timedelta(0), length % DAY) / pd.Timedelta(minutes=1))
        stamps["hours"] = (minutes + (minutes % 5 == 4)).where(minutes > 0) / 60
    return stamps


def split_intervals(cells: pd.Series, axis: Axis) -> tuple[pd.Series, pd.Series | None]:
    """The starts, and the ends if the cells are intervals."""
    first = cells.iloc[0].upper()
    for pattern in (_INTERVAL, _TIGHT_INTERVAL):
        if pattern.match(first):
            parts = cells.str.upper().str.extract(pattern)
            # After a date, -05:00 is an offset from UTC, and those hardly vary.
            is_offset = pattern is _TIGHT_INTERVAL and axis is Axis.DATES and parts[1].nunique() <= 2
            if not is_offset or not re.match(r"\d{4}-", first):
                return parts[0].fillna(cells).rename(cells.name), parts[1].fillna("").rename(cells.name)
    return cells, None


def _parse(cells: pd.Series, needs_date: bool, hints: Hints, file: str, day_first: bool | None = None) -> pd.DataFrame:
    codes, distinct = pd.factorize(cells)
    text, named = pd.Series(distinct).str.upper().str.strip(), offsets_by_name(hints.clock_zone)
    parts = text.str.replace(_MARK, "", regex=True).str.extract(_STAMP.replace("ZONES", "|".join(named)))
    dates = (parts.date.fillna("") + parts.rest.fillna("")).str.strip(" ,")
    if lacks_year := bool(re.fullmatch(f"--.*|(?:{_WEEKDAY})?(?:{DAY_AND_MONTH})", dates[0])):
        for pattern, written in _WITH_YEAR.items():
            dates = dates.str.replace(pattern, written, regex=True)
    if day_first is None:
        day_first = _is_day_first(dates.drop_duplicates(), hints, file, cells)
    days = dates.map(_days(dates.drop_duplicates(), day_first))
    if not needs_date:
        days = days.mask((dates == "") & parts.hour.notna(), ANY_DAY)
    hour, minute, second = (parts[name].astype(float).fillna(0) for name in ("hour", "minute", "second"))
    hour = hour.where(parts.half.isna(), hour % 12 + 12 * (parts.half == "P"))
    seconds = (3600 * hour + 60 * minute + second).round()  # spreadsheets that add up steps drift by milliseconds
    if (wrong := days.isna() | (seconds > 86_400) | (minute > 59)).any():
        row = cells.index[wrong.to_numpy()[codes]][0]
        cause = f"expected a date and time, got {cells[row]!r}; mend it, or set time_format or time_column"
        raise InputError(cause, file, row, str(cells.name))
    offsets = {offset: time_zone(offset).utcoffset(None) / HOUR for offset in parts.offset.dropna().unique()}
    stamps = pd.DataFrame({
        "clock": days + pd.to_timedelta(seconds, "s"),
        "offset": pd.to_timedelta(parts.offset.map(offsets).astype(float).fillna(parts.zone.map(named)), "h"),
        "closes_day": hour == 24,
        "season": _seasons(text.str.extract(_MARK)[0]),
        "date": days, "has_year": not lacks_year,
    }).iloc[codes].set_axis(cells.index)
    stamps.attrs["day_first"] = day_first
    return stamps


def _seasons(marks: pd.Series) -> pd.Series:
    """-1 for a mark of summer time, 1 for one of winter time, else 0."""
    return marks.map({
        mark: bool(re.fullmatch(_WINTER, mark.upper())) - bool(re.fullmatch(_SUMMER, mark.upper()))
        for mark in marks.dropna().unique()
    }).astype(float).fillna(0)


def _is_day_first(dates: pd.Series, hints: Hints, file: str, cells: pd.Series) -> bool:
    """Whether the file's dates start with the day. Left to itself, pandas would decide that row by row."""
    parts = dates.str.extract(r"(?<![\d./-])(\d\d?)([./-]) ?(\d\d?)[./-] ?\d\d").dropna()
    if parts.empty:
        return False
    if hints.day_first is not None:
        return hints.day_first
    if order := re.search(r"(?i)\b(dd|mm)[./-](?:mm|dd)\b", str(cells.name)):
        return order[1].lower() == "dd"
    first, second = parts[0].astype(int), parts[2].astype(int)
    if (parts[1] == ".").any() or (first > 12).any() or (str(cells.name).startswith("MTU") and second.max() <= 12):
        return True
    if (second > 12).any() or first.equals(second):
        return False
    cause = f"{cells.iloc[0]} may start with the day or the month; set day_first"
    raise InputError(cause, file, cells.index[0], str(cells.name))


def _days(dates: pd.Series, day_first: bool) -> pd.Series:
    """The midnight of each date, by its text; NaT for what is none."""
    text = dates.str.replace(r"^[A-Z]{2,10}\.?,? (?=\d+[./-]\d)", "", regex=True).str.replace(". ", ".")  # a weekday
    text = text.replace(_GERMAN_MONTHS, regex=True)
    text = text.where(text.str.contains(r"\d[./ -]\w+\.?,?[./ -]\d|\d,? \d{4}"))
    with warnings.catch_warnings(action="ignore"):
        days = pd.to_datetime(text, format="mixed", dayfirst=day_first, errors="coerce", utc=True).dt.tz_localize(None)
    return days.where(days == days.dt.normalize()).set_axis(dates)


def _numbered(stamps: pd.DataFrame, times: Times, hints: Hints, file: str) -> pd.DataFrame:
    """Stamps from a date and the number of an hour, a half-hour or a quarter-hour in it."""
    assert times.number is not None and times.mark is not None
    number, name = times.number, str(times.number.name)
    # A day on which the clocks change has an hour more or less.
    per_hour = next((count for count in (1, 2, 4, 12) if 23 * count - 1 <= number.max() <= 25 * count), None)
    if times.counts_hours and number.max() <= 25:
        per_hour = 1
    if per_hour is None:
        raise InputError(f"a day of {number.max():g} steps is not known; set time_column", file, column=name)
    from_one = times.are_ends if hints.stamps is None else hints.stamps == "end"
    if number.min() == 0 or number.max() >= 24 * per_hour:
        from_one = bool(number.min() > 0)
    elif from_one is None and number.min() > 1:
        raise InputError("the count may start at 0 or at 1; set stamps to 'start' or 'end'", file, column=name)
    since_midnight = (number - (from_one is not False)) / per_hour * HOUR
    clock = stamps.clock + since_midnight.dt.round("s")
    return stamps.assign(day=stamps.clock, clock=clock, hours=1 / per_hour, season=_seasons(times.mark))
