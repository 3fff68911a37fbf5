"""From the chosen columns of a timed table to a series in pandapower's units."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..tables.dates import named_days
from ..tables.provenance import read_currency
from .column_units import factor_to, fits, is_energy, shown, title_unit
from .counters import differences, is_counter
from .day_tables import day_type_labels, dynamisation
from .notes import listed, note, skipped
from .numbers import read_quantities
from .row_times import row_timing, stamped_rows
from .series import Series, days_of_study, ensure_steps, on_days, study_year
from .time_columns import Axis, Times
from .timed_table import DAY_TYPES, Column, TimedTable
from .units import UNITS, currencies, named_currencies, spelt


class Reading(NamedTuple):
    """A series, and the unit in which the file gave each column."""

    series: Series
    units: dict[str, str | None]

    def figures(self, header: str, factor: float = 1.0) -> dict[str, Any]:
        """What the net keeps of a column, to show how it was read."""
        values, timing = self.series.values[header].to_numpy() * factor, self.series.timing
        given, hours = np.isfinite(values), np.nan_to_num(timing.hours, nan=1.0)
        unit, total = self.units[header], float(values[given] @ hours[given])
        return {
            "column": header, "unit": shown(unit) if unit else "", **timing.described(),
            "lowest": values[given].min(), "mean": total / hours[given].sum(), "highest": values[given].max(),
            "energy_mwh": total,
        }


def read_values(
    net: pandapowerNet, table: TimedTable, variables: Mapping[Column, str], is_shape: bool = False
) -> Reading:
    """Read each column in the unit of its variable. A net without time steps gets the file's.

    A shape may be in any unit, as it will be scaled.
    """
    hints, file = table.hints, table.file
    by_day_type = {column.header: column for column in variables}.get(DAY_TYPES) if table.has_day_types else None
    if by_day_type:
        variables = dict.fromkeys(table.columns, variables[by_day_type])
    cells = table.cells[[column.header for column in variables]]
    if table.is_long:
        cells = cells.dropna(how="all")
    units = {column.header: column.unit for column in variables}
    values, units = read_quantities(cells, units, file, hints.decimal, table.usual_decimal)
    if values.isna().all().any():
        raise InputError("there are no values; choose another column", file, column=values.isna().all().idxmax())
    by_header = {column.header: variable for column, variable in variables.items()}
    units = _settled_units(table, by_header, units)
    values = _without_total(values, table.times, file)
    values, stamps = stamped_rows(table, values)
    readings = _counters(table, values, stamps, by_header, units)
    timing = row_timing(table, values, stamps, bool(readings), study_year(net, hints))
    series = Series(values.loc[timing.rows], timing)
    if readings:
        series = differences(series, readings, file)
    if len(net.get("time_step", ())) == len(series.values) and timing.axis is Axis.ROWS and not hints.step_h:
        series = Series(series.values, series.timing._replace(hours=net.time_step.duration_h.to_numpy(dtype=float)))
    converted = {}
    for column, variable in variables.items():
        unit = units[column.header]
        factor = 1.0 if is_shape and not fits(unit, variable) else _factor(net, table, column, unit, variable)
        if is_energy(unit) and np.isnan(series.timing.hours).any():
            raise InputError("energy needs the length of a row; set step_h or time_column", file, column=column.header)
        per_step = is_energy(unit) or (unit is None and column.header in readings)
        per_hour = np.nan_to_num(series.timing.hours, nan=1.0) if per_step else 1.0
        converted[column.header] = series.values[column.header].to_numpy() * (factor * hints.factor) / per_hour
    series = Series(pd.DataFrame(converted, series.values.index), series.timing)
    ensure_steps(net, series.timing, hints, file)
    if by_day_type:
        return Reading(_over_calendar(net, series, table), {DAY_TYPES: next(iter(units.values()))})
    return Reading(series, units)


def _settled_units(table: TimedTable, variables: dict[str, str], own: dict[str, str | None]) -> dict[str, str | None]:
    """Each column's unit. The key ``unit`` overrides all but reactive power, and a title fills in where none is."""
    if table.hints.unit:
        told = spelt(table.hints.unit)
        if told not in UNITS:
            raise InputError(f"unit: expected one such as 'kW' or 'ct/kWh', got {table.hints.unit!r}", table.file)
        keeps = {name for name, unit in own.items() if "var" in (unit or "") and "var" not in told}
        if changed := [name for name, unit in own.items() if name not in keeps and unit not in (None, told)]:
            note(table.file, f"column {listed(changed)} is read in {shown(told)}, as unit says")
        return {name: unit if name in keeps else told for name, unit in own.items()}
    lacking = dict.fromkeys(variables[name] for name, unit in own.items() if unit is None)
    in_title = {variable: title_unit(table.titles, variable, table.file) for variable in lacking}
    return {name: unit or in_title[variables[name]] for name, unit in own.items()}


