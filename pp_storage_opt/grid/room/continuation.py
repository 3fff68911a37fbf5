"""The largest size of each probe up to which all limits hold, by continuation from no size.

Each trial is where the first limit would break on the line through the last two. A voltage is concave in the size, so
that line never leads past a stretch in which it is too high; a current is convex, so it breaks its limit only once.
"""

from dataclasses import dataclass

import numpy as np

from .probed_grid import NOISE, ProbedGrid
from .readings import NO_ROW, UNSUPPLIED, Probes, Reading
from .taps import answering_taps

TOLERANCE = 2e-4  # of a size
_FIRST_TRIAL, _ENDLESS = 1e-4, 1e5  # sizes, where the net's own is 1
_CLOSE = 0.2  # of a size: a line through two trials so near each other can be trusted
_MOST_GROWTH, _MOST_TRIALS = 1e5, 80
_BY_SECANTS = 12  # trials, after which a bracket is only halved


@dataclass
class Reach:
    """Per probe: a size at which the power flow holds with these taps, and the row that stops a larger one."""

    size: np.ndarray
    row: np.ndarray
    taps: np.ndarray


def reach_of(grid: ProbedGrid, probes: Probes, most: np.ndarray, start: np.ndarray) -> Reach:
    """No further than ``most``, where no row stops it. ``start`` is regulator × step, for the controllers."""
    reach = Reach(np.zeros(len(probes)), np.full(len(probes), UNSUPPLIED), grid.taps[..., probes.step])
    supplied = np.flatnonzero(grid.nodes_of(probes) >= 0)
    for at in (supplied[batch] for batch in grid.in_batches(len(supplied))):
        own = _through_tap_moves(grid, probes[at], most[at], start[:, probes.step[at]])
        reach.size[at], reach.row[at], reach.taps[..., at] = own.size, own.row, own.taps
    if len(at := np.flatnonzero(np.isin(reach.row, grid.broken_rows) & (grid.worsening == 0))):
        at = at[_worsens_at_once(grid, probes[at], reach.size[at], reach.row[at])]
        reach.size[at], reach.taps[..., at] = 0.0, grid.taps[..., probes.step[at]]
    return reach


def _worsens_at_once(grid: ProbedGrid, probes: Probes, size: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether a limit is broken already, and only the noise that it is allowed has left any room."""
    found = grid.broken[np.searchsorted(grid.broken_rows, rows), probes.step] > 0
    for at in grid.in_batches(len(probes)):
        halfway = grid.read(probes[at], size[at] / 2, grid.taps[..., probes.step[at]])
        own = rows[at], np.arange(len(at))
        found[at] &= halfway.margins[own] >= grid.at_rest[probes.step[at]].margins[own]
    return np.asarray(found)


def _through_tap_moves(grid: ProbedGrid, probes: Probes, most: np.ndarray, start: np.ndarray) -> Reach:
    """The taps stand until a limit breaks or a controller acts. It goes on if the limits hold after their answer."""
    reach = Reach(np.zeros(len(probes)), np.full(len(probes), NO_ROW), grid.taps[..., probes.step])
    going, reading = np.arange(len(probes)), grid.at_rest[probes.step]
    size, taps = reach.size.copy(), reach.taps.copy()
    is_controlled = np.array([regulator.control is not None for regulator in grid.regulators], dtype=bool)[:, None]
    if (probes.rating > 0).any() and grid.q_curve is not None:  # it has reactive power at no size
        taps = answering_taps(grid, probes, size, np.where(is_controlled, start, taps[0]))
        reading = grid.read(probes, size, taps)
    while True:
        holds = reading.worst <= NOISE
        reach.row[going] = np.where(
            holds | (reach.row[going] >= 0) & ~_is_window(grid, reach.row[going]), reach.row[going], reading.worst_row
        )
        going, size, taps, reading = going[holds], size[holds], taps[..., holds], reading[np.flatnonzero(holds)]
        if len(going):
            reach.size[going], reach.row[going] = _march(grid, probes[going], taps, size, reading, most[going])
            reach.taps[..., going] = taps
        if not grid.regulators or not len(going := going[reach.row[going] != NO_ROW]):
            return reach
        size = np.minimum(reach.size[going] * (1 + 3 * TOLERANCE) + _FIRST_TRIAL * TOLERANCE * 10, most[going])
        taps = answering_taps(
            grid, probes[going], size, np.where(is_controlled, start[:, going], reach.taps[0][:, going])
        )
        reading = grid.read(probes[going], size, taps)


def _is_window(grid: ProbedGrid, rows: np.ndarray) -> np.ndarray:
    return np.asarray((rows >= grid.rows.windows.start) & (rows < grid.rows.windows.stop))


def _march(
    grid: ProbedGrid, probes: Probes, taps: np.ndarray, last: np.ndarray, before: Reading, most: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With standing taps, from sizes that hold and their reading: the largest that hold, and what stops them."""
    low, high, rows = last.copy(), np.full(len(probes), np.inf), np.full(len(probes), NO_ROW)
    going = np.flatnonzero(low < most)
    last, before = last[going], before[going]
    trial = np.minimum(last * (1 + 10 * TOLERANCE) + _FIRST_TRIAL, most[going])
    for count in range(_MOST_TRIALS):
        if not len(going):
            break
        reading = grid.read(probes[going], trial, taps[..., going])
        holds, is_solved = reading.worst <= NOISE, np.isfinite(reading.worst)
        low[going[holds]], high[going[~holds]] = trial[holds], trial[~holds]
        rows[going[~holds]] = reading[np.flatnonzero(~holds)].worst_row
        further, row = reading.first_crossing(before, trial - last)
        crossing, own_low, own_high = trial + further, low[going], high[going]

        is_at_limit = holds & (further <= TOLERANCE * trial) & (abs(trial - last) <= _CLOSE * trial)
        is_enclosed = own_high - own_low <= TOLERANCE * np.maximum(own_low, _FIRST_TRIAL)
        is_free = holds & ((trial >= most[going]) | (trial >= _ENDLESS))
        rows[going[is_at_limit]], rows[going[is_free]] = row[is_at_limit], NO_ROW
        low[going[is_free]] = most[going[is_free]]

        aim = np.maximum(crossing * (1 - TOLERANCE / 2), own_low * (1 + TOLERANCE / 2))
        is_useful = is_solved & (aim < own_high) & (crossing > own_low) & ((count < _BY_SECANTS) | np.isinf(own_high))
        halfway = np.where(
            own_high > 4 * own_low, np.maximum(np.sqrt(own_low * own_high), own_high / 30), (own_low + own_high) / 2
        )
        aim = np.where(is_useful, aim, np.where(np.isinf(own_high), np.maximum(aim, 0), halfway))
        aim = np.minimum(np.minimum(aim, _MOST_GROWTH * trial), most[going])

        left = np.flatnonzero(~(is_at_limit | is_enclosed | is_free))
        going, last, trial, before = going[left], trial[left], aim[left], reading[left]
    return low, rows
