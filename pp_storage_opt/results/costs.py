"""The cost of a dispatch, by part."""

import numpy as np
import pandas as pd

from ..solve.outcome import Dispatch
from ..study.study import Study


def cost_parts(study: Study, dispatch: Dispatch) -> pd.Series:
    """Euros over the weighted steps. With ``objective="cost"`` they add up to the objective."""
    time, devices, units, tariffs = study.time, study.devices, study.units, study.tariffs
    weight = time.hours * time.worth

    def total(per_hour: np.ndarray) -> float:
        return float((per_hour * weight).sum())

    running = tariffs.per_hour(dispatch.device_p, dispatch.device_q, dispatch.on)
    grid, sgens = devices.element == "ext_grid", devices.curtailable
    curtailed = (devices.p_max[sgens] - dispatch.device_p[sgens]) * devices.present[sgens]
    before = np.where(time.first, devices.initially_on[:, None], dispatch.on[:, time.previous])
    starts = np.maximum(dispatch.on - before, 0) * devices.committable[:, None]
    cycling = (
        units.charge_cost @ dispatch.charge + units.discharge_cost @ dispatch.discharge
        + units.discharge_square_cost @ dispatch.discharge**2
    )
    capex = units.capex(dispatch.e, dispatch.p)
    parts = {
        "grid": total(running[grid]),
        "generation": total(running[~grid]),
        "curtailment": total(tariffs.curtailment[sgens] * curtailed),
        "start_up": total(devices.start_up_cost_eur @ starts / time.duration_h),
        "demand_response": total(study.shifts.cost @ abs(dispatch.shift) / 2),
        "losses": total(study.loss_cost * dispatch.losses),
        "storage_cycling": total(cycling),
        "storage_capital": (capex * units.capital_share)[units.new_storage].sum(),
        "storage_upkeep": (capex * units.upkeep_share + units.upkeep_p * dispatch.p)[units.new_storage].sum(),
    }
    for component in study.components:
        parts.update(component.costs(study, dispatch))
    return pd.Series(parts, name="eur", dtype=float)
