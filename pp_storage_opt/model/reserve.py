"""The reserve for outages: an emergency power per unit and step, within its rating and within its planned level."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..study.reserves import WAYS, Reserve, most_emergency_power, outage_hours
from ..study.study import Study
from .ageing import capacity_terms
from .builder import Builder, LinkedTerms, where
from .step_cuts import StepCuts, add_step_cuts

OUTAGE = "outage"  # begins the name of each of these variables


def power_name(number: int, way: str) -> str:
    """The variable of one way, for the reserve at this place among the study's."""
    return f"{OUTAGE}{number}_{way}"


def add_reserves(b: Builder, study: Study, among: np.ndarray | bool = True) -> None:
    """Each outage has one emergency schedule, whenever it begins. Only the units ``among`` some take part."""
    if not study.reserves:
        return
    most = most_emergency_power(study.units, study.devices, len(study.time), study.options.formulation != "dc")
    most = {way: np.where(np.reshape(among, (-1, 1)), power, 0.0) for way, power in most.items()}
    for number, reserve in enumerate(study.reserves):
        uses = reserve.uses(most)
        for way, used in uses.items():
            name = power_name(number, way)
            b.mask(f"uses_{name}", used)
            b.variable(name, len(used), 0.0, most[way], where(used), ("active_unit", f"uses_{name}"))
        _limit_power(b, study, number, uses)
        for way in uses.keys() & {"charge", "discharge"}:
            _limit_energy(b, study, number, way, uses[way])
        add_step_cuts(b, _step_cuts(study, number, reserve, uses))


def _limit_power(b: Builder, study: Study, number: int, uses: dict[str, np.ndarray]) -> None:
    u, p, name = study.units, b.m.p, f"{OUTAGE}{number}"
    b.mask(f"acts_{name}", acts := sum(uses.values(), np.zeros((len(u), 1))) > 0)
    when, inverter = ("active_unit", f"acts_{name}"), np.r_[study.devices.s_max, np.nan][u.device]

    def powers(k: int) -> list[Any]:
        return [getattr(b.m, power_name(number, way))[k] if way in uses and uses[way][k].any() else 0 for way in WAYS]

    def active(k: int) -> Any:
        discharge, charge, *_ = powers(k)
        return discharge / u.discharge_share[k] + charge / u.charge_share[k] <= p[k]

    def apparent(k: int) -> tuple[Any, ...]:
        discharge, charge, q_out, q_in = powers(k)
        return p[k] if u.offered[k] else inverter[k], discharge + charge, q_out + q_in

    b.constraint(f"{name}_rating", where(acts), active, when)
    b.cone(f"{name}_apparent", where(acts.any(axis=1) & (u.reactive | np.isfinite(inverter))), apparent, when)


def _limit_energy(b: Builder, study: Study, number: int, way: str, used: np.ndarray) -> None:
    """From the level before each step, a unit has the energy or the room for all that an outage then asks of it."""
    u, time, name, duration_h = study.units, study.time, power_name(number, way), study.reserves[number].duration_h
    hours = cache(lambda kept: outage_hours(time, duration_h, where(used.T), kept))
    owners, terms = list[int](), []
    for k in where(used):
        moves = u.storage[k].way(way)
        spent = hours(float(moves.kept_per_day)).tocoo()
        mine = used[k, spent.col]
        starts, row = np.unique(spent.row[mine], return_inverse=True)
        rows = len(owners) + np.arange(len(starts))
        owners += [k] * len(starts)
        terms += [
            LinkedTerms(rows[row], name, k, spent.col[mine], moves.per_energy * spent.data[mine]),
            LinkedTerms(rows, "energy", k, time.previous[starts], moves.sign),
            *capacity_terms(study.ageing, k, rows, starts, -moves.sign * float(moves.end)),
        ]
    b.linked_constraint(f"{name}_energy", np.array(owners), terms, ("active_unit",))


def _step_cuts(study: Study, number: int, reserve: Reserve, uses: dict[str, np.ndarray]) -> StepCuts:
    at = pd.Series(reserve.steps).groupby(reserve.steps).cumcount().to_numpy(), reserve.steps
    present, least = np.zeros((2, at[0].max(initial=-1) + 1, len(study.time)))
    present[at], least[at], factors = 1, reserve.margins, {}
    for way, used in uses.items():
        table = factors[power_name(number, way)] = np.zeros((len(least), *used.shape))
        table[at[0], :, at[1]] = reserve.relief(way) * used[:, reserve.steps].T
    return StepCuts(f"{OUTAGE}{number}", present > 0, least, factors)
