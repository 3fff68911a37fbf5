"""The search for the years on a tree, for any study.

Given the common works, each scenario times its own as a staged plan does, with storage that suits it alone. Those costs
add up to an estimate. The most promising timings are then sized with storage that is common.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from math import inf

import numpy as np

from ...errors import InfeasibleError, SolverError, TimeLimitError
from ...solve.strategy import staging_solves
from ...solve.tolerances import RESOLUTION
from ...study.measures import Built
from ..stages.chains import cheapest_chain
from ..stages.search import Staging
from ..variant import Case, Years, built_by
from .branches import Branches
from .joint_storage import Timings

_FOR_SITES = 3  # one in so many solves is left for the years of the sites
_MOST_SWAPS = 4  # of one scenario's other timings, in each round


@dataclass(frozen=True)
class _Tried:
    """When each project and each candidate is built in each scenario, and the expected objective of that."""

    projects: Timings
    units: Timings
    value: float = inf


def choose_years_of_tree(branches: Branches, seeds: Sequence[Timings], to_beat: float) -> tuple[Case | None, float]:
    """The best plan if it is below ``to_beat``, and a bound on all. ``seeds`` need not agree on the common years."""
    return _Search(branches, seeds).run(to_beat)


def with_common(branches: Branches, common: Years, own: Years) -> Years:
    """One scenario's timing, with the ``common`` projects in place of those that it has before the future is known."""
    tree, measures = branches.tree, branches.measures
    built = built_by(common, tree.known - 1)
    return tuple(
        common[project] if project in built
        else tree.never if year == tree.never or measures.rivals(project, built) else max(year, tree.known)
        for project, year in enumerate(own)
    )


def common_part(branches: Branches, own: Years) -> Years:
    """A timing without what it builds once the future is known."""
    return tuple(year if year < branches.tree.known else branches.tree.never for year in own)


