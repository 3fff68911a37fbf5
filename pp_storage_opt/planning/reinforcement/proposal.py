"""What the master problem proposes."""

from dataclasses import dataclass, field

import numpy as np

from ...study.measures import Built


@dataclass(frozen=True)
class Proposal:
    """The first year of each project that is built, from 0. A plan that is not staged has one year."""

    years: dict[int, int] = field(default_factory=dict)
    sizes: np.ndarray | None = None  # energy and power × unit × year; None if no storage is on offer
    holds: bool = False  # it is known to hold the limits while devices and storage rest

    @property
    def built(self) -> Built:
        """All its projects."""
        return Built(self.years)

    def built_by(self, year: int) -> Built:
        """The projects that are there in a year."""
        return Built(project for project, first in self.years.items() if first <= year)
