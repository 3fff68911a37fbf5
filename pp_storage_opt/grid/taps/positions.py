"""Whole tap positions at each step, by dynamic programming: the limits hold first, and then the moves are few."""

from typing import NamedTuple

import numpy as np

from ...study.taps import Taps
from ..limits import HOLDS
from ..running_costs import running_costs
from .flows import TapFlows

_PER_EXCESS = 1e6  # moves
_PER_DISTANCE = 0.01  # moves, for standing one position from the start at all steps
_ALL_POSITIONS_UP_TO = 20_000  # nodes × steps: a tap that cannot hold the limits is tried everywhere, for a proof
_SWEEPS = 3  # over several regulators, each of which takes the others as they are


class Chosen(NamedTuple):
    """``hopeless``: at some step, every position of the only regulator breaks a limit.

    That is not claimed for unlike transformers, whose positions could be paired in other ways.
    """

    taps: Taps
    hopeless: bool


def choose_positions(flows: TapFlows, start: Taps, move_price: float | None = None) -> Chosen:
    """For the regulators without a controller. With a price on a move, the running costs count too."""
    positions, hopeless = start.positions.copy(), False
    free = [at for at, regulator in enumerate(start.regulators) if regulator.control is None]
    for _ in range(_SWEEPS if len(free) > 1 else 1):
        before = positions.copy()
        for at in free:
            regulator = start.regulators[at]
            excess, costs = _tried_positions(flows, positions, at, move_price)
            tried = np.array(sorted(costs))
            distance = _PER_DISTANCE * abs(tried - regulator.start)[:, None] / positions.shape[1]
            positions[at] = _cheapest_path(tried, np.array([costs[each] for each in tried]) + distance)
            if len(start.regulators) == 1 and regulator.alike and len(tried) > regulator.highest - regulator.lowest:
                broken = np.array(list(excess.values()))
                hopeless = bool((np.isfinite(broken) & (broken > 0)).all(axis=0).any())
        if (positions == before).all():
            break
    return Chosen(Taps(start.regulators, positions), hopeless)


def safe_when_idle(idle: TapFlows, wanted: Taps) -> Taps:
    """Moved back, wherever that helps, until the limits hold without storage too.

    Taps that suit one dispatch can hold the limits with that one alone, which an estimate misses by a hair.
    """
    positions = wanted.positions.copy()
    if not (broken := idle.at(positions).excess > 0).any():
        return wanted
    safe = choose_positions(idle, Taps.unmoved(wanted.regulators, len(broken))).taps.positions
    steps = np.flatnonzero(broken & (idle.at(safe).excess == 0))
    while len(steps := steps[(positions != safe).any(axis=0)[steps]]):
        positions[:, steps] += np.sign(safe - positions)[:, steps]
        steps = steps[idle.at(positions[:, steps], steps).excess > 0]
    return Taps(wanted.regulators, positions)


def breaks_more(flows: TapFlows, taps: Taps, others: Taps) -> bool:
    """Whether any limit is broken further with these positions than with the others."""
    margins, before = (flows.at(each.positions).margins.filled().values for each in (taps, others))
    return bool((margins > before.clip(0) + HOLDS).any())


def _tried_positions(
    flows: TapFlows, positions: np.ndarray, at: int, move_price: float | None
) -> tuple[dict[float, np.ndarray], dict[float, np.ndarray]]:
    """Each position's excess (infinite without a solution) and cost, outwards for as long as that helps any step."""
    regulator, study = flows.regulators[at], flows.variants.grid(flows.built)
    excess, costs = dict[float, np.ndarray](), dict[float, np.ndarray]()

    def settles(position: float) -> bool:
        state = flows.at(np.where(np.arange(len(positions))[:, None] == at, position, positions))
        running = np.nan_to_num(running_costs(study, state)) / move_price if move_price else 0.0
        excess[position] = np.where(state.solved, state.excess, np.inf)
        costs[position] = _PER_EXCESS * state.excess + running
        return not move_price and not state.excess.any()

    lowest, highest = positions[at].min(), positions[at].max()
    inner = sorted(np.arange(lowest, highest + 1), key=lambda position: abs(position - regulator.start))
    if any(map(settles, inner)) and regulator.start in excess:
        return excess, costs
    thorough = len(positions) == 1 and study.size <= _ALL_POSITIONS_UP_TO
    frontier = {-1: lowest, 1: highest}
    while frontier:
        for way, last in list(frontier.items()):
            if not regulator.lowest <= last + way <= regulator.highest:
                del frontier[way]
                continue
            least = np.min(list(excess.values()), axis=0)
            if settles(last + way):
                return excess, costs
            frontier[way] = last + way
            helps = (excess[last + way] < least).any() or (len(positions) == 1 and not excess[last + way].all())
            helps |= bool(move_price) and (costs[last + way] - costs[last]).clip(max=0).sum() < -1
            if not helps and not (thorough and least.any()):
                del frontier[way]
    return excess, costs


def _cheapest_path(positions: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Viterbi's algorithm over position × step, where moving by one position costs 1."""
    moving, costs = abs(positions[:, None] - positions), costs - costs.min(axis=0)
    total, came_from = costs[:, 0], np.zeros(costs.shape[::-1], dtype=int)
    for step in range(1, costs.shape[1]):
        arriving = total + moving
        came_from[step], total = arriving.argmin(axis=1), arriving.min(axis=1) + costs[:, step]
    path = [int(total.argmin())]
    for step in range(costs.shape[1] - 1, 0, -1):
        path.append(came_from[step, path[-1]])
    return positions[path[::-1]]
