"""How loads and sgens change over the years: the options' rates, and the columns ``first_year`` and ``growth``."""

from collections.abc import Sequence

import numpy as np
from pandapower import pandapowerNet

from ..errors import InputError
from ..options import Options
from ..tables.columns import OVER_THE_YEARS
from ..tables.dc_names import own_table
from ..tables.frames import checked, to_numbers
from .arrays import names

GROWING = ("load", "sgen")  # the tables that have the two columns
_CALENDAR_FROM = 1000


def yearly_rates(growth: float | Sequence[float], years: int) -> np.ndarray:
    """For each year, the fraction by which the next one is larger. That of the last year has no effect."""
    return np.r_[growth, 0.0][:years] if np.ndim(growth) else np.full(years, growth, dtype=float)


def yearly_factors(rates: np.ndarray, first_year: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """Row × year: the factor on its powers. It is 0 before a row's first year, and 1 in it.

    ``first_year`` counts from 1. It and ``growth`` are the rows' cells, with NaN for an empty one.
    """
    age = np.arange(1, len(rates) + 1) - np.nan_to_num(first_year, nan=1)[:, None]
    own = np.where(np.isnan(growth)[:, None], np.roll(rates, 1), growth[:, None])
    return np.asarray(np.where(age > 0, 1 + own, 1.0).cumprod(axis=1) * (age >= 0))


def turning_years(factors: np.ndarray) -> list[int]:
    """The years, from 0, in which a row's ``yearly_factors`` change pace, as they do around its arrival."""
    before, after = factors[:, :-1], factors[:, 1:]
    pace = np.divide(before, after, out=np.ones(after.shape), where=after > 0)
    return (np.flatnonzero(~np.isclose(pace[:, 1:], pace[:, :-1]).all(axis=0)) + 1).tolist()


def read_growth(net: pandapowerNet, options: Options) -> dict[str, np.ndarray]:
    """The ``yearly_rates`` of each table in which something changes over the years."""
    found = {}
    for element, growth in zip(GROWING, (options.load_growth, options.sgen_growth), strict=True):
        rates = yearly_rates(growth, options.years or 1)
        if _has_own_course(net, own_table(net, "load") if element == "load" else element, options) or rates.any():
            found[element] = rates
        if rates.any():
            found[f"asymmetric_{element}"] = rates
    return found


def growth_notes(net: pandapowerNet, options: Options) -> list[str]:
    """Which rows arrive later or never, and which have their own growth."""
    years, arrivals, growing = options.years or 0, list[str](), list[str]()
    for element in (own_table(net, "load"), "sgen") if years else ():
        cells = checked(net[element], element, OVER_THE_YEARS)[to_numbers(net[element].in_service) != 0]
        late = cells.first_year[cells.first_year > 1].clip(upper=years + 1)
        for year, rows in late.groupby(late):
            when = f"in year {year:g}" if year <= years else "only after the horizon"
            arrivals.append(f"{names(element, rows.index)} {when}")
        if len(own := cells.index[cells.growth.abs() > 0]):
            growing.append(names(element, own))
    listed = {"Not there from the start": arrivals, "With a growth of their own": growing}
    return [f"{opening}: {'; '.join(parts)}." for opening, parts in listed.items() if parts]


def without_years(net: pandapowerNet) -> pandapowerNet:
    """For a question that has no horizon: all loads and sgens are there, at the powers given."""
    tables = {element: net[element].drop(columns=list(OVER_THE_YEARS), errors="ignore") for element in GROWING}
    return pandapowerNet({**net, **tables})


def _has_own_course(net: pandapowerNet, element: str, options: Options) -> bool:
    """Whether a row arrives later or has its own growth. Wrong cells are refused."""
    if not (table := net[element]).columns.isin(list(OVER_THE_YEARS)).any():
        return False
    cells = checked(table, element, OVER_THE_YEARS)
    for expected, wrong in (
        ("a whole number", cells.first_year % 1 > 0),
        ("a year of the horizon, which counts from 1", cells.first_year > max(_CALENDAR_FROM, options.years or 1)),
    ):
        if wrong.any():
            cause = f"expected {expected}, got {cells.first_year[wrong].iloc[0]:g}"
            raise InputError(cause, element, wrong.idxmax(), "first_year")
    is_set = {"first_year": cells.first_year > 1, "growth": cells.growth.abs() > 0}
    for column, rows in is_set.items() if options.years is None else ():
        if (wrong := rows & (to_numbers(table.in_service) != 0)).any():
            raise InputError("needs a horizon: set years", element, wrong.idxmax(), column)
    return options.years is not None and bool(cells.notna().any(axis=None))
