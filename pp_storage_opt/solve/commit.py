"""Studies with unit commitment: relax it, choose it, then fix it and solve as any other study."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from time import monotonic

import numpy as np

from ..errors import InfeasibleError, SolverError
from ..model.commitment import scheduled
from ..study.study import Study
from .choice import Choice
from .mixed import solve_mixed
from .outcome import Outcome
from .physics import flat_start, tangents
from .problem import Point, Problem, Setup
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
    study, bound, best = problem.study, relaxed.bound, None
    small = study.size + relaxed.choice.allowed.sum() * len(study.time) <= _WHOLE_WORK
    attempts = _attempts(problem, relaxed, small)
    # The commitment and the sites share the gap.
    study = replace(study, options=replace(study.options, gap=study.options.gap / 4))
    for attempt in attempts:
        try:
            chosen = attempt()
            fixed, start_up = scheduled(study, chosen.on)
            bound, outcome = max(bound, chosen.bound), optimise(fixed, problem.reference - start_up)
        except (SolverError, InfeasibleError):
            if best is None and (attempt is attempts[-1] or monotonic() > problem.deadline):
                raise
            continue
        best = replace(outcome, objective=outcome.objective + start_up, timed_out=outcome.timed_out or chosen.timed_out)
        if best.feasible:
            break
    assert best is not None
    # The study without storage is only there to compare with, and needs no bound.
    comparison = study.units.offered.any() and not relaxed.choice.allowed[study.units.offered].any()
    if best.feasible and not small and not comparison:
        wanted = best.objective - problem.tolerance(best.objective)
        bound = max(bound, bound_in_windows(problem, relaxed, wanted))
        best = replace(best, timed_out=best.timed_out or monotonic() > problem.deadline)
    return replace(best, bound=min(bound, best.objective), proven_infeasible=False)


def _attempts(problem: Problem, relaxed: Point, small: bool) -> list[Callable[[], _Commitment]]:
    """The ways to a commitment. Each later one is tried only if the limits do not hold yet."""
    study = problem.study
    models: list[Changes] = [{}]
    if study.options.formulation == "ac":  # the relaxation can burn a surplus; the lossless flow cannot
        models.append(tangents(study, flat_start(study)))
    if small or study.options.extra:
        return [partial(_at_once, problem, relaxed, changes, _ROUNDS if small else 1) for changes in models]
    by_period = [partial(_by_period, problem, relaxed, changes) for changes in models]
    return [partial(_by_window, problem, relaxed), *by_period]


def _at_once(problem: Problem, relaxed: Point, changes: Changes, rounds: int) -> _Commitment:
    """Choose sites and sizes with the commitment. Only the unchanged model is a relaxation, and gives a bound."""
    setup, enough = replace(relaxed.setup, held=relaxed.choice.allowed), problem.tolerance(relaxed.merit) / 2
    on, bound = _choose(problem, relaxed.choice, setup, changes, enough, rounds)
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
                raise InfeasibleError("No commitment was found that meets the least outputs, times and ramps.")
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
