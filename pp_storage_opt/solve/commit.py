"""Studies with unit commitment: relax it, choose it, then fix it and solve as any other study."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from time import monotonic

import numpy as np

from ..errors import InfeasibleError, SolverError, TimeLimitError
from ..model.commitment import scheduled
from ..model.storage import unlinked
from ..study.study import Study
from .bounds import proves_infeasible
from .choice import Choice
from .mixed import solve_mixed
from .outcome import Outcome
from .physics import flat_start, tangents
from .problem import Point, Problem, Setup, contradiction
from .search import Search
from .windows import bound_in_windows, choose_in_windows

_WHOLE_WORK = 600  # (nodes + candidates) × steps up to which sizes and commitment are chosen together
_ROUNDS = 10

Changes = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class _Commitment:
    """Which devices are on at each step, and a bound on the objective with any commitment."""

    on: np.ndarray
    bound: float = -np.inf
    timed_out: bool = False


def commit(problem: Problem, relaxed: Point, optimise: Callable[[Study, float], Outcome]) -> Outcome:
    """``optimise`` solves a study whose commitment is fixed, given its reference."""
    study, bound, outcomes, tried = problem.study, relaxed.bound, list[Outcome](), set[bytes]()
    small = study.size + relaxed.choice.allowed.sum() * len(study.time) <= _WHOLE_WORK
    # The commitment and the sites share the gap.
    study = replace(study, options=replace(study.options, gap=study.options.gap / 4))
    failure: Exception = SolverError("no commitment was found")
    for attempt in _attempts(problem, relaxed, small):
        try:
            chosen = attempt()
            bound = max(bound, chosen.bound)
            if (key := chosen.on.tobytes()) in tried:
                continue
            tried.add(key)
            fixed, offset = scheduled(study, chosen.on)
            outcome = optimise(fixed, problem.reference - offset)
        except SolverError as error:
            failure = error
            if isinstance(error, TimeLimitError) and monotonic() > problem.deadline:
                break
            continue
        except InfeasibleError:  # whatever it proves holds for this commitment alone
            failure = InfeasibleError("No commitment was found that meets the least outputs, times and ramps.")
            continue
        timed_out = outcome.timed_out or chosen.timed_out
        outcomes.append(replace(outcome, objective=outcome.objective + offset, timed_out=timed_out))
        closed = outcomes[-1].objective - bound <= problem.tolerance(outcomes[-1].objective)
        if outcome.feasible and (closed or not small):
            break
    if not outcomes:
        raise failure
    best = min(outcomes, key=lambda outcome: outcome.objective if outcome.feasible else np.inf)
    # The study without storage is only there to compare with, and needs no bound.
    comparison = study.units.offered.any() and not relaxed.choice.allowed[study.units.offered].any()
    if best.feasible and not small and not comparison:
        wanted = best.objective - problem.tolerance(best.objective)
        bound = max(bound, bound_in_windows(problem, relaxed, wanted))
    return replace(
        best,
        bound=min(bound, best.objective),
        proven_infeasible=not best.feasible and proves_infeasible(problem, relaxed),
        timed_out=best.timed_out or monotonic() > problem.deadline,
    )


def _attempts(problem: Problem, relaxed: Point, small: bool) -> list[Callable[[], _Commitment]]:
    """The ways to a commitment. A later one is tried if the limits do not hold yet, or a small study's gap is open."""
    study = problem.study
    models: list[Changes] = [{}]
    if study.options.formulation == "ac":  # the relaxation can burn a surplus; the lossless flow cannot
        models.append(tangents(study, flat_start(study)))
    present = np.broadcast_to(study.devices.present, relaxed.values["on"].shape)
    last_resorts = [partial(_Commitment, present & False), partial(_Commitment, present.copy())]
    if small or study.options.extra:
        at_once = [partial(_at_once, problem, relaxed, changes, _ROUNDS if small else 1) for changes in models]
        return [*at_once, *last_resorts]
    by_period = [partial(_by_period, problem, relaxed, changes) for changes in models]
    return [partial(_by_window, problem, relaxed), *by_period, *last_resorts]


