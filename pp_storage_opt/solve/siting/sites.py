"""The order of the search: on the relaxation where that is tight, and else among repaired points."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

from ...errors import InfeasibleError, SolverError, TimeLimitError
from ...grid.branch_flow import flow_error
from ..bounds.proofs import proves_infeasible, quick_bound
from ..clock import out_of_time
from ..column_generation.rounds import must_settle
from ..flow.activation import holds_when_called
from ..flow.artefacts import invents_losses
from ..flow.relaxation import relax
from ..flow.repair import or_fail, repair
from ..problem.choice import Choice
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import NEARLY_EXACT
from .branch_and_bound import branch_and_bound
from .greedy import Greedy
from .rounding import try_rounded
from .search import Search, by_relaxation, by_repair, by_repair_near

_NEARLY_TIGHT = 3  # times the gap asked for: a relaxation this close to its repair is worth branching on


@dataclass(frozen=True)
class Siting:
    """The best repaired point with whole numbers, and what is proven about it."""

    best: Point
    bound: float
    proven_infeasible: bool
    timed_out: bool


def choose_sites(problem: Problem, root: Choice, relaxed: Point, continuous: Point | None) -> Siting:
    """``continuous`` is a repaired point with fractions of sites and units, if one is known already."""
    local = Search(problem, by_repair, root, bound=relaxed.bound)
    if continuous is None and root.undecided and _is_exact(problem, relaxed):
        return _by_proof(local, relaxed, continuous)
    continuous = continuous or or_fail(repair(problem, root, relaxed))
    if not continuous.feasible or not root.undecided:  # whole numbers cannot help, or there are none to choose
        proven = not continuous.feasible and proves_infeasible(problem, continuous)
        return Siting(continuous, relaxed.bound, proven, must_settle(problem) or problem.clock.expired)
    if problem.effort.prove_sites and not (problem.effort.plan_first and continuous.values_losses):
        relaxed = _with_limits_of(problem, relaxed, continuous)
        if continuous.merit - relaxed.bound < _NEARLY_TIGHT * problem.tolerance(continuous.merit):
            return _by_proof(local, relaxed, continuous)
    return _by_local_search(local, relaxed, continuous)


def choose_few_sites(problem: Problem, root: Choice, empty: Point) -> Siting:
    """Greedily, from a point without new storage. The sites are improved only if the gap is open."""
    search = Search(problem, by_repair_near, root)
    greedy = Greedy(search)
    greedy.construct(empty)
    first = or_fail(search.best)
    if not first.feasible:
        return Siting(first, -inf, proves_infeasible(problem, replace(first, choice=root)), problem.clock.expired)
    search.bound = quick_bound(problem, root, first).value
    problem.announce(first, search.bound)
    if search.bound < search.cutoff:
        greedy.reinsert()
    return Siting(or_fail(search.best), search.bound, False, problem.clock.expired)


def _by_proof(local: Search, relaxed: Point, continuous: Point | None) -> Siting:
    """Branch on the relaxation, and repair its best point. If that costs too much, search on among repaired points."""
    problem = local.problem
    proof = Search(problem, by_relaxation, local.root)
    bound = branch_and_bound(proof, relaxed, problem.effort.proof_nodes)
    if proof.best:
        # A plan that was found in time is always finished and checked.
        finishing = replace(local, problem=replace(problem, clock=problem.clock.unlimited()))
        local.offer(finishing.solve(proof.best.choice, proof.best))
    elif bound == inf:
        cause = "No whole number of units and sites meets the size limits, the caps and the grid's limits (proven)."
        raise InfeasibleError(cause, proven=True)
    if local.best and _is_final(proof, local.best):
        return Siting(local.best, bound, bound == inf, proof.timed_out)
    return replace(_by_local_search(local, relaxed, continuous), bound=bound)


def _by_local_search(local: Search, relaxed: Point, continuous: Point | None) -> Siting:
    """Round and branch on repaired points. That adds nothing to the bound."""
    problem, effort = local.problem, local.problem.effort
    with suppress(TimeLimitError):
        start = continuous or or_fail(repair(problem, local.root, relaxed))
        if effort.round_first:
            try_rounded(local, start)
        if not (effort.round_first and local.has_plan):
            branch_and_bound(local, replace(start, bound=start.merit), effort.local_nodes)
    if local.best is None and problem.clock.expired:
        raise out_of_time()
    return Siting(or_fail(local.best), relaxed.bound, False, problem.clock.expired)


def _is_exact(problem: Problem, relaxed: Point) -> bool:
    """Whether the relaxation holds its limits in a real flow, so that there is no need to repair it first."""
    real = problem.study.options.formulation != "ac" or flow_error(problem.study, relaxed.values) < NEARLY_EXACT
    return real and relaxed.feasible and relaxed.bound > -inf and holds_when_called(problem.study, relaxed.values)


def _with_limits_of(problem: Problem, relaxed: Point, repaired: Point) -> Point:
    """A relaxation that invents losses has not met the real limits. It is solved again with those of its repair."""
    if invents_losses(problem.study, relaxed.values):
        with suppress(SolverError):  # the plan stands without it
            if again := relax(problem, repaired.choice, repaired.active):
                return replace(again, bound=max(again.bound, relaxed.bound))
    return relaxed


def _is_final(proof: Search, repaired: Point) -> bool:
    """Whether a search among repaired points has no time, no hope, or nothing to gain."""
    if proof.best is None or proof.timed_out or not proof.best.feasible:
        return True
    return repaired.feasible and repaired.merit - proof.best.merit < proof.problem.tolerance(repaired.merit)
