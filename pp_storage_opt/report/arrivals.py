"""The loads and plants that arrive during the horizon, in words and tables."""

import pandas as pd

from ..results.plan import PlanData
from ..results.words import listing
from .quantities import Units, count, in_grid_units

_KINDS = {"load": "load", "sgen": "plant"}
_MOST_NAMED = 2


def arrival_table(plan: PlanData) -> pd.DataFrame:
    """A row for each, by year."""
    rows = plan.record.arrivals
    names = [
        f"{row.name} ({row.element} {row.element_index})" if row.name else f"{row.element} {row.element_index}"
        for row in rows.itertuples()
    ]
    return in_grid_units(plan, pd.DataFrame({"Arrives": names, "Year": rows.year, "Peak in that year [MW]": rows.p_mw}))


def arrivals_in_words(rows: pd.DataFrame, units: Units) -> list[tuple[int, str]]:
    """Each year, and what arrives in it: by name if they are few."""
    found = []
    for year, own in rows.groupby("year"):
        if len(own) <= _MOST_NAMED:
            parts = [
                f"{row.name or f'{row.element} {row.element_index}'} ({units.of_power(row.p_mw)})"
                for row in own.itertuples()
            ]
        else:
            kinds = own.groupby("element").p_mw
            parts = [f"{count(len(p_mw), _KINDS[kind])} ({units.of_power(p_mw.sum())})" for kind, p_mw in kinds]
        found.append((int(year), f"{listing(parts)} arrive{'s' * (len(own) == 1)}"))
    return found
