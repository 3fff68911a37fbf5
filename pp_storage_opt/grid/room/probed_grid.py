"""One grid at its own powers, with a power flow for each probe."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...study.arrays import at_steps, take_steps
from ...study.measures import NOTHING
from ...study.network import Network
from ...study.taps import Positions
from ...study.variants import Variants
from ..limits import HOLDS, NO_LIMIT, PER_PU
from ..power_flow import PowerFlow, batched_flow
from ..taps.controllers import controlled_nodes
from ..volt_var import VoltVar
from ..z_bus import Factorisations, alike_steps
from .limit_rows import LimitRows
from .readings import Probes, Reading

NOISE = 1e-7  # a margin that counts as none
_ENTRIES_AT_ONCE = 120_000  # nodes × probes


@dataclass(frozen=True)
class NodePowers:
    """The arguments of ``batched_flow`` at all steps, and the first three without feed-in if those are needed."""

    drawn: np.ndarray
    fed: np.ndarray
    vm_set: np.ndarray
    inverters: VoltVar | None
    unfed: tuple[np.ndarray, np.ndarray, np.ndarray] | None


class ProbedGrid:
    """Taps are 3 × regulator × probe: the positions, and the lowest and highest voltage at which a controller rests.

    A limit that the grid breaks by itself is moved to where the grid is, once it has had ``rest_at``.
    """

    def __init__(
        self, variants: Variants, powers: NodePowers, rows: LimitRows, q_curve: np.ndarray | None = None
    ) -> None:
        self.variants, self.powers, self.rows, self.q_curve = variants, powers, rows, q_curve
        self.regulators, self.network = variants.regulators(NOTHING), variants.study.network
        self.steps = np.arange(len(variants.study.time))
        self.is_controlled = np.array([each.control is not None for each in self.regulators], dtype=bool)
        self.controlled_nodes = controlled_nodes(variants, NOTHING)
        self.is_rough = np.zeros(len(self.steps), dtype=bool)  # the linear flow stands in, as there is no solution
        self.broken_rows, self.allowance = np.zeros(0, dtype=int), np.zeros((0, len(self.steps)))
        self._networks, self._unfed = dict[Positions, Network](), dict[Positions, np.ndarray]()
        self._kept = defaultdict[Positions, Factorisations](dict)

    def rest_at(self, taps: np.ndarray, worsening: float) -> None:
        """Take these taps as those without a probe. A limit that breaks at any step may get worse by a margin."""
        self.taps, self.worsening, alone = taps, worsening, Probes.of(0, self.steps, 0j, 0.0)
        reading = self.read(alone, np.zeros(len(alone)), taps)
        if np.isinf(reading.worst).any():
            self.is_rough = np.isinf(reading.worst)
            reading = self.read(alone, np.zeros(len(alone)), taps)
        highest = reading.highest
        highest[self.rows.windows] = NO_LIMIT
        self.broken_rows = np.flatnonzero(highest > 0)
        self.broken = np.hstack([reading[at].margins[self.broken_rows] for at in self.in_batches(len(alone))])
        self.allowance = (self.broken + np.maximum(worsening, HOLDS / 2 * (self.broken > 0))).clip(0)
        self.at_rest = self._allowed(reading, self.steps)

    @cached_property
    def kinds(self) -> list[np.ndarray]:
        """The steps at which the grid answers a probe alike: with the same switches and held voltages."""
        state = np.broadcast_to(self.network.state[0], len(self.steps))
        return alike_steps(2 * state + self.is_rough, np.isfinite(self.powers.vm_set))

    @property
    def follows_voltages(self) -> bool:
        """Whether any reactive power does."""
        return self.q_curve is not None or self.powers.inverters is not None

    def nodes_of(self, probes: Probes) -> np.ndarray:
        """The node of each; -1 where its bus is not supplied."""
        return np.asarray(np.array(self.network.node_of_bus)[at_steps(self.network.state, probes.step)[0], probes.bus])

    def in_batches(self, count: int) -> list[np.ndarray]:
        """The positions of so many probes, in parts that stay in the processor's cache."""
        parts = min(count, -(-count * len(self.network.reference) // _ENTRIES_AT_ONCE))
        return np.array_split(np.arange(count), parts) if count else []

    def read(self, probes: Probes, size: np.ndarray, taps: np.ndarray) -> Reading:
        """The limits with each probe at its size."""
        groups = [
            (setting, group[batch])
            for setting, group in _groups(np.vstack([taps[0], self.is_rough[probes.step]]))
            for batch in self.in_batches(len(group))
        ]
        parts = [self._read(setting[:-1], probes[at], size[at], taps[..., at]) for setting, at in groups]
        order = np.concatenate([at for _, at in groups])
        reading = Reading.joined(parts)
        return self._allowed(reading if (np.diff(order) > 0).all() else reading[np.argsort(order)], probes.step)

    def flow(self, setting: Positions, probes: Probes, size: np.ndarray) -> PowerFlow:
        """Of probes with the same taps, whose steps are all rough or none. Their Q(U) is the flow's last inverter."""
        steps, nodes = probes.step, self.nodes_of(probes)
        drawn = self.powers.drawn[:, steps]
        drawn[nodes, np.arange(len(steps))] += np.where(nodes >= 0, size * probes.drawn, 0)
        inverters = self.powers.inverters.take(steps) if self.powers.inverters else None
        if self.q_curve is not None:
            own = VoltVar.of([self.q_curve], nodes, np.where(np.isnan(probes.rating), size, probes.rating))
            inverters = inverters.joined(own) if inverters else own
        network = take_steps(self._network_at(setting), steps)
        fed, vm_set = at_steps(self.powers.fed, steps), at_steps(self.powers.vm_set, steps)
        is_rough = bool(self.is_rough[steps].all())
        return batched_flow(network, drawn, fed, vm_set, is_rough, self._kept[setting], inverters)

    def held_vm(self, voltages: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Regulator × probe: the voltage that each controller looks at, or NaN."""
        nodes = self.controlled_nodes[:, steps]
        return np.where(nodes >= 0, abs(voltages[nodes, np.arange(len(steps))]), np.nan)

    def _read(self, setting: Positions, probes: Probes, size: np.ndarray, taps: np.ndarray) -> Reading:
        flow, steps = self.flow(setting, probes, size), probes.step
        vm = self.held_vm(flow.voltages, steps)
        windows = PER_PU * np.vstack([taps[1] - vm, vm - taps[2]])
        windows = np.where(np.isfinite(windows), windows, NO_LIMIT)
        unfed_vm = None if (unfed := self._unfed_vm(setting)) is None else unfed[:, steps]
        return self.rows.read(flow, at_steps(self.powers.fed, steps), steps, windows, unfed_vm)

    def _network_at(self, setting: Positions) -> Network:
        if setting not in self._networks:
            self._networks[setting] = self.variants.grid(NOTHING, setting).network
        return self._networks[setting]

    def _unfed_vm(self, setting: Positions) -> np.ndarray | None:
        if self.powers.unfed is not None and setting not in self._unfed:
            self._unfed[setting] = batched_flow(self._network_at(setting), *self.powers.unfed).vm
        return self._unfed.get(setting)

    def _allowed(self, reading: Reading, steps: np.ndarray) -> Reading:
        if not len(self.broken_rows):
            return reading
        allowance, linear, room = self.allowance[:, steps], reading.linear.copy(), reading.room
        is_linear = self.broken_rows < len(linear)
        linear[self.broken_rows[is_linear]] -= allowance[is_linear]
        if not is_linear.all():
            room = np.broadcast_to(room, reading.current.shape).copy()
            room[self.broken_rows[~is_linear] - len(linear)] *= 1 + allowance[~is_linear]
        return replace(reading, linear=linear, room=room)


def _groups(columns: np.ndarray) -> Iterator[tuple[Positions, np.ndarray]]:
    """Each distinct column, and where it stands."""
    if (columns == columns[:, :1]).all():
        yield (*columns[:, 0].tolist(),), np.arange(columns.shape[1])
        return
    distinct, kind = np.unique(columns, axis=1, return_inverse=True)
    for at, column in enumerate(distinct.T.tolist()):
        yield (*column,), np.flatnonzero(kind.ravel() == at)
