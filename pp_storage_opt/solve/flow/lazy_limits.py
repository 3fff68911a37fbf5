"""Lazy constraints: a voltage or loading limit enters the model at a step only once a solution breaks one.

Few limits ever bind. Those in the model can be broken at a penalty, so that every solve has a solution.
"""

from dataclasses import dataclass, replace
from math import inf

from ...study.study import Study
from ..problem.point import PENALTIES, ActiveSet, Point
from ..problem.problem import Problem
from .physics import limit_use

# Shares of a limit. Those that are nearly reached enter with the broken ones, as they would break next.
_BROKEN, _NEAR_NODE_LIMIT, _NEAR_BRANCH_LIMIT = 1 + 1e-6, 0.9, 0.85
_HELPED = 0.9  # a higher penalty helped if it left less than this share of the excess


def with_broken_limits(study: Study, point: Point) -> ActiveSet | None:
    """The point's active set with the limits that it breaks or nears. None if all that it breaks are in already."""
    active, (nodes, branches) = point.active, limit_use(study, point.values)
    if not (((nodes > _BROKEN) & ~active.node_limits).any() or ((branches > _BROKEN) & ~active.branch_limits).any()):
        return None
    return replace(
        active,
        node_limits=active.node_limits | (nodes > _NEAR_NODE_LIMIT),
        branch_limits=active.branch_limits | (branches > _NEAR_BRANCH_LIMIT),
    )


@dataclass
class Penalty:
    """The exact penalty method: the price of breaking a limit rises while that shrinks the excess."""

    problem: Problem
    excess_before: float = inf

    def raised(self, point: Point) -> ActiveSet | None:
        """The point's active set with the next penalty. None if its limits hold, or a rise cannot help."""
        level = point.active.penalty_level + 1
        hopeless = level == len(PENALTIES) or point.excess > _HELPED * self.excess_before
        if point.feasible or hopeless or not self.problem.has_choices(point.choice):
            return None
        self.excess_before = point.excess
        return point.active.with_penalty_level(level)
