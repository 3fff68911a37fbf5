"""The prices of balancing products from a file: a series in time, or an operator's results by block."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..tables.balancing import DIRECTIONS, create_balancing_product
from ..tables.columns import BALANCING, BALANCING_PRICE
from ..tables.frames import read_table
from ..tables.profiles import create_profile
from ..tables.provenance import read_currency, record_input
from ..tables.time_steps import read_time_steps
from .block_results import BlockResults, read_block_results
from .column_units import shown
from .hints import Hints, read_hints
from .names import Elements
from .notes import collected_notes, listed, note
from .numbers import read_quantities
from .readers import all_or_nothing, finds_sheet
from .series import ensure_steps, laid_on_steps
from .source import read_source
from .timed_table import read_timed_table
from .units import UNITS, currencies, spelt, split_unit
from .values import Reading, read_values
from .words import PRICE, folded

_PER_HOUR, _PER_ROW = "eur_per_mwh", "eur_per_mw"  # EUR/MW/h is spelt as EUR/MWh
_PAID_AS_BID = {"min", "average", "marginal"}
_OF_ENERGY = re.compile(r"energy|arbeit|activation")


class _Prices(NamedTuple):
    """One product's hourly prices, and what the file says of its terms."""

    reading: Reading
    terms: dict[str, Any]


@finds_sheet
def read_balancing_prices(
    net: pandapowerNet, path: str | Path, column: str | None = None, *, direction: str | None = None,
    block_h: float | None = None, hold_h: float | None = None, power_ratio: float | None = None,
    max_mw: float | None = None, name: str | None = None, product: Any = None, **hints: Any,
) -> np.ndarray:
    """Add a balancing product with the prices of a file.

    The file has a row per time, as for ``read_prices``, or a row per day and block such as ``NEGPOS_00_04``, as in the
    result overviews of regelleistung.net. One with ``POS`` and ``NEG`` blocks adds a product for each.

    Args:
        net: the pandapower net. If it has no time steps, it takes those of the file, or its hours.
        path: a CSV or Excel file.
        column: words of the price's header, such as ``"germany"`` or ``"total marginal"``, if the file has several.
        direction, block_h: as for ``create_balancing_product``; by default those of the file's blocks.
        hold_h, power_ratio, max_mw, name: as for ``create_balancing_product``.
        product: the name or index of a product of the net that gets the prices, in place of a new one.
        **hints: as for ``read_profiles``, and its ``sheet``, ``encoding``, ``decimal``, ``timezone`` and ``day_first``.

    Returns:
        The rows of ``net.balancing_product``.

    Raises:
        InputError: the file cannot be read, can be read in several ways, or does not fit the net's steps or currency;
            or a value is wrong. The net is then unchanged.
    """
    file, told = str(path), read_hints(str(path), **hints)
    terms = {"hold_h": hold_h, "block_h": block_h, "power_ratio": power_ratio, "max_mw": max_mw, "name": name}
    terms = {key: value for key, value in (terms | {"direction": direction}).items() if value is not None}
    if direction not in (None, *DIRECTIONS):
        raise InputError(f"direction: expected one of {', '.join(DIRECTIONS)}, got {direction!r}", file)
    if product is not None:
        product = _existing(net, product, terms, file)
        direction = read_table(net, BALANCING).direction[product]
    rows, figures = [], []
    with all_or_nothing(net) as draft, collected_notes() as notes:
        for reading, own in (found := list(_prices(draft, path, column, direction, told))):
            laid = laid_on_steps(draft, reading.series, replace(told, time_steps={}), file).iloc[:, 0]
            own = own | terms | ({"name": f"{name} {own['direction']}"} if name and len(found) > 1 else {})
            rows.append(row := create_balancing_product(draft, 0.0, **own) if product is None else product)
            draft[BALANCING] = draft[BALANCING].copy()
            draft[BALANCING].loc[row, BALANCING_PRICE] = np.nan  # no stale number may stand in for a dropped profile
            link = create_profile(draft, BALANCING, BALANCING_PRICE, laid.to_numpy(), row)[0]
            unit = shown(reading.units[str(laid.name)] or "").replace("Wh", "W/h")
            target = {"target": f"{BALANCING} {row}", "variable": BALANCING_PRICE, "link": link, "unit": unit}
            figures.append(reading.figures(str(laid.name)) | target)
        record_input(draft, path, "balancing prices", notes, figures)
    return np.array(rows)


def _existing(net: pandapowerNet, product: Any, terms: dict[str, Any], file: str) -> int:
    if terms:
        raise InputError(f"{next(iter(terms))} cannot go with product, whose terms stay as they are", file)
    if not len(net.get(BALANCING, ())):
        raise InputError("product: the net has none; leave it out to add one", file)
    if len(rows := Elements(net, BALANCING).find_all(product, file)) != 1:
        raise InputError(f"product: expected one, got {product!r}", file)
    return int(rows[0])


