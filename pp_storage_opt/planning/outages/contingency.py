"""One outage at every step of a grid, with what costs nothing done: taps moved, feed-in cut, plants redispatched."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...grid.limits import HOLDS, Kind, Limits, Margins
from ...grid.powers import Powers
from ...grid.sensitivity import margin_slopes
from ...grid.state import State
from ...grid.taps.controllers import with_bands
from ...grid.taps.flows import TapFlows
from ...grid.taps.suited import suited_taps
from ...study.measures import Built
from ...study.outages import Outage, OutageGrids
from ...study.reserves import Reserve, resting_power
from ...study.study import Study
from ...study.taps import Taps

_LIMITS_PER_STEP, _RELIEF_ROUNDS = 12, 15
_FELT = 0.05  # of the most that power at any node relieves a limit
_COLLAPSE = 1.0  # the margin of a step whose power flow has no solution


@dataclass(frozen=True, eq=False)
class Stage:
    """A variant of the grid, and the ``steps`` at which the grid is like that. They are ``at`` these of a study."""

    grids: OutageGrids
    built: Built
    steps: np.ndarray
    at: np.ndarray

    @cached_property
    def _key(self) -> tuple[OutageGrids, Built, bytes, bytes]:
        return self.grids, self.built, self.steps.tobytes(), self.at.tobytes()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stage) and self._key == other._key


@dataclass(frozen=True)
class OutageFlow:
    """A state in which the linear flow stands in for the steps that are not ``solved``."""

    state: State
    solved: np.ndarray

    @cached_property
    def margins(self) -> Margins:
        """The state's margins. Of the voltages, only the peaks count."""
        return self.state.margins.filled().at_voltage_peaks()

    @property
    def worst(self) -> np.ndarray:
        """Per step, the margin of the limit that is broken most; 0 if none is."""
        return np.maximum(self.margins.values.max(axis=0), _COLLAPSE * ~self.solved)

    def broken(self) -> Limits:
        """The limits that each step breaks most, the worst first."""
        return self.margins.broken_by_step(_LIMITS_PER_STEP)