def _at_once(problem: Problem, relaxed: Point, changes: Changes, rounds: int) -> _Commitment:
    """Choose sites and sizes with the commitment. Only the unchanged model is a relaxation, and gives a bound."""
    choice, yes = relaxed.choice, np.ones((1, 1), dtype=bool)
    setup, enough = replace(relaxed.setup, held=choice.allowed), problem.tolerance(relaxed.merit) / 2
    on, bound = _choose(problem, choice, setup, {**changes, "within_trial": yes}, enough, rounds)
    if not changes and (unlinked(problem.study) & choice.allowed).any():
        try:
            beyond = problem.solve(choice, setup, {"beyond_trial": yes})
            bound = min(bound, beyond.bound if beyond else np.inf)
        except SolverError:
            bound = -np.inf
    return _Commitment(on) if changes else _Commitment(on, bound)


def _by_window(problem: Problem, relaxed: Point) -> _Commitment:
    """Round the sites first: a commitment that leans on a fraction of a unit would need a whole one."""
    sited, choice = relaxed, relaxed.choice
    if (choice.least[choice.singles] < choice.most[choice.singles]).any():
        search = Search(problem, lambda part, start, cutoff: problem.relax(part, start.setup, cutoff), choice)
        search.branch(relaxed, 1)
        sited = search.best or relaxed
    deadline = (monotonic() + problem.deadline) / 2  # the other half is for the sizes and the repair
    return _Commitment(choose_in_windows(problem, sited, deadline), timed_out=monotonic() > deadline)


def _choose(
    problem: Problem, choice: Choice, setup: Setup, changes: Changes, enough: float, rounds: int
) -> tuple[np.ndarray, float]:
    """Which devices are on, and a bound. The penalty rises while that makes the limits hold better."""
    setup = replace(setup, watched_node=setup.watched_node | True, watched_branch=setup.watched_branch | True)
    found: list[tuple[float, np.ndarray, float]] = []
    for severity in (setup.severity, 2)[: 1 + (setup.severity < 2)]:
        with suppress(*[SolverError] * len(found)):
            model = problem.expand(choice, replace(setup, severity=severity), changes)
            whole = np.concatenate([model.columns(name) for name in ("on", "count", "built")])
            answer = solve_mixed(model.program, whole, problem.step_size, problem.deadline, enough, rounds)
            if answer.status == "infeasible":
                raise contradiction()
            values = model.values(answer.x)
            excess = sum(table.sum() for name, table in values.items() if name.startswith("excess_"))
            found.append((excess, values["on"] > 0.5, answer.bound))
            if excess < 1e-6:
                break
    return min(found, key=lambda entry: entry[0])[1], found[0][2]


def _by_period(problem: Problem, relaxed: Point, changes: Changes) -> _Commitment:
    """With the sizes fixed, the periods are independent."""
    study, values = problem.study, relaxed.values
    on, enough = np.zeros(values["on"].shape, dtype=bool), problem.tolerance(relaxed.merit) / len(study.time.periods)
    sizes = {
        f"{name}.{side}": (np.maximum(values[name], 0) * (name in ("e", "p")))[:, None]
        for name in ("e", "p", "count", "built")
        for side in ("lower", "upper")
    }
    for steps in study.time.periods:
        part = Problem(study.take(steps), np.nan, problem.deadline, None)
        part.template.rows = {name: rows for name, rows in part.template.rows.items() if not rows.once}
        setup = replace(part.first_setup(), held=relaxed.built | ~study.units.offered, severity=relaxed.setup.severity)
        on[:, steps], _ = _choose(part, relaxed.choice, setup, {**changes, **sizes}, enough, 1)
    return _Commitment(on)
