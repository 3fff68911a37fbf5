"""The throughput of ageing units across periods that are operated apart: a price on it, and an allowance for each.

A year's throughput wears a unit, and may be limited. A sample says how much to expect, and what more of it would cost.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...model.ageing import DAYS, PRICE, throughput_name, worn_name
from ...model.template import Series
from ...study.study import Study
from ..column_generation.wear import like_the_largest
from .sampling import Sample

_NOISE = 5e-5  # of the rated energy or of the cycle limit: a twentieth of what the validation accepts


@dataclass(frozen=True)
class Use:
    """Unit × year. Energies are those of a year, and the price is the objective's per energy."""

    expected: np.ndarray  # the throughput that the plan is made for
    worn: np.ndarray  # the capacity that this takes
    price: np.ndarray
    sampled: np.ndarray  # the throughput in the sample, before any factor

    @classmethod
    def of(cls, study: Study, discharge: np.ndarray) -> "Use":
        """That of a dispatch of all periods, without a price."""
        throughput = study.ageing.throughput(discharge)
        return cls(throughput, study.ageing.worn(throughput), 0 * throughput, throughput)

    @classmethod
    def from_sample(cls, sample: Sample, sampled: Study, discharge: np.ndarray, price: np.ndarray) -> "Use":
        """From a solution of the ``sampled`` study, whose units may wear faster to make up for the other periods."""
        study, own = sample.study, sampled.ageing
        years, rate = study.ageing.years, study.units.storage.fade_per_cycle
        stands_for = years.stand_ins(np.unique(years_of_periods(study)[sample.count > 0]))
        factor = np.divide(sampled.units.storage.fade_per_cycle, rate, out=np.ones(len(rate)), where=rate > 0)
        throughput = own.throughput(discharge)[:, stands_for]
        expected = factor[:, None] * throughput
        price = price[:, own.years.first_steps].clip(0) / _weights(sampled)
        price = like_the_largest(study, price, throughput.sum(axis=1))
        return cls(expected, study.ageing.worn(expected), price[:, stands_for] * _weights(study), throughput)

    def allowed(self, study: Study, e: np.ndarray) -> np.ndarray:
        """The most throughput with which a unit keeps its cycle limit, and the capacity that the plan is made for."""
        storage = study.units.storage[:, None]
        most = np.where(e[:, None] > 0, storage.most_cycles, 0) * e[:, None]
        return np.minimum(most, np.where(storage.fade_per_cycle > 0, self.expected, np.inf))

    def covers(self, study: Study, e: np.ndarray, actual: "Use") -> bool:
        """Whether the actual use keeps the cycle limits, and wears no more than this."""
        cycles = actual.expected / np.where(e > 0, e, np.inf)[:, None]
        within_limits = cycles <= study.units.storage.most_cycles[:, None] * (1 + _NOISE) + DAYS * _NOISE / 10
        return bool(within_limits.all() and (actual.worn <= self.worn + _NOISE * e[:, None]).all())

    def by_period(self, study: Study) -> "PeriodUse":
        """With the price, and no allowance."""
        year = years_of_periods(study)
        return PeriodUse(self.worn[:, year], self.price[:, year], np.full((len(self.worn), len(year)), np.inf))


@dataclass(frozen=True)
class PeriodUse:
    """Unit × period. The allowance is the period's part of its year's throughput."""

    worn: np.ndarray
    price: np.ndarray
    allowance: np.ndarray

    def of_period(self, period: int) -> "PeriodUse":
        """With one column."""
        return PeriodUse(self.worn[:, [period]], self.price[:, [period]], self.allowance[:, [period]])

    def scaled(self, factors: np.ndarray) -> "PeriodUse":
        """For units that are so many times as large, each part of which earns less."""
        return replace(self, worn=self.worn * factors[:, None], price=self.price / factors[:, None])

    def limited_to(self, allowance: np.ndarray) -> "PeriodUse":
        """With an allowance in place of the price."""
        return replace(self, price=0 * self.price, allowance=allowance)


def years_of_periods(study: Study) -> np.ndarray:
    """The year of use of each period."""
    return study.ageing.years.of_step[study.time.first]


def _weights(study: Study) -> np.ndarray:
    """What each year of use counts in the objective."""
    worth = study.time.worth if study.options.objective == "cost" else 1
    return np.bincount(study.ageing.years.of_step, study.time.hours * worth)


def period_series(series: Series, steps: int, use: PeriodUse | None) -> dict[str, np.ndarray]:
    """The changes with which a period's model has its own throughput and a given wear, as those of year 0."""
    if "in_year" not in series:
        return {}
    years, none = np.arange(len(series["in_year"])), np.zeros((1, 1))
    names = [name(year) for name in (throughput_name, worn_name) for year in years.tolist()]
    changes = {f"{name}.{side}": none for name in names for side in ("lower", "upper")}
    return changes | {
        "in_year": (years == 0)[:, None],
        "opens_year": np.outer(years == 0, np.arange(steps) == 0),
        f"{throughput_name(0)}.lower": none - np.inf,
        f"{throughput_name(0)}.upper": use.allowance / DAYS if use else none + np.inf,
        **{f"{worn_name(0)}.{side}": use.worn if use else none for side in ("lower", "upper")},
        PRICE: use.price * DAYS if use else none,
    }
