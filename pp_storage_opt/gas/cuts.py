"""The gas net's limits as linear constraints on the ports' feed, taken from ``pipeflow``.

Where a dispatch breaks a limit, the tangent is taken at the point between idling and that dispatch at which the
limit is just reached. With one port, that one tangent is exact. Tangents are kept from round to round, so that
together they follow a curved limit. One that turns out to be stricter than the net is taken again.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..errors import SolverError
from .hydraulics import Hydraulics
from .limits import TOLERANCE, Limits

_AIM = TOLERANCE / 2
_NUDGE = 1e-3  # of the feed, for finite differences
_MOST_HALVINGS = 40


@dataclass(frozen=True, eq=False)
class Cut:
    """``slope · feed + offset ≤ 0`` stands for one limit at one step."""

    step: int
    limit: int
    slope: np.ndarray
    offset: float

    def use(self, feed: np.ndarray) -> float:
        """The cut's linear estimate of how far a feed passes the limit, on the scale of ``Limits.use``."""
        return float(self.slope @ feed + self.offset)


@dataclass(frozen=True)
class Lineariser:
    """Makes cuts from runs of ``pipeflow``. Feeds are in kg/s, port × step."""

    hydraulics: Hydraulics
    limits: Limits
    idle: np.ndarray  # the feed nearest to none that each port can have
    movable: np.ndarray
    size: float  # a typical feed

    def review(self, cuts: tuple[Cut, ...], feed: np.ndarray, feasible: bool) -> tuple[bool, tuple[Cut, ...]]:
        """Whether a dispatch holds the limits, and the cuts for the next round.

        If the model found no ``feasible`` dispatch, only the cuts that are too strict matter.
        """
        kept, broken = list(cuts), []
        for step, fed in enumerate(feed.T):
            if (use := self._use(step, fed)) is None or use.max() > _AIM:
                broken.append(step)
        for at, cut in enumerate(cuts):
            fed = feed[:, cut.step]
            use = self._use(cut.step, fed)
            if use is not None and cut.use(fed) > max(-_AIM, use[cut.limit] + 2 * TOLERANCE):  # binding and too strict
                (kept[at],) = self._tangents(cut.step, fed, np.array([cut.limit]))
        if feasible:
            for step in broken:
                kept += self._separating(step, feed[:, step])
            if cuts:
                kept += self._forestalling(cuts, broken, feed)
        return not broken, tuple(kept)

    def _use(self, step: int, fed: np.ndarray) -> np.ndarray | None:
        result = self.hydraulics.solve(step, fed)
        return None if result is None else self.limits.use(result)

    def _known_use(self, step: int, fed: np.ndarray) -> np.ndarray:
        if (use := self._use(step, fed)) is None:
            raise SolverError(f"pipeflow does not converge at step {step}, next to a flow at which it does")
        return use

    def _separating(self, step: int, fed: np.ndarray) -> list[Cut]:
        """Cuts that exclude a feed; none if it holds the limits."""
        idle = self.idle[:, step]
        if (use := self._use(step, fed)) is None:
            fed, use = self._converging(step, fed)
        at_idle = self._known_use(step, idle)
        crossed, beyond = (np.flatnonzero((use > _AIM) & side) for side in (at_idle <= 0, at_idle > 0))

        def nearest(share: float) -> float:
            now = use if share == 1 else self._known_use(step, idle + share * (fed - idle))
            return (now[crossed] / (use - at_idle)[crossed]).max()

        cuts = self._tangents(step, fed, beyond) if len(beyond) else []
        if len(crossed):
            # A tangent errs by the square of its distance from the limit, so a rough root will do.
            cuts += self._tangents(step, idle + brentq(nearest, 0, 1, xtol=1e-7, rtol=1e-2) * (fed - idle), crossed)
        return cuts

    def _converging(self, step: int, fed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bisect towards a feed at which ``pipeflow`` diverges, for one at which it converges and a limit breaks."""
        near = self.idle[:, step]
        for _ in range(_MOST_HALVINGS):
            middle = (near + fed) / 2
            if (use := self._use(step, middle)) is None:
                fed = middle
            elif use.max() > _AIM:
                return middle, use
            else:
                near = middle
        raise SolverError(f"pipeflow stops converging at step {step} before any limit of the gas net is reached")

    def _tangents(self, step: int, fed: np.ndarray, limits: np.ndarray) -> list[Cut]:
        """Cuts for the limits that matter: the worst, and the first that each port meets in each direction."""
        use, nudge = self._known_use(step, fed)[limits], _NUDGE * max(abs(fed).max(initial=0), 0.01 * self.size)
        slopes, chosen = np.zeros((len(limits), len(fed))), {int(use.argmax())}
        for port in np.flatnonzero(self.movable[:, step]):
            slope = (self._known_use(step, fed + nudge * (np.arange(len(fed)) == port))[limits] - use) / nudge
            slopes[:, port] = slope
            for rising in (slope, -slope):
                if (moved := rising > max(1e-3 * abs(slope).max(), 1e-3 * TOLERANCE / self.size)).any():
                    chosen.add(int(np.flatnonzero(moved)[(use[moved] / rising[moved]).argmax()]))
        return [Cut(step, int(limits[k]), slopes[k], float(use[k] - slopes[k] @ fed)) for k in sorted(chosen)]

    def _forestalling(self, cuts: tuple[Cut, ...], broken: list[int], feed: np.ndarray) -> list[Cut]:
        """Cuts at all other steps for a flow that was cut at some, which else moves on to the next in each round."""
        added: list[Cut] = []

        def covered(step: int, move: np.ndarray) -> bool:
            return any(cut.use(self.idle[:, step] + move) > 0 for cut in (*cuts, *added) if cut.step == step)

        moves = feed - self.idle
        fresh = [moves[:, step] for step in broken if not covered(step, moves[:, step])]
        patterns = {np.sign(move).tobytes(): move for move in sorted(fresh, key=lambda move: abs(move).sum())}
        for move in patterns.values():
            for step in np.setdiff1d(np.arange(feed.shape[1]), broken).tolist():
                if not covered(step, possible := move * self.movable[:, step]):
                    with suppress(SolverError):  # no dispatch has asked for this flow yet
                        added += self._separating(step, self.idle[:, step] + possible)
        return added
