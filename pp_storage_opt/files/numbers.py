"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .notes import note
from .units import UNITS, Quantity, conversion, spelt
from .words import is_missing, is_value

_FEWEST_ALIKE = 20  # rows
_SPELLING = str.maketrans({"\u2212": "-", "–": "-", "．": ".", **dict.fromkeys(" \u00a0\u202f\u2009'\u2019")})
_PATTERNS = {
    point: re.compile(
        rf"[+-]?(?=[.,]?\d)(\d*|[1-9]\d{{0,2}}(\{group}\d{{3}})+(?!.*[eE]))(\{point}\d*)?([eE][+-]?\d+)?"
    )
    for point, group in (".,", ",.")
}
_WITH_UNIT = re.compile(r"(?P<sign>[-\u2212]?)(?P<before>[€$£]|EUR)?(?P<number>.*\d)(?P<after>\D*)")


def read_quantities(
    cells: pd.DataFrame, units: Mapping[str, str | None], file: str, decimal: str | None, usual: str | None = None
) -> tuple[pd.DataFrame, dict[str, str | None]]:
    """Floats, and each column's unit: the header's, which ``units`` gives, or else that of its cells.

    ``decimal`` is the mark that the user set, and ``usual`` the one that the kind of file suggests.
    """
    units = dict(units)
    found = {cell: quantity for cell in pd.unique(cells.to_numpy().ravel()) if (quantity := _quantity(cell))}
    if not found:
        return _read_numbers(cells, file, decimal, usual), units
    bare = cells.map(lambda cell: found[cell].number if cell in found else cell)
    values = _read_numbers(bare, file, decimal, usual)
    for name in cells:
        own = cells[name][values[name].notna()].map(lambda cell: found[cell].unit if cell in found else None)
        if own.isna().all():
            continue
        if units[name] is None and own.isna().any():
            cause = f"has no unit, but other cells have one; put it in the header, or in every cell of {name}"
            raise InputError(cause, file, own.isna().idxmax(), name)
        target = units[name] = units[name] or own.iloc[0]
        for unit, rows in own.groupby(own).groups.items():
            if (factor := conversion(unit, target)) is None:
                raise InputError(f"the unit '{unit}' does not fit the column's '{target}'", file, rows[0], name)
            values.loc[rows, name] *= factor
    return values, units


def _quantity(cell: Any) -> Quantity | None:
    if isinstance(cell, str) and (cell[0] in "€$£E-\u2212" or not cell[-1].isdigit()):
        match = _WITH_UNIT.fullmatch(cell)
        if match and (unit := spelt((match["before"] or "") + match["after"])) in UNITS:
            return Quantity(match["sign"] + match["number"], unit)
    return cell if isinstance(cell, Quantity) else None


def _plain(text: str) -> str:
    """A number without spaces, and with the minus of ``(12.5)`` or ``12.5-`` in front."""
    if not text.isascii():
        text = "".join(str(unicodedata.decimal(letter, letter)) for letter in text)
    text = text.translate(_SPELLING)
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):
        return "-" + text[:-1].removeprefix("(")
    return text


def _read_numbers(cells: pd.DataFrame, file: str, decimal: str | None, usual: str | None) -> pd.DataFrame:
    """Floats, with NaN for missing values. One decimal mark holds for the whole file."""
    if decimal not in (None, *_PATTERNS):
        raise InputError(f"decimal: expected '.' or ',', got {decimal!r}", file)
    codes, distinct = pd.factorize(cells.to_numpy().ravel())  # a meter repeats few values many times
    texts = {cell: _plain(cell) for cell in distinct if isinstance(cell, str)}
    readings = {
        point: {
            cell: float(text.replace("," if point == "." else ".", "").replace(",", "."))
            for cell, text in texts.items() if _PATTERNS[point].fullmatch(text)
        }
        for point in decimal or _PATTERNS
    }

    def refuse(cell: object, cause: str) -> InputError:
        found = cells.isin([cell])
        row = found.any(axis=1).idxmax()
        return InputError(cause, file, row, found.loc[row].idxmax())

    best = max(readings.values(), key=len)
    for cell in distinct:
        if not (cell in best or isinstance(cell, int | float) or is_missing(cell)):
            like, remedy = (" written like the file's others", "set decimal") if is_value(cell) else ("", "empty it")
            raise refuse(cell, f"expected a number{like}, got {cell!r}; mend the cell, or {remedy}")
    is_open = len(readings) > 1 and len(readings["."]) == len(readings[","]) > 0
    # Meters write three decimals throughout. As thousands, every number would have to lie from 1,000 to 999,999.
    if usual and is_open and len(cells) >= _FEWEST_ALIKE and all(usual in cell for cell in best):
        best = readings[usual]
        readings, cell = {usual: best}, next(iter(best))
        note(file, f"every number has a '{usual}', so {cell} is read as {best[cell]:g}; else set decimal")
    for other in readings.values():
        if len(other) == len(best) and (cell := next((cell for cell in best if best[cell] != other[cell]), None)):
            raise refuse(cell, f"{cell} may be {best[cell]:g} or {other[cell]:g}; set decimal to '.' or ','")
    numbers = np.array([best.get(cell, np.nan) if isinstance(cell, str) else cell for cell in (*distinct, None)], float)
    return pd.DataFrame(numbers[codes].reshape(cells.shape), cells.index, cells.columns)
