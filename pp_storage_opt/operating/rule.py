"""The rule. At each step it reads the grid, and knows nothing of any later one.

If a limit is broken, taps move first, then storage acts as far as the limits need, and then what may be cut is cut.
A unit that is not needed returns to its ready level, as fast as the grid has room for.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..grid.limits import HOLDS, excess_of, voltage_margins
from ..grid.power_flow import PowerFlow
from ..study.taps import Positions
from .fleet import Reach
from .projection import least_action

_MOST_ROUNDS, _STALE_AFTER = 14, 4
_MOST_ANSWERS = 9  # of other controllers to the rule, in one step
_SETTLED = 5e-6  # of a margin
_CLEAR = 1e-3  # the margin that a returning unit leaves
_PROBE = 1e-3  # of a variable's size
_REACTIVE_EASE = 400.0  # hours of its rating: reactive power uses up no energy, and so goes first


class Reading(NamedTuple):
    """For each setting tried, a column. NaN throughout is a power flow without a solution."""

    voltages: np.ndarray  # the margins of the upper limits, then of the lower
    loadings: np.ndarray  # complex, in the direction of each branch's power; 1 is its limit

    @classmethod
    def of(cls, flow: PowerFlow) -> "Reading":
        """With the limits of its network. What is not part of a step has none."""
        net, solved = flow.network, np.where(flow.converged, 0, np.nan)
        loadings = np.nan_to_num(flow.directed_loading / net.max_loading)
        return cls(voltage_margins(net, flow.vm, len(solved)) + solved, loadings + solved)

    @property
    def margins(self) -> np.ndarray:
        """Positive where a limit is broken."""
        return np.vstack([self.voltages, abs(self.loadings) - 1])

    @property
    def excess(self) -> np.ndarray:
        """The sum over the broken limits of each setting; infinite without a solution."""
        return np.nan_to_num(excess_of(self.margins), nan=np.inf)

    def column(self, at: int) -> "Reading":
        """The reading of one setting."""
        return Reading(self.voltages[:, at : at + 1], self.loadings[:, at : at + 1])


# A setting is the active power of each unit, then its reactive power, then the MW cut from each plant or load.
Read = Callable[[np.ndarray, Positions], Reading]


class Action(NamedTuple):
    """What the rule sets in a step, and the worst margin with that."""

    setting: np.ndarray
    positions: Positions
    worst: float

    def differs_from_rest(self, positions: Positions) -> bool:
        """Whether it sets a power, or moves a tap from these positions."""
        return bool(self.setting.any()) or self.positions != positions


@dataclass
class Rule:
    """``ranges`` are the taps'. It keeps how the grid answered its last probe, and probes again if that fails."""

    ranges: Sequence[tuple[float, float]]
    answers: Reading | None = None
    wiring: Hashable = None
    has_curves: bool = False  # inverters that follow one change how the grid answers, so no probe lasts

    def act(self, read: Read, wiring: Hashable, reach: Reach, cuttable: np.ndarray, positions: Positions) -> Action:
        """``positions`` are where the taps stand, and ``cuttable`` is in MW.

        ``wiring`` changes when the grid or an element is switched, after which the last probe says nothing.
        """
        if (wiring := (wiring, (reach.limits != 0).tobytes())) != self.wiring:
            self.answers, self.wiring = None, wiring
        setting = np.zeros(2 * len(reach.level) + len(cuttable))
        positions, reading = self._tapped(read, setting, positions)
        broken, probed = bool(reading.excess[0] > 0), False
        if np.isnan(reading.voltages).any():  # only a lack of power makes a grid collapse
            setting[: len(reach.level)] = reach.lowest
            reading = read(setting[:, None], positions)
        for round_ in range(_MOST_ROUNDS if setting.size and (broken or reach.returning.any()) else 0):
            if np.isnan(reading.voltages).any():
                break
            if self.answers is None or self.has_curves or (round_ == _STALE_AFTER and not probed):
                self.answers, probed = _probed(read, reach, cuttable, setting, positions, reading), True
            slopes, margins = _linear(reading, self.answers)
            wanted = _wanted(slopes, margins - slopes @ setting, reach, cuttable, setting, broken)
            if abs(slopes @ (wanted - setting)).max(initial=0) <= (_SETTLED if broken else _CLEAR / 2) and round_:
                if probed or reading.excess[0] == 0 or round_ > 1:
                    break
                self.answers = None  # the flows may have turned since
            setting, reading = wanted, read(wanted[:, None], positions)
        return Action(setting, positions, float(np.nan_to_num(reading.margins, nan=np.inf).max(initial=-1)))

    def _tapped(self, read: Read, idle: np.ndarray, positions: Positions) -> tuple[Positions, Reading]:
        """One position at a time, for as long as that lessens the excess."""
        reading = read(idle[:, None], positions)
        while reading.excess[0] > 0:
            near = [
                (*positions[:at], moved, *positions[at + 1 :]) for at, (low, high) in enumerate(self.ranges)
                for moved in (positions[at] - 1, positions[at] + 1) if low <= moved <= high
            ]
            tried = [(other, read(idle[:, None], other)) for other in near]
            best = min(tried, key=lambda pair: pair[1].excess[0], default=None)
            if best is None or not best[1].excess[0] < reading.excess[0] - HOLDS:
                break
            positions, reading = best
        return positions, reading


