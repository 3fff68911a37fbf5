"""A file's columns as those of a declared table, such as ``storage_candidate``."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..errors import InputError, nearest
from ..tables.columns import Column
from ..tables.std_types import BUILT_IN
from .header import Layout
from .numbers import read_quantities
from .sheet import skipped
from .units import UNITS, currencies, split_unit
from .words import REMARK, folded, is_remark, is_value

_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "1", "wahr", "ja"), True),
    **dict.fromkeys(("false", "no", "n", "0", "falsch", "nein"), False),
}


def _name(label: str) -> str:
    return folded(label).replace(" ", "_").replace("-", "_")


@dataclass(frozen=True)
class RowTable:
    """A table with a row for each value in its column ``key``."""

    key: str
    declared: Mapping[str, Column]

    @property
    def _stems(self) -> set[str]:
        return {name.removesuffix(f"_{unit}") for name in self.declared for unit, _ in UNITS.values()}

    def layout(self, labels: set[str]) -> Layout:
        """What the file's header looks like. ``labels`` are those that a row can name."""
        return Layout(
            re.compile(f"{self.key}$"), lambda label: _name(label) in self._stems,
            lambda cell: not is_value(cell) and folded(cell) in labels,
        )

    def values(
        self, cells: pd.DataFrame, file: str, decimal: str | None, currency: str
    ) -> tuple[dict[int, dict[str, Any]], dict[str, str]]:
        """The values that each row gives, in the table's units, and the header of each column."""
        parts = {header: split_unit(header) for header in cells if not self._is_skipped(cells[header], file)}
        numeric = {
            header: unit for header, (label, unit) in parts.items()
            if _name(label) not in self.declared or self.declared[_name(label)].kind is float
        }
        numbers, units = read_quantities(cells[list(numeric)], numeric, file, decimal)
        headers, columns = {}, {}
        for header, (label, _) in parts.items():
            name, factor = self._column(_name(label), units.get(header), file, header)
            if name in headers:
                raise InputError(f"{name} is given twice", file, column=header)
            headers[name], columns[name] = header, cells[header].dropna().to_dict()
            if header in numeric:
                self._check_numbers(cells[header], numbers[header], units[header], currency, file)
                columns[name] = (numbers[header].dropna() * factor).to_dict()
            elif self.declared[name].kind is bool:
                columns[name] = {row: _TRUTH.get(folded(cell), cell) for row, cell in columns[name].items()}
        if self.key not in headers:
            raise InputError(f"there is no column '{self.key}'", file)
        return {
            row: {name: given[row] for name, given in columns.items() if row in given} for row in cells.index
        }, headers

    def _check_numbers(self, cells: pd.Series, numbers: pd.Series, unit: str | None, currency: str, file: str) -> None:
        header = str(cells.name)
        if (marked := cells.notna() & numbers.isna()).any():
            cause = f"expected a number, got {cells[marked].iloc[0]!r}"
            raise InputError(cause, file, marked.idxmax(), header)
        # The table's own names say "eur" in any currency.
        if (money := currencies(unit)) and currency not in money and _name(header) not in self.declared:
            cause = f"is in {' or '.join(sorted(money))}, but the study's currency is {currency}; set currency"
            raise InputError(cause, file, column=header)

    def _is_skipped(self, column: pd.Series, file: str) -> bool:
        """Whether a column holds remarks. One that is unknown otherwise, or only misspelt, is refused."""
        header = str(column.name)
        name = _name(split_unit(header)[0])
        if name in self._stems:
            return False
        names_types = "std_type" in self.declared and column.map(_name).isin(BUILT_IN).any()
        hint = " Did you mean 'std_type'?" if names_types else nearest(_name(header), self.declared)
        if REMARK.match(name) or (is_remark(column) and not hint):
            skipped(file, f"column {header}", "it holds remarks")
            return True
        raise InputError(f"there is no such column.{hint}", file, column=header)

    def _column(self, name: str, unit: str | None, file: str, header: str) -> tuple[str, float]:
        """The table's column, and the factor to its unit."""
        if unit is None:
            if name not in self.declared:
                raise InputError(f"the unit is missing.{nearest(name, self.declared)}", file, column=header)
            return name, 1.0
        if self.key == "item":  # whose price is per km if it is a line
            unit = unit.removesuffix("/km")
        base, factor = UNITS.get(unit, (unit, 1.0))
        if f"{name}_{base}" in self.declared:
            return f"{name}_{base}", factor
        if name in self.declared and factor == 1 and f"_{base}_" in f"{name}_" and f"_per_{base}" not in name:
            return name, 1.0
        if name.endswith("_efficiency") and base in ("percent", "pu"):
            return name, 0.01 if base == "percent" else 1.0
        raise InputError(f"the unit '{unit}' does not fit {name}", file, column=header)
