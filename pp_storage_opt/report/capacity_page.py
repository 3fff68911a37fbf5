"""The page and the workbook of a hosting capacity."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..connection.capacity import CapacityData
from ..results.words import as_name
from . import capacity_words as words
from .bus_map import SCRIPT, STYLE
from .capacity_map import capacity_map
from .document import write_document
from .markup import bullets, note, paragraph, story, table
from .quantities import Units
from .spreadsheet import write_sheets

_ALONE = (
    "Each figure holds for its bus alone: buses share their limits, so the figures do not add up. "
    "They are rounded down."
)
# The figures are text, as they are rounded down or unlimited.
_TABLES = """
.limits :is(td,th):nth-child(n+3),.buses :is(td,th):nth-child(4){text-align:right;font-variant-numeric:tabular-nums}
@media print{.buses table{break-inside:auto}tr{break-inside:avoid}}
"""


def write_capacity_page(capacity: CapacityData, path: str | Path) -> None:
    """The findings, the map, what binds, the terms and notes, and a row per bus."""
    rows, units = words.described(capacity), words.units_of(capacity)
    limits, more = words.chief_limits(rows, units)
    sections = {
        "Capacity": paragraph(" ".join(words.terms_in_words(capacity))) + story(words.findings(rows)) + note(_ALONE),
        "Map": capacity_map(capacity.net, rows, units),
        "Limits": f'<div class="limits">{table(limits)}</div>{note(more)}' * bool(len(limits)),
        "Notes": bullets(capacity.notes),
        "Buses": f'<div class="buses">{table(_bus_table(rows, units))}</div>',
    }
    title = ": ".join(filter(None, [words.title(capacity), as_name(capacity.net.name)]))
    write_document(path, title, words.scope(capacity), sections, STYLE + _TABLES, SCRIPT)


def _bus_table(rows: pd.DataFrame, units: Units) -> pd.DataFrame:
    figures = [words.UNLIMITED if np.isinf(each) else words.rounded_down(each) for each in rows.p_mw * units.scale]
    return pd.DataFrame({
        "Bus": rows.index, "Name": rows["name"], "Voltage [kV]": rows.vn_kv, f"Capacity [{units.power}]": figures,
        "Limit": rows.limit, **({"When": rows.when} if rows.when.any() else {}),
    })


def write_capacity_workbook(capacity: CapacityData, path: str | Path) -> None:
    """A row per bus under the names of the code, and the summary for people."""
    rows = words.described(capacity)
    summary = [
        ("Study", words.title(capacity)), ("Meaning", words.scope(capacity)),
        *(("Terms", line) for line in words.terms_in_words(capacity)), *words.findings(rows),
    ]
    sheets = {
        "Capacity": rows.reset_index(),
        "Summary": pd.DataFrame(summary, columns=["Figure", "Value"]),
        "Notes": pd.DataFrame({"Note": capacity.notes}),
    }
    write_sheets(sheets, path, opens_at="Capacity")
