"""The catalogue's measures for transformers: one more beside each, larger and regulated types, and off-load taps."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from .catalogue import STATION_ITEM, TRANSFORMER_ITEMS, Price, PriceList
from .cells import WINDINGS, plain, why_tap_is_idle
from .changes import Grid
from .equipment import Values, as_connected, filled_cells, has_swapped_sides, number, percent_per_step, voltage_level
from .example_types import NEW_STATION_MVA, Types, example_transformers, is_example, pandapower_types
from .offers import Change, Offer
from .replacement import SHIFTS, like_position

_NEAR_BUS, _SAME_RATING = 0.06, 0.02  # 21 kV is a winding for 20 kV, and 0.415 kV is as good as 0.42
_SIZES = ("sn_mva", "sn_hv_mva", "sn_mv_mva", "sn_lv_mva")
_MOST_TAP_STEPS = 4
_REGULATION = {"tap_min": -4, "tap_max": 4, "tap_neutral": 0, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}


@dataclass(frozen=True)
class Bank:
    """Transformers that feed one busbar from one voltage. Their ratios must agree, or a current would circle."""

    net: pandapowerNet
    element: str
    rows: dict[int, dict[str, Any]]

    @property
    def first(self) -> Values:
        """The first transformer, which stands for all in what they share."""
        return next(iter(self.rows.values()))

    @property
    def largest_mva(self) -> float:
        """The rating of the bank's largest transformer."""
        return max(map(_size, self.rows.values()))

    @cached_property
    def level(self) -> str:
        """The voltage level of the bank's lowest winding."""
        return voltage_level(self.net.bus.vn_kv[[self.first["hv_bus"], self.first["lv_bus"]]].min())

    def example_types(self) -> Types:
        """Example standard types for the bank's rated voltages."""
        if self.element != "trafo":
            return {}
        low_kv, high_kv = sorted((self.first["vn_hv_kv"], self.first["vn_lv_kv"]))
        return example_transformers(high_kv, low_kv, self.largest_mva)

    def has_rating(self, values: Values) -> bool:
        """Whether a type has the bank's rated voltages."""
        columns = [f"vn_{side}_kv" for side in WINDINGS[self.element]]
        return all(abs(number(values, column) / self.first[column] - 1) <= _SAME_RATING for column in columns)

    def suits_buses(self, values: Values) -> bool:
        """Whether a type's rated voltages are near those of the buses."""
        return all(
            abs(number(values, f"vn_{side}_kv") / self.net.bus.vn_kv[self.first[f"{side}_bus"]] - 1) <= _NEAR_BUS
            for side in WINDINGS[self.element]
        )


def find_banks(net: pandapowerNet, element: str, indices: pd.Index) -> list[Bank]:
    """Some transformers of one table, by the busbar that they feed."""
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    groups = nx.connected_components(nx.Graph(list(zip(couplers.bus, couplers.element, strict=True))))
    busbar = {bus: min(buses) for buses in groups for bus in buses}
    banks: dict[tuple[Any, ...], dict[int, dict[str, Any]]] = defaultdict(dict)
    for index, cells in net[element].loc[indices].iterrows():
        row = filled_cells(cells)
        for column in cells.filter(regex="^(sn(_.v)?_mva|vn_.v_kv|parallel)$").index:
            if not (value := number(row, column)) > 0:
                raise InputError(f"expected a number above 0, got {value:g}", element, index, column)
        fed = row["hv_bus" if has_swapped_sides(net, element, row) else f"{WINDINGS[element][1]}_bus"]
        voltages = (net.bus.vn_kv[row[f"{side}_bus"]] for side in WINDINGS[element])
        banks[busbar.get(fed, fed), *voltages][index] = row
    return [Bank(net, element, rows) for rows in banks.values()]


def _size(values: Values) -> float:
    return number(values, "sn_mva", number(values, "sn_hv_mva"))


def _is_larger(values: Values, row: Values) -> bool:
    """Whether a type's rating is above a transformer's in one winding, and below it in none."""
    gains = [number(values, name) - row[name] for name in _SIZES if name in row]
    return min(gains) >= 0 and max(gains) > 0


def _awake(values: Values) -> dict[str, str]:
    """The change that makes a tap act which is dormant for lack of a ``tap_changer_type``."""
    acts = "tap_changer_type" in values or number(values, "tap_dependency_table") == 1
    return {} if acts else {"tap_changer_type": "Ratio"}


def _has_tap(values: Values) -> bool:
    return not why_tap_is_idle({**values, **_awake(values)})


