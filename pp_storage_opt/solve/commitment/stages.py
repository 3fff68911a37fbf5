"""The stages of a study with unit commitment: choose which units are on, fix that, and solve as any other study."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from ...errors import InfeasibleError, SolverError, TimeLimitError
from ...model.commitment import scheduled
from .. import strategy
from ..bounds.proofs import proves_infeasible
from ..outcome import Outcome
from ..problem.point import Point
from ..problem.problem import Problem
from .choosing import Commitment, attempts
from .windows import bound_in_windows

_GAP_FOR_SITES = 0.25  # the commitment has the rest


def commit(problem: Problem, relaxed: Point, optimise: Callable[..., Outcome]) -> Outcome:
    """``optimise`` solves a study whose commitment is fixed, given its ``reference``."""
    study, allowed = problem.study, relaxed.choice.allowed
    at_once = strategy.commits_at_once(study, allowed.sum())
    best, bound = _best_attempt(problem, relaxed, optimise, at_once)
    # The study without storage is only there to compare with, and needs no bound.
    comparison = study.units.offered.any() and not allowed[study.units.offered].any()
    if best.feasible and not at_once and not comparison and strategy.bounds_in_windows(study, allowed.sum()):
        bound = max(bound, bound_in_windows(problem, relaxed, best.objective - problem.tolerance(best.objective)))
    return replace(
        best,
        bound=bound,
        proven_infeasible=not best.feasible and proves_infeasible(problem, relaxed),
        timed_out=best.timed_out or problem.clock.expired,
    )


def _best_attempt(
    problem: Problem, relaxed: Point, optimise: Callable[..., Outcome], at_once: bool
) -> tuple[Outcome, float]:
    """With a bound. Attempts go on while the limits do not hold, and in a small study while the gap is open."""
    bound, outcomes, tried = relaxed.bound, list[Outcome](), set[bytes]()
    failure: Exception = SolverError("no commitment was found")
    for attempt in attempts(problem, relaxed, at_once):
        try:
            commitment = attempt()
            bound = max(bound, commitment.bound)
            if (key := commitment.on.tobytes()) in tried:
                continue
            tried.add(key)
            outcomes.append(outcome := _with_fixed(problem, commitment, optimise))
        except SolverError as error:
            failure = error
            if isinstance(error, TimeLimitError) and problem.clock.expired:
                break
        except InfeasibleError:  # whatever it proves holds for this commitment alone
            failure = InfeasibleError("No commitment was found that meets the least outputs, times and ramps.")
        else:
            if outcome.feasible and (not at_once or outcome.objective - bound <= problem.tolerance(outcome.objective)):
                break
    if not outcomes:
        raise failure
    return min(outcomes, key=lambda outcome: outcome.objective if outcome.feasible else inf), bound


def _with_fixed(problem: Problem, commitment: Commitment, optimise: Callable[..., Outcome]) -> Outcome:
    options = replace(problem.study.options, gap=problem.study.options.gap * _GAP_FOR_SITES)
    fixed, offset = scheduled(replace(problem.study, options=options), commitment.on)
    outcome = optimise(fixed, reference=problem.reference - offset)
    return replace(outcome, objective=outcome.objective + offset, timed_out=outcome.timed_out or commitment.timed_out)
