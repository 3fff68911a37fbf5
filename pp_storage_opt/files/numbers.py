"""Numbers as people write them, and the units in headers."""

import re

import pandas as pd

from ..errors import InputError

_SPELLING = str.maketrans({"\u2212": "-", **dict.fromkeys(" \u00a0\u202f\u2009'\u2019")})
_PATTERNS = {
    point: re.compile(
        rf"[+-]?(?=[.,]?\d)(\d*|[1-9]\d{{0,2}}(\{group}\d{{3}})+(?!.*[eE]))(\{point}\d*)?([eE][+-]?\d+)?"
    )
    for point, group in (".,", ",.")
}
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
# unit: (pandapower's unit, factor)
UNITS = {
    **{prefix + unit: ("m" + unit, size) for prefix, size in _PREFIXES.items() for unit in ("w", "wh", "var")},
    **{
        f"{money}/{prefix}{unit}": (f"eur_per_m{unit}", worth / size)
        for money, worth in (("eur", 1), ("ct", 0.01)) for prefix, size in _PREFIXES.items() for unit in ("w", "wh")
    },
    "%": ("percent", 1.0), "pu": ("pu", 1.0), "h": ("h", 1.0),
}


def split_unit(header: str) -> tuple[str, str | None]:
    """The name and the unit of ``Farm [kW]``, ``Farm (kW)``, ``Farm kW`` or ``price_ct_per_kwh``."""
    match = re.fullmatch(r"(.*?)\s*[\[(](.*)[\])]", header) or re.fullmatch(
        r"(.*?)(?:^|[ _]+)((?:\w{2,4}(?:/|_per_)|€/)?[kmg]?(?:wh?|var)|%|pu)", header, re.IGNORECASE
    )
    if not match:
        return header, None
    unit = match[2].lower().replace(" ", "").replace("_per_", "/").replace("€", "eur").replace("cent", "ct")
    return match[1], unit


def read_numbers(cells: pd.DataFrame, file: str, decimal: str | None) -> pd.DataFrame:
    """Floats, with NaN for empty cells. One decimal mark holds for the whole file."""
    if decimal not in (None, *_PATTERNS):
        raise InputError(f"decimal: expected '.' or ',', got {decimal!r}", file)
    texts = {cell: cell.translate(_SPELLING) for cell in pd.unique(cells.to_numpy().ravel()) if isinstance(cell, str)}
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
    for cell in pd.unique(cells.to_numpy().ravel()):
        if not (cell is None or cell in best or isinstance(cell, int | float)):
            raise refuse(cell, f"expected a number written like the file's others, got {cell!r}")
    for other in readings.values():
        if len(other) == len(best) and (cell := next((cell for cell in best if best[cell] != other[cell]), None)):
            raise refuse(cell, f"{cell} may be {best[cell]:g} or {other[cell]:g}; set decimal to '.' or ','")
    return cells.map(lambda cell: best.get(cell, cell)).astype(float)
