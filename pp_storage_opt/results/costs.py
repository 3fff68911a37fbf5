"""The cost of a dispatch, by part."""

import numpy as np
import pandas as pd

from ..planning.variant import Case
from ..solve.outcome import Dispatch
from ..study.study import Study
from ..study.timeline import yearly_worth
from .component import reporting
from .sites import balancing_income


def cost_parts(study: Study, dispatch: Dispatch) -> pd.Series:
    """Euros over the weighted steps. With ``objective="cost"`` they add up to the objective."""
    units = study.units
    capex = units.capex(dispatch.e, dispatch.p)
    parts = {name: cost.sum() for name, cost in _operating_costs(study, dispatch).items()}
    parts["storage_capital"] = (capex * units.capital_share)[units.new_storage].sum()
    parts["storage_upkeep"] = (capex * units.upkeep_share + units.upkeep_p * dispatch.p)[units.new_storage].sum()
    if study.measures is not None:
        parts["measures_capital"], parts["measures_upkeep"] = (
            study.measures.capital_eur.sum(),
            study.measures.upkeep_eur.sum(),
        )
    if len(study.peak_charge):
        parts["peak_charge"] = _peak_charges(study, dispatch).sum()
    for component in reporting(study):
        parts.update(component.costs(study, dispatch))
    if study.options.extra is not None and study.options.objective in ("cost", "investment"):
        parts["extra"] = dispatch.extra
    return pd.Series(parts, name="eur", dtype=float)


def cash_flow(best: Case, base: Case | None) -> pd.Series | None:
    """Today's value of what a plan saves in each year, less each investment at the end of the year before its own.

    What the sizes cost beyond the investment pays for replacements, and counts at once. What they cost less is the
    value left at the end, which is not in it.
    """
    study, dispatch = best.study, best.outcome.dispatch
    if study.options.years is None or base is None or not base.outcome.feasible:
        return None
    before = base.study, base.outcome.dispatch
    units, worth = study.units, yearly_worth(study.options)
    saved = sum(_operating_costs(*before).values()) - sum(_operating_costs(study, dispatch).values())
    yearly = np.bincount(study.time.year, np.asarray(saved))
    yearly += _peak_charges(*before) - _peak_charges(study, dispatch)
    capex = units.capex(dispatch.e, dispatch.p)[units.offered]
    capital, first = capex * units.capital_share[units.offered], units.first_year[units.offered]
    if study.measures is not None:
        capex, capital = np.r_[capex, study.measures.capex_eur], np.r_[capital, study.measures.capital_eur]
        first = np.r_[first, np.broadcast_to(study.measures.get("year", 1), len(study.measures)) - 1].astype(int)
    # Upkeep, and the costs of a coupled net, are known only as sums; they are spread evenly over the years.
    rest = cost_parts(*before).sum() - cost_parts(study, dispatch).sum() + capital.sum() - yearly.sum()
    invested = np.maximum(capex * (1 + study.options.discount_rate) ** -first.astype(float), capital)
    flow = np.r_[0, yearly + rest * worth / worth.sum()] - np.bincount(first, invested, len(worth) + 1)
    return pd.Series(flow, name="eur").rename_axis("year")


def _peak_charges(study: Study, dispatch: Dispatch) -> np.ndarray:
    """The charges on the peaks in each year."""
    charge = study.peak_charge
    return np.bincount(charge.year, charge.cost * charge.peaks(study.time, dispatch.device_p), study.options.years or 1)


def _operating_costs(study: Study, dispatch: Dispatch) -> dict[str, np.ndarray]:
    """Euros at each step, weighted and discounted."""
    time, devices, units, tariffs = study.time, study.devices, study.units, study.tariffs
    weight = time.hours * time.worth

    def total(per_hour: np.ndarray) -> np.ndarray:
        return np.atleast_2d(per_hour * weight).sum(axis=0)

    running = tariffs.per_hour(dispatch.device_p, dispatch.device_q, dispatch.on)
    grid, curtailed = devices.element == "ext_grid", devices.available - dispatch.device_p
    before = np.where(time.first, devices.initially_on[:, None], dispatch.on[:, time.previous])
    starts = np.maximum(dispatch.on - before, 0) * devices.committable[:, None]
    cycling = (
        (units.charge_cost - units.charge_fee) @ dispatch.charge + units.discharge_cost @ dispatch.discharge
        + units.discharge_square_cost @ dispatch.discharge**2
    )
    return {
        "grid": total(running[grid]),
        "generation": total(running[~grid]),
        "curtailment": total(tariffs.curtailment * curtailed),
        "start_up": total(devices.start_up_cost_eur @ starts / time.duration_h),
        "demand_response": total(study.shifts.cost @ abs(dispatch.shift) / 2),
        "losses": total(study.loss_cost * dispatch.losses),
        "storage_cycling": total(cycling),
        **({"storage_fees": total(units.charge_fee @ dispatch.charge)} if units.charge_fee.any() else {}),
        **({"balancing": 0.0 - balancing_income(study, dispatch).sum(axis=0)} if len(study.balancing) else {}),
    }
