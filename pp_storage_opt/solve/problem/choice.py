"""A node of the search for sites: limits on the sums of whole numbers over feeders."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.storage import Counts, most_units
from ...study.study import Study


@dataclass(frozen=True)
class Choice:
    """Per set of ``Counts``, its least and most; and the units that may exist."""

    counts: Counts
    least: np.ndarray
    most: np.ndarray
    allowed: np.ndarray

    @classmethod
    def root(cls, study: Study, counts: Counts, with_storage: bool) -> "Choice | None":
        """All that the options allow, with the candidates or without. None if they contradict each other."""
        options, top, binary = study.options, counts.parent < 0, counts.variable == "built"
        least, most = np.zeros(len(top)), np.where(binary, [len(group) for group in counts.members], np.inf)
        fitting = most_units(study)
        most[~binary] = [fitting[counts.members[group]].sum() for group in np.flatnonzero(~binary)]
        if with_storage and options.max_sites is not None:
            most[top & binary] = np.minimum(most[top & binary], options.max_sites)
        if with_storage and options.n_units is not None:
            least[top & ~binary] = most[top & ~binary] = options.n_units
        return cls(counts, least, most, with_storage | ~study.units.offered).narrowed()

    @property
    def singles(self) -> np.ndarray:
        """The sets of one candidate."""
        return np.flatnonzero([len(group) == 1 for group in self.counts.members])

    @property
    def owners(self) -> np.ndarray:
        """The candidate in each of ``singles``."""
        return np.array([self.counts.members[g][0] for g in self.singles], dtype=int)

    @property
    def undecided(self) -> bool:
        """Whether any whole number is still open."""
        return bool((self.least[self.singles] < self.most[self.singles]).any())

    def limited(self, sets: np.ndarray | int, least: np.ndarray | float, most: np.ndarray | float) -> "Choice | None":
        """The choice with tighter limits on some sets."""
        low, high = self.least.copy(), self.most.copy()
        low[sets], high[sets] = np.maximum(low[sets], least), np.minimum(high[sets], most)
        return replace(self, least=low, most=high).narrowed()

    def only(self, units: np.ndarray) -> "Choice | None":
        """The choice with no other units than these."""
        return replace(self, allowed=self.allowed & units).narrowed()

    def narrowed(self) -> "Choice | None":
        """With what each limit implies for the sets above and below it. None if no numbers meet them all."""
        least, most, parent = self.least.copy(), self.most.copy(), self.counts.parent
        singles, owners, allowed = self.singles, self.owners, self.allowed.copy()
        most[singles[~allowed[owners]]] = 0
        below_least, below_most = np.zeros(len(least) + 1), np.zeros(len(least) + 1)
        below_most[singles] = np.inf
        for g in range(len(least) - 1, -1, -1):
            least[g], most[g] = max(least[g], below_least[g]), min(most[g], below_most[g])
            below_least[parent[g]] += least[g]
            below_most[parent[g]] += most[g]
        if (least > most).any():
            return None
        for g in np.flatnonzero(parent >= 0).tolist():
            most[g] = min(most[g], most[parent[g]] - below_least[parent[g]] + least[g])
        allowed[owners[most[singles] == 0]] = False
        narrowed = Choice(self.counts, least, most, allowed)
        return narrowed if (allowed == self.allowed).all() else narrowed.narrowed()

    def series(self) -> dict[str, np.ndarray]:
        """The limits as the model's series: bounds for single candidates, and rows only where they add something."""
        parent, size = self.counts.parent, len(self.least)
        if not size:
            return {}
        below_least, below_most = (np.bincount(parent + 1, side, size + 1)[1:] for side in (self.least, self.most))
        rows = np.ones(size, dtype=bool)
        rows[self.singles] = False
        above = np.where(parent >= 0, self.most[parent], np.inf)
        floor, ceiling = rows & (self.least > below_least), rows & (self.most < np.minimum(below_most, above))
        fixed = floor & (self.least == self.most)
        series = {
            "set_least": self.least,
            "set_most": np.where(np.isfinite(self.most), self.most, 0),
            "set_has_floor": floor & ~fixed,
            "set_has_ceiling": ceiling & ~fixed,
            "set_is_fixed": fixed,
        }
        for variable in ("count", "built"):
            mine = self.counts.variable[self.singles] == variable
            for side, limits in (("lower", self.least), ("upper", self.most)):
                series[f"{variable}.{side}"] = np.zeros(len(self.allowed))
                series[f"{variable}.{side}"][self.owners[mine]] = limits[self.singles[mine]]
        return {name: values[:, None] for name, values in series.items()}