def act_until_settled(act: Callable[[], bool], others_answer: Callable[[], bool]) -> None:
    """The rule and other controllers take turns, and the rule has the last. Each says whether it changed anything."""
    if act():
        for _ in range(_MOST_ANSWERS):
            if not others_answer():
                break
            act()


def _probed(
    read: Read, reach: Reach, cuttable: np.ndarray, setting: np.ndarray, positions: Positions, reading: Reading
) -> Reading:
    """The change of a reading per unit of each variable, by finite differences."""
    p_size, q_size = abs(reach.limits).reshape(2, 2, len(reach.level)).max(axis=1)
    size = np.r_[p_size, q_size, np.full(len(cuttable), max(cuttable.max(initial=0), p_size.max(initial=1e-3)))]
    moved, nudge = np.flatnonzero(size), _PROBE * size
    answers = Reading(*(np.zeros((len(part), len(size)), dtype=part.dtype) for part in reading))
    if len(moved):
        probes = read(setting[:, None] + np.diag(nudge)[:, moved], positions)
        for answer, after, before in zip(answers, probes, reading, strict=True):
            answer[:, moved] = np.nan_to_num(after - before) / nudge[moved]
    return answers


def _linear(reading: Reading, answers: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and margins. A loading limit is a circle, with a tangent for the present flow and one for the reverse."""
    loading = reading.loadings[:, 0]
    along = np.exp(-1j * np.angle(loading))
    along = np.r_[along, -along.conj()]
    slopes = np.vstack([answers.voltages, (along[:, None] * np.tile(answers.loadings, (2, 1))).real])
    return slopes, np.r_[reading.voltages[:, 0], (along * np.tile(loading, 2)).real - 1]


def _wanted(
    slopes: np.ndarray, at_rest: np.ndarray, reach: Reach, cuttable: np.ndarray, last: np.ndarray, broken: bool
) -> np.ndarray:
    """The setting that the linear limits ask for."""
    fleet, count, setting = reach.fleet, len(reach.level), np.zeros(len(last))
    own, cuts = slice(2 * count), slice(2 * count, None)
    if broken and count:
        q_most = np.sqrt(np.maximum(fleet.s_max**2 - last[:count] ** 2, 0))
        q_low, q_high = reach.limits[2:].clip(-q_most, q_most)
        ease = np.array([reach.level - fleet.floor, fleet.ceiling - reach.level])
        setting[own] = least_action(
            slopes[:, own], at_rest + _SETTLED,
            np.r_[reach.lowest, q_low.clip(max=0)], np.r_[reach.highest, q_high.clip(0)],
            np.hstack([ease, _REACTIVE_EASE * abs(reach.limits[2:])]),
        )
    if broken and cuttable.any():
        margins = at_rest + slopes @ setting
        if margins.max() > _SETTLED:
            shares = np.tile(cuttable, (2, 1))
            setting[cuts] = least_action(slopes[:, cuts], margins + _SETTLED, 0 * cuttable, cuttable, shares)
    room = -_CLEAR - at_rest - slopes @ setting
    returning = reach.beside(setting[:count], setting[count : 2 * count], slopes[:, :count], room)
    for unit in np.flatnonzero(returning):
        room, use = -_CLEAR - at_rest - slopes @ setting, slopes[:, unit] * returning[unit]
        setting[unit] += returning[unit] * np.clip((room[use > 1e-9] / use[use > 1e-9]).min(initial=1), 0, 1)
    return setting
