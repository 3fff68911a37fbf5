"""The search for whole numbers: rounding, best-first branching on sums over feeders, and swaps."""

import heapq
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import count, islice

import loky
import numpy as np

from ..errors import SolverError, TimeLimitError
from .choice import Choice
from .problem import Point, Problem

# Solves a choice, starting from a point; it may stop once its bound passes the cutoff.
Oracle = Callable[[Choice, Point, float], Point | None]
_WHOLE, _SWAPS_AT_ONCE = 1e-4, 4


@dataclass
class Search:
    """The best whole-numbered point that an oracle has given."""

    problem: Problem
    oracle: Oracle
    root: Choice
    proving: bool = False  # the oracle is a relaxation, and what ``branch`` returns is a proof
    best: Point | None = None
    timed_out: bool = False
    tried: set[bytes] = field(default_factory=set)

    @property
    def cutoff(self) -> float:
        """A part of the search with a bound above this cannot matter."""
        if self.best is None or not self.best.feasible:
            return np.inf
        return self.best.merit - 0.9 * self.problem.tolerance(self.best.merit)

    def offer(self, point: Point | None) -> bool:
        """Keep a whole-numbered point if it is the best so far."""
        if point is None or point.merit == np.inf or (
            self.best and (not point.feasible, point.merit) >= (not self.best.feasible, self.best.merit)
        ):
            return False
        self.best = point
        return True

    def solve_all(self, tasks: list[tuple[Choice, Point]]) -> list[Point | None]:
        """Solve choices side by side. The results do not depend on the number of cores."""
        cutoff = self.cutoff
        with ThreadPoolExecutor(loky.cpu_count()) as pool:
            return list(pool.map(lambda task: self.solve(task[0], task[1], cutoff), tasks))

    def solve(self, choice: Choice, start: Point, cutoff: float) -> Point | None:
        """Ask the oracle. Where its solver fails, the choice gets no plan and keeps the bound that it had."""
        try:
            return self.oracle(choice, start, cutoff)
        except SolverError as failure:
            if isinstance(failure, TimeLimitError):
                raise
            setup = replace(start.setup, severity=1)
            return replace(start, choice=choice, setup=setup, feasible=False, merit=np.inf)

    def fixed(self, numbers: np.ndarray) -> Choice | None:
        """The choice with these numbers for the single candidates, unless it was tried before."""
        if (key := numbers.astype(int).tobytes()) in self.tried:
            return None
        self.tried.add(key)
        return self.root.limited(self.root.singles, numbers, numbers)

    def branch(self, start: Point, most_nodes: int) -> float:
        """Search best first from the root's point, and return the least bound of all that is left."""
        order, closed = count(), np.inf
        heap, taken = [(start.bound, next(order), start)], []
        try:
            for round_ in range(most_nodes):
                if not heap or heap[0][0] >= self.cutoff:
                    break
                taken = [heapq.heappop(heap)]
                bound, _, point = taken[0]
                children = _children(point.choice, _shares(self.problem, point))
                if round_ % 3 == 0 or children is None or not self.best:
                    self.round(point)
                if children is None or bound >= self.cutoff:
                    closed = min(closed, bound)
                else:
                    for child in self.solve_all([(choice, point) for choice in children]):
                        if child is not None and (child.feasible or child.setup.severity == 0):
                            heapq.heappush(heap, (max(child.bound, bound), next(order), child))
                        # What breaks a limit even at a raised penalty is not searched, but counts unless ruled out.
                        elif child and self.proving and child.bound < self.cutoff and self.problem.excludes(child):
                            continue
                        elif child:
                            closed = min(closed, max(child.bound, bound))
                taken = []
        except TimeLimitError:
            self.timed_out = True
        return min(
            [
                closed,
                self.best.merit if self.best and self.best.feasible else np.inf,
                *(entry[0] for entry in heap + taken),
            ]
        )

    def round(self, point: Point) -> None:
        """Try whole numbers close to a point's."""
        if rounded := self.fixed(_rounded(self.problem, point, _shares(self.problem, point))):
            self.offer(self.solve(rounded, point, self.cutoff))

    def swap(self, most_trials: int, patience: int) -> None:
        """Move sites to other candidates, the likeliest first, until ``patience`` trials in a row have not helped."""
        failed = 0
        try:
            while most_trials > 0 and failed < patience and (best := self.best):
                choices = list(islice(filter(None, map(self.fixed, _moves(self.problem, best))), _SWAPS_AT_ONCE))
                if not choices:
                    return
                tolerance = 0.1 * self.problem.tolerance(best.merit)
                for point in self.solve_all([(choice, best) for choice in choices]):
                    self.offer(point)
                most_trials -= len(choices)
                failed = 0 if self.best.merit < best.merit - tolerance else failed + len(choices)
        except TimeLimitError:
            self.timed_out = True


