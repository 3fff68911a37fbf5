"""What can be evaluated: a variant of the grid, the years in which it is built, and the result."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..grid.powers import Powers
from ..grid.taps.controllers import TapWindows
from ..solve.outcome import Outcome
from ..study.inputs import Inputs, Key
from ..study.measures import NOTHING, Built
from ..study.study import Study
from ..study.taps import Taps

Years = tuple[int, ...]  # from 0, for each project or unit; the length of the horizon stands for never


@dataclass(frozen=True)
class Variant:
    """A grid with some measures built and its taps at given positions, and the storage that may be added to it."""

    built: Built = NOTHING
    with_storage: bool = True
    tap_windows: TapWindows | None = None
    sites: np.ndarray | None = None  # only these candidates, which proves nothing of the others
    keeps_controllers: bool = False  # the dispatch must leave the tap controllers at these positions

    @property
    def taps(self) -> Taps | None:
        """The positions at each step, if the variant sets any."""
        return self.tap_windows.taps if self.tap_windows else None


@dataclass(frozen=True)
class Timing:
    """The first year of each project and each unit, and the ``years`` of the horizon that are solved."""

    projects: Years
    units: Years
    years: tuple[int, ...]
    cells: Mapping[Key, pd.DataFrame] = field(default_factory=dict)  # those that change, at each step of the horizon


@dataclass(frozen=True)
class Case:
    """A variant with its outcome, whose objective and bound count the measures."""

    variant: Variant
    inputs: Inputs
    study: Study  # under the rule against waste, unless that is lifted
    outcome: Outcome
    posed: Study  # as the solver had it: with the variant's sites, and with the margins of tap controllers
    measure_cost: float = 0.0
    outage_excess: float = 0.0  # by how much the outages that bind break the limits
    by_scenario: tuple["Case", ...] = ()  # of a plan in which each builds its own; the objective is the expected one

    @property
    def built(self) -> Built:
        """The variant's measures."""
        return self.variant.built

    @property
    def taps(self) -> Taps | None:
        """The variant's tap positions."""
        return self.variant.taps

    @property
    def powers(self) -> Powers:
        """What its dispatch sets."""
        return self.outcome.dispatch.powers(self.study)

    @property
    def moves(self) -> float:
        """By how many positions its taps move in all."""
        return self.taps.moves if self.taps else 0.0

    @property
    def has_storage(self) -> bool:
        """Whether there is any storage to operate, new or existing."""
        return bool((self.variant.with_storage | ~self.study.units.offered).any())


@dataclass(frozen=True)
class SearchResult:
    """``base`` has neither storage nor measures, and is None if that has no operating point."""

    best: Case
    base: Case | None
    build_s: float
    alone: tuple[Case | None, Case | None] | None = None  # with storage, and with measures, if both are offered
    has_storage_alone: bool = True  # if not, the first of those was not solved


def built_by(projects: Years, year: int) -> Built:
    """The projects that are there in a year."""
    return Built(project for project, first in enumerate(projects) if first <= year)
