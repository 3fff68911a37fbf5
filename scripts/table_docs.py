"""Rewrite the column reference in docs/tables.md: ``python -m scripts.table_docs``."""

from collections import defaultdict
from pathlib import Path

import pandas as pd

from pp_storage_opt.tables.columns import ADDED_COLUMNS, TABLES, Column

PAGE = Path(__file__).parents[1] / "docs" / "tables.md"
_MARK = "<!-- The rest is written by: python -m scripts.table_docs -->"
_HEADER = "| column | values | default | meaning |"


def current_page() -> str:
    """The page, with its reference taken from the declared columns."""
    lines = [PAGE.read_text(encoding="utf-8").partition(_MARK)[0] + _MARK]
    for table, columns in TABLES.items():
        lines += ["", f"## `{table}`", "", _HEADER, "|---" * 4 + "|", *map(_row, columns.values())]
    tables_by_row = defaultdict(list)
    for table, columns in ADDED_COLUMNS.items():
        for column in columns.values():
            tables_by_row[_row(column)].append(f"`{table}`")
    lines += ["", "## Optional columns on pandapower's tables", "", f"| on {_HEADER}", "|---" * 5 + "|"]
    lines += [f"| {', '.join(tables)} {row}" for row, tables in tables_by_row.items()]
    return "\n".join(lines) + "\n"


def _row(column: Column) -> str:
    default = "required" if column.required else "empty" if pd.isna(column.default) else column.default
    return f"| `{column.name}` | {column.expected.removeprefix('a number ')} | {default} | {column.meaning} |"


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
