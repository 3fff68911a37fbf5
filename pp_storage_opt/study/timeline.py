"""The steps of a study, and what each counts for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..options import Options

HOURS_PER_YEAR = 8760


@dataclass(frozen=True)
class Timeline:
    """Per step. A horizon of several years repeats the table's steps once a year, and each scenario the horizon."""

    source: np.ndarray  # position in the time_step table
    year: np.ndarray
    period: np.ndarray
    duration_h: np.ndarray
    hours: np.ndarray  # how many hours the step stands for, times the probability of its scenario
    worth: np.ndarray  # today's value of a euro spent in the step
    scenario: np.ndarray  # by position
    per_scenario: tuple[int, int] = (0, 0)  # where there are several: the years, and the rows of the table
    probability: tuple[float, ...] = (1.0,)  # of each

    def __len__(self) -> int:
        return len(self.source)

    @property
    def scenario_year(self) -> np.ndarray:
        """A rising number for each year of each scenario. What is limited or charged by the year goes by this."""
        return self.year + self.scenario * self.per_scenario[0]

    @property
    def profile_row(self) -> np.ndarray:
        """The step's row in the profiles, which have the table's steps once for each scenario."""
        return self.source + self.scenario * self.per_scenario[1]

    @cached_property
    def first(self) -> np.ndarray:
        """Whether a step opens its period."""
        return np.r_[True, self.period[1:] != self.period[:-1]][: len(self)]

    @cached_property
    def last(self) -> np.ndarray:
        """Whether a step closes its period."""
        return np.roll(self.first, -1)

    @cached_property
    def previous(self) -> np.ndarray:
        """The step before, around the period's end."""
        before = np.arange(len(self)) - 1
        before[self.first] = np.flatnonzero(self.last)
        return before

    @cached_property
    def periods(self) -> list[np.ndarray]:
        """The steps of each period."""
        return np.split(np.arange(len(self)), np.flatnonzero(self.first)[1:])

    @cached_property
    def hours_into_period(self) -> np.ndarray:
        """When each step starts."""
        passed = self.duration_h.cumsum() - self.duration_h
        return np.asarray(passed - passed[self.first][self.first.cumsum() - 1])

    @property
    def days(self) -> list[np.ndarray]:
        """The steps of each 24 hours of a period. Its last day may have 25, as when the clocks go back."""
        length = np.add.reduceat(self.duration_h, np.flatnonzero(self.first))[self.first.cumsum() - 1]
        day = np.minimum(self.hours_into_period + 1e-3, (length - 1.001).clip(0)) // 24
        return np.split(np.arange(len(self)), np.flatnonzero(self.first | (np.diff(day, prepend=0) != 0))[1:])

    @cached_property
    def period_hours(self) -> np.ndarray:
        """The discounted hours that each period stands for."""
        return np.add.reduceat(self.hours * self.worth, np.flatnonzero(self.first))

    def take(self, steps: np.ndarray, count: np.ndarray | float = 1.0) -> "Timeline":
        """Some whole periods, each step counting ``count`` times as much as before."""
        return Timeline(
            self.source[steps], self.year[steps], self.period[steps], self.duration_h[steps],
            self.hours[steps] * count, self.worth[steps], self.scenario[steps], self.per_scenario,
            self.probability,
        )


def build_timeline(steps: pd.DataFrame, options: Options) -> Timeline:
    """The table's steps; with ``years``, once a year, scaled to a full year and discounted."""
    period, duration = pd.factorize(steps.period)[0], steps.duration_h.to_numpy()
    hours = duration * steps.weight.to_numpy()
    years = options.years or 1
    source, year = np.tile(np.arange(len(steps)), years), np.repeat(np.arange(years), len(steps))
    if options.years:
        hours = hours * HOURS_PER_YEAR / hours.sum()
    worth = yearly_worth(options)[year]
    period = period[source] + year * (period.max() + 1)
    return Timeline(source, year, period, duration[source], hours[source], worth, np.zeros_like(year))


def yearly_worth(options: Options) -> np.ndarray:
    """Today's value of a yearly cost in each year of the horizon: ``((1 + inflation) / (1 + rate)) ** year``."""
    if options.years is None:
        return np.ones(1)
    return ((1 + options.inflation) / (1 + options.discount_rate)) ** np.arange(1, options.years + 1)


def investment_shares(time: Timeline, options: Options) -> tuple[float, float]:
    """How many yearly payments fall on the study, at today's value: of an annuity, and of upkeep."""
    if options.years:
        return float(1 / annuity(options.discount_rate, options.years)), float(yearly_worth(options).sum())
    return (float(time.hours.sum()) / HOURS_PER_YEAR,) * 2


def shares_left(options: Options, first_years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which part of each of those two falls on the years from some on, which count from 0."""
    repaying = (1 + options.discount_rate) ** -np.arange(1.0, (options.years or 1) + 1)
    left = [np.r_[worth[::-1].cumsum()[::-1], 0] / worth.sum() for worth in (repaying, yearly_worth(options))]
    return left[0][first_years], left[1][first_years]


def annuity(rate: float, years: np.ndarray | float) -> np.ndarray | float:
    """The yearly payment that repays one euro."""
    return rate / (1 - (1 + rate) ** -years) if rate else 1 / years
