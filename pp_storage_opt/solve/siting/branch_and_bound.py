"""Branch and bound, best bound first, on the number of sites or units beyond a branch of the grid.

Neighbouring buses are nearly the same site, so ruling out one would only pass its fraction on to the next.
"""

import heapq
from dataclasses import dataclass, field
from itertools import count
from math import inf

import numpy as np

from ...errors import TimeLimitError
from ...model.storage import free_units
from ..flow.relaxation import is_ruled_out
from ..problem.choice import Choice
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import WHOLE
from .fractions import are_whole, fractions, set_sums
from .rounding import try_rounded
from .search import Search, by_relaxation

_ROUND_EVERY = 3  # nodes, once there is an incumbent


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    number: int  # of equal bounds, the older goes first
    point: Point = field(compare=False)


def branch_and_bound(search: Search, start: Point, most_nodes: int) -> float:
    """Search from the root's point, and return the least bound of all that is left."""
    numbers, closed = count(), inf  # the least bound of the nodes that are not searched further
    alike = _of_like_members(search.problem)
    heap = [_Node(start.bound, next(numbers), start)]
    try:
        for visit in range(most_nodes):
            if not heap or heap[0].bound >= search.cutoff:
                break
            node = heap[0]  # it stays open until it is done, in case the time passes
            children = _children(node.point.choice, fractions(search.problem, node.point), alike)
            if visit % _ROUND_EVERY == 0 or children is None or not search.has_plan:
                try_rounded(search, node.point)
            if children is None or node.bound >= search.cutoff:
                closed = min(closed, heapq.heappop(heap).bound)
                continue
            for child in filter(None, search.solve_all(children, node.point)):
                bound = max(child.bound, node.bound)
                if child.feasible or child.active.penalty_level == 0:
                    heapq.heappush(heap, _Node(bound, next(numbers), child))
                elif _may_hold_a_plan(search, child):  # though it breaks a limit even at a raised penalty
                    closed = min(closed, bound)
            heapq.heappop(heap)
    except TimeLimitError:
        search.timed_out = True
    incumbent = search.best.merit if search.best and search.best.feasible else inf
    return min(closed, incumbent, heap[0].bound if heap else inf)


def _may_hold_a_plan(search: Search, child: Point) -> bool:
    """Ruling it out takes another solve, which only a proof whose bound it would lower is worth."""
    matters = search.oracle is by_relaxation and child.bound < search.cutoff
    return not (matters and is_ruled_out(search.problem, child))


def _of_like_members(problem: Problem) -> np.ndarray:
    """The sets worth branching on. In a sum of unlike units, the cheapest would make up any number."""
    counts, units = problem.counts, problem.study.units
    kind = np.nan_to_num(np.column_stack([units.e_unit, units.p_unit, free_units(problem.study)]))
    same = [(kind[members] == kind[members[0]]).all() for members in counts.members]
    return np.array(same, dtype=bool) | (counts.variable == "built")


def _children(choice: Choice, numbers: np.ndarray, alike: np.ndarray) -> list[Choice] | None:
    """Split on the most fractional sum. None if there is nothing to split."""
    if are_whole(numbers):
        return None
    floor = np.floor(sums := set_sums(choice, numbers))
    score = (sums - floor) * (1 + floor - sums)
    if not (splits := alike & (floor >= choice.least) & (floor < choice.most)).any():
        return None
    # Sites go first: a fraction of one dodges a cost or a cap, where a fraction of a unit among many changes little.
    if (sites := splits & (choice.counts.variable == "built") & (abs(sums - np.round(sums)) >= WHOLE)).any():
        splits = sites
    group = int(np.where(splits, score, -1).argmax())
    below, above = choice.limited(group, 0, floor[group]), choice.limited(group, floor[group] + 1, inf)
    return [child for child in (below, above) if child]
