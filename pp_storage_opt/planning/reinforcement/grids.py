"""A circuit with some projects built, and its power flows with the taps where they hold the limits best."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import product

import numpy as np

from ...grid.limits import HOLDS, NO_LIMIT, PER_PU, excess_of
from ...grid.power_flow import batched_flow
from ...grid.z_bus import Factorisations
from ...study.arrays import at_steps
from ...study.network import Network
from ...study.wiring.circuit import Circuit
from ...study.wiring.tree import Tree

_TAP_ROUNDS, _FEW_POSITIONS = 4, 100
_FAR_OUT = 0.08 * PER_PU  # a voltage that the linear flow puts so far beyond its limit needs no exact one
_OWN_LEVEL_FIRST = 1e6
_NO_SOLUTION = 0.1  # the least margin of a step whose power flow does not converge


@dataclass(frozen=True)
class Flow:
    """Arrays by step. ``margins`` are the upper and lower voltages, and the loadings from the root and to it."""

    steps: np.ndarray
    ways: np.ndarray  # per link
    vm: np.ndarray  # per node
    power: np.ndarray  # per link: into its series branch, at its start
    margins: np.ndarray

    def __getitem__(self, at: np.ndarray) -> "Flow":
        return Flow(*(getattr(self, field.name)[..., at] for field in fields(Flow)))

    @property
    def excess(self) -> np.ndarray:
        """The sum over the broken limits of each step."""
        return excess_of(self.margins)

    @property
    def has_surplus(self) -> np.ndarray:
        """The steps at which a voltage is too high, or too much flows towards the root."""
        return np.asarray(
            np.vstack([self.margins[: len(self.vm)], self.margins[-len(self.power) :]]).max(axis=0) > HOLDS
        )

    @cached_property
    def are_broken(self) -> np.ndarray:
        """The rows that break at any step."""
        return np.asarray(self.margins.max(axis=1) > HOLDS)

    @classmethod
    def joined(cls, parts: list["Flow"]) -> "Flow":
        """One after the other."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts], axis=-1) for field in fields(Flow)))

    def with_steps(self, at: np.ndarray, other: "Flow") -> "Flow":
        """A copy with another flow in some columns."""
        tables = [getattr(self, field.name).copy() for field in fields(Flow)]
        for table, field in zip(tables, fields(Flow), strict=True):
            table[..., at] = getattr(other, field.name)
        return Flow(*tables)


