"""At which of many steps a probe may break a limit, from its exact effect at one of them.

That effect is added to the grid's own reading at each step, with an allowance for its error. Power flows then decide
all steps that come within the allowance, and the allowance is widened if their error takes half of it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..limits import PER_PU
from .probed_grid import NOISE, ProbedGrid
from .readings import Probes

_ERROR = 0.015  # of an effect, beyond what the differences between two steps account for
_TOP_AHEAD = 1.5  # times the largest size, within which a margin that peaks may hold again
_SPREAD = 1.2  # of a tap's step at its busbar, that it may move any voltage


@dataclass(frozen=True)
class Forecast:
    """By step: the highest margin, the same with the allowance, and whether a flow at the full size cannot decide."""

    likely: np.ndarray
    worst: np.ndarray
    may_hold_again: bool


class _Steps(NamedTuple):
    """For one reference, by step."""

    scale: np.ndarray  # of its effect
    doubt: np.ndarray  # that times the width of the allowance
    apart: np.ndarray  # how far its bus's complex voltage is from that at its own step
    by_taps: np.ndarray


class Screen:
    """For some ``references``, which are probes at their largest size, and ``steps`` at which the grid is alike."""

    def __init__(self, grid: ProbedGrid, references: Probes, size: np.ndarray, steps: np.ndarray) -> None:
        self.grid, self.references, self.size, self.steps = grid, references, size, steps
        self.rest = rest = grid.at_rest if len(steps) == len(grid.steps) else grid.at_rest[steps]
        self.nodes, self.own = grid.nodes_of(references), grid.at_rest[references.step]
        half, whole = (grid.read(references, share * size, grid.taps[..., references.step]) for share in (0.5, 1))
        self.linear, self.current = (
            _parabola(*(getattr(each, name) for each in (self.own, half, whole))) for name in ("linear", "current")
        )
        with np.errstate(all="ignore"):  # at the nodes of other switching states
            self.voltage_change = np.nan_to_num(abs(whole.voltages / self.own.voltages - 1)).max(axis=0)
        self.is_solved = np.isfinite(half.worst + whole.worst)
        self.highest, self.most_loaded = np.split(rest.highest, [len(rest.linear)])
        self.least_room = rest.room.min(axis=1)
        bands = [each.control.highest_pu - each.control.lowest_pu for each in grid.regulators if each.control]
        self.tap_move = PER_PU * _SPREAD * sum(bands)

    def forecast(self, at: int, share: np.ndarray, width: float = 1.0) -> Forecast:
        """For one reference, with a share of its size at each step. ``width`` multiplies the allowance."""
        if not self.is_solved[at]:
            return Forecast(share, np.full(len(share), np.inf), True)
        own, voltages = self.own.voltages[self.nodes[at], at], self.rest.voltages[self.nodes[at]]
        # The same power is a current that is larger where the voltage is lower.
        scale = share * abs(own / voltages)
        steps = _Steps(scale, width * scale, abs(voltages - own), self._by_tap_moves(at, scale))
        parts = self._of_linear_rows(at, steps), self._of_currents(at, steps)
        likely, worst = (np.maximum(*(getattr(part, name) for part in parts)) for name in ("likely", "worst"))
        return Forecast(likely, worst, parts[0].may_hold_again or bool(steps.by_taps.any()))

    def _by_tap_moves(self, at: int, scale: np.ndarray) -> np.ndarray:
        """By step, the most that controllers add to any margin, if a voltage may leave its window."""
        slope, bend = self.linear[:, self.grid.rows.windows, at]
        most = _SPREAD * (slope.clip(0) + abs(bend)) + _ERROR * PER_PU * self.voltage_change[at]
        passing = (self.rest.linear[self.grid.rows.windows] + np.outer(most, scale)).max(axis=0, initial=0)
        return np.where(passing > 0, self.tap_move + _SPREAD * passing, 0)

    def _of_linear_rows(self, at: int, steps: _Steps) -> Forecast:
        slope, bend = self.linear[..., at]
        effect, change = abs(slope) + abs(bend), PER_PU * self.voltage_change[at]
        most = (slope.clip(0) + bend.clip(0)) * max(steps.scale.max(), 1) ** 2 + steps.by_taps.max()
        most += steps.doubt.max() * (effect * (_ERROR + steps.apart.max()) + change * steps.apart.max())
        near = np.setdiff1d(np.flatnonzero(self.highest + most > 0), np.r_[self.grid.rows.windows])
        slope, bend, effect = slope[near, None], bend[near, None], effect[near, None]
        top = np.where((bend < 0) & (slope > 0), -slope / np.minimum(2 * bend, -1e-300), np.inf)
        reached = np.minimum(steps.scale, top)
        likely = self.rest.linear[near] + reached * (slope + bend * reached)
        worst = likely + steps.doubt * (effect * (_ERROR + steps.apart) + change * steps.apart) + steps.by_taps
        may_hold_again = bool(((top < _TOP_AHEAD) & (effect > NOISE)).any())
        return Forecast(likely.max(axis=0, initial=-1), worst.max(axis=0, initial=-1), may_hold_again)

    def _of_currents(self, at: int, steps: _Steps) -> Forecast:
        """A change of the voltages also changes the currents that flow already, which differ from step to step."""
        slope, bend = self.current[..., at]
        effect, change, doubt = abs(slope) + abs(bend), self.voltage_change[at], steps.doubt.max()
        most = (1 + self.most_loaded) * (1 + 2 * doubt * change + steps.by_taps.max() / PER_PU)
        most += effect / self.least_room * (max(steps.scale.max(), 1) ** 2 + doubt * (_ERROR + steps.apart.max()))
        near = np.flatnonzero(most > 1)
        current, room = self.rest.current[near], self.rest.room[near]
        loading = abs(current + steps.scale * (slope[near, None] + bend[near, None] * steps.scale)) / room
        error = effect[near, None] * (_ERROR + steps.apart) + change * abs(current - self.own.current[near, at, None])
        worst = loading * (1 + steps.by_taps / PER_PU) + steps.doubt * error / room
        return Forecast(loading.max(axis=0, initial=0) - 1, worst.max(axis=0, initial=0) - 1, False)

    def breaking(self, share: np.ndarray) -> list[np.ndarray]:
        """For each reference, the steps at which a limit may break up to a share of its size."""
        found, open_, width = [self.steps[:0]] * len(self.size), list(range(len(self.size))), 1.0
        while open_:
            tested = {}
            for at in open_:
                forecast = self.forecast(at, share, width)
                doubtful = (forecast.worst > 0) & (share > 0)
                if self.grid.follows_voltages:  # whose answer at one step says little about another
                    found[at] = self.steps[share > 0]
                elif forecast.may_hold_again:
                    found[at] = self.steps[doubtful]
                else:
                    own = np.flatnonzero(doubtful)
                    tested[at] = own, forecast.likely[own], forecast.worst[own]
            margins, open_, width = self._margins({at: own for at, (own, *_) in tested.items()}, share), [], 2 * width
            for (at, (own, likely, worst)), margin in zip(tested.items(), margins, strict=True):
                found[at] = self.steps[own[margin > NOISE]]
                is_off = (margin - likely > (worst - likely) / 2 + NOISE) & np.isfinite(margin) & (likely < 0)
                open_ += [at] * bool(is_off.any() and width < 1 / _ERROR)
        return found

    def _margins(self, steps: dict[int, np.ndarray], share: np.ndarray) -> list[np.ndarray]:
        """The highest margin at some steps of each reference, by power flow."""
        counts = [len(own) for own in steps.values()]
        at, own = np.repeat(list(steps), counts).astype(int), np.concatenate([self.steps[:0], *steps.values()])
        size = self.size[at] * share[own]
        probes, margins = replace(self.references[at], step=self.steps[own]), np.zeros(len(own))
        for batch in self.grid.in_batches(len(own)):
            margins[batch] = self.grid.read(probes[batch], size[batch], self.grid.taps[..., probes.step[batch]]).worst
        return np.split(margins, np.cumsum(counts)[:-1]) if counts else []


def _parabola(start: np.ndarray, half: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The factors on a share and on its square."""
    return np.array([4 * half - 3 * start - whole, 2 * (start + whole - 2 * half)])