def _prices(
    net: pandapowerNet, path: str | Path, column: str | None, direction: str | None, hints: Hints
) -> Iterator[_Prices]:
    source = read_source(path, hints.sheet, hints.encoding)
    if results := read_block_results(source.rows, hints, str(path)):
        yield from _by_block(net, results, column, direction, source.usual_decimal)
    else:
        yield _Prices(_in_time(net, path, column, hints), {})


def _in_time(net: pandapowerNet, path: str | Path, text: str | None, hints: Hints) -> Reading:
    table = read_timed_table(path, hints, None, [text] if text else [])
    found = table.find(text, "column") if text else table.columns
    of_money = [each for each in found if currencies(each.unit) or (not each.unit and PRICE.search(folded(each.label)))]
    if len(found := of_money or found) > 1:
        raise InputError(f"set column to one of {listed((each.header for each in found), 30)}", table.file)
    unit = spelt(hints.unit) if hints.unit else found[0].unit
    base = _PER_ROW if UNITS.get(unit or "", ("",))[0] == _PER_ROW else _PER_HOUR
    reading = read_values(net, table, {found[0]: f"price_{base}"})
    values, timing = reading.series
    if base == _PER_HOUR:
        return reading
    if np.isnan(timing.hours).any():
        raise InputError(f"a price in {shown(unit or '')} needs the length of a row; set step_h", table.file)
    if (timing.hours != 1).any():
        per_mw = shown(unit or "")
        note(table.file, f"a price in {per_mw} is read as that of its whole row; else set unit = '{per_mw}/h'")
    return reading._replace(series=reading.series._replace(values=values.div(timing.hours, axis=0)))


def _by_block(
    net: pandapowerNet, results: BlockResults, text: str | None, direction: str | None, usual_decimal: str | None
) -> Iterator[_Prices]:
    hints, file, header = results.hints, results.file, _capacity_price(results.cells.columns, text, results.file)
    cells, told = results.cells[[header]], spelt(hints.unit) if hints.unit else None
    values, units = read_quantities(cells, {header: told or split_unit(header)[1]}, file, hints.decimal, usual_decimal)
    base, factor = UNITS.get(unit := units[header] or "", ("", 1.0))
    if base not in (_PER_HOUR, _PER_ROW):
        raise InputError("set unit to 'EUR/MW' for a price per block, or to 'EUR/MW/h'", file, column=header)
    if (currency := read_currency(net)) not in currencies(unit):
        cause = f"is in {shown(unit)}, and the study in {currency}. Set its currency, or convert with unit and a factor"
        raise InputError(cause, file, column=header)
    given = list(results.blocks.direction.unique())
    if direction not in (None, *given):
        raise InputError(f"there are no blocks for the direction {direction!r}, only for {listed(given)}", file)
    has_steps = bool(len(net.get("time_step", ())))
    first = read_time_steps(net).time.iloc[0]
    on_clock = has_steps and not hints.zone and (pd.isna(first) or pd.Timestamp(first).tz is None)
    hourly = hints if has_steps else replace(hints, time_steps={"duration_h": 1.0, **hints.time_steps})
    for own in [direction] if direction else sorted(given, key=DIRECTIONS.index):
        series = results.series(own, values * factor * hints.factor, base == _PER_ROW, on_clock)
        if series.values.isna().all(axis=None):
            raise InputError("there are no values; choose another column", file, column=header)
        ensure_steps(net, series.timing, hourly, file)
        hourly = replace(hints, time_steps={})
        yield _Prices(Reading(series, units), {"direction": own, "block_h": results.block_h(own)})


def _capacity_price(headers: Iterable[str], text: str | None, file: str) -> str:
    """The column that has all the words of a text. Of one country's lowest, mean and highest bid, the mean is paid."""
    prices = [name for name in headers if PRICE.search(folded(name)) or currencies(split_unit(name)[1])]
    prices = [name for name in prices if not _OF_ENERGY.search(folded(name))]
    if not prices:
        raise InputError("there is no column with a price of capacity", file)
    found = [name for name in prices if _words(text or "") <= _words(name)]
    found = [name for name in found if folded(name) == folded(text)] or found
    means = [name for name in found if "average" in _words(name)]
    if len(found) > 1 and len(means) == 1 and len({frozenset(_words(name) - _PAID_AS_BID) for name in found}) == 1:
        note(file, f"column {means[0]} is read, as bids are paid their own price; else name another in column")
        return means[0]
    if len(found) != 1:
        raise InputError(f"set column to words of one of {listed(found or prices, 30)}", file)
    return found[0]


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", folded(text)))
