"""Banks: controllable transformers that regulate one node, whose taps move together so that no current circles."""

from collections import Counter, defaultdict
from math import ceil, floor
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..tables.cells import WINDINGS
from .inputs import Inputs
from .network import Network

Transformer = tuple[str, int]  # its table and row
_SAME_RATIO = 1e-9


class Bank(NamedTuple):
    """``positions`` is transformer × setting. The first transformer's rise by one, and name the bank's settings.

    ``alike`` says that the transformers have the same ratio at every setting, and no positions beyond those.
    """

    transformers: tuple[Transformer, ...]
    positions: np.ndarray
    alike: bool


class _TapChanger(NamedTuple):
    """``effects`` is, for each position, the logarithm of the regulated winding's voltage at no load, or its angle."""

    transformer: Transformer
    positions: np.ndarray
    effects: np.ndarray
    shifts_phase: bool

    @property
    def step(self) -> float:
        return float(abs(np.diff(self.effects)).max(initial=0))


def find_banks(inputs: Inputs, network: Network, transformers: list[Transformer]) -> list[Bank]:
    """Every transformer is in one bank, if only by itself. Phase shifters have banks of their own."""
    rows = {(element, row): inputs.net[element].loc[row] for element, row in transformers}
    windings = {each: _windings(inputs, network, each[0], cells) for each, cells in rows.items()}
    regulating = Counter(node for _, regulated in windings.values() for node in regulated.values())
    banks = defaultdict(list)
    for each, (source, regulated) in windings.items():
        side, node = max(regulated.items(), key=lambda winding: regulating[winding[1]])
        changer = _tap_changer(inputs, each, rows[each], source, side)
        banks[node if node >= 0 else each, changer.shifts_phase].append(changer)
    return [_paired(changers) for changers in banks.values()]


def _windings(inputs: Inputs, network: Network, element: str, cells: pd.Series) -> tuple[str, dict[str, int]]:
    """The winding that is nearest to a slack, and the nodes of those whose voltage the tap moves against it."""
    nodes = {}
    for side in WINDINGS[element]:
        bus = inputs.net.bus.index.get_loc(cells[f"{side}_bus"])
        nodes[side] = next((int(of_bus[bus]) for of_bus in network.node_of_bus if of_bus[bus] >= 0), -1)
    distance = np.r_[network.forest.distance, np.inf]
    source = min(nodes, key=lambda side: distance[nodes[side]])
    return source, {side: node for side, node in nodes.items() if side != source and cells.tap_side in (source, side)}


def _tap_changer(inputs: Inputs, transformer: Transformer, cells: pd.Series, source: str, side: str) -> _TapChanger:
    positions = np.arange(ceil(cells.tap_min), floor(cells.tap_max) + 1.0)
    by_tap = np.log(_turns(inputs, cells, positions)) * (-1 if cells.tap_side == source else 1)
    if np.ptp(by_tap.imag) > np.ptp(by_tap.real):
        return _TapChanger(transformer, positions, by_tap.imag, shifts_phase=True)
    rated = [cells[f"vn_{each}_kv"] / inputs.net.bus.vn_kv[cells[f"{each}_bus"]] for each in (side, source)]
    return _TapChanger(transformer, positions, by_tap.real + np.log(rated[0] / rated[1]), shifts_phase=False)


def _turns(inputs: Inputs, cells: pd.Series, positions: np.ndarray) -> np.ndarray:
    """The complex factor on the tapped winding's rated voltage at each position."""
    given = pd.to_numeric(cells.reindex(["tap_step_percent", "tap_step_degree", "tap_dependency_table"])).fillna(0)
    if given.tap_dependency_table:
        table = inputs.net.trafo_characteristic_table
        own = table[table.id_characteristic == cells.id_characteristic_table].drop_duplicates("step", keep="last")
        own = own.set_index("step")[["voltage_ratio", "angle_deg"]].astype(float).reindex(positions)
        return np.asarray(own.voltage_ratio.fillna(1) * np.exp(1j * np.radians(own.angle_deg.fillna(0))))
    moved, share, angle = positions - cells.tap_neutral, given.tap_step_percent / 100, np.radians(given.tap_step_degree)
    if cells.tap_changer_type == "Ideal":
        return np.asarray(np.exp(1j * (moved * angle if angle else 2 * np.arcsin(moved * share / 2))))
    return np.asarray(1 + moved * share * np.exp(1j * angle))


def _paired(changers: list[_TapChanger]) -> Bank:
    """The finest tap leads. The others take the position of the nearest ratio, as far as their ranges go."""
    changers = sorted(changers, key=lambda changer: round(changer.step, 9))
    leader, followers = changers[0], changers[1:]
    positions, within_ranges, alike = [leader.positions], np.ones(len(leader.positions), dtype=bool), True
    for follower in followers:
        apart = abs(leader.effects[:, None] - follower.effects)
        positions.append(follower.positions[apart.argmin(axis=1)])
        within_ranges &= apart.min(axis=1) <= follower.step / 2 + _SAME_RATIO
        alike &= bool(max(apart.min(axis=0).max(), apart.min(axis=1).max()) <= _SAME_RATIO)
    # Ranges that do not overlap leave the followers at their ends.
    common = np.flatnonzero(within_ranges) if within_ranges.any() else np.arange(len(within_ranges))
    transformers = tuple(changer.transformer for changer in changers)
    return Bank(transformers, np.array(positions)[:, common[0] : common[-1] + 1], alike)
