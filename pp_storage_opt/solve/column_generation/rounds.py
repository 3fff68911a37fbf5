"""When candidates enter and leave: in the relaxation, and in the repair. Each has a rule that makes its loop end."""

from dataclasses import dataclass
from math import inf

import numpy as np

from ..problem.point import ActiveSet, Point
from ..problem.problem import Problem
from ..tolerances import NO_PROGRESS, WORTH_A_SOLVE
from .entering import at_their_caps, entering
from .pricing import price_locally

_NOTABLE_CURE = 0.2  # of the penalty that is left: units that gained less did so by their losses
_CROWDED_GAIN = 20  # tolerances that the last units must have gained for more to enter a crowded model


def must_settle(problem: Problem) -> bool:
    """Whether the time left is needed to finish with the units that are in the model."""
    return problem.effort.settle_at_halfway and problem.clock.past_halfway


def is_crowded(problem: Problem, point: Point) -> bool:
    """Whether so many units are in the model that every further solve has to pay."""
    return bool(point.active.units.sum() * len(problem.study.time) > problem.effort.crowded_above)


@dataclass
class RelaxedColumns:
    """Small units leave only while there is progress."""

    problem: Problem
    merit_at_entry: float = inf

    def enter(self, point: Point, worth: np.ndarray) -> ActiveSet:
        """The active set of the next solve."""
        problem = self.problem
        progress = self.merit_at_entry - point.merit > WORTH_A_SOLVE * problem.tolerance(point.merit)
        self.merit_at_entry = point.merit
        staying = point.sizeable | ~problem.study.units.offered if progress else point.active.units
        return point.active.with_units(staying | entering(problem, point, worth))


@dataclass
class RepairedColumns:
    """Units that stay empty leave and do not return, and more enter only if the last ones gained something."""

    problem: Problem
    tried: np.ndarray
    merit_at_entry: float = inf

    def enter(self, point: Point, tolerance: float) -> np.ndarray:
        """The units that enter. There are none if that would not repay a solve."""
        problem, nobody = self.problem, np.zeros(0, dtype=int)
        needed = tolerance * (_CROWDED_GAIN if is_crowded(problem, point) else NO_PROGRESS)
        if problem.is_lured_to_waste(point) and not at_their_caps(problem, point).any():
            needed = _NOTABLE_CURE * abs(point.merit)
        # While the flow is inexact the merit is too good. The solver's objective has what the tangents leave out.
        merit = point.bound if point.feasible else point.merit
        if merit >= self.merit_at_entry - needed or must_settle(problem):
            return nobody
        pricing = price_locally(problem, point, self.tried)
        if pricing.saving <= WORTH_A_SOLVE * tolerance or not pricing.worth.any():
            return nobody
        new = entering(problem, point, pricing.worth)
        self.merit_at_entry = merit
        if not problem.study.reserves:  # what a unit is worth in an outage changes with each site on another feeder
            self.tried = self.tried | problem.units_in_use(point) | new
        return np.flatnonzero(new)

    def leaving_early(self, point: Point) -> np.ndarray:
        """Per unit, whether it goes before more enter: the empty ones among many, once the limits hold."""
        many = self.problem.effort.are_many(point.active.units.sum())
        return np.asarray(point.active.units & ~self.problem.units_in_use(point) & (point.feasible and many))

    def let_return(self, units: np.ndarray) -> None:
        """These may enter again."""
        self.tried = self.tried & ~units
