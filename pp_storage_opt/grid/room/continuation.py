"""The largest size of each probe up to which all limits hold, by continuation from no size.

Each trial is where the first limit would break on the line through the last two. A voltage is concave in the size, so
that line never leads past a stretch in which it is too high; a current is convex, so it breaks its limit only once.
"""

from dataclasses import dataclass

import numpy as np

from ...errors import SolverError
from .probed_grid import NOISE, ProbedGrid
from .readings import NO_ROW, UNSUPPLIED, Probes, Reading
from .taps import answering_taps

TOLERANCE = 2e-4  # of a size
_FIRST_TRIAL, _ENDLESS = 1e-4, 1e5  # sizes, where the net's own is 1
_CLOSE = 0.2  # of a size: a line through two trials so near each other can be trusted
_MOST_GROWTH, _MOST_TRIALS = 1e5, 200
_ON_A_CURVE = 1.5  # the most that a size grows by in one trial
_BY_SECANTS = 16  # trials, after which a bracket is only widened or halved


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
    is_none = worsens_at_once(grid, probes, reach.size, reach.row)
    reach.size[is_none], reach.taps[..., is_none] = 0.0, grid.taps[..., probes.step[is_none]]
    return reach


def worsens_at_once(grid: ProbedGrid, probes: Probes, size: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether a limit is broken already, and only the noise that it is allowed has left any room."""
    found = np.isin(rows, grid.broken_rows) & (grid.worsening == 0)
    found[found] = grid.broken[np.searchsorted(grid.broken_rows, rows[found]), probes.step[found]] > 0
    for at in [np.flatnonzero(found)[batch] for batch in grid.in_batches(found.sum())]:
        halfway = grid.read(probes[at], size[at] / 2, grid.taps[..., probes.step[at]])
        own = rows[at], np.arange(len(at))
        found[at] &= halfway.margins[own] >= grid.at_rest[probes.step[at]].margins[own]
    return np.asarray(found)


def _through_tap_moves(grid: ProbedGrid, probes: Probes, most: np.ndarray, start: np.ndarray) -> Reach:
    """The taps stand until a limit breaks or a controller acts. It goes on if the limits hold after their answer."""
    reach = Reach(np.zeros(len(probes)), np.full(len(probes), NO_ROW), grid.taps[..., probes.step])
    is_controlled = grid.is_controlled[:, None]

    def answered(at: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, Reading]:
        taps = answering_taps(grid, probes[at], size, np.where(is_controlled, start[:, at], reach.taps[0][:, at]))
        return taps, grid.read(probes[at], size, taps)

    going, size = np.arange(len(probes)), np.zeros(len(probes))
    acts_at_no_size = grid.q_curve is not None and (probes.rating > 0).any()
    taps, reading = answered(going, size) if acts_at_no_size else (reach.taps.copy(), grid.at_rest[probes.step])
    while True:
        holds, rows = reading.worst <= NOISE, reach.row[going]
        is_unnamed = np.flatnonzero(~holds & ((rows == NO_ROW) | grid.rows.are_windows(rows)))
        reach.row[going[is_unnamed]] = reading[is_unnamed].worst_row
        going, size, taps, reading = going[holds], size[holds], taps[..., holds], reading[np.flatnonzero(holds)]
        reach.size[going], reach.row[going] = _march(grid, probes[going], taps, size, reading, most[going])
        reach.taps[..., going] = taps
        if not grid.regulators or not len(going := going[reach.row[going] != NO_ROW]):
            return reach
        size = np.minimum(reach.size[going] + 3 * TOLERANCE * np.maximum(reach.size[going], _FIRST_TRIAL), most[going])
        taps, reading = answered(going, size)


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
            return low, rows
        reading = grid.read(probes[going], trial, taps[..., going])
        holds = reading.worst <= NOISE
        low[going[holds]], high[going[~holds]] = trial[holds], trial[~holds]
        rows[going[~holds]] = reading[np.flatnonzero(~holds)].worst_row
        further, row = reading.first_crossing(before, trial - last)

        is_at_limit = holds & (further <= TOLERANCE * trial) & (abs(trial - last) <= _CLOSE * trial)
        is_enclosed = high[going] - low[going] <= TOLERANCE * np.maximum(low[going], _FIRST_TRIAL)
        is_free = holds & (trial >= np.minimum(most[going], _ENDLESS))
        rows[going[is_at_limit]], rows[going[is_free]] = row[is_at_limit], NO_ROW
        low[going[is_free]] = most[going[is_free]]

        aim = _next_trial(low[going], high[going], np.minimum(trial + further, _MOST_GROWTH * trial), count)
        if grid.follows_voltages:  # a curve bends either way, so no line can be trusted far
            aim = np.minimum(aim, np.maximum(_ON_A_CURVE * low[going], 0 if count else aim / 3) + _FIRST_TRIAL)
        left = np.flatnonzero(~(is_at_limit | is_enclosed | is_free))
        going, last, before = going[left], trial[left], reading[left]
        trial = np.minimum(aim[left], most[going])
    raise SolverError("the search for the largest rating at a bus did not settle")


def _next_trial(low: np.ndarray, high: np.ndarray, crossing: np.ndarray, count: int) -> np.ndarray:
    """Just short of the crossing, unless that leaves the bracket from a size that holds to one that does not."""
    aim = np.maximum(crossing * (1 - TOLERANCE / 2), low * (1 + (TOLERANCE / 2 if count < _BY_SECANTS else _CLOSE)))
    is_useful = np.isinf(high) | ((crossing > low) & (aim < high) & (count < _BY_SECANTS))
    with np.errstate(invalid="ignore"):  # of a bracket that is still open
        halfway = np.where(high > 4 * low, np.maximum(np.sqrt(low * high), high / 30), (low + high) / 2)
    return np.where(is_useful, aim, halfway)
