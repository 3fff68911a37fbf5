"""The order of the work: relax, search, repair, and search again where the relaxation misled."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf, nan
from time import monotonic
from typing import NamedTuple

import numpy as np

from ..errors import InfeasibleError, SolverError, TimeLimitError
from ..model.hook import WithoutCandidates
from ..study.study import Study
from .bounds import proves_infeasible, relaxed_near, tightened_bound
from .choice import Choice
from .commit import commit
from .outcome import Dispatch, Outcome
from .physics import flow_error, losses
from .problem import NEARLY_EXACT, Point, Problem, contradiction
from .repair import repair_from, repaired, settled, unrelaxed
from .search import Search, as_local_bound
from .thinning import fewest_sites

# Work is counted in node-steps solved, not in seconds, so that a study gives the same plan on every machine.
_PROOF_WORK, _LOCAL_WORK = 2_000_000, 50_000


class _Found(NamedTuple):
    best: Point
    bound: float
    proven_infeasible: bool
    timed_out: bool


def optimise(
    study: Study,
    *,
    offer: bool = True,
    reference: float = nan,
    deadline: float = inf,
    report: Callable[[str], None] | None = None,
) -> Outcome:
    """The best dispatch, with candidates or (``offer=False``) without. ``reference`` is the objective without."""
    started = monotonic()
    if study.options.extra and not offer:
        study = replace(study, options=replace(study.options, extra=WithoutCandidates(study.options.extra)))
    problem = Problem(study, reference, deadline, report)
    build_s = monotonic() - started
    root = Choice.root(study, problem.counts, offer)
    if root is None:
        raise contradiction()
    rigid = study.options.formulation == "ac" and not study.flexible and not root.allowed.any()
    if rigid and (flow := unrelaxed(problem, root, root.allowed)):  # the only plan
        only = Outcome(dispatch_of(problem, flow), flow.objective, flow.objective, flow.feasible)
        return replace(only, proven_infeasible=not flow.feasible, build_s=build_s)
    # Tangents solve many times faster than cones, so a large study is planned first, and relaxed for its bound.
    continuous = None
    if problem.large and not study.devices.switching.any():
        continuous = unrelaxed(problem, root, problem.first_setup().held)
    relaxed = relaxed_near(problem, continuous) if continuous else _relaxed(problem, root)
    if study.devices.switching.any():
        return commit(
            problem,
            relaxed,
            lambda fixed, without: optimise(fixed, offer=offer, reference=without, deadline=deadline, report=report),
        )
    best, bound, proven, timed_out = _best_point(problem, root, relaxed, continuous)
    if best.feasible and not timed_out:
        best = fewest_sites(problem, best, bound)
        if not problem.large or problem.is_rough(relaxed):
            bound = tightened_bound(problem, root, best, bound)
    objective = best.objective
    if study.options.sizes_only and not study.options.extra:  # these are exactly 0 without storage, and never less
        objective, bound = max(objective, 0.0) * float((best.built & study.units.offered).any()), max(bound, 0.0)
    return Outcome(
        dispatch_of(problem, best),
        objective,
        min(bound, objective),
        best.feasible,
        proven and not best.feasible,
        timed_out,
        build_s,
    )


def _relaxed(problem: Problem, root: Choice) -> Point:
    """The relaxation. Where the solver stalls on it, a point found by tangents stands in, with a weaker bound."""
    try:
        return problem.relaxed_root(root, problem.first_setup())
    except SolverError as failure:
        if isinstance(failure, TimeLimitError) or problem.study.options.formulation != "ac":
            raise
        if (point := unrelaxed(problem, root, problem.first_setup().held)) is None:
            raise
        return relaxed_near(problem, point)


def _best_point(problem: Problem, root: Choice, relaxed: Point, continuous: Point | None) -> _Found:
    """Repair the relaxation; with whole numbers, search where it is faithful, and else among repaired points."""
    bound, whole = relaxed.bound, (root.least[root.singles] < root.most[root.singles]).any()
    exact = problem.study.options.formulation != "ac" or flow_error(problem.study, relaxed.values) < NEARLY_EXACT
    if continuous is None and not (whole and exact and relaxed.feasible and bound > -inf):
        continuous = repaired(problem, root, relaxed)
    if continuous and not (continuous.feasible and whole):
        proven = not continuous.feasible and proves_infeasible(problem, continuous)
        return _Found(continuous, bound, proven, problem.hurried)
    if continuous and problem.is_rough(relaxed) and not problem.large:
        with suppress(SolverError):  # the plan stands without it
            relaxed = problem.relax(root, continuous.setup) or relaxed
        bound = max(bound, relaxed.bound)
    nearby = Search(problem, lambda choice, start, _: as_local_bound(repair_from(problem, choice, start)), root)
    if continuous is None or (continuous.merit - bound < 3 * problem.tolerance(continuous.merit) and not problem.large):
        bound, found = _convex_search(problem, root, relaxed, nearby)
        if found:
            return found
    trials = max(12 if problem.large else 8, _LOCAL_WORK // max(problem.study.size, 500))
    with suppress(TimeLimitError):
        start = continuous or repaired(problem, root, relaxed)
        if problem.large:  # a node of the search costs as much as many swaps
            nearby.round(start)
        if not (problem.large and nearby.best and nearby.best.feasible):
            nearby.branch(replace(start, bound=start.merit), max(2, trials // 8))
        nearby.swap(trials, patience=trials // 3 if problem.large else trials)
    timed_out = monotonic() > problem.deadline
    if nearby.best is None and timed_out:
        raise TimeLimitError("time_limit_s passed before there was a plan; allow more time")
    return _Found(settled(nearby.best), bound, False, timed_out)


def _convex_search(problem: Problem, root: Choice, relaxed: Point, nearby: Search) -> tuple[float, _Found | None]:
    """Branch on the relaxation, and offer its repaired best to ``nearby``. The bound, and a plan if that is final."""

    def convex(choice: Choice, start: Point, cutoff: float) -> Point | None:
        return problem.relax(choice, replace(start.setup, held=start.built | ~problem.study.units.offered), cutoff)

    search = Search(problem, convex, root, proving=True)
    bound = search.branch(relaxed, max(20, _PROOF_WORK // max(problem.study.size, 400)))
    if not search.best:
        if bound == inf:
            cause = "No whole number of units and sites meets the size limits and caps (proven)."
            raise InfeasibleError(cause, proven=True)
        return bound, None
    # A plan that was found in time is always finished and checked.
    deadline, problem.deadline = problem.deadline, inf
    nearby.offer(nearby.solve(search.best.choice, search.best, inf))
    best, problem.deadline = nearby.best, deadline
    faithful = best and best.feasible and best.merit - search.best.merit < problem.tolerance(best.merit)
    final = faithful or search.timed_out or not search.best.feasible
    return bound, _Found(best, bound, bound == inf, search.timed_out) if best and final else None


def dispatch_of(problem: Problem, point: Point) -> Dispatch:
    """A point's sizes and operation, without units of rounding-error size."""
    study, values = problem.study, point.values
    units, dc = study.units, study.options.formulation == "dc"
    built = point.built | ~units.offered
    count = np.round(values["count"]) * built
    e, p = (
        np.where(np.isfinite(unit), count * unit, values[name] * built)
        for name, unit in (("e", units.e_unit), ("p", units.p_unit))
    )
    net = (values["charge"] - values["discharge"]) * built[:, None]
    return Dispatch(
        e=e,
        p=p,
        count=count,
        charge=np.maximum(net, 0),
        discharge=np.maximum(-net, 0),
        unit_q=values["unit_q"] * built[:, None],
        energy=values["energy"] * built[:, None],
        device_p=values["device_p"],
        device_q=values["device_q"],
        on=np.broadcast_to(study.devices.present, values["device_p"].shape).astype(float),
        shift=values["shift"],
        vm=np.ones(point.price.shape) if dc else np.sqrt(np.maximum(values["v"], 0)),
        losses=np.zeros((1, len(study.time))) if dc else losses(study, values),
        price=point.price / (study.time.hours * study.time.worth) * (1 if problem.bridge.has_multipliers else nan),
        operating=point.operating,
        others={name: values[name] for component in study.components for name in component.variables},
        extra=point.extra,
    )
