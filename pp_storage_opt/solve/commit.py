"""Studies with unit commitment: relax it, choose it with HiGHS, then fix it and solve as any other study."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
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

_WHOLE_WORK = 600  # (nodes + candidates) × steps up to which sizes and commitment are chosen together
_ROUNDS = 10

Changes = Mapping[str, np.ndarray]


def commit(problem: Problem, relaxed: Point, optimise: Callable[[Study, float], Outcome]) -> Outcome:
    """``optimise`` solves a study whose commitment is fixed, given its reference."""
    study, bound, best = problem.study, relaxed.bound, None
    small = study.size + relaxed.choice.allowed.sum() * len(study.time) <= _WHOLE_WORK
    attempts: list[Changes] = [{}]
    if study.options.formulation == "ac":  # the relaxation can burn a surplus; the lossless flow cannot
        yes = np.ones((1, 1), dtype=bool)
        attempts.append({**tangents(study, flat_start(study)), "tangent": yes, "relaxed": ~yes})
    for changes in attempts:
        try:
            if small or study.options.extra:
                setup, enough = replace(relaxed.setup, held=relaxed.choice.allowed), problem.tolerance(relaxed.merit)
                on, proven = _choose(problem, relaxed.choice, setup, changes, enough / 2, _ROUNDS if small else 1)
                bound = bound if changes else max(bound, proven)
            else:
                on = _by_period(problem, relaxed, changes)
            fixed, start_up = scheduled(study, on)
            outcome = optimise(fixed, problem.reference - start_up)
        except (SolverError, InfeasibleError):
            if best is None and (changes is attempts[-1] or monotonic() > problem.deadline):
                raise
            continue
        best = replace(outcome, objective=outcome.objective + start_up)
        if best.feasible:
            break
    assert best is not None
    return replace(best, bound=min(bound, best.objective), proven_infeasible=False)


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


def _by_period(problem: Problem, relaxed: Point, changes: Changes) -> np.ndarray:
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
    return on
