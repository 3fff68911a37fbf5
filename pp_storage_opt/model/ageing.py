"""Ageing: the capacity that age and use leave of a unit, and the limit on its cycles. It needs no grid."""

from typing import Any

import numpy as np

from ..study.ageing import Ageing
from ..study.timeline import HOURS_PER_YEAR
from .builder import Builder, LinkedTerms, where

DAYS = HOURS_PER_YEAR / 24  # the model has a year's throughput per day, which is of the order of the energy rating
THROUGHPUT = "yearly_throughput"  # the equation that adds it up; its multiplier is what more of it costs
PRICE = "throughput_price"  # a cost that stands for the other periods, where one is operated alone
_ACTIVE = ("active_unit",)


def throughput_name(year: int) -> str:
    """The variable for the energy that leaves each store on a mean day of a year of use."""
    return f"throughput{year}"


def worn_name(year: int) -> str:
    """The variable for the capacity that use has taken by the end of a year."""
    return f"worn{year}"


def add_ageing(b: Builder, ageing: Ageing) -> None:
    """Each year's throughput, within the cycle limit, and its wear. The model has ``e`` and ``discharge`` already."""
    storage, years, m = ageing.storage, ageing.years, b.m
    if storage.fades.any():
        b.series("left_by_age", ageing.by_step(ageing.left_by_age), where(storage.fades))
    counted, wearing = where(storage.counts_cycles), where(storage.fade_per_cycle > 0)
    if not len(counted):
        return
    each, units = range(len(years)), len(storage.drain)
    in_year = b.series("in_year", years.of_step == np.arange(len(years))[:, None])
    opens_year = b.series("opens_year", np.arange(len(years.of_step)) == years.first_steps[:, None])
    daily_hours = b.series("daily_hours", years.hours[None, :] / DAYS)
    used = [b.variable(throughput_name(y), units, index=counted, when=_ACTIVE, once=True) for y in each]
    worn = [b.variable(worn_name(y), units, index=wearing, when=_ACTIVE, once=True) for y in each]
    b.template.series["year_of_use"] = years.of_step[None, :]
    b.pooled_constraint(
        THROUGHPUT,
        counted,
        lambda k: daily_hours[0] * storage.drain[k] * m.discharge[k] - sum(opens_year[y] * used[y][k] for y in each),
        "year_of_use",
        _ACTIVE,
        equal=True,
    )

    b.template.series[PRICE] = np.zeros((1, 1))
    b.cost(PRICE, counted, used[0].__getitem__, PRICE, _ACTIVE, once=True)

    def add_year(year: int) -> None:
        wear, most = ageing.wear[:, year] * DAYS, storage.most_cycles / DAYS
        b.constraint(
            f"wear{year}",
            wearing,
            lambda k: worn[year][k] == sum(wear[k, y] * used[y][k] for y in where(wear[k] > 0)),
            _ACTIVE,
            once=True,
        )
        limited = where(np.isfinite(most))
        b.constraint(f"cycle_limit{year}", limited, lambda k: used[year][k] <= most[k] * m.e[k], _ACTIVE, once=True)

    for year in each:
        add_year(year)
    m.worn = {k: sum(in_year[y] * worn[y][k] for y in each) for k in wearing}


def remaining_capacity(b: Builder, k: int) -> Any:
    """What is left of a unit's rated energy at a step, as an expression. Its levels are shares of this."""
    m = b.m
    if k not in getattr(m, "left_by_age", ()):
        return m.e[k]
    return m.left_by_age[k] * m.e[k] - getattr(m, "worn", {}).get(k, 0)


def capacity_terms(ageing: Ageing, k: int, rows: np.ndarray, steps: np.ndarray, share: float) -> list[LinkedTerms]:
    """A share of ``remaining_capacity`` at some steps, for rows that link steps."""
    year = ageing.years.of_step[steps]
    worn = [LinkedTerms(rows[year == y], worn_name(y), k, 0, -share) for y in np.unique(year)]
    return [LinkedTerms(rows, "e", k, steps, share * ageing.left_by_age[k, year]), *worn * bool(ageing.wear[k].any())]
