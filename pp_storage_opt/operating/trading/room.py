"""What the grid allowed the units at steps that are past, as linear limits on their powers, and what it needed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...business.joint import SharedLimits
from ...results.needs import CURABLE
from ...study.taps import Positions
from ..rule import Reading
from .reader import TradingReader

_FELT = 1e-7  # of a margin, at the units' full power
_CHIEF = 0.5  # of the steepest slope of a limit: the units above it are those that the limit is about
_LEAST_PROBE, _MOST_RETREATS = 0.02, 5  # a share of the rating; and how often that is quartered after a collapse
_Read = Callable[[np.ndarray, np.ndarray], Reading]  # from some of the steps, and the units' powers in them


class Room(NamedTuple):
    """``needed`` is 2 × unit × step: the power that a limit asked each unit to feed in, and to draw."""

    limits: SharedLimits
    needed: np.ndarray


def room_at(
    reader: TradingReader, steps: np.ndarray, settings: np.ndarray, positions: np.ndarray, rating: np.ndarray
) -> Room:
    """With the taps, the reactive power and the cuts that these steps had. All have a column per step."""
    parts = [SharedLimits(steps[:0], np.zeros((0, len(rating))), np.zeros(0))]
    needed = np.zeros((2, *rating.shape))
    kinds = dict[Positions, list[int]]()
    for column, taps in enumerate(positions.T.tolist()):
        kinds.setdefault(tuple(taps), []).append(column)
    for taps, columns in kinds.items():
        own = np.array(columns)

        def read(at: np.ndarray, p_mw: np.ndarray, own: np.ndarray = own, taps: Positions = taps) -> Reading:
            return reader.read_steps(steps[own[at]], np.vstack([p_mw, settings[len(p_mw) :, own[at]]]), taps)

        at_rest = read(np.arange(len(own)), 0 * rating[:, own])
        for way, sign in enumerate((1, -1)):  # a limit on drawing is what asks a unit to feed in
            if tight := _linearised(read, at_rest, sign * rating[:, own]):
                at, slopes, room = tight
                limits, share = _binding(slopes, room, sign * rating[:, own[at]])
                parts.append(limits._replace(step=steps[own[at[limits.step]]]))
                needed[way][:, own[at]] = share * rating[:, own[at]]
    return Room(SharedLimits.joined(parts), needed)


def _linearised(read: _Read, at_rest: Reading, full: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The steps at which the ``full`` powers break a limit, and there unit × limit × step slopes, and the room.

    The slopes are secants from rest to about where the first limit is met, so that this one is nearly exact.
    """
    loaded = read(np.arange(full.shape[1]), full)
    if not len(at := np.flatnonzero((loaded.excess > 0) & np.isfinite(at_rest.excess))):
        return None
    rest, loaded = (Reading(*(part[:, at] for part in reading)) for reading in (at_rest, loaded))
    full, share = full[:, at], np.ones(len(at))
    for _ in range(_MOST_RETREATS):
        if np.isfinite(loaded.excess).all():
            break
        share = np.where(np.isfinite(loaded.excess), share, share / 4)
        loaded = read(at, share * full)
    met = share * np.vstack(_crossings(rest, *_change(rest, loaded)))
    share = np.minimum(np.where(met >= -1, met, np.inf).min(axis=0), share)
    probe = np.where(abs(share) < _LEAST_PROBE, _LEAST_PROBE, share) * full
    changes = [_change(rest, read(at, probe * alone[:, None])) for alone in np.eye(len(full))]
    per_mw = np.divide(1, probe, out=np.zeros(probe.shape), where=probe != 0)[:, None]
    voltages, loadings = (np.array(part) * per_mw for part in zip(*changes, strict=True))
    # A loading limit is a circle, and gets the tangent where all units together meet it.
    together = (loadings * full[:, None]).sum(axis=0)
    reached = rest.loadings + _crossings(rest, 0 * rest.voltages, together)[1].clip(-1, 1) * together
    along = np.exp(-1j * np.angle(reached))
    slopes = np.concatenate([voltages, (along * loadings).real], axis=1)
    return at, slopes, np.vstack([-rest.voltages, 1 - (along * rest.loadings).real])


def _change(before: Reading, after: Reading) -> tuple[np.ndarray, np.ndarray]:
    return np.nan_to_num(after.voltages - before.voltages), np.nan_to_num(after.loadings - before.loadings)


def _crossings(rest: Reading, voltages: np.ndarray, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest multiple of a change with which each limit holds; infinite for one that it does not near."""
    square, along = abs(loadings) ** 2, (rest.loadings * loadings.conj()).real
    root = np.sqrt((along**2 - square * (abs(rest.loadings) ** 2 - 1)).clip(0))
    return _ratio(-rest.voltages, voltages, _FELT), _ratio(root - along, square, _FELT**2)


def _binding(slopes: np.ndarray, room: np.ndarray, full: np.ndarray) -> tuple[SharedLimits, np.ndarray]:
    """For each unit and step, the limits that it meets first, alone and with the others; and the share needed."""
    use, steps = slopes * full[:, None], np.arange(room.shape[1])
    is_chief = (use > _FELT) & (abs(slopes) >= _CHIEF * abs(slopes).max(axis=0))
    together = np.where(is_chief, _ratio(room, (use * is_chief).sum(axis=0), _FELT), np.inf)
    chosen = np.zeros(room.shape, dtype=bool)
    for shares in (*together, *_ratio(room, use, _FELT)):
        chosen[shares.argmin(axis=0), steps] |= shares.min(axis=0) < 1
    row, step = np.nonzero(chosen)
    steepest = abs(slopes[:, row, step]).max(axis=0)
    limits = SharedLimits(step, (slopes[:, row, step] / steepest).T, room[row, step] / steepest)
    return limits, -np.where(together >= -CURABLE, together, 0).min(axis=1).clip(-1, 0)


def _ratio(above: np.ndarray, below: np.ndarray, least: float) -> np.ndarray:
    return np.divide(above, below, out=np.full(below.shape, np.inf), where=below > least)
