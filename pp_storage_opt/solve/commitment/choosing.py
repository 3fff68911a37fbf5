"""The ways to choose which units are on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf, nan

import numpy as np

from ...errors import SolverError
from ...model.storage import unlinked
from ...model.template import Series
from ..clock import Clock
from ..flow.linearisation import flat_start, tangents
from ..flow.relaxation import relax
from ..problem.choice import Choice
from ..problem.failures import contradiction
from ..problem.point import PENALTIES, ActiveSet, Point
from ..problem.problem import Problem
from ..programs.highs import solve_mixed
from ..siting.branch_and_bound import branch_and_bound
from ..siting.search import Search
from ..tolerances import NEGLIGIBLE_EXCESS
from .windows import choose_in_windows

_ROUNDS = 10  # of outer approximation, where the mixed-integer program is small


@dataclass(frozen=True)
class Commitment:
    """Which devices are on at each step, and a bound on the objective with any commitment."""

    on: np.ndarray
    bound: float = -inf
    timed_out: bool = False


def attempts(problem: Problem, relaxed: Point, at_once: bool) -> list[Callable[[], Commitment]]:
    """The ways to a commitment, the best first. The last have every unit off, and every unit on."""
    study = problem.study
    models: list[Series] = [{}]
    if study.options.formulation == "ac":  # the relaxation can waste a surplus; the lossless flow cannot
        models.append(tangents(study, flat_start(study)))
    present = np.broadcast_to(study.devices.present, relaxed.values["on"].shape)
    last_resorts = [partial(Commitment, present & False), partial(Commitment, present.copy())]
    if at_once or study.options.extra:  # a hook may link any steps
        with_sites = [partial(_with_sites, problem, relaxed, changes, _ROUNDS if at_once else 1) for changes in models]
        return [*with_sites, *last_resorts]
    per_period = [partial(_per_period, problem, relaxed, changes) for changes in models]
    return [partial(_by_window, problem, relaxed), *per_period, *last_resorts]


def _with_sites(problem: Problem, relaxed: Point, changes: Series, rounds: int) -> Commitment:
    """Choose sites and sizes with the commitment. Only the unchanged model is a relaxation, and gives a bound."""
    choice, yes = relaxed.choice, np.ones((1, 1), dtype=bool)
    active, enough = relaxed.active.with_units(choice.allowed), problem.tolerance(relaxed.merit) / 2
    chosen = _mixed_integer(problem, choice, active, {**changes, "within_trial": yes}, enough, rounds)
    if changes:
        return Commitment(chosen.on)
    if not (unlinked(problem.study) & choice.allowed).any():
        return chosen
    try:
        beyond = problem.solve(choice, active, {"beyond_trial": yes})
    except SolverError:
        return Commitment(chosen.on)
    return Commitment(chosen.on, min(chosen.bound, beyond.bound if beyond else inf))


def _by_window(problem: Problem, relaxed: Point) -> Commitment:
    """Round the sites first: a commitment that leans on a fraction of a unit would need a whole one."""
    sited = relaxed
    if relaxed.choice.undecided:
        search = Search(problem, lambda _, node, start, most: relax(problem, node, start.active, most), sited.choice)
        branch_and_bound(search, relaxed, most_nodes=1)
        sited = search.best or relaxed
    clock = problem.clock.within(problem.clock.remaining_s / 2)  # the other half is for the sizes and the repair
    return Commitment(choose_in_windows(problem, sited, clock), timed_out=clock.expired)


def _per_period(problem: Problem, relaxed: Point, changes: Series) -> Commitment:
    """With the sizes fixed, the periods are independent."""
    study, values = problem.study, relaxed.values
    on, enough = np.zeros(values["on"].shape, dtype=bool), problem.tolerance(relaxed.merit) / len(study.time.periods)
    sizes = {
        f"{name}.{side}": (np.maximum(values[name], 0) * (name in ("e", "p")))[:, None]
        for name in ("e", "p", "count", "built")
        for side in ("lower", "upper")
    }
    active = ActiveSet.first(study).with_units(problem.units_in_use(relaxed))
    active = active.with_penalty_level(relaxed.active.penalty_level)
    for steps in study.time.periods:
        part = Problem.compile(study.take(steps), nan, Clock(problem.clock.deadline))
        part.template.rows = {name: rows for name, rows in part.template.rows.items() if not rows.once}
        on[:, steps] = _mixed_integer(part, relaxed.choice, active, {**changes, **sizes}, enough, rounds=1).on
    return Commitment(on)


def _mixed_integer(
    problem: Problem, choice: Choice, active: ActiveSet, changes: Series, enough: float, rounds: int
) -> Commitment:
    """One program with all limits. If its solution breaks any, it is solved again at the highest penalty."""

    def solve(level: int) -> tuple[Commitment, float]:
        model = problem.expand(choice, active.with_all_limits().with_penalty_level(level), changes)
        whole = np.concatenate([model.columns(name) for name in ("on", "count", "built")])
        answer = solve_mixed(model.program, whole, problem.typical_price, problem.clock.deadline, enough, rounds)
        if answer.status == "infeasible":
            raise contradiction()
        values = model.values(answer.x)
        excess = sum(table.sum() for name, table in values.items() if name.startswith("excess_"))
        return Commitment(values["on"] > 0.5, answer.bound), excess

    (first, excess), highest = solve(active.penalty_level), len(PENALTIES) - 1
    if excess < NEGLIGIBLE_EXCESS or active.penalty_level == highest:
        return first
    try:
        second, excess_left = solve(highest)
    except SolverError:
        return first
    return Commitment(second.on, first.bound) if excess_left < excess else first
