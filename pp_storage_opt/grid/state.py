"""A power flow as one table of what limits and costs depend on, so that the effects of changes can be added up."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..study.network import Network
from ..study.study import Study
from .branch_flow import node_powers
from .dc_flow import dc_angles, dc_susceptances
from .power_flow import Voltages, at_voltage, batched_flow, held_voltages
from .powers import Powers

PER_PU = 10.0  # a hundredth of the voltage counts like a tenth of a loading limit
HOLDS = 2e-5  # an excess that may be the solver's noise
NO_LIMIT = -1.0  # the margin of a node without one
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
        """For a network's nodes and branches."""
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
        """Per step."""
        return np.asarray(np.isfinite(self.table).all(axis=0))

    @property
    def current(self) -> np.ndarray:
        """Per branch and step."""
        return np.asarray(self.table[self.layout.real] + 1j * self.table[self.layout.imag])

    @cached_property
    def margins(self) -> np.ndarray:
        """Upper voltages, lower voltages, then branches × step: positive where the limit is broken."""
        rows = self.layout
        loading = abs(self.current) / np.maximum(self.table[rows.room], 1e-9) - 1
        return np.vstack([self.table[rows.high], self.table[rows.low], loading])

    @property
    def excess(self) -> np.ndarray:
        """Per step, over all broken limits."""
        return np.where(self.solved, np.where(self.margins > HOLDS, self.margins, 0).sum(axis=0), UNLIMITED)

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
    net, powers = study.network, powers.fitted(study)
    rating = np.minimum(net.rating_start, net.rating_end)
    if study.options.formulation == "dc":
        drawn, fed = _with_units(study, powers)
        current, supply = _dc_flow(net, drawn.real + net.shunt.real[:, None], fed)
        vm, losses, limited = np.ones(supply.shape), np.zeros((1, supply.shape[1])), np.zeros((1, 1), dtype=bool)
    else:
        flow, drawn = voltages_of(study, powers, linear)
        vm, into_grid, limited = abs(flow.values), flow.into_grid.real, net.node_present & np.isfinite(net.vm_max)
        direction = np.exp(1j * np.angle(flow.behind_taps * flow.series_current.conj()))
        current = direction * flow.loading * np.where(np.isfinite(rating), rating, 0)
        supply, losses = into_grid + at_voltage(net, drawn, vm).real, into_grid.sum(axis=0, keepdims=True)
    high, low = (np.where(limited, PER_PU * past, NO_LIMIT) for past in (vm - net.vm_max, net.vm_min - vm))
    room = np.broadcast_to(np.minimum(rating * net.max_loading, UNLIMITED), current.shape)
    supply = supply * (net.reference[:, None] & net.node_present)
    return State(net, np.vstack([high, low, supply, current.real, current.imag, room, losses]), vm)


def voltages_of(study: Study, powers: Powers, linear: bool = False) -> tuple[Voltages, np.ndarray]:
    """The AC power flow, and what each node draws at 1 pu."""
    net, (drawn, fed) = study.network, _with_units(study, powers)
    return batched_flow(net, drawn, fed, held_voltages(net, study.devices.node, powers.vm_set), linear), drawn


def _with_units(study: Study, powers: Powers) -> tuple[np.ndarray, np.ndarray]:
    drawn, fed = node_powers(study, powers.device_p, powers.device_q, powers.shift)
    if len(used := np.flatnonzero((powers.charge + powers.discharge + abs(powers.unit_q)).any(axis=1))):
        by_units = powers.charge[used] - powers.discharge[used] - 1j * powers.unit_q[used]
        drawn = drawn + study.network.sum_at_nodes(study.units.node[used], by_units)
    return drawn, fed


def voltage_peaks(network: Network, margins: np.ndarray) -> np.ndarray:
    """Margins of which those of a voltage are 0 wherever a neighbour along the tree has a higher one."""
    parent, count, margins = network.forest.parent, len(network.reference), margins.copy()
    for side in (margins[:count], margins[count : 2 * count]):
        highest, fed = side.copy(), parent >= 0
        np.maximum.at(highest, parent[fed], side[fed])
        highest[fed] = np.maximum(highest[fed], side[parent[fed]])
        side *= side >= highest
    return margins


def limit_weights(state: State, limits: np.ndarray, steps: np.ndarray, current: np.ndarray) -> sparse.csr_matrix:
    """Limit × row of the table: its margin at its step as a weighted sum, in the direction of some currents."""
    nodes, rows, height = len(state.network.reference), state.layout, len(state.table)
    on_node, branch = limits < 2 * nodes, (limits - 2 * nodes).clip(0)
    weights = picking(np.where(on_node, limits, 0), height, on_node * 1.0)
    if not on_node.all():
        along = np.exp(1j * np.angle(current[branch, steps]))
        per_room = ~on_node / np.maximum(state.table[rows.room][branch, steps], 1e-6)
        for part, factor in ((rows.real, along.real), (rows.imag, along.imag), (rows.room, -1.0)):
            weights += picking(part.start + branch, height, factor * per_room)
    return weights


def picking(columns: np.ndarray, width: int, factors: np.ndarray | float = 1.0) -> sparse.csr_matrix:
    """A row for each of the columns, with its factor there."""
    count = len(columns)
    return sparse.csr_matrix((np.broadcast_to(factors, count), (np.arange(count), columns)), (count, width))


def _dc_flow(net: Network, drawn: np.ndarray, fed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power on each branch, and what each node has to supply."""
    across, shift = net.ends(net.start) - net.ends(net.end), net.forest.shift_rad[:, None]
    power = dc_susceptances(net)[:, None] * (across @ dc_angles(net, fed - drawn) - shift) * net.branch_present
    return power.astype(complex), across.T @ power + drawn


def running_costs(study: Study, state: State) -> np.ndarray:
    """Per step, the part of the objective that the grid's own state decides, by its losses and its slacks."""
    net, d, kind, steps = study.network, study.devices, study.options.objective, np.arange(len(study.time))
    if study.options.sizes_only:
        return np.zeros(len(steps))
    losses, slack = state.table[state.layout.losses][0], d.slack[:, None] & d.present
    sharing = np.maximum(net.sum_at_nodes(d.node, slack * 1.0), 1)
    power = np.where(slack, (state.table[state.layout.supply] / sharing)[d.node, steps], 0)
    if kind == "cost":
        per_hour = (study.tariffs.per_hour(power, 0 * power, slack * 1.0) * slack).sum(axis=0)
        return np.asarray((per_hour + study.loss_cost[0] * losses) * study.time.hours * study.time.worth)
    energy = losses if kind == "losses" else abs(power[d.of("ext_grid")]).sum(axis=0)
    return np.asarray(energy * study.time.hours * net.base_mva)
