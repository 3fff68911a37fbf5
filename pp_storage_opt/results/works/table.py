"""``Plan.works``, and what the report needs to know of each built candidate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...tables.cells import WINDINGS
from ..words import as_name, some
from .changes import STATION, Change, Clause, read_changes
from .orders import order_of
from .places import Places

# How the map draws a built candidate.
REINFORCED, LAID, NEW_STATION, AT_TRANSFORMER, OPENED, CLOSED, CHANGED, NOT_DRAWN = (
    "reinforced line", "new line", "new station", "transformer work", "opened", "closed", "other work", "",
)
_TYPES = {
    "action": object, "elements": object, "length_km": float, "capex_eur": float, "year": int, "kind": object,
    "summary": object, "name": object, "buses": object, "candidates": object,
}
_MOST_IN_BRIEF = 3
_OFFERED = "catalogue"  # begins the labels of its projects


def no_works(staged: bool = False) -> pd.DataFrame:
    """``Plan.works`` without a row."""
    return _table([], staged)


def work_table(net: pandapowerNet, rows: pd.DataFrame | None, staged: bool = False) -> pd.DataFrame:
    """A row per work of some built candidates. ``net`` is the private copy of the grid as it was."""
    if rows is None or rows.empty:
        return no_works(staged)
    changes, places, works = read_changes(net, rows), Places(net), []
    for at in rows.groupby("work").indices.values():
        own = [changes[each] for each in at]
        buses = sorted({bus for change in own for bus in change.ends})
        works.append((at, order_of(own, places), sum(change.length_km for change in own), buses))
    return numbered(rows, works, staged)


def numbered(
    rows: pd.DataFrame, works: Sequence[tuple[np.ndarray, Clause, float, list[int]]], staged: bool
) -> pd.DataFrame:
    """The table of some works, each given by the positions of its ``rows``, its order, its length and its buses."""
    elements = list(zip(rows.element, rows.element_index.tolist(), strict=True))
    is_own = rows.get("item", pd.Series(index=rows.index)).isna() & ~rows.project.map(as_name).str.startswith(_OFFERED)
    labels = rows["name"].where(rows["name"].notna(), rows.project).where(is_own).map(as_name).tolist()
    capex, years = rows.capex_eur.to_numpy(dtype=float), np.broadcast_to(rows.get("year", 1), len(rows))
    return _table([
        {
            **order._asdict(), "elements": [elements[each] for each in at], "length_km": length_km,
            "capex_eur": capex[at].sum(), "year": years[at[0]], "buses": buses, "candidates": rows.index[at].tolist(),
            "name": some(list(dict.fromkeys(filter(None, (labels[each] for each in at))))),
        }
        for at, order, length_km, buses in works
    ], staged)


def _table(works: list[dict[str, object]], staged: bool) -> pd.DataFrame:
    """Numbered from 1: by year, and then the dearest first."""
    table = pd.DataFrame(works, columns=list(_TYPES)).astype(_TYPES)
    table = table.sort_values(["year", "capex_eur"], ascending=[True, False], kind="stable")
    return table.set_axis(pd.Index(np.arange(len(table)) + 1, name="work")).drop(columns=[] if staged else "year")


def work_of_candidates(works: pd.DataFrame) -> pd.Series:
    """By built candidate, the number of its work."""
    return pd.Series({row: work for work, rows in works.candidates.items() for row in rows}, dtype=int, name="work")


def brief_works(works: pd.DataFrame) -> str:
    """Such as "transformer 0 replaced by 400 kVA; a split feeder of 93 m to bus 4", the dearest first."""
    summaries = works.sort_values("capex_eur", ascending=False, kind="stable").summary.tolist()
    if len(summaries) > _MOST_IN_BRIEF:
        summaries[_MOST_IN_BRIEF - 1 :] = [f"{len(summaries) - _MOST_IN_BRIEF + 1:,} smaller works"]
    return "; ".join(summaries)


def describe_measures(net: pandapowerNet, rows: pd.DataFrame | None) -> pd.DataFrame:
    """For each built candidate: its buses, its length, how the map draws it, and the order for it alone."""
    changes, places = [] if rows is None else read_changes(net, rows), Places(net)
    described = []
    for change in changes:
        order, ends = order_of([change], places), places.switched(change) if change.element == "switch" else change.ends
        described.append((*ends, change.length_km, _mark(change, order), order.action))
    columns = {"from_bus": int, "to_bus": int, "length_km": float, "mark": object, "action": object}
    return pd.DataFrame(described, None if rows is None else rows.index, list(columns)).astype(columns)


def _mark(change: Change, order: Clause) -> str:
    if change.opens or change.closes:
        return OPENED if change.opens else CLOSED
    if change.element == "line":
        return LAID if change.is_new else REINFORCED
    if change.element in WINDINGS:
        return NEW_STATION if order.kind == STATION else AT_TRANSFORMER
    return NOT_DRAWN if change.element == "bus" and change.is_new else CHANGED
