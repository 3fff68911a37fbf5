"""The time zone that a file states."""

import re
from contextlib import suppress
from datetime import tzinfo

from ..errors import InputError
from ..tables.dates import time_zone
from .notes import note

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
# What an abbreviation says beside a single time, in hours from UTC
OFFSETS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2,
    "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "JST": 9,
}
_REGIONS = "Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US"
_ZONE = re.compile(
    rf"(?P<fixed>(?i:UTC|GMT) ?[+-] ?\d\d?(?::?\d\d)?)|(?P<region>(?i:\b(?:{_REGIONS})(?:/[a-z_]+)+))"
    rf"|(?P<short>(?i:utc|(?<![a-z])(?:gmt|ces?t|mes?z|ees?t)(?![a-z]))|(?<![A-Z])(?:{'|'.join(_ABBREVIATIONS)})(?![A-Za-z]))"
)
_STANDARD_TIME = re.compile(r"(?i)(winter|normal)zeit|standard time|(no|without) (dst|daylight)|ohne sommerzeit")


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


def stated_zones(header: str, titles: list[str], file: str) -> list[tzinfo]:
    """The ways to read the zone of a column of times, which its header or a title states."""
    if zones := zones_in(header):
        return zones
    for title in titles:  # as in "time in UTC, local_time in Europe/Berlin"
        said = re.search(rf"(?<!\w){re.escape(header)}(?: in|:) (\S+(?: ?[+-] ?\d\S*)?)", title, re.IGNORECASE)
        if header and said and (zones := zones_in(said[1])):
            return zones
    if is_local(header):
        titles = [title for title in titles if is_local(title) or "/" in title]
    stated = {}
    for title in titles:
        if zones := zones_in(title):
            if re.search(r"\d:\d\d\W*(?:[A-Z]{3,4})\b", title):
                note(file, f"the zone in '{title}' is taken to hold for that time alone; else set file_timezone")
            else:
                stated[str(zones[0])] = zones
    if len(stated) > 1:
        raise InputError(f"the titles name the zones {' and '.join(stated)}; set file_timezone", file)
    for name in stated:
        note(file, f"the times are read in the title's zone, {name}; else set file_timezone")
    return next(iter(stated.values()), [])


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
