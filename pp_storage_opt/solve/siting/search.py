"""What the searches for sites share: a way to solve a choice, and the best plan so far, the incumbent."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from ...errors import SolverError, TimeLimitError
from ..clock import Clock, in_threads
from ..flow.relaxation import relax
from ..flow.repair import repair, repair_near
from ..problem.choice import Choice
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import GAP_CLOSED

# Solves a choice, starting from a point; it may stop once its bound passes the cutoff.
Oracle = Callable[[Problem, Choice, Point, float], Point | None]


def by_relaxation(problem: Problem, choice: Choice, start: Point, cutoff: float) -> Point | None:
    """The oracle whose bounds are proofs."""
    return relax(problem, choice, start.active.with_units(problem.units_in_use(start)), cutoff)


def by_repair(problem: Problem, choice: Choice, start: Point, _: float) -> Point | None:
    """The oracle whose points are plans. Their merit stands in for a bound, which steers but proves nothing."""
    point = repair(problem, choice, start)
    return point and replace(point, bound=point.merit)


def by_repair_near(problem: Problem, choice: Choice, start: Point, cutoff: float) -> Point | None:
    """For a small change to a plan. It is given up as soon as it cannot win."""
    return repair_near(problem, choice, start, give_up_above=cutoff)


@dataclass
class Search:
    """``best`` is the best whole-numbered point that the oracle has given."""

    problem: Problem
    oracle: Oracle
    root: Choice
    best: Point | None = None
    bound: float = -inf  # of the whole study, as far as it is known
    timed_out: bool = False
    tried: set[bytes] = field(default_factory=set)

    @property
    def has_plan(self) -> bool:
        """Whether the best point holds the limits."""
        return self.best is not None and self.best.feasible

    @property
    def cutoff(self) -> float:
        """A part of the search with a bound above this cannot matter."""
        if self.best is None or not self.best.feasible:
            return inf
        return self.best.merit - GAP_CLOSED * self.problem.tolerance(self.best.merit)

    def offer(self, point: Point | None) -> None:
        """Keep a whole-numbered point if it is the best so far."""
        if point and point.merit < inf and point.beats(self.best):
            self.best = point
            if self.oracle is not by_relaxation:
                self.problem.announce(point, self.bound)

    def solve(self, choice: Choice, start: Point) -> Point | None:
        """Ask the oracle. Where its solver fails, the choice gets no plan and keeps the bound that it had."""
        try:
            return self.oracle(self.problem, choice, start, self.cutoff)
        except SolverError as failure:
            if isinstance(failure, TimeLimitError):
                raise
            return replace(start, choice=choice, active=start.active.with_penalty_level(1), feasible=False, merit=inf)

    def solve_all(self, choices: list[Choice], start: Point) -> list[Point | None]:
        """Solve choices side by side. The results do not depend on the number of cores."""

        def solve(choice: Choice, clock: Clock) -> Point | None:
            return replace(self, problem=replace(self.problem, clock=clock)).solve(choice, start)

        return in_threads(solve, choices, self.problem.clock)

    def untried(self, numbers: np.ndarray) -> Choice | None:
        """The choice with these numbers for the single candidates, unless it was asked for before."""
        if (key := numbers.astype(int).tobytes()) in self.tried:
            return None
        self.tried.add(key)
        return self.root.limited(self.root.singles, numbers, numbers)
