"""Rewrite the column reference in docs/tables.md: ``python -m scripts.table_docs``."""

from pathlib import Path

import pandas as pd

from pp_storage_opt.tables.columns import ADDED_COLUMNS, TABLES

PAGE = Path(__file__).parents[1] / "docs" / "tables.md"
_MARK = "<!-- The rest is written by: python -m scripts.table_docs -->"


def current_page() -> str:
    """The page, with its reference taken from the declared columns."""
    lines = [PAGE.read_text(encoding="utf-8").partition(_MARK)[0] + _MARK]
    for title, tables in (("`{}`", TABLES), ("Optional columns on `{}`", ADDED_COLUMNS)):
        for table, columns in tables.items():
            lines += ["", f"## {title.format(table)}", "", "| column | values | default | meaning |", "|---" * 4 + "|"]
            for column in columns.values():
                default = "required" if column.required else "empty" if pd.isna(column.default) else column.default
                lines.append(f"| `{column.name}` | {column.expected} | {default} | {column.meaning} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
