"""What a limit demands of every plan, from the multipliers of the branch-flow equations at one power flow.

Each link has ``w − 2 Re(z̄ S) + |z|² ℓ = v_end``, with ``w = v_start / ratio²`` and ``ℓ = |S|² / w``, and each node its
balance. Their weighted sum is 0 in any plan, and is a sum of one term per link. Taking the least of each term over the
link's intervals leaves an inequality in the choice of ways alone. It is true for any multipliers, and tight near the
flow from which they come. Arrays have a column per limit.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...grid.limits import PER_PU
from ...study.wiring.ways import Ways
from .boxes import parts
from .grids import Grid
from .intervals import Family

_MOST_SWEEPS, _STATIONARY = 40, 1e-7
_WIDEST_DROP = 0.25  # a flow with more is scaled down to it, as its tangents would say little about any plan


@dataclass(frozen=True)
class Points:
    """Some limits, by their rows in a flow's margins, each with the flow at which its tangents are taken."""

    rows: np.ndarray
    ways: np.ndarray
    vm: np.ndarray
    power: np.ndarray
    # Taps move from step to step, so a cut for many steps starts below them, at any voltage that the limits allow.
    below_taps: np.ndarray

    def __getitem__(self, at: np.ndarray) -> "Points":
        return Points(*(table[..., at] for table in vars(self).values()))


