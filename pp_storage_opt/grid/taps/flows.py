"""The power flows of one variant of the grid, with its taps at any positions."""

from dataclasses import dataclass

import numpy as np

from ...study.measures import Built
from ...study.taps import Regulator
from ...study.variants import Variants
from ..powers import Powers
from ..state import State, state_of


@dataclass(frozen=True)
class TapFlows:
    """``powers`` are for the steps of ``variants``."""

    variants: Variants
    built: Built
    powers: Powers
    linear: bool = False

    @property
    def regulators(self) -> tuple[Regulator, ...]:
        """The taps that move."""
        return self.variants.regulators(self.built)

    def at(self, positions: np.ndarray, steps: np.ndarray | None = None) -> State:
        """``positions`` is regulator × step, for some steps or for all."""
        if not len(positions):
            return self._state((), steps)
        settings, kind = np.unique(positions, axis=1, return_inverse=True)
        if settings.shape[1] == 1:
            return self._state(settings[:, 0], steps)
        steps = np.arange(positions.shape[1]) if steps is None else steps
        groups = [np.flatnonzero(kind.ravel() == each) for each in range(settings.shape[1])]
        parts = [self._state(setting, steps[group]) for setting, group in zip(settings.T, groups, strict=True)]
        order = np.argsort(np.concatenate(groups))
        table, vm = (np.hstack([getattr(part, name) for part in parts])[:, order] for name in ("table", "vm"))
        return State(self.variants.grid(self.built).network, table, vm)

    def _state(self, setting: np.ndarray | tuple[()], steps: np.ndarray | None) -> State:
        grid = self.variants.grid(self.built, setting)
        if steps is None:
            return state_of(grid, self.powers, self.linear)
        return state_of(grid.take(steps), self.powers.take(steps), self.linear)
