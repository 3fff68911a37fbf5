"""Lower bounds from relaxations that are fitted to a plan, and the proof that there is none."""

from contextlib import suppress
from dataclasses import replace
from math import inf, nan

import numpy as np

from ...errors import SolverError
from ...model.step_cuts import StepCuts
from ...model.storage import Caps
from ..flow.relaxation import relax
from ..outcome import relative_gap
from ..problem.choice import Choice
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import GAP_CLOSED
from .affordable import affordable
from .bound import Bound
from .hosting import feeder_members, hosting_cuts
from .surplus import surplus_cuts
from .tangents import bound_by_tangents, where_losses_cost

_PROOF_MARGIN = 1e-4  # of the objective's size; the least penalty that counts as a violation
_OF_A_WIDE_GAP = 0.1  # where a gap stays wide, this last share of it is not worth more solves
_TELLING_PRICE = 1e-4  # of the highest nodal price: at a step with less, nothing binds
_WIDE_GAP, _NARROW_GAP = 0.08, 0.04  # from where hosting cuts are tried, and until where
_SOLVES_WITHOUT_GRID, _SOLVES_WITH_HOSTING = 12, 4


def quick_bound(problem: Problem, root: Choice, best: Point) -> Bound:
    """The bound that costs least, from the units and limits that matter to a repaired point."""
    best = replace(best, choice=root)
    if problem.effort.any_plan or problem.study.reserves:  # the cuts of a reserve are tangents, and prove nothing
        return Bound(-inf)
    with suppress(SolverError):  # the plan stands without it
        cuts = surplus_cuts(problem, root, best) if best.values_losses else None
        tight = _with_cuts(problem, cuts) if cuts else problem
        if problem.study.options.sizes_only:
            return _relaxed_bound(tight, best, _telling(best) & ~cuts.present.any(axis=0) if cuts else _telling(best))
        if (start := where_losses_cost(tight, best)) and (bound := bound_by_tangents(tight, start)).value > -inf:
            return _or_with_hosting_cuts(problem, cuts, start, best.merit, bound)
        return _relaxed_bound(tight, best)
    return Bound(-inf)


def _with_cuts(problem: Problem, *cuts: StepCuts | None) -> Problem:
    return Problem.compile(problem.study, problem.reference, problem.clock, cuts=cuts)


def _or_with_hosting_cuts(problem: Problem, cuts: StepCuts | None, start: Point, merit: float, bound: Bound) -> Bound:
    """Where few sites leave the gap wide. The nearest candidate of each feeder prices its cuts."""
    gap = relative_gap(merit, bound.value, problem.reference, problem.scale)
    if not (gap > _WIDE_GAP and problem.effort.reinsertions and (hosting := hosting_cuts(problem.study))):
        return bound
    units, cutoff = start.active.units.copy(), merit - (merit - bound.value) * _NARROW_GAP / gap
    units[np.where(feeder_members(problem.study)[1], problem.unit_distance, inf).argmin(axis=1)] = True
    start = replace(start, active=start.active.with_units(units))
    with suppress(SolverError):
        value, sizes = bound_by_tangents(_with_cuts(problem, cuts, hosting), start, cutoff, _SOLVES_WITH_HOSTING)
        return Bound(max(bound.value, value), sizes)
    return bound


def _telling(point: Point) -> np.ndarray:
    """The steps at which the grid has any bearing on an objective that leaves out operation."""
    prices = abs(point.price).max(axis=0)
    return np.asarray(prices > _TELLING_PRICE * prices.max())


def _relaxed_bound(problem: Problem, best: Point, grid_at: np.ndarray | None = None) -> Bound:
    """For as long as the relaxation may close the gap. Leaving out the grid at a step relaxes it further."""
    cutoff, solves = best.merit - GAP_CLOSED * problem.tolerance(best.merit), problem.effort.bound_solves
    if grid_at is not None:
        problem, solves = problem.with_grid_at(grid_at), min(solves / max(grid_at.mean(), 1e-9), _SOLVES_WITHOUT_GRID)
    point = relax(problem, best.choice, best.active.with_penalty_level(0), cutoff, most_solves=solves)
    return Bound.at(point, point.bound) if point else Bound(-inf)


def tightened_bound(problem: Problem, root: Choice, best: Point, bound: float) -> Bound:
    """The bound of the relaxation with all cuts, if the plain one leaves the gap open."""
    study, gap = problem.study, best.objective - bound
    if study.options.formulation != "ac" or problem.closes_gap(best, bound):
        return Bound(bound)
    if not problem.has_choices(root):
        return Bound(best.objective)  # the power flow is the only plan
    with suppress(SolverError):  # the plan stands without it
        caps, cuts = _caps_of_a_better_plan(problem, root, best), surplus_cuts(problem, root, best)
        tight = Problem.compile(study, problem.reference, problem.clock, caps, [cuts])
        enough = problem.tolerance(best.objective) if cuts else _OF_A_WIDE_GAP * gap
        if point := relax(tight, root, best.active.with_penalty_level(0), enough=enough):
            return Bound.at(point, max(bound, point.bound))
    return Bound(bound)


def _caps_of_a_better_plan(problem: Problem, root: Choice, best: Point) -> Caps:
    e, p = np.minimum(problem.caps, affordable(problem.study, best))
    return Caps(e, np.where(root.allowed, p, 0))


def proves_infeasible(problem: Problem, least_broken: Point) -> bool:
    """Whether even the relaxation, with storage free of cost, must break a limit."""
    study, choice = problem.study, least_broken.choice
    if not problem.has_choices(choice):
        return True
    if problem.effort.any_plan:
        return False
    free = replace(study, options=replace(study.options, objective="investment"))
    with suppress(SolverError):
        cuts = surplus_cuts(problem, choice, least_broken)
        quick = problem.effort.plan_first and least_broken.values_losses
        if quick and cuts is None:  # the relaxation would cure the limits with invented losses
            return False
        caps = problem.caps if study.options.formulation == "ac" and not quick else None
        tight = Problem.compile(free, nan, problem.clock, caps, [cuts])
        tight.template.series["investment_weight"] = tight.template.series["extra_weight"] = np.zeros((1, 1))
        if quick:
            tight = tight.with_grid_at(np.zeros(len(study.time), dtype=bool))
        margin, active = _PROOF_MARGIN * tight.scale, least_broken.active.with_penalty_level(0)
        point = relax(tight, choice, active, cutoff=margin, enough=margin, most_solves=problem.effort.bound_solves)
        return point is None or point.bound > margin
    return False
