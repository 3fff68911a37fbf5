"""The second-order cone relaxation, solved with only the limits and candidates that matter."""

from contextlib import suppress
from dataclasses import replace
from math import inf

from ...errors import SolverError
from ..column_generation.pricing import price_candidates
from ..column_generation.rounds import RelaxedColumns
from ..problem.choice import Choice
from ..problem.failures import contradiction
from ..problem.point import ActiveSet, Point
from ..problem.problem import Problem
from ..tolerances import WORTH_A_SOLVE
from .artefacts import invents_losses
from .lazy_limits import Penalty, with_broken_limits


def relax(
    problem: Problem,
    choice: Choice,
    active: ActiveSet,
    cutoff: float = inf,
    enough: float = 0.0,
    most_solves: float = inf,
) -> Point | None:
    """The relaxed optimum, whose ``bound`` holds for every candidate allowed. None if it is infeasible.

    It stops early once the bound reaches ``cutoff``, or the outside candidates could save only ``enough``.
    """
    columns, penalty, bound, solves = RelaxedColumns(problem), Penalty(problem), -inf, 0
    while point := problem.solve(choice, active):
        last = (solves := solves + 1) >= most_solves
        # The limits that invented flows break say little of the real ones, and a bound holds without them.
        real_flow = not invents_losses(problem.study, point.values)
        if real_flow and not last and (limited := with_broken_limits(problem, point)):
            active = limited
            continue
        pricing = price_candidates(problem, point)
        bound = max(bound, point.bound - pricing.saving)
        if last or bound >= cutoff:
            break
        if pricing.worth.any() and point.bound - bound > max(enough, WORTH_A_SOLVE * problem.tolerance(point.merit)):
            active = columns.enter(point, pricing.worth)
        elif real_flow and (stricter := penalty.raised(point)):
            active = stricter
        else:
            break
    return point and replace(point, bound=bound)


def relax_or_fail(problem: Problem, choice: Choice, active: ActiveSet) -> Point:
    """``relax``, where no solution is the end of the study."""
    if (point := relax(problem, choice, active)) is None:
        raise contradiction()
    return point


def is_ruled_out(problem: Problem, point: Point) -> bool:
    """Whether the relaxation of the point's choice is infeasible, with no limit broken at any price."""
    with suppress(SolverError):
        return problem.solve(point.choice, point.active.with_penalty_level(0), problem.hard_limits) is None
    return False