class Contingency:
    """An outage in one stage. Steps count within the stage, and all storage rests in ``powers`` and ``idle``."""

    def __init__(self, stage: Stage, outage: Outage) -> None:
        self.stage, self.outage, self.variants = stage, outage, stage.grids.during(outage)
        if len(stage.steps) < len(self.variants.study.time):
            self.variants = self.variants.take(stage.steps)
        self.grid = self.variants.grid(stage.built)
        self.cut_off = stage.grids.cut_off(self.grid.network, stage.steps)
        self.at_rest = _at_rest(self.grid)
        self._settle(suited_taps(TapFlows(self.variants, stage.built, self.at_rest)).taps)

    def _settle(self, taps: Taps, banded: bool = True) -> None:
        self.taps, self.banded, self.powers = taps, banded, self.at_rest
        self.idle = self.flow(self.powers)
        self._redispatch()

    def with_taps(self, taps: Taps, banded: bool = True) -> "Contingency":
        """With other positions. If ``banded``, a controller's band is a limit, as its tap would move otherwise."""
        other = copy(self)
        other._settle(taps, banded)
        return other

    @property
    def loads_lost(self) -> int:
        """How many loads are without supply at any step."""
        return sum(int(lost.any(axis=1).sum()) for lost in self.cut_off.values())

    @property
    def holds(self) -> bool:
        """Whether the grid is secure without any storage."""
        return not self.loads_lost and bool(self.idle.worst.max() <= HOLDS)

    @property
    def needs_storage(self) -> bool:
        """Whether nothing else can help for certain: a limit breaks at a step at which nothing may move."""
        low, high = _power_range(self.grid, self.at_rest)
        stuck = self.idle.solved & (self.idle.worst > HOLDS) & (low == high).all(axis=0)
        return not self.taps.regulators and bool(stuck.any())

    def with_storage(self, drawn: np.ndarray) -> Powers:
        """``drawn`` is the complex power of each unit, at all steps of the study."""
        own = drawn[:, self.stage.at]
        return replace(self.powers, charge=own.real.clip(0), discharge=(-own.real).clip(0), unit_q=-own.imag)

    def flow(self, powers: Powers, taps: Taps | None = None) -> OutageFlow:
        """The power flow of some powers, with its own taps or with others."""
        flows, taps = TapFlows(self.variants, self.stage.built, powers), taps or self.taps
        state = flows.at(taps.positions)
        if not (solved := state.solved).all():
            rough = replace(flows, linear=True).at(taps.positions)
            table, vm = np.where(solved, state.table, rough.table), np.where(solved, state.vm, rough.vm)
            state = replace(state, table=table, vm=vm)
        return OutageFlow(with_bands(flows, taps, state) if self.banded else state, solved)

    def slopes(self, powers: Powers, limits: Limits) -> np.ndarray:
        """Limit × node, as ``margin_slopes`` gives them, with a last 0 for what is not supplied."""
        slopes = np.zeros((len(limits), len(self.grid.network.reference) + 1), dtype=complex)
        settings = [tuple(setting) for setting in self.taps.positions.T[limits.steps]]
        for setting in set(settings):
            own = np.array([each == setting for each in settings])
            slopes[own, :-1] = margin_slopes(self.variants.grid(self.stage.built, setting), powers, limits[own])
        return slopes

    def unit_slopes(self, powers: Powers, limits: Limits) -> np.ndarray:
        """Limit × unit: the slopes at the storage's nodes."""
        return _at_nodes(self.slopes(powers, limits), self.grid.units.node, limits.steps)

    def cuts(self, powers: Powers, flow: OutageFlow) -> Reserve:
        """The tangents of the limits that some powers break."""
        slopes = self.unit_slopes(powers, limits := flow.broken())
        margins = limits.margin - (slopes.conj() * powers.drawn_by_units[:, limits.steps].T).real.sum(axis=1)
        return Reserve(self.outage.duration_h, limits.rows, self.stage.at[limits.steps], margins, slopes)

    def loosened(self, reserve: Reserve, drawn: np.ndarray, flow: OutageFlow) -> Reserve:
        """With no cut on an upper voltage above the margin that the units' powers really give.

        A voltage is concave in the powers, so a tangent from far away asks too much, and may close a narrow band.
        """
        real = flow.state.margins.pick(reserve.limits, np.searchsorted(self.stage.at, reserve.steps))
        return reserve.stricter(np.fmin(real.margin - reserve.at(drawn), 0) * (real.kind == Kind.MAX_VOLTAGE))

    def _redispatch(self) -> None:
        """In turn for each step's worst limit, all devices that relieve it move by one share of their range."""
        if self.idle.worst.max() <= HOLDS:
            return
        devices, (low, high), rest = self.grid.devices, _power_range(self.grid, self.at_rest), self.at_rest
        dimmed = (devices.q_min < devices.q_max) & ~devices.holds_voltage[:, None] & self._keeps_power_factor[:, None]
        q_per_p = np.divide(rest.device_q, rest.device_p, out=np.zeros(low.shape), where=dimmed & (rest.device_p > 0))
        for _ in range(_RELIEF_ROUNDS):
            limits = self.idle.broken()
            if not len(limits := limits[np.flatnonzero((low < high)[:, limits.steps].any(axis=0))]):
                return
            steps, p, by_node = limits.steps, self.powers.device_p.copy(), self.slopes(self.powers, limits)
            drawn = -devices.sign * (1 + 1j * q_per_p[:, steps].T)
            slopes = (_at_nodes(by_node, devices.node, steps).conj() * drawn).real
            slopes *= abs(slopes) > _FELT * abs(by_node.real).max(axis=1, keepdims=True)
            moves = (np.where(slopes > 0, low[:, steps].T, high[:, steps].T) - p[:, steps].T) * (slopes != 0)
            relief = -(slopes * moves).sum(axis=1)
            if not len(helping := np.flatnonzero(relief > HOLDS)):
                return
            chosen = helping[np.unique(steps[helping], return_index=True)[1]]
            share = np.minimum((limits.margin + HOLDS)[chosen] / relief[chosen], 1)
            p[:, steps[chosen]] += moves[chosen].T * share
            self.powers = replace(self.powers, device_p=p, device_q=rest.device_q + q_per_p * (p - rest.device_p))
            self.idle = self.flow(self.powers)

    @property
    def _keeps_power_factor(self) -> np.ndarray:
        """The devices that are not controllable, and only dimmed."""
        inputs, devices = self.variants.inputs, self.grid.devices
        dimmed = np.zeros(len(devices), dtype=bool)
        for element in ("sgen", "load"):
            own = devices.of(element)
            dimmed[own] = inputs.column(element, "controllable")[devices.position[own]] != 1
        return dimmed


def _at_rest(grid: Study) -> Powers:
    powers, rest = Powers.at_set_points(grid), resting_power(grid.devices)
    stores = (grid.devices.element == "storage")[:, None]
    return replace(
        powers, device_p=np.where(stores, rest.real, powers.device_p),
        device_q=np.where(stores, rest.imag, powers.device_q),
    )


def _power_range(grid: Study, rest: Powers) -> tuple[np.ndarray, np.ndarray]:
    """Device × step. Any plant may be cut to nothing."""
    devices = grid.devices
    plant = (np.isin(devices.element, ("gen", "sgen")) & ~devices.slack)[:, None]
    movable = (plant | (devices.element == "load")[:, None]) & devices.present
    low = np.where(plant, np.minimum(devices.p_min, 0), devices.p_min)
    high = np.where(np.isfinite(devices.p_max), devices.p_max, rest.device_p)
    return np.where(movable, low, rest.device_p), np.where(movable, high, rest.device_p)


def _at_nodes(slopes: np.ndarray, nodes: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Limit × element, for elements with a node at each step or one for all."""
    return np.asarray(slopes[np.arange(len(steps))[:, None], nodes[:, steps * (nodes.shape[1] > 1)].T])
