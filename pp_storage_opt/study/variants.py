"""The grid with some measures built and its taps somewhere, made quickly enough to try hundreds.

pandapower converts every variant. Where a change leaves the topology as it is, only its own branch is new: that is
converted once, along with many others, and then put in the old one's place.
"""

from copy import copy
from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..errors import InputError
from ..tables.cells import WINDINGS, set_cells
from ..tables.grid_candidates import TABLE
from .arrays import at_steps, names, take_steps
from .devices import build_devices, demands, element_nodes, fixed_demand
from .feed_in import unfed_demand
from .inputs import Inputs
from .inverters import build_inverters
from .measures import Built, Changes, Element, Measures
from .network import Network, build_network
from .study import Study
from .taps import Regulator, Taps, find_regulators, with_margins
from .units import build_shifts

Frozen = frozenset[tuple[Element, frozenset[tuple[str, Any]]]]
_BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_OF_A_BRANCH = ("z", "z_end", "y_start", "y_end", "ratio", "rating_start", "rating_end", "max_loading")
SUPPLIED = ("load", "asymmetric_load", "motor", "sgen", "asymmetric_sgen", "gen", "storage", "ward", "xward")
KEPT_ENTRIES = 20_000_000  # nodes × steps, of the grids that are kept for later


class Variants:
    """``study`` is that of the grid as it is, for all steps or for some."""

    def __init__(self, inputs: Inputs, study: Study, measures: Measures) -> None:
        self.inputs, self.study, self.measures = inputs, study, measures
        self._whole, self._steps = study.network, np.arange(len(study.time))
        self._branches: dict[Frozen, dict[str, np.ndarray] | None] = {}
        self._network = lru_cache(None)(self._converted)
        self._against_rewiring = lru_cache(None)(self._objection_to_topology)
        self._regulators: dict[Built, tuple[Regulator, ...]] = {}
        self._rebuilt = lru_cache(max(2, KEPT_ENTRIES // study.size))(self._with_injections)

    def take(self, steps: np.ndarray, count: np.ndarray | float = 1.0) -> "Variants":
        """The variants for some whole periods. The conversions are shared."""
        part = copy(self)
        part.study, part._steps = self.study.take(steps, count), self._steps[steps]
        part._rebuilt = lru_cache(max(2, KEPT_ENTRIES // part.study.size))(part._with_injections)
        return part

    def inputs_of(self, built: Built, taps: Taps | None = None) -> Inputs:
        """A copy of the inputs, from which the study of a variant can be built in full."""
        inputs, chosen = self._changed(self.measures.changes_of(built)), taps.frames() if taps else {}
        return replace(inputs, time=self.study.time, base_mva=self._whole.base_mva, chosen=chosen)

    def with_changes(self, changes: Changes) -> Inputs:
        """A copy of the inputs in which some elements have other cells."""
        return self._changed(changes)

    def _changed(self, changes: Changes) -> Inputs:
        net = pandapowerNet({**self.inputs.net, **{name: self.inputs.net[name].copy() for name, _ in changes}})
        for (element, row), cells in changes.items():
            set_cells(net[element], row, cells)
        return replace(self.inputs, net=net, profiles=dict(self.inputs.profiles), notes=[], quiet=True)

    def _converted(self, changes: Frozen) -> Network:
        if not changes:
            return self._whole
        try:
            return build_network(self._changed(_thawed(changes)), self._whole.base_mva)
        except InputError as error:
            if len(changes) > 1:  # if one of them fails alone, that names its row
                for change in changes:
                    self._converted(frozenset({change}))
            raise InputError(f"with this change, {error}", TABLE, self._row_of(changes), "changes") from error

    def _row_of(self, changes: Frozen) -> int | None:
        """The first candidate that makes one of some changes, apart from where its tap stands."""
        thawed, no_tap = _thawed(changes), {"tap_pos": None}
        for row in self.measures.rows.itertuples():
            for element, cells in self.measures.changes[row.position].items():
                is_own = element in thawed and element[1] == row.element_index
                if is_own and thawed[element] | no_tap == cells | no_tap:
                    return int(row.Index)
        return None

    def _with_injections(self, changes: Frozen) -> Study:
        if not changes:
            return self.study
        network = take_steps(self._network(changes), self._steps)
        only_wiring = all(name in (*_BRANCHES, "switch") for (name, _), _ in changes)
        if only_wiring and (study := renumbered(self.study, network)):
            return study
        return on_network(self.study, replace(self._changed(_thawed(changes)), time=self.study.time), network)

    def grid(self, built: Built, positions: Any = ()) -> Study:
        """A variant with a position for each regulator. It serves a power flow, and not a model."""
        changes, regulators = self.measures.changes_of(built), self.regulators(built)
        for regulator, position in zip(regulators, positions, strict=False):
            for element, row, tap_pos in regulator.settings(position):
                changes[element, row] = changes.get((element, row), {}) | {"tap_pos": float(tap_pos)}
        in_place = {element: cells for element, cells in changes.items() if _keeps_topology(element, cells)}
        self._convert_together(in_place)
        study = self._rebuilt(_frozen({element: changes[element] for element in changes.keys() - in_place.keys()}))
        network = self._with_branches(study.network, in_place)
        study = self._rebuilt(_frozen(changes)) if network is None else replace(study, network=network)
        return replace(study, network=with_margins(study.network, regulators))

    def prepare(self, projects: np.ndarray) -> None:
        """Convert the branches of many projects in a few calls."""
        queues: dict[Element, list[dict[str, Any]]] = {}
        for project in projects:
            for element, cells in self.measures.changes[project].items():
                if _keeps_topology(element, cells) and _frozen({element: cells}) not in self._branches:
                    queues.setdefault(element, []).append(cells)
        for layer in zip_longest(*queues.values()):
            self._convert_together({element: cells for element, cells in zip(queues, layer, strict=True) if cells})

    def _convert_together(self, changes: Changes) -> None:
        new = {element: cells for element, cells in changes.items() if _frozen({element: cells}) not in self._branches}
        if not new:
            return
        network = self._converted(_frozen(new))
        # A phase shift that changes is felt around whole loops, and belongs to no single branch.
        same_shifts = np.allclose(network.forest.shift_rad, self._whole.forest.shift_rad, rtol=0, atol=1e-9)
        for element, cells in new.items():
            if not same_shifts and len(new) > 1:
                self._convert_together({element: cells})
                continue
            own = self.branches_of(network, element)
            values = {name: getattr(network, name)[own] for name in _OF_A_BRANCH}
            self._branches[_frozen({element: cells})] = values if same_shifts else None

    def _with_branches(self, network: Network, changes: Changes) -> Network | None:
        arrays = {name: getattr(network, name).copy() for name in _OF_A_BRANCH} if changes else {}
        for element, cells in changes.items():
            own, values = self.branches_of(network, element), self._branches[_frozen({element: cells})]
            if not len(own):
                continue
            if values is None or len(own) != len(values["z"]):
                return None
            for name, value in values.items():
                arrays[name][own] = at_steps(value, self._steps) if value.ndim == 2 else value
        return replace(network, **arrays)

    def branches_of(self, network: Network, element: Element) -> np.ndarray:
        """An element's branches: one for each winding and switching state."""
        name, row = element
        return np.flatnonzero(
            (network.position == self.inputs.net[name].index.get_loc(row)) & (network.element == name)
        )

    def regulators(self, built: Built) -> tuple[Regulator, ...]:
        """The taps that move in a variant."""
        built = frozenset(k for k in built if self.rewires(k) or self.touches_transformer(k))
        if built not in self._regulators:
            with_voltages = self.study.options.formulation != "dc"
            self._regulators[built] = find_regulators(self.inputs_of(built), self._topology(built), with_voltages)
        return self._regulators[built]

    def touches_transformer(self, project: int) -> bool:
        """Whether a project changes one."""
        return any(name in WINDINGS for name, _ in self.measures.changes[project])

    def rewires(self, project: int) -> bool:
        """Whether a project does more than change branches in their places."""
        return not all(_keeps_topology(*change) for change in self.measures.changes[project].items())

    def _topology(self, built: Built) -> Network:
        changes = self.measures.changes_of(built)
        return self._network(_frozen({key: cells for key, cells in changes.items() if not _keeps_topology(key, cells)}))

    def note_objections(self) -> None:
        """Name the user's own projects that cannot be built by themselves."""
        own = self.measures.rows[self.measures.rows["item"].isna()]
        for project, rows in own.groupby("position").groups.items():
            if objection := self.objection(Built({project}), with_budget=False):
                self.inputs.notes.append(f"{names(TABLE, rows)}: not built by itself, as {objection}.")

    def objection(self, built: Built, with_budget: bool = True) -> str:
        """Why these projects cannot be built together; empty if they can."""
        budget = self.study.options.budget_eur
        if with_budget and budget is not None and self.measures.capex_of(built) > budget * (1 + 1e-9):
            return "it is beyond the budget"
        return self._against_rewiring(Built(filter(self.rewires, built)))

    def _objection_to_topology(self, built: Built) -> str:
        if not built:
            return ""
        network = self._topology(built)
        inputs = self.inputs_of(built)
        for element in SUPPLIED:
            if len(self.inputs.net[element]):
                # A plant may be taken out of service by a measure of its own, and a load may not.
                nodes = element_nodes(inputs if element == "load" else self.inputs, network, element)
                cut_off = ((element_nodes(self.inputs, self._whole, element) >= 0) & (nodes < 0)).any(axis=1)
                if cut_off.any():
                    return f"it leaves {names(element, self.inputs.net[element].index[cut_off])} unsupplied"
        before = _loops(self._whole)
        meant = sum(max(_loops(self._topology(frozenset({project}))) - before, 0) for project in built)
        return "it closes a loop" if _loops(network) > before + meant else ""


def on_network(study: Study, inputs: Inputs, network: Network) -> Study:
    """With the elements of some inputs at the nodes of another network. It is good for a power flow."""
    drawn, devices = demands(inputs), build_devices(inputs, network)
    return replace(
        study,
        network=network,
        devices=devices,
        inverters=build_inverters(inputs, network, devices),
        units=replace(study.units, node=network.nodes_at(study.units.bus)),
        shifts=build_shifts(inputs, network, drawn["load"]),
        demand=fixed_demand(inputs, network, drawn),
        unfed_demand=None if study.unfed_demand is None else unfed_demand(inputs, network, drawn),
    )


def renumbered(study: Study, network: Network) -> Study | None:
    """The same without reading any table. None unless the network supplies the same buses, and splits no node."""
    own = study.network
    if not np.array_equal(own.state, network.state) or len(own.node_of_bus) != len(network.node_of_bus):
        return None
    old, new = (np.concatenate([*each.node_of_bus, *each.node_of_xward]) for each in (own, network))
    number = np.full(len(own.node_state) + 1, -1)
    number[old] = new
    if not (np.array_equal(old < 0, new < 0) and np.array_equal(number[old], new)):
        return None
    return replace(
        study,
        network=network,
        devices=replace(study.devices, node=number[study.devices.node]),
        units=replace(study.units, node=number[study.units.node]),
        inverters=replace(study.inverters, node=number[study.inverters.node]),
        shifts=replace(study.shifts, node=number[study.shifts.node]),
        demand=network.sum_at_nodes(number[:-1, None], study.demand),
        unfed_demand=None if (unfed := study.unfed_demand) is None else network.sum_at_nodes(number[:-1, None], unfed),
    )


def _keeps_topology(element: Element, cells: dict[str, Any]) -> bool:
    return element[0] in _BRANCHES and "in_service" not in cells


def _loops(network: Network) -> int:
    return len(network.start) - int((~network.reference).sum())


def _frozen(changes: Changes) -> Frozen:
    return frozenset((element, frozenset(cells.items())) for element, cells in changes.items())


def _thawed(changes: Frozen) -> Changes:
    return {element: dict(cells) for element, cells in changes}
