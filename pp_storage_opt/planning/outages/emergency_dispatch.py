"""What given storage does in an outage: the least emergency power that holds the limits, by cutting planes."""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from ...grid.powers import Powers
from ...model.builder import Builder, where
from ...model.reserve import add_reserves, power_name
from ...model.template import Expansion
from ...solve.programs.clarabel import solve_by_clarabel
from ...study.reserves import WAYS, Reserve
from ...study.study import Study
from .contingency import Contingency, OutageFlow

HOLDS_IN_OUTAGE = 5e-5  # a margin that counts as held: a twentieth of what the validation accepts
_MOST_ROUNDS = 8
_PENALTY = 1e4  # per margin, against 1 for a unit of power


class PlannedStorage(NamedTuple):
    """Each unit's sizes, and its planned level at the end of each step."""

    capacity: np.ndarray  # by step: the rated energy, less what has faded
    p: np.ndarray
    energy: np.ndarray


@dataclass(frozen=True)
class EmergencyDispatch:
    """Powers in an outage, and their flow. ``reserve`` has all cuts so far, and is None if it has nothing to do."""

    contingency: Contingency
    powers: Powers
    flow: OutageFlow
    reserve: Reserve | None

    @property
    def worst(self) -> float:
        """The margin of the limit that is broken most, at any step."""
        return float(self.flow.worst.max())

    @property
    def holds(self) -> bool:
        """Whether all loads are supplied, within the limits."""
        return not self.contingency.loads_lost and self.worst <= HOLDS_IN_OUTAGE

    @property
    def excess(self) -> float:
        """The sum over all steps. A load that is lost counts as a limit that is broken far."""
        return float(self.flow.worst.sum()) + self.contingency.loads_lost * len(self.contingency.stage.steps)


def emergency_dispatch(
    contingency: Contingency, study: Study, storage: PlannedStorage, known: Reserve | None = None
) -> EmergencyDispatch:
    """The best that the planned storage can do. ``known`` cuts are from an earlier call for this contingency."""
    dispatch = EmergencyDispatch(contingency, contingency.powers, contingency.idle, known)
    if dispatch.worst <= HOLDS_IN_OUTAGE or not len(study.units):
        return dispatch
    reserve = known or contingency.cuts(dispatch.powers, dispatch.flow)
    for _ in range(_MOST_ROUNDS if storage.p.any() else 0):
        drawn, lacking = _least_power(replace(study, reserves=(reserve,)), storage)
        flow = contingency.flow(powers := contingency.with_storage(drawn))
        dispatch = replace(dispatch, powers=powers, flow=flow)
        if dispatch.worst <= HOLDS_IN_OUTAGE:
            break
        reserve = contingency.loosened(reserve, drawn, flow) + contingency.cuts(powers, flow)
        lacking = lacking[contingency.stage.at]
        if (flow.worst <= lacking * (lacking > HOLDS_IN_OUTAGE) + HOLDS_IN_OUTAGE).all():
            break
    return replace(dispatch, reserve=reserve)


def _least_power(study: Study, storage: PlannedStorage) -> tuple[np.ndarray, np.ndarray]:
    """At each step, the complex power that each unit draws, and the most by which a cut stays broken."""
    b, u, built = Builder(study.time.previous), study.units, storage.p > 0
    e, p = storage.capacity, storage.p[:, None]
    level = np.clip(storage.energy, u.storage.floor[:, None] * e, u.storage.ceiling[:, None] * e)
    b.mask("active_unit", True)
    for name, values in (("e", e), ("p", p), ("energy", level)):
        b.variable(name, len(u), values, values, where(built), once=name == "p")
    as_new = replace(u.storage.used_more(0.0), fade_per_year=np.zeros(len(u)))
    add_reserves(b, replace(study, units=replace(u, storage=as_new)), among=built)
    ways = {power_name(0, way): way for way in WAYS if power_name(0, way) in b.template.variables}
    for name in ways:
        b.cost(f"use_{name}", b.template.variables[name].index, getattr(b.m, name).__getitem__, "use")
    drawn = np.zeros(level.shape, dtype=complex)
    if not ways:
        return drawn, np.full(level.shape[1], inf)
    model = Expansion(b.template, {"penalty": np.full((1, 1), _PENALTY), "use": np.ones((1, 1))})
    solution = model.values(solve_by_clarabel(model.program, 1.0, inf).x)
    lacking = np.vstack([table for name, table in solution.items() if name.startswith("excess_")]).max(axis=0)
    return sum((WAYS[way] * solution[name] for name, way in ways.items()), drawn), lacking
