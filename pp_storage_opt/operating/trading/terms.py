"""What trading takes from a net: that it has prices, what each unit is to keep ready, and what is left out."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ...study.arrays import names
from ...study.study import Study
from ...tables.columns import BALANCING, IMPORT_PRICE
from ...tables.frames import read_added_columns
from ...tables.outages import read_outages
from ..built_plan import BuiltPlan
from ..fleet import Fleet
from .readiness import Readiness


def check_prices(study: Study) -> None:
    """Refuse a study in which no ext_grid has a price for energy."""
    tariffs, grids = study.tariffs, study.devices.of("ext_grid")
    has_spread = np.isin(tariffs.kink_device, grids) & ~tariffs.kink_reactive
    if not (tariffs.p_linear[grids].any() or tariffs.kink_rise[has_spread].any()):
        raise InputError("trading needs prices: call set_price or read_prices", "ext_grid", column=IMPORT_PRICE)


def first_readiness(plan: BuiltPlan) -> Readiness:
    """The needs of the plan. A unit with a ready level and no known needs keeps all of its range."""
    fleet = Fleet.of(plan.inputs, plan.ready_percent, np.ones((len(plan.ready_percent), 1)))
    whole = np.array([fleet.ready - fleet.floor, fleet.ceiling - fleet.ready])
    return Readiness(np.where(_keeps_its_level(plan), whole, plan.needs), _has_outages(plan))


def _keeps_its_level(plan: BuiltPlan) -> np.ndarray:
    given = read_added_columns(plan.inputs.net, "storage").ready_soc_percent[plan.ready_percent.index]
    return np.asarray(given.notna().to_numpy() | np.isnan(plan.needs).any(axis=0))


def _has_outages(plan: BuiltPlan) -> bool:
    return bool(len(read_outages(plan.inputs.net)))


def notes_on(plan: BuiltPlan, study: Study, readiness: Readiness, ageing: pd.DataFrame) -> list[str]:
    """What keeps units from trading, and what the revenue leaves out. ``ageing`` is that of the run."""
    net, index, keeps = plan.inputs.net, plan.ready_percent.index, _keeps_its_level(plan)
    reserving = readiness.largest.any(axis=0) & ~keeps
    costed = index.intersection([row for name in ("poly_cost", "pwl_cost") for row in _storage_rows(net[name])])
    most = read_added_columns(net, "storage").max_cycles_per_year.astype(float)
    beyond = ageing.storage[ageing.cycles > 1.001 * most[ageing.storage].to_numpy()].unique() if len(ageing) else []
    of_units = [
        (index[keeps], "stays at its ready level, except at hours at which the days so far have shown no need. For "
         "it to trade more, clear ready_soc_percent, or call place again if the plan is from an earlier release."),
        (index[reserving], "keeps a reserve out of trade, as the grid's limits need it."),
        (beyond, "passes max_cycles_per_year, as the grid's limits come first."),
        (costed, "has a poly_cost or pwl_cost, which its trade does not count."),
    ]
    notes = [f"{names('Storage', rows)} {text}" for rows, text in of_units if len(rows)]
    if not len(index):
        notes.append("The plan builds no storage, and the net has none that is controllable.")
    if len(net.get(BALANCING, ())):
        notes.append("Balancing is not simulated: no offer is kept or paid for, with or without foresight.")
    if len(study.peak_charge):
        notes.append("Trade neither heeds nor pays the charge on an ext_grid's peak.")
    return notes


def _storage_rows(costs: pd.DataFrame) -> list[int]:
    return list(costs.element[costs.et == "storage"])
