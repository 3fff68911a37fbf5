"""A study in one model: relax it, choose its sites, repair it, thin it, and tighten its bound."""

from dataclasses import replace
from functools import partial
from math import inf, nan

from ..errors import SolverError, TimeLimitError
from ..model.hook import WithoutCandidates
from ..study.study import Study
from .bounds.bound import Bound
from .bounds.proofs import quick_bound, tightened_bound
from .clock import Clock
from .commitment.stages import commit
from .flow.artefacts import invents_losses
from .flow.dispatch import dispatch_of
from .flow.relaxation import relax_or_fail
from .flow.repair import repair_from_no_flow, repair_with_waste
from .outcome import Outcome
from .problem.choice import Choice
from .problem.failures import contradiction
from .problem.point import ActiveSet, Point
from .problem.problem import Problem
from .siting.sites import Siting, choose_few_sites, choose_sites
from .siting.thinning import fewest_sites


def optimise(study: Study, *, with_storage: bool = True, reference: float = nan, clock: Clock | None = None) -> Outcome:
    """The best dispatch, with the candidates or without. ``reference`` is the objective without them."""
    clock = (clock or Clock()).restarted()
    if study.options.extra and not with_storage:
        study = replace(study, options=replace(study.options, extra=WithoutCandidates(study.options.extra)))
    problem = Problem.compile(study, reference, clock)
    build_s = clock.elapsed_s
    if (root := Choice.root(study, problem.counts, with_storage)) is None:
        raise contradiction()
    if study.devices.switching.any():
        when_committed = partial(optimise, with_storage=with_storage, clock=clock.aside())
        outcome = commit(problem, _relaxed(problem, root), when_committed)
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
    siting = (_greedily(problem, root) or _plan_first(problem, root)) if problem.effort.plan_first else None
    siting = siting or _relaxation_first(problem, root)
    if _may_gain_by_waste(problem, siting):
        wasteful = repair_with_waste(problem, siting.best)
        siting = replace(siting, best=wasteful) if wasteful and wasteful.beats(siting.best) else siting
    if siting.best.feasible and not siting.timed_out and not problem.effort.any_plan:
        problem.announce(siting.best, siting.bound)
        siting = replace(siting, best=fewest_sites(problem, siting.best, siting.bound))
    return _outcome(problem, siting)


def _may_gain_by_waste(problem: Problem, siting: Siting) -> bool:
    """Where it is allowed, a negative nodal price shows that it would pay."""
    best = siting.best
    if not problem.study.options.allow_waste or siting.timed_out or siting.proven_infeasible:
        return False
    if best.feasible and (problem.effort.any_plan or problem.closes_gap(best, siting.bound)):
        return False
    offered = best.choice.allowed & problem.study.units.offered
    return not best.choice.undecided and bool(offered.any() and best.price.min() < 0)


def _greedily(problem: Problem, root: Choice) -> Siting | None:
    nothing = root.only(~problem.study.units.offered) if problem.effort.reinsertions and root.undecided else None
    empty = _by_tangents(problem, nothing) if nothing else None
    return choose_few_sites(problem, root, empty) if empty else None


def _plan_first(problem: Problem, root: Choice) -> Siting | None:
    continuous = repair_from_no_flow(problem, root, ActiveSet.first(problem.study).units, finishing=True)
    if continuous is None:
        return None
    if not root.undecided:
        problem.announce(continuous)
    bound = quick_bound(problem, root, continuous) if continuous.feasible else Bound(-inf)
    continuous = _or_with_the_units_of(problem, continuous, bound)
    return choose_sites(problem, root, replace(continuous, bound=bound.value), continuous)


def _relaxation_first(problem: Problem, root: Choice) -> Siting:
    relaxed = _relaxed(problem, root)
    siting = _greedily(problem, root) if invents_losses(problem.study, relaxed.values) else None
    siting = siting or choose_sites(problem, root, relaxed, relaxed if relaxed.by_tangents else None)
    if not siting.best.feasible or siting.timed_out:
        return siting
    problem.announce(siting.best, siting.bound)
    bound = tightened_bound(problem, root, siting.best, siting.bound)
    best = siting.best if root.undecided else _or_with_the_units_of(problem, siting.best, bound)
    return replace(siting, best=best, bound=bound.value)


def _or_with_the_units_of(problem: Problem, best: Point, bound: Bound) -> Point:
    """Prices see only the first of a unit's power. Cuts see what all of it does, such as the losses that it adds."""
    if bound.sizes is None or not best.values_losses or problem.closes_gap(best, bound.value):
        return best
    if not bound.sizes[~problem.units_in_use(best)].any():
        return best
    other = repair_from_no_flow(problem, best.choice, bound.sizes > 0)
    return other if other and other.beats(best) else best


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
        return replace(point, bound=quick_bound(problem, root, point).value)


def _outcome(problem: Problem, siting: Siting) -> Outcome:
    study, best = problem.study, siting.best
    objective, bound = best.objective, siting.bound
    if study.options.sizes_only and not study.options.extra:  # these are exactly 0 without storage, and never less
        objective = max(objective, 0.0) if (best.built & study.units.offered).any() else 0.0
        bound = max(bound, 0.0)
    proven = siting.proven_infeasible and not best.feasible
    return Outcome(dispatch_of(problem, best), objective, bound, best.feasible, proven, siting.timed_out)
