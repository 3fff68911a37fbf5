"""Which time of another year stands for each step of a study."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.dates import HOUR
from .hints import Hints
from .notes import note
from .timing import Timing


def aligned(
    starts: pd.DatetimeIndex, hours: np.ndarray, timing: Timing, hints: Hints, file: str, quietly: bool
) -> pd.DatetimeIndex:
    """The steps' starts in the file's year. Those that no year of it covers stay as they are.

    By ``calendar`` a step keeps its date and the sun's time. By ``weekday`` it goes to the nearest day with its
    weekday, and keeps the time on the clock.
    """
    by_weekday, zone = hints.align == "weekday", timing.starts.tz
    clock = starts if zone is None else starts.tz_convert(zone if by_weekday else "UTC").tz_localize(None)
    lengths, first, last = pd.to_timedelta(np.round(3600 * hours), "s"), timing.starts[0], timing.ends[-1]
    years = _years(timing, starts, hints, file)
    found, is_open = pd.Series(starts), np.ones(len(starts), dtype=bool)
    for year in years:
        dated = clock + pd.DateOffset(years=year - _main_year(starts))
        ahead = ((clock.dayofweek - dated.dayofweek + 3) % 7 - 3).to_numpy()
        for days in (ahead, ahead - 7 * np.sign(ahead)) if by_weekday else (0 * ahead,):
            moved = dated + pd.to_timedelta(days, "D")
            if zone is not None:
                moved = moved.tz_localize(zone if by_weekday else "UTC", np.ones(len(moved), bool), HOUR)
                moved = moved.tz_convert(starts.tz)
            taken = is_open & (moved >= first) & (moved + lengths <= last)
            found[taken], is_open = moved[taken], is_open & ~taken
    if len(shifted := np.flatnonzero(found != starts)) and not quietly:
        at = shifted[len(shifted) // 2]
        how = "calendar and weekday" if by_weekday else "calendar"
        note(file, f"is laid on the study by {how}: {found[at]:%a %Y-%m-%d} stands for {starts[at]:%a %Y-%m-%d}")
    return pd.DatetimeIndex(found)


def _main_year(stamps: pd.DatetimeIndex) -> int:
    return int(stamps.year.value_counts().sort_index(ascending=False).idxmax())


def _years(timing: Timing, starts: pd.DatetimeIndex, hints: Hints, file: str) -> list[int]:
    """The file's years, the best first: the chosen one, the study's own, or the latest that is about whole."""
    hours = pd.Series(np.nan_to_num(timing.hours, nan=1.0)).groupby(timing.starts.year).sum()
    whole = hours.index[hours > 0.9 * hours.max()]
    if hints.align_year is not None and hints.align_year not in hours.index:
        raise InputError(f"align_year: expected one from {hours.index[0]} to {hours.index[-1]}", file)
    best = hints.align_year or (_main_year(starts) if _main_year(starts) in whole else whole[-1])
    # The years around it supply the hours that a shift of zone or weekday leaves open.
    return sorted(range(hours.index[0] - 2, hours.index[-1] + 3), key=lambda year: abs(year - best))
