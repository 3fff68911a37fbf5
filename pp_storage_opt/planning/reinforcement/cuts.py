"""The master problem's rows: what one limit in one year demands of the projects and the storage."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...study.measures import Built


class Linear(NamedTuple):
    """A constant, and a factor for each of some projects if it is built."""

    constant: float
    projects: np.ndarray
    factors: np.ndarray


class Tap(NamedTuple):
    """A tap at one step, which takes one of its positions where ``is_there`` is 1. Each adds its penalty to a cut."""

    key: Hashable
    is_there: Linear
    penalties: np.ndarray


@dataclass(frozen=True)
class Cut:
    """With all that is there in a year, the sum of its terms is at most 0.

    ``lacking`` is the most that they can be. The cut is void if a project that it ``needs`` is not built, or one that
    it ``bars`` is.
    """

    year: int
    lacking: float
    terms: Linear
    taps: tuple[Tap, ...] = ()
    of_sizes: np.ndarray | None = None  # energy and power × unit
    needs: Built = frozenset()
    bars: Built = frozenset()
    limit: Hashable = None
    is_proven: bool = True
    size: float = 1.0  # about what was missing when it was made

    @property
    def row(self) -> Linear:
        """Its terms, with those that void it."""
        voiding = self.lacking * np.repeat([1, -1], [len(self.needs), len(self.bars)])
        constant, projects, factors = self.terms
        return Linear(
            constant - self.lacking * len(self.needs),
            np.r_[projects, [*self.needs, *self.bars]],
            np.r_[factors, voiding],
        )

    def applies_to(self, built: Built) -> bool:
        """Whether some projects leave it in force."""
        return built >= self.needs and built.isdisjoint(self.bars)

    def stricter(self, margin: float) -> "Cut":
        """The cut that asks for so much more. A project that met it alone still does."""
        constant, projects, factors = self.terms
        terms = Linear(constant + margin, projects, factors - margin * (factors <= 1e-12 - self.lacking))
        return replace(self, lacking=self.lacking + margin, terms=terms)


def no_good(year: int, needs: Built, bars: Built, is_proven: bool) -> Cut:
    """The cut that excludes just the plans with some projects and without others."""
    return Cut(year, 1.0, Linear(1.0, np.zeros(0), np.zeros(0)), needs=needs, bars=bars, is_proven=is_proven)
