"""From a file's stamps to the span of time that each row stands for."""

from collections.abc import Iterator
from datetime import UTC, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.dates import DAY, HOUR, in_zone
from .hints import Hints
from .notes import listed, note, skipped
from .stamps import ANY_DAY
from .time_columns import Axis

_ROWS_OF_A_RESOLUTION = 24  # fewer at a wider spacing are gaps
_MOST_COPIES = 3  # more rows at one time mean that a part of the time is lacking
_JITTER_FROM = pd.Timedelta(minutes=4)  # at wider steps, seconds are a logger's delay
_ENDS = "If each time is the end of its step, set stamps = 'end'."
_CHANGE = "If the clocks change there, set timezone, such as 'Europe/Berlin'."


class Timing(NamedTuple):
    """Rows in the order of time. Without dates, ``starts`` count from ``ANY_DAY``; without times, they are hourly."""

    axis: Axis
    rows: pd.Index  # as an editor numbers them
    starts: pd.DatetimeIndex
    hours: np.ndarray  # NaN if the file does not tell
    zone: tzinfo | None = None  # the file's own
    has_ends: bool = False  # whether the rows state when they end
    has_year: bool = True  # else the dates hold for any

    @property
    def ends(self) -> pd.DatetimeIndex:
        """Where each row's span ends."""
        return self.starts + pd.to_timedelta(np.round(3600 * np.nan_to_num(self.hours, nan=1.0)), "s")

    @property
    def span_h(self) -> float:
        """The hours from the first row's start to the last one's end."""
        return float((self.ends[-1] - self.starts[0]) / HOUR)

    def shown(self, stamp: pd.Timestamp) -> str:
        """A time as far as the file tells it."""
        if self.axis in (Axis.HOURS, Axis.ROWS):
            return f"{(stamp - ANY_DAY) / HOUR:g} h"
        return f"{stamp:%H:%M}" if self.axis is Axis.DAY else stamp.isoformat(" ", "minutes")

    def described(self) -> dict[str, Any]:
        """The zone, the starts of the first and the last row, and the shortest row."""
        first, last = ("" if self.axis is Axis.ROWS else self.shown(self.starts[at]) for at in (0, -1))
        return {"zone": str(self.zone or ""), "first": first, "last": last, "step_h": self.hours.min()}


class Repeated(InputError):
    """A time occurs in several ``rows``."""

    rows: pd.Index


def counted_timing(
    axis: Axis, values: pd.DataFrame, number: pd.Series | None, step_h: float | None, file: str
) -> Timing:
    """The timing of rows that are numbered, or only follow each other."""
    number = pd.Series(range(len(values)), values.index) if number is None else number.sort_values(kind="stable")
    number = number[once_each(pd.Index(number.astype(int)), values.loc[number.index], "", file)]
    seconds = 3600 * (step_h or 1) * (number - number.iloc[0])
    starts = pd.DatetimeIndex(ANY_DAY + pd.to_timedelta(seconds.round(), "s"))
    if axis is Axis.ROWS and (skips := number.diff() > 1).any():
        cause = "the count skips a step; mend it, or set time_column to a column of times"
        raise InputError(cause, file, skips.idxmax(), str(number.name))
    axis = Axis.HOURS if step_h else axis
    return Timing(axis, number.index, starts, np.full(len(number), step_h or (1.0 if axis is Axis.HOURS else np.nan)))