def _moves(problem: Problem, point: Point) -> Iterator[np.ndarray]:
    """The point's numbers with one site moved, by what the move would cost at the prices and in losses.

    With the schedule ``u`` kept, that is ``(λ_new − λ_old) · u``, plus ``μ · u²`` on each branch between the two.
    """
    choice, forest, node = point.choice, problem.study.network.forest, problem.study.units.node.max(axis=1)
    owners, variable, numbers = choice.owners, choice.counts.variable[choice.singles], choice.least[choice.singles]
    sites, empty = np.unique(owners[numbers > 0]), np.setdiff1d(owners, owners[numbers > 0])
    drawn = (point.values["charge"] - point.values["discharge"])[sites]
    at_prices = drawn @ point.price[node[empty]].T - (drawn * point.price[node[sites]]).sum(axis=1, keepdims=True)
    # The curvature of a branch's losses is about proportional to its impedance.
    per_impedance = np.maximum(point.curvature, 0).sum(axis=0) / max(abs(problem.study.network.z).sum(), 1e-300)
    curved = (drawn**2 * per_impedance).sum(axis=1, keepdims=True) + 1e-9 * problem.step_size
    cost = at_prices + curved * forest.apart(node[sites], node[empty]) * problem.study.network.base_mva
    for rank in np.argsort(cost, axis=1, kind="stable").T:  # each site's best move, then each one's next best
        for at in np.argsort(cost[np.arange(len(sites)), rank], kind="stable"):
            moved = np.where(owners == sites[at], 0, numbers)
            for slot in np.flatnonzero(owners == empty[rank[at]]):
                moved[slot] = max(numbers[(owners == sites[at]) & (variable == variable[slot])], default=1)
            yield moved


def _shares(problem: Problem, point: Point) -> np.ndarray:
    """The point's number for each single candidate.

    With a loose size limit ``built`` can be tiny for a large unit, so it is judged by the unit's size instead.
    """
    choice, e = point.choice, (point.values["e"] + point.values["p"]) * point.built
    singles, owners = choice.singles, choice.owners
    binary = choice.counts.variable[singles] == "built"
    forced = np.zeros(len(e), dtype=bool)
    forced[owners[binary & (choice.least[singles] == 1)]] = True
    units, most = problem.study.units, problem.study.options.max_sites
    used = point.built | forced
    small = (point.values["e"] < units.e_min * (1 - _WHOLE)) | (
        (units.capex_site > 0) & (point.values["built"] < 1 - _WHOLE)
    )
    built = np.where(small & used, np.clip(e / max(e.max(initial=0), 1e-12), 0.01, 0.99), used)
    # A set holds too many sites: share out its room by size.
    for g in np.flatnonzero(choice.counts.variable == "built")[::-1] if most is not None else ():
        members = choice.counts.members[g]
        free, room = members[used[members] & ~forced[members]], choice.most[g] - forced[members].sum()
        if built[free].sum() > room + _WHOLE:
            built[free] = np.clip(e[free] * room / e[free].sum(), 1e-3, 0.99)
    return np.where(binary, np.where(forced, 1, built)[owners], point.values["count"][owners])


def _sums(choice: Choice, shares: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(choice.least) + 1)
    sums[choice.singles] = shares
    for g in range(len(choice.least) - 1, -1, -1):
        sums[choice.counts.parent[g]] += sums[g]
    return sums[:-1]


def _children(choice: Choice, shares: np.ndarray) -> list[Choice] | None:
    """Split on the most fractional sum, preferring sets far from their parent. None if all is whole."""
    if (abs(shares - np.round(shares)) < _WHOLE).all():
        return None
    sums, impedance = _sums(choice, shares), choice.counts.impedance
    floor = np.floor(sums)
    splits = (floor >= choice.least) & (floor < choice.most)
    score = np.where(
        splits, (sums - floor) * (1 + floor - sums) * np.sqrt(impedance + 0.3 * impedance.mean() + 1e-12), -1
    )
    if score.max() < 0:
        return None
    g = int(score.argmax())
    return [child for child in (choice.limited(g, 0, floor[g]), choice.limited(g, floor[g] + 1, np.inf)) if child]


def _rounded(problem: Problem, point: Point, shares: np.ndarray) -> np.ndarray:
    """Round from the top down, so that each feeder keeps about its sum."""
    choice = point.choice
    counts, sums = choice.counts, _sums(choice, shares)
    whole = np.clip(np.round(sums), choice.least, choice.most)
    if not point.feasible or not np.isfinite(problem.reference):  # too little storage would break a limit
        whole = np.clip(np.ceil(sums - _WHOLE), choice.least, choice.most)
    for g in range(len(sums)):
        below = np.flatnonzero(counts.parent == g)
        whole[below] = choice.least[below]
        for _ in range(int(whole[g] - whole[below].sum()) if len(below) else 0):
            whole[below[np.where(whole[below] < choice.most[below], sums[below] - whole[below], -np.inf).argmax()]] += 1
    numbers, owners, binary = whole[choice.singles], choice.owners, counts.variable[choice.singles] == "built"
    # A candidate in whole units is built exactly if it has some.
    lumped = binary & problem.study.units.lumped[owners]
    if (
        (abs(shares - np.round(shares)) >= _WHOLE).any()
        and problem.study.options.max_sites is not None
        and lumped.any()
    ):
        chosen, counted = np.isin(owners, owners[lumped & (numbers > 0)]), ~binary
        if (kept := counted & chosen).any():
            numbers[np.flatnonzero(kept)[shares[kept].argmax()]] += numbers[counted & ~chosen].sum()
            numbers[counted & ~chosen] = 0
    numbers[lumped] = np.isin(owners[lumped], owners[~binary & (numbers > 0)])
    return numbers


def as_local_bound(point: Point | None) -> Point | None:
    """A repaired point, with its own merit as the (unproven) bound that steers the search."""
    return point and replace(point, bound=point.merit)
