"""The cells of a list of connection requests: kinds, powers, years and growth."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.columns import OVER_THE_YEARS
from .notes import listed, note
from .numbers import read_quantities
from .request_columns import label_and_unit, plain_units
from .units import UNITS
from .words import cell_text, folded, is_missing

_KINDS = {
    "load": r"\b(loads?|demand|consum\w*|import|last|bezug|factory|industr\w*|commercial|housing|residential|ev"
            r"|charg\w*|heat pumps?|data cent\w*|electroly\w*|elektroly\w*|lade\w*|gewerbe|rechenzentrum)\b"
            r"|verbrauch|wärmepumpe",
    "sgen": r"\b(sgen|gen|generat\w*|feed in|export|pv|solar\w*|wind\w*|chp|bhkw|bio(gas|mass)\w*|hydro|wasserkraft)\b"
            r"|einspeis|erzeug|photovolt",
    "storage": r"\b(storage|batter\w*|bess)\b|speicher",
}
_GONE = re.compile(
    r"\b(withdrawn|cancell?ed|rejected|refused|declined|expired|lapsed|storniert|zurückgezogen|abgelehnt|verfallen)\b"
    r"|^(no|false|0|nein|falsch|inactive)$"
)
_EXCITATION = re.compile(r"(?i)\s*\(?(ind|[ck]ap)[a-z]*\.?\)?$")
_CALENDAR_YEAR = re.compile(r"(?<!\d)(?:19|20|21)\d\d(?=(?:[01]\d[0-3]\d)?(?!\d))")
_SHORT_YEAR = re.compile(r"(?:\d\d?([./])\d\d?\1|(?:\d\d?[ -])?[a-zä]{3}[ -]|q[1-4][ /-])(\d\d)(?: \d\d?:.*)?")
_OF_THE_HORIZON = re.compile(r"(?:(?:year|jahr) ?)?([1-9]\d?)(?:[.,]0+)?")
_SERIAL_DATES, _SERIAL_ZERO = range(36_526, 73_051), pd.Timestamp("1899-12-30")  # of spreadsheets, 2000 to 2099
_LONGEST_WAIT = 5  # years from the dates of the steps to the first request; older steps are those of a sample year


def _refuse(column: pd.Series, wrong: pd.Series, expected: str, file: str) -> None:
    if wrong.any():
        cell = column[row := wrong.idxmax()]
        got = "is empty" if cell is None else f"has {str(cell)!r}"
        raise InputError(f"{got}; expected {expected}", file, row, str(column.name))


def are_withdrawn(status: pd.Series, file: str) -> pd.Series:
    """The rows whose status says that they will not connect."""
    gone = status.map(lambda cell: bool(_GONE.search(folded(cell_text(cell)))))
    if gone.any():
        note(file, f"row {listed(status.index[gone])} is left out, as its status is {listed(status[gone].unique())}")
    return gone


def read_kinds(column: pd.Series, file: str) -> pd.Series:
    """The table that each request goes into."""
    words = column.map(lambda cell: folded(re.sub("[_-]", " ", cell_text(cell))))
    fits = pd.DataFrame({kind: [bool(re.search(known, each)) for each in words] for kind, known in _KINDS.items()})
    fits.index = column.index
    expected = "load or sgen. A battery may be either at any time: give it a profile, or see assess_connection"
    _refuse(column, fits.storage, expected, file)
    _refuse(column, fits.sum(axis=1) != 1, "load or sgen, or a word such as demand, generation, PV or wind", file)
    return fits.idxmax(axis=1)


def read_numbers(columns: Mapping[str, pd.Series], kinds: pd.Series, file: str, decimal: str | None) -> pd.DataFrame:
    """``p_mw``, ``q_mvar``, ``sn_mva`` and ``growth`` of each request."""
    own = {role: columns[role] for role in ("power", "power_factor", "q", "growth") if role in columns}
    cells = pd.DataFrame({column.name: _bare(column, role) for role, column in own.items()}, dtype=object)
    values, units = read_quantities(cells, {header: label_and_unit(header)[1] for header in cells}, file, decimal)

    def read(role: str, *bases: str | None) -> tuple[pd.Series, str | None]:
        if role not in own or values[header := str(own[role].name)].isna().all():
            return pd.Series(np.nan, cells.index), None
        base, factor = UNITS.get(units[header] or "", (units[header], 1.0))
        if base not in bases:
            cause = f"the unit '{units[header]}' does not fit the {role}" if base else "the unit is missing"
            example = {"power": "Power [kW]", "q": "Q [kvar]", "growth": "Growth [%]"}.get(role, "Power factor")
            raise InputError(f"{cause}; head it as in '{example}'", file, column=header)
        return values[header] * (0.01 if base == "percent" else factor), base

    (power, base), (cos_phi, _) = read("power", "mw", "mva"), read("power_factor", None, "pu", "percent")
    (q_mvar, _), (growth, growth_unit) = read("q", "mvar"), read("growth", None, "pu", "percent")
    _refuse(own["power"], ~(power > 0), "a power above 0; the kind says which way it flows", file)
    if "growth" in own:
        least, most = OVER_THE_YEARS["growth"].minimum, OVER_THE_YEARS["growth"].maximum
        wrong = (growth < least) | (growth > most) | ((growth == most) & (growth_unit is None))
        _refuse(own["growth"], wrong, "a fraction such as 0.03, or a percentage with its sign % up to 100", file)
    draws = pd.Series(True, cells.index)
    if (given := own.get("power_factor")) is not None:
        _refuse(given, (cos_phi <= 0) | (cos_phi > 1), "a number above 0 and up to 1, such as 0.95 or 0.95 cap", file)
        _refuse(given, cos_phi.notna() & q_mvar.notna(), "either this or the reactive power", file)
        draws = ~given.map(cell_text).str.contains("(?i)[ck]ap")
    if base == "mva" and "q" in own:
        _refuse(own["q"], q_mvar.abs() >= power, "less than the apparent power", file)
    cos_phi = cos_phi.fillna(1.0)
    p_mw = np.sqrt((power * cos_phi) ** 2 - q_mvar.fillna(0) ** 2) if base == "mva" else power
    q_mvar = q_mvar.fillna(p_mw * np.tan(np.arccos(cos_phi)) * np.where(draws == (kinds == "load"), 1, -1) + 0.0)
    return pd.DataFrame({"p_mw": p_mw, "q_mvar": q_mvar, "sn_mva": np.hypot(p_mw, q_mvar), "growth": growth})


def _bare(column: pd.Series, role: str) -> pd.Series:
    def bare(cell: Any) -> Any:
        is_marked = role == "power_factor" and isinstance(cell, str)
        return plain_units((_EXCITATION.sub("", cell) or cell) if is_marked else cell)

    return pd.Series([bare(cell) for cell in column], column.index, dtype=object)


def read_first_years(column: pd.Series, start_year: int | None, steps_year: int | None, file: str) -> pd.Series:
    """The year of the horizon, from 1. The calendar's count from ``start_year``, or else from that of recent steps."""
    years = pd.Series([_year(cell) for cell in column], column.index, dtype=float)
    _refuse(column, years.isna(), "a date, a year such as 2031, or a year of the horizon from 1", file)
    if not (is_calendar := years > 1000).any():
        return years
    _refuse(column, ~is_calendar, "a year with four digits or a date, as other rows have", file)
    if start_year is None:
        if steps_year is None or years.min() > steps_year + _LONGEST_WAIT:
            cause = "has calendar years; set start_year to the one that is year 1 of the horizon"
            raise InputError(cause, file, column=str(column.name))
        start_year = steps_year
        note(file, f"year 1 of the horizon is taken as {start_year}, the year of the steps; else set start_year")
    if (early := years < start_year).any():
        note(file, f"row {listed(years.index[early])} connects before {start_year}, and is there from year 1")
    return (years - start_year + 1).clip(lower=1)


def _year(cell: Any) -> int | None:
    """Only a date's year counts, so it does not matter whether the day or the month comes first."""
    if is_missing(cell):
        return None
    text = folded(cell_text(cell))
    if counted := _OF_THE_HORIZON.fullmatch(text):
        return int(counted[1])
    if text.isdecimal() and int(text) in _SERIAL_DATES:
        return int((_SERIAL_ZERO + pd.Timedelta(days=int(text))).year)
    if short := _SHORT_YEAR.fullmatch(text):
        return 2000 + int(short[2])
    # Digits may be grouped, as a spreadsheet does with any number.
    found = set(_CALENDAR_YEAR.findall(re.sub(r"^(2)[.,' ](\d{3})(?:[.,]0+)?$", r"\1\2", text)))
    return int(found.pop()) if len(found) == 1 else None
