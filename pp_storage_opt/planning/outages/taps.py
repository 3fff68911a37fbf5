"""Tap positions for an outage that storage or redispatch has to relieve, by a compass search at each step.

The positions that do best alone can break a limit that nothing else cures, or leave no room for the relief's own
effect on the voltage.
"""

from copy import copy
from dataclasses import replace
from itertools import count

import numpy as np

from ...grid.taps.controllers import follow_controllers
from ...grid.taps.flows import TapFlows
from ...study.outages import Outage
from ...study.taps import Taps
from .contingency import Contingency, Stage
from .emergency_dispatch import HOLDS_IN_OUTAGE, EmergencyDispatch, PlannedStorage, emergency_dispatch

_AMPLE_POWER, _AMPLE_HOURS = 1.0, 1e3  # of each unit: the net's own size, for longer than any outage
_FELT = 1e-3  # the change of a margin by one position
_BROKEN = 1e3  # the least effort of positions that break a limit, which no power reaches
_BETTER = 1 - 1e-3
_CONTROL_ROUNDS = 5  # of answers to the relief, and then of single moves where those have not settled


def contingency_with_best_taps(stage: Stage, outage: Outage) -> Contingency:
    """An outage with its taps at the positions where the least storage power holds the limits."""
    contingency = Contingency(stage, outage)
    if not contingency.taps.regulators or contingency.holds or contingency.loads_lost:
        return contingency
    search = _Search(contingency)
    for at, regulator in enumerate(contingency.taps.regulators):
        for way in (-1, 1):
            search.walk(at, way * regulator.step)
    return contingency.with_taps(search.result())


class _Search:
    """``best`` has the positions of the ``least`` effort so far. With ample energy, no step bears on another."""

    def __init__(self, contingency: Contingency) -> None:
        stage = contingency.stage
        self.study = stage.grids.intact.study.take(stage.steps)
        self.contingency = copy(contingency)
        self.contingency.stage = replace(stage, at=np.arange(len(stage.steps)))
        self.best = self.answered = self._after_controllers(contingency.taps)
        self.least = self._effort(self.best)

    def _dispatch(self, contingency: Contingency) -> EmergencyDispatch:
        units = self.study.units
        p, half_full = np.minimum(units.p_max, _AMPLE_POWER), units.storage.floor + units.storage.usable / 2
        level = np.outer(half_full * p * _AMPLE_HOURS, np.ones(len(self.study.time)))
        return emergency_dispatch(contingency, self.study, PlannedStorage(p[:, None] * _AMPLE_HOURS, p, level))

    def _after_controllers(self, taps: Taps) -> Taps:
        """The relief and the tap controllers answer each other in turn."""
        contingency = self.contingency
        for _ in range(_CONTROL_ROUNDS if any(regulator.control for regulator in taps.regulators) else 0):
            powers = self._dispatch(contingency.with_taps(taps, banded=False)).powers
            flows = TapFlows(contingency.variants, contingency.stage.built, powers)
            before, taps = taps, follow_controllers(flows, taps).taps
            if (taps.positions == before.positions).all():
                break
        return taps

    def _effort(self, taps: Taps) -> np.ndarray:
        """Per step, the storage power that some positions take, plus a penalty on what stays broken."""
        dispatch = self._dispatch(self.contingency.with_taps(taps))
        power, worst = abs(dispatch.powers.drawn_by_units).sum(axis=0), dispatch.flow.worst
        return np.asarray(power + _BROKEN * worst / HOLDS_IN_OUTAGE * (worst > HOLDS_IN_OUTAGE))

    def walk(self, at: int, move: float) -> None:
        """Move one regulator one way while that helps, and in any case back to where it starts.

        Where nothing holds yet, the effort is a rough guide, so the walk goes on past one setback.
        """
        regulator, taps = self.best.regulators[at], self.best
        going, setbacks = self._is_felt(at, move), np.zeros(len(self.least), dtype=int)
        enough = _BROKEN if regulator.control else 0  # a controller does not look for the least power
        for _ in range(_CONTROL_ROUNDS) if regulator.control else count():
            before, taps = taps, _moved(taps, at, move * (going & (self.least > enough)))
            if not (going := taps.positions[at] != before.positions[at]).any():
                return
            better = going & ((effort := self._effort(taps)) < _BETTER * self.least)
            self.best = replace(taps, positions=np.where(better, taps.positions, self.best.positions))
            self.least, setbacks = np.where(better, effort, self.least), (setbacks + 1) * ~better
            returning = ((regulator.start - taps.positions[at]) * move > 0) & (regulator.control is None)
            going &= returning | (setbacks <= (self.least > _BROKEN))

    def result(self) -> Taps:
        """Where no positions hold, the controllers stand where they go by themselves."""
        controlled = np.array([[regulator.control is not None] for regulator in self.best.regulators])
        own_way = controlled & (self.least > _BROKEN)
        return replace(self.best, positions=np.where(own_way, self.answered.positions, self.best.positions))

    def _is_felt(self, at: int, move: float) -> np.ndarray:
        """Per step, whether a move bears on a limit that is broken without storage. That spares most dispatches."""
        contingency = self.contingency
        now = contingency.idle.state.margins.values
        moved = contingency.flow(contingency.powers, _moved(contingency.taps, at, move)).state.margins.values
        return np.asarray(((now > 0) & (abs(moved - now) > _FELT)).any(axis=0))


def _moved(taps: Taps, at: int, moves: np.ndarray | float) -> Taps:
    """No further than the end of the range, or than a tap stands already."""
    regulator, positions = taps.regulators[at], taps.positions.copy()
    ends = np.minimum(regulator.lowest, positions[at]), np.maximum(regulator.highest, positions[at])
    positions[at] = np.clip(positions[at] + moves, *ends).round(9)
    return Taps(taps.regulators, positions)
