"""Pricing: what each candidate outside the model would save at a solution's nodal prices."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...model.storage import Caps
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import NEGLIGIBLE_SIZE
from .valuation import BARRED, best_profit

_PRICE_NOISE = 1e-7  # of the objective's size
# The least power at which the repair prices candidates: beside other units, and where none is built yet.
_TRIAL_POWER, _FIRST_TRIAL_POWER = 0.01, 1.0


@dataclass(frozen=True)
class Pricing:
    """What the candidates outside the model are worth."""

    worth: np.ndarray  # ranks them; 0 for those that would not pay
    saving: float  # the most that they could save together


def price_candidates(problem: Problem, point: Point) -> Pricing:
    """At any size that the study allows. A point's bound, less the saving, holds for all candidates."""
    return _priced(problem, point, point.choice.allowed & ~point.active.units, point.reduced_costs, problem.caps)


def price_locally(problem: Problem, point: Point, tried: np.ndarray) -> Pricing:
    """For a repaired point, whose prices hold only nearby: the untried candidates, at the size of the present ones."""
    power = max(point.values["p"].sum(), _TRIAL_POWER if point.built.any() else _FIRST_TRIAL_POWER)
    energy = power * problem.study.time.duration_h.sum()
    caps = Caps(np.minimum(problem.caps.e, energy), np.minimum(problem.caps.p, power))
    outside = point.choice.allowed & ~point.active.units & ~tried
    return _priced(problem, point, outside, one_direction(point.reduced_costs), caps)


def one_direction(costs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The reduced costs that a unit sees if it only charges where the price is negative."""
    return {**costs, "discharge": np.where(costs["charge"] < 0, BARRED, costs["discharge"])}


def _priced(
    problem: Problem, point: Point, outside: np.ndarray, costs: Mapping[str, np.ndarray], caps: Caps
) -> Pricing:
    study, worth, which = problem.study, np.zeros(len(outside)), np.flatnonzero(outside)
    if not len(which):
        return Pricing(worth, 0.0)
    e, p = point.values["e"], point.values["p"]
    largest = [k for k in np.argsort(-e)[:2] if p[k] > NEGLIGIBLE_SIZE]
    likely_h = e[largest] / p[largest]
    profits = best_profit(study, which, costs, likely_h, _PRICE_NOISE * problem.scale, caps)
    worth[which] = np.where(profits.at_best_size > 0, np.maximum(profits.rank, np.finfo(float).tiny), 0)
    most = min(len(which) if cap is None else cap for cap in (study.options.max_sites, study.options.n_units))
    saving, total = _sum_of_largest(profits.at_best_size, most), study.options.max_total_e_mwh
    if study.options.max_sites is not None:
        saving = min(saving, _gain_by_exchange(problem, point, profits.at_best_size))
    if total is not None and not isinstance(total, Mapping) and 0 < total < np.inf:
        # Where the search demands sites, being one has a reward of its own.
        rewards = _sum_of_largest(np.maximum(-costs["built"][which], 0), most)
        saving = min(saving, total / study.network.base_mva * profits.per_energy.max() + rewards)
    return Pricing(worth, saving)


def _gain_by_exchange(problem: Problem, point: Point, profits: np.ndarray) -> float:
    """Under ``max_sites``, a candidate that enters a full plan takes the place of a site, whose profit is lost."""
    choice, costs = point.choice, point.reduced_costs
    inside = point.active.units & problem.study.units.offered
    forced = np.isin(np.arange(len(inside)), choice.owners[choice.least[choice.singles] > 0])
    own = -np.sum([costs[name] * point.values[name] for name in ("e", "p", "count", "built")], axis=0)
    rents = np.maximum(own[inside & ~forced], 0)
    places = max((problem.study.options.max_sites or 0) - int(forced.sum()), 0)
    return max(_sum_of_largest(np.r_[rents, profits], places) - float(rents.sum()), 0.0)


def _sum_of_largest(values: np.ndarray, count: int) -> float:
    return float(np.sort(values)[::-1][:count].sum())