class _Search:
    """``timings`` has the best that is known for each way to time the measures."""

    def __init__(self, branches: Branches, seeds: Sequence[Timings]) -> None:
        self.branches, self.tree, self.measures, self.seeds = branches, branches.tree, branches.measures, list(seeds)
        self.stagings = [Staging(horizon, branches.tree.known) for horizon in branches.horizons]
        self.options, self.nothing = branches.trials.study.options, (self.tree.never,) * len(self.measures)
        self.solves = self.solves_left = staging_solves(branches.horizons[0].study)
        self.timings: dict[Timings, _Tried] = {}
        self.commons: dict[Years, Timings] = {}  # with each scenario's best after it
        self.bound = -inf

    @property
    def best(self) -> _Tried:
        """The cheapest timing so far, and of equal ones the one that builds latest."""
        least = min((timing.value for timing in self.timings.values()), default=inf)
        equal = [timing for timing in self.timings.values() if timing.value <= least + RESOLUTION * abs(least)]
        return min(equal, key=self._earliness, default=_Tried((), ()))

    def _earliness(self, timing: _Tried) -> float:
        return float(self.tree.probability @ (self.tree.never - np.array(timing.projects)) @ self.measures.capex)

    def run(self, to_beat: float) -> tuple[Case | None, float]:
        """If the time passes, the best timing so far stands."""
        with suppress(TimeLimitError):
            self.branches.trials.clock.report("the years")
            self._time_measures()
            self._time_sites()
        with self.branches.without_time_limit():
            for timing in dict.fromkeys([self.best, *sorted(self.timings.values(), key=lambda timing: timing.value)]):
                with suppress(InfeasibleError, SolverError):
                    if timing.value < to_beat and (case := self._solved(timing)).outcome.feasible:
                        return case, self.bound
        return None, self.bound

    def _solved(self, timing: _Tried) -> Case:
        return self.branches.solve(timing.projects, timing.units)

    def _time_measures(self) -> None:
        horizons, never = self.branches.horizons, self.tree.never
        finals = [built_by(own, never - 1) for seed in self.seeds for own in seed]
        every, has_proof = Built(range(len(self.measures))), not any(horizon.carries_wear for horizon in horizons)
        chain = cheapest_chain(horizons, self.tree, every, finals) if every else None
        if chain and has_proof and not self.branches.candidates:
            self.bound = chain.bound
        chain = chain or (cheapest_chain(horizons, self.tree, Built().union(*finals), finals) if any(finals) else None)
        if chain and chain.projects:
            self.seeds.insert(0, chain.projects)
            self._time(chain.projects)
        if self.bound >= self.best.value * (1 - RESOLUTION) and self.bound > -inf:
            return
        if (bound := self._enumerate()) is None:
            self._descend()
        elif has_proof:
            self.bound = max(self.bound, bound)
        for projects in sorted(self.commons.values(), key=self._estimate):
            self._time_if_promising(projects)
        self._swap_later_parts()

    def _enumerate(self) -> float | None:
        """Try every timing in every scenario, if they are few. Returns a bound if it does."""
        known, never, count = self.tree.known, self.tree.never, len(self.measures)
        if (never + 1) ** min(count, 64) > self.solves:
            return None
        bound = inf
        for common in product([*range(known), never], repeat=count):
            later = list(product(*([year] if year < known else range(known, never + 1) for year in common)))
            found = [staging.best_among(later) for staging in self.stagings]
            self.commons[common] = tuple(projects for projects, _ in found)
            bound = min(bound, inf if any(own == inf for _, own in found) else self._expected(own for _, own in found))
        return bound

    def _descend(self) -> None:
        """From the seeds' common parts, by putting off or bringing forward some common works."""
        for common in dict.fromkeys([*(common_part(self.branches, own) for seed in self.seeds for own in seed)]):
            self._follow(common, self.seeds)
        self._follow(self.nothing, self.seeds)
        tried = set[Years]()
        while (best := min(self.commons, key=lambda common: self._estimate(self.commons[common]))) not in tried:
            tried.add(best)
            for common in self._neighbours(best):
                if common not in self.commons and all(staging.has_solves_left for staging in self.stagings):
                    self._follow(common, [self.commons[best]])

    def _neighbours(self, common: Years) -> Iterator[Years]:
        known, never = self.tree.known, self.tree.never
        for group in self.stagings[0].groups(common, 0):
            for year in dict.fromkeys([never, min(common[group[0]] + 1, known)]):
                year = never if year == known else year
                yield tuple(year if project in group else own for project, own in enumerate(common))
        if known and not self.options.sizes_only:  # a measure may pay before the future is known
            later = Built().union(*(built_by(own, known) for own in self.commons[common]))
            for project in sorted(later - built_by(common, known)):
                yield tuple(known - 1 if other == project else own for other, own in enumerate(common))

    def _follow(self, common: Years, seeds: Sequence[Timings]) -> None:
        """Find what each scenario best builds after some common works."""
        self.commons[common] = tuple(
            staging.best_from([common, *(with_common(self.branches, common, seed[at]) for seed in seeds)])
            for at, staging in enumerate(self.stagings)
        )

    def _expected(self, values: Iterator[float]) -> float:
        return float(np.dot(self.tree.probability, list(values)))

    def _estimate(self, projects: Timings) -> float:
        """The expected objective if each scenario could have its own storage from the start."""
        return self._expected(staging.time(own) for staging, own in zip(self.stagings, projects, strict=True))

    def _time_if_promising(self, projects: Timings) -> None:
        """The estimate builds all candidates in one year, so with several it may be too high."""
        least = estimate = self._estimate(projects)
        if self.branches.candidates > 1 and self.options.sizes_only:
            least = self._expected(each.floor(own) for each, own in zip(self.stagings, projects, strict=True))
        has_solves = self.solves_left * _FOR_SITES > self.solves or self.best.value == inf
        if estimate < inf and least < self.best.value - RESOLUTION * abs(least) and has_solves:
            self._time(projects)

    def _swap_later_parts(self) -> None:
        """Common storage is paid for in every scenario, so it may suit other works than a scenario's own would."""
        before = None
        while (best := self.best) is not before and best.value < inf:
            before, common = best, common_part(self.branches, best.projects[0])
            for at, staging in enumerate(self.stagings):
                others = [own for own in staging.timings if common_part(self.branches, own) == common]
                for own in sorted(others, key=staging.time)[:_MOST_SWAPS]:
                    self._time_if_promising((*self.best.projects[:at], own, *self.best.projects[at + 1 :]))

    def _time(self, projects: Timings) -> None:
        """Find the best storage for a timing of the measures."""
        if projects in self.timings:
            return
        pairs, estimate = list(zip(self.stagings, projects, strict=True)), self._estimate(projects)
        units = tuple(staging.timings[own].units[: self.branches.candidates] for staging, own in pairs)
        if estimate == inf or not self.branches.has_common(units):
            self.timings[projects] = _Tried(projects, units, estimate)
            return
        without = self._expected(staging.horizon.without_storage(own) for staging, own in pairs)
        self.timings[projects] = _Tried(projects, self.branches.no_units, without)
        for each in dict.fromkeys(self._starts(projects, np.array(units))):
            self._size(projects, each)

    def _starts(self, projects: Timings, units: np.ndarray) -> Iterator[Timings]:
        """All candidates in common; the scenarios' early sites in common and the others later; and all later."""
        known, first = self.tree.known, units.min(axis=0)
        later = np.array([[self._first_later_year(at, own)] for at, own in enumerate(projects)])
        likeliest = units[np.argmax(np.where(units.min(axis=1) < known, self.tree.probability, -1))]
        starts = [np.full(units.shape, first.min()), np.where(first < known, first, later)]
        starts += [np.where(likeliest < known, first.min(), later), np.broadcast_to(later, units.shape)]
        return (tuple(map(tuple, start.tolist())) for start in starts)

    def _first_later_year(self, scenario: int, projects: Years) -> int:
        """From which storage may pay, or is needed, once the future is known."""
        failing = (year for year in self.branches.horizons[scenario].failing(projects) if year >= self.tree.known)
        return next(failing, self.tree.never) if self.options.sizes_only else self.tree.known

    def _size(self, projects: Timings, units: Timings, least_gain: float = 0.0) -> None:
        """Keep a timing of the storage if it is better than the one that these measures have."""
        branches, best = self.branches, self.timings[projects]
        failing = [horizon.failing(own) for horizon, own in zip(branches.horizons, projects, strict=True)]
        if any(years and min(own) > years[0] for years, own in zip(failing, units, strict=True)):
            return
        self.stagings[0].horizon.check_time()
        self.solves_left -= 1
        found = self._sized_together(projects, units) if branches.has_common(units) else self._sized(projects, units)
        if found.value < best.value - least_gain - RESOLUTION * abs(found.value):
            self.timings[projects] = found

    def _sized(self, projects: Timings, units: Timings) -> _Tried:
        found = [
            staging.sized(projects[at], self.branches.padded(at, units[at])) for at, staging in enumerate(self.stagings)
        ]
        units = tuple(own.units[: self.branches.candidates] for own in found)
        return _Tried(projects, units, self._expected(own.value for own in found))

    def _sized_together(self, projects: Timings, units: Timings) -> _Tried:
        years = [staging.deciding(*own) for staging, *own in zip(self.stagings, projects, units, strict=True)]
        try:
            case = self.branches.storage.solve(projects, units, years)
        except TimeLimitError:
            raise
        except (InfeasibleError, SolverError):
            return _Tried(projects, units)
        value = case.outcome.objective if case.outcome.feasible else inf
        return _Tried(projects, self.branches.storage.units_of(case), value)

    def _time_sites(self) -> None:
        """Coordinate descent: each site in other years, and the other candidates from each year on."""
        if not self.branches.candidates or (best := self.best).value == inf:
            return
        projects, tried = best.projects, {best.units}
        base = self._expected(staging.horizon.without_storage(self.nothing) for staging in self.stagings)
        worth_a_move = self.options.gap * abs(best.value - (base if base < inf else 0.0))
        while True:
            before = self.timings[projects]
            for move in self._moves(before):
                units = np.array(self.timings[projects].units)
                for unit in move[1]:  # one that leaves the common part may come in each scenario
                    units[:, unit] = self.tree.known if units[0, unit] < self.tree.known else units[:, unit]
                units[np.ix_(*move[:2])] = move[2]
                if self.solves_left > 0 and (moved := tuple(map(tuple, units.tolist()))) not in tried:
                    tried.add(moved)
                    self._size(projects, moved, worth_a_move)
            if self.timings[projects] is before:
                return

    def _moves(self, best: _Tried) -> Iterator[tuple[list[int], list[int], int]]:
        """Some scenarios, some candidates, and the year in which they are built there."""
        known, never, units = self.tree.known, self.tree.never, np.array(best.units)
        every, is_common = list(range(len(units))), units[0] < known
        years = [
            horizon.failing(own) if self.options.sizes_only else list(range(never))
            for horizon, own in zip(self.branches.horizons, best.projects, strict=True)
        ]
        for at in every:
            sites = (units[at] < never) & ~is_common
            for moved in filter(None, [*np.argwhere(sites).tolist(), np.flatnonzero(units[at] == never).tolist()]):
                yield from (([at], moved, year) for year in years[at] if year >= known)
        used = units.min(axis=0) < never
        for moved in filter(None, [*np.argwhere(used).tolist(), np.flatnonzero(~used).tolist()]):
            yield from ((every, moved, year) for year in sorted({known}.union(*years)) if year <= known)