def mean_over(table: np.ndarray, steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A table with all steps of the study, for each column of weights on some steps."""
    return table if table.shape[1] == 1 else table[:, steps] @ weights


class Terms(NamedTuple):
    """A link's term is ``Re(conj(power) S) + at_start v_start + at_end v_end + constant + curvature ε``.

    ``ε ≥ 0`` is by how much ``ℓ`` lies above its tangent.
    """

    power: np.ndarray
    at_start: np.ndarray
    at_end: np.ndarray
    constant: np.ndarray
    curvature: np.ndarray


class Multipliers:
    """Those at which the sum is stationary in the present grid: ``of_drop`` per link, and ``of_balance`` per node."""

    def __init__(self, grid: Grid, points: Points) -> None:
        self.points, self.circuit = points, (circuit := grid.circuit)
        damping = np.minimum(1, _WIDEST_DROP / np.maximum(np.ptp(points.vm, axis=0), 1e-9))
        self.vm, self.power = 1 + (points.vm - 1) * damping, points.power * damping
        self.present = circuit.ways[points.ways]
        self.behind_taps = (self.vm[circuit.start] / self.present.ratio) ** 2
        self.of_drop = np.zeros(points.power.shape)
        self.of_balance = np.zeros(points.vm.shape, dtype=complex)
        self.on_voltage, self.on_rating, self.direction = self._weights()
        self.grid, self.free = grid, np.ones(self.of_drop.shape)
        self.free[grid.regulated] = ~points.below_taps
        self._settle()

    def _weights(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On the limit itself, such that the sum is in the unit of its margin. A rating is at the more loaded end."""
        circuit, present, rows, count = self.circuit, self.present, self.points.rows, len(self.circuit.nodes)
        on_voltage, columns = np.zeros(self.vm.shape), np.flatnonzero(rows < 2 * count)
        at = rows[columns] % count, columns
        on_voltage[at] = np.where(rows[columns] < count, -PER_PU, PER_PU) / (2 * self.vm[at])

        columns = np.flatnonzero(rows >= 2 * count)
        at = (rows[columns] - 2 * count) % len(circuit.links), columns
        vm, power, behind = (
            self.vm[[circuit.start[at[0]], circuit.end[at[0]]], columns],
            self.power[at],
            self.behind_taps[at],
        )
        ports = np.array(
            [
                power + present.y_start[at].conj() * behind,
                present.z[at] * abs(power) ** 2 / behind + present.y_end[at].conj() * vm[1] ** 2 - power,
            ]
        )
        room = vm * [present.rating_start[at], present.rating_end[at]]
        end = (abs(ports) / room).argmax(axis=0), np.arange(len(columns))
        on_rating, direction = np.zeros((2, *self.power.shape)), np.zeros(len(rows), dtype=complex)
        on_rating[end[0], at[0], at[1]], direction[columns] = 1 / room[end], np.exp(1j * np.angle(ports[end]))
        return on_voltage, on_rating, direction

    def _settle(self) -> None:
        """By sweeps: what is left at the nodes goes up the tree, and what is left on the links goes down."""
        grid = self.grid
        tree, live = grid.tree, (grid.tree.sign * grid.topology.on)[:, None]
        zone = grid.zones
        in_zone = (
            tree.below.multiply(zone[tree.child][:, None] == zone).tocsr() if self.points.below_taps.any() else None
        )
        for _ in range(_MOST_SWEEPS):
            left = self.at_nodes(self.terms(self.present)) - self.on_voltage
            rise = (
                tree.below @ left
                if in_zone is None
                else np.where(self.points.below_taps, in_zone @ left, tree.below @ left)
            )
            self.of_drop += (rise := rise * live * self.free)
            self.of_balance += (change := tree.above @ (self.terms(self.present).power * live))
            if max(abs(rise).max(), abs(change).max()) < _STATIONARY * max(abs(self.of_balance).max(), 1):
                return

    def terms(self, ways: Ways) -> Terms:
        """Of some ways; or of a way for each link and limit."""
        circuit, each = self.circuit, ways.link.ndim == 1
        link = ways.link if each else slice(None)
        own = ways[:, None] if each else ways
        at_start, at_end = (
            (self.of_balance[nodes] + weight * self.direction)[link]
            for nodes, weight in zip((circuit.start, circuit.end), self.on_rating, strict=True)
        )
        drop, tangent = self.of_drop[link] * own.on, (self.power / self.behind_taps)[link]
        curvature = drop * abs(own.z) ** 2 + (at_end * own.z.conj()).real
        room = self.on_rating[0][link] * own.rating_start / 2, self.on_rating[1][link] * own.rating_end / 2
        vm = self.vm[circuit.start][link], self.vm[circuit.end][link]
        return Terms(
            power=(at_start - at_end) * own.on - 2 * drop * own.z + 2 * curvature * tangent,
            at_start=(drop + (at_start * own.y_start).real - curvature * abs(tangent) ** 2) / own.ratio**2
            - room[0] / vm[0],
            at_end=(at_end * own.y_end).real - drop - room[1] / vm[1],
            constant=-(room[0] * vm[0] + room[1] * vm[1]),
            curvature=curvature,
        )

    def of(self, at: np.ndarray, middles: np.ndarray, are_local: np.ndarray) -> "Multipliers":
        """Those of some of the limits. Where losses help, their tangent moves to the middle of the link's box.

        What bounds them there is the secant, which has that slope. Limits that ``are_local`` leave out the equations
        of the voltages, and so count on the best that their limits allow.
        """
        part = copy(self)
        part.points, part.present = self.points[at], self.present[:, at]
        for name, table in vars(self).items():
            if isinstance(table, np.ndarray):
                setattr(part, name, table[..., at])
        part.free, part.of_drop = part.free * ~are_local, part.of_drop * ~are_local
        if (helping := part.terms(part.present).curvature < 0).any() or are_local.any():
            part.power = np.where(helping, middles, part.power)
            part._settle()
        return part

    def at_point(self, ways: Ways) -> np.ndarray:
        """The term of each of some ways, at the flows and voltages that there are now."""
        terms, squares = self.terms(ways), self.vm**2
        at_ends = (
            terms.at_start * squares[self.circuit.start[ways.link]]
            + terms.at_end * squares[self.circuit.end[ways.link]]
        )
        return np.asarray((terms.power.conj() * self.power[ways.link]).real + at_ends + terms.constant)

    def at_nodes(self, terms: Terms) -> np.ndarray:
        """The factor on each node's squared voltage, with one way for each link."""
        starts, ends = self.circuit.incidence
        of_shunts = (self.of_balance * self.circuit.nodes.shunt[:, None]).real
        return np.asarray(starts @ terms.at_start + ends @ terms.at_end + of_shunts)


@dataclass(frozen=True)
class Demands:
    """For each limit: ``constant``, and ``of_ways`` for one way of every link, add up to at most 0.

    That is while devices and storage rest. ``weights`` are step × limit: each limit is taken as their mean.
    """

    multipliers: Multipliers
    family: Family
    steps: np.ndarray
    weights: np.ndarray
    is_rigid: bool  # if so, the flows at rest are the true ones, and keep their ratings

    @cached_property
    def terms(self) -> Terms:
        """Of the family's ways."""
        return self.multipliers.terms(self.family.ways)

    @cached_property
    def _present(self) -> Terms:
        return self.multipliers.terms(self.multipliers.present)

    def _mean(self, table: np.ndarray) -> np.ndarray:
        return mean_over(table, self.steps, self.weights)

    @cached_property
    def constant(self) -> np.ndarray:
        """The terms of the nodes."""
        multipliers, family, nodes = self.multipliers, self.family, self.family.circuit.nodes
        factors = multipliers.at_nodes(self._present)
        of_voltages = _least(factors, *self._voltages(np.arange(len(nodes)), family.sure))
        drawn = (multipliers.of_balance.conj() * self._mean(nodes.drawn)).real * family.reached[:, None]
        return np.asarray((of_voltages + drawn).sum(axis=0))

    @cached_property
    def of_ways(self) -> np.ndarray:
        """The least of each way's term. What the present way has of the voltages is counted at the nodes."""
        family, ways, terms, link = self.family, self.family.ways, self.terms, self.family.ways.link
        boxes = family.powers(self.steps)
        low, high = (family.within_ratings(boxes) if self.is_rigid else boxes) @ self.weights
        start, end = family.circuit.start[link], family.circuit.end[link]
        least = _least(parts(terms.power), low, high).sum(axis=0)
        least += terms.curvature.clip(max=0) * self.distance**2 / family.behind_taps[0, :, None]
        for nodes, own, present in (
            (start, terms.at_start, self._present.at_start),
            (end, terms.at_end, self._present.at_end),
        ):
            least += _least(own - present[link], *self._voltages(nodes, family.sure[nodes] | ways.on))
        may_be_dead = ways.on & ~family.sure[start] & ~family.sure[end]
        least[may_be_dead] = least[may_be_dead].clip(max=0)
        return np.asarray(least + terms.constant * family.leeway)

    @cached_property
    def distance(self) -> np.ndarray:
        """The most that each way's power differs from the tangent's at the same voltage. ``ε`` is its square."""
        family, multipliers, link = self.family, self.multipliers, self.family.ways.link
        low, high = family.hulls(self.steps, self.weights > 0)
        tangent = parts(multipliers.power / multipliers.behind_taps)[:, link]
        ends = (tangent * voltage[:, None] for voltage in family.behind_taps)
        return np.asarray(np.sqrt(np.maximum(*((np.maximum(high - at, at - low) ** 2).sum(axis=0) for at in ends))))

    def _voltages(self, nodes: np.ndarray, are_supplied: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        given = self.family.circuit.nodes
        held = np.where(given.is_free[:, None], np.nan, self._mean(given.vm_set**2))[nodes]
        low, high = self.family.voltages[:, nodes, None]
        return np.where(np.isnan(held), low * are_supplied[:, None], held), np.where(np.isnan(held), high, held)


def _least(factor: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.asarray(factor * np.where(factor > 0, low, high))
