"""The years of a staged plan, in words and tables."""

import numpy as np
import pandas as pd

from ..results.plan import PlanData
from ..results.side_by_side import GRID
from .labels import bus_name, element_name, element_place, listing
from .quantities import count, grid_units

_MOST_NAMED = 3


def stage_table(plan: PlanData) -> pd.DataFrame:
    """A row for each site and measure, by year."""
    if not plan.options.staged:
        return pd.DataFrame()
    record, units = plan.record, grid_units(plan)
    rows = [
        (site.year,
         f"{bus_name(record, site.bus)}: storage of {units.of_energy(site.e_mwh)} and {units.of_power(site.p_mw)}",
         site.capex_eur)
        for site in plan.sites.itertuples()
    ]
    rows += [
        (row.year, f"{element_place(record, row.element, row.element_index)}: {record.measures.action[row.Index]}",
         row.capex_eur)
        for row in plan.measures.itertuples()
    ]
    table = pd.DataFrame(rows, columns=["Year", "Builds", f"Investment [{record.currency}]"])
    return table.sort_values("Year", kind="stable", ignore_index=True)


def stages_in_words(plan: PlanData) -> str:
    """When anything is built, and what the storage puts off."""
    if not plan.options.staged or not (years := sorted({*plan.sites.year, *plan.measures.year})):
        return ""
    text = f"It is built in year{'s' * (len(years) > 1)} {listing(list(map(str, years)))}."
    if plan.deferrals.empty or plan.alternatives is None:
        return text
    units, rows = grid_units(plan), plan.deferrals.sort_values("worth_eur", ascending=False)
    clauses = [
        f"{element_name(plan.record, row.element, row.element_index)} "
        + (f"from year {row.year_without_storage:g} beyond the horizon" if np.isnan(row.year) else
           f"by {count(row.year - row.year_without_storage, 'year')}, "
           f"from year {row.year_without_storage:g} to {row.year:g}")
        for row in rows.head(_MOST_NAMED).itertuples()
    ]
    clauses += [count(len(rows) - _MOST_NAMED, "other measure")] * (len(rows) > _MOST_NAMED)
    text += f" The storage defers the work on {'; '.join(clauses)}."
    text += f" That is worth {units.of_money(rows.worth_eur.sum())} today"
    gain = plan.alternatives.table.objective[GRID] - plan.objective
    if plan.options.objective in ("cost", "investment") and np.isfinite(gain):
        text += f", and the plan costs {units.of_money(gain)} less than the best without storage"
    return f"{text}."
