"""A Lagrangian bound without cones, for a radial grid in which every loss costs something.

A real flow has ``l = tangent + |d|² / w``, where ``d`` is the step from the point. So with multipliers
``μ ≥ c · w_max`` on the tangents, the linear flow with the cost ``c |d|²`` costs no more than any real one.
"""

from dataclasses import replace
from math import inf

import numpy as np

from ...study.study import Study
from ..column_generation.pricing import price_candidates
from ..column_generation.rounds import RelaxedColumns
from ..flow.linearisation import Linearisation, tangents
from ..problem.point import ActiveSet, Point
from ..problem.problem import Problem
from ..tolerances import HIGHEST_VOLTAGE
from .bound import Bound

_LEAST_SHARE = 0.3  # of the multipliers at the start, that those of the bound are expected to keep
_MIXED_SOLVES = 4  # after which all steps get cones
_WORTH_A_ROUND = 0.2  # of the gap, that the candidates outside the model must account for


def where_losses_cost(problem: Problem, point: Point) -> Point | None:
    """The point, or one without the limits of the steps at which losses help it. None if the bound cannot be had."""
    if not _tangents_prove(problem.study):
        return None
    if (costly := _costly_steps(problem, point)).all():
        return point
    active = _with_limits_at(point.active, costly).with_penalty_level(0)
    freer = problem.solve(point.choice, active, Linearisation.at(problem, point).series(0.0))
    return freer if freer and _costly_steps(problem, freer).all() else None


def _tangents_prove(study: Study) -> bool:
    """Whether the currents are all that the tangents approximate."""
    return study.network.radial and not (len(study.network.voltage_dependent) or len(study.inverters))


def _highest_squares(study: Study) -> np.ndarray:
    """``w_max``: the highest squared voltage behind each branch's tap."""
    net = study.network
    return np.asarray((np.minimum(net.vm_max, HIGHEST_VOLTAGE)[net.start] / net.ratio[:, None]) ** 2)


def _with_limits_at(active: ActiveSet, steps: np.ndarray) -> ActiveSet:
    return replace(active, node_limits=active.node_limits & steps, branch_limits=active.branch_limits & steps)


def _costly_steps(problem: Problem, point: Point) -> np.ndarray:
    return ~((point.tangent_price <= 0) & problem.study.network.branch_present).any(axis=0)


def bound_by_tangents(problem: Problem, start: Point, cutoff: float = -inf, most_solves: int = 1) -> Bound:
    """From a point that ``where_losses_cost`` gave. Candidates enter while that may lift the bound to ``cutoff``."""
    least, w_max = start.tangent_price * _LEAST_SHARE, _highest_squares(problem.study)
    around, active = tangents(problem.study, start.values), start.active
    columns, bound = RelaxedColumns(problem), Bound(-inf)
    for _ in range(most_solves):
        point = problem.solve(start.choice, active, {**around, "curvature": least / w_max})
        if point is None:
            break
        if (point.tangent_price < least).any():
            active = _with_limits_at(active, costly := _costly_steps(problem, point))
            least = np.where(costly, np.minimum(least, point.tangent_price / 2), least)
            continue
        pricing = price_candidates(problem, point)
        bound = Bound.at(point, max(bound.value, point.bound - pricing.saving))
        lacking = cutoff - bound.value
        if not lacking > 0 or pricing.saving <= _WORTH_A_ROUND * lacking < inf or not pricing.worth.any():
            break
        active = columns.enter(point, pricing.worth)
    return bound


def relaxed_with_few_cones(problem: Problem, start: Point) -> Point | None:
    """A relaxation with a repaired point's units and limits, that has cones only at the steps where losses help.

    The proof by tangents holds step by step, and the solver sees nothing of the grid at those steps.
    """
    study, least = problem.study, start.tangent_price * _LEAST_SHARE
    around, w_max = tangents(study, start.values), _highest_squares(study)
    linear = _costly_steps(problem, start)[None, :] & _tangents_prove(study)
    for _ in range(_MIXED_SOLVES):
        if not linear.any():
            break
        mixed = {**around, "tangent": linear, "relaxed": ~linear, "curvature": np.where(linear, least / w_max, 0)}
        point = problem.solve(start.choice, start.active, mixed)
        if point is None or not (unproven := (point.tangent_price < least).any(axis=0) & linear).any():
            return point
        linear = linear & ~unproven
    return problem.solve(start.choice, start.active)
