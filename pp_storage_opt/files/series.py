"""A series in time, laid on the net's time steps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..tables.dates import DAY, HOUR, in_zone, named_days, steps_in_spans
from ..tables.time_steps import read_time_steps, set_time_steps
from .alignment import aligned
from .gaps import filled, without_holes
from .hints import Hints
from .notes import listed, note
from .stamps import ANY_DAY
from .time_columns import Axis
from .timing import Timing
from .zones import RECENT_YEAR, standard_time

_YEARS = {8760: 2001, 8784: 2004}  # hours: a year that has them
_LOST_PEAK = 0.01  # the share of a peak that averaging may take without a warning


class Series(NamedTuple):
    """Values in the order of time, indexed by the rows of their file. NaN is a missing value."""

    values: pd.DataFrame
    timing: Timing


def ensure_steps(net: pandapowerNet, timing: Timing, hints: Hints, file: str) -> None:
    """Give a net without time steps those of a file, or the ones that ``time_steps`` makes of them."""
    keys = {"timezone": hints.zone, **hints.time_steps}
    if len(net.get("time_step", ())):
        if hints.time_steps:
            raise InputError("time_steps: the net has its steps already; use set_time_steps", file)
        return
    hours = np.nan_to_num(timing.hours, nan=1.0)
    if "dates" in keys:
        zone = keys["timezone"] or (timing.zone if timing.axis is Axis.DATES else None)
        set_time_steps(net, **{"duration_h": float(hours.min()), **keys, "timezone": zone})
    elif np.isnan(timing.hours).all() and timing.axis is Axis.ROWS:
        set_time_steps(net, len(hours), **keys)
    else:
        spans = _spans(timing, hints)
        steps = steps_in_spans(spans, keys.pop("duration_h", float(hours.min())))
        if len(spans) > 1 and not (keys.get("period_per_day") or "period" in keys):
            note(file, f"whole days are left out, so a period starts on each of {listed(steps.period.unique())}")
            keys["period"] = steps.period
        set_time_steps(net, steps.time if timing.axis is Axis.DATES else len(steps), steps.duration_h, **keys)


def _spans(timing: Timing, hints: Hints) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """The stretches of a file between the whole days that it leaves out."""
    starts, ends = timing.starts, timing.ends
    is_break = np.zeros(len(starts) - 1, dtype=bool)
    for zone in (starts.tz, timing.zone if starts.tz else None):
        before, after = (in_zone(stamps, zone).tz_localize(None) for stamps in (ends[:-1], starts[1:]))
        is_break |= (before == before.normalize()) & (after == after.normalize())
    is_break &= starts[1:] - ends[:-1] > hints.fill_gaps_h * HOUR
    return list(zip(starts[np.r_[True, is_break]], ends[np.r_[is_break, True]], strict=True))


def days_of_study(net: pandapowerNet) -> pd.DatetimeIndex | None:
    """Every day of the years that the steps touch; None if they have no dates."""
    steps = read_time_steps(net)
    if steps.time.isna().any():
        return None
    clock = _clock(steps)
    last = (clock + pd.to_timedelta(steps.duration_h.to_numpy(), "h")).max() - pd.Timedelta(seconds=1)
    return pd.date_range(f"{clock.min().year}-01-01", f"{last.year}-12-31")


def study_year(net: pandapowerNet, hints: Hints) -> int:
    """The year in which the study starts, or any if it has no dates."""
    if "dates" in hints.time_steps:
        return int(named_days(hints.time_steps["dates"], "dates")[0].year)
    first = net.time_step.time.iloc[0] if len(net.get("time_step", ())) and "time" in net.time_step else None
    return RECENT_YEAR if pd.isna(first) else pd.Timestamp(first).year


def on_days(timing: Timing, days: pd.DatetimeIndex) -> Timing:
    """The timing of one day's rows, repeated on each of the days."""
    starts = pd.DatetimeIndex((days.to_numpy()[:, None] + (timing.starts - ANY_DAY).to_numpy()).ravel())
    rows, hours = np.tile(timing.rows, len(days)), np.tile(timing.hours, len(days))
    return Timing(Axis.CLOCKS, pd.Index(rows), starts, hours, timing.zone)


