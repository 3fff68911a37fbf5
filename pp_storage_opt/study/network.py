"""Nodes, branches and their limits, in per unit."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse import csgraph

from ..errors import InputError
from ..tables.profiles import SWITCHES
from .arrays import compact, filled, names, stack
from .conversion import Conversion, convert_all
from .inputs import VOLTAGE_DEPENDENCE, Inputs, Key
from .topology import Forest, span

MAX_STATES = 200
DEFAULT_VM_PU, DEFAULT_LOADING_PERCENT = (0.9, 1.1), 100.0
# Profiles that change pandapower's conversion, not only what is injected or allowed.
STRUCTURAL: frozenset[Key] = frozenset({
    *((element, "in_service") for element in (
        "bus", "line", "trafo", "trafo3w", "impedance", "shunt", "ward", "xward", "ext_grid", "gen", "dcline")),
    *((element, column) for element in ("ward", "xward") for column in ("pz_mw", "qz_mvar")),
    ("switch", "closed"), ("trafo", "tap_pos"), ("trafo3w", "tap_pos"), ("ext_grid", "va_degree"),
    ("shunt", "p_mw"), ("shunt", "q_mvar"), ("shunt", "step"),
})


@dataclass(frozen=True)
class Network:
    """Each switching state is a separate copy of the grid, present only in its own steps."""

    base_mva: float
    state: np.ndarray  # 1 × step
    node_of_bus: list[np.ndarray]  # per state, by position in net.bus; -1 if not supplied
    node_of_xward: list[np.ndarray]
    forest: Forest
    # Per node
    node_state: np.ndarray
    reference: np.ndarray
    shunt: np.ndarray
    current_share: np.ndarray
    impedance_share: np.ndarray
    vm_min: np.ndarray
    vm_max: np.ndarray
    # Per branch
    start: np.ndarray
    end: np.ndarray
    z: np.ndarray
    z_end: np.ndarray
    y_start: np.ndarray
    y_end: np.ndarray
    ratio: np.ndarray
    element: np.ndarray
    position: np.ndarray
    rating_start: np.ndarray  # the current at 100 % loading
    rating_end: np.ndarray
    max_loading: np.ndarray  # a fraction
    # Per bus
    bus_vm_min: np.ndarray
    bus_vm_max: np.ndarray

    @property
    def node_present(self) -> np.ndarray:
        """Whether a node belongs to the step's switching state."""
        return self.node_state[:, None] == self.state

    @property
    def branch_present(self) -> np.ndarray:
        """Whether a branch belongs to the step's switching state."""
        return self.node_present[self.start]

    @property
    def distance(self) -> np.ndarray:
        """Each node's impedance from its reference node: about the voltage that a unit of power moves there."""
        return self.forest.distance * self.base_mva

    @property
    def voltage_dependent(self) -> np.ndarray:
        """The nodes whose demand changes with the voltage."""
        return np.flatnonzero((self.current_share != 0) | (self.impedance_share != 0))

    @cached_property
    def radial_feeders(self) -> dict[int, list[int]]:
        """For each node that only its parent feeds: the branch between them, or the branches that act as one."""
        forest, feeders, meshed = self.forest, defaultdict(list), set()
        for k, (start, end) in enumerate(zip(self.start.tolist(), self.end.tolist(), strict=True)):
            node = end if forest.parent[end] == start else start if forest.parent[start] == end else None
            first = k if node is None else forest.feeding[node]
            alike = (
                start == self.start[first] and self.ratio[k] == self.ratio[first] and abs(forest.shift_rad[k]) < 1e-9
            )
            if node is not None and alike and self.z[k] == self.z_end[k]:
                feeders[node].append(k)
            else:
                meshed |= {*forest.path(start), *forest.path(end)}
        return {node: branches for node, branches in feeders.items() if node not in meshed}

    @property
    def meshed_share(self) -> float:
        """The share of the branches that are on a loop or feed one. Parallel branches make no loop."""
        return 1 - sum(map(len, self.radial_feeders.values())) / len(self.start) if len(self.start) else 0.0

    @property
    def radial(self) -> bool:
        """Whether there is no loop but between parallel branches, so that angles have no bearing on the flows."""
        return self.meshed_share == 0

    @cached_property
    def mesh(self) -> np.ndarray:
        """A label per node: its feeder's, and one for all feeders that are on a loop or a path between two slacks."""
        feeder, loop = self.forest.feeder, self.forest.in_loop
        links = self.ends(feeder[self.start[loop]]).T @ self.ends(feeder[self.end[loop]])
        return np.asarray(csgraph.connected_components(links, directed=False)[1][feeder])

    @property
    def busbar(self) -> np.ndarray:
        """The slacks, and the nodes that a transformer feeds."""
        by_transformer = np.r_[np.char.startswith(self.element, "trafo"), False][self.forest.feeding]
        return np.asarray((self.forest.parent < 0) | by_transformer)

    def most_current(self, vm_max: np.ndarray) -> np.ndarray:
        """Through each branch's impedance, if that is the same both ways, while the limits at its ends hold."""
        ratio = self.ratio[:, None]
        at_start = (
            self.rating_start * ratio * self.max_loading + abs(self.y_start[:, None]) * vm_max[self.start] / ratio
        )
        return np.minimum(at_start, self.rating_end * self.max_loading + abs(self.y_end[:, None]) * vm_max[self.end])

    def ends(self, nodes: np.ndarray) -> sparse.csr_matrix:
        """Branch × node: 1 at each branch's ``start`` or ``end``."""
        count = len(nodes)
        return sparse.csr_matrix((np.ones(count), (np.arange(count), nodes)), (count, len(self.node_state)))

    def feeders_of(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some nodes × all: the feeder of each, with all that it supplies; and whether that is part of a mesh.

        A feeder leaves a busbar. A busbar's own is all that it feeds.
        """
        forest, count = self.forest, len(self.node_state)
        inner = ~self.busbar[self.start] & ~self.busbar[self.end]
        group = csgraph.connected_components((self.ends(self.start)[inner].T @ self.ends(self.end)[inner]), False)[1]
        feeders = group[:, None] == group[nodes]
        for node in forest.order[forest.parent[forest.order] >= 0]:
            feeders[node] |= feeders[forest.parent[node]]
        # Parallel branches are no mesh, and one that closes any other loop is.
        closing = (forest.parent[self.start] != self.end) & (forest.parent[self.end] != self.start)
        in_mesh = np.isin(np.arange(count), np.r_[self.start[closing], self.end[closing]])
        return feeders.T, np.asarray(feeders[in_mesh].any(axis=0))

    def nodes_at(self, buses: np.ndarray, inner: bool = False) -> np.ndarray:
        """The node of each bus (or of each xward's inner source) at each step; -1 where not supplied."""
        return np.array(self.node_of_xward if inner else self.node_of_bus)[:, buses][self.state[0]].T

    def at_buses(self, node_values: np.ndarray) -> np.ndarray:
        """Values per node and step, as values per bus and step; NaN where not supplied."""
        nodes = self.nodes_at(np.arange(len(self.bus_vm_min)))
        return np.where(nodes >= 0, node_values[nodes, np.arange(node_values.shape[1])], np.nan)

    def sum_at_nodes(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Values per element and step, added up per node."""
        nodes, values = np.broadcast_arrays(nodes, values)
        total = np.zeros((len(self.node_state) + 1, values.shape[1]), dtype=values.dtype)
        entries = nodes * values.shape[1] + np.arange(values.shape[1])  # numpy adds far quicker along one axis
        np.add.at(total.reshape(-1), entries.ravel(), values.ravel())
        return total[:-1]


class States(NamedTuple):
    """The switching state of each step, and the conversion of each state."""

    of_step: np.ndarray
    conversions: list[Conversion]


def build_network(inputs: Inputs, base_mva: float, states: States | None = None) -> Network:
    """Convert each switching state, unless that is done, and join the copies."""
    state, conversions = states or convert_states([inputs])[0]
    offsets = np.cumsum([0, *(len(conversion.reference) for conversion in conversions)])
    parts = {field.name: [getattr(part, field.name) for part in conversions] for field in fields(Conversion)}
    for name in ("node_of_bus", "node_of_xward", "start", "end"):
        parts[name] = [np.where(nodes < 0, -1, nodes + offsets[s]) for s, nodes in enumerate(parts[name])]
    grid = Conversion(**{name: np.concatenate(arrays) for name, arrays in parts.items()})
    bus_vm_min, bus_vm_max = _voltage_limits(inputs, np.any([nodes >= 0 for nodes in parts["node_of_bus"]], axis=0))
    rating_start, rating_end, max_loading = branch_ratings(inputs, grid)

    def tightest(limits: np.ndarray, pick: np.ufunc, none: float) -> np.ndarray:
        per_node = np.full((offsets[-1] + 1, limits.shape[1]), none)
        for nodes in parts["node_of_bus"]:
            pick.at(per_node, nodes, limits)
        return per_node[:-1]

    return Network(
        base_mva=base_mva,
        state=compact(state[None, :]),
        node_of_bus=parts["node_of_bus"],
        node_of_xward=parts["node_of_xward"],
        forest=span(grid.reference, grid.va_rad, grid.start, grid.end, grid.shift_rad, abs(grid.z)),
        node_state=np.repeat(np.arange(len(conversions)), np.diff(offsets)),
        reference=grid.reference,
        shunt=grid.shunt / base_mva,
        current_share=grid.current_share,
        impedance_share=grid.impedance_share,
        vm_min=tightest(bus_vm_min, np.maximum, 0.0),
        vm_max=tightest(bus_vm_max, np.minimum, np.inf),
        start=grid.start,
        end=grid.end,
        z=grid.z * base_mva,
        z_end=grid.z_end * base_mva,
        y_start=grid.y_start / base_mva,
        y_end=grid.y_end / base_mva,
        ratio=grid.ratio,
        element=grid.element,
        position=grid.position,
        rating_start=rating_start / base_mva,
        rating_end=rating_end / base_mva,
        max_loading=max_loading,
        bus_vm_min=bus_vm_min,
        bus_vm_max=bus_vm_max,
    )


def convert_states(variants: Sequence[Inputs]) -> list[States]:
    """The states of inputs that differ only in some cells, in few calls of pandapower."""
    found = [_switching_states(inputs) for inputs in variants]
    conversions = iter(convert_all([net for _, nets in found for net in nets]))
    return [States(of_step, list(islice(conversions, len(nets)))) for of_step, nets in found]


def _switching_states(inputs: Inputs) -> tuple[np.ndarray, list[pandapowerNet]]:
    """The state of each step, and the net in each state."""
    net, structural = inputs.net, set(STRUCTURAL)
    if any(inputs.column("load", column).any() for column in VOLTAGE_DEPENDENCE):
        structural.add(("load", "in_service"))  # pandapower averages the dependence over the loads in service
    profiles = {key: frame for key, frame in inputs.profiles.items() if key in structural}
    source = inputs.time.profile_row
    chosen = {key: frame for key, frame in inputs.chosen.items() if key[0] != "storage"}
    if chosen:  # these go by year too
        profiles = {key: frame.iloc[source].reset_index(drop=True) for key, frame in profiles.items()}
        profiles |= {key: pd.concat([profiles.get(key), frame], axis=1) for key, frame in chosen.items()}
        source = np.arange(len(source))
    if ("load", "in_service") in structural and len(inputs.arriving("load")):
        profiles, source = _with_arrivals(inputs, profiles, source)
    if not profiles:
        return np.zeros(len(inputs.time), dtype=int), [net]
    settings = pd.concat(profiles.values(), axis=1).to_numpy()
    _, first_steps, state = np.unique(settings, axis=0, return_index=True, return_inverse=True)
    if len(first_steps) > MAX_STATES:
        raise InputError(
            f"the values of {', '.join('.'.join(key) for key in profiles)} give {len(first_steps)} different grids, "
            f"and the limit is {MAX_STATES}. Round the profiles to fewer values, or move fewer taps", "profile_link",
        )
    nets = []
    for step in first_steps:
        tables = {element: net[element].copy() for element, _ in profiles}
        for (element, variable), frame in profiles.items():
            column = tables[element][variable].astype(float).to_numpy(copy=True)
            column[net[element].index.get_indexer(frame.columns)] = frame.iloc[step]
            tables[element][variable] = column > 0 if variable in SWITCHES else column  # an empty switch is off
        nets.append(pandapowerNet({**net, **tables}))
    return state.ravel()[source], nets


def _with_arrivals(
    inputs: Inputs, profiles: dict[Key, pd.DataFrame], source: np.ndarray
) -> tuple[dict[Key, pd.DataFrame], np.ndarray]:
    """Each row of the profiles once for every set of loads. As with a profile, some steps have the states of all."""
    key, loads, count = ("load", "in_service"), inputs.net.load.index, max(map(len, profiles.values()), default=1)
    sets, set_of_year = np.unique(inputs.growth_by_year("load").T > 0, axis=0, return_inverse=True)
    repeated = {name: pd.concat([frame] * len(sets), ignore_index=True) for name, frame in profiles.items()}
    given = repeated.get(key, pd.DataFrame()).reindex(index=range(count * len(sets)), columns=loads)
    repeated[key] = given.fillna(inputs.net.load.in_service.astype(float)) * sets.repeat(count, axis=0)
    return repeated, set_of_year.ravel()[inputs.time.year] * count + source % count


def _voltage_limits(inputs: Inputs, supplied: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    buses = inputs.net.bus.index
    low, high = inputs.series("bus", "min_vm_pu"), inputs.series("bus", "max_vm_pu")
    no_low, no_high = (np.isnan(limit).any(axis=1) & supplied for limit in (low, high))
    for missing, what in (
        (no_low & no_high, f"voltage limits are taken as {DEFAULT_VM_PU[0]} to {DEFAULT_VM_PU[1]}"),
        (no_low & ~no_high, f"lower voltage limits are taken as {DEFAULT_VM_PU[0]}"),
        (no_high & ~no_low, f"upper voltage limits are taken as {DEFAULT_VM_PU[1]}"),
    ):
        inputs.note("bus", missing, f"Missing {what} pu: {{}}.")
    placeholder = ((low == 0) & (high == 2)).any(axis=1)
    inputs.note("bus", placeholder & supplied, "Voltage limits of 0 to 2 pu in effect leave {} free.")
    limits = [filled(low, DEFAULT_VM_PU[0]), filled(high, DEFAULT_VM_PU[1])]
    # As in runopp, a gen's own voltage limits narrow those of its bus.
    at, active = buses.get_indexer(inputs.net.gen.bus), inputs.series("gen", "in_service") == 1
    for side, (column, pick) in enumerate((("min_vm_pu", np.fmax), ("max_vm_pu", np.fmin))):
        own = np.where(active, inputs.series("gen", column), np.nan)
        limits[side] = limits[side] * np.ones(own.shape[1])
        pick.at(limits[side], at[at >= 0], own[at >= 0])
    return limits[0], limits[1]


def branch_ratings(inputs: Inputs, grid: Conversion) -> tuple[np.ndarray, ...]:
    """The rated current at both ends of each branch, in MVA at 1 pu, and the loading allowed."""

    def per_kv(element: str, power: str, voltage: str) -> np.ndarray:
        return inputs.series(element, power) / inputs.series(element, voltage)

    line, trafo = (inputs.series(name, "df") * inputs.series(name, "parallel") for name in ("line", "trafo"))
    line = line * np.sqrt(3) * inputs.series("line", "max_i_ka")
    hv, mv, lv = (per_kv("trafo3w", f"sn_{side}_mva", f"vn_{side}_kv") for side in ("hv", "mv", "lv"))
    # runopp limits an impedance's current to its sn_mva at the nominal voltage of each end.
    ends_at = (inputs.net.bus.index.get_indexer(inputs.net.impedance[end]) for end in ("from_bus", "to_bus"))
    from_kv, to_kv = (inputs.column("bus", "vn_kv")[buses] for buses in ends_at)
    impedance = inputs.series("impedance", "sn_mva")
    star = np.full_like(hv, np.inf)
    # Per element: for each of its windings, the rating at the start and at the end in MVA per kV.
    rated = {
        "line": [(line, line)],
        "trafo": [(trafo * per_kv("trafo", "sn_mva", "vn_hv_kv"), trafo * per_kv("trafo", "sn_mva", "vn_lv_kv"))],
        "trafo3w": [(hv, star), (star, mv), (star, lv)],
        "impedance": [(impedance / from_kv[:, None], impedance / to_kv[:, None])],
    }
    row = np.zeros(len(grid.start), dtype=int)
    starts, ends, loadings = ([np.full((1, 1), value)] for value in (np.inf, np.inf, 1.0))
    for element, windings in rated.items():
        index, mine = inputs.net[element].index, grid.element == element
        if not len(index):
            continue
        used = np.isin(np.arange(len(index)), grid.position[mine])
        loading = inputs.series(element, "max_loading_percent")
        _note_ratings(inputs, element, used, windings[0][0], loading)
        row[mine] = sum(map(len, starts)) + grid.winding[mine] * len(index) + grid.position[mine]
        for start, end in windings:
            starts.append(np.where(start > 0, start, np.inf))
            ends.append(np.where(end > 0, end, np.inf))
            loadings.append(np.where(loading > 0, loading, DEFAULT_LOADING_PERCENT) / 100)
    return (
        stack(starts)[row] * grid.vn_kv[grid.start, None], stack(ends)[row] * grid.vn_kv[grid.end, None],
        stack(loadings)[row],
    )


def _note_ratings(inputs: Inputs, element: str, used: np.ndarray, rating: np.ndarray, loading: np.ndarray) -> None:
    lacking = ~(loading > 0)  # runopp reads 0 as "no value" too
    if element == "impedance":
        text = "As in runopp, sn_mva limits the current of {}. A column max_loading_percent sets another limit."
        inputs.note(element, lacking.any(axis=1) & used, text)
        return
    text = f"Missing loading limits are taken as {DEFAULT_LOADING_PERCENT:g} %: {{}}."
    inputs.note(element, (lacking & (rating > 0)).any(axis=1) & used, text)
    if element == "line" and (unrated := ~(rating > 0).all(axis=1) & used).any():
        index = inputs.net.line.index[unrated]
        inputs.warn(f"{names('line', index)}: max_i_ka is missing or 0, so the loading is not limited.")
