"""A meter's counter: how it is known, and the energy between its readings, also where it fails or starts anew."""

import re

import numpy as np
import pandas as pd

from ..errors import InputError
from .column_units import is_energy
from .notes import listed, note
from .series import Series
from .words import folded

_COUNTER = re.compile(
    r"z(ä|ae)hlerst(a|ä)nd|meter ?(read|stand)|\b(counter|register|index)\b|[ck]umul|(?<![\d.])[1-4]\.8\.\d"
)
_PERHAPS_A_COUNTER = re.compile(r"total|gesamt|lifetime|today|daily|tages|reading")
_FEWEST_RISES = 23
_MOST_FALLS = 0.2  # of the changes; the energy of each step falls about as often as it rises
_HIGH_LEVEL = 200  # a counter's first readings, in times the usual change
_JUMP, _DOUBTFUL_RISE = 50, 10  # times the next lesser rise
_LEAST_JUMP = 0.1  # of the reading
_LONGEST_DIP = 4  # readings
_MOST_EXCHANGES = 3
_REMEDY = "If it holds the energy of each step, set cumulative = false"


def is_counter(values: pd.Series, unit: str | None, titles: list[str], file: str) -> bool:
    """Whether values, in the order of time, are a counter's readings and not the energy of each step.

    Without a unit, a header or a title must say so.
    """
    given, name = values.dropna().to_numpy(), values.name
    changes = np.diff(given)
    if not (changes := changes[changes != 0]).size:
        return False
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    is_high = np.median(abs(given[:3])) > _HIGH_LEVEL * np.median(abs(changes))
    is_one_way = min(rises, falls) <= _MOST_FALLS * len(changes)
    is_headed = bool(_COUNTER.search(folded(name).replace("_", " ")))
    if unit and not is_energy(unit):
        if is_headed and is_one_way and rises >= _FEWEST_RISES:
            note(file, f"column {name} rises like a meter's counter, but is no energy; if it is one, set unit = 'kWh'")
        return False
    is_hinted = (unit and _PERHAPS_A_COUNTER.search(folded(name))) or _COUNTER.search(folded(" ".join(titles)))
    if (is_headed and (is_one_way or is_high)) or (is_one_way and rises >= _FEWEST_RISES and is_hinted):
        note(file, f"column {name} is read as a meter's counter; else set cumulative = false")
        return True
    if unit is None:
        return False
    if is_headed:
        note(file, f"column {name} often falls, so it is read as the energy of each step; else set cumulative = true")
    elif max(rises, falls) >= _FEWEST_RISES and is_one_way and is_high:
        note(file, f"column {name} creeps one way, so it is read as a meter's counter; set cumulative = true or false")
        return True
    elif rises >= _FEWEST_RISES and falls <= _MOST_FALLS / 2 * len(changes):
        note(file, f"column {name} hardly ever falls; if it is a meter's counter, set cumulative = true")
    return False


def differences(series: Series, names: list[str], file: str) -> Series:
    """The energy between readings. One in a row that states its end was taken at that end."""
    values, timing = series
    if len(values) < 2:
        raise InputError("a meter's counter needs two readings; check cumulative", file)
    moments = timing.ends if timing.has_ends else timing.starts
    hours = ((moments - moments[0]) / pd.Timedelta(hours=1)).to_numpy()
    kept = slice(1, None) if timing.has_ends else slice(None, -1)
    energies = values.iloc[kept].copy()
    for name in names:
        energies[name] = np.where(timing.starts[1:] == timing.ends[:-1], _rises(values[name], hours, file), np.nan)
    timing = timing._replace(rows=timing.rows[kept], starts=timing.starts[kept], hours=timing.hours[kept])
    return Series(energies, timing)


def _rises(column: pd.Series, hours: np.ndarray, file: str) -> np.ndarray:
    """The energy from each reading to the next."""
    changes = column.dropna().diff().iloc[1:]
    if (changes < 0).sum() > max(1, 2 * _MOST_FALLS * np.count_nonzero(changes)) or not (changes >= 0).any():
        row = next(iter(changes.index[changes < 0]), None)
        raise InputError(f"a meter's counter must rise. {_REMEDY}", file, row, str(column.name))
    rises = _bridged(_without_outliers(column, hours, file), hours, file)
    ranked = np.sort(rises[rises > 0])
    if len(ranked) >= _FEWEST_RISES and (times := ranked[-1] / ranked[-2]) > _DOUBTFUL_RISE:
        row = column.index[np.nanargmax(rises) + 1]
        note(file, f"the counter in column {column.name} rises {times:.0f} times more in row {row} than elsewhere")
    return rises


