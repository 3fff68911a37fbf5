"""An intersection cut and a secant cut for one limit against a surplus, at one step of a radial grid.

Moves ``x ≥ 0`` from that power flow cure ``s·x + μ·ε`` of the excess, exactly (see ``response``). The second term is
what the relaxation abuses. In a real flow ``ε = |d|² / w``, and within the grid's limits ``|d| ≤ H x``, so that

    cure ≤ s·x + Σ m (H x)²,   m = max(μ, 0) / w_min.

That is convex in ``x``. If move ``j`` alone needs ``u_j`` to cure the excess, every cure has ``Σ x_j / u_j ≥ 1``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

_LEAST_SHARE = 0.5  # of a factor of the first round, that the second one keeps
_HARMFUL = 0.05  # of the strongest effect of any move


@dataclass(frozen=True)
class Deviation:
    """How far each branch can be from the power flow. ``by_moves`` is branch × move, and ``by_errors`` branch × ε."""

    d_by_moves: np.ndarray  # magnitudes
    d_by_errors: np.ndarray
    w_by_moves: np.ndarray
    w_by_errors: np.ndarray
    w: np.ndarray  # in the power flow
    least_w: np.ndarray
    most_d: np.ndarray
    most_d_per_w: np.ndarray

    def spread(self) -> np.ndarray | None:
        """``H``, from ``|d| ≤ |∂d/∂x| x + |∂d/∂ε| (|d| / w)_max |d|``. None unless that feedback dies out."""
        with np.errstate(all="ignore"):
            loop = np.identity(len(self.w)) - self.d_by_errors * self.most_d_per_w
            if not np.isfinite(loop).all():
                return None
            solved = np.linalg.solve(loop, np.column_stack([self.d_by_moves, np.ones(len(self.w))]))
        # A positive solution for a positive right side proves a spectral radius below 1.
        return np.maximum(solved[:, :-1], 0) if (solved[:, -1] > 0).all() else None

    def narrowed(self, spread: np.ndarray, reach: np.ndarray, caps: np.ndarray) -> tuple["Deviation", np.ndarray]:
        """Itself and its spread, for the moves with ``Σ x / reach ≤ 1`` and ``x ≤ caps``."""
        by_errors = np.maximum(-self.w_by_errors, 0) * self.most_d_per_w @ spread
        least_w = np.maximum(self.least_w, self.w - _largest(np.maximum(-self.w_by_moves, 0) + by_errors, reach, caps))
        most_d = np.minimum(self.most_d, _largest(spread, reach, caps))
        per_w = np.minimum(self.most_d_per_w, most_d / least_w)
        near = replace(self, least_w=least_w, most_d=most_d, most_d_per_w=per_w)
        narrower = near.spread()
        return near, spread if narrower is None else narrower


@dataclass(frozen=True)
class Breach:
    """A limit's excess, which is negative while it holds, and how much of it each move and each ε cures."""

    excess: float
    by_moves: np.ndarray
    by_errors: np.ndarray


def cuts_for(breach: Breach, deviation: Deviation, spread: np.ndarray, caps: np.ndarray) -> Iterator[np.ndarray]:
    """Factors ``a`` such that ``a·x ≥ excess`` in every power flow that holds all limits."""
    if breach.excess > 0:
        yield _intersection(breach, deviation, spread, caps)
    # That cut has no negative factor. Where a move does harm, the secant ``|d|² ≤ |d|_max H x`` counts it.
    secant = breach.by_moves + (_weight(breach, deviation) * deviation.most_d) @ spread
    if secant.min(initial=0) < -_HARMFUL * abs(breach.by_moves).max(initial=0):
        yield secant


def _intersection(breach: Breach, deviation: Deviation, spread: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """A cut only has to be true of the moves that it rules out. Those are short, which a second round makes use of."""
    weight, slope = _weight(breach, deviation), breach.by_moves
    first = _by_intersection(breach, weight, spread)
    # A move that cures little gets the secant up to the branches' limits, which is then the smaller factor.
    secant = slope + 2 * (weight * deviation.most_d) @ spread
    far = secant < first
    least = np.maximum(slope, _LEAST_SHARE * np.minimum(first, secant)).clip(0)
    with np.errstate(divide="ignore"):
        reach = breach.excess / least
    deviation, spread = deviation.narrowed(spread, reach, caps)
    weight = _weight(breach, deviation)
    # With |d| ≤ A + B by the near moves and the far ones, |d|² ≤ A² + (2 A_max + |d|_max) B.
    cross = deviation.most_d + np.minimum(2 * _largest(spread[:, ~far], reach[~far], caps[~far]), deviation.most_d)
    return np.maximum(np.where(far, slope + (weight * cross) @ spread, _by_intersection(breach, weight, spread)), least)


def _by_intersection(breach: Breach, weight: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """``excess / u`` for the ``u`` at which each move alone may cure it."""
    slope = breach.by_moves
    return np.asarray((slope + np.sqrt(slope**2 + 4 * breach.excess * (weight @ spread**2))) / 2)


def _weight(breach: Breach, deviation: Deviation) -> np.ndarray:
    return np.asarray(np.maximum(breach.by_errors, 0) / deviation.least_w)


def _largest(rates: np.ndarray, reach: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """For each row of rates ≥ 0, the most that ``rates·x`` can be."""
    ends = np.isfinite(reach)
    with np.errstate(invalid="ignore"):
        at_caps = np.where(rates > 0, rates * caps, 0)
    at_a_vertex = (rates[:, ends] * reach[ends]).max(axis=1, initial=0)
    return np.asarray(np.minimum(at_a_vertex, at_caps[:, ends].sum(axis=1)) + at_caps[:, ~ends].sum(axis=1))
