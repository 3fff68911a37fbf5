"""Thinning: fewer sites for the same cost. Losses are least with a little storage everywhere, which nobody builds."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import SolverError
from ..column_generation.entering import at_their_caps
from ..flow.repair import repair_near
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import GAP_CLOSED

_FEW_SITES = 4
_NEEDED_SIZE = 1e-2  # per unit; where storage earns nothing, so much is built only because a limit needs it


def fewest_sites(problem: Problem, best: Point, bound: float) -> Point:
    """Drop as many of the least needed sites as cost next to nothing, found by bisection to within a tenth."""
    order, worst = _least_needed(problem, best), _dearest_accepted(problem, best, bound)
    if len(order) > problem.effort.most_sites_thinned:
        return best
    keeps_one = problem.study.options.objective != "cost" and best.size[order].sum() > _NEEDED_SIZE
    dropped, too_many, thinned = 0, len(order) + 1 - keeps_one, best
    with suppress(SolverError):
        while too_many - dropped > max(1, (len(order) - dropped) // 10):
            count = (dropped + too_many) // 2
            keep = problem.units_in_use(best)
            keep[order[:count]] = False
            point = _with_only(problem, thinned, keep, worst)
            if point and point.feasible and point.merit <= worst:
                thinned, dropped = point, count
                worst = min(worst, _dearest_accepted(problem, point, bound))  # a trial may find a better optimum
            else:
                too_many = count
        if best.values_losses:
            thinned = _concentrated(problem, thinned, worst, bound)
    return thinned


def _concentrated(problem: Problem, point: Point, worst: float, bound: float) -> Point:
    """Where losses help, one large unit can beat two small ones, and not only the least needed may have to go."""
    while 1 < len(sites := _least_needed(problem, point)) <= _FEW_SITES:
        units = np.arange(len(point.built))
        trials = (_with_only(problem, point, problem.units_in_use(point) & (units != site), worst) for site in sites)
        if not (accepted := [trial for trial in trials if trial and trial.feasible and trial.merit <= worst]):
            break
        point = min(accepted, key=lambda trial: trial.merit)
        worst = min(worst, _dearest_accepted(problem, point, bound))
    return point


def _dearest_accepted(problem: Problem, best: Point, bound: float) -> float:
    """The sites that are dropped gain less than ``gap`` together, and a gap that is closed stays closed."""
    tolerance = problem.tolerance(best.merit)
    room = bound + tolerance - best.merit
    return best.merit + GAP_CLOSED * (room if room > 0 else tolerance)


def _least_needed(problem: Problem, point: Point) -> np.ndarray:
    """The sites that are neither whole nor full, by the cost of moving to one of their type: size² × impedance."""
    units, forest = problem.study.units, problem.study.network.forest
    sites = np.flatnonzero(point.built & units.offered & ~units.lumped & ~at_their_caps(problem, point))
    size, node = point.size[sites], units.node.max(axis=1, initial=0)[sites]
    apart = forest.apart(node, node)
    far = 2 * max(apart.max(initial=0), 1e-9)  # as another type is; farther still are a site itself and a dropped one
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
    return repair_near(problem, choice, start, give_up_above=worst) if choice else None