def stamped_timing(
    axis: Axis, stamps: pd.DataFrame, values: pd.DataFrame, are_ends: bool | None, zones: list[tzinfo], hints: Hints,
    file: str,
) -> Timing:
    """The timing of rows with stamps. ``zones`` are the ways to read them, and the one that fits best is taken."""
    spacing = _usual_spacing(pd.DatetimeIndex(stamps.clock))
    if spacing is not None and spacing > _JITTER_FROM:
        stamps = stamps.assign(clock=stamps.clock.dt.round("min"))
        spacing = _usual_spacing(pd.DatetimeIndex(stamps.clock))
    is_empty = values.isna().all(axis=1).to_numpy()
    if spacing is not None and (is_stray := _between_steps(stamps.clock, is_empty, spacing)).any():
        skipped(file, f"row {listed(stamps.index[is_stray], 5)}", "it has no value and lies between two steps")
        stamps, values, is_empty = stamps[~is_stray], values[~is_stray], is_empty[~is_stray]
        spacing = _usual_spacing(pd.DatetimeIndex(stamps.clock))
    if stamps.hours.notna().any():
        are_ends = False  # an interval names its start, whatever the header says
    elif are_ends is not False and spacing is not None:
        stamps = _with_closing_midnights(stamps, spacing)
        spacing = _usual_spacing(pd.DatetimeIndex(stamps.clock)) or spacing
        if are_ends is None and (are_ends := _closes_days(stamps, spacing)):
            note(file, "the times close each day, so each is read as the end of its step; else set stamps = 'start'")
        elif not are_ends and spacing < HOUR and (first := stamps.clock.min()) - first.normalize() == spacing:
            note(file, f"the times start at {first:%H:%M}, and are read as starts. {_ENDS}")
    if are_ends and spacing is None:
        raise InputError("one end time does not tell when its step starts; set stamps = 'start'", file)
    stamps = stamps.assign(is_first=_are_first(stamps, values))
    ways = _ways(stamps, spacing if are_ends else None, zones if axis is Axis.DATES else [], file)
    starts = min((_within_days(way, stamps) for way in ways), key=lambda starts: _faults(starts, is_empty))
    # An export may keep an empty row for the hour that the clocks skip, or for a 25th hour on every day.
    if (wrong := starts.isna() & ~is_empty).any():
        if starts.tz is None:
            raise InputError(f"the day has more than 24 hours. {_CHANGE}", file, stamps.index[wrong][0])
        cause = (
            f"{stamps.clock[wrong].iloc[0]} does not exist in {starts.tz}. "
            f"If the file's clock never changes, set file_timezone, such as 'UTC+1'. {_ENDS}"
        )
        raise InputError(cause, file, stamps.index[wrong][0])
    _check_marks(stamps, starts, file)
    order = np.flatnonzero(starts.notna())[starts.dropna().argsort(kind="stable")]
    if not len(order):
        raise InputError("there are no values", file)
    moments = starts[order] if axis is Axis.DATES else pd.Index(starts[order].time)
    order = order[once_each(moments, values.iloc[order], _ENDS if starts.tz else _CHANGE, file)]
    starts, rows = starts[order], stamps.index[order]
    hours = _lengths(starts, stamps.hours.iloc[order], may_vary=not are_ends)
    hours = np.full(len(rows), hints.step_h) if hints.step_h else hours
    has_ends = bool(are_ends or stamps.hours.notna().any())
    if axis is Axis.DAY:
        zone = starts.tz or next(iter(zones), None)
        return _checked(Timing(axis, rows, starts.tz_localize(None), hours, zone, has_ends), file)
    return _checked(Timing(axis, rows, in_zone(starts, hints.zone), hours, starts.tz, has_ends), file)


def _usual_spacing(stamps: pd.DatetimeIndex) -> pd.Timedelta | None:
    distinct = stamps.dropna().unique().sort_values()
    return pd.Series(distinct[1:] - distinct[:-1]).mode()[0] if len(distinct) > 1 else None


def _between_steps(clock: pd.Series, is_empty: np.ndarray, spacing: pd.Timedelta) -> np.ndarray:
    """The rows without a value that are out of step with the others, as a meter logs an event."""
    if is_empty.all() or not is_empty.any():
        return np.zeros(len(clock), dtype=bool)
    filled = np.sort(clock.to_numpy()[~is_empty])
    if (own := _usual_spacing(pd.DatetimeIndex(filled))) and own % spacing:  # as many events as steps
        spacing = own
    before = filled[np.maximum(np.searchsorted(filled, clock.to_numpy(), "right") - 1, 0)]
    return is_empty & ((clock - before) % spacing != pd.Timedelta(0)).to_numpy()


def _direction(clock: pd.Series) -> float:
    """1 for rows from old to new, -1 for the reverse, and between for any other order."""
    signs = np.sign(np.diff(clock.to_numpy().view(np.int64)))
    return float(signs.sum() / max(np.count_nonzero(signs), 1))