def laid_on_steps(net: pandapowerNet, series: Series, hints: Hints, file: str) -> pd.DataFrame:
    """A row per step. Each value holds over its own span, and a step gets the mean over its own, so energy is kept."""
    steps, (values, timing) = read_time_steps(net), series
    hours, total = steps.duration_h.to_numpy(), timing.span_h
    if np.isnan(timing.hours).all() and timing.axis is Axis.DATES:  # a single row
        timing = timing._replace(hours=hours[:1])
    by_position = timing.axis is Axis.ROWS and len(values) == len(steps)
    days = None if by_position else days_of_study(net)
    if days is not None and (timing.axis is Axis.DAY or (timing.axis is Axis.HOURS and total == 24)):
        days = _clock(steps).normalize().unique()
        days = days.union(days - DAY)
        for _ in range(int(np.ceil(hours.max() / 24)) + 1):
            days = days.union(days + DAY)
        values, timing = values.iloc[np.tile(np.arange(len(values)), len(days))], on_days(timing, days)
    elif days is not None and timing.axis in (Axis.HOURS, Axis.ROWS) and total in _YEARS:
        timing = _as_year(timing, int(total), steps, hints, file)
        hints = replace(hints, align="calendar", align_year=None)
    elif not timing.has_year and hints.align_year is None:
        if hints.align == "weekday":
            raise InputError("dates without a year have no weekdays; set align_year to the file's year", file)
        hints = replace(hints, align="calendar")
    if days is None or timing.axis in (Axis.HOURS, Axis.ROWS):
        timing, starts = _side_by_side(timing, hours, file)
        if series.timing.axis is Axis.DATES:
            first = series.timing.shown(series.timing.starts[0])
            note(file, f"the steps have no dates, so {first} is read as the first of them; else set dates")
    else:
        starts = _starts(steps, timing, hints, file)
        if hints.align and timing.axis is Axis.DATES:
            is_dated = series.timing.axis is Axis.DATES and timing.has_year
            starts = aligned(starts, hours, timing, hints, file, quietly=not is_dated)
    return _means(Series(values, timing), starts, hours, hints, file)


def _clock(steps: pd.DataFrame) -> pd.DatetimeIndex:
    """The steps' starts as the study's clocks show them."""
    without_offset = steps.time.str.replace(r"(Z|[+-]\d\d:\d\d)$", "", regex=True)
    return pd.DatetimeIndex(pd.to_datetime(without_offset, format="ISO8601"))


def _starts(steps: pd.DataFrame, timing: Timing, hints: Hints, file: str) -> pd.DatetimeIndex:
    """The steps' starts, in the same terms as the file's."""
    if timing.axis is Axis.CLOCKS and timing.zone in (None, hints.zone):
        return _clock(steps)
    has_zone = pd.Timestamp(steps.time.iloc[0]).tz is not None
    starts = in_zone(pd.DatetimeIndex(pd.to_datetime(steps.time, format="ISO8601", utc=has_zone)), hints.zone)
    zone = timing.zone if timing.axis is Axis.CLOCKS else timing.starts.tz
    if (starts.tz is None) != (zone is None):
        lacking = "the file's times" if zone is None else "the net's steps"
        raise InputError(f"{lacking} lack a time zone; set timezone, such as 'Europe/Berlin'", file)
    starts = in_zone(starts, zone)
    return starts.tz_localize(None) if timing.axis is Axis.CLOCKS else starts


def _as_year(timing: Timing, hours: int, steps: pd.DataFrame, hints: Hints, file: str) -> Timing:
    """Counted rows as a year from 1 January, on a clock that does not change."""
    first = pd.Timestamp(steps.time.iloc[0])
    starts = timing.starts - ANY_DAY + pd.Timestamp(_YEARS[hours], 1, 1)
    if zone := timing.zone or hints.zone:
        starts = starts.tz_localize(standard_time(zone, first.year))
    elif first.tz:
        if first.month > 2 and first.utcoffset():
            raise InputError("counted hours need the study's zone; set timezone", file)
        starts = starts.tz_localize(first.tz)
    note(file, "the rows are read as a year from 1 January 00:00, without a change of the clocks")
    return timing._replace(axis=Axis.DATES, starts=starts, hours=np.nan_to_num(timing.hours, nan=1.0))


def _side_by_side(timing: Timing, hours: np.ndarray, file: str) -> tuple[Timing, pd.DatetimeIndex]:
    """The timing and the steps' starts, where one of them lacks dates: both start together and last as long."""
    elapsed = pd.to_timedelta(np.round(3600 * (hours.cumsum() - hours)), "s")
    is_known = not np.isnan(timing.hours).any()
    if is_known and np.isclose(timing.span_h, hours.sum()):
        return timing, timing.starts[0] + elapsed
    if is_known and timing.axis is Axis.DAY and np.isclose(timing.span_h, 24):
        return timing, timing.starts[0] + elapsed % DAY
    if len(timing.rows) != len(hours):
        cause = f"there are {len(timing.rows)} rows, but the net has {len(hours)} time steps"
        remedy = "set dates, so that the steps have some" if timing.axis is Axis.DATES else "set time_column or step_h"
        raise InputError(f"{cause}; {remedy}", file)
    if is_known and not np.allclose(timing.hours, hours):
        note(file, f"rows of {timing.hours[0]:g} h are matched one by one to steps of {hours[0]:g} h; check duration_h")
    return timing._replace(axis=Axis.ROWS, starts=ANY_DAY + elapsed, hours=hours), ANY_DAY + elapsed


