"""What the taps do about a probe: controllers settle in their bands, and the others move while that helps."""

import numpy as np

from ..taps.controllers import MOST_MOVES, beyond_band, hunting_error, moved_position, window_of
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
    """Where the controllers take their taps from some positions, level by level, as ``run_control`` does."""
    taps, passed = standing(start), np.zeros(start.shape)
    levels = {at: regulator.control.levels for at, regulator in enumerate(grid.regulators) if regulator.control}
    if not levels:
        return taps
    vm = grid.held_vm(grid.read(probes, size, taps).voltages, probes.step)
    for level in sorted(set().union(*levels.values())):
        going = np.arange(len(probes))
        for moves in range(MOST_MOVES + 1):
            is_moving = np.zeros(len(probes), dtype=bool)
            for at in (at for at in levels if level in levels[at]):
                regulator = grid.regulators[at]
                beyond = np.array([beyond_band(regulator, each) for each in vm[at, going].tolist()])
                for probe, far in zip(going[beyond != 0].tolist(), beyond[beyond != 0].tolist(), strict=True):
                    if (moved := moved_position(regulator, taps[0, at, probe], far)) != taps[0, at, probe]:
                        if moves == MOST_MOVES:
                            raise hunting_error(regulator, probes.step[probe])
                        taps[0, at, probe], passed[at, probe], is_moving[probe] = moved, far, True
            if not len(going := np.flatnonzero(is_moving)):
                break
            vm[:, going] = grid.held_vm(
                grid.read(probes[going], size[going], taps[..., going]).voltages, probes.step[going]
            )
    for at in levels:
        states = zip(taps[0, at].tolist(), vm[at].tolist(), passed[at].tolist(), strict=True)
        taps[1:, at] = np.transpose([window_of(grid.regulators[at], *state) for state in states])
    return taps
