"""A study in one model: relax it, choose its sites, repair it, thin it, and tighten its bound."""

from dataclasses import replace
from functools import partial
from math import nan

from ..errors import SolverError, TimeLimitError
from ..model.hook import WithoutCandidates
from ..study.study import Study
from .clock import Clock
from .commitment.stages import commit
from .flow.bounds import relaxed_near, tightened_bound
from .flow.dispatch import dispatch_of
from .flow.physics import invents_losses
from .flow.relaxation import relax_or_fail
from .flow.repair import repair_from_no_flow
from .outcome import Outcome
from .problem.choice import Choice
from .problem.failures import contradiction
from .problem.point import ActiveSet, Point
from .problem.problem import Problem
from .siting.sites import Siting, choose_sites
from .siting.thinning import fewest_sites


def optimise(study: Study, *, offer: bool = True, reference: float = nan, clock: Clock | None = None) -> Outcome:
    """The best dispatch, with candidates or (``offer=False``) without. ``reference`` is the objective without."""
    clock = (clock or Clock()).restarted()
    if study.options.extra and not offer:
        study = replace(study, options=replace(study.options, extra=WithoutCandidates(study.options.extra)))
    problem = Problem.compile(study, reference, clock)
    build_s = clock.elapsed_s
    if (root := Choice.root(study, problem.counts, offer)) is None:
        raise contradiction()
    if study.devices.switching.any():
        outcome = commit(problem, _relaxed(problem, root), partial(optimise, offer=offer, clock=clock))
    else:
        outcome = _power_flow_alone(problem, root) or _planned(problem, root)
    return replace(outcome, build_s=outcome.build_s + build_s)


def _power_flow_alone(problem: Problem, root: Choice) -> Outcome | None:
    """Where nothing is chosen, the power flow is the only plan, and so its own bound."""
    if problem.study.options.formulation != "ac" or problem.has_choices(root):
        return None
    if (flow := repair_from_no_flow(problem, root, root.allowed)) is None:
        return None
    dispatch = dispatch_of(problem, flow)
    return Outcome(dispatch, flow.objective, flow.objective, flow.feasible, proven_infeasible=not flow.feasible)


def _planned(problem: Problem, root: Choice) -> Outcome:
    continuous = _by_tangents(problem, root) if problem.effort.plan_first else None
    relaxed = relaxed_near(problem, continuous) if continuous else _relaxed(problem, root)
    siting = choose_sites(problem, root, relaxed, continuous)
    if siting.best.feasible and not siting.timed_out:
        siting = replace(siting, best=fewest_sites(problem, siting.best, siting.bound))
        if problem.effort.always_tighten or invents_losses(problem.study, relaxed.values):
            siting = replace(siting, bound=tightened_bound(problem, root, siting.best, siting.bound))
    return _outcome(problem, siting)


def _by_tangents(problem: Problem, root: Choice) -> Point | None:
    return repair_from_no_flow(problem, root, ActiveSet.first(problem.study).units)


def _relaxed(problem: Problem, root: Choice) -> Point:
    """The relaxation. Where the solver stalls on it, a point found by tangents stands in, with a weaker bound."""
    try:
        return relax_or_fail(problem, root, ActiveSet.first(problem.study))
    except SolverError as failure:
        if isinstance(failure, TimeLimitError) or problem.study.options.formulation != "ac":
            raise
        if (point := _by_tangents(problem, root)) is None:
            raise
        return relaxed_near(problem, point)


def _outcome(problem: Problem, siting: Siting) -> Outcome:
    study, best = problem.study, siting.best
    objective, bound = best.objective, siting.bound
    if study.options.sizes_only and not study.options.extra:  # these are exactly 0 without storage, and never less
        objective = max(objective, 0.0) if (best.built & study.units.offered).any() else 0.0
        bound = max(bound, 0.0)
    proven = siting.proven_infeasible and not best.feasible
    return Outcome(dispatch_of(problem, best), objective, bound, best.feasible, proven, siting.timed_out)