def _without_outliers(column: pd.Series, hours: np.ndarray, file: str) -> pd.Series:
    """Readings that leave the counter's course and return to it are interpolated, or missing if they are many."""
    readings, given = column.to_numpy(copy=True), np.flatnonzero(np.isfinite(column))
    is_wrong = _outliers(readings[given], hours[given], *_breaks(readings[given], hours[given]))
    if is_wrong.any():
        rows = listed(column.index[given[is_wrong]], 5)
        note(file, f"the counter in column {column.name} strays in row {rows} and returns, so that is left out")
        lengths = pd.Series(is_wrong).groupby(np.cumsum(~is_wrong)).transform("sum").to_numpy()
        wrong, right = given[is_wrong], given[~is_wrong]
        between = np.interp(hours[wrong], hours[right], readings[right])
        readings[wrong] = np.where(lengths[is_wrong] <= _LONGEST_DIP, between, np.nan)
    return pd.Series(readings, column.index, name=column.name)


def _bridged(column: pd.Series, hours: np.ndarray, file: str) -> np.ndarray:
    """The rises of a counter, with an energy for each step in which it breaks off."""
    readings, given, lengths = column.to_numpy(), np.flatnonzero(np.isfinite(column)), np.diff(hours)
    is_break, most = _breaks(readings[given], hours[given])
    rises, breaks = np.diff(readings), given[1:][is_break] - 1
    if not len(breaks):
        return rises
    rows, before, after = listed(column.index[breaks + 1], 5), readings[breaks], readings[breaks + 1]
    rises[breaks] = _across(before, after, most * lengths[breaks])
    is_unknown = np.isnan(rises[breaks]) & np.isfinite(before)
    if (is_unknown & (after > most * lengths[breaks])).sum() > _MOST_EXCHANGES:
        cause = f"a meter's counter must rise or start anew, but breaks off in rows {rows}. {_REMEDY}"
        raise InputError(cause, file, column=str(column.name))
    power = pd.Series(rises / lengths).interpolate(limit_direction="both").to_numpy()
    rises[breaks[is_unknown]] = (power * lengths)[breaks[is_unknown]]
    guess = "; the energy of such a step is taken from its neighbours" if is_unknown.any() else ""
    note(file, f"the counter in column {column.name} starts anew, rolls over or is exchanged in row {rows}{guess}")
    return rises


def _breaks(readings: np.ndarray, hours: np.ndarray) -> tuple[np.ndarray, float]:
    """Where a counter falls, or jumps as no load can make it, and the most that it rises in an hour elsewhere."""
    changes, power = np.diff(readings), np.diff(readings) / np.diff(hours)
    top = np.sort(power[power > 0])[::-1]
    top = top[:min((changes < 0).sum() + _MOST_EXCHANGES, len(top) // 3) + 1]  # each fall may bring a jump back
    gaps = np.flatnonzero(top[:-1] > _JUMP * top[1:])
    usual = top[gaps[-1] + 1] if len(gaps) else np.inf
    is_large = np.r_[False, power > usual, False]
    # A rare load runs for longer, or is small beside all that the meter has counted.
    is_jump = is_large[1:-1] & ~is_large[:-2] & ~is_large[2:]
    is_jump &= (changes > _LEAST_JUMP * readings[:-1]) | (power > _JUMP**2 * usual)
    # A counter that was stuck catches up, no faster than it usually runs.
    moved = np.maximum.accumulate(np.where(np.r_[True, changes != 0], hours, hours[0]))
    is_jump &= (changes > _DOUBTFUL_RISE * usual * (hours[1:] - moved[:-1])) | (readings[:-1] == 0)
    return (changes < 0) | is_jump, power[~is_jump].max(initial=0)


def _outliers(readings: np.ndarray, hours: np.ndarray, is_break: np.ndarray, most: float) -> np.ndarray:
    """The readings between a break and the counter's return to its course."""

    def continues(first: int, last: int) -> bool:
        return first >= 0 and last < len(readings) and (
            0 <= readings[last] - readings[first] <= 2 * most * (hours[last] - hours[first])
        )

    is_wrong, breaks = np.zeros(len(readings), dtype=bool), np.flatnonzero(is_break).tolist()
    for at, following in zip(breaks, [*breaks[1:], len(readings)], strict=False):
        if is_wrong[at]:
            continue
        is_jump = following < len(is_break) and readings[following + 1] > readings[following]
        ends = [*range(at + 2, at + 2 + _LONGEST_DIP), *[following + 1] * int(is_jump)]
        if not continues(at, at + 2) and continues(at - 1, at + 1) and not is_break[at - 1] and readings[at + 1]:
            is_wrong[at] = True  # the reading before the fall was too high
        elif end := next((end for end in ends if continues(at, end)), None):
            is_wrong[at + 1:end] = True
    return is_wrong


def _across(before: np.ndarray, after: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The energy over each break, where the counter ran out of digits or starts anew by design; else NaN."""
    full = 10 ** np.ceil(np.log10(np.maximum(before, 1)))
    rolled = full - before + after
    has_rolled = (rolled <= 2 * most) & (full >= 100 * most)
    is_restart = (after > 0) & (after <= most) & ~has_rolled
    return np.select([has_rolled, is_restart & (is_restart.sum() > 1)], [rolled, after], np.nan)
