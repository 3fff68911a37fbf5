"""How far a relaxed point is from whole numbers, for each candidate and for each set of them."""

import numpy as np

from ...model.storage import free_units
from ..problem.choice import Choice
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import WHOLE

_BARELY, _NEARLY = 0.01, 0.99  # built: far enough from 0 and 1 to be branched on


def fractions(problem: Problem, point: Point) -> np.ndarray:
    """The point's number for each of its choice's ``singles``: a count of units, or how far a site is built."""
    choice = point.choice
    binary = choice.counts.variable[choice.singles] == "built"
    forced = np.zeros(len(point.built), dtype=bool)
    forced[choice.owners[binary & (choice.least[choice.singles] == 1)]] = True
    built = np.where(forced, 1, _how_far_built(problem, point, forced))
    numbers = np.where(binary, built[choice.owners], point.values["count"][choice.owners])
    # Branching on units that cost nothing leaves the bound as it is, so they are rounded up until the rest is whole.
    free = ~binary & free_units(problem.study)[choice.owners]
    return numbers if are_whole(numbers[~free]) else np.where(free, np.ceil(numbers - WHOLE), numbers)


def _how_far_built(problem: Problem, point: Point, forced: np.ndarray) -> np.ndarray:
    """With a loose size limit ``built`` can be tiny for a large unit, so a site is judged by its size instead.

    The result is clipped off 0 and 1 wherever the site breaks a rule, so that the search branches on it.
    """
    choice, units, size, used = point.choice, problem.study.units, point.size * point.built, point.built | forced
    too_small = point.values["e"] < units.e_min * (1 - WHOLE)
    partly_paid = (units.capex_site > 0) & (point.values["built"] < 1 - WHOLE)
    share = size / (size.max(initial=0) or 1)
    built = np.where((too_small | partly_paid) & used, np.clip(share, _BARELY, _NEARLY), used)
    if problem.study.options.max_sites is None:
        return built
    for group in np.flatnonzero(choice.counts.variable == "built")[::-1]:
        members = choice.counts.members[group]
        free, room = members[used[members] & ~forced[members]], choice.most[group] - forced[members].sum()
        if built[free].sum() > room + WHOLE:  # the set has too many sites: share out its room by size
            built[free] = np.clip(size[free] * room / size[free].sum(), _BARELY / 10, _NEARLY)
    return built


def are_whole(numbers: np.ndarray) -> bool:
    """Whether all are whole, to the solver's accuracy."""
    return bool((abs(numbers - np.round(numbers)) < WHOLE).all())


def set_sums(choice: Choice, numbers: np.ndarray) -> np.ndarray:
    """The sum of the singles' numbers in each set."""
    sums = np.zeros(len(choice.least) + 1)  # the last gathers the sets without a parent
    sums[choice.singles] = numbers
    for group in reversed(range(len(choice.least))):
        sums[choice.counts.parent[group]] += sums[group]
    return sums[:-1]
