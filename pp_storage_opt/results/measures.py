"""The built measures: the plan's table of them, and the entries that put them into the net."""

import pandas as pd
from pandapower import pandapowerNet

from ..study.study import Study
from ..tables.built_changes import as_it_was, with_changes
from ..tables.grid_candidates import TABLE
from ..tables.references import BUILT_MEASURES
from .works.table import work_of_candidates

COLUMNS = ["element", "element_index", "changes", "capex_eur", "project", "name"]


def no_measures() -> pd.DataFrame:
    """``Plan.measures`` without a row."""
    return pd.DataFrame(columns=COLUMNS).astype({"element_index": int, "capex_eur": float}).rename_axis("candidate")


def measure_table(study: Study) -> pd.DataFrame:
    """A row per built candidate."""
    columns = [*COLUMNS, *["year"] * study.options.staged]
    table = no_measures() if study.measures is None else study.measures.rename_axis("candidate")
    return table.assign(year=table.get("year", 1))[columns]


def measure_tables(net: pandapowerNet, built: pd.DataFrame | None, works: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The entries that replace an earlier plan's changes by these candidates'."""
    earlier = as_it_was(net)[0]
    tables = {name: table for name, table in earlier.items() if table is not net[name]}
    if built is None:
        return tables | ({BUILT_MEASURES: pd.DataFrame()} if BUILT_MEASURES in net else {})
    results = built.filter(["capex_eur", "year"]).assign(work=work_of_candidates(works)).reindex(net[TABLE].index)
    results.insert(0, "built", results.capex_eur.notna())
    results = results.fillna({"capex_eur": 0.0})
    changes = with_changes(earlier, built[["element", "element_index", "cells"]].itertuples(index=False, name=None))
    return tables | changes | {BUILT_MEASURES: results}
