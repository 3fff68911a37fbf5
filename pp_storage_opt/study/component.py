"""A part of a study from outside the power net, such as another energy carrier's grid.

Each later layer states what else it asks of one: ``model.component``, ``solve.components`` and ``results.component``.
"""

from typing import Protocol, Self

import numpy as np


class Component(Protocol):
    """What a study asks of a component."""

    @property
    def name(self) -> str:
        """Its key in ``Plan.components`` and ``Validation.components``."""

    @property
    def flexible(self) -> bool:
        """Whether it has choices of its own."""

    def take(self, steps: np.ndarray) -> Self:
        """The component for some whole periods."""
