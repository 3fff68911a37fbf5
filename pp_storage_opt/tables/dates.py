"""Time zones and chosen dates, as users name them."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from ..errors import InputError
from .frames import as_indices

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_FIXED = re.compile(r"(?:UTC|GMT)?\s*([+-])\s*([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)
_DATE = r"\d{4}(?:-\d\d){0,2}"
_SPAN = re.compile(rf"({_DATE})(?:\s*(?:/|to)\s*({_DATE}))?")


def time_zone(name: Any, key: str = "timezone") -> tzinfo:
    """The zone of a name such as ``Europe/Berlin``, or the fixed offset of one such as ``UTC+1``."""
    if isinstance(name, tzinfo):
        return name
    if fixed := _FIXED.fullmatch(str(name)):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError) as error:
        raise InputError(f"{key}: expected a name such as 'Europe/Berlin' or 'UTC+1', got {name!r}") from error


def in_zone(stamps: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    """Stamps converted to a zone, or read on its clocks. Of an hour that occurs twice, the first is summer time."""
    if zone is None:
        return stamps
    if stamps.tz:
        return stamps.tz_convert(zone)
    return stamps.tz_localize(zone, ambiguous=~stamps.duplicated(), nonexistent=HOUR)


def steps_on_dates(dates: Any, duration_h: float, zone: tzinfo | None) -> pd.DataFrame:
    """The ``time`` and ``duration_h`` of steps that fill the dates. Days that follow each other share a ``period``."""
    days = named_days(dates, "dates")
    runs = np.split(np.arange(len(days)), np.flatnonzero(days[1:] - days[:-1] > DAY) + 1)
    spans = [in_zone(pd.DatetimeIndex([days[run[0]], days[run[-1]] + DAY]), zone) for run in runs]
    return steps_in_spans([(start, end) for start, end in spans], duration_h)


def steps_in_spans(spans: list[tuple[pd.Timestamp, pd.Timestamp]], duration_h: float) -> pd.DataFrame:
    """Steps from each start to its end. Each span is a ``period``, labelled by its first date."""
    if isinstance(duration_h, bool) or not isinstance(duration_h, int | float) or not 1 / 3600 <= duration_h < np.inf:
        raise InputError(f"duration_h: expected one number of hours, such as 0.25, got {duration_h!r}")
    parts = []
    for start, end in spans:
        time = pd.date_range(start, end, freq=f"{round(3600 * duration_h)}s", inclusive="left")
        hours = np.minimum(duration_h, (end - time) / HOUR)
        parts.append(pd.DataFrame({"time": time, "duration_h": hours, "period": f"{start:%Y-%m-%d}"}))
    return pd.concat(parts, ignore_index=True)


def named_days(dates: Any, key: str) -> pd.DatetimeIndex:
    """The midnights of the days that a key names, in order."""
    expected = f"{key}: expected days, months or spans, such as '2030-06-21', '2030-06' or '2030-06-01/2030-06-07'"
    days = pd.DatetimeIndex([])
    for entry in as_indices(dates):
        try:
            span = _SPAN.fullmatch(str(entry).strip().removesuffix(" 00:00:00"))
            named = span and pd.date_range(pd.Period(span[1]).start_time, pd.Period(span[2] or span[1]).end_time)
        except (ValueError, OverflowError):
            named = None
        if named is None or named.empty:
            raise InputError(f"{expected}, got {str(entry)!r}")
        days = days.union(named)
    if days.empty:
        raise InputError(expected)
    return days
