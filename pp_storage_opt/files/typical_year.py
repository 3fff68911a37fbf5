"""Dates without a year, and typical years whose months come from different ones, placed in one year."""

from calendar import isleap, weekday
from collections.abc import Iterator
from datetime import tzinfo

import pandas as pd

from ..tables.dates import DAY
from .zones import has_summer_time

LEAP_YEAR = 2000  # holds any date until the year is chosen
_CALENDAR_CYCLE = 28  # years
_NEW_YEAR = 300 * DAY  # a date falls back by more than this where the year turns


def has_no_real_year(dates: pd.Series) -> bool:
    """Whether the months of one year come from many, or all lie in 1900, where programs put dates without a year."""
    days = pd.DatetimeIndex(dates.unique())
    is_one_year = len(days) in (365, 366) and (100 * days.month + days.day).is_unique
    return bool((is_one_year and days.year.nunique() > 2) or days.year.min() == 1900)


def placings(stamps: pd.DataFrame, year: int, zone: tzinfo | None) -> Iterator[pd.DataFrame]:
    """The stamps in the year nearest to ``year`` that has their days, and then in each whose clocks they may show.

    The rows may run on over New Year.
    """
    dates = stamps.date
    has_leap_day = ((dates.dt.month == 2) & (dates.dt.day == 29)).any()
    turns = (dates.diff() < -_NEW_YEAR).astype(int) - (dates.diff() > _NEW_YEAR)
    later = turns.cumsum() * (turns.abs().sum() == 1)  # more turns mean rows in no order
    later -= later.mode()[0]
    february = int(later[dates.dt.month == 2].max()) if (dates.dt.month == 2).any() else None
    years = sorted(range(year - _CALENDAR_CYCLE // 2, year + _CALENDAR_CYCLE // 2), key=lambda each: abs(each - year))
    years = [each for each in years if february is None or isleap(each + february) == has_leap_day]
    # Clocks change by the day of the week, so one year of each kind is enough.
    years = pd.Series(years).groupby([weekday(each, 3, 1) for each in years], sort=False).first().tolist()
    for each in years if zone and has_summer_time(zone, year) else years[:1]:
        parts = {"year": each + later, "month": dates.dt.month, "day": dates.dt.day}
        shift = pd.to_datetime(pd.DataFrame(parts)) - dates
        yield stamps.assign(**{name: stamps[name] + shift for name in ("clock", "day") if name in stamps})
