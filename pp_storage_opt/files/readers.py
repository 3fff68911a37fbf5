"""Profiles, prices and candidates from CSV and Excel files. After an error the net is unchanged."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, nearest
from ..tables.anchors import no_ids_after_error
from ..tables.candidates import create_storage_candidate
from ..tables.columns import EXPORT_PRICE, IMPORT_PRICE, TABLES
from ..tables.dc_names import own_table
from ..tables.profiles import PROFILE_VARIABLES, Link, add_links, set_price
from ..tables.provenance import read_currency, record_input
from ..tables.std_types import available_storage_std_types
from .candidate_columns import RowTable
from .hints import checked_number, read_hints
from .names import Elements
from .notes import collected_notes, note
from .price_file import fixed_export_price, price_column, warn_of_small_prices
from .profile_file import find_targets, reactive_links, shape_factors, warn_of_scaling, warn_of_sizes
from .series import laid_on_steps
from .sheet import read_sheet
from .source import SeveralSheets, read_source
from .timed_table import read_timed_table
from .values import read_values
from .words import folded

_CANDIDATES = RowTable("bus", TABLES["storage_candidate"])
_Reader = TypeVar("_Reader", bound=Callable[..., Any])


def finds_sheet(reader: _Reader) -> _Reader:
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
        note(str(path), f"sheet {fitting[0]} is read, as no other fits")
        return reader(net, path, *args, **{**options, "sheet": fitting[0]})

    return cast(_Reader, read)


@finds_sheet
def read_profiles(
    net: pandapowerNet, path: str | Path, element: str = "load", variable: str = "p_mw", *, match: str | None = None,
    sheet: str | None = None, encoding: str | None = None, decimal: str | None = None, timezone: str | None = None,
    day_first: bool | None = None, columns: Mapping[str, Any] | None = None, elements: Any = None,
    peak_mw: Any = None, yearly_mwh: Any = None, scaling: float | None = None, keep_power_factor: bool = True,
    **hints: Any,
) -> pd.Index:
    """Read profiles from a file with a column per element, headed by its name or index.

    Args:
        net: the pandapower net. If it has no time steps, it takes those of the file.
        path: a CSV or Excel file, or a meter's export.
        element, variable: the table and the column that the profiles set.
        match: ``"name"`` or ``"index"``, where a header is one element's name and another's index.
        sheet: the sheet of a workbook, if several fit.
        encoding: that of a text file which is not UTF-8, UTF-16 or Windows-1252.
        decimal: ``"."`` or ``","``, if the numbers could be read both ways.
        timezone: the study's time zone, such as ``"Europe/Berlin"``.
        day_first: whether ``01/02/2030`` is 1 February, if the dates could be read both ways.
        columns: the element, or the list of them, that each column is for, where its header does not say.
        elements: those that follow the file's only series: a name, an index, a list or ``"all"``.
        peak_mw: scale the series to this peak: a number, a dict by element, or a column of their table.
        yearly_mwh: scale it to this energy in a year, given in the same ways.
        scaling: set the elements' ``scaling`` to this, such as 1 for metered values.
        keep_power_factor: let a load's reactive power follow the active, unless a profile gives it.
        **hints: how to read the file where it does not say, such as ``time_column``, ``unit``, ``where``, ``factor``,
            ``align`` or ``fill_gaps_h``. The manual's page on files lists all.

    Returns:
        The new rows of ``net.profile_link``.

    Raises:
        InputError: the file cannot be read, can be read in several ways, or does not fit the net's elements or steps.
            The net is then unchanged.
    """
    file = str(path)
    told = read_hints(
        file, sheet=sheet, encoding=encoding, decimal=decimal, timezone=timezone, day_first=day_first, **hints
    )
    _check_variable(element, variable, file)
    sizes = {key: size for key, size in (("peak_mw", peak_mw), ("yearly_mwh", yearly_mwh)) if size is not None}
    is_power = variable.endswith(("_mw", "_mvar")) and "_per_" not in variable
    if len(sizes) > 1 or (sizes and not is_power):
        raise InputError("set either peak_mw or yearly_mwh, and only for a power", file)
    if columns is not None and (elements is not None or not isinstance(columns, Mapping)):
        raise InputError("columns: expected an element for each header, and no key elements beside it", file)
    if keep_power_factor not in (True, False):
        raise InputError(f"keep_power_factor: expected true or false, got {keep_power_factor!r}", file)
    if columns is None and elements is None:
        elements = next((list(size) for size in sizes.values() if isinstance(size, Mapping)), None)
    with all_or_nothing(net) as draft, collected_notes() as notes:
        known = Elements(draft, element, match)
        asked = None if columns is None and elements is None else list(columns or ())
        table = read_timed_table(path, told, {*known.labels, *map(folded, asked or ())}, asked)
        targets = find_targets(table, known, variable, columns, elements)
        reading = read_values(draft, table, {target.column: target.variable for target in targets}, bool(sizes))
        indices = [target.element_index for target in targets]
        factors = dict.fromkeys(indices, 1.0)
        for key, size in sizes.items():
            factors = shape_factors(reading, targets, known, key, size, file)
        if scaling is not None:
            _set_scaling(draft, element, indices, scaling, file)
        if is_power and not sizes:
            warn_of_sizes(reading, targets, known, file)
        laid = laid_on_steps(draft, reading.series, told, file)
        series = {header: values.to_numpy() for header, values in laid.items()}
        links = [Link(element, index, name, series[column.header], factors[index]) for column, index, name in targets]
        rows = add_links(draft, [*links, *(reactive_links(draft, links, known, file) if keep_power_factor else ())])
        absolute = is_power and not isinstance(peak_mw, str) and scaling in (None, 1)
        record_input(draft, path, f"{element} profiles", notes, [
            reading.figures(column.header, factors[index])
            | {"target": known.called(index), "variable": name, "link": row, "absolute": absolute}
            for (column, index, name), row in zip(targets, rows, strict=False)
        ])
        warn_of_scaling(draft, rows)
    return rows


@finds_sheet
def read_prices(
    net: pandapowerNet, path: str | Path, import_column: str | None = None, export_column: str | None = None, *,
    ext_grid: Any = None, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None,
    timezone: str | None = None, day_first: bool | None = None, export_eur_per_mwh: float | None = None,
    surcharge_eur_per_mwh: float = 0.0, peak_eur_per_mw_year: float | None = None, **hints: Any,
) -> pd.Index:
    """Read the price of energy from a file.

    Args:
        net: the pandapower net. If it has no time steps, it takes those of the file.
        path: a CSV or Excel file.
        import_column: the start or a part of its header, if the file has several prices.
        export_column: likewise; by default, export earns the file's price of import.
        ext_grid: where the price holds, by name or index; by default at all.
        sheet: the sheet of a workbook, if several fit.
        encoding: that of a text file which is not UTF-8, UTF-16 or Windows-1252.
        decimal: ``"."`` or ``","``, if the numbers could be read both ways.
        timezone: the study's time zone, such as ``"Europe/Berlin"``.
        day_first: whether ``01/02/2030`` is 1 February, if the dates could be read both ways.
        export_eur_per_mwh: a fixed price for export. Where import costs less, export earns only that.
        surcharge_eur_per_mwh: fees and taxes that are added to the price of import.
        peak_eur_per_mw_year: a charge on the highest import.
        **hints: as for ``read_profiles``.

    Returns:
        The new rows of ``net.profile_link``.

    Raises:
        InputError: the file cannot be read, can be read in several ways, or does not fit the net's steps or currency.
            The net is then unchanged.
    """
    file, currency = str(path), read_currency(net)
    told = read_hints(
        file, sheet=sheet, encoding=encoding, decimal=decimal, timezone=timezone, day_first=day_first, **hints
    )
    if export_column and not import_column:
        raise InputError("export_column needs import_column", file)
    if export_column and export_eur_per_mwh is not None:
        raise InputError("set either export_column or export_eur_per_mwh", file)
    surcharge = checked_number(surcharge_eur_per_mwh, "surcharge_eur_per_mwh", file, least=0)
    grids = Elements(net, own_table(net, "ext_grid"))
    indices = list(grids.table.index) if ext_grid is None else grids.find_all(ext_grid, file)
    with all_or_nothing(net) as draft, collected_notes() as notes:
        table = read_timed_table(path, told, None, [text for text in (import_column, export_column) if text])
        chosen = {IMPORT_PRICE: price_column(table, import_column, "import_column", currency)}
        if export_column:
            chosen[EXPORT_PRICE] = price_column(table, export_column, "export_column", currency)
        reading = read_values(draft, table, dict.fromkeys(chosen.values(), "price_eur_per_mwh"))
        warn_of_small_prices(reading, file)
        laid = laid_on_steps(draft, reading.series, told, file).to_numpy()
        imports, exports = laid[:, 0] + surcharge, laid[:, -1]
        if export_eur_per_mwh is not None:
            exports = fixed_export_price(checked_number(export_eur_per_mwh, "export_eur_per_mwh", file), imports, file)
        rows = set_price(draft, imports, exports, indices, peak_eur_per_mw_year)
        record_input(draft, path, "prices", notes, [
            dict(reading.figures(chosen[name].header), target=grids.called(index), variable=name, link=row)
            for row, index, name in draft.profile_link.loc[rows, ["element_index", "variable"]].itertuples()
            if name in chosen
        ])
    return rows


@finds_sheet
def read_candidates(
    net: pandapowerNet, path: str | Path, *, match: str | None = None, sheet: str | None = None,
    encoding: str | None = None, decimal: str | None = None, **columns: Any,
) -> np.ndarray:
    """Read storage candidates from a file with a row for each.

    Args:
        net: the pandapower net.
        path: a CSV or Excel file with the column ``bus``, and any others of ``storage_candidate``. An empty cell keeps
            the standard type's value.
        match: ``"name"`` or ``"index"``, where a label is one bus's name and another's index.
        sheet: the sheet of a workbook, if several fit.
        encoding: that of a text file which is not UTF-8, UTF-16 or Windows-1252.
        decimal: ``"."`` or ``","``, if the numbers could be read both ways.
        **columns: values of ``storage_candidate``, such as ``capex_eur_per_mwh``, that override the file in every row.

    Returns:
        The new rows of ``net.storage_candidate``.

    Raises:
        InputError: the file cannot be read, or a bus, a column or a value is wrong. The net is then unchanged.
    """
    file, buses, indices = str(path), Elements(net, own_table(net, "bus"), match), []
    types = {folded(name): name for name in available_storage_std_types(net).index}
    with all_or_nothing(net) as draft, collected_notes() as notes:
        cells = read_sheet(read_source(path, sheet, encoding).rows, _CANDIDATES.layout(buses.labels), file).cells
        rows, headers = _CANDIDATES.values(cells, file, decimal, read_currency(net))
        for row, values in rows.items():
            if "bus" not in values:
                raise InputError("the bus is missing", file, row, headers["bus"])
            bus, values = buses.find(values.pop("bus"), file, row, headers["bus"]), values | columns
            if "std_type" in values:
                values["std_type"] = types.get(folded(values["std_type"]), values["std_type"])
            try:
                indices.append(create_storage_candidate(draft, bus, **values))
            except InputError as error:
                if error.column in columns:
                    raise InputError(f"{error.column}: {error.cause}", file) from error
                raise InputError(error.cause, file, row, headers.get(error.column or "")) from error
        record_input(draft, path, "candidates", notes, [{"target": f"candidates {indices[0]} to {indices[-1]}"}])
    return np.array(indices)


@contextmanager
def all_or_nothing(net: pandapowerNet) -> Iterator[pandapowerNet]:
    """A draft of the net, kept only on success. It is shallow, as tables are replaced and never edited."""
    draft = copy(net)
    with no_ids_after_error(net):
        yield draft
    net.update(draft)


def _check_variable(element: str, variable: str, file: str) -> None:
    if element not in PROFILE_VARIABLES:
        raise InputError(f"'{element}' cannot take a profile.{nearest(element, PROFILE_VARIABLES)}", file)
    if variable not in (variables := PROFILE_VARIABLES[element]):
        hint = nearest(variable, variables) or f" Profiles can set {', '.join(variables)}."
        raise InputError(f"{element}.{variable} cannot take a profile.{hint}", file)


def _set_scaling(net: pandapowerNet, element: str, indices: list[int], scaling: Any, file: str) -> None:
    if "scaling" not in net[element]:
        raise InputError(f"scaling: {element} has none", file)
    net[element] = net[element].astype({"scaling": float})  # a copy, as the net is a shallow draft
    net[element].loc[indices, "scaling"] = checked_number(scaling, "scaling", file, least=0)
