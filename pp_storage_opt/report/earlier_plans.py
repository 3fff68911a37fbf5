"""What a plan file of format 1 or 2 lacks, made from what it has: above all its works."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..results.words import by_index, capitalised, some
from ..results.works.changes import LINE, OTHER, TRANSFORMER, Clause
from ..results.works.table import AT_TRANSFORMER, CHANGED, OPENED, REINFORCED, no_works, numbered
from ..study.works import first_years, joined
from .labels import element_place
from .plan import Plan

_LINES, _TRANSFORMERS = ("line", "line_dc"), ("trafo", "trafo3w")


def in_present_format(plan: Plan) -> Plan:
    """Such a file has words for each measure, and not the lengths of its lines. Those are NaN."""
    record, rows = plan.record, plan.measures
    record = replace(record, branches=record.branches.assign(before=True, after=True, open=False))
    if rows.empty:
        return replace(plan, record=record, works=no_works(plan.options.staged))
    opens = np.array([False in (each.get("closed"), each.get("in_service")) for each in rows.changes])
    is_laid = rows.element.isin(_LINES) & ~opens
    marks = np.select([opens, is_laid, rows.element.isin(_TRANSFORMERS)], [OPENED, REINFORCED, AT_TRANSFORMER], CHANGED)
    described = record.measures.assign(length_km=np.where(is_laid, np.nan, 0.0), mark=marks)
    plan = replace(plan, record=replace(record, measures=described))
    links = (
        [("project", project)] * pd.notna(project) + [(start, year), (end, year)] * laid
        for project, start, end, year, laid in zip(
            rows.project, described.from_bus, described.to_bus, first_years(rows), is_laid, strict=True
        )
    )
    works = []
    for at in rows.groupby(joined(links)).indices.values():
        own = rows.join(described).iloc[at]
        buses = sorted({*own.from_bus.tolist(), *own.to_bus.tolist()})
        works.append((at, _order(plan, own), own.length_km.sum(skipna=False), buses))
    return replace(plan, works=numbered(rows, works, plan.options.staged))


def _order(plan: Plan, rows: pd.DataFrame) -> Clause:
    actions, summaries = [], []
    for (_, action), alike in rows.groupby(["element", "action"], sort=False):
        elements = list(zip(alike.element, alike.element_index, strict=True))
        who = by_index(elements) if len(alike) > 1 else element_place(plan.record, *elements[0])
        actions.append(f"{who}: {action}")
        summaries.append(f"{by_index(elements, 2)} ({action})")
    kind = LINE if REINFORCED in set(rows.mark) else TRANSFORMER if AT_TRANSFORMER in set(rows.mark) else OTHER
    return Clause(kind, capitalised("; ".join(actions)), some(summaries, 2))
