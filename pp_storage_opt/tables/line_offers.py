"""The catalogue's measures for a line: more of the same beside it, or a stronger type in its place."""

import re
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from .catalogue import LINE_ITEMS, PriceList
from .changes import Grid
from .equipment import HIGHEST_KV, Values, filled_cells, number, voltage_level
from .example_types import Types, is_example, pandapower_types
from .offers import Change, Offer

_MOST_ADDED = 2
_RATED_KV = re.compile(r"(\d+(?:[.,]\d+)?) ?kV|-ST1A (\d+\.\d+)$", re.I)  # "… 12/20 kV", "48-AL1/8-ST1A 20.0"
_ABOVE_RATING = 1.11  # a cable for 10 kV also serves at 11


class LineOffers:
    """The measures on offer for lines. ``types`` are the net's standard types and the example ones."""

    def __init__(self, grid: Grid, prices: PriceList, types: Types) -> None:
        self.grid, self.prices = grid, prices
        self.types = {name: filled_cells(values) for name, values in types.items()}
        self._kv = grid.net.line.from_bus.map(grid.net.bus.vn_kv)
        self._converted = _lack_lengths(grid.net) & grid.net.line["type"].eq("ol")
        self._fitting = cache(self._types_for)

    def of(self, index: int) -> Iterator[Offer]:
        """Offer one or two more beside a line, each stronger type with a user's price, and the strongest other."""
        line, kv = filled_cells(self.grid.net.line.loc[index]), self._kv[index]
        for column in ("length_km", "parallel"):
            if not (value := number(line, column)) > 0:
                raise InputError(f"expected a number above 0, got {value:g}", "line", index, column)
        item, count = LINE_ITEMS[voltage_level(kv)], int(line["parallel"])
        beside = self.prices.of(item, line.get("std_type"))
        for more in range(1, _MOST_ADDED + 1):
            yield [Change("line", index, {"parallel": count + more}, beside * (line["length_km"] * more))]
        if "max_i_ka" in self.grid.profiled["line", index]:
            return
        # Cables up to medium voltage. Above, a line keeps its kind.
        priced, strongest = self._fitting(kv, "cs" if kv <= HIGHEST_KV["MV"] else line.get("type"))
        # A type in place of a converted line would have the impedance of 1 km.
        for name in priced if self._converted[index] else (*priced, *strongest):
            price = self.prices.of(item, name)
            beats_two = _is_stronger(self.types[name], line, 2)
            may_pay = name in priced or price.capex_eur < beside.capex_eur
            if beats_two or (may_pay and _is_stronger(self.types[name], line)):
                yield [Change("line", index, {"std_type": name}, price * (line["length_km"] * count))]

    def _types_for(self, kv: float, kind: str | None) -> tuple[list[str], list[str]]:
        """The priced types for a voltage; and of a kind that is made for it, the strongest and the user's strongest."""
        rated = {name: self._rated_kv(name, kv) for name in self.types}
        fitting = [name for name in self.types if rated[name] * _ABOVE_RATING >= kv]
        usual = [name for name in fitting if self.types[name].get("type", "cs") == kind]
        usual = [name for name in usual if not is_example(self.types[name])] or usual
        lowest = min((rated[name] for name in usual if rated[name] < np.inf), default=np.inf)
        usual = [name for name in usual if rated[name] in (lowest, np.inf)]
        usual.sort(key=lambda name: -number(self.types[name], "max_i_ka", 0))
        strongest = dict.fromkeys(usual[:1] + [name for name in usual if name not in pandapower_types("line")][:1])
        priced = [name for name in fitting if self.prices.has_price(name)]
        return priced, [name for name in strongest if name not in priced]

    def _rated_kv(self, name: str, kv: float) -> float:
        """0 for a type of another level, and infinite for one that is only known to suit this voltage."""
        level, rating = voltage_level(kv), self.types[name].get("voltage_rating")
        if in_name := _RATED_KV.search(name):
            rated = float((in_name[1] or in_name[2]).replace(",", "."))
            return rated * (voltage_level(rated) == level and kv <= HIGHEST_KV.get(str(rating), np.inf))
        if rating in HIGHEST_KV:
            return np.inf if rating == level else 0
        is_laid = (self._kv[self.grid.net.line.std_type == name] == kv).any()
        return np.inf if is_laid or (self.prices.has_price(name) and self._kv.nunique() == 1) else 0


def _is_stronger(values: Values, line: Values, times: int = 1) -> bool:
    """Whether a type carries more, or has less resistance, than so many of a line."""
    carries_more = number(values, "max_i_ka") > times * number(line, "max_i_ka")
    return carries_more or number(values, "r_ohm_per_km") < number(line, "r_ohm_per_km") / times


def _lack_lengths(net: pandapowerNet) -> pd.Series:
    """The lines with the 1 km and the lack of a type that a converter gives them, if most are such."""
    converted = (net.line.length_km == 1) & ~net.line.std_type.isin(list(net.std_types["line"]))
    return converted & (converted.mean() > 0.5)


def without_lengths(net: pandapowerNet, lines: pd.Index) -> str:
    """A warning if some of these lines seem to have no true length; else empty."""
    if not (count := _lack_lengths(net)[lines].sum()):
        return ""
    return (
        f"length_km is 1 for {count} of the lines, as in a net that was converted without lengths, so each is "
        "priced as 1 km. Give them their true lengths and values per km."
    )