def _with_closing_midnights(stamps: pd.DataFrame, spacing: pd.Timedelta) -> pd.DataFrame:
    """Beside a column of dates, a day's last step may end at 00:00 of the same date."""
    clock, direction = stamps.clock, _direction(stamps.clock)
    is_midnight = (clock == clock.dt.normalize()) & ~stamps.closes_day
    earlier = clock.shift(1 if direction >= 0 else -1)
    closes = is_midnight & (clock + DAY - earlier).between(pd.Timedelta(0), spacing, "right") & (spacing < DAY)
    is_shuffled = abs(direction) < 0.8 and len(clock) > 12
    if is_shuffled or not closes.any() or (is_midnight & ~closes & earlier.notna()).any():
        return stamps
    return stamps.assign(clock=clock + closes * DAY, closes_day=stamps.closes_day | closes)


def _closes_days(stamps: pd.DataFrame, spacing: pd.Timedelta) -> bool:
    """Whether the times run as from 00:15 to 24:00."""
    first, last = stamps.clock.min(), stamps.clock.max()
    if spacing >= DAY or first == first.normalize():
        return False
    if spacing >= HOUR and stamps.offset.notna().any():  # days of UTC, on the clocks one zone further east
        return bool(stamps.closes_day.any())
    return bool(stamps.closes_day.any() or (first - first.normalize() == spacing and last == last.normalize()))


def _ways(
    stamps: pd.DataFrame, width: pd.Timedelta | None, zones: list[tzinfo], file: str
) -> Iterator[pd.DatetimeIndex]:
    """The starts that stamps may mean. They are end times if they have a ``width``."""
    clock, back = pd.DatetimeIndex(stamps.clock), width or pd.Timedelta(0)
    if stamps.offset.notna().all():
        yield (clock - pd.TimedeltaIndex(stamps.offset) - back).tz_localize(UTC)
    elif not zones:
        if stamps.offset.notna().any():
            cause = "only some of the times have a UTC offset; set timezone"
            raise InputError(cause, file, stamps.offset.isna().idxmax())
        yield clock - back
    for zone in zones if stamps.offset.hasnans else ():
        yield _localized(stamps, clock - back, zone, file)
        if width:  # where the clocks change, an end is written in the time before the change or in that after it
            yield _localized(stamps, clock, zone, file) - width
        if "day" in stamps:  # hours are numbered by the clock, or straight through to 23 or 25
            days = pd.DatetimeIndex(stamps.day)
            yield days.tz_localize(zone, ambiguous=np.ones(len(days), bool), nonexistent=HOUR) + (clock - days)


def _within_days(starts: pd.DatetimeIndex, stamps: pd.DataFrame) -> pd.DatetimeIndex:
    """The starts of numbered steps, with NaT for a step whose day is over by then."""
    return starts.where(starts.tz_localize(None).normalize() == stamps.day.to_numpy()) if "day" in stamps else starts


def _are_first(stamps: pd.DataFrame, values: pd.DataFrame) -> np.ndarray:
    """Of rows with the same time, those of its first occurrence: by their marks, or else the earlier ones.

    Where exports overlap, each occurrence has its copies, which their values tell apart.
    """
    is_first = (stamps.season <= 0).to_numpy(copy=True)
    if (at := np.flatnonzero(stamps.clock.duplicated(False))).size:
        content = pd.util.hash_pandas_object(values.iloc[at], index=False).to_numpy()
        rows = stamps.iloc[at].set_axis(at).assign(content=content)
        rows = rows.iloc[::1 if _direction(stamps.clock) >= 0 else -1].sort_values("season", kind="stable")
        same = rows.groupby("clock").content
        is_copy = (rows.content == same.transform("first")) & (same.transform("nunique") > 1)
        is_first[rows.index] &= (~rows.clock.duplicated() | is_copy).to_numpy()
    return is_first


def _localized(stamps: pd.DataFrame, clock: pd.DatetimeIndex, zone: tzinfo, file: str) -> pd.DatetimeIndex:
    """Of the hour that occurs twice in autumn, the first occurrence is summer time, unless it states its offset."""
    is_summer = stamps.is_first.to_numpy()
    local = clock.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT")
    stated = (clock - pd.TimedeltaIndex(stamps.offset)).tz_localize(UTC).tz_convert(zone)
    in_doubt = ~is_summer & stated.isna() & ~local.duplicated(False) & (not stamps.season.any())
    if in_doubt.any() and abs(_direction(stamps.clock)) < 0.5:
        note(file, f"the rows are in no order, so of the two at {clock[in_doubt][0]} either may be summer time")
    return local.where(stated.isna(), stated)


