"""What pandapower's tap controllers do in ``run_timeseries``: a tap stays where it is until its band is left."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...study.measures import Built
from ...study.study import Study
from ...study.taps import Positions, Regulator, Taps, planned_band
from ...study.variants import Variants
from ..limits import PER_PU
from ..state import State
from .flows import TapFlows

_STEPS_AT_ONCE = 96
_MOST_MOVES = 30  # at one step, as in run_control
_CLEAR_PU = 2e-5  # from the edge of a band, so that the solver's noise cannot change what the controller does


class TapWindows(NamedTuple):
    """The taps, and for each regulator and step the voltages of its bus with which it would do the same."""

    taps: Taps
    lowest: np.ndarray
    highest: np.ndarray


class Settled(NamedTuple):
    """By regulator: its position and its bus's voltage; and if it moved, how far beyond its band that last was."""

    positions: Positions
    vm: Sequence[float]
    passed: dict[int, float]


def follow_controllers(flows: TapFlows, planned: Taps) -> TapWindows:
    """Run the controllers through all steps. The other taps are as planned."""
    regulators, count = planned.regulators, planned.positions.shape[1]
    controlled = [at for at, regulator in enumerate(regulators) if regulator.control]
    positions = planned.positions.copy()
    lowest, highest = np.full(positions.shape, -np.inf), np.full(positions.shape, np.inf)
    nodes = controlled_nodes(flows.variants, flows.built)

    @lru_cache(256)
    def voltages(block: int, setting: Positions) -> np.ndarray:
        steps = np.arange(block * _STEPS_AT_ONCE, min((block + 1) * _STEPS_AT_ONCE, count))
        tried = planned.positions[:, steps].copy()
        tried[controlled] = np.array(setting)[controlled, None]
        return np.where(nodes[:, steps] >= 0, flows.at(tried, steps).vm[nodes[:, steps], np.arange(len(steps))], np.nan)

    def voltage(step: int, setting: Positions) -> np.ndarray:
        return voltages(step // _STEPS_AT_ONCE, setting)[:, step % _STEPS_AT_ONCE]

    now = start = tuple(regulator.start for regulator in regulators)
    starts_anew = np.diff(flows.variants.study.time.scenario, prepend=-1) != 0
    for step in range(count if controlled else 0):
        now = start if starts_anew[step] else now
        now, vm, passed = settle_controllers(regulators, now, partial(voltage, step), step)
        for at in controlled:
            positions[at, step] = now[at]
            lowest[at, step], highest[at, step] = window_of(regulators[at], now[at], vm[at], passed.get(at, 0.0))
    return TapWindows(Taps(regulators, positions), lowest, highest)


def settle_controllers(
    regulators: tuple[Regulator, ...], positions: Positions, voltage: Callable[[Positions], np.ndarray], step: int
) -> Settled:
    """``settle_together`` for a single case, in which ``voltage`` gives that of each regulator's bus."""
    return settle_together(regulators, [positions], lambda _, now: [voltage(tuple(now[0]))], [step])[0]


def settle_together(
    regulators: tuple[Regulator, ...], starts: Sequence[Sequence[float]],
    voltages: Callable[[list[int], list[list[float]]], Iterable[Any]], steps: Sequence[int],
) -> list[Settled]:
    """Where the controllers take their taps within the step of each case, level by level, as ``run_control`` does.

    ``voltages`` takes some cases with their positions, and gives for each that of each regulator's bus.
    """
    levels = {at: regulator.control.levels for at, regulator in enumerate(regulators) if regulator.control}
    now, cases = [list(start) for start in starts], list(range(len(starts)))
    vm = dict(enumerate(voltages(cases, now) if levels else [()] * len(cases)))
    passed = [dict[int, float]() for _ in cases]
    for level in sorted(set().union(*levels.values())):
        going, acting = cases, [at for at in levels if level in levels[at]]
        for moves in range(_MOST_MOVES + 1):
            moving = set()
            for case, at in product(going, acting):
                beyond = beyond_band(regulator := regulators[at], vm[case][at])
                if beyond and (moved := moved_position(regulator, now[case][at], beyond)) != now[case][at]:
                    if moves == _MOST_MOVES:
                        raise _hunting_error(regulator, steps[case])
                    now[case][at], passed[case][at] = moved, beyond
                    moving.add(case)
            if not (going := sorted(moving)):
                break
            vm.update(zip(going, voltages(going, [now[case] for case in going]), strict=True))
    return [Settled(tuple(now[case]), vm[case], passed[case]) for case in cases]


def controlled_nodes(variants: Variants, built: Built) -> np.ndarray:
    """Regulator × step: the node whose voltage its controller holds; -1 without one, or without its transformer."""
    network, regulators = variants.grid(built).network, variants.regulators(built)
    nodes = np.full((len(regulators), len(variants.study.time)), -1)
    for at, regulator in enumerate(regulators):
        if regulator.control:
            own = variants.branches_of(network, regulator.transformers[0])
            nodes[at] = np.where(network.branch_present[own].any(axis=0), network.nodes_at(np.r_[regulator.bus])[0], -1)
    return nodes


def with_bands(flows: TapFlows, taps: Taps, state: State) -> State:
    """A state in which a voltage is also past its limit where a controller would move its tap from these positions."""
    if not any(regulator.control for regulator in taps.regulators):
        return state
    table, rows, held = state.table.copy(), state.layout, controlled_nodes(flows.variants, flows.built)
    for regulator, positions, nodes in zip(taps.regulators, taps.positions, held, strict=True):
        for step in np.flatnonzero(nodes >= 0):
            at = nodes[step], step
            lowest, highest = window_of(regulator, positions[step], vm := state.vm[at], 0.0)
            table[rows.high][at] = max(table[rows.high][at], PER_PU * (vm - highest))
            table[rows.low][at] = max(table[rows.low][at], PER_PU * (lowest - vm))
    return replace(state, table=table)


def beyond_band(regulator: Regulator, vm: float) -> float:
    """Positive above the band, negative below it, and 0 within. A continuous one aims at the middle half."""
    assert regulator.control
    low, high = planned_band(regulator.control)
    inset = (high - low) / 8 * regulator.control.continuous
    return vm - high + inset if vm > high - inset else vm - low - inset if vm < low + inset else 0.0


def moved_position(regulator: Regulator, position: float, beyond: float) -> float:
    """Where a controller moves its tap next, if its voltage is so far beyond the band."""
    assert regulator.control
    low, high = planned_band(regulator.control)
    count = max(1, int(abs(beyond) / (high - low))) if regulator.control.continuous else 1
    moved = position - np.sign(beyond) * regulator.raising * regulator.step * count
    return round(float(np.clip(moved, min(regulator.lowest, position), max(regulator.highest, position))), 9)


def window_of(regulator: Regulator, position: float, vm: float, passed: float) -> tuple[float, float]:
    """In its band unless it is at an end; and after a move, so near the edge that the move was needed."""
    assert regulator.control
    if np.isnan(vm):
        return -np.inf, np.inf
    low, high = planned_band(regulator.control)
    if moved_position(regulator, position, -1) == position:
        low = -np.inf
    if moved_position(regulator, position, 1) == position:
        high = np.inf
    if passed and not regulator.control.continuous:
        low, high = (max(low, vm - passed), high) if passed > 0 else (low, min(high, vm - passed))
    return low, high


def _hunting_error(regulator: Regulator, step: int) -> InputError:
    """For a controller that moves back and forth."""
    assert regulator.control
    cause = f"it does not settle at step {step}, as in run_timeseries: its band must be wider than one tap step"
    return InputError(cause, "controller", regulator.control.controller)


def within_windows(study: Study, followed: TapWindows) -> Study:
    """The study of those taps, with voltage limits under which the controllers take just these positions."""
    net, steps = study.network, np.arange(len(study.time))
    vm_min, vm_max = (np.repeat(limit, len(steps) // limit.shape[1], axis=1) for limit in (net.vm_min, net.vm_max))
    for regulator, lowest, highest in zip(followed.taps.regulators, followed.lowest, followed.highest, strict=True):
        if regulator.control:
            at = np.broadcast_to(net.nodes_at(np.array([regulator.bus]))[0], len(steps)), steps
            vm_min[at] = np.maximum(vm_min[at], lowest + _CLEAR_PU)
            vm_max[at] = np.minimum(vm_max[at], highest - _CLEAR_PU)
    return replace(study, network=replace(net, vm_min=vm_min, vm_max=vm_max))


def agree(flows: TapFlows, planned: Taps, followed: TapWindows) -> bool:
    """Whether the controllers, as ``followed`` with these flows, do what was planned."""
    vm, steps = (state := flows.at(planned.positions)).vm, np.arange(planned.positions.shape[1])
    for at, regulator in enumerate(planned.regulators):
        if regulator.control is None:
            continue
        own = vm[state.network.nodes_at(np.array([regulator.bus]))[0], steps]
        if regulator.control.continuous:
            acts = np.isfinite(followed.lowest[at]) | np.isfinite(followed.highest[at])
            states = zip(planned.positions[at], np.where(acts, own, np.nan), strict=True)
            lowest, highest = np.transpose([window_of(regulator, position, seen, 0.0) for position, seen in states])
        elif (followed.taps.positions[at] != planned.positions[at]).any():
            return False
        else:
            lowest, highest = followed.lowest[at], followed.highest[at]
        if ((own < lowest + _CLEAR_PU / 4) | (own > highest - _CLEAR_PU / 4)).any():
            return False
    return True
