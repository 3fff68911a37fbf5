"""Lazy constraints: a voltage or loading limit enters the model at a step only once a solution breaks one.

Few limits ever bind. Those in the model can be broken at a penalty, so that every solve has a solution.
"""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from ...grid.branch_flow import Values, margins_of
from ...grid.limits import NO_LIMIT
from ...study.study import Study
from ..column_generation.entering import at_their_caps
from ..problem.point import PENALTIES, ActiveSet, Point
from ..problem.problem import Problem
from .artefacts import dwarfs_the_grid

# Margins. The limits that are nearly reached enter with the broken ones, as they would break next.
_BROKEN, _NEAR_NODE_LIMIT, _NEAR_BRANCH_LIMIT = 1e-6, -0.05, -0.15
_REACHED, _LEVEL = -0.005, 5e-6  # a node reaches its limit, and is level with a neighbour
_HELPED = 0.9  # a higher penalty helped if it left less than this share of the excess
_SHRUNK, _SHRUNK_IF_WASTING = 0.95, 0.5  # the share of the excess that several rounds must get below
_WITHIN_REACH, _ROUNDS_WITHIN_REACH = 0.1, 16  # of the first excess; so little need not halve, for so many rounds


def with_broken_limits(problem: Problem, point: Point) -> ActiveSet | None:
    """The point's active set with the limits that it breaks or nears. None if all that it breaks are in already."""
    active, (nodes, branches) = point.active, _margins_that_count(problem, point)
    if not (((nodes > _BROKEN) & ~active.node_limits).any() or ((branches > _BROKEN) & ~active.branch_limits).any()):
        return None
    return _with_near(active, nodes, branches)


def with_limits_near(study: Study, active: ActiveSet, values: Values) -> ActiveSet:
    """The active set with the limits that a flow breaks or nears."""
    margins = margins_of(study, values)
    return _with_near(active, margins.voltage, margins.loading)


def _margins_that_count(problem: Problem, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The margins of nodes and of branches. In a large mesh, a node counts only if it reaches its limit at a peak.

    Most of such a grid nears a voltage limit at once, but few nodes meet it. The worst of a step is always a peak.
    """
    net, margins = problem.study.network, margins_of(problem.study, point.values)
    nodes, branches = margins.voltage, margins.loading
    if not (problem.effort.large_mesh and point.by_tangents):
        return nodes, branches
    beside = nodes.copy()
    np.maximum.at(beside, net.start, nodes[net.end])
    np.maximum.at(beside, net.end, nodes[net.start])
    at_a_peak = (nodes > _REACHED) & (nodes > beside - _LEVEL)
    return np.where(at_a_peak.any(axis=1, keepdims=True), nodes, NO_LIMIT), branches


def _with_near(active: ActiveSet, nodes: np.ndarray, branches: np.ndarray) -> ActiveSet:
    return replace(
        active,
        node_limits=active.node_limits | (nodes > _NEAR_NODE_LIMIT),
        branch_limits=active.branch_limits | (branches > _NEAR_BRANCH_LIMIT),
    )


def without_slack_limits(problem: Problem, point: Point, active: ActiveSet) -> ActiveSet:
    """An early round that went too far leaves many limits behind, and in a study that is not small they cost time."""
    if not (problem.effort.plan_first and point.by_tangents and point.feasible) or active.node_limits.shape[1] == 1:
        return active
    nodes, branches = _margins_that_count(problem, point)
    return replace(
        active,
        node_limits=active.node_limits & (nodes > _NEAR_NODE_LIMIT),
        branch_limits=active.branch_limits & (branches > _NEAR_BRANCH_LIMIT),
    )


def at_all_steps(active: ActiveSet) -> ActiveSet:
    """Many units move their power to the next best step, and would meet the same limit there in the next round."""
    nodes, branches = (
        np.asarray(limits.any(axis=1, keepdims=True)) for limits in (active.node_limits, active.branch_limits)
    )
    return replace(active, node_limits=nodes, branch_limits=branches)


def _is_slow_to_follow(problem: Problem, point: Point) -> bool:
    """Whether a point leads on to ever larger units that waste, in a study so large that this takes minutes."""
    return problem.effort.plan_first and problem.is_lured_to_waste(point)


@dataclass
class Stagnation:
    """Tells when the broken limits have stopped shrinking, so that a study without a plan ends as soon as one with."""

    problem: Problem
    excesses: list[float] = field(default_factory=list)
    first_objective: float = inf  # of the rounds in a row that break a limit
    first_excess: float = 0.0  # of the whole repair

    def sets_in(self, point: Point) -> bool:
        """Take a round's point. After a yes, a raised penalty gets half as many rounds again."""
        problem, rounds = self.problem, self.problem.effort.stagnant_rounds
        if not (point.feasible or self.first_excess):
            self.first_excess = point.excess
        if point.feasible or not (point.choice.allowed & problem.study.units.offered).any():
            self.excesses.clear()
            return False
        if not self.excesses:
            self.first_objective = point.objective
        self.excesses.append(point.excess)
        if len(self.excesses) <= rounds:
            return False
        # Against a surplus, ever larger units always lose a little more energy. Full units add up to a plan, though.
        wasting = point.values_losses and not at_their_caps(problem, point).any()
        # Limits that enter raise the excess for a while. Where losses help, its ups and downs are no progress.
        earlier = self.excesses[-1 - rounds] if point.values_losses else max(self.excesses[-1 - rounds:])
        within_reach = point.excess < _WITHIN_REACH * self.first_excess and len(self.excesses) <= _ROUNDS_WITHIN_REACH
        shrinks = point.excess < (_SHRUNK_IF_WASTING if wasting and not within_reach else _SHRUNK) * earlier
        if shrinks and not (wasting and self._runs_away(point)):
            return False
        self.excesses = [point.excess] * (rounds // 2 + 1)
        return True

    def _runs_away(self, point: Point) -> bool:
        """Huge units can pull a voltage down by the power that they send one another."""
        earns = point.objective < self.first_objective  # which explains any size
        too_large = not earns and dwarfs_the_grid(self.problem.study, point.values["p"])
        return too_large and _is_slow_to_follow(self.problem, point)


@dataclass
class Penalty:
    """The exact penalty method: the price of breaking a limit rises while that shrinks the excess."""

    problem: Problem
    excess_before: float = inf

    def raised(self, point: Point) -> ActiveSet | None:
        """The point's active set with the next penalty. None if its limits hold, or a rise cannot help."""
        level = point.active.penalty_level + 1
        hopeless = level == len(PENALTIES) or point.excess > _HELPED * self.excess_before
        hopeless |= _is_slow_to_follow(self.problem, point)
        if point.feasible or hopeless or not self.problem.has_choices(point.choice):
            return None
        self.excess_before = point.excess
        return point.active.with_penalty_level(level)