def _factor(net: pandapowerNet, table: TimedTable, column: Column, unit: str | None, variable: str) -> float:
    if "_eur" in variable:
        currency = read_currency(net)
        if other := other_currency(table, column._replace(unit=unit), currency):
            cause = (
                f"is in {other}, which does not fit {variable} in {currency}. "
                f"Set the study's currency, or convert with unit = '{currency}/MWh' and a factor"
            )
            raise InputError(cause, table.file, column=column.header)
    if (factor := 1.0 if unit is None else factor_to(unit, variable)) is None:
        cause = f"the unit '{unit}' does not fit {variable}; set unit, or choose another column"
        raise InputError(cause, table.file, column=column.header)
    if unit and "/" not in unit and variable.endswith("_per_mwh"):
        note(table.file, f"column {column.header} is in {shown(unit)}, and read as {shown(unit)}/MWh; else set unit")
    return factor


def other_currency(table: TimedTable, column: Column, currency: str) -> str | None:
    """The currency that the file gives a column, if it is not the study's."""
    claims = [currencies(column.unit)]
    if not table.hints.unit:
        claims += [named_currencies(column.header), *({code} for code in table.currencies)]
        if not any(claims):
            claims = [named_currencies(" ".join(table.titles))]
    return next((" or ".join(sorted(claim)) for claim in claims if claim and currency not in claim), None)


def _without_total(values: pd.DataFrame, times: Times, file: str) -> pd.DataFrame:
    last = values.iloc[-1]
    if len(values) > 2 and last.any() and np.allclose(values.iloc[:-1].sum(), last, rtol=1e-3):
        if times.text is not None and not re.search(r"\d", times.text[last.name]):
            skipped(file, f"row {last.name}", "it has no time and is the sum of the others")
            return values.iloc[:-1]
        if times.text is None and times.number is None and len(values) > 3:
            note(file, f"row {last.name} is read as a step, but is the sum of the others; delete it if it is a total")
    return values


def _counters(
    table: TimedTable, values: pd.DataFrame, stamps: pd.DataFrame | None, variables: dict[str, str],
    units: dict[str, str | None],
) -> list[str]:
    """The columns that hold a meter's counter."""
    if table.hints.cumulative is not None:
        return list(values) if table.hints.cumulative else []
    when = table.times.number if stamps is None else stamps.clock - stamps.offset.fillna(pd.Timedelta(0))
    if when is not None:
        values = values.loc[when[values.index].drop_duplicates().sort_values().index]
    powers = [name for name, variable in variables.items() if "_per_" not in variable]
    return [name for name in powers if is_counter(values[name], units[name], table.titles, table.file)]


def _over_calendar(net: pandapowerNet, series: Series, table: TimedTable) -> Series:
    """The day of the right season and type, for every day of the study's years."""
    hints, file, labels = table.hints, table.file, pd.Index([column.label for column in table.columns])
    if (days := days_of_study(net)) is None:
        raise InputError("standard days need the study's dates; set dates, or choose one day with value_column", file)
    if hints.holidays is None:
        note(file, "holidays are read as the weekdays they fall on; to read them as Sundays, list them in holidays")
    holidays = named_days(hints.holidays, "holidays") if hints.holidays else days[:0]
    wanted = day_type_labels(days, holidays, by_month="May workday" in labels)
    if ((positions := labels.get_indexer(wanted)) < 0).any():
        raise InputError(f"there is no column for {wanted[positions < 0][0]}; choose one day with value_column", file)
    values = series.values.to_numpy().T[positions] * (dynamisation(days)[:, None] if hints.dynamise else 1.0)
    timing = on_days(series.timing, days)
    return Series(pd.DataFrame({DAY_TYPES: values.ravel()}, timing.rows), timing)
