"""The ageing of a plan's storage, in tables."""

import pandas as pd

from ..results.ageing import at_their_worst
from ..results.plan import PlanData
from .labels import site_names
from .quantities import in_grid_units

AGEING_NOTE = (
    "The plan holds with the capacity that age and use leave. A state of charge is a share of the rated energy."
)
_MOST_SHOWN = 20


def ageing_table(plan: PlanData) -> pd.DataFrame:
    """A row per unit that ages, largest first: how much it cycles, and the least capacity that it has."""
    if plan.ageing.empty:
        return pd.DataFrame()
    units, names = at_their_worst(plan.ageing).nlargest(_MOST_SHOWN, "capacity_mwh"), site_names(plan)
    return in_grid_units(plan, pd.DataFrame({
        "Ageing of": [names.get(row, f"storage {row}") for row in units.index],
        "Most cycles [1/year]": units.cycles, "Least capacity [MWh]": units.capacity_mwh,
        "Of the rated [%]": units.capacity_percent, "After year": units.year.astype(str),
    }).reset_index(drop=True))
