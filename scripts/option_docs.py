"""Rewrite the table of options in docs/place.md: ``python -m scripts.option_docs``."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from pp_storage_opt.options import MEANINGS, Keywords

PAGE = Path(__file__).parents[1] / "docs" / "place.md"
_START = "<!-- This table is written by: python -m scripts.option_docs -->"
_END = "<!-- End of the written table -->"


def current_page() -> str:
    """The page, with its table taken from the declared options."""
    before, rest = PAGE.read_text(encoding="utf-8").split(_START)
    _, after = rest.split(_END)
    rows = [f"| `{option.name}` | {_shown(option.default)} | {MEANINGS[option.name]} |" for option in fields(Keywords)]
    return "\n".join([before + _START, "", "| option | default | meaning |", "|---|---|---|", *rows, "", _END + after])


def _shown(default: Any) -> str:
    if isinstance(default, bool):
        return f"`{default}`"
    if default is None:
        return "none"
    return f'`"{default}"`' if isinstance(default, str) else f"{default:g}"


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