class BankOffers:
    """The measures on offer for a bank. None sets a cell that a profile or a tap controller decides."""

    def __init__(self, grid: Grid, prices: PriceList, bank: Bank) -> None:
        self.prices, self.bank, self.item = prices, bank, TRANSFORMER_ITEMS[bank.level]
        keys = {index: (bank.element, index) for index in bank.rows}
        self._profiled = {index for index, key in keys.items() if "tap_pos" in grid.profiled[key]}
        self._moving = self._profiled | {
            index for index, row in bank.rows.items()
            if keys[index] in grid.controlled or number(row, "controllable") == 1
        }
        # Only at low voltage does an on-load tap changer cost extra.
        self._may_regulate = bank.level == "LV" and bank.element == "trafo"
        self.types = self._types()

    def __iter__(self) -> Iterator[Offer]:
        for index, row in self.bank.rows.items():
            if "parallel" in row:
                price = self.prices.of(self.item, row.get("std_type"), _size(row))
                if self._may_regulate and index in self._moving and not self._is_regulated(row.get("std_type")):
                    price = self.prices.of_regulated(price, _size(row))
                if self.bank.level == "LV":  # a station has room for one
                    price = self.prices.of(STATION_ITEM) + price
                yield [Change(self.bank.element, index, {"parallel": int(row["parallel"]) + 1}, price)]
        if not self.shifts_phase:
            for name in self.types:
                yield from self._replacements(name)
        if not self._moving:
            yield from self._off_load_taps()

    @property
    def shifts_phase(self) -> bool:
        """Whether the bank has a phase shifter, whose work no plain type would do."""
        return any(row.get("tap_changer_type") == "Ideal" for row in self.bank.rows.values())

    def for_new_station(self, index: int, sn_mva: float) -> Change | None:
        """The plain type for a load, with the phase shift and the fixed ratio of one of the bank's transformers."""
        names = [name for name in self.types if not self._is_regulated(name)]
        if self.shifts_phase or not names:
            return None
        name = next((name for name in names if _size(self.types[name]) >= max(sn_mva, NEW_STATION_MVA)), names[-1])
        values = self.types[name]
        tap = self._same_ratio(index, values)
        if index in self._moving and _has_tap(values):
            tap = {**_awake(values), "tap_pos": values["tap_neutral"]}
        return self._replaced(index, name, tap)._replace(price=self._plain_price(name))

    def _types(self) -> Types:
        """The types that fit the bank, smallest first. Of one size, the user's come before all others."""
        bank, library = self.bank, self.bank.net.std_types[self.bank.element]

        def connected(values: Values) -> dict[str, Any]:
            return as_connected(bank.net, bank.element, bank.first, values)

        types = {
            name: connected(values) for name, values in library.items()
            if not is_example(values) or self.prices.has_price(name)
        }
        types = {name: values for name, values in types.items() if bank.has_rating(values) or bank.suits_buses(values)}
        reached = max((_size(v) for v in types.values() if bank.has_rating(v) and not is_example(v)), default=0)
        for name, example in bank.example_types().items():
            values = connected(library.get(name, example))
            if bank.has_rating(values) and (_size(values) > reached or self.prices.has_price(name)):
                types[name] = values

        def rank(name: str) -> tuple[bool, ...]:
            values = types[name]
            if self.prices.has_price(name):
                return (True,)
            is_dormant = _has_tap(values) and bool(_awake(values))
            return False, not is_dormant, name not in pandapower_types(bank.element)

        alike = defaultdict(list)
        for name, values in types.items():
            kind = self._is_regulated(name), bank.has_rating(values) or self.prices.has_price(name)
            alike[_size(values), *kind].append(name)
        return {
            name: types[name] for _, names in sorted(alike.items()) for name in names
            if rank(name) == max(map(rank, names))
        }

    def _is_regulated(self, std_type: Any) -> bool:
        return number(self.bank.net.std_types[self.bank.element].get(std_type, {}), "oltc") == 1

    def _replacements(self, name: str) -> Iterator[Offer]:
        values, rows = self.types[name], self.bank.rows
        smaller = [index for index, row in rows.items() if _is_larger(values, row)]
        regulates_more = len(smaller) == len(rows) or (not self._moving and _size(values) >= self.bank.largest_mva)
        has_own = any(self._is_regulated(other) for other in self.types if _size(self.types[other]) == _size(values))
        if self._may_regulate and regulates_more and has_own == self._is_regulated(name):
            yield [self._regulated(index, name) for index in rows]
        if len(smaller) < len(rows):
            if self.bank.has_rating(values):
                yield from filter(None, (self._alone(index, name) for index in smaller))
        elif self._moving:
            if _has_tap(values) and not self._may_regulate:
                yield [self._replaced(index, name, self._same_ratio(index, values)) for index in rows]
        elif not (self._may_regulate and self._is_regulated(name)):
            taps = [{**_awake(values), "tap_pos": position} for position in self._positions(values)]
            yield from ([self._replaced(index, name, tap) for index in rows] for tap in taps or [{}])

    def _positions(self, values: Values) -> list[float]:
        """The tap positions to offer for a type: neutral, a step off it, and the one with the present ratio."""
        if not _has_tap(values):
            return []
        positions = [values["tap_neutral"] + step for step in (0, 1, -1)]
        positions.append(self._same_ratio(next(iter(self.bank.rows)), values)["tap_pos"])
        return [each for each in dict.fromkeys(positions) if values["tap_min"] <= each <= values["tap_max"]]

    def _same_ratio(self, index: int, values: Values) -> dict[str, Any]:
        if index in self._profiled or not _has_tap(values):
            return {}
        row = self.bank.rows[index]
        position = like_position({} if _awake(row) else row, values)
        return {**_awake(values), "tap_pos": int(position) if position.is_integer() else position}

    def _alone(self, index: int, name: str) -> Offer:
        """The offer to replace one transformer of an unequal bank by a type more like the others, at its ratio."""
        if index in self._moving and self._may_regulate:
            return [self._regulated(index, name)]
        if index in self._moving and not _has_tap(self.types[name]):
            return []
        return [self._replaced(index, name, self._same_ratio(index, self.types[name]))]

    def _regulated(self, index: int, name: str) -> Change:
        row, values, is_regulated = self.bank.rows[index], self.types[name], self._is_regulated(name)
        side = "lv" if has_swapped_sides(self.bank.net, self.bank.element, row) else "hv"
        changer = {} if is_regulated and _has_tap(values) else {**_REGULATION, "tap_side": side}
        tap = {} if index in self._profiled else changer | self._same_ratio(index, {**values, **changer})
        if not self._moving:
            tap |= {"tap_pos": {**values, **changer}["tap_neutral"], "controllable": True}
        price = self._plain_price(name)
        if not (is_regulated and self.prices.has_price(name)):
            price = self.prices.of_regulated(price, _size(values))
        return self._replaced(index, name, tap)._replace(price=price * row["parallel"])

    def _replaced(self, index: int, name: str, tap: dict[str, Any]) -> Change:
        """The change to another type. It keeps the phase shift, for the branches that it may run beside."""
        row, values = self.bank.rows[index], self.types[name]
        shifts = {column: plain(row.get(column, 0.0)) for column in SHIFTS[self.bank.element]}
        kept = {column: shift for column, shift in shifts.items() if shift != values.get(column, 0)}
        price = self._plain_price(name) * row.get("parallel", 1)
        return Change(self.bank.element, index, {"std_type": name, **kept, **tap}, price)

    def _plain_price(self, name: str) -> Price:
        """A type's price. An example costs no less per MVA than the next smaller type that the user has priced."""
        price, size = self.prices.of(self.item, name, _size(self.types[name])), _size(self.types[name])
        priced = [
            other for other, values in self.types.items()
            if self.prices.has_price(other) and self.bank.largest_mva < _size(values) < size
        ]
        if not (priced and price.is_example and is_example(self.types[name])):
            return price
        scaled = self._plain_price(priced[-1]).capex_eur * size / _size(self.types[priced[-1]])
        return replace(price, capex_eur=max(price.capex_eur, scaled))

    def _off_load_taps(self) -> Iterator[Offer]:
        """The offers that move all the bank's taps the same way. A tap without effect counts as neutral."""
        rows, price = self.bank.rows, self.prices.of("off_load_tap")
        if not all(map(_has_tap, rows.values())):
            return
        for step in (way * size for size in range(1, _MOST_TAP_STEPS + 1) for way in (-1, 1)):
            positions = {
                index: row.get("tap_neutral" if _awake(row) else "tap_pos", row["tap_neutral"])
                + step * (np.sign(percent_per_step(row) * percent_per_step(self.bank.first)) or 1)
                for index, row in rows.items()
            }
            if all(row["tap_min"] <= positions[index] <= row["tap_max"] for index, row in rows.items()):
                yield [
                    Change(self.bank.element, index, {"tap_pos": plain(positions[index]), **_awake(row)}, price)
                    for index, row in rows.items()
                ]
