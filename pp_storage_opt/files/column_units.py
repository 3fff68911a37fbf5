"""The units that a file states outside its headers, and what a unit means for a variable."""

import re
from collections.abc import Iterable

import pandas as pd

from ..errors import InputError
from .notes import listed, note
from .units import UNITS, is_electric, spelt
from .words import STATUS, folded, is_missing, is_value

UNIT_HEADER = re.compile(r"^(units?|uom|unit of measure\w*)( \d+)?$|^(\w*(ma(ss|ß)|måle))?(einheit|enhe[dt])( \d+)?$")
_IN_TEXT = re.compile(r"(?i)(?<![\w/.])(?<!\d )((?:[^\s\W\d]{1,4} ?/ ?|[€$£] ?/ ?)?[kmg]?(?:wh?|varh?))(?![\w/])")
_ENERGY = {"mwh": "mw", "mvarh": "mvar"}


def is_unit_column(column: pd.Series) -> bool:
    """Whether a column holds units. A lone W may as well be a meter's status, for a true value."""
    first = next((str(cell) for cell in column if cell is not None), "")
    if STATUS.search(header := folded(column.name)) or not first or is_value(first) or is_missing(first):
        return False
    if UNIT_HEADER.search(header):  # an unknown unit must be refused, and not taken for pandapower's
        words = {spelt(str(cell)) for cell in column.dropna().unique()}
        return len(words) == 1 or any(map(is_electric, words))
    return spelt(first) != "w" and (is_electric(spelt(first)) or bool(re.match(r"\D+/.?Wh", first)))


def units_beside(cells: pd.DataFrame, unit_columns: list[str], file: str) -> dict[str, str]:
    """The unit that a column of units gives each other column. Of several, each holds for its neighbour."""
    names, units = list(cells), dict[str, str]()
    for name in unit_columns:
        found = {spelt(str(cell)) for cell in cells[name].dropna().unique()}
        if len(found) > 1:
            raise InputError(f"holds the units {listed(sorted(found))}; choose one with where", file, column=name)
        at = names.index(name) + (1 if names[0] in unit_columns else -1)
        for unit in found:
            units |= dict.fromkeys(names if len(unit_columns) == 1 else names[at:at + 1], unit)
    return units


def legend_unit(label: str, lines: Iterable[str]) -> str | None:
    """The unit that a title or a footnote gives one column: ``electricity in kW``, or ``P: PV system power (W)``."""
    name = re.escape(label)
    for line in lines if label else ():
        if said := re.match(rf"(?i){name}: .*\((.+)\)", line):
            return spelt(said[1])
        if (said := re.search(rf"(?i)(?<!\w){name} in ([^\s,]+)", line)) and is_electric(spelt(said[1])):
            return spelt(said[1])
    return None


def title_unit(titles: list[str], variable: str, file: str) -> str | None:
    """The one unit in the titles that may be the variable's. That of a figure, as in ``the 2 MW mill``, is none."""
    found = [spelt(unit) for title in titles for unit in _IN_TEXT.findall(title) if len(unit) > 1 or unit == "W"]
    is_price = "_per_" in variable
    units = list(dict.fromkeys(unit for unit in found if ("/" in unit if is_price else fits(unit, variable))))
    if len(units) > 1:
        raise InputError(f"the titles name the units {' and '.join(units)}; set unit", file)
    for unit in units:
        note(file, f"columns without a unit are read in the title's unit, {shown(unit)}; else set unit")
    return next(iter(units), None)


def fits(unit: str | None, variable: str) -> bool:
    """Whether values in the unit can set the variable. Those without a unit are in the variable's own."""
    return unit is None or factor_to(unit, variable) is not None


def is_energy(unit: str | None) -> bool:
    """Whether the unit is one of energy per step, which stands for a power."""
    return unit in UNITS and UNITS[unit][0] in _ENERGY


def factor_to(unit: str, variable: str) -> float | None:
    """The factor from a unit to the variable's, for an energy that of a step of one hour; None if there is none."""
    base, factor = UNITS.get(unit, (unit, 1.0))
    if variable.endswith(f"_{_ENERGY.get(base, base)}") and ("_per_" in variable) == ("_per_" in base):
        return factor
    if base == "eur" and factor == 1 and variable.endswith("_eur_per_mwh"):
        return 1.0
    if variable == "scaling" and base in ("percent", "pu"):
        return 0.01 if base == "percent" else 1.0
    return None


def shown(unit: str) -> str:
    """A unit in its usual letter case."""
    money, per, rest = unit.rpartition("/")
    if unit not in UNITS or not is_electric(unit):
        return unit.upper().replace("KJ", "kJ") if unit in UNITS and (len(unit) == 3 or is_energy(unit)) else unit
    rest = re.sub("^[mg]", lambda prefix: prefix[0].upper(), rest.replace("w", "W"))
    return (money.upper() if len(money) == 3 and money.isascii() else money) + per + rest
