"""The works in the grid, in words and tables."""

import pandas as pd

from ..results.plan import PlanData
from ..results.words import by_index, distance, kind_name, listing
from ..results.works.changes import KINDS
from ..results.works.table import work_of_candidates
from .quantities import count

ACTION, ELEMENTS = "Action", "Elements"
_MOST_NAMED = 3
_LONGEST_ORDERS = 240  # characters


def works_table(plan: PlanData) -> pd.DataFrame:
    """What to do where: by year, and then the dearest first."""
    works = plan.works
    table = pd.DataFrame({
        "Work": works.index, "Year": works.get("year"), ACTION: works.action, "Name": works["name"],
        ELEMENTS: works.elements.map(by_index), **_lengths(plan, works.length_km),
        f"Investment [{plan.record.currency}]": works.capex_eur,
    })
    return table.drop(columns=[name for name in ("Year", "Name") if not table[name].any()]).reset_index(drop=True)


def element_table(plan: PlanData) -> pd.DataFrame:
    """A row for each element of each work; none if every work has only one."""
    if len(rows := plan.measures) == len(plan.works):
        return pd.DataFrame()
    described = plan.record.measures
    table = pd.DataFrame({
        "Work": work_of_candidates(plan.works),
        "Element": rows.element.map(kind_name) + " " + rows.element_index.astype(str), ACTION: described.action,
        **_lengths(plan, described.length_km), f"Investment [{plan.record.currency}]": rows.capex_eur,
    })
    return table.sort_values("Work", kind="stable", ignore_index=True)


def _lengths(plan: PlanData, length_km: pd.Series) -> dict[str, pd.Series]:
    """The column of lengths, if any is known."""
    if not (longest := plan.works.length_km.max()) > 0:
        return {}
    unit, scale = ("m", 1e3) if longest < 1 else ("km", 1)
    return {f"Length [{unit}]": length_km.where(length_km > 0) * scale}


def works_in_words(plan: PlanData) -> str:
    """The orders if they are short; else each of a few works in brief, or how many there are of each kind."""
    works = plan.works
    if len(orders := " ".join(f"{action}." for action in works.action)) <= _LONGEST_ORDERS:
        return orders
    if len(works) <= _MOST_NAMED:
        return f"Carry out {count(len(works), 'work')}: {'; '.join(works.summary)}."
    length_km = works.length_km.sum(skipna=False)
    along = f", along {distance(length_km)} of line in all" if length_km > 0 else ""
    return f"Carry out {count(len(works), 'work')}{along}: {kinds_of(works)}."


def kinds_of(works: pd.DataFrame) -> str:
    """Such as "1 split feeder and 19 line reinforcements"."""
    return listing([count(many, kind) for kind in KINDS if (many := (works.kind == kind).sum())])
