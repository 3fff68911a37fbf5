"""From a value for each version of each link to a sum over the projects, which is exact in one grid and nowhere above.

Most links have one project at a time, and then the sum is exact throughout. Where several combine, such as a stronger
cable and an opened switch, one of them answers for what they gain together.
"""

import numpy as np
from scipy import sparse

from ...study.wiring.ways import Ways
from ...study.wiring.wiring import Wiring
from .cuts import Linear
from .grids import Grid


class Additive:
    """For the versions of some ways, among which are those of the grid. A slot is a project on one link."""

    def __init__(self, wiring: Wiring, ways: Ways, grid: Grid) -> None:
        self.firsts = np.flatnonzero(np.diff(ways.version, prepend=-1))
        self.link, versions = ways.link[self.firsts], ways.version[self.firsts]
        self.present = np.searchsorted(versions, grid.versions)
        has = wiring.projects[versions]
        changes = (has - has[self.present[self.link]]).tocoo()
        is_added = changes.data > 0
        # A version's last slot answers for it: an added project rather than a dropped one, and one that switches.
        rank = (2 * is_added + np.isin(changes.col, wiring.switching.indices)) * has.shape[1] + changes.col
        slots, slot = np.unique(self.link[changes.row] * (4 * has.shape[1]) + rank, return_inverse=True)
        self.toggles = sparse.csr_matrix((np.ones(len(slot)), (changes.row, slot)), (len(versions), len(slots)))
        self.last = np.full(len(versions), -1)
        np.maximum.at(self.last, changes.row, slot)
        added, dropped = (np.bincount(changes.row, own, len(versions)) for own in (is_added, ~is_added))
        stage = added * (dropped.max() + 1) + dropped
        self.stages = [np.flatnonzero(stage == each) for each in np.unique(stage[stage > 0])]
        self.is_dropped = slots % (4 * has.shape[1]) < 2 * has.shape[1]
        self.projects, column = np.unique(slots % has.shape[1], return_inverse=True)
        signs = np.where(self.is_dropped, -1.0, 1.0)
        self.sums = sparse.csr_matrix((signs, (column, np.arange(len(slots)))), (len(self.projects), len(slots)))

    def __call__(self, values: np.ndarray) -> list[Linear]:
        """For each column of values by version."""
        changes, of_slots = values - values[self.present[self.link]], np.zeros((self.toggles.shape[1], values.shape[1]))
        is_new = np.ones(len(of_slots), dtype=bool)
        for versions in self.stages:
            toggles, least = self.toggles[versions], np.zeros(of_slots.shape)
            least[self.last[versions][is_new[self.last[versions]]]] = np.inf
            np.minimum.at(least, self.last[versions], changes[versions] - toggles @ of_slots)
            of_slots += least
            is_new[toggles.indices] = False
        constants, factors = (
            values[self.present].sum(axis=0) + of_slots[self.is_dropped].sum(axis=0),
            self.sums @ of_slots,
        )
        return [
            Linear(constant, self.projects[counts := abs(own) > 1e-12], own[counts])
            for constant, own in zip(constants.tolist(), factors.T, strict=True)
        ]