class Grid:
    """``way`` is the first way of each link's version, and the ``regulated`` links have more of them."""

    def __init__(self, circuit: Circuit, versions: np.ndarray) -> None:
        self.circuit, self.versions = circuit, versions[circuit.links]
        self.way, self.beyond = (
            np.searchsorted(circuit.ways.version, self.versions, side) for side in ("left", "right")
        )
        self.topology = circuit.topology(circuit.ways.on[self.way])
        self.regulated = np.flatnonzero((self.beyond - self.way > 1) & (self.tree.sign != 0) & self.topology.on)

    @property
    def tree(self) -> Tree:
        """The tree that feeds it."""
        return self.topology.tree

    def alike_versions(self, link: int) -> list[int]:
        """Those of a regulated link whose taps have the same ratios as the present one."""
        ways = self.circuit.ways
        own, ratios = np.flatnonzero(ways.link == link), ways.ratio[self.way[link] : self.beyond[link]]
        versions = np.unique(ways.version[own]).tolist()
        return [each for each in versions if np.array_equal(ways.ratio[own[ways.version[own] == each]], ratios)]

    @property
    def has_few_positions(self) -> bool:
        """Whether all combinations of its taps' positions can be tried."""
        return bool(np.prod((self.beyond - self.way)[self.regulated], dtype=float) <= _FEW_POSITIONS)

    def flow(self, steps: np.ndarray, tries_all: bool = False) -> Flow:
        """The taps move at the steps that break a limit, until they are centred."""
        best = last = self.flow_with(np.repeat(self.way[:, None], len(steps), axis=1), steps)
        at = np.arange(len(steps))
        for _ in range(_TAP_ROUNDS if len(self.regulated) else 0):
            ways = self._centred(last)
            if not (moving := (ways != last.ways).any(axis=0) & (last.excess > 0)).any():
                break
            last, at = self.flow_with(ways[:, moving], last.steps[moving]), at[moving]
            best = best.with_steps(at, last)
        if tries_all and len(self.regulated) and self.has_few_positions:
            for positions in product(*map(range, self.way[self.regulated], self.beyond[self.regulated])):
                if len(at := np.flatnonzero(best.excess > 0)):
                    way = self.way.copy()
                    way[self.regulated] = positions
                    last = self._solved(way, steps[at])
                    best = best.with_steps(at[last.excess == 0], last[last.excess == 0])
        return best

    def flow_with(self, ways: np.ndarray, steps: np.ndarray) -> Flow:
        """The flow with given ways, link × step."""
        if not len(self.regulated):
            return self._solved(ways[:, 0], steps)
        kind = np.unique(ways[self.regulated], axis=1, return_inverse=True)[1].ravel()
        groups = [np.flatnonzero(kind == each) for each in range(kind.max() + 1)]
        parts = [self._solved(ways[:, group[0]], steps[group]) for group in groups]
        return Flow.joined(parts)[np.argsort(np.concatenate(groups))]

    def _solved(self, way: np.ndarray, steps: np.ndarray) -> Flow:
        network, nodes, dead = self._network(way), self.circuit.nodes, ~self.tree.supplied[:, None]
        drawn = np.where(dead, 0, at_steps(nodes.drawn, steps)) * np.ones(len(steps))
        vm_set, fed, kept = (
            np.where(dead, 1.0, at_steps(nodes.vm_set, steps)),
            np.zeros((len(nodes), 1)),
            Factorisations(),
        )
        flow = batched_flow(network, drawn, fed, vm_set, True, kept)
        near = np.flatnonzero(np.max(self._voltage_margins(flow.vm), axis=(0, 1)) < _FAR_OUT)
        unsolved = np.ones(len(steps), dtype=bool)
        if len(near):
            exact = batched_flow(network, drawn[:, near], fed, at_steps(vm_set, near), False, kept)
            flow.voltages[:, near[exact.converged]], unsolved[near] = (
                exact.voltages[:, exact.converged],
                ~exact.converged,
            )
        power, loading = np.zeros((len(way), len(steps)), dtype=complex), np.zeros((len(way), len(steps)))
        power[self.topology.live], loading[self.topology.live] = flow.series_power, flow.loading
        (high, low), outward = self._voltage_margins(flow.vm), power.real * self.tree.sign[:, None] >= 0
        lowest = flow.vm.argmin(axis=0)[unsolved], unsolved
        low[lowest] = np.where(
            high.max(axis=0)[unsolved] > _NO_SOLUTION, low[lowest], np.maximum(low[lowest], _NO_SOLUTION)
        )
        margins = np.vstack([high, low, *(np.where(own, loading - 1, NO_LIMIT) for own in (outward, ~outward))])
        return Flow(steps, np.repeat(way[:, None], len(steps), axis=1), flow.vm, power, margins)

    def _voltage_margins(self, vm: np.ndarray) -> list[np.ndarray]:
        nodes, live = self.circuit.nodes, (self.tree.supplied & ~self.circuit.nodes.is_fed)[:, None]
        return [
            np.where(live, PER_PU * side, NO_LIMIT) for side in (vm - nodes.vm_max[:, None], nodes.vm_min[:, None] - vm)
        ]

    def _network(self, way: np.ndarray) -> Network:
        circuit, nodes, live = self.circuit, self.circuit.nodes, self.topology.live
        ways, shunt, off, none = circuit.ways[way], nodes.shunt.copy(), ~self.topology.on, np.zeros(len(nodes))
        np.add.at(shunt, np.r_[circuit.start[off], circuit.end[off]], np.r_[ways.y_start[off], ways.y_end[off]])
        ways, vm_min, vm_max = ways[live], nodes.vm_min[:, None], nodes.vm_max[:, None]
        return Network(
            base_mva=1.0,
            state=np.zeros((1, 1), dtype=int),
            node_of_bus=[],
            node_of_xward=[],
            forest=self.topology.forest,
            node_state=none.astype(int),
            reference=self.topology.reference,
            shunt=shunt,
            current_share=none,
            impedance_share=none,
            vm_min=vm_min,
            vm_max=vm_max,
            bus_vm_min=vm_min,
            bus_vm_max=vm_max,
            start=circuit.start[live],
            end=circuit.end[live],
            z=ways.z,
            z_end=ways.z,
            y_start=ways.y_start,
            y_end=ways.y_end,
            ratio=ways.ratio,
            element=np.full(len(live), "link"),
            position=live,
            rating_start=ways.rating_start[:, None],
            rating_end=ways.rating_end[:, None],
            max_loading=np.ones((1, 1)),
        )

    @cached_property
    def zones(self) -> np.ndarray:
        """For each node, that which the nearest regulated link above it feeds, or else its root."""
        return self.tree.heads(np.isin(np.arange(len(self.circuit.nodes)), self.tree.child[self.regulated]))

    def _centred(self, flow: Flow) -> np.ndarray:
        """The positions that leave the least excess in each tap's own zone, if all its voltages follow the ratio."""
        tree, ratio, count, ways = self.tree, self.circuit.ways.ratio, len(self.circuit.nodes), flow.ways.copy()
        high, low, *loadings = np.split(flow.margins, [count, 2 * count, 2 * count + len(self.way)])
        levels = tree.heads(np.r_[self.circuit.transforms, False][tree.feeding])
        for link in self.regulated:
            own, choices = self.zones == tree.child[link], np.arange(self.way[link], self.beyond[link])
            rise = (ratio[flow.ways[link]] / ratio[choices, None]) ** tree.sign[link] - 1
            near = own & (levels == levels[tree.child[link]])
            over, under = high[near].max(axis=0) + PER_PU * rise, low[near].max(axis=0) - PER_PU * rise
            loaded = (np.maximum(*loadings)[near[tree.child]].max(axis=0) + 1) / (1 + rise) - 1
            # If both sides cannot hold, the excess goes to that further from the busbar, on which works do more.
            vm, busbar = flow.vm[near], flow.vm[tree.child[link]]
            weight = np.where(vm.max(axis=0) - busbar > busbar - vm.min(axis=0), 0.25, 4)
            excess = over.clip(0) * weight + under.clip(0) + loaded.clip(0) / 8
            if (further := own & ~near).any():  # beyond other transformers, which count only once its own level holds
                sides = high[further] + PER_PU * rise[:, None], low[further] - PER_PU * rise[:, None]
                excess = (
                    _OWN_LEVEL_FIRST * excess + sum(side.clip(0).mean(axis=1) for side in sides) * _OWN_LEVEL_FIRST**0.5
                )
            ways[link] = choices[(excess + 1e-3 * np.maximum(over, under)).argmin(axis=0)]
        return ways
