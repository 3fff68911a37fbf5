"""The least action that meets some linear limits, by Hildreth's method: each limit's multiplier is set in turn."""

import numpy as np

_MOST_SWEEPS = 60
_FELT = 0.05  # of the most that anything can relieve a limit, per unit of power
_MET = 1e-7


def least_action(
    slopes: np.ndarray, margins: np.ndarray, lowest: np.ndarray, highest: np.ndarray, ease: np.ndarray
) -> np.ndarray:
    """The ``x`` within its range that minimises ``Σ x² / ease`` with ``margins + slopes @ x ≤ 0``.

    ``ease`` has a row for going down and one for going up. For a limit that cannot be met, all that helps goes as far
    as it can.
    """
    can = np.where(slopes > 0, lowest < 0, highest > 0)
    strongest = abs(slopes * can).max(axis=1, initial=0, keepdims=True)
    acting = slopes * (abs(slopes) > _FELT * strongest) * (strongest > _MET)
    ease = np.maximum(ease, 1e-12)
    prices, pull, spent = np.zeros(len(margins)), np.zeros(len(lowest)), np.zeros(len(margins), dtype=bool)

    def action(pull: np.ndarray) -> np.ndarray:
        return np.asarray((pull * np.where(pull < 0, ease[0], ease[1])).clip(lowest, highest))

    for _ in range(_MOST_SWEEPS):
        left = margins + slopes @ action(pull)
        off = np.where(left > 0, left * ~spent, -left * (prices > 0))
        if off[row := int(off.argmax())] <= _MET:
            break
        own, moves = acting[row], acting[row] != 0
        free = pull + prices[row] * own
        # The margin is piecewise linear in the multiplier, with a kink wherever a variable turns or meets its range.
        kinks = (free[moves] - np.array([lowest / ease[0], 0 * free, highest / ease[1]])[:, moves]) / own[moves]
        tried = np.unique(np.r_[0, kinks.ravel().clip(0)])
        reached = np.minimum.accumulate(margins[row] + action(free - tried[:, None] * own) @ slopes[row])
        spent[row] = reached[-1] > _MET
        prices[row] = np.interp(0, -reached, tried)
        pull = free - prices[row] * own
    return action(pull)
