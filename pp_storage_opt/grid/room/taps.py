"""What the taps do about a probe: controllers settle in their bands, and the others move while that helps."""

import numpy as np

from ..taps.controllers import settle_together, window_of
from .probed_grid import NOISE, ProbedGrid
from .readings import Probes, Reading

_NO_SOLUTION = 1e3  # as an excess


def standing(positions: np.ndarray) -> np.ndarray:
    """Taps that stay at some positions whatever the voltage."""
    return np.array([positions, np.full(positions.shape, -np.inf), np.full(positions.shape, np.inf)])


def answering_taps(grid: ProbedGrid, probes: Probes, size: np.ndarray, start: np.ndarray) -> np.ndarray:
    """From some positions: those at which the limits hold, or else break least by a descent of single moves."""
    taps = _settled(grid, probes, size, start)
    free = [at for at, regulator in enumerate(grid.regulators) if regulator.control is None]
    if not free:
        return taps
    excess = _excess(grid.read(probes, size, taps))
    going = np.flatnonzero(excess > 0)
    while len(going):
        before, positions = excess.copy(), start.copy()
        positions[free] = taps[0, free]
        for at, way in ((at, way) for at in free for way in (-1, 1)):
            regulator, moved = grid.regulators[at], positions[at, going] + way
            if len(own := going[(moved >= regulator.lowest) & (moved <= regulator.highest) & (excess[going] > 0)]):
                tried = positions[:, own]
                tried[at] += way
                other = _settled(grid, probes[own], size[own], tried)
                left = _excess(grid.read(probes[own], size[own], other))
                better = left < excess[own] - NOISE * (left > 0)
                taps[..., own[better]], excess[own[better]] = other[..., better], left[better]
        going = np.flatnonzero((excess < before) & (excess > 0))
    return taps


def _excess(reading: Reading) -> np.ndarray:
    margins = reading.margins
    return np.nan_to_num(np.where(margins <= NOISE, 0, margins).sum(axis=0), nan=_NO_SOLUTION)


def _settled(grid: ProbedGrid, probes: Probes, size: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Where the controllers take their taps from some positions, and the voltages with which they do the same."""
    taps, regulators = standing(start), grid.regulators
    if not (controlled := [at for at, regulator in enumerate(regulators) if regulator.control]):
        return taps

    def voltages(cases: list[int], positions: list[list[float]]) -> list[list[float]]:
        own = np.array(cases)
        reading = grid.read(probes[own], size[own], standing(np.transpose(positions)))
        return list(grid.held_vm(reading.voltages, probes.step[own]).T.tolist())

    settled = settle_together(regulators, start.T.tolist(), voltages, probes.step.tolist())
    for at in controlled:
        taps[:, at] = np.transpose([
            (now[at], *window_of(regulators[at], now[at], vm[at], passed.get(at, 0.0))) for now, vm, passed in settled
        ])
    return taps
