"""Profiles, prices and candidates from CSV and Excel files. After an error the net is unchanged."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, StudyWarning
from ..tables.candidates import create_storage_candidate
from ..tables.frames import nearest
from ..tables.profiles import PROFILE_VARIABLES, create_profile, set_price
from ..tables.std_types import available_storage_std_types
from .candidate_columns import candidate_layout, candidate_values
from .series import on_time_steps, read_series
from .sheet import read_sheet
from .source import SeveralSheets
from .units import UNITS
from .words import folded

_Reader = TypeVar("_Reader", bound=Callable[..., Any])


def _finds_sheet(reader: _Reader) -> _Reader:
    """Let a reader take the only sheet of a workbook that it can read."""

    @wraps(reader)
    def read(net: pandapowerNet, path: str | Path, *args: Any, **options: Any) -> Any:
        try:
            return reader(net, path, *args, **options)
        except SeveralSheets as error:
            names = error.names
        refusals = {}
        for name in names:
            try:
                with warnings.catch_warnings(action="ignore"):
                    reader(copy(net), path, *args, **{**options, "sheet": name})
            except InputError as error:
                refusals[name] = f"\n  {name}: {str(error).removeprefix(str(path)).lstrip(',: ')}"
        fitting = [name for name in names if name not in refusals]
        if not fitting:
            raise InputError(f"no sheet can be read:{''.join(refusals.values())}", str(path))
        if len(fitting) > 1:
            raise InputError(f"set sheet to one of {', '.join(fitting)}", str(path))
        warnings.warn(f"{path}: sheet {fitting[0]} is read, as no other fits", StudyWarning, stacklevel=2)
        return reader(net, path, *args, **{**options, "sheet": fitting[0]})

    return cast(_Reader, read)


@_finds_sheet
def read_profiles(
    net: pandapowerNet, path: str | Path, element: str = "load", variable: str = "p_mw", *, match: str | None = None,
    sheet: str | None = None, encoding: str | None = None, decimal: str | None = None, timezone: str | None = None,
    day_first: bool | None = None,
) -> pd.Index:
    """Read a column per element, headed by its name or index, and return the rows of ``profile_link``."""
    if element not in PROFILE_VARIABLES:
        raise InputError(f"'{element}' cannot take a profile.{nearest(element, PROFILE_VARIABLES)}", str(path))
    if variable not in (variables := PROFILE_VARIABLES[element]):
        hint = nearest(variable, variables) or f" Profiles can set {', '.join(variables)}."
        raise InputError(f"{element}.{variable} cannot take a profile.{hint}", str(path))
    file, labels = str(path), _labels(net, element)
    series = read_series(path, labels, None, sheet, encoding, decimal, timezone, day_first)
    columns = {}
    for header, values in series.values.items():
        index = _find(net, element, series.labels[header], match, file, None, header)
        if index in columns:
            raise InputError(f"{element} {index} has two columns", file, column=header)
        columns[index] = values * _factor(series.units[header], variable, values.index, file, header)
    with all_or_nothing(net) as draft:
        return create_profile(draft, element, variable, on_time_steps(draft, pd.DataFrame(columns), file))


@_finds_sheet
def read_prices(
    net: pandapowerNet, path: str | Path, import_column: str | None = None, export_column: str | None = None, *,
    ext_grid: Any = None, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None,
    timezone: str | None = None, day_first: bool | None = None,
) -> pd.Index:
    """Read the price of energy, and return the rows of ``profile_link``. Columns are named by their header's start."""
    file, chosen = str(path), [name for name in (import_column, export_column) if name]
    if export_column and not import_column:
        raise InputError("export_column needs import_column", file)
    values, _, units = read_series(path, None, chosen, sheet, encoding, decimal, timezone, day_first)
    if not chosen and values.shape[1] > 1:
        raise InputError(f"set import_column to one of {', '.join(values)}", file)
    values = values * [_factor(units[name], "price_eur_per_mwh", values.index, file, name) for name in values]
    with all_or_nothing(net) as draft:
        prices = on_time_steps(draft, values, file).to_numpy()
        return set_price(draft, prices[:, 0], prices[:, -1], ext_grid)


@_finds_sheet
def read_candidates(
    net: pandapowerNet, path: str | Path, *, match: str | None = None, sheet: str | None = None,
    encoding: str | None = None, decimal: str | None = None,
) -> np.ndarray:
    """Read a row per storage candidate, and return their indices. An empty cell keeps the standard type's value."""
    file, cells = str(path), read_sheet(path, candidate_layout(_labels(net, "bus")), sheet, encoding)
    rows, headers = candidate_values(cells, file, decimal)
    indices = []
    with all_or_nothing(net) as draft:
        for row, values in rows.items():
            if "bus" not in values:
                raise InputError("the bus is missing", file, row, headers["bus"])
            bus = _find(net, "bus", values.pop("bus"), match, file, row, headers["bus"])
            if "std_type" in values:
                types = {folded(name): name for name in available_storage_std_types(net).index}
                values["std_type"] = types.get(folded(values["std_type"]), values["std_type"])
            try:
                indices.append(create_storage_candidate(draft, bus, **values))
            except InputError as error:
                raise InputError(error.cause, file, row, headers.get(error.column or "")) from error
    return np.array(indices)


@contextmanager
def all_or_nothing(net: pandapowerNet) -> Iterator[pandapowerNet]:
    """A draft of the net, kept only on success. It is shallow, as tables are replaced and never edited."""
    draft = copy(net)
    yield draft
    net.update(draft)


def _labels(net: pandapowerNet, element: str) -> set[str]:
    table = net[element]
    return {*map(folded, table.get("name", pd.Series()).dropna()), *map(str, table.index)}


def _factor(unit: str | None, variable: str, steps: pd.Index, file: str, header: str) -> float:
    if unit is None:
        return 1.0
    base, factor = UNITS.get(unit, (unit, 1.0))
    if variable.endswith(f"_{base}") and ("_per_" in variable) == ("_per_" in base):
        return factor
    if unit == "eur" and variable.endswith("_eur_per_mwh"):
        warnings.warn(f"{file}: column {header} is in EUR, which is read as EUR/MWh", StudyWarning, stacklevel=2)
        return 1.0
    if variable == "scaling" and base in ("percent", "pu"):
        return 0.01 if base == "percent" else 1.0
    if base == "mwh" and variable.endswith("p_mw") and isinstance(steps, pd.DatetimeIndex) and len(steps) > 1:
        return factor * (pd.Timedelta(hours=1) / (steps[1] - steps[0]))
    raise InputError(f"the unit '{unit}' does not fit {variable}", file, column=header)


def _find(net: pandapowerNet, element: str, label: Any, match: str | None, file: str, row: Any, column: str) -> int:
    if match not in (None, "name", "index"):
        raise InputError(f"match: expected 'name' or 'index', got {match!r}", file)
    text, table = folded(label), net[element]
    names = table.get("name", pd.Series()).dropna()
    found = set() if match == "index" else set(names.index[names.map(folded) == text])
    if match != "name":
        found |= set(table.index[table.index.astype(str) == text.removesuffix(".0")])
    if not found:
        raise InputError(f"no {element} has the name or index '{label}'.{nearest(label, names)}", file, row, column)
    if len(found) > 1:
        cause = f"'{label}' may be {element} {' or '.join(map(str, sorted(found)))}; set match to 'name' or 'index'"
        raise InputError(cause, file, row, column)
    return int(found.pop())
