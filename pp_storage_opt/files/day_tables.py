"""Tables with a column for each season and type of day, as BDEW's standard load profiles have."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .header import MOST_TITLES
from .sheet import Sheet, lines_of
from .source import Rows
from .units import is_electric, spelt
from .words import cell_text, folded, is_time, is_value

_DAY_TYPES = {
    "Saturday": "sa|samstag|saturday", "Sunday": "so|ft|sonntag|sunday|sonn.*feiertag", "workday": "wt|werktag|w.*day",
}
_SEASONS = {"winter": "winter", "summer": "s[ou]mmer", "transition": "übergang|uebergang|transition"}
_MONTHS = {
    "January": "j[aä]n", "February": "feb", "March": "m(ä|a|ae)?r", "April": "apr", "May": "ma[iy]", "June": "jun",
    "July": "jul", "August": "aug", "September": "sep", "October": "o[ck]t", "November": "nov", "December": "de[cz]",
}
# BDEW's factor on the profiles of households, a polynomial in the day of the year
_DYNAMISATION = (-3.92e-10, 3.2e-7, -7.02e-5, 2.1e-3, 1.24)


def day_types_sheet(rows: Rows, file: str) -> Sheet | None:
    """Columns such as ``winter Sunday`` or ``May workday``, if the header has a row of each."""
    numbers = [number for number in list(rows)[:MOST_TITLES] if any(rows[number])]
    for above, number in zip(numbers, numbers[1:], strict=False):
        types = {at: name for at, cell in enumerate(rows[number]) if (name := _day_type(cell))}
        parts = pd.Series(map(_part_of_year, rows[above]), dtype=object).reindex(range(len(rows[number])))
        if len(types) > len(_DAY_TYPES) and parts.notna().any():
            break
    else:
        return None
    parts = parts.dropna().reindex(parts.index, method="ffill")  # merged cells
    names = [f"{parts[at]} {name}" for at, name in types.items()]
    body = {line: row for line, row in rows.items() if line > number and any(map(is_time, row[:min(types)]))}
    if len(set(names)) < len(names) or not body:
        raise InputError("expected one profile by season and type of day; set sheet, or save each alone", file, number)
    corner = [spelt(cell_text(cell).strip("[]()")) for cell in (*rows[above], *rows[number])]
    unit = next((f" [{unit}]" for unit in corner if is_electric(unit)), "")
    cells = pd.DataFrame(
        [[next(filter(is_time, row)), *(row[at] if at < len(row) else None for at in types)] for row in body.values()],
        index=list(body), columns=["Time", *(name + unit for name in names)], dtype=object,
    )
    return Sheet(cells, lines_of(rows[line] for line in numbers if line < above), [])


def _day_type(cell: Any) -> str | None:
    return next((name for name, words in _DAY_TYPES.items() if re.fullmatch(words, folded(cell))), None)


def _part_of_year(cell: Any) -> str | None:
    if isinstance(cell, date):
        return list(_MONTHS)[cell.month - 1]
    named = (name for name, words in (_SEASONS | _MONTHS).items() if re.match(words, folded(cell)))
    return None if is_value(cell) else next(named, None)


def day_type_labels(days: pd.DatetimeIndex, holidays: pd.DatetimeIndex, by_month: bool) -> np.ndarray:
    """The column that holds for each day, by BDEW's rules."""
    day = 100 * days.month + days.day
    seasons = np.select([(day >= 1101) | (day <= 320), (day >= 515) & (day <= 914)], ["winter", "summer"], "transition")
    is_sunday, is_saturday = (days.dayofweek == 6) | days.isin(holidays), (days.dayofweek == 5) | day.isin((1224, 1231))
    types = np.select([is_sunday, is_saturday], [" Sunday", " Saturday"], " workday")
    return np.char.add(np.array(list(_MONTHS))[days.month - 1] if by_month else seasons, types)


def dynamisation(days: pd.DatetimeIndex) -> np.ndarray:
    """BDEW's factor for each day."""
    return np.polyval(_DYNAMISATION, days.dayofyear)
