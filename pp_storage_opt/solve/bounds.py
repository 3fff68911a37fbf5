"""Proofs where the plain relaxation is not exact: a tighter bound, and infeasibility."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import SolverError
from .choice import Choice
from .physics import tangents
from .problem import Point, Problem

_BOUND_WORK = 60_000  # node-steps that a large study's relaxation may solve
_PROOF_MARGIN = 1e-4  # of the objective's size; the least penalty that counts as a violation


def relaxed_near(problem: Problem, best: Point) -> Point:
    """The relaxation, from the units and limits that matter to a plan, for as long as it may close the gap."""
    cutoff = best.merit - 0.9 * problem.tolerance(best.merit)
    with suppress(SolverError):  # the plan stands without it
        point = by_tangents(problem, best)
        if point := point or problem.relax(best.choice, best.setup, cutoff, most_solves=_most_solves(problem)):
            return point
    return replace(best, bound=-np.inf)


def by_tangents(problem: Problem, best: Point) -> Point | None:
    """A relaxation without cones, for a radial grid in which every loss costs something. Else None.

    A real flow has ``l = tangent + |d|² / w``, where ``d`` is the step from the point. So with multipliers
    ``μ ≥ c · w_max`` on the tangents, the linear flow with the cost ``c |d|²`` costs no more than any real one.
    """
    study, net = problem.study, problem.study.network
    if net.forest.in_loop.any() or len(net.voltage_dependent) or ((best.curvature <= 0) & net.branch_present).any():
        return None
    least, w_max = best.curvature / 2, (np.minimum(net.vm_max, 2)[net.start] / net.ratio[:, None]) ** 2
    changes = {**tangents(study, best.values), "curvature": least / w_max}
    point = problem.solve(best.choice, best.setup, changes)
    if point is None or (point.curvature < least).any():
        return None
    return replace(point, bound=point.bound - problem.valued(point, point.costs)[1])


def _most_solves(problem: Problem) -> float:
    return _BOUND_WORK / problem.study.size if problem.large else np.inf


def tightened_bound(problem: Problem, root: Choice, best: Point, bound: float) -> float:
    """The bound of the relaxation with cuts on the currents, if the plain one leaves the gap open."""
    study, u = problem.study, problem.study.units
    if study.options.formulation != "ac" or best.objective - bound <= problem.tolerance(best.objective):
        return bound
    if not study.flexible and not root.allowed.any():
        return best.objective  # nothing is chosen, so the power flow is the only plan
    e_cap, p_cap = problem.caps
    if study.options.objective == "investment" and not study.options.extra:  # a better plan cannot spend more
        share = u.capital_share + u.upkeep_share
        with np.errstate(divide="ignore", invalid="ignore"):
            e_cap = np.fmin(e_cap, best.objective / (u.capex_e * share))
            p_cap = np.fmin(p_cap, best.objective / ((u.capex_p + u.capex_e * u.shortest_h) * share + u.upkeep_p))
    with suppress(SolverError):  # the plan stands without it
        caps = e_cap, np.where(root.allowed, p_cap, 0)
        tight = Problem(study, problem.reference, problem.deadline, problem.report, caps)
        # The gap stays wide here, so the last per cent of the bound is not worth more solves.
        setup, enough = replace(best.setup, severity=0), 0.1 * (best.objective - bound)
        if point := tight.relax(root, setup, enough=enough, most_solves=_most_solves(problem)):
            return max(bound, point.bound)
    return bound


def proves_infeasible(problem: Problem, least_broken: Point) -> bool:
    """Whether even the relaxation, with storage free of cost, must break a limit."""
    study, choice = problem.study, least_broken.choice
    if not study.flexible and not choice.allowed.any():
        return True
    free = replace(study, options=replace(study.options, objective="investment"))
    caps = problem.caps if study.options.formulation == "ac" else None
    with suppress(SolverError):
        tight = Problem(free, np.nan, problem.deadline, problem.report, caps)
        tight.template.series["investment_weight"] = tight.template.series["extra_weight"] = np.zeros((1, 1))
        margin = _PROOF_MARGIN * tight.size
        point = tight.relax(choice, replace(least_broken.setup, severity=0), margin, margin, _most_solves(problem))
        return point is None or point.bound > margin
    return False
