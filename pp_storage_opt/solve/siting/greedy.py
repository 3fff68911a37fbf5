"""Few sites among many alike: add the most promising one at a time, and then take each out and put it back.

The relaxation of such a study spreads a little storage over most candidates, and says little of where the few go.
"""

from contextlib import suppress

import numpy as np

from ...errors import SolverError, TimeLimitError
from ...grid.sensitivity import sensitivity, unit_places
from ..flow.repair import approach, finished, or_fail, repair
from ..problem.point import Point
from ..tolerances import NO_PROGRESS, WORTH_A_SOLVE
from .room import promise
from .search import Search

_ROUNDS_FOR_PRICES = 3  # of the repair, for a point that only has to show prices and room
_NEIGHBOURS, _SPREAD = 2, 6  # candidates that are tried along a feeder: on each side of a site, and over all of it


class Greedy:
    """The greedy choice of sites, which offers its plans to ``search``."""

    def __init__(self, search: Search) -> None:
        self.search, self.problem = search, search.problem
        self.effect = sensitivity(self.problem.study, unit_places(self.problem.study))

    def construct(self, empty: Point) -> None:
        """From a point without new storage. If the time passes, the sites found by then still become a plan."""
        point, sites = empty, list[int]()
        with suppress(TimeLimitError):
            while added := self._with_one_more(point, sites):
                point, sites = added
        if choice := self.search.untried(self._numbers(sites)):
            self.search.offer(finished(self.problem, choice, point) or repair(self.problem, choice, point))

    def _with_one_more(self, point: Point, sites: list[int]) -> tuple[Point, list[int]] | None:
        """None if no more sites are allowed, or the most promising one gains next to nothing."""
        if len(sites) == self.problem.study.options.max_sites or (gains := self._gains(point, sites)).max() == -np.inf:
            return None
        more = [*sites, int(gains.argmax())]
        trial = self._roughly(more, point)
        if trial is None:
            return None
        pays = point.merit - trial.merit > WORTH_A_SOLVE * self.problem.tolerance(trial.merit)
        return (trial, more) if pays or not point.feasible else None

    def reinsert(self) -> None:
        """Take out each site in turn, and try the one that then promises most in its place, until none is better."""
        search, settled = self.search, set[int]()
        with suppress(TimeLimitError):
            for _ in range(self.problem.effort.reinsertions):
                before, sites = or_fail(search.best), self._sites()
                if not (left := [k for k in sites if k not in settled]):
                    return
                site = min(left, key=lambda k: before.size[k])
                others = [k for k in sites if k != site]
                choices = [
                    search.untried(self._numbers([*others, k])) for k in self._replacements(before, others, site)
                ]
                for point in search.solve_all(list(filter(None, choices)), before):
                    search.offer(point)
                gain = (before.merit - or_fail(search.best).merit) / self.problem.tolerance(before.merit)
                if gain > 1:
                    settled = set()
                elif gain < NO_PROGRESS:
                    settled |= set(self._sites()) - set(others)

    def _replacements(self, start: Point, others: list[int], site: int) -> list[int]:
        if (without := self._roughly(others, start, rounds=1)) is None:
            return []
        if start.feasible and not without.feasible:
            return self._along_its_feeder(site, others)
        gains = self._gains(without, others)
        gains[site] = -np.inf
        return [int(gains.argmax())] if gains.max() > -np.inf else []

    def _along_its_feeder(self, site: int, others: list[int]) -> list[int]:
        """For a site that holds a limit: its neighbours, and a few spread over its feeder.

        Farther out it cures more, and farther in it trades more. Prices would only ask for the strongest cure.
        """
        study, distance = self.problem.study, self.problem.unit_distance
        node = study.units.node.max(axis=1)
        on_it = study.network.feeders_of(node[[site]])[0][0, node] & study.units.offered & self.search.root.allowed
        along = np.flatnonzero(on_it)[np.argsort(distance[on_it], kind="stable")]
        beside = np.flatnonzero(along == site) + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
        places = np.r_[beside.clip(0, len(along) - 1), np.linspace(0, len(along) - 1, _SPREAD).astype(int)]
        return [int(k) for k in np.setdiff1d(along[places], [site, *others])]

    def _gains(self, point: Point, sites: list[int]) -> np.ndarray:
        gains = np.where(self.search.root.allowed, promise(self.problem, self.effect, point), -np.inf)
        gains[sites] = -np.inf
        return gains

    def _roughly(self, sites: list[int], start: Point, rounds: int = _ROUNDS_FOR_PRICES) -> Point | None:
        root, numbers = self.search.root, self._numbers(sites)
        try:
            choice = root.limited(root.singles, numbers, numbers)
            return approach(self.problem, choice, start, rounds) if choice else None
        except SolverError as failure:
            if isinstance(failure, TimeLimitError):
                raise
            return None

    def _numbers(self, sites: list[int]) -> np.ndarray:
        return np.isin(self.search.root.owners, sites).astype(float)

    def _sites(self) -> list[int]:
        choice = or_fail(self.search.best).choice
        return list(choice.owners[choice.least[choice.singles] > 0].tolist())
