"""The years of a staged plan, in words and tables."""

import numpy as np
import pandas as pd

from ..results.plan import PlanData
from ..results.side_by_side import GRID
from ..results.words import by_index, listing
from .labels import bus_name
from .quantities import count, grid_units
from .works import kinds_of

_MOST_NAMED = 3


def stage_table(plan: PlanData) -> pd.DataFrame:
    """A row for each of ``builds``, by year."""
    if not plan.options.staged:
        return pd.DataFrame()
    table = pd.DataFrame(builds(plan), columns=["Year", "Builds", f"Investment [{plan.record.currency}]"])
    return table.sort_values("Year", kind="stable", ignore_index=True)


def builds(plan: PlanData) -> list[tuple[int, str, float]]:
    """The year, the words and the investment of each site and work. A year's works are one if they are many."""
    record, units = plan.record, grid_units(plan)
    rows = [
        (getattr(site, "year", 1),
         f"{bus_name(record, site.bus)}: storage of {units.of_energy(site.e_mwh)} and {units.of_power(site.p_mw)}",
         site.capex_eur)
        for site in plan.sites.itertuples()
    ]
    for year, works in plan.works.assign(year=plan.works.get("year", 1)).groupby("year"):
        if len(works) > _MOST_NAMED:
            rows.append((year, f"works {works.index[0]}-{works.index[-1]}: {kinds_of(works)}", works.capex_eur.sum()))
        else:
            rows += [(year, f"work {work.Index}: {work.summary}", work.capex_eur) for work in works.itertuples()]
    return rows


def stages_in_words(plan: PlanData) -> str:
    """When anything is built, and what the storage puts off."""
    if not plan.options.staged or not (years := sorted({*plan.sites.year, *plan.measures.year})):
        return ""
    text = f"It is built in year{'s' * (len(years) > 1)} {listing(list(map(str, years)))}."
    if plan.deferrals.empty or plan.alternatives is None:
        return text
    units, rows = grid_units(plan), plan.deferrals.sort_values("worth_eur", ascending=False)
    clauses = [
        f"{by_index(zip(own.element, own.element_index, strict=True), _MOST_NAMED)} "
        + (f"from year {was:g} beyond the horizon" if np.isnan(year) else
           f"by {count(year - was, 'year')}, from year {was:g} to {year:g}")
        for (was, year), own in rows.groupby(["year_without_storage", "year"], sort=False, dropna=False)
    ]
    if len(clauses) > _MOST_NAMED:
        clauses[_MOST_NAMED:] = ["others by other spans"]
    text += f" The storage defers the work on {'; '.join(clauses)}."
    text += f" That is worth {units.of_money(rows.worth_eur.sum())} today"
    gain = plan.alternatives.table.objective[GRID] - plan.objective
    if plan.options.objective in ("cost", "investment") and np.isfinite(gain):
        text += f", and the plan costs {units.of_money(gain)} less than the best without storage"
    return f"{text}."
