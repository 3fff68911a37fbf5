"""Workbooks in which text stays text."""

from collections.abc import Mapping
from math import isfinite
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.utils import get_column_letter

from ..errors import InputError
from ..results.plan import Plan
from . import gas, tables
from .atomic import replacing
from .worth import storage_value

_MAX_ROWS, _MAX_COLUMNS = 1_048_575, 16_384


def write_workbook(plan: Plan, path: str | Path) -> None:
    """The decision, the storage's schedule, the violations and the assumptions, a sheet each."""
    record, before = plan.record, plan.base_validation
    summary = {**tables.key_figures(plan), "status": plan.status, "gap": plan.gap,
               "limits_hold": plan.validation.ok, "model_exact": plan.validation.exact}
    storage = [frame.add_prefix(f"storage {key[1]} ") for key, frame in plan.schedule.items() if key[0] == "storage"]
    exchange = plan.validation.slack_p_mw.sum(axis=1, min_count=1).rename("import_mw")
    schedule = pd.concat([record.steps.drop(columns="worth"), exchange, record.totals, *storage], axis=1)
    sheets = {
        "Summary": pd.DataFrame(summary.items(), columns=["Figure", "Value"]),
        "Sites": plan.sites.join(record.buses["name"].rename("bus_name"), on="bus").reset_index(),
        "Costs": tables.costs(plan).reset_index(),
        "Effects": tables.effects(plan).reset_index(),
        "Schedule": schedule.rename_axis("step").reset_index(),
        **gas.sheets(plan),
        "Violations": plan.validation.violations.head(_MAX_ROWS),
        **({"Violations without storage": before.violations.head(_MAX_ROWS)} if before else {}),
        "Storage value": storage_value(plan).to_frame().join(record.buses["name"]).reset_index(),
        "Candidates": record.candidates.rename_axis("candidate").reset_index(),
        "Options": tables.options(plan),
        "Notes": pd.DataFrame({"Note": plan.notes}),
    }
    write_sheets(sheets, path)


def write_sheets(sheets: Mapping[str, pd.DataFrame], path: str | Path) -> None:
    """Write frames without their index. No cell becomes a formula."""
    for title, frame in sheets.items():
        if len(frame) > _MAX_ROWS or frame.shape[1] > _MAX_COLUMNS:
            raise InputError(f"the sheet {title} is larger than Excel allows; use plan.save", str(path))
    with replacing(path) as draft, draft.open("wb") as file:
        book = Workbook(write_only=True)
        for title, frame in sheets.items():
            sheet = book.create_sheet(title)
            sheet.freeze_panes = "A2"
            for at, header in enumerate(frame.columns, 1):
                sheet.column_dimensions[get_column_letter(at)].width = max(len(str(header)) + 2, 26 if at == 1 else 14)
            for row in (frame.columns, *frame.itertuples(index=False, name=None)):
                sheet.append([_cell(sheet, value) for value in row])
        book.save(file)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float):
        return value if isfinite(value) else None
    if value is None or pd.api.types.is_integer(value):
        return value
    if pd.api.types.is_bool(value):
        return bool(value)
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", str(value)))
    cell.data_type = "s"
    return cell
