"""What a cell's text is: a value, a mark for a missing one, or words."""

import re
import unicodedata
from typing import Any

import pandas as pd

_VALUE = re.compile(r"[\s+\u2212–€$£.,(-]*\d")
_MISSING = re.compile(r"#.*|[-–—?]+|n[/.]?[ae]\.?|nan|null|none|k\.a\.|inf|true|false")
REMARK = re.compile(r"(remark|comment|note|description|bemerkung|anmerkung|kommentar|notiz)(s|e|en)?\b")
SUMMARY = re.compile(
    r"((grand |sub|daily )?totals?|sum|(zwischen|gesamt|tages)?summe|(ins)?gesamt|σ|average|mean|mittel(wert)?"
    r"|durchschnitt|min(imum)?|max(imum)?)\s*([\[(].*[\])])?\s*:?"
)


def folded(text: Any) -> str:
    """Text for comparing, without case and spare spaces."""
    return " ".join(unicodedata.normalize("NFC", str(text)).split()).casefold()


def is_value(cell: Any) -> bool:
    """Whether a cell starts as a number or a date does."""
    return cell is not None and bool(_VALUE.match(str(cell)))


def is_remark(column: pd.Series) -> bool:
    """Whether a column is headed as remarks, or holds words alone."""
    if REMARK.match(folded(column.name)):
        return True
    cells = column.dropna()
    return len(cells) > 0 and not any(is_value(cell) or _MISSING.fullmatch(folded(cell)) for cell in cells)
