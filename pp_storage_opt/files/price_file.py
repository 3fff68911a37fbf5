"""Which columns of a file are the prices, and what is paid for export."""

import numpy as np

from ..errors import InputError
from ..tables.columns import IMPORT_PRICE
from .column_units import fits
from .notes import listed, note, skipped
from .timed_table import Column, TimedTable
from .units import currencies
from .values import Reading, other_currency
from .words import PRICE, folded

_LOWEST_PEAK = 2  # per MWh; prices that stay below it are likely per kWh


def price_column(table: TimedTable, text: str | None, key: str, currency: str) -> Column:
    """The column that a key names, or the only one that can be a price in the study's currency."""
    found = table.find(text, key) if text else table.columns
    fitting = [column for column in found if fits(column.unit, IMPORT_PRICE)]
    if not any(map(_speaks_of_price, fitting)):  # then a header's unit may be wrong: CAISO heads its prices MW
        are_flat = all(table.cells[column.header].nunique() == 1 for column in fitting) and len(table.cells) > 1
        doubtful = [
            column for column in found
            if _speaks_of_price(column) or (table.hints.unit and not column.label) or (fitting and are_flat)
        ]
        fitting = [column for column in found if column in (*fitting, *doubtful)] or found
    fitting = [column for column in fitting if not other_currency(table, column, currency)] or fitting
    if len(fitting) > 1:
        raise InputError(f"set {key} to one of {listed((column.header for column in fitting), 30)}", table.file)
    if not text:
        table.say_spare()
        if others := [column.header for column in found if column != fitting[0]]:
            skipped(table.file, f"column {listed(others)}", f"only {fitting[0].header} can be a price in {currency}")
    return fitting[0]


def _speaks_of_price(column: Column) -> bool:
    return bool(PRICE.search(folded(column.header)) or currencies(column.unit))


def warn_of_small_prices(reading: Reading, file: str) -> None:
    """Warn of prices without a unit that are so small that they may be per kWh. They are read per MWh."""
    for header, values in reading.series.values.items():
        if "/" not in (reading.units[str(header)] or "") and 0 < values.abs().max() < _LOWEST_PEAK:
            note(file, f"column {header} is read per MWh, but stays below {_LOWEST_PEAK}; if it is per kWh, set unit")


def fixed_export_price(price: float, imports: np.ndarray, file: str) -> np.ndarray | float:
    """The fixed price, but never above that of import: buying to sell at once would pay, which no meter allows."""
    if not (above := price > imports).any():
        return price
    cause = f"export_eur_per_mwh is above the import price in {above.sum()} of {len(imports)} steps"
    note(file, f"{cause}, and is lowered to it there; fees on import go in surcharge_eur_per_mwh")
    return np.minimum(price, imports)
