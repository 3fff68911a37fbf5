"""Timestamps as people write them."""

import re
import warnings
from contextlib import suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from ..errors import InputError

_OFFSET = r":\d\d(?:\.\d+)?\s*(?:Z|UTC|[+-]\d\d:?\d\d)$"
_MIDNIGHT = r"(?<=[ T])24:00"
_INTERVAL_END = r"(?<=\d:\d\d)(\s+-\s+|\s*–\s*).*"


def read_stamps(
    cells: pd.Series, file: str, timezone: str | None, day_first: bool | None, are_ends: bool
) -> pd.DatetimeIndex:
    """The start of each step, evenly spaced. Of an interval, its start counts."""
    if day_first not in (None, True, False):
        raise InputError(f"day_first: expected true or false, got {day_first!r}", file)
    column = str(cells.name)
    text = cells.str.replace(_INTERVAL_END, "", regex=True).str.upper()
    with_offset = text.str.contains(_OFFSET)
    if with_offset.any() and not with_offset.all():
        raise InputError("only some of the times have a UTC offset", file, with_offset.idxmin(), column)
    stamps = _parse(text.str.replace(_MIDNIGHT, "00:00", regex=True), file, day_first, bool(with_offset.all()))
    stamps += pd.to_timedelta(text.str.contains(_MIDNIGHT).to_numpy(dtype=int), "D")
    named = re.search(r"\b(UTC|CET|EET|WET)\b(?!\s*[+-])", column.upper())
    zones = [zone for zone in (named and named[1], timezone) if zone]
    if not are_ends or not text.equals(cells.str.upper()):  # an interval names its start, whatever the header says
        return _evenly_spaced(stamps, zones, cells.index, file)
    if len(stamps) < 2:
        raise InputError("one end time does not tell when its step starts; give the start", file, column=column)
    # Beside a column of dates, a day's last step ends at 00:00 of the same date.
    wraps = (stamps[1:] == stamps[1:].normalize()) & (stamps[1:] == stamps[:-1].normalize())
    stamps += pd.to_timedelta([0, *(wraps & (stamps[1:] < stamps[:-1])).astype(int)], "D")
    width = pd.Series(stamps[1:] - stamps[:-1]).mode()[0]
    # Where the clocks change, a step's end is written in the time before the change or in that after it.
    with suppress(InputError):
        return _evenly_spaced(stamps - width, zones, cells.index, file)
    return _evenly_spaced(stamps, zones, cells.index, file) - width


def _evenly_spaced(stamps: pd.DatetimeIndex, zones: list[str], rows: pd.Index, file: str) -> pd.DatetimeIndex:
    for zone in zones:
        stamps = _in_zone(stamps, zone, file)
    spacing = pd.Series(stamps[1:] - stamps[:-1])
    if len(spacing) and (wrong := (spacing != spacing.mode()[0]) | (spacing <= pd.Timedelta(0))).any():
        at = int(wrong.idxmax())
        kind = "a gap or an uneven step" if spacing[at] > pd.Timedelta(0) else "a repeated or earlier time"
        hint = "" if stamps.tz else " If the clocks change there, set timezone, such as 'Europe/Berlin'."
        raise InputError(f"{kind}: {stamps[at]} is followed by {stamps[at + 1]}.{hint}", file, rows[at + 1])
    return stamps


def _parse(text: pd.Series, file: str, day_first: bool | None, utc: bool) -> pd.DatetimeIndex:
    def parsed(first: bool) -> pd.Series:
        with warnings.catch_warnings(action="ignore"):
            alike = pd.to_datetime(text, dayfirst=first, utc=utc, errors="coerce")  # quick, in the first row's format
            if alike.notna().all():
                return alike
            return pd.to_datetime(text, format="mixed", dayfirst=first, utc=utc, errors="coerce")

    # pandas swaps day and month where only that gives a date, so the order is settled for the whole file.
    parts = text.str.extract(r"^(\d\d?)([./-])(\d\d?)[./-]\d\d")
    if parts[0].isna().all():
        day_first = False
    elif day_first is None:
        if (parts[1] == ".").any() or (parts[0].astype(float) > 12).any():
            day_first = True
        elif (parts[2].astype(float) > 12).any() or parts[0].equals(parts[2]):
            day_first = False
        else:
            cause = f"{text.iloc[0]} may start with the day or the month; set day_first"
            raise InputError(cause, file, text.index[0], str(text.name))
    stamps = parsed(day_first)
    if (wrong := stamps.isna() | ~text.str.contains(r"\d[./-]\w+[./-]\d|\d{4}")).any():
        row = wrong.idxmax()
        raise InputError(f"expected a date and time, got {text[row]!r}", file, row, str(text.name))
    return pd.DatetimeIndex(stamps).round("s")  # spreadsheets that add up steps drift by milliseconds


def _in_zone(stamps: pd.DatetimeIndex, name: str, file: str) -> pd.DatetimeIndex:
    try:
        zone = ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(f"timezone: expected a name such as 'Europe/Berlin', got {name!r}", file) from error
    if stamps.tz:
        return stamps.tz_convert(zone)
    # Of the hour that occurs twice in autumn, the first is summer time.
    local = stamps.tz_localize(zone, ambiguous=~stamps.duplicated(), nonexistent="NaT")
    if local.hasnans:
        raise InputError(f"{stamps[local.isna()][0]} does not exist in {name}; check timezone", file)
    return local
