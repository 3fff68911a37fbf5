"""The fade and the cycle limit of storage, counted from its schedule by arithmetic of their own."""

import numpy as np
import pandas as pd

from ...study.ageing import YearsOfUse
from ...study.study import Study
from ..ageing import AgedUnits
from ..limits import beyond

_CYCLE_TOLERANCE = 1e-3  # of the limit


def yearly_cycles(study: Study, released: np.ndarray) -> np.ndarray:
    """Unit × year, from the share of the rated energy that leaves the store in each step."""
    return YearsOfUse.of(study.time).total(released / study.time.duration_h)


def check_cycles(study: Study, units: pd.DataFrame, cycles: np.ndarray, daily_slack: np.ndarray) -> pd.DataFrame:
    """A year with too many cycles is reported at its first step."""
    most, by_step = units[["max_cycles_per_year"]].to_numpy(dtype=float), np.full((len(units), len(study.time)), np.nan)
    by_step[:, YearsOfUse.of(study.time).first_steps] = cycles
    slack = np.fmax(_CYCLE_TOLERANCE * most, 365 * daily_slack)
    return beyond("storage", units.index, "max_cycles_per_year", by_step, most, slack)


def check_cycles_run(study: Study, aged: AgedUnits) -> pd.DataFrame:
    """The same for an operation that no model made."""
    limits = pd.DataFrame({"max_cycles_per_year": aged.ageing.storage.most_cycles}, aged.index)
    return check_cycles(study, limits, aged.cycles, np.zeros((1, 1)))


def capacity_left(study: Study, units: pd.DataFrame, cycles: np.ndarray, there: np.ndarray) -> np.ndarray:
    """Unit × step: the share of the rated energy that is left at the end of the step's year, or of the unit's life."""
    years, lost = YearsOfUse.of(study.time), np.zeros(cycles.shape)
    yearly = units[["fade_percent_per_year"]].to_numpy(dtype=float) / 100
    yearly = yearly + units[["fade_percent_per_1000_cycles"]].to_numpy(dtype=float) / 100 * cycles / 1000
    for unit, life in enumerate(units.lifetime_years):
        if not (study.options.years and yearly[unit].any()):
            lost[unit] = life * yearly[unit]
            continue
        age = worn = 0.0
        for year, step in enumerate(years.first_steps):
            if years.start[year] == 0:
                age = worn = 0.0
            for _ in range(round(years.end[year] - years.start[year]) * bool(there[unit, step])):
                lost[unit, year] = worn + min(1, life - age) * yearly[unit, year]
                age, worn = age + 1, worn + yearly[unit, year]
                if age >= life - 1e-9:  # a new unit has the rest of the year
                    age = max(age + 1e-9 - life, 0) % life
                    worn = age * yearly[unit, year]
    return 1 - lost[:, years.of_step]
