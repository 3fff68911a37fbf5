"""The grid during an outage: without its element, switched, under emergency limits, with feed-in that may be cut."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..tables.columns import ADDED_COLUMNS, IN_OUTAGE
from ..tables.frames import checked
from ..tables.outages import read_outages
from .arrays import names
from .copies import copies_at_once
from .curtailment import CAP
from .devices import element_nodes, is_controllable
from .inputs import Inputs
from .measures import Built, Changes
from .network import Network, States, build_network, convert_states
from .study import Study
from .taps import Regulator
from .variants import KEPT_ENTRIES, Variants, on_network, renumbered

LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
_LIMITS = {"bus": "bus", "line": "line", "trafo": "trafo", "trafo3w": "trafo"}  # and whose columns each has


@dataclass(frozen=True)
class Outage:
    """A row of the table."""

    label: int
    element: str
    row: int
    duration_h: float
    closing: tuple[int, ...]
    opening: tuple[int, ...]


def build_outages(inputs: Inputs) -> tuple[Outage, ...]:
    """The outages that are in service."""
    return tuple(
        Outage(row.Index, row.element, row.element_index, row.duration_h, (*row.close_switches,), (*row.open_switches,))
        for row in read_outages(inputs.net).itertuples()
    )


def check_outages(inputs: Inputs, study: Study, outages: tuple[Outage, ...]) -> None:
    """Refuse what outages do not go with, and say what they mean where that may surprise."""
    devices, time = study.devices, study.time
    if study.components:
        raise InputError("outages are not planned with a coupled net, whose part in them is not modelled", "outage")
    if devices.committable.any():
        raise InputError("outages are not planned with committable units, which may be off when one begins", "outage")
    if len(study.units) and (study.options.method == "decomposed" or study.options.typical_periods):
        raise InputError("a reserve for outages is planned in one model: use method='auto'", "outage")
    shortest_h = np.add.reduceat(time.duration_h, np.flatnonzero(time.first)).min()
    if len(study.units) and (long := [each.label for each in outages if each.duration_h > shortest_h * (1 + 1e-9)]):
        inputs.notes.append(f"{names('outage', long)}: longer than a period, which is taken to repeat.")
    if idle := [each.label for each in outages if not inputs.net[each.element].in_service[each.row]]:
        inputs.notes.append(f"{names('outage', idle)}: the element is out of service, unless a measure builds it.")
    holding, slack = devices.holds_voltage, devices.slack
    limits = devices.p_min[slack], devices.p_max[slack], devices.q_min[holding], devices.q_max[holding]
    if any(np.isfinite(limit).any() for limit in limits):
        inputs.notes.append(
            "During an outage, voltages and loadings are held to their limits. The power of a slack and the reactive "
            "power of a generator are not."
        )


def in_outage(inputs: Inputs, outage: Outage | None) -> Inputs:
    """A copy for the time of an outage. Without one, the grid is whole, and all else is as during an outage."""
    inputs = _copy(inputs)
    for element, kind in _LIMITS.items():
        columns = {name: column for name, column in ADDED_COLUMNS[kind].items() if name.endswith(IN_OUTAGE)}
        if columns.keys() & set(inputs.net[element]):
            for name, limits in checked(inputs.net[element], element, columns).items():
                _set(inputs, element, name.removesuffix(IN_OUTAGE), limits.dropna().index, limits.dropna())
    _set(inputs, "sgen", CAP, inputs.net.sgen.index[~is_controllable(inputs, "sgen")], 100.0)
    return _switched(inputs, outage)


def _switched(inputs: Inputs, outage: Outage | None) -> Inputs:
    """A copy without the element that fails, and with the switching that re-supplies its loads."""
    inputs = _copy(inputs)
    if outage:
        _set(inputs, outage.element, "in_service", [outage.row], False)
        _set(inputs, "switch", "closed", list(outage.closing), True)
        _set(inputs, "switch", "closed", list(outage.opening), False)
    return inputs


def _copy(inputs: Inputs) -> Inputs:
    return replace(inputs, net=pandapowerNet({**inputs.net}), profiles=dict(inputs.profiles), notes=[], quiet=True)


def _set(inputs: Inputs, element: str, column: str, rows: Any, values: Any) -> None:
    """Set some cells in a copy of their table, in place of any profile."""
    if not len(rows):
        return
    table = inputs.net[element] = inputs.net[element].copy()
    cells = table[column].to_numpy(bool, copy=True) if isinstance(values, bool) else inputs.column(element, column)
    cells[table.index.get_indexer(rows)] = values
    table[column] = cells
    if (profile := inputs.profiles.pop((element, column), None)) is not None and len(profile.columns.difference(rows)):
        inputs.profiles[element, column] = profile.drop(columns=rows, errors="ignore")


class OutageGrids:
    """The variants of a grid during each of its outages. A measure's branch is converted once for them all.

    The ``expected`` outages are converted many at a time, ahead of their turn.
    """

    def __init__(self, intact: Variants, expected: Iterable[Outage] = ()) -> None:
        self.intact, inputs, study = intact, intact.inputs, intact.study
        self.during = lru_cache(max(2, KEPT_ENTRIES // 10 // study.size))(self._during)
        self._emergency, self._expected = in_outage(inputs, None), list(expected)
        self._ahead = dict[Outage | None, tuple[Inputs, States]]()
        self._whole = _DuringOutage(intact, None, None, *self._converted(None))
        self._loads = {
            element: (inputs.net.bus.index.get_indexer(inputs.net[element].bus), supplied)
            for element in LOADS if (supplied := element_nodes(inputs, study.network, element) >= 0).any()
        }

    def _during(self, outage: Outage) -> Variants:
        return _DuringOutage(self.intact, outage, self._whole, *self._converted(outage))

    def _converted(self, outage: Outage | None) -> tuple[Inputs, States]:
        if outage not in self._ahead:
            inputs, states = self._emergency, len(self.intact.study.network.node_of_bus)
            others = [each for each in self._expected if each != outage]
            batch = [outage, *others[: max(copies_at_once(inputs.net, alike=False) // states - 1, 0)]]
            variants, self._expected = [_switched(inputs, each) for each in batch], others[len(batch) - 1 :]
            self._ahead |= zip(batch, zip(variants, convert_states(variants), strict=True), strict=True)
        return self._ahead.pop(outage)

    def cut_off(self, network: Network, steps: np.ndarray) -> dict[str, np.ndarray]:
        """By table, row × step: the loads that the intact grid supplies, and the network of some steps does not."""
        return {
            element: np.broadcast_to(supplied, (len(buses), len(self.intact.study.time)))[:, steps]
            & (network.nodes_at(buses) < 0)
            for element, (buses, supplied) in self._loads.items()
        }

    def cut_off_rows(self, network: Network, steps: np.ndarray) -> dict[str, pd.Index]:
        """By table, the index of those that are cut off at any of the steps."""
        lost = {element: flags.any(axis=1) for element, flags in self.cut_off(network, steps).items()}
        return {element: self.intact.inputs.net[element].index[rows] for element, rows in lost.items() if rows.any()}


class _DuringOutage(Variants):
    """Operation costs nothing in it, and any rise goes. The branches that measures change are those of ``whole``."""

    def __init__(
        self, intact: Variants, outage: Outage | None, whole: Variants | None, inputs: Inputs, states: States
    ) -> None:
        self._intact, self._outage, self._converter = intact, outage, whole
        options = replace(intact.study.options, objective="investment", max_rise_percent=None)
        study = replace(intact.study, options=options, unfed_demand=None)
        network = build_network(inputs, study.network.base_mva, states)
        study = (whole and renumbered(whole.study, network)) or on_network(study, inputs, network)
        super().__init__(inputs, study, intact.measures)
        self._branches = whole._branches if whole else {}

    def _changed(self, changes: Changes) -> Inputs:
        return in_outage(self._intact._changed(changes), self._outage) if changes else _copy(self.inputs)

    def _convert_together(self, changes: Changes) -> None:
        Variants._convert_together(self._converter or self, changes)

    def regulators(self, built: Built) -> tuple[Regulator, ...]:
        """The taps that move are those of the intact grid."""
        return self._intact.regulators(built)

    def objection(self, built: Built, with_budget: bool = True) -> str:
        """What can be built together is decided in the intact grid."""
        return self._intact.objection(built, with_budget)
