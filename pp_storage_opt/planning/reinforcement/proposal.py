"""What the master problem proposes."""

from dataclasses import dataclass, field

import numpy as np

from ...study.decision_tree import Presence
from ...study.measures import Built


@dataclass(frozen=True)
class Proposal:
    """For each project that is built, the years of the ``DecisionTree`` in which it is there."""

    years: dict[int, Presence] = field(default_factory=dict)
    sizes: np.ndarray | None = None  # energy and power × unit × year; None if no storage is on offer
    holds: bool = False  # it is known to hold the limits while devices and storage rest

    @property
    def built(self) -> Built:
        """All its projects, on any path."""
        return Built(self.years)

    def built_by(self, year: int) -> Built:
        """The projects that are there in a year."""
        return Built(project for project, there in self.years.items() if year in there)
