"""What a relaxation tells."""

from typing import NamedTuple

import numpy as np

from ..problem.point import Point


class Bound(NamedTuple):
    """A lower bound, and the size of each unit in its relaxation if known: those units may make a better plan."""

    value: float
    sizes: np.ndarray | None = None

    @classmethod
    def at(cls, point: Point, value: float) -> "Bound":
        """A bound with the sizes of a point, but for the small ones."""
        return cls(value, point.size * point.sizeable)
