"""The time zone that a file states."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo

from ..errors import InputError
from ..tables.dates import HOUR, time_zone
from .notes import note

RECENT_YEAR = 2025  # where any will do
# Markets write CET for clocks that change, and some meters for clocks that do not, so both are tried, in this order.
_ABBREVIATIONS = {
    **dict.fromkeys(("UTC", "GMT"), ("UTC",)),
    **dict.fromkeys(("CET", "MEZ"), ("CET", "UTC+1")),
    **dict.fromkeys(("CEST", "MESZ"), ("CET",)),
    "EET": ("EET", "UTC+2"), "EEST": ("EET",), "WET": ("WET", "UTC"), "BST": ("Europe/London",),
    "EST": ("America/New_York", "UTC-5"), "EDT": ("America/New_York",), "EPT": ("America/New_York",),
    "CDT": ("America/Chicago",), "MST": ("America/Denver", "UTC-7"), "MDT": ("America/Denver",),
    "PST": ("America/Los_Angeles", "UTC-8"), "PDT": ("America/Los_Angeles",), "AEST": ("UTC+10",), "JST": ("UTC+9",),
}
_OFFSETS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2,
    "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "JST": 9,
}
_REGIONS = "Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US"
_ZONE = re.compile(
    r"(?P<fixed>(?i:UTC|GMT) ?[+-] ?\d\d?(?::?\d\d)?|(?<![^(\[])[+-][01]\d:?[034][05]\b)"
    rf"|(?P<region>(?i:\b(?:{_REGIONS})(?:/[a-z_]+)+))"
    rf"|(?P<short>(?i:utc|(?<![a-z])(?:gmt|ces?t|mes?z|ees?t)(?![a-z]))|(?<![A-Z])(?:{'|'.join(_ABBREVIATIONS)})(?![A-Za-z]))"
)
_STANDARD_TIME = re.compile(
    r"(?i)(?<![/-])(winter|normal)(zeit| time)|standard time|\blst\b|(no|without) (dst|daylight)|ohne sommerzeit"
)
_LIKE_A_ZONE = re.compile(r"(?<![^(\[ ])[A-Z]{1,2}[SD]T(?![^)\], ])")
_NUMBERED_ZONE = re.compile(r"(?i)(?:time ?zone|tz|utc offset):? ([+-]?\d\d?(?:\.\d+)?)")  # in hours


def offsets_by_name(zone: tzinfo | None) -> dict[str, float]:
    """What an abbreviation says beside a single time, in hours from UTC. The zone knows its own, such as CST or IST."""
    own = {day.tzname() or "": _offset(day) / HOUR for day in _seasons(zone, RECENT_YEAR)}
    return _OFFSETS | {name: hours for name, hours in own.items() if name.isalpha()}


def standard_time(zone: tzinfo, year: int) -> tzinfo:
    """The zone's clock without summer time, on either half of the globe."""
    return timezone(min(map(_offset, _seasons(zone, year))))


def has_summer_time(zone: tzinfo, year: int) -> bool:
    """Whether the zone's clocks change."""
    return len(set(map(_offset, _seasons(zone, year)))) > 1


def _seasons(zone: tzinfo | None, year: int) -> list[datetime]:
    return [datetime(year, month, 1, tzinfo=zone) for month in (1, 7)]


def _offset(moment: datetime) -> timedelta:
    return moment.utcoffset() or timedelta(0)


def is_local(text: str) -> bool:
    """Whether a header or a title speaks of local time."""
    return bool(re.search(r"(?i)local|lokal|ortszeit", text))


def zones_in(text: str) -> list[tzinfo]:
    """The ways to read the zone that a header names, the likeliest first."""
    found = _named(text)
    if len(found) > 1:  # as in "CET (UTC+1)" or "Europe/Berlin (GMT+1)"; "GMT/BST" is London
        found.sort(key=lambda zones: zones[0].utcoffset(None) is not None)
    elif found and _STANDARD_TIME.search(text):
        return found[0][-1:]
    return found[0] if found else []


def stated_zones(header: str, titles: list[str], own: tzinfo | None, file: str) -> list[tzinfo]:
    """The ways to read the zone of a column of times, which its header or a title states. ``own`` is the study's."""
    if own and {day.tzname() for day in _seasons(own, RECENT_YEAR)} <= {*_LIKE_A_ZONE.findall(header)}:
        return [own]  # such as MST in Arizona, where the clocks do not change
    if zones := zones_in(header) or _in_terms_of(own, header, file):
        return zones
    for title in titles:  # as in "time in UTC, local_time in Europe/Berlin"
        said = re.search(rf"(?<!\w){re.escape(header)}(?: in|:) (\S+(?: ?[+-] ?\d\S*)?)", title, re.IGNORECASE)
        if header and said and (zones := zones_in(said[1])):
            return zones
    if is_local(header):
        titles = [title for title in titles if is_local(title) or "/" in title]
    stated: dict[str, list[tzinfo]] = {}
    for title in titles:
        if (hours := _NUMBERED_ZONE.fullmatch(title)) and abs(float(hours[1])) <= 14:
            zone = timezone(timedelta(hours=float(hours[1])))
            stated[str(zone)] = [zone]
        elif zones := zones_in(title):
            if re.search(r"\d:\d\d\W*(?:[A-Z]{3,4})\b", title):
                note(file, f"the zone in '{title}' is taken to hold for that time alone; else set file_timezone")
            else:
                stated[str(zones[0])] = zones
    if len(stated) > 1:
        raise InputError(f"the titles name the zones {' and '.join(stated)}; set file_timezone", file)
    for name in stated:
        note(file, f"the times are read in the title's zone, {name}; else set file_timezone")
    return next(iter(stated.values()), [])


def _in_terms_of(own: tzinfo | None, header: str, file: str) -> list[tzinfo]:
    """The zone of a header that only the study's can explain, such as ``CST`` or ``standard time``."""
    if own and _STANDARD_TIME.search(header):
        return [standard_time(own, RECENT_YEAR)]
    for name in {*_LIKE_A_ZONE.findall(header)} - {"DST", "LST"}:
        if own and name in (day.tzname() for day in _seasons(own, RECENT_YEAR)):
            return [own, standard_time(own, RECENT_YEAR)]
        if own:
            raise InputError(f"the zone {name} is not known; set file_timezone", file)
    return []


def _named(text: str) -> list[list[tzinfo]]:
    found = []
    for match in _ZONE.finditer(text):
        if match["short"]:
            names = _ABBREVIATIONS[match["short"].upper()]
        else:
            names = (match["fixed"] or re.sub("^Us/", "US/", match["region"].title()),)
        with suppress(InputError):  # "Europe/North" is no zone
            found.append([time_zone(name) for name in names])
    return found
