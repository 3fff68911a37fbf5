"""Commitment in a large study: search each run of steps in which the relaxation has a unit partly on, on its own.

One search over all steps would have to try the combinations of choices that hardly affect each other.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...errors import SolverError
from ...model.template import Expansion
from ...study.timeline import Timeline
from ..clock import Clock
from ..problem.point import Point
from ..problem.problem import Problem
from ..programs.clarabel import solve_by_clarabel
from ..programs.linear import solve_linear
from ..tolerances import NO_PROGRESS
from .branch_and_cut import BranchAndCut
from .lagrangian import Blocks

_PARTLY = 1e-3  # on, or off
_TRACE = 1e-3  # of a unit
_REAL_RATING = 50.0  # per unit; a limit above this is left out, which only relaxes the model
_LONGEST = 10  # steps in a window
_STATES = ("on", "start", "stop")


class _Windows:
    """A relaxation, cut into windows that trade energy and sizes with each other at its prices."""

    def __init__(self, problem: Problem, point: Point, units: np.ndarray) -> None:
        network = problem.study.network
        rated = np.minimum(network.rating_start, network.rating_end) < _REAL_RATING
        active = replace(point.active.with_all_limits(), units=units, branch_limits=rated)
        self.problem, self.model = problem, problem.expand(point.choice, active)
        self.root = solve_by_clarabel(self.model.program, problem.typical_price, problem.clock.deadline)
        if self.root.status != "solved":
            raise SolverError(f"the relaxed commitment is {self.root.status}")
        self.switches, self.step = self.model.columns("on"), self.model.column_steps()
        partly_on = self.step[self.switches[abs(self.root.x[self.switches] - 0.5) < 0.5 - _PARTLY]]
        window, self.undecided = _windows(problem.study.time, partly_on)
        self.owner = np.where(self.step < 0, -1, window[self.step])
        self.blocks = Blocks(self.model.program, self.owner, self.root)
        self.enough = NO_PROGRESS * problem.tolerance(point.merit) / max(len(self.undecided), 1)

    def search(self, number: int, given: np.ndarray, clock: Clock) -> tuple[np.ndarray, float]:
        """The values of a window's columns, and what they add to the cost. ``given`` is NaN where a column is free."""
        program, columns = self.blocks.block(number)
        own, scale = self.owner[columns] == number, self.problem.typical_price
        binary = np.flatnonzero(own & np.isin(columns, self.switches))
        step, start = self.step[columns[binary]], self.root.x[columns]
        x, rise = BranchAndCut(program, start, binary, step, given[columns], scale, clock.deadline).search(self.enough)
        clock.report("commitment")
        return x[own], rise


def choose_in_windows(problem: Problem, sited: Point, clock: Clock) -> np.ndarray:
    """Which devices are on, given the sites. Each window takes over the states that those before it leave."""
    windows = _Windows(problem, sited, sited.choice.allowed & (sited.built | sited.active.units))
    states = np.concatenate([windows.model.columns(name) for name in _STATES])
    x, given = windows.root.x.copy(), np.full(len(windows.owner), np.nan)
    for number in range(windows.owner.max() + 1):
        disturbed = (abs(given - windows.root.x)[windows.blocks.columns(number)] > _PARTLY).any()
        if (number in windows.undecided or disturbed) and not clock.expired:
            x[windows.owner == number], _ = windows.search(number, given, clock)
        mine = states[windows.owner[states] == number]
        given[mine] = x[mine].round()
    return windows.model.values(_nearest_valid(windows.model, x))["on"] > 0.5


def bound_in_windows(problem: Problem, relaxed: Point, wanted: float) -> float:
    """The relaxation's bound, raised by what whole states cost in each window, until it is as high as ``wanted``."""
    allowed, bound, with_others = relaxed.choice.allowed, relaxed.bound, np.inf
    if bound >= wanted:
        return bound
    with suppress(SolverError):  # the plan stands without it
        if_built = _bounds_if_built(problem, relaxed)
        with_others = if_built[if_built >= wanted].min(initial=np.inf)
        windows = _Windows(problem, relaxed, allowed & (if_built < wanted))
        bound, free = windows.root.bound, np.full(len(windows.owner), np.nan)
        for number in sorted(windows.undecided, key=lambda number: (windows.owner == number).sum()):
            if bound >= wanted or problem.clock.expired:
                break
            bound += windows.search(number, free, problem.clock)[1]
    return max(min(bound, with_others), relaxed.bound)


def _bounds_if_built(problem: Problem, relaxed: Point) -> np.ndarray:
    """Per candidate in whole units, a bound on the plans that build it, from the cost of having to build a trace.

    This rules out dear sites, a fraction of which a window could otherwise use at little cost.
    """
    choice = relaxed.choice
    least = choice.series().get("count.lower", np.zeros((len(choice.allowed), 1)))
    optional = choice.allowed & problem.study.units.lumped & (least[:, 0] == 0)
    changes = {"count.lower": least + _TRACE * optional[:, None]}
    point = problem.solve(choice, relaxed.active.with_units(choice.allowed), changes) if optional.any() else None
    if point is None:
        return np.full(len(optional), -np.inf)
    per_unit = np.maximum(point.reduced_costs["count"], 0) * optional
    return np.where(optional, point.bound - _TRACE * per_unit.sum() + per_unit, -np.inf)


def _windows(time: Timeline, partly_on: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each step's window, and the windows to search. They reach one step past those given, for starts and stops."""
    near = np.isin(np.arange(len(time)), partly_on)
    near = near | (np.roll(near, 1) & ~time.first) | (np.roll(near, -1) & ~time.last)
    opens = time.first | (near != np.roll(near, 1))
    for run in np.split(np.arange(len(time)), np.flatnonzero(opens)[1:]):
        opens[[part[0] for part in np.array_split(run, -(-len(run) // _LONGEST))]] = True
    window = np.cumsum(opens) - 1
    return window, np.unique(window[near])


def _nearest_valid(model: Expansion, x: np.ndarray) -> np.ndarray:
    """The nearest whole states that hold the least up and down times, for windows whose search was cut short."""
    program, switches = model.program, model.columns("on")
    mine = np.isin(np.arange(len(x)), np.concatenate([model.columns(name) for name in _STATES]))
    A = sparse.csr_matrix(program.A)[: program.equalities + program.inequalities]
    rows, whole = np.flatnonzero(abs(A) @ ~mine == 0), np.isin(np.flatnonzero(mine), switches)
    distance, equalities = (1 - 2 * x[mine]) * whole, int((rows < program.equalities).sum())
    found = solve_linear(distance, A[rows][:, mine], program.b[rows], equalities, np.flatnonzero(whole), limits=(0, 1))
    if found.x is None:
        raise SolverError("no commitment holds the least up and down times")
    valid = x.copy()
    valid[mine] = found.x
    return valid
