"""The cheapest chain of sets of measures, one for each year and each within the next, without new storage.

It is a shortest path through the years, on which a set counts as holding until a path needs it and it is tried. So it
sees a cheap measure that only puts off a dear one, and tries few sets. Where the years branch, the best
way on from each set is found for each branch, backwards, and added to the length up to there.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from math import inf

import numpy as np

from ...solve.strategy import MOST_CHAINED_SETS, search_effort, staging_solves
from ...study.decision_tree import DecisionTree
from ...study.measures import Built
from ..measures.enumeration import cheapest_first
from ..variant import Years
from .horizon import Horizon

_TIE_BREAK = 1e-12  # of the investment, for each year: where measures are free in the objective, less and later wins
_UNTRIED, _NOT_RULED_OUT, _SOLVED = range(3)


@dataclass(frozen=True)
class Chain:
    """``projects`` has the years along each path, or is None if no chain was found.

    No chain of the same projects adds less than ``bound`` to the objective. There is a bound only for the least
    investment. It is infinite for any objective if no chain can hold.
    """

    projects: tuple[Years, ...] | None
    bound: float


def cheapest_chain(
    horizons: Sequence[Horizon], tree: DecisionTree, among: Built, likely: Iterable[Built] = ()
) -> Chain | None:
    """None if there are too many sets ``among`` these projects. The ``likely`` ones show what operation may cost.

    There is a horizon for each path of the tree.
    """
    horizon, measures = horizons[0], horizons[0].measures
    offered = np.isin(np.arange(len(measures)), sorted(among))
    sets = list(islice(cheapest_first(measures, offered, horizon.options.budget_eur), MOST_CHAINED_SETS + 1))
    return _Paths(horizons, tree, sets).shortest(likely) if len(sets) <= MOST_CHAINED_SETS else None


class _Paths:
    """The arrays are the tree's year × set. The first set is empty, and every part of a set is a set too."""

    def __init__(self, horizons: Sequence[Horizon], tree: DecisionTree, sets: list[Built]) -> None:
        self.horizon, self.tree, self.sets, self.years = (horizon := horizons[0]), tree, sets, range(len(tree))
        # For each year, the paths through it.
        paths = list(zip(horizons, tree.probability, tree.paths.tolist(), strict=True))
        self.through = [[(own, share) for own, share, years in paths if year in years] for year in self.years]
        measures, self.number = horizon.measures, {built: at for at, built in enumerate(sets)}
        projects = sorted(Built().union(*sets))
        has = np.array([[project in built for project in projects] for built in sets], dtype=float)
        # The steps from one year to the next, grouped by the set that they lead to.
        after, self.before = np.nonzero((1 - has) @ has.T == 0)
        self.after = after
        self.added = np.array([self.number[sets[to] - sets[own]] for to, own in zip(after, self.before, strict=True)])
        self.groups = np.searchsorted(after, np.arange(len(sets) + 1))
        timed = [measures.from_years(np.full(len(measures), year), horizon.options) for year in range(tree.never)]
        self.timed = [timed[year] for year in tree.year]
        # Of building a set in a year. Its digs are added once a path takes that step.
        self.price = np.array([has @ timed.cost[projects] for timed in self.timed])
        if not measures.are_priced:
            self.price = _TIE_BREAK * np.outer(tree.never - tree.year, has @ measures.capex[projects])
        self.price *= tree.weight[:, None]
        self.with_digs = np.full(self.price.shape, not measures.are_priced)
        self.running, self.tried = np.full(self.price.shape, np.nan), np.full(self.price.shape, _UNTRIED)
        self.flows_left = search_effort(horizon.of_year(0).study).sets_by_flows * 2 * len(horizons)
        self.solves_left, self.is_proof = (staging_solves(horizon.study) + 2 * tree.never) * len(horizons), True

    def shortest(self, likely: Iterable[Built]) -> Chain:
        """Each round learns something about the shortest path, until all of it is known."""
        for built in () if self.horizon.options.sizes_only else self.number.keys() & set(likely):
            for year in self.years:
                self._solve(year, self.number[built])
        bound = -inf
        while True:
            self.horizon.check_time()
            length, path = self._path()
            if self.is_proof and (length == inf or self.horizon.options.objective == "investment"):
                bound = length
            if length == inf:
                return Chain(None, bound)
            if not (self._added_digs(path) or self._passes_budget(path) or self._tried_more(path)):
                return Chain(self._first_years(path), bound)

    def _path(self) -> tuple[float, list[int]]:
        """The shortest, if each unsolved set runs as cheaply as the best that is known of its year."""
        least = np.where(np.isfinite(self.running), self.running, inf).min(axis=1, keepdims=True)
        running = np.where(np.isnan(self.running), np.where(least < inf, least, 0), self.running)
        lengths, by_step = np.r_[0, np.full(len(self.sets) - 1, inf)], []
        for year in range(self.tree.known):
            by_step.append(lengths[self.before] + self.price[year, self.added])
            lengths = np.minimum.reduceat(by_step[-1], self.groups[:-1]) + running[year]
        onward = np.zeros((len(self.tree) + 1, len(self.sets)))  # after each year; the last row is before the first
        for year in reversed(self.years[self.tree.known :]):
            best = np.full(len(self.sets), inf)
            np.minimum.at(best, self.before, self.price[year, self.added] + (running[year] + onward[year])[self.after])
            onward[self.tree.before[year]] += best
        lengths = lengths + onward[self.tree.known - 1]
        path = [int(lengths.argmin())][: self.tree.known]
        for own in by_step[:0:-1]:
            first, end = self.groups[path[0] : path[0] + 2]
            path.insert(0, int(self.before[first + own[first:end].argmin()]))
        for year in self.years[self.tree.known :]:
            steps = np.flatnonzero(self.before == [*path, 0][self.tree.before[year]])
            rest = self.price[year, self.added[steps]] + (running[year] + onward[year])[self.after[steps]]
            path.append(int(self.after[steps[rest.argmin()]]))
        return float(lengths.min()), path

    def _built_in_turn(self, path: list[int]) -> list[Built]:
        sets = [self.sets[at] for at in (*path, 0)]
        return [sets[year] - sets[before] for year, before in enumerate(self.tree.before)]

    def _first_years(self, path: list[int]) -> tuple[Years, ...]:
        built, projects = self._built_in_turn(path), range(len(self.horizon.measures))
        firsts = ({project: at for at, year in enumerate(own) for project in built[year]} for own in self.tree.paths)
        return tuple(tuple(first.get(project, self.tree.never) for project in projects) for first in firsts)

    def _added_digs(self, path: list[int]) -> bool:
        """Whether a step of the path has become dearer."""
        rose = False
        for year, built in enumerate(self._built_in_turn(path)):
            if not self.with_digs[at := (year, self.number[built])]:
                digs = self.timed[year].cost_of(built) - self.timed[year].least_cost_of(built)
                self.price[at] += digs * self.tree.weight[year]
                self.with_digs[at], rose = True, rose or digs > 0
        return rose

    def _passes_budget(self, path: list[int]) -> bool:
        """If so, its last set is given up. Built in other steps it might need fewer digs, and so fit."""
        for end, projects in zip(self.tree.ends, self._first_years(path), strict=True):
            if not self.horizon.is_within_budget(projects):
                self.is_proof &= bool(self.horizon.trials.variants.objection(self.sets[path[end]]))
                self.running[end, path[end]], self.tried[end, path[end]] = inf, _SOLVED
                return True
        return False

    def _tried_more(self, path: list[int]) -> bool:
        """Power flows come before solves, and late years before early ones. False if all of the path is solved."""
        late_first = [(year, path[year]) for year in reversed(self.years) if self.tried[year, path[year]] != _SOLVED]
        if late_first and min(self.flows_left, self.solves_left) <= 0:
            self.running[self.tried != _SOLVED], self.is_proof = inf, False
        elif not any(self._is_ruled_out(*at) for at in late_first if self.tried[at] == _UNTRIED):
            all(self._solve(*at) for at in late_first)
        return bool(late_first)

    def _is_ruled_out(self, year: int, at: int) -> bool:
        own, built = int(self.tree.year[year]), self.sets[at]
        each = [horizon.of_year(own) for horizon, _ in self.through[year] if own not in horizon.same_as]
        self.tried[year, at] = _NOT_RULED_OUT
        if each[0].variants.objection(built):
            self.running[:, at], self.tried[:, at] = inf, _SOLVED
        elif each := [trials for trials in each if not trials.has_choices]:
            self.flows_left -= 1
            if any(trials.is_ruled_out(built) for trials in each):
                self.running[year, at], self.tried[year, at] = inf, _SOLVED
        return bool(self.tried[year, at] == _SOLVED)

    def _solve(self, year: int, at: int) -> bool:
        """Whether a set holds in a year."""
        self.solves_left -= 1
        self.running[year, at], self.tried[year, at], own = 0.0, _SOLVED, int(self.tree.year[year])
        for horizon, probability in self.through[year]:
            self.running[year, at] += probability * horizon.running_cost(own, self.sets[at])
            if self.running[year, at] == inf:
                case = horizon.alone(own, self.sets[at])
                self.is_proof &= bool(case and case.outcome.proven_infeasible)
                return False
        return True