def _check_marks(stamps: pd.DataFrame, starts: pd.DatetimeIndex, file: str) -> None:
    """Refuse stamps that are marked as winter time in summer, as they come from a clock that never changes."""
    if starts.tz and len(winter := starts[(stamps.season > 0).to_numpy()].dropna()):
        in_summer = winter[[bool(start.dst() and start.dst() > pd.Timedelta(0)) for start in winter]]
        if len(in_summer) and in_summer.max() - in_summer.min() > HOUR:
            cause = f"{in_summer[0]} is marked as winter time; if the file's clock never changes, set file_timezone"
            raise InputError(cause, file)


def fit_on_clocks(stamps: pd.DataFrame, values: pd.DataFrame, zone: tzinfo, file: str) -> tuple[int, int]:
    """The faults of stamps on a zone's clocks, as starts or as ends, whichever has fewer."""
    stamps = stamps.assign(is_first=~stamps.clock.duplicated())
    width, is_empty = _usual_spacing(pd.DatetimeIndex(stamps.clock)), values.isna().all(axis=1).to_numpy()
    return min(_faults(starts, is_empty) for starts in _ways(stamps, width, [zone], file))


def _faults(starts: pd.DatetimeIndex, is_empty: np.ndarray) -> tuple[int, int]:
    """How many rows cannot be right, and how many different spacings there are."""
    filled = starts[~is_empty].dropna()
    spacings = np.diff(starts.dropna().unique().sort_values().asi8)
    return int((starts.isna() & ~is_empty).sum() + filled.duplicated().sum()), int((np.diff(spacings) != 0).sum())


def once_each(times: pd.Index, values: pd.DataFrame, remedy: str, file: str) -> np.ndarray:
    """Which rows to keep. Of those with the same time, the others must add nothing to the fullest."""
    is_kept = ~times.duplicated(False)
    if is_kept.all():
        return is_kept
    at = np.flatnonzero(~is_kept)
    at = at[np.argsort(-values.iloc[at].count(axis=1).to_numpy(), kind="stable")]
    codes, cells = pd.factorize(times[at])[0], values.iloc[at].to_numpy()
    fullest = np.unique(codes, return_index=True)[1]
    is_filled = ~np.isnan(cells)
    differs = (is_filled & (cells != cells[fullest[codes]])).any(axis=1)
    if (wrong := differs | (np.bincount(codes, is_filled.any(axis=1))[codes] > _MOST_COPIES)).any():
        first = at[wrong].min()
        error = Repeated(f"a repeated time: {times[first]} occurs twice. {remedy}".strip(), file, values.index[first])
        error.rows = values.index[times == times[first]]
        raise error
    is_kept[at[fullest]] = True
    if len(copies := values.index[~is_kept & values.notna().any(axis=1).to_numpy()]):
        skipped(file, f"row {listed(copies, 5)}", "it repeats another's time and values")
    return is_kept


def _lengths(starts: pd.DatetimeIndex, stated: pd.Series, may_vary: bool) -> np.ndarray:
    """The hours of each row. The resolution may change within a file, as that of day-ahead prices did."""
    spacing = _usual_spacing(starts)
    usual = stated.iloc[0] if spacing is None else spacing / HOUR
    until_next = pd.Series((starts[1:] - starts[:-1]) / HOUR).reindex(range(len(starts)))
    # The hours of a tariff vary by more than the one that a change of the clocks adds.
    if stated.max() - stated.min() > 1 and np.allclose(stated.iloc[:-1], until_next.iloc[:-1]):
        return stated.ffill().to_numpy()
    if stated.notna().any():
        lengths, least = stated.reset_index(drop=True), 2  # a change of the clocks distorts a single interval
    else:
        lengths, least = until_next.where((until_next <= 1) & may_vary), _ROWS_OF_A_RESOLUTION
    run = lengths.groupby((lengths != lengths.shift()).cumsum()).transform("size")
    return lengths.where(run >= least).ffill().bfill().fillna(usual).to_numpy()


def _checked(timing: Timing, file: str) -> Timing:
    if (overlaps := timing.ends[:-1] > timing.starts[1:]).any():
        at = int(overlaps.argmax())
        cause = (
            f"an uneven step: {timing.starts[at]} lasts {timing.hours[at]:g} h, but is followed by "
            f"{timing.starts[at + 1]}. Mend it, or leave rows out with where"
        )
        raise InputError(cause, file, timing.rows[at + 1])
    return timing
