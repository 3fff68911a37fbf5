"""Local search: move one site of the best plan to another candidate."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...errors import TimeLimitError
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import NO_PROGRESS, WORTH_A_SOLVE
from .search import Search

_AT_ONCE = 4  # solved side by side; fixed, so that the plan does not depend on the number of cores


def swap_sites(search: Search, along_feeders: bool = False) -> None:
    """Try the likeliest moves first, until too many in a row have not helped or the effort is spent.

    With ``along_feeders`` a site stays on its feeder, and only moves that gain at the present prices are tried.
    """
    problem, trials, failed = search.problem, 0, 0
    try:
        while trials < problem.effort.swaps and failed < problem.effort.swap_patience and (before := search.best):
            moves = _moves(problem, before, along_feeders)
            choices = list(islice(filter(None, map(search.untried, moves)), _AT_ONCE))
            if not choices:
                return
            for point in search.solve_all(choices, before):
                search.offer(point)
            helped = search.best.merit < before.merit - NO_PROGRESS * problem.tolerance(before.merit)
            trials, failed = trials + len(choices), 0 if helped else failed + len(choices)
    except TimeLimitError:
        search.timed_out = True


def _moves(problem: Problem, point: Point, along_feeders: bool) -> Iterator[np.ndarray]:
    """The point's numbers with one site moved: each site's cheapest move, then each one's next cheapest."""
    choice = point.choice
    owners, variable, numbers = choice.owners, choice.counts.variable[choice.singles], choice.least[choice.singles]
    sites, empty = np.unique(owners[numbers > 0]), np.setdiff1d(owners, owners[numbers > 0])
    cost = _cost_of_moving(problem, point, sites, empty)
    if along_feeders:
        node = problem.study.units.node.max(axis=1)
        feeders = problem.study.network.feeders_of(node[sites])[0]
        cost[~feeders[:, node[empty]] | (cost > -WORTH_A_SOLVE * problem.tolerance(point.merit))] = np.inf
    for targets in np.argsort(cost, axis=1, kind="stable").T:
        for at in np.argsort(cost[np.arange(len(sites)), targets], kind="stable"):
            if cost[at, targets[at]] == np.inf:
                continue
            moved = np.where(owners == sites[at], 0, numbers)
            for slot in np.flatnonzero(owners == empty[targets[at]]):
                moved[slot] = max(numbers[(owners == sites[at]) & (variable == variable[slot])], default=1)
            yield moved


def _cost_of_moving(problem: Problem, point: Point, sites: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """Site × empty candidate. With the schedule ``u`` kept: ``(λ_new − λ_old) · u``, plus ``μ · u²`` on the way."""
    net, node, drawn = problem.study.network, problem.study.units.node.max(axis=1), point.drawn[sites]
    at_prices = drawn @ point.price[node[empty]].T - (drawn * point.price[node[sites]]).sum(axis=1, keepdims=True)
    # The curvature of a branch's losses is about proportional to its impedance.
    per_impedance = np.maximum(point.tangent_price, 0).sum(axis=0) / (abs(net.z).sum() or 1)
    nearest_first = 1e-9 * problem.typical_price  # where nothing else tells the moves apart
    curved = (drawn**2 * per_impedance).sum(axis=1, keepdims=True) + nearest_first
    return at_prices + curved * net.forest.apart(node[sites], node[empty]) * net.base_mva
