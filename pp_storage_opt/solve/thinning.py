"""Fewer sites for the same cost. Losses are least with a little storage everywhere, which nobody would build."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import SolverError
from .problem import Point, Problem
from .repair import repair

_SPENT = 0.05  # of the tolerance
_MOST_SITES = 100  # of a large study; with more, the trials take long and leave nearly all of them


def fewest_sites(problem: Problem, best: Point, bound: float) -> Point:
    """Drop as many of the least needed sites as cost next to nothing, found by bisection."""
    study, units = problem.study, problem.study.units
    tolerance = problem.tolerance(best.merit)
    room = bound + tolerance - best.merit
    worst = best.merit + (min(_SPENT * tolerance, 0.9 * room) if room > 0 else _SPENT * tolerance)
    order, size = _least_needed(problem, best), best.values["e"] + best.values["p"]
    if problem.large and len(order) > _MOST_SITES:
        return best
    keeps_one = study.options.objective != "cost" and size[order].sum() > 1e-2  # a limit needs it
    dropped, too_many, thinned = 0, len(order) + 1 - keeps_one, best
    with suppress(SolverError):
        while too_many - dropped > max(1, (len(order) - dropped) // 10):
            # Few sites solve much faster than many, so the first guess keeps few.
            count = max((dropped + too_many) // 2, len(order) - 8 if too_many >= len(order) else 0, dropped + 1)
            keep = best.built | ~units.offered
            keep[order[:count]] = False
            point = _with_only(problem, thinned, keep, worst)
            if point and point.feasible and point.merit <= worst:
                thinned, dropped = point, count
            else:
                too_many = count
    return thinned


def _least_needed(problem: Problem, point: Point) -> np.ndarray:
    """The sites that are neither whole nor full, by the cost of moving to one of their type: size² × impedance."""
    units, forest = problem.study.units, problem.study.network.forest
    sites = np.flatnonzero(point.built & units.offered & ~units.lumped & ~problem.full(point))
    size, node = (point.values["e"] + point.values["p"])[sites], units.node.max(axis=1, initial=0)[sites]
    apart = forest.apart(node, node)
    far = 2 * max(apart.max(initial=0), 1e-9)
    apart = np.where(units.type[sites, None] == units.type[sites], apart + 1e-6 * far, far)
    np.fill_diagonal(apart, 2 * far)
    order = []
    for _ in sites:
        nearest = apart.argmin(axis=1)
        order.append(least := int((size**2 * apart[np.arange(len(sites)), nearest]).argmin()))
        size[nearest[least]] += size[least]
        size[least], apart[:, least] = np.inf, 3 * far
    return sites[np.array(order, dtype=int)]


def _with_only(problem: Problem, start: Point, keep: np.ndarray, worst: float) -> Point | None:
    least = start.choice.least
    choice = replace(start.choice, least=np.where(problem.counts.variable == "built", 0, least)).only(keep)
    if choice:
        mine = choice.singles[keep[choice.owners]]
        choice = choice.limited(mine, least[mine], np.inf)
    return repair(problem, choice, start, give_up_above=worst) if choice else None
