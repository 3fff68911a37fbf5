"""What a cell's text is: a value, a time, a mark for a missing value, or words."""

import re
import unicodedata
from typing import Any

import pandas as pd

_VALUE = re.compile(r"[\s+\u2212–€$£.,(-]*\d")
_MISSING = re.compile(r"#.*|[-–—?]+|n[/.]?[ae]\.?|nan|null|none|k\.a\.|inf")
DATE = (
    r"\d{4}[./-]\d\d?[./-]\d\d?|\d\d?\. ?\d\d?\. ?\d\d|\d\d?/\d\d?/\d\d|\d\d?-\d\d?-\d\d|\d{8}[:T]\d{4}"
    r"|\d\d?\.?[ /-][^\W\d]{3,9}\.?,?[ /-]\d\d|[^\W\d]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? \d{4}"
)
CLOCK = r"\d\d?:\d\d"
COMPACT_DATE = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)"
DAY_AND_MONTH = r"\d\d?[./-]\d\d?\.?|\d\d?\.?[ -][^\W\d]{3,9}\.?|[^\W\d]{3,9}\.?[ -]\d\d?"
_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )?"
YEARLESS = rf"{_WEEKDAY}(?:{DAY_AND_MONTH})[, T]+{CLOCK}"
_TIME = re.compile(rf"{_WEEKDAY}(?:{DATE})|{YEARLESS}|{CLOCK}")
HOUR_WORDS = "hours?|hr|h|he|stunden?|std|heure|hora|ora|uur"
HOUR_MARK = r"(?i:[abx*]|dst)"  # after the number of the hour that occurs twice in autumn
PRICE = re.compile(r"price|preis|pri[sx]|prijs|precio|prezzo|tarif|(?<![a-z])(lmp|rrp)(?![a-z])")
_TRUTH = ("true", "false")
REMARK = re.compile(r"(remark|comment|note|description|bemerkung|anmerkung|kommentar|notiz)(s|e|en)?\b")
STATUS = re.compile(r"\b(status|qualit(y|ät)|kvalitet|flag|kennzeichen)|status\b")
SUMMARY = re.compile(
    r"((grand |sub|daily )?totals?|sum|(zwischen|gesamt|tages)?summe|(ins)?gesamt|σ|average|mean|mittel(wert)?"
    r"|durchschnitt|min(imum)?|max(imum)?)\s*([\[(].*[\])])?\s*:?"
)


def folded(text: Any) -> str:
    """Text for comparing, without case and spare spaces."""
    return " ".join(unicodedata.normalize("NFC", str(text)).split()).casefold()


def cell_text(cell: Any) -> str:
    """A cell as text. Spreadsheets hand the label 3 back as 3.0."""
    return "" if cell is None else re.sub(r"^(\d+)\.0$", r"\1", " ".join(str(cell).split()))


def is_value(cell: Any) -> bool:
    """Whether a cell starts as a number or a date does."""
    return cell is not None and bool(_VALUE.match(str(cell)))


def is_time(cell: Any) -> bool:
    """Whether a cell starts as a date or a time of day does."""
    return cell is not None and bool(_TIME.match(str(cell)))


def is_missing(cell: Any) -> bool:
    """Whether a cell is empty, or holds a mark such as ``-`` or ``n/a``."""
    return cell is None or (isinstance(cell, str) and bool(_MISSING.fullmatch(cell.lower())))


def is_remark(column: pd.Series) -> bool:
    """Whether a column is headed as remarks, or holds words alone."""
    if REMARK.match(folded(column.name)):
        return True
    cells = column.dropna().unique()
    return len(cells) > 0 and not any(is_value(cell) or is_missing(cell) or folded(cell) in _TRUTH for cell in cells)