def _means(series: Series, starts: pd.DatetimeIndex, hours: np.ndarray, hints: Hints, file: str) -> pd.DataFrame:
    values, timing = series
    longest, begins = round(3600 * hints.fill_gaps_h), _seconds(starts)
    ends = begins + np.round(3600 * hours).astype(np.int64)
    edges, rows = without_holes(_seconds(timing.starts), _seconds(timing.ends), longest)
    if (outside := (begins < edges[0]) | (ends > edges[-1])).any():
        cause = (
            f"no value for the step at {timing.shown(starts[outside][0])}; the file covers "
            f"{timing.shown(timing.starts[0])} to {timing.shown(timing.ends[-1])}. "
            "Set dates to those that it covers, align to use another year, or fill_gaps_h"
        )
        raise InputError(cause, file)
    first, last = np.searchsorted(edges, begins, "right") - 1, np.searchsorted(edges, ends) - 1
    opened = np.bincount(first, minlength=len(edges)) - np.bincount(last + 1, minlength=len(edges))
    is_used, is_mean, lengths = opened.cumsum()[:-1] > 0, last > first, np.diff(edges)
    laid, mended, lowered = [], {}, []
    for name, column in values.items():
        own = np.where(rows < 0, np.nan, column.to_numpy()[rows])
        if (gaps := is_used & ~np.isfinite(own)).any():
            own = filled(own, edges, longest) if np.isfinite(own).any() else own
            if (left := is_used & ~np.isfinite(own)).any():
                raise _missing(timing, edges, rows, left, file, str(name))
            mended[name] = gaps
        own = np.where(is_used, own, 0.0)
        means = own[first]
        if is_mean.any():
            area = np.r_[0, (own * lengths).cumsum()]
            sums = np.interp(ends, edges, area) - np.interp(begins, edges, area)
            means = np.where(is_mean, sums / (ends - begins), means)
            for peak, kept in ((own.max(), means.max()), (-own.min(), -means.min())):
                if peak > 0 and kept < (1 - _LOST_PEAK) * peak:
                    lowered.append(f"{name} by {1 - kept / peak:.0%}")
        laid.append(means)
    if mended:
        gaps = np.any(list(mended.values()), axis=0)
        when = timing.shown(_stamp(edges[gaps.argmax()], timing))
        spent = sum(min(lengths[at], longest) for at in np.flatnonzero(gaps)) / 3600
        note(file, f"gaps of {spent:g} h in all are filled in {listed(mended)}, the first at {when}")
    if lowered:
        cause = f"the values are averaged over the study's longer steps, which lowers the peak of {listed(lowered)}"
        note(file, f"{cause}; to keep it, set duration_h = {np.nanmin(timing.hours):g}, or read this file first")
    return pd.DataFrame(np.column_stack(laid), columns=values.columns)


def _seconds(stamps: pd.DatetimeIndex) -> np.ndarray:
    return stamps.round("s").as_unit("s").asi8 if stamps.tz is None else _seconds(stamps.tz_convert(None))


def _stamp(seconds: int, timing: Timing) -> pd.Timestamp:
    return pd.Timestamp(int(seconds), unit="s", tz=timing.starts.tz)


def _missing(timing: Timing, edges: np.ndarray, rows: np.ndarray, gaps: np.ndarray, file: str, name: str) -> InputError:
    at = np.flatnonzero(gaps)
    row = timing.rows[min(rows[:at[0] + 1].max() + (rows[at[0]] < 0), len(timing.rows) - 1)]
    if timing.axis is Axis.ROWS:
        return InputError(f"{len(at)} values are missing; mend them, or set fill_gaps_h", file, row, name)
    when = listed((timing.shown(_stamp(edges[each], timing)) for each in at[:5]), 5)
    cause = f"a gap: {np.diff(edges)[at].sum() / 3600:g} h of values are missing, at {when}. Set fill_gaps_h"
    if timing.axis is Axis.DATES:
        cause += ", or dates that leave it out"
        cause += "" if timing.starts.tz else "; if the clocks change there, set timezone"
        cause += "; if the file's clock never changes, set file_timezone" if timing.starts.tz else ""
    return InputError(cause, file, row, name)
