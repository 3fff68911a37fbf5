"""A rounding heuristic: whole numbers close to a relaxed point's."""

import numpy as np

from ..problem.choice import Choice
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import WHOLE
from .fractions import are_whole, fractions, set_sums
from .search import Search


def try_rounded(search: Search, point: Point) -> None:
    """Solve with the point's numbers rounded, and offer that to the search."""
    if choice := search.untried(_rounded(search.problem, point)):
        search.offer(search.solve(choice, point))


def _rounded(problem: Problem, point: Point) -> np.ndarray:
    choice, relaxed = point.choice, fractions(problem, point)
    upwards = not point.feasible or not np.isfinite(problem.reference)  # too little storage would break a limit
    numbers = _from_the_top_down(choice, set_sums(choice, relaxed), upwards)[choice.singles]
    owners, counted = choice.owners, choice.counts.variable[choice.singles] == "count"
    site_of_units = ~counted & problem.study.units.lumped[owners]
    if problem.study.options.max_sites is not None and not are_whole(relaxed):
        # Units that were rounded onto a site that was not chosen move to the chosen one that wanted most.
        chosen = np.isin(owners, owners[site_of_units & (numbers > 0)])
        if (kept := counted & chosen).any():
            numbers[np.flatnonzero(kept)[relaxed[kept].argmax()]] += numbers[counted & ~chosen].sum()
            numbers[counted & ~chosen] = 0
    # A candidate in whole units is built exactly if it has some.
    numbers[site_of_units] = np.isin(owners[site_of_units], owners[counted & (numbers > 0)])
    return numbers


def _from_the_top_down(choice: Choice, sums: np.ndarray, upwards: bool) -> np.ndarray:
    """Each set hands its whole number to the sets within it by the largest remainder, so feeders keep their sums."""
    whole = np.clip(np.ceil(sums - WHOLE) if upwards else np.round(sums), choice.least, choice.most)
    for group in range(len(sums)):
        below = np.flatnonzero(choice.counts.parent == group)
        floors = np.clip(np.floor(sums[below]), choice.least[below], choice.most[below])
        whole[below] = floors if floors.sum() <= whole[group] else choice.least[below]
        for _ in range(int(whole[group] - whole[below].sum()) if len(below) else 0):
            remainder = np.where(whole[below] < choice.most[below], sums[below] - whole[below], -np.inf)
            whole[below[remainder.argmax()]] += 1
    return whole
