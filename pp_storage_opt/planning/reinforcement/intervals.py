"""Intervals for the flows of all plans that hold the limits, by interval arithmetic over the branch-flow equations."""

from functools import cached_property, lru_cache

import numpy as np

from ...grid.limits import HOLDS, PER_PU
from ...study.arrays import at_steps
from ...study.wiring.circuit import Topology
from ...study.wiring.tree import components
from ...study.wiring.wiring import Wiring
from .boxes import parts, times
from .ties import Ties

_KEPT = 16
_SETTLED = 0.02  # of an interval's width


class Family:
    """The plans whose links have only ``allowed`` ways. All of them are radial, and one has the given topology."""

    def __init__(self, wiring: Wiring, topology: Topology, allowed: np.ndarray) -> None:
        self.wiring, self.circuit, self.tree = wiring, (circuit := topology.circuit), topology.tree
        self.allowed, self.ways = np.flatnonzero(allowed), (ways := circuit.ways[allowed])
        start, end, nodes = circuit.start, circuit.end, circuit.nodes
        self.may_be_on, self.may_be_off = (ways.by_link(np.logical_or, flags) for flags in (ways.on, ~ways.on))
        part = components(len(nodes), start[~self.may_be_off], end[~self.may_be_off])
        whole = components(len(nodes), start[self.may_be_on], end[self.may_be_on])
        self.reached = np.isin(whole, whole[nodes.reference])
        self.fixed = np.isin(part, part[nodes.reference])  # fed along the same links in every plan
        self.sure = np.isin(part, part[nodes.reference | nodes.needs_supply]) & self.reached  # supplied in every plan
        self.leeway = 1 + HOLDS
        self._powers = lru_cache(_KEPT)(lambda steps: self._solved(np.frombuffer(steps, dtype=int)))

    @cached_property
    def cluster(self) -> tuple[np.ndarray, np.ndarray]:
        """A label for each node and for each link of the parts that may be fed in several ways; -1 for the others."""
        start, end, movable = self.circuit.start, self.circuit.end, ~self.fixed & self.reached
        inner = self.may_be_on & movable[start] & movable[end]
        of_node = np.full(len(movable), -1)
        of_node[movable] = np.unique(components(len(movable), start[inner], end[inner])[movable], return_inverse=True)[
            1
        ]
        return of_node, np.where(self.may_be_on, np.maximum(of_node[start], of_node[end]), -1)

    @cached_property
    def voltages(self) -> np.ndarray:
        """The lowest and highest squared voltage of each node while it is supplied."""
        circuit, ways, nodes = self.circuit, self.ways, self.circuit.nodes
        low, high = np.maximum(nodes.vm_min - HOLDS / PER_PU, 0), nodes.vm_max + HOLDS / PER_PU
        held = np.isfinite(nodes.vm_set).all(axis=1) & ~nodes.is_free
        low[held], high[held] = nodes.vm_set[held].min(axis=1), nodes.vm_set[held].max(axis=1)
        # A node without limits, such as a star point, stays near its neighbours.
        drop, kept = abs(ways.z) * self._most_current(high), ~self.may_be_off & self.sure[circuit.start]
        start, end = circuit.start[ways.link], circuit.end[ways.link]
        for node, lowest, highest in (
            (circuit.end, low[start] / ways.ratio - drop, high[start] / ways.ratio + drop),
            (circuit.start, (low[end] - drop) * ways.ratio, (high[end] + drop) * ways.ratio),
        ):
            np.maximum.at(low, node[kept], ways.by_link(np.minimum, lowest)[kept])
            np.minimum.at(high, node[kept], ways.by_link(np.maximum, highest)[kept])
        return np.array([np.minimum(low, high), high]) ** 2

    @cached_property
    def behind_taps(self) -> np.ndarray:
        """The lowest and highest squared voltage at the start of each way's series branch."""
        return np.maximum(self.voltages[:, self.circuit.start[self.ways.link]] / self.ways.ratio**2, 1e-6)

    @cached_property
    def most_current(self) -> np.ndarray:
        """Through each way's series branch."""
        return self._most_current(np.sqrt(self.voltages[1]))

    def _most_current(self, vm_max: np.ndarray) -> np.ndarray:
        ways, leeway = self.ways, self.leeway
        at_start, at_end = vm_max[self.circuit.start[ways.link]] / ways.ratio, vm_max[self.circuit.end[ways.link]]
        by_rating = np.minimum(
            ways.rating_start * leeway * ways.ratio + abs(ways.y_start) * at_start,
            ways.rating_end * leeway + abs(ways.y_end) * at_end,
        )
        return np.asarray(np.minimum(by_rating, (at_start + at_end) / np.maximum(abs(ways.z), 1e-12)) * ways.on)

    def powers(self, steps: np.ndarray) -> np.ndarray:
        """The box of each way's series power at some steps, while all devices and storage are at their set points."""
        return self._powers(steps.tobytes())

    def within_ratings(self, boxes: np.ndarray) -> np.ndarray:
        """Boxes of the ways' powers, without what their ratings rule out."""
        most = (self.most_current * np.sqrt(self.behind_taps[1]))[:, None]
        return np.asarray(boxes.clip(-most, most))

    def hulls(self, steps: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Those boxes within the ratings, over the steps that each column uses."""
        boxes = self.within_ratings(self.powers(steps))
        hulls = boxes[..., used.argmax(axis=0)]
        for column in np.flatnonzero(used.sum(axis=0) > 1):
            own = boxes[..., used[:, column]]
            hulls[0, ..., column], hulls[1, ..., column] = own[0].min(axis=-1), own[1].max(axis=-1)
        return np.asarray(hulls)

    def _solved(self, steps: np.ndarray) -> np.ndarray:
        circuit, ways = self.circuit, self.ways
        drawn = parts(at_steps(circuit.nodes.drawn, steps) * self.reached[:, None] * np.ones(len(steps)))
        given = drawn + self._in_shunts[..., None]
        current = np.zeros((2, len(circuit.links), len(steps)))
        current[1] = self._by_link.most[1, :, None]
        links, of_ways = self._ties.flows(given + times(circuit.incidence[1], self._losses(current)), None)
        for _ in range(len(circuit.links) + 2):
            consumed = given + times(circuit.incidence[1], self._losses(self._currents(links)))
            before, (links, of_ways) = links, self._ties.flows(consumed, links)
            if (abs(before - links).sum(axis=0) <= _SETTLED * (links[1] - links[0]) + 1e-7).all():
                break
        boxes = links[:, :, ways.link]
        boxes[:, :, self._ties.ways] = of_ways
        return np.asarray(boxes * ways.on[:, None])

    @cached_property
    def _in_shunts(self) -> np.ndarray:
        """The box of what the shunts at each node draw."""
        circuit, ways = self.circuit, self.ways
        voltages = self.voltages * [self.sure, self.reached]
        total = np.sort(parts(circuit.nodes.shunt.conj()) * voltages[:, None], axis=0)
        for nodes, shunts in ((circuit.start, ways.y_start / ways.ratio**2), (circuit.end, ways.y_end)):
            drawn = np.sort(parts(shunts.conj()) * voltages[:, None, nodes[ways.link]], axis=0)
            for own, pick, values in zip(total, (np.minimum, np.maximum), drawn, strict=True):
                np.add.at(own.T, nodes, ways.by_link(pick, values.T))
        return total

    @cached_property
    def _ties(self) -> Ties:
        may_rest = self.may_be_off | ~self.sure[self.circuit.start]
        return Ties(self.wiring, self.circuit, self.tree, self.ways, self.reached, may_rest, self.cluster)

    @cached_property
    def _by_link(self) -> "_Extremes":
        return _Extremes(self)

    def _currents(self, links: np.ndarray) -> np.ndarray:
        """The interval of each link's squared current."""
        nearest, farthest = np.maximum(np.maximum(links[0], -links[1]), 0), np.maximum(-links[0], links[1])
        squares = (np.array([nearest, farthest]) ** 2).sum(axis=1) / self._by_link.voltages[::-1, :, None]
        return np.asarray(np.minimum(squares, self._by_link.most[:, :, None]))

    def _losses(self, current: np.ndarray) -> np.ndarray:
        z, most = self._by_link.z[..., None], self._by_link.most_lost[..., None]
        low, high = np.minimum(z[0] * current[0], z[0] * current[1]), np.maximum(z[1] * current[0], z[1] * current[1])
        return np.array([low, np.minimum(high, most)])


class _Extremes:
    """The least and the greatest over each link's ways."""

    def __init__(self, family: Family) -> None:
        ways, most = family.ways, family.most_current**2

        def extremes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
            return np.array([ways.by_link(np.minimum, low.T).T, ways.by_link(np.maximum, high.T).T])

        self.z, self.most = extremes(parts(ways.z), parts(ways.z)), extremes(most, most)
        self.voltages = extremes(*family.behind_taps)
        self.most_lost = ways.by_link(np.maximum, (parts(ways.z) * most).clip(0).T).T
