"""The standard types that suit a line's voltage, and which of them a planner would lay."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .catalogue import Price, PriceList
from .equipment import HIGHEST_KV, filled_cells, number, voltage_level
from .example_types import Types, is_example, pandapower_types

_RATED_KV = re.compile(r"(\d+(?:[.,]\d+)?) ?kV|-ST1A (\d+\.\d+)$", re.I)  # "… 12/20 kV", "48-AL1/8-ST1A 20.0"
_ABOVE_RATING = 1.11  # a cable for 10 kV also serves at 11
NOTICEABLY = 1.05  # stronger by less than this is not worth an offer


class Fitting(NamedTuple):
    """The types for one voltage."""

    priced: list[str]  # by the user
    usual: list[str]  # the others, each dearer and stronger than the one before
    own: list[str]  # the strongest of the user's, unless it has a price

    @property
    def to_lay(self) -> list[str]:
        """Those for new cables. No example takes the place of a type that the user has priced."""
        return self.priced or self.usual


class LineTypes:
    """``values`` are the net's standard types and the example ones."""

    def __init__(self, net: pandapowerNet, prices: PriceList, types: Types) -> None:
        self.prices, self.values = prices, {name: filled_cells(values) for name, values in types.items()}
        kv = net.line.from_bus.map(net.bus.vn_kv)
        self._in_use, self._has_one_voltage = set(zip(net.line.std_type, kv, strict=True)), kv.nunique() == 1
        self.fitting = cache(self._fitting)

    def price(self, kv: float, name: str, count: int = 1) -> Price:
        """Of one km of some lines side by side."""
        return self.prices.of_lines(voltage_level(kv), name, self.resistance(name), count)

    def rating(self, name: str) -> float:
        """In kA."""
        return number(self.values[name], "max_i_ka", 0)

    def resistance(self, name: str) -> float:
        """In ohm per km."""
        return number(self.values[name], "r_ohm_per_km", np.inf)

    def _fitting(self, kv: float, kind: str | None = "cs") -> Fitting:
        """``kind`` is "cs" for cables, and "ol" for overhead lines."""
        rated = {name: self._rated_kv(name, kv) for name in self.values}
        fitting = [name for name in self.values if rated[name] * _ABOVE_RATING >= kv]
        priced = [name for name in fitting if self.prices.has_price(name)]
        made_for = [name for name in fitting if self.values[name].get("type", "cs") == kind and self.rating(name)]
        lowest = min((rated[name] for name in made_for), default=np.inf)
        made_for = [name for name in made_for if rated[name] in (lowest, np.inf)]
        given = [name for name in made_for if not is_example(self.values[name])]
        examples = [name for name in made_for if not priced and all(self._beats(name, other) for other in given)]
        usual = list[str]()
        for name in sorted(given + examples, key=lambda name: (self.price(kv, name).capex_eur, *self._weakness(name))):
            if all(self._beats(name, other) for other in (*priced, *usual)):
                usual.append(name)
        own = sorted((name for name in given if name not in pandapower_types("line")), key=self._weakness)[:1]
        return Fitting(priced, usual, [name for name in own if name not in priced])

    def _weakness(self, name: str) -> tuple[float, float]:
        """Resistance counts first, as converted nets often give all types one rating."""
        return round(self.resistance(name), 2), -self.rating(name)

    def _beats(self, name: str, other: str) -> bool:
        has_less_resistance = self.resistance(name) * NOTICEABLY < self.resistance(other)
        is_no_thinner = self.resistance(name) < self.resistance(other) * NOTICEABLY
        return has_less_resistance or (is_no_thinner and self.rating(name) > self.rating(other) * NOTICEABLY)

    def _rated_kv(self, name: str, kv: float) -> float:
        """0 for a type of another level, and infinite for one that is only known to suit this voltage."""
        level, rating = voltage_level(kv), self.values[name].get("voltage_rating")
        if in_name := _RATED_KV.search(name):
            rated = float((in_name[1] or in_name[2]).replace(",", "."))
            return rated * (voltage_level(rated) == level and kv <= HIGHEST_KV.get(str(rating), np.inf))
        if rating in HIGHEST_KV:
            return np.inf if rating == level else 0
        return np.inf if (name, kv) in self._in_use or (self.prices.has_price(name) and self._has_one_voltage) else 0


def lack_lengths(net: pandapowerNet) -> pd.Series:
    """The lines with the 1 km and the lack of a type that a converter gives them, if most are such."""
    converted = (net.line.length_km == 1) & ~net.line.std_type.isin(list(net.std_types["line"]))
    return converted & (converted.mean() > 0.5)


def without_lengths(net: pandapowerNet, lines: pd.Index) -> str:
    """A warning if some of these lines seem to have no true length; else empty."""
    if not (count := lack_lengths(net)[lines].sum()):
        return ""
    return (
        f"length_km is 1 for {count} of the lines, as in a net that was converted without lengths, so each is "
        "priced as 1 km. Give them their true lengths and values per km."
    )
