"""The search for the years. The measures are timed without storage, and storage then defers them.

A few measures are timed by their cheapest chain. Of many, the last year's plan is pulled out backwards, also with the
best measures of an early year as a bridge.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from math import inf

import numpy as np

from ...errors import InfeasibleError, SolverError, TimeLimitError
from ...solve.strategy import all_failing_years, staging_solves
from ...solve.tolerances import RESOLUTION
from ...study.decision_tree import DecisionTree
from ...study.measures import NOTHING, Built
from ...study.study import Study
from ..measures.search import choose_measures
from ..trials import Trials
from ..variant import Case, SearchResult, Years, built_by
from .chains import Chain, cheapest_chain
from .horizon import Horizon

_FOR_SITES = 3  # one in so many solves is left for the years of the sites
_MOST_RISES = 2  # years in a row by which a measure is put off at a loss
_ALONE_UP_TO = 6  # of the measures of one year, each is also put off alone


@dataclass(frozen=True)
class _Tried:
    """When each project and each unit is built, and the objective of that."""

    projects: Years
    units: Years
    value: float = inf


def choose_years(trials: Trials, at_once: SearchResult) -> SearchResult:
    """The best plan in stages: no dearer than the best that is built at once."""
    if not (at_once.best.outcome.feasible or len(trials.variants.measures) or _is_newer_later(trials.study)):
        return at_once  # storage that comes later can do no more
    return Staging(Horizon(trials)).run(at_once)


def _is_newer_later(study: Study) -> bool:
    """Whether a candidate that is built later has more capacity left."""
    return bool((study.units.storage.fades & study.units.offered).any())


class Staging:
    """``timings`` has the best that is known for each way to time the measures.

    What a timing builds before the year ``open_from`` is not put off.
    """

    def __init__(self, horizon: Horizon, open_from: int = 0) -> None:
        self.trials, self.horizon, self.open_from = (trials := horizon.trials), horizon, open_from
        self.study, self.measures, self.never = trials.study, trials.variants.measures, self.horizon.never
        self.options, self.offered = self.study.options, self.study.units.offered
        self.nothing, self.no_units = (self.never,) * len(self.measures), (self.never,) * len(self.offered)
        self.everything = Built(range(len(self.measures)))
        self.timings: dict[Years, _Tried] = {}
        self.bounds: dict[Years, float] = {}
        self.solves_left, self.enumerated = staging_solves(self.study), False
        self.proven = -inf  # a bound on all timings

    @property
    def best(self) -> _Tried:
        """The cheapest timing so far, and of equal ones the one that builds latest."""
        least = min(timing.value for timing in self.timings.values())
        equal = (timing for timing in self.timings.values() if timing.value <= least + RESOLUTION * abs(least))
        return min(equal, key=lambda timing: self.measures.capex @ (self.never - np.array(timing.projects)))

    def run(self, at_once: SearchResult) -> SearchResult:
        """If the time passes, the best timing so far stands."""
        first = at_once.best
        sites = self._sites(first, (0,) * len(self.offered))
        start = _Tried(self._from(0, first.built), sites, first.outcome.objective if first.outcome.feasible else inf)
        self.timings[start.projects] = start
        with suppress(TimeLimitError):
            self.trials.clock.report("the years")
            self._time_measures(at_once)
            self.timings[self.best.projects] = self._with_timed_sites(self.best)
        timed_out = first.outcome.timed_out or self.trials.clock.expired
        if self.best.value == inf:
            return self._without_a_plan(at_once, timed_out)
        self.horizon.lift_time_limit()
        ranked = [self.best, *sorted(self.timings.values(), key=lambda timing: timing.value), start]
        if (best := self._first_that_holds(ranked)) is None:
            raise SolverError("no timing of the plan could be solved for all years together; try staged=False")
        outcome = replace(best.outcome, bound=min(self._bound(), best.outcome.objective), timed_out=timed_out)
        best = replace(best, outcome=outcome)
        # The comparison takes more solves, and would be with timings that the search has not finished.
        compares = self.trials.compares and not timed_out
        alone = self._each_alone(best, at_once.alone[1]) if at_once.alone and compares else None
        return SearchResult(best, at_once.base, at_once.build_s, alone)

    def _each_alone(self, best: Case, by_measures: Case | None) -> tuple[Case | None, Case | None]:
        """The best timing with storage alone, and with measures alone."""
        timings = [_Tried(own, self.no_units, self.horizon.without_storage(own)) for own in self.timings]
        if by_measures and by_measures.outcome.feasible:
            at_once = self._from(0, by_measures.built)
            timings.append(_Tried(at_once, self.no_units, self.horizon.without_storage(at_once)))
        return (
            self._first_that_holds(own for own in self.timings.values() if own.projects == self.nothing)
            if best.built else best,
            self._first_that_holds(sorted(timings, key=lambda timing: timing.value)),
        )

    def _first_that_holds(self, timings: Iterable[_Tried]) -> Case | None:
        for timing in dict.fromkeys(timing for timing in timings if timing.value < inf):
            with suppress(InfeasibleError, SolverError):
                case = self.horizon.solve(timing.projects, timing.units)
                if case.outcome.feasible:
                    return case
        return None

    def _from(self, year: int, built: Built) -> Years:
        return tuple(year if project in built else self.never for project in range(len(self.measures)))

    def _sites(self, case: Case, units: Years) -> Years:
        """The years of the units, with never for those that a case leaves empty."""
        dispatch = case.outcome.dispatch
        return tuple(np.where(self.offered & (dispatch.e + dispatch.p > 0), units, self.never).tolist())

    def _without_a_plan(self, at_once: SearchResult, timed_out: bool) -> SearchResult:
        """What is proven of the plans that are built at once says nothing of those in stages."""
        proven = self._bound() == inf
        outcome = replace(at_once.best.outcome, proven_infeasible=proven, timed_out=timed_out and not proven)
        return replace(at_once, best=replace(at_once.best, outcome=outcome))

    def _bound(self) -> float:
        if self.horizon.carries_wear:
            return self.trials.floor(NOTHING)
        return max(self.proven, min(self.bounds.values()) if self.enumerated else self.trials.floor(NOTHING))

    def _time_measures(self, at_once: SearchResult) -> None:
        alone = at_once.alone[1] if at_once.alone else None
        finals = [case.built for case in (alone, at_once.best) if case and case.outcome.feasible]
        if of_all := self._chained(self.everything, finals):
            self.proven = self.proven if self.offered.any() else of_all.bound
            if self.proven >= self.best.value * (1 - RESOLUTION) and self.proven > -inf:
                return
        if self.best.value == inf:
            finals += self._best_with_storage()
            if self.proven == inf:
                return
        failing = self.horizon.failing(self.nothing)
        first = failing[0] if failing else self.never - 1
        if len(self.measures) and not self.options.sizes_only:  # a measure may pay in the later years only
            finals.append(self._best_in(self.never - 1, self.everything))
        for built in dict.fromkeys(finals):
            self.time(self._from(first, built))
            self.time(self._pulled_out(built))
            if self.horizon.turning or self.horizon.shrinks:  # a year may need what the next one does not
                self.time(self._as_needed(built))
        self.time(self.nothing)
        if not of_all:
            self._time_bridges(failing, finals)
        if not self._enumerate(first if self.options.sizes_only else 0):
            for start in sorted(self.timings.values(), key=lambda timing: timing.value):
                while start.value < inf and (deferred := self._deferred(start)) is not start:
                    start = deferred

    def _chained(self, among: Built, likely: list[Built]) -> Chain | None:
        """Time the cheapest chain of some projects, unless they are too many."""
        line = DecisionTree(self.never, self.never)
        chain = cheapest_chain([self.horizon], line, among, likely) if among else None
        if chain and chain.projects:
            self.time(chain.projects[0])
        return chain

    def _best_with_storage(self) -> list[Built]:
        """The measures of each year by itself that may be the hardest. If one has no plan, the horizon has none."""
        found = []
        for year in dict.fromkeys((self.never - 1, 0, *self.horizon.turning)):
            with suppress(InfeasibleError, SolverError):
                best = choose_measures(replace(self.horizon.of_year(year), with_storage=self.trials.with_storage)).best
                if best.outcome.proven_infeasible and not self.study.units.storage.fades.any():
                    self.proven = inf
                    break
                found += [best.built] * bool(best.outcome.feasible)
        return found

    def _time_bridges(self, failing: list[int], finals: list[Built]) -> None:
        """What is best in an early year, with what the last one needs on top of it. They may put off dearer works."""
        early, known = [year for year in failing if year < self.never - 1], list(finals)
        for year in dict.fromkeys(early[:1] + early[len(early) // 2 :][:1]):
            bridge = self._best_in(year, self.everything)
            if any(bridge <= built for built in known) or self.horizon.running_cost(year, bridge) == inf:
                continue
            fitting = Built(project for project in self.everything if not self.measures.rivals(project, bridge))
            final = bridge | self._best_in(self.never - 1, fitting, paid_for=bridge)
            holds = self.horizon.running_cost(self.never - 1, final) < inf
            known.append(final if holds else bridge)
            if holds:
                self.time(self._pulled_out(final))
        self._chained(Built().union(*known), known)

    def _best_in(self, year: int, among: Built, paid_for: Built = NOTHING) -> Built:
        """The best of some projects for one year, without storage. If none will do, all, provided they go together."""
        base = self.horizon.alone(year, NOTHING)
        if not among or (self.options.sizes_only and base and base.outcome.feasible):
            return NOTHING
        with suppress(InfeasibleError, SolverError):
            if (best := choose_measures(self.horizon.of_year(year, paid_for).among(among)).best).outcome.feasible:
                return best.built
        self.horizon.check_time()
        return among if self.measures.go_together(among) else NOTHING

    def _pulled_out(self, built: Built) -> Years:
        """From the last year backwards, each year keeps only what it needs of the next one's measures."""
        years = np.array(self.nothing, dtype=int)
        for year in reversed(range(self.never)):
            built = built if year == self.never - 1 else self._best_in(year, built)
            years[sorted(built)] = year
        return tuple(years.tolist())

    def _as_needed(self, built: Built) -> Years:
        """From the first year on, each year adds what it lacks of some measures."""
        years = self.nothing
        for year in range(self.never):
            if self.horizon.running_cost(year, there := built_by(years, year)) == inf:
                years = tuple(map(min, years, self._from(year, self._best_in(year, built, paid_for=there))))
        return years

    def _enumerate(self, earliest: int) -> bool:
        """Try every timing of the measures, the cheapest first, if they are few."""
        choices = range(earliest, self.never + 1)
        if len(choices) ** min(len(self.measures), 64) > self.solves_left:
            return False
        for projects in sorted(product(choices, repeat=len(self.measures)), key=self.horizon.cost_of):
            if self.floor(projects) < self.best.value:
                self.time(projects)
        self.enumerated = self.solves_left > 0
        return True

    def best_among(self, timings: Iterable[Years]) -> tuple[Years, float]:
        """The best of some timings of the measures, and a bound on all plans with any of them."""
        floors = {projects: self.floor(projects) for projects in timings}
        best, *others = sorted(floors, key=self.horizon.cost_of)
        for projects in others:
            if floors[projects] < (least := self.time(best)) and self.time(projects) < least:
                best = projects
        self.time(best)
        return best, min(self.bounds.get(projects, floor) for projects, floor in floors.items())

    def best_from(self, starts: Iterable[Years]) -> Years:
        """The best of some timings of the measures, put off as far as that pays."""
        start = self.timings[min(starts, key=self.time)]
        while start.value < inf and (deferred := self._deferred(start)) is not start:
            start = deferred
        return start.projects

    @property
    def has_solves_left(self) -> bool:
        """Whether the measures may be timed further."""
        return self.solves_left * _FOR_SITES > staging_solves(self.study)

    def floor(self, projects: Years) -> float:
        """A bound on the plans with a timing of the measures, that needs no solve."""
        return self.trials.floor(NOTHING) + self.horizon.cost_of(projects)

    def _deferred(self, start: _Tried) -> _Tried:
        """With the measures of one year put off, together or alone, and storage to bridge that; if it pays."""
        best = start
        for group in self.groups(start.projects, self.open_from):
            last, rises = start.value, 0
            for year in range(start.projects[group[0]] + 1, self.never + 1):
                if not self.has_solves_left:
                    return best
                if rises < _MOST_RISES or (year == self.never and last < inf):
                    later = tuple(year if project in group else own for project, own in enumerate(start.projects))
                    if (value := self.time(later)) < best.value - RESOLUTION * abs(best.value):
                        best = self.timings[later]
                    last, rises = value, _MOST_RISES if value == inf else (rises + 1) * (value >= last)
            if best is not start:
                break
        return best

    def groups(self, projects: Years, first_year: int) -> Iterator[list[int]]:
        """The projects of each year from one on, together and each alone. The dearest first."""
        groups = []
        for year in sorted(set(projects) & set(range(first_year, self.never))):
            own = [project for project, first in enumerate(projects) if first == year]
            groups += [own, *([project] for project in own if 1 < len(own) <= _ALONE_UP_TO)]
        return iter(sorted(groups, key=lambda group: -self.measures.cost[group].sum()))

    def time(self, projects: Years) -> float:
        """The objective with these measures, and with storage from the first year that needs any or that may pay."""
        if projects not in self.bounds:
            timing, self.bounds[projects] = self._timed(projects)
            if projects not in self.timings or timing.value <= self.timings[projects].value:
                self.timings[projects] = timing
        return self.timings[projects].value

    def _timed(self, projects: Years) -> tuple[_Tried, float]:
        """The best storage for a timing of the measures, and a bound for all plans with that timing."""
        horizon, floor = self.horizon, self.floor(projects)
        grids = [built_by(projects, year) for year in range(self.never)]
        is_allowed = self.measures.go_together(grids[-1]) and horizon.is_within_budget(projects)
        if not is_allowed or any(map(self.trials.variants.objection, set(grids))):
            return _Tried(projects, self.no_units), inf
        best, failing = _Tried(projects, self.no_units, horizon.without_storage(projects)), horizon.failing(projects)
        first = horizon.alone(failing[0], grids[failing[0]]) if failing else None
        needs_storage = bool(first and first.outcome.proven_infeasible)
        if not self.offered.any() or (self.options.sizes_only and not failing):
            return best, inf if needs_storage else floor
        for year in dict.fromkeys([*failing[:1], *[0] * (not self.options.sizes_only)]):
            timing, case = self._sized(projects, (year,) * len(self.offered))
            best = min(best, timing, key=lambda timing: timing.value)
            # A single candidate is best built when it is first needed, unless that moves the year of its replacement.
            if case and needs_storage and self.options.sizes_only and self.offered.sum() == 1 and not horizon.renews:
                outcome = case.outcome
                floor = inf if outcome.proven_infeasible else max(floor, outcome.bound * outcome.feasible)
        return best, floor

    def sized(self, projects: Years, units: Years) -> _Tried:
        """The best sizes for a timing. Where operation costs nothing and no year fails, nothing is built."""
        if self.options.sizes_only and not self.horizon.failing(projects):
            return _Tried(projects, self.no_units, self.horizon.without_storage(projects))
        return self._sized(projects, units)[0]

    def _sized(self, projects: Years, units: Years) -> tuple[_Tried, Case | None]:
        self.horizon.check_time()
        self.solves_left -= 1
        try:
            case = self.horizon.solve(projects, units, self.deciding(projects, units))
        except TimeLimitError:
            raise
        except (InfeasibleError, SolverError):
            return _Tried(projects, units), None
        value = case.outcome.objective if case.outcome.feasible else inf
        return _Tried(projects, self._sites(case, units), value), case

    def deciding(self, projects: Years, units: Years) -> list[int]:
        """Where operation costs nothing, only years that fail count; in a large study, those at the ends of a stage."""
        if not self.options.sizes_only or self.study.units.storage.fade_per_cycle.any():  # all years add to the wear
            return list(range(self.never))
        failing = self.horizon.failing(projects)
        if all_failing_years(self.study, len(failing)) or self.horizon.renews:
            return failing
        starts, shrinks = {*projects, *units, self.never}, self.horizon.shrinks
        # Growing load eases a surplus, and growing feed-in a lack, so a stage's first year may be its hardest too.
        return [
            year for year in failing
            if year + 1 in starts or year + 1 not in failing or (year in (*starts, 0) and (shrinks or year == 0))
            or year in self.horizon.turning
        ]

    def _with_timed_sites(self, best: _Tried) -> _Tried:
        """Coordinate descent: each site in other years, and the other candidates from each year on."""
        if not self.offered.any() or best.value == inf:
            return best
        failing = self.horizon.failing(best.projects)
        if self.options.sizes_only and (not failing or self.offered.sum() == 1):
            return best
        years, tried = failing if self.options.sizes_only else list(range(self.never)), {best.units}
        while True:
            before, sites = best, np.flatnonzero(np.array(best.units) < self.never)
            moves = [[site] for site in sites if len(sites) > 1 or not self.options.sizes_only]
            for moved in (*moves, np.setdiff1d(np.flatnonzero(self.offered), sites).tolist()):
                for year in years:
                    units = tuple(year if unit in moved else own for unit, own in enumerate(best.units))
                    if self.solves_left > 0 and units not in tried and (not failing or min(units) <= failing[0]):
                        tried.add(units)
                        timing = self._sized(best.projects, units)[0]
                        if timing.value < best.value - self._worth_a_move(best):
                            self.timings[best.projects] = best = timing
            if best is before:
                return best

    def _worth_a_move(self, best: _Tried) -> float:
        """``gap`` of the saving, as for a further site in a plan that is built at once."""
        base = self.horizon.without_storage(self.nothing)
        return self.options.gap * abs(best.value - (base if base < inf else 0.0)) + RESOLUTION * abs(best.value)
