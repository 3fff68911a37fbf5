"""From the chosen columns of a timed table to a series in pandapower's units."""

import re
from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..tables.dates import named_days, time_zone
from ..tables.provenance import read_currency
from .column_units import factor_to, fits, is_energy, shown, title_unit
from .day_tables import day_type_labels, dynamisation
from .notes import listed, note, skipped
from .numbers import read_quantities
from .series import Series, days_of_study, ensure_steps, on_days
from .stamps import read_stamps
from .time_columns import Axis, Times
from .timed_table import DAY_TYPES, Column, TimedTable
from .timing import Repeated, Timing, counted_timing, stamped_timing
from .units import UNITS, currencies, named_currencies, spelt
from .words import cell_text, folded, is_remark, is_value
from .zones import OFFSETS, stated_zones, zones_in

_COUNTER = re.compile(r"z(ä|ae)hlerst(a|ä)nd|meter reading|cumulative|kumuliert|(?<![\d.])[12]\.8\.\d")
_END_TIMES = re.compile(r"\bend(ing| of)\b.*\b(interval|period|step)|\b(interval|period|hour)[ -]?end|intervallende")
_FEWEST_READINGS = 24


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
    units = _settled_units(table, {column.header: variable for column, variable in variables.items()}, units)
    values = _without_total(values, table.times, file)
    readings = [name for name in values if _holds_readings(values[name], units[name], table)]
    timing = _timing(table, values, bool(readings))
    series = Series(values.loc[timing.rows], timing)
    if readings:
        series = _differences(series, readings, table)
    if len(net.get("time_step", ())) == len(series.values) and timing.axis is Axis.ROWS and not hints.step_h:
        series = Series(series.values, series.timing._replace(hours=net.time_step.duration_h.to_numpy(dtype=float)))
    converted = {}
    for column, variable in variables.items():
        unit = units[column.header]
        factor = 1.0 if is_shape and not fits(unit, variable) else _factor(net, table, column, unit, variable)
        if is_energy(unit) and np.isnan(series.timing.hours).any():
            raise InputError("energy needs the length of a row; set step_h or time_column", file, column=column.header)
        per_hour = series.timing.hours if is_energy(unit) else 1.0
        converted[column.header] = series.values[column.header].to_numpy() * (factor * hints.factor) / per_hour
    series = Series(pd.DataFrame(converted, series.values.index), series.timing)
    ensure_steps(net, series.timing, hints, file)
    if by_day_type:
        return Reading(_over_calendar(net, series, table), {DAY_TYPES: next(iter(units.values()))})
    return Reading(series, units)


def _settled_units(table: TimedTable, variables: dict[str, str], own: dict[str, str | None]) -> dict[str, str | None]:
    """``unit`` overrides all but a column of reactive power. A title gives the unit to columns that have none."""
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


def _holds_readings(values: pd.Series, unit: str | None, table: TimedTable) -> bool:
    """Whether a column holds a meter's counter, and not the energy of each step."""
    if table.hints.cumulative is not None or not is_energy(unit):
        return bool(table.hints.cumulative)
    rises = np.diff(given := values.dropna().to_numpy())
    if not (rises.any() and ((rises >= 0).all() or (rises <= 0).all())):
        return False
    if _COUNTER.search(folded(values.name)):
        note(table.file, f"column {values.name} is read as a meter's counter; else set cumulative = false")
        return True
    if len(given) >= _FEWEST_READINGS and given.min() > np.ptp(given):
        note(table.file, f"column {values.name} runs one way only; if it is a meter's counter, set cumulative = true")
    return False


def _differences(series: Series, names: list[str], table: TimedTable) -> Series:
    """The energy between readings. One in a row that states its end was taken at that end."""
    values, timing = series.values.copy(), series.timing
    rises = values[names].diff().iloc[1:].to_numpy(copy=True)
    rises[timing.starts[1:] != timing.ends[:-1]] = np.nan
    if len(values) < 2 or (rises < 0).any():
        row = values.index[(rises < 0).any(axis=1).argmax() + 1] if len(values) > 1 else None
        raise InputError("a meter's counter must rise; check cumulative", table.file, row)
    kept = slice(1, None) if timing.has_ends else slice(None, -1)
    values = values.iloc[kept].copy()
    values[names] = rises
    return Series(values, timing._replace(rows=timing.rows[kept], starts=timing.starts[kept], hours=timing.hours[kept]))


def _timing(table: TimedTable, values: pd.DataFrame, are_instants: bool) -> Timing:
    times, hints, file = table.times.of_rows(values.index), table.hints, table.file
    try:
        if times.text is None:
            return counted_timing(times.axis, values.index, times.number, hints.step_h, file)
        stamps = read_stamps(times, hints, file)
        if times.zone is not None and times.zone.nunique() > 1 and not hints.file_timezone:
            stamps["offset"] = pd.to_timedelta(times.zone.str.upper().map(OFFSETS), "h").fillna(stamps.offset)
        are_ends = times.are_ends if hints.stamps is None else hints.stamps == "end"
        if are_instants and are_ends is None:
            are_ends = False
        zones = [] if stamps.offset.notna().all() else _zones(table, times)
        timing = stamped_timing(times.axis, stamps, values.isna().all(axis=1).to_numpy(), are_ends, zones, hints, file)
    except Repeated as error:
        raise InputError(error.cause + _filter_for(table.cells.loc[error.rows]), file, error.row) from None
    if are_ends is None and not timing.has_ends and any(_END_TIMES.search(folded(title)) for title in table.titles):
        note(file, "a title speaks of end times, but the times are read as starts; else set stamps = 'end'")
    return timing


def _zones(table: TimedTable, times: Times) -> list[tzinfo]:
    """The ways to read the file's clock, the likeliest first."""
    if table.hints.file_timezone:
        return [time_zone(table.hints.file_timezone)]
    header = " ".join(str(part.name) for part in (times.text, times.number) if part is not None)
    in_column = [] if times.zone is None else zones_in(times.zone.iloc[0])
    if times.zone is not None and not in_column:
        raise InputError(f"the zone {times.zone.iloc[0]!r} is not known; set file_timezone", table.file)
    stated, own = in_column or stated_zones(header, table.titles, table.file), table.hints.zone
    if own is None or not stated:
        return stated or ([own] if own else [])
    # Some charts head local times with the offset of their first day, as in "Date (GMT+1)".
    offsets = {own.utcoffset(datetime(2030, month, 1)) for month in (1, 7)}
    return [*stated, own] if stated[0].utcoffset(None) in offsets else stated


def _filter_for(rows: pd.DataFrame) -> str:
    """Advice on rows that share a time."""
    for name, cells in rows.items():
        if cells.nunique() > 1 and (is_remark(cells) or not is_value(cells.iloc[0])):
            return f' If the rows are of different series, set where = {{ "{name}" = "{cell_text(cells.iloc[0])}" }}'
    return " If the rows are of different series, set name_column or where"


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
