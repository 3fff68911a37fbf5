"""The built measures: the plan's table of them, their places, and the entries that put them into the net."""

from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..study.study import Study
from ..tables.built_changes import as_it_was, with_changes
from ..tables.dc_names import ac_name
from ..tables.grid_candidates import TABLE
from ..tables.references import BUILT_MEASURES
from ..tables.replacement import SHIFTS

COLUMNS = ["element", "element_index", "changes", "capex_eur", "project", "name"]
_MOST_LISTED = 3
_ENDS = {
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    **dict.fromkeys(("trafo", "trafo3w"), ("hv_bus", "lv_bus")),
}


def no_measures() -> pd.DataFrame:
    """``Plan.measures`` without a row."""
    return pd.DataFrame(columns=COLUMNS).astype({"element_index": int, "capex_eur": float}).rename_axis("candidate")


def measure_table(study: Study) -> pd.DataFrame:
    """A row per built candidate."""
    columns = [*COLUMNS, *["year"] * study.options.staged]
    table = no_measures() if study.measures is None else study.measures.rename_axis("candidate")
    return table.assign(year=table.get("year", 1))[columns]


def describe_measures(net: pandapowerNet, rows: pd.DataFrame) -> pd.DataFrame:
    """For each candidate its buses, and what it does in words. ``net`` is the private copy of the grid as it was."""
    described = []
    for row in rows.itertuples():
        element = row.element if len(net.get(row.element, ())) else ac_name(row.element, "")[0]
        before = net[element].loc[row.element_index]
        columns = _ENDS.get(element, ("bus", "bus"))
        ends = [row.element_index if element == "bus" else before[column] for column in columns]
        described.append((*ends, _in_words(element, before, dict(row.changes))))
    table = pd.DataFrame(described, rows.index, ["from_bus", "to_bus", "action"])
    return table.astype({"from_bus": int, "to_bus": int})


def listed_measures(net: pandapowerNet, rows: pd.DataFrame) -> str:
    """``brief_measures`` of some candidates. ``net`` is the private copy of the grid as it was."""
    return brief_measures(rows, describe_measures(net, rows))


def brief_measures(rows: pd.DataFrame, described: pd.DataFrame) -> str:
    """Such as "trafo 0 (replace by 0.4 MVA 20/0.4 kV) and 2 more", the dearest first."""
    shown = rows.sort_values("capex_eur", ascending=False, kind="stable").head(_MOST_LISTED)
    named = [f"{row.element} {row.element_index} ({described.action[row.Index]})" for row in shown.itertuples()]
    return ", ".join(named) + f" and {len(rows) - len(shown)} more" * (len(rows) > len(shown))


def _in_words(element: str, before: pd.Series, changes: dict[str, Any]) -> str:
    parts, regulated = [], changes.get("controllable") is True and element.startswith("trafo")
    if "std_type" in changes:
        parts.append(f"replace by {'a regulated ' * regulated}{changes.pop('std_type')}")
        for shift in SHIFTS.get(element, ()):
            changes.pop(shift, None)
    elif regulated:
        parts.append("let its tap regulate")
    if regulated:
        changes = {
            name: value for name, value in changes.items() if name != "controllable" and not name.startswith("tap_")
        }
    if changes.get("parallel", 0) > before.get("parallel", float("inf")):
        parts.append(f"add {changes.pop('parallel') - before['parallel']:g} in parallel")
    if "tap_pos" in changes:
        parts.append(f"set the tap to {changes.pop('tap_pos'):g}")
        changes.pop("tap_changer_type", None)
    for column, words in (("closed", ("open", "close")), ("in_service", ("take out of service", "put into service"))):
        if column in changes:
            parts.append(words[bool(changes.pop(column))])
    return ", ".join([*parts, *(f"set {column} to {value}" for column, value in changes.items())])


def measure_tables(net: pandapowerNet, built: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """The entries that replace an earlier plan's changes by these candidates'."""
    earlier = as_it_was(net)[0]
    tables = {name: table for name, table in earlier.items() if table is not net[name]}
    if built is None:
        return tables | ({BUILT_MEASURES: pd.DataFrame()} if BUILT_MEASURES in net else {})
    results = built.filter(["capex_eur", "year"]).reindex(net[TABLE].index)
    results.insert(0, "built", results.capex_eur.notna())
    results = results.fillna({"capex_eur": 0.0})
    changes = with_changes(earlier, built[["element", "element_index", "cells"]].itertuples(index=False, name=None))
    return tables | changes | {BUILT_MEASURES: results}
