"""The timing of a table's rows, from their stamps and from what the file says of its clock."""

import re
from contextlib import suppress
from datetime import datetime, tzinfo

import pandas as pd

from ..errors import InputError
from ..tables.dates import time_zone
from .notes import listed, note, skipped
from .stamps import read_stamps
from .time_columns import Axis
from .timed_table import TimedTable
from .timing import Repeated, Timing, counted_timing, fit_on_clocks, stamped_timing
from .typical_year import has_no_real_year, placings
from .words import cell_text, folded, is_remark, is_value
from .zones import offsets_by_name, standard_time, stated_zones, zones_in

_END_TIMES = re.compile(r"\bend(ing| of)\b.*\b(interval|period|step)|\b(interval|period|hour)[ -]?end|intervallende")


def stamped_rows(table: TimedTable, values: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The rows that have a time or a value, and their stamps; None if the rows are only counted."""
    if table.times.text is None:
        return values, None
    empty = values.index[values.isna().all(axis=1)]
    if len(blank := empty[~table.times.text[empty].str.contains(r"\d").to_numpy(dtype=bool)]):
        skipped(table.file, f"row {listed(blank, 5)}", "it has neither a time nor a value")
        values = values.drop(blank)
    times, hints = table.times.of_rows(values.index), table.hints
    stamps = read_stamps(times, hints, table.file)
    if times.zone is not None and times.zone.nunique() > 1 and not hints.file_timezone:
        stamps["offset"] = pd.to_timedelta(times.zone.map(_offsets(times.zone, table)), "h").fillna(stamps.offset)
    return values, stamps


def row_timing(
    table: TimedTable, values: pd.DataFrame, stamps: pd.DataFrame | None, are_instants: bool, year: int
) -> Timing:
    """When each row holds. Dates without a year are put near the study's ``year``."""
    times, hints, file = table.times.of_rows(values.index), table.hints, table.file
    are_ends = times.are_ends if hints.stamps is None else hints.stamps == "end"
    if are_instants and are_ends is None:
        are_ends = False
    try:
        if stamps is None:
            timing = counted_timing(times.axis, values, times.number, hints.step_h, file)
            has_clock = hints.clock_zone and (timing.axis is Axis.HOURS or hints.file_timezone)
            return timing._replace(zone=next(iter(_stated_zones(table)), None)) if has_clock else timing
        stated = [] if stamps.offset.notna().all() else _stated_zones(table)
        zones = _with_own(stated, table) if stamps.offset.hasnans else []
        if not (has_year := stamps.has_year.all() and not has_no_real_year(stamps.date)):
            stamps, zones = _in_a_year(stamps, values, zones, bool(stated), hints.align_year or year, file)
        timing = stamped_timing(times.axis, stamps, values, are_ends, zones, hints, file)
    except Repeated as error:
        exchange = ". If the meter was exchanged there, delete the old counter's last row" * are_instants
        raise InputError(error.cause + _remedy(table, error.rows, stamps) + exchange, file, error.row) from None
    if are_ends is None and not timing.has_ends and any(_END_TIMES.search(folded(title)) for title in table.titles):
        note(file, "a title speaks of end times, but the times are read as starts; else set stamps = 'end'")
    return timing._replace(has_year=has_year)


def _in_a_year(
    stamps: pd.DataFrame, values: pd.DataFrame, zones: list[tzinfo], is_stated: bool, year: int, file: str
) -> tuple[pd.DataFrame, list[tzinfo]]:
    """Give stamps a year and a zone. They have no summer time, unless they show it or the file states its zone."""
    zone = next(iter(zones), None)
    options = placings(stamps, year, zone)
    stamps, clock = next(options), ""
    if zone is not None:
        plain = zone if is_stated else standard_time(zone, year)
        if any(faults := fit_on_clocks(stamps, values, plain, file)):
            best = min((stamps, *options), key=lambda each: fit_on_clocks(each, values, zone, file))
            if is_stated or fit_on_clocks(best, values, zone, file) < faults:
                stamps, is_stated = best, True
        if not is_stated:
            zones, clock = [plain], f", in {plain} without summer time; else set file_timezone"
    note(file, f"the dates have no year of their own, and are read as those of any year{clock}")
    return stamps, zones


def _offsets(zones: pd.Series, table: TimedTable) -> dict[str, float]:
    """The hours from UTC that the cells of a column of zones state."""
    offsets = offsets_by_name(table.hints.zone)
    for name in zones.unique():
        with suppress(InputError):
            if (offset := time_zone(name).utcoffset(None)) is not None:
                offsets.setdefault(name.upper(), offset.total_seconds() / 3600)
    return {name: offsets[name.upper()] for name in zones.unique() if name.upper() in offsets}


def _stated_zones(table: TimedTable) -> list[tzinfo]:
    """The ways to read the zone that a key or the file states, the likeliest first."""
    times, own = table.times, table.hints.zone
    if table.hints.file_timezone:
        return [time_zone(table.hints.file_timezone)]
    if times.zone is not None:
        if not (zones := stated_zones(times.zone.iloc[0], [], own, table.file)):
            raise InputError(f"the zone {times.zone.iloc[0]!r} is not known; set file_timezone", table.file)
        return zones
    header = " ".join(str(part.name) for part in (times.text, times.number) if part is not None)
    if times.until is not None and not zones_in(header) and (zones := zones_in(str(times.until.name))):
        return zones
    return stated_zones(header, table.titles, own, table.file)


def _with_own(stated: list[tzinfo], table: TimedTable) -> list[tzinfo]:
    """The ways to read the file's clock, which is the study's unless the file states another."""
    own = table.hints.zone
    if own is None or not stated or table.hints.file_timezone:
        return stated or ([own] if own else [])
    # Some charts head local times with the offset of their first day, as in "Date (GMT+1)".
    offsets = {own.utcoffset(datetime(2030, month, 1)) for month in (1, 7)}
    return [*stated, own] if stated[0].utcoffset(None) in offsets else stated


def _remedy(table: TimedTable, rows: pd.Index, stamps: pd.DataFrame | None) -> str:
    """Advice on rows that share a time."""
    if table.is_long and stamps is not None and stamps.hours[rows].nunique() > 1:
        return " The series have steps of different lengths, so read each by itself, with columns or where"
    for name, cells in table.cells.loc[rows].items():
        if cells.nunique() > 1 and (is_remark(cells) or not is_value(cells.iloc[0])):
            return f' If the rows are of different series, set where = {{ "{name}" = "{cell_text(cells.iloc[0])}" }}'
    return " Delete the wrong row or, if they are of different series, set name_column or where"
