"""The years in which something can be built: a common trunk, and from the year in which the future is known, a branch
for each scenario. Without such a year the tree is a line, and without stages a single year."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .study import Study
from .timeline import Timeline

Presence = frozenset[int]  # the years of a tree in which something is there


@dataclass(frozen=True)
class DecisionTree:
    """Its years are numbered through the trunk, and then through each branch. So in a line they are the horizon's.

    ``never`` is the length of the horizon, and ``known`` that of the trunk. ``probability`` is by path.
    """

    never: int
    known: int
    probability: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, study: Study) -> "DecisionTree":
        """A study of one scenario has a line."""
        options, probability = study.options, study.time.probability
        never = (options.years or 1) if options.staged else 1
        if options.known_in_year and len(probability) > 1:
            return cls(never, options.known_in_year - 1, probability)
        return cls(never, never)

    def __len__(self) -> int:
        return int(self.paths.max()) + 1

    @property
    def branches(self) -> bool:
        """Whether it has more than one path."""
        return len(self.probability) > 1

    @cached_property
    def paths(self) -> np.ndarray:
        """Path × year of the horizon: the tree's year."""
        years, path = np.arange(self.never), np.arange(len(self.probability))[:, None]
        return np.asarray(years + (years >= self.known) * path * (self.never - self.known))

    @property
    def ends(self) -> np.ndarray:
        """The last year of each path."""
        return self.paths[:, -1]

    @cached_property
    def year(self) -> np.ndarray:
        """Of the horizon, for each of its own."""
        year = np.zeros(len(self), dtype=int)
        year[self.paths] = np.arange(self.never)
        return year

    @cached_property
    def before(self) -> np.ndarray:
        """The year that each follows; -1 for a first one."""
        before = np.full(len(self), -1)
        before[self.paths[:, 1:]] = self.paths[:, :-1]
        return before

    @cached_property
    def weight(self) -> np.ndarray:
        """The probability that each year comes."""
        weight = np.ones(len(self))
        weight[self.paths[:, self.known :]] = np.array(self.probability)[:, None]
        return weight

    def expected(self, yearly: np.ndarray) -> np.ndarray:
        """From a cost in each year of the horizon, along the last axis, to the expected one in each of its own."""
        return np.asarray(yearly[..., self.year] * self.weight)

    def of_steps(self, time: Timeline) -> np.ndarray:
        """The year that each step is in."""
        return np.asarray(self.paths[time.scenario * self.branches, time.year * (self.never > 1)])

    def presence(self, first_years: Sequence[int] | np.ndarray) -> Presence:
        """Of what is built in a year of each path, or ``never``."""
        return Presence(self.paths[np.arange(self.never) >= np.array(first_years)[:, None]].tolist())

    def first_years(self, presence: Presence) -> list[int]:
        """The reverse: for each path, the year in which it is built."""
        return [self.never - len(presence & path) for path in self._years_of_paths]

    @cached_property
    def _years_of_paths(self) -> list[Presence]:
        return [Presence(path) for path in self.paths.tolist()]
