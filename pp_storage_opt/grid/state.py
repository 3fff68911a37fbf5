"""A power flow as one table of what limits and costs depend on, so that the effects of changes can be added up."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..study.network import Network
from ..study.study import Study
from .dc_flow import dc_flow
from .limits import Limits, Margins, voltage_margins
from .power_flow import power_flow
from .powers import Powers
from .rise import with_rise_limits
from .z_bus import Factorisations

UNLIMITED = 1e3  # the room on a branch without a rating


class Layout(NamedTuple):
    """The rows of the table."""

    high: slice  # per node: by how much the voltage passes its limit, times ``PER_PU``
    low: slice
    supply: slice  # per node: the active power of the slacks there
    real: slice  # per branch: its current, in the direction of its power
    imag: slice
    room: slice  # per branch: the current allowed
    losses: slice

    @classmethod
    def of(cls, network: Network) -> "Layout":
        """The layout for a network's nodes and branches."""
        ends = np.cumsum([0, *[len(network.reference)] * 3, *[len(network.start)] * 3, 1]).tolist()
        return cls(*map(slice, ends[:-1], ends[1:]))


@dataclass(frozen=True)
class State:
    """``table`` and ``vm`` are NaN at a step without a solution."""

    network: Network
    table: np.ndarray
    vm: np.ndarray

    @cached_property
    def layout(self) -> Layout:
        """Which rows hold what."""
        return Layout.of(self.network)

    @property
    def solved(self) -> np.ndarray:
        """Whether each step has a solution."""
        return np.asarray(np.isfinite(self.table).all(axis=0))

    @property
    def current(self) -> np.ndarray:
        """The complex current of each branch, in the direction of its power."""
        return np.asarray(self.table[self.layout.real] + 1j * self.table[self.layout.imag])

    @cached_property
    def margins(self) -> Margins:
        """How far it is from each limit."""
        rows = self.layout
        loading = abs(self.current) / np.maximum(self.table[rows.room], 1e-9) - 1
        return Margins(self.network, np.vstack([self.table[rows.high], self.table[rows.low], loading]))

    @property
    def excess(self) -> np.ndarray:
        """The sum over the broken limits of each step, which is large without a solution."""
        return np.where(self.solved, self.margins.excess, UNLIMITED)

    def onto(self, other: "State") -> np.ndarray:
        """Its table in the rows of another topology. What it lacks is as there, but carries no current."""
        if self.network.node_of_bus is other.network.node_of_bus:
            return self.table
        nodes, branches = same_nodes(other.network, self.network), _same_branches(other.network, self.network)
        table = other.table.copy()
        table[other.layout.real] = table[other.layout.imag] = 0
        for theirs, mine, at in zip(
            other.layout, self.layout, (*[nodes] * 3, *[branches] * 3, np.zeros(1, int)), strict=True
        ):
            table[theirs][at >= 0] = self.table[mine][at[at >= 0]]
        return table


def same_nodes(network: Network, other: Network) -> np.ndarray:
    """For each node, the other network's node of the same bus; -1 if there is none."""
    found = np.full(len(network.reference) + 1, -1)
    for mine, theirs in zip(network.node_of_bus, other.node_of_bus, strict=True):
        found[mine] = theirs
    return found[:-1]


def _same_branches(network: Network, other: Network) -> np.ndarray:
    def keys(net: Network) -> list[tuple[int, str, int, int]]:
        seen, found = Counter[tuple[int, str, int]](), []
        for name in zip(net.node_state[net.start].tolist(), net.element.tolist(), net.position.tolist(), strict=True):
            found.append((*name, seen[name]))  # the count tells the windings of a transformer apart
            seen[name] += 1
        return found

    theirs = {key: at for at, key in enumerate(keys(other))}
    return np.array([theirs.get(key, -1) for key in keys(network)], dtype=int)


def state_of(study: Study, powers: Powers, linear: bool = False) -> State:
    """The power flow of the study's formulation. With ``linear`` it is rough, and always has a solution."""
    net, steps = study.network, len(study.time)
    rating = np.minimum(net.rating_start, net.rating_end)
    if study.options.formulation == "dc":
        drawn, fed = powers.fitted(study).at_nodes()
        current, supply = dc_flow(net, drawn.real + net.shunt.real[:, None], fed)
        vm, losses, voltages = np.ones(supply.shape), np.zeros((1, steps)), voltage_margins(net, None, steps)
    else:
        kept: Factorisations = {}  # the flow without feed-in is in the same grid
        flow = power_flow(study, powers, linear, kept)
        vm, supply = flow.vm, flow.supply.real
        current = flow.directed_loading * np.where(np.isfinite(rating), rating, 0)
        losses = flow.into_grid.real.sum(axis=0, keepdims=True)
        voltages = voltage_margins(with_rise_limits(study, linear, kept).network, vm, steps)
    room = np.broadcast_to(np.minimum(rating * net.max_loading, UNLIMITED), current.shape)
    supply = supply * (net.reference[:, None] & net.node_present)
    return State(net, np.vstack([voltages, supply, current.real, current.imag, room, losses]), vm)


def limit_weights(state: State, limits: Limits, current: np.ndarray) -> sparse.csr_matrix:
    """Limit × row of the table: its margin at its step as a weighted sum, in the direction of some currents."""
    rows, height, on_branch = state.layout, len(state.table), limits.on_branch
    weights = picking(np.where(on_branch, 0, limits.rows), height, ~on_branch * 1.0)
    if on_branch.any():
        at = limits.place * on_branch, limits.steps
        along, per_room = np.exp(1j * np.angle(current[at])), on_branch / np.maximum(state.table[rows.room][at], 1e-6)
        for part, factor in ((rows.real, along.real), (rows.imag, along.imag), (rows.room, -1.0)):
            weights += picking(part.start + at[0], height, factor * per_room)
    return weights


def picking(columns: np.ndarray, width: int, factors: np.ndarray | float = 1.0) -> sparse.csr_matrix:
    """A row for each of the columns, with its factor there."""
    count = len(columns)
    return sparse.csr_matrix((np.broadcast_to(factors, count), (np.arange(count), columns)), (count, width))
