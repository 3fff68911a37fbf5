"""The order of the search: on the relaxation where that is faithful, and else among repaired points."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

from ...errors import InfeasibleError, SolverError, TimeLimitError
from ..clock import out_of_time
from ..column_generation.rounds import must_settle
from ..flow.bounds import proves_infeasible
from ..flow.physics import flow_error, invents_losses
from ..flow.relaxation import relax
from ..flow.repair import or_fail, repair
from ..problem.choice import Choice
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import NEARLY_EXACT
from .branch_and_bound import branch_and_bound
from .rounding import try_rounded
from .search import Search, by_relaxation, by_repair
from .swaps import swap_sites

_FAITHFUL = 3  # tolerances between the relaxation and its repair, within which branching on it may close the gap


@dataclass(frozen=True)
class Sited:
    """The best repaired point with whole numbers, and what is proven about it."""

    best: Point
    bound: float
    proven_infeasible: bool
    timed_out: bool


def choose_sites(problem: Problem, root: Choice, relaxed: Point, continuous: Point | None) -> Sited:
    """``continuous`` is a repaired point with fractions of sites and units, if one is known already."""
    bound, local = relaxed.bound, Search(problem, by_repair, root)
    if continuous is None and not (root.undecided and _is_exact(problem, relaxed)):
        continuous = or_fail(repair(problem, root, relaxed))
    if continuous and not (root.undecided and continuous.feasible):
        proven = not continuous.feasible and proves_infeasible(problem, continuous)
        return Sited(continuous, bound, proven, must_settle(problem))
    faithful = continuous is None
    if continuous and problem.effort.prove_sites:
        relaxed = _with_limits_of(problem, relaxed, continuous)
        bound = max(bound, relaxed.bound)
        faithful = continuous.merit - bound < _FAITHFUL * problem.tolerance(continuous.merit)
    if faithful:
        proof = Search(problem, by_relaxation, root)
        bound = _search_relaxation(proof, relaxed, local)
        if local.best and _is_final(proof, local.best):
            return Sited(local.best, bound, bound == inf, proof.timed_out)
    with suppress(TimeLimitError):
        _search_repaired(local, continuous or or_fail(repair(problem, root, relaxed)))
    if local.best is None and problem.clock.expired:
        raise out_of_time()
    return Sited(or_fail(local.best), bound, False, problem.clock.expired)


def _is_exact(problem: Problem, relaxed: Point) -> bool:
    """Whether the relaxation holds its limits in a real flow, so that there is no need to repair it first."""
    real = problem.study.options.formulation != "ac" or flow_error(problem.study, relaxed.values) < NEARLY_EXACT
    return real and relaxed.feasible and relaxed.bound > -inf


def _with_limits_of(problem: Problem, relaxed: Point, repaired: Point) -> Point:
    """A relaxation that invents losses has not met the real limits. It is solved again with those of its repair."""
    if invents_losses(problem.study, relaxed.values):
        with suppress(SolverError):  # the plan stands without it
            return relax(problem, repaired.choice, repaired.active) or relaxed
    return relaxed


def _search_relaxation(proof: Search, relaxed: Point, local: Search) -> float:
    """Branch on the relaxation for a bound, and offer the repair of its best point to ``local``."""
    problem = proof.problem
    bound = branch_and_bound(proof, relaxed, problem.effort.proof_nodes)
    if proof.best:
        # A plan that was found in time is always finished and checked.
        finishing = replace(local, problem=replace(problem, clock=problem.clock.unlimited()))
        local.offer(finishing.solve(proof.best.choice, proof.best))
    elif bound == inf:
        cause = "No whole number of units and sites meets the size limits and caps (proven)."
        raise InfeasibleError(cause, proven=True)
    return bound


def _is_final(proof: Search, repaired: Point) -> bool:
    """Whether a search among repaired points has no time, no hope, or nothing to gain."""
    if proof.best is None or proof.timed_out or not proof.best.feasible:
        return True
    return repaired.feasible and repaired.merit - proof.best.merit < proof.problem.tolerance(repaired.merit)


def _search_repaired(local: Search, start: Point) -> None:
    effort = local.problem.effort
    if effort.round_first:
        try_rounded(local, start)
    if not (effort.round_first and local.has_plan):
        branch_and_bound(local, replace(start, bound=start.merit), effort.local_nodes)
    swap_sites(local)
