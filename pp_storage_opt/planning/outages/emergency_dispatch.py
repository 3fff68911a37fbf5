"""Whether given storage rides through an outage: the least emergency power that holds the limits, by cutting planes."""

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

    e: np.ndarray
    p: np.ndarray
    energy: np.ndarray


@dataclass(frozen=True)
class EmergencyDispatch:
    """The best that the storage can do. ``reserve`` has all cuts so far, and is None if it has nothing to do."""

    emergency: Contingency
    powers: Powers
    strain: OutageFlow
    reserve: Reserve | None

    @property
    def worst(self) -> float:
        """The margin of the limit that is broken most, at any step."""
        return float(self.strain.worst.max())

    @property
    def holds(self) -> bool:
        """Whether all loads are supplied, within the limits."""
        return not self.emergency.loads_lost and self.worst <= HOLDS_IN_OUTAGE

    @property
    def excess(self) -> float:
        """Over all steps. A load that is lost counts as a limit that is broken far."""
        return float(self.strain.worst.sum()) + self.emergency.loads_lost * len(self.emergency.stage.steps)


def emergency_dispatch(
    emergency: Contingency, study: Study, stores: PlannedStorage, known: Reserve | None = None
) -> EmergencyDispatch:
    """``known`` cuts are those of an earlier ride through the same emergency."""
    ride = EmergencyDispatch(emergency, emergency.powers, emergency.idle, known)
    if ride.worst <= HOLDS_IN_OUTAGE or not len(study.units):
        return ride
    reserve = known or emergency.cuts(ride.powers, ride.strain)
    for _ in range(_MOST_ROUNDS if stores.p.any() else 0):
        drawn, lacking = _least_power(replace(study, reserves=(reserve,)), stores)
        strain = emergency.strain(powers := emergency.with_storage(drawn))
        ride = replace(ride, powers=powers, strain=strain)
        if ride.worst <= HOLDS_IN_OUTAGE:
            break
        reserve = emergency.loosened(reserve, drawn, strain) + emergency.cuts(powers, strain)
        lacking = lacking[emergency.stage.at]
        if (strain.worst <= lacking * (lacking > HOLDS_IN_OUTAGE) + HOLDS_IN_OUTAGE).all():
            break
    return replace(ride, reserve=reserve)


def _least_power(study: Study, stores: PlannedStorage) -> tuple[np.ndarray, np.ndarray]:
    """At each step, the complex power that each unit draws, and the most by which a cut stays broken."""
    b, u, built = Builder(study.time.previous), study.units, stores.p > 0
    e, p = stores.e[:, None], stores.p[:, None]
    level = np.clip(stores.energy, u.soc_min[:, None] * e, u.soc_max[:, None] * e)
    b.mask("active_unit", True)
    for name, values in (("e", e), ("p", p), ("energy", level)):
        b.variable(name, len(u), values, values, where(built), once=name != "energy")
    add_reserves(b, study, among=built)
    ways = {power_name(0, way): way for way in WAYS if power_name(0, way) in b.template.variables}
    for name in ways:
        b.cost(f"use_{name}", b.template.variables[name].index, getattr(b.m, name).__getitem__, "use")
    drawn = np.zeros(level.shape, dtype=complex)
    if not ways:
        return drawn, np.full(level.shape[1], inf)
    model = Expansion(b.template, {"penalty": np.full((1, 1), _PENALTY), "use": np.ones((1, 1))})
    values = model.values(solve_by_clarabel(model.program, 1.0, inf).x)
    lacking = np.vstack([table for name, table in values.items() if name.startswith("excess_")]).max(axis=0)
    return sum((WAYS[way] * values[name] for name, way in ways.items()), drawn), lacking
