"""A set of projects that meets some cuts, by the planner's rule: the most relief per euro, and then what can go."""

from collections.abc import Sequence

import numpy as np

from .cuts import Cut
from .offer import Offer
from .proposal import Proposal

_LEAST_RELIEF, _WORK_PER_MOVE = 1e-7, 3.0


def greedily(offer: Offer, cuts: Sequence[Cut], start: Proposal, keeps: bool) -> tuple[Proposal, bool, float]:
    """What the rule makes of a proposal, whether that meets the cuts, and the work that it took.

    On a tree that branches, each path gets its own after the common years. Only if that fails are those chosen anew,
    as one plan for all would have them.
    """
    tree, first, work = offer.tree, offer.first_years(start)[:, offer.projects], 0.0
    if not tree.branches:
        suffices = (greedy := Greedy(offer, cuts, first[0], keeps)).run()
        return _proposal(offer, greedy.first[None, :]), suffices, greedy.work
    on_path = [[cut for cut in cuts if cut.year in years] for years in map(set, tree.paths.tolist())]
    for is_last_try in (False, True):
        if is_last_try:
            (for_all := Greedy(offer, cuts, np.where(first[0] < tree.known, first[0], tree.never), keeps)).run()
            is_common, work = for_all.first < tree.known, work + for_all.work
            later = np.where(offer.rivals @ is_common > 0, tree.never, first.clip(tree.known))
            first = np.where(is_common, for_all.first, later)
        paths = [Greedy(offer, own, years, keeps, tree.known) for own, years in zip(on_path, first, strict=True)]
        suffices = all([greedy.run() for greedy in paths])  # noqa: C419, as each has to run
        work += sum(greedy.work for greedy in paths)
        if suffices:
            break
    return _proposal(offer, np.array([greedy.first for greedy in paths])), suffices, work


def _proposal(offer: Offer, first: np.ndarray) -> Proposal:
    built = np.flatnonzero(first.min(axis=0) < offer.tree.never)
    return Proposal({int(offer.projects[at]): offer.tree.presence(first[:, at]) for at in built})


class Greedy:
    """It keeps the wiring of its start, and if it ``keeps`` takes none of that one's projects out again.

    It works along one path: ``first`` is each project's year of the horizon, or ``never``. What is built before the
    year ``open_from`` stays.
    """

    def __init__(self, offer: Offer, cuts: Sequence[Cut], first: np.ndarray, keeps: bool, open_from: int = 0) -> None:
        self.offer, self.never, self.open_from, self.work = offer, offer.costs.shape[1], open_from, 0.0
        self.constants, factors = offer.rows_of([cut.row for cut in cuts])
        self.factors, self.year = factors.toarray(), offer.tree.year[[cut.year for cut in cuts]]
        self.first, is_fixed = first.copy(), first < open_from
        self.free = ~(np.isin(offer.projects, list(offer.rewiring)) | is_fixed | (offer.rivals @ is_fixed > 0))
        self.kept = ((self.first < self.never) | (offer.rivals @ (self.first < self.never) > 0)) & keeps

    def run(self) -> bool:
        """False if it ends with cuts that no project relieves."""
        for _ in range(2 * len(self.first) + 1):
            if (lacking := self._lacking()).max(initial=0) <= 0:
                while self._spare_one():
                    pass
                return True
            if not self.free.any() or self.year[lacking > 0].min() < self.open_from:
                break
            years, changes, costs = self._moves(self.year[lacking > 0].min())
            relief = lacking.clip(0).sum() - (lacking[:, None] + changes).clip(0).sum(axis=0)
            ratio = np.where(self.free & (relief > _LEAST_RELIEF), relief / np.maximum(costs, self.offer.least_cost), 0)
            if not ratio.any():
                break
            self._move(best := int(ratio.argmax()), years[best])
        return False

    def _spare_one(self) -> bool:
        """Take out a project, put it off or put a cheaper one in its place, whichever saves most and keeps the cuts."""
        if not self.free.any():
            return False
        lacking, best = self._lacking(), (self.offer.least_cost, 0, 0)
        for years, changes, costs in (self._moves(self.never), self._moves(self.never, by_a_year=True))[
            : 1 + (self.never > 1)
        ]:
            savings = np.where(self.free & ~self.kept & (lacking[:, None] + changes <= 0).all(axis=0), -costs, 0)
            best = max(best, (savings.max(), at := int(savings.argmax()), years[at]))
        if best[0] > self.offer.least_cost:
            self._move(*best[1:])
        return bool(best[0] > self.offer.least_cost)

    def _lacking(self) -> np.ndarray:
        return np.asarray(self.constants + (self.factors * (self.year[:, None] >= self.first)).sum(axis=1))

    def _moves(self, year: int, by_a_year: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A move for each project: its new year, what that does to each cut, and what it costs.

        A new one comes in ``year``, or in its rivals' place. A built one comes earlier if it can, and else goes.
        """
        offer, built = self.offer, np.flatnonzero(self.first < self.never)
        rivals, self.work = offer.rivals[:, built], self.work + _WORK_PER_MOVE
        years = (
            np.minimum(year, self.never - rivals.multiply(self.never - self.first[built]).max(axis=1).toarray().ravel())
            if len(built)
            else np.full(len(self.first), year)
        )
        years = years.astype(int)
        years[built] = self.first[built] + 1 if by_a_year else np.where(self.first[built] > year, year, self.never)
        before = self.factors[:, built] * (self.year[:, None] >= self.first[built])
        changes = self.factors * (self.year[:, None] >= years) - before @ rivals.T
        changes[:, built] -= before
        prices = np.column_stack([offer.costs, np.zeros(len(years))])
        costs = prices[np.arange(len(years)), years] - prices[np.arange(len(years)), self.first]
        costs += (
            offer.digs.changes(self.first, years, rivals.getnnz(axis=1) > 0) - rivals @ prices[built, self.first[built]]
        )
        return years, changes, costs

    def _move(self, project: int, year: int) -> None:
        self.first[self.offer.rivals[project].indices], self.first[project] = self.never, year
