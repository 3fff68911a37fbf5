"""Proofs where the plain relaxation is slow or not exact: other bounds, and infeasibility."""

from contextlib import suppress
from dataclasses import replace
from math import inf, nan

import numpy as np

from ...errors import SolverError
from ...model.storage import Caps
from ..column_generation.pricing import price_candidates
from ..problem.choice import Choice
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import GAP_CLOSED
from .physics import tangents
from .relaxation import relax

_PROOF_MARGIN = 1e-4  # of the objective's size; the least penalty that counts as a violation
_OF_A_WIDE_GAP = 0.1  # where a gap stays wide, this last share of it is not worth more solves
_HIGHEST_VOLTAGE = 2.0  # per unit, where a node has no limit


def relaxed_near(problem: Problem, best: Point) -> Point:
    """The relaxation, from the units and limits that matter to a plan, for as long as it may close the gap."""
    cutoff, solves = best.merit - GAP_CLOSED * problem.tolerance(best.merit), problem.effort.bound_solves
    with suppress(SolverError):  # the plan stands without it
        if point := by_tangents(problem, best) or relax(problem, best.choice, best.active, cutoff, most_solves=solves):
            return point
    return replace(best, bound=-inf)


def by_tangents(problem: Problem, best: Point) -> Point | None:
    """A Lagrangian relaxation without cones, for a radial grid in which every loss costs something. Else None.

    A real flow has ``l = tangent + |d|² / w``, where ``d`` is the step from the point. So with multipliers
    ``μ ≥ c · w_max`` on the tangents, the linear flow with the cost ``c |d|²`` costs no more than any real one.
    """
    study, net = problem.study, problem.study.network
    if net.forest.in_loop.any() or len(net.voltage_dependent) or ((best.tangent_price <= 0) & net.branch_present).any():
        return None
    least = best.tangent_price / 2
    w_max = (np.minimum(net.vm_max, _HIGHEST_VOLTAGE)[net.start] / net.ratio[:, None]) ** 2
    point = problem.solve(best.choice, best.active, {**tangents(study, best.values), "curvature": least / w_max})
    if point is None or (point.tangent_price < least).any():
        return None
    return replace(point, bound=point.bound - price_candidates(problem, point).saving)


def tightened_bound(problem: Problem, root: Choice, best: Point, bound: float) -> float:
    """The bound of the relaxation with cuts on the currents, if the plain one leaves the gap open."""
    study, gap = problem.study, best.objective - bound
    if study.options.formulation != "ac" or gap <= problem.tolerance(best.objective):
        return bound
    if not problem.has_choices(root):
        return best.objective  # the power flow is the only plan
    with suppress(SolverError):  # the plan stands without it
        tight = Problem.compile(study, problem.reference, problem.clock, _caps_of_a_better_plan(problem, root, best))
        active, solves = best.active.with_penalty_level(0), problem.effort.bound_solves
        if point := relax(tight, root, active, enough=_OF_A_WIDE_GAP * gap, most_solves=solves):
            return max(bound, point.bound)
    return bound


def _caps_of_a_better_plan(problem: Problem, root: Choice, best: Point) -> Caps:
    """Where the investment is the objective, a better plan cannot spend more on any one unit."""
    options, u, (e, p) = problem.study.options, problem.study.units, problem.caps
    if options.objective == "investment" and not options.extra:
        share = u.capital_share + u.upkeep_share
        with np.errstate(divide="ignore", invalid="ignore"):
            e = np.fmin(e, best.objective / (u.capex_e * share))
            p = np.fmin(p, best.objective / ((u.capex_p + u.capex_e * u.shortest_h) * share + u.upkeep_p))
    return Caps(e, np.where(root.allowed, p, 0))


def proves_infeasible(problem: Problem, least_broken: Point) -> bool:
    """Whether even the relaxation, with storage free of cost, must break a limit."""
    study, choice = problem.study, least_broken.choice
    if not problem.has_choices(choice):
        return True
    free = replace(study, options=replace(study.options, objective="investment"))
    with suppress(SolverError):
        tight = Problem.compile(free, nan, problem.clock, problem.caps if study.options.formulation == "ac" else None)
        tight.template.series["investment_weight"] = tight.template.series["extra_weight"] = np.zeros((1, 1))
        margin, active = _PROOF_MARGIN * tight.scale, least_broken.active.with_penalty_level(0)
        point = relax(tight, choice, active, cutoff=margin, enough=margin, most_solves=problem.effort.bound_solves)
        return point is None or point.bound > margin
    return False
