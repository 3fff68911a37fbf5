"""The prices of the catalogue of grid measures. They are examples; ``docs/measures.md`` gives their sources."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, nearest
from .columns import TABLES, Column
from .equipment import filled_cells
from .frames import checked

TABLE = "catalogue"
_COSTS = TABLES["grid_candidate"]
COLUMNS = {
    "sn_mva": Column("sn_mva", float, np.nan, "the size up to which a transformer's price holds", positive=True),
    "capex_eur": replace(_COSTS["capex_eur"], price=False),
    "lifetime_years": _COSTS["lifetime_years"],
    "opex_percent_per_year": replace(_COSTS["opex_percent_per_year"], price=False),
}
# By the level of a line's voltage, and of a transformer's lowest.
LINE_ITEMS = {"LV": "lv_cable", "MV": "mv_cable", "HV": "hv_line"}
TRANSFORMER_ITEMS = {"LV": "mv_lv_trafo", "MV": "hv_mv_trafo", "HV": "ehv_hv_trafo"}
DIG_ITEMS = {"LV": "lv_dig", "MV": "mv_dig", "HV": "hv_dig"}
BAY_ITEMS = {"LV": "lv_bay", "MV": "mv_bay"}
STATION_ITEM = "mv_lv_station"
_ALONE_ITEMS = {"LV": "lv_cable_alone", "MV": "mv_cable_alone"}
_CABLES = {"rural": (80e3, 161e3), "urban": (182e3, 278e3)}
# A cable's price holds down to this resistance, that of 150 and of 240 mm² of aluminium. Then it grows with the metal.
_PRICED_OHM_PER_KM, _THICKEST = {"LV": 0.2, "MV": 0.12}, 4
_REGULATED = {250: 16e3, 400: 17.9e3, 630: 19.6e3, 1000: 21.9e3}


def grid_catalogue(area: str = "rural") -> pd.DataFrame:
    """List the example prices of ``create_grid_candidates``.

    Args:
        area: ``"rural"`` or ``"urban"``, for the prices of cables.

    Returns:
        A row per item, with its ``capex_eur``, lifetime and upkeep. A line's price is per km, and a dig's per work. A
        transformer's holds up to ``sn_mva``, and grows in proportion beyond.

    Raises:
        InputError: the area is neither of the two.
    """
    if area not in _CABLES:
        raise InputError(f"area: expected one of {', '.join(_CABLES)}, got {area!r}")
    low, medium = _CABLES[area]
    items = {
        "lv_cable": (None, low, 40), "mv_cable": (None, medium, 40), "hv_line": (None, 500e3, 40),
        "mv_lv_trafo": (0.63, 10e3, 35), "hv_mv_trafo": (40, 1e6, 35), "ehv_hv_trafo": (300, 5e6, 35),
        **{f"regulated_trafo_{kva}": (kva / 1e3, price, 35) for kva, price in _REGULATED.items()},
        "off_load_tap": (None, 500, 40), "open_point": (None, 500, 40),
        "lv_cable_alone": (None, 20e3, 40), "mv_cable_alone": (None, 80e3, 40),
        "lv_dig": (None, 3e3, 40), "mv_dig": (None, 10e3, 40), "hv_dig": (None, 50e3, 40),
        "lv_bay": (None, 2e3, 40), "mv_bay": (None, 90e3, 40), STATION_ITEM: (None, 91e3, 40),
    }
    table = pd.DataFrame.from_dict(items, orient="index", columns=["sn_mva", "capex_eur", "lifetime_years"])
    return table.astype(float).assign(opex_percent_per_year=0.0).rename_axis("item")


@dataclass(frozen=True)
class Price:
    """What a measure costs. ``sources`` are the items and types whose figures went into it."""

    item: str
    capex_eur: float
    lifetime_years: float
    opex_percent_per_year: float
    is_example: bool
    sources: frozenset[str]

    def __mul__(self, amount: float) -> "Price":
        return Price(
            self.item, self.capex_eur * amount, self.lifetime_years, self.opex_percent_per_year, self.is_example,
            self.sources,
        )

    def __add__(self, other: "Price") -> "Price":
        """Both as one, under this item. It is written off and kept up for as much in a year as the two."""
        capex_eur = self.capex_eur + other.capex_eur
        share = other.capex_eur / capex_eur if capex_eur else 0
        years = 1 / ((1 - share) / self.lifetime_years + share / other.lifetime_years)
        upkeep = (1 - share) * self.opex_percent_per_year + share * other.opex_percent_per_year
        is_example = self.is_example or other.is_example
        return Price(self.item, capex_eur, round(years, 9), upkeep, is_example, self.sources | other.sources)


class PriceList:
    """The examples, and in ``own`` the figures that the user gave for an item or for one of some standard types."""

    def __init__(self, area: str, prices: Any, std_types: Mapping[str, Any]) -> None:
        examples = grid_catalogue(area)
        self.examples = examples.to_dict("index")
        self.own = {
            item: own for item, given in _given(prices, [*examples.index, *std_types]).iterrows()
            if (own := dict(filled_cells(given).items() - self.examples.get(item, {}).items()))
        }
        self._sized = {*examples.sn_mva.dropna().index, *(name for name in std_types if "sn_mva" in std_types[name])}

    def has_price(self, name: Any) -> bool:
        """Whether the user has priced an item or a type."""
        return "capex_eur" in self.own.get(name, ())

    def of(self, item: str, std_type: Any = None, sn_mva: float = np.nan) -> Price:
        """The price of one piece or one km. A type's own figures come before those of its item."""
        of_type, of_item = self.own.get(std_type, {}), self.own.get(item, {})
        figures = self.examples[item] | of_item | of_type
        holds_up_to = of_type.get("sn_mva", np.nan) if "capex_eur" in of_type else figures["sn_mva"]
        is_example = not (of_item | of_type).keys() & {"capex_eur", "sn_mva"}
        used = [name for name, counting in ((std_type, of_type), (item, of_item.keys() - of_type.keys())) if counting]
        return Price(
            item, figures["capex_eur"] * float(np.fmax(1, sn_mva / holds_up_to)), figures["lifetime_years"],
            figures["opex_percent_per_year"], is_example, frozenset(used),
        )

    def of_lines(self, level: str, std_type: Any, r_ohm_per_km: float, count: int) -> Price:
        """The price per km of some lines side by side. Cables share their trench, and thicker ones cost more."""
        laid = self.of(LINE_ITEMS[level], std_type)
        if (item := _ALONE_ITEMS.get(level)) is None:
            return laid * count
        thickness = round(min(max(_PRICED_OHM_PER_KM[level] / r_ohm_per_km, 1), _THICKEST), 1) if r_ohm_per_km else 1
        is_in_price = self.has_price(std_type)
        if self.has_price(item):
            alone = self.of(item).capex_eur
        else:  # it keeps its share of a price that the user has given
            alone = laid.capex_eur * self.examples[item]["capex_eur"] / self.examples[laid.item]["capex_eur"]
            thickness = 1 if is_in_price else thickness
        first = laid.capex_eur + (0 if is_in_price else alone * (thickness - 1))
        return replace(laid, capex_eur=first + (count - 1) * alone * thickness, sources=laid.sources | {item})

    def of_regulated(self, plain: Price, sn_mva: float) -> Price:
        """The price of a regulated transformer. An example never undercuts the plain one, but adds its surcharge."""
        sizes = {
            item: (example | self.own.get(item, {}))["sn_mva"]
            for item, example in self.examples.items() if item.startswith("regulated_")
        }
        item = min(sizes, key=lambda item: (sizes[item] < sn_mva, abs(sizes[item] - sn_mva)))
        price = self.of(item, sn_mva=sn_mva)
        if not price.is_example or price.capex_eur > plain.capex_eur:
            return price
        example = self.examples[plain.item]
        surcharge = max(price.capex_eur - example["capex_eur"] * max(1, sn_mva / example["sn_mva"]), 0)
        return replace(price, capex_eur=plain.capex_eur + surcharge, sources=price.sources | plain.sources)

    def unused(self, used: set[str]) -> list[str]:
        """A sentence on each kind of figure that the user gave and no offer has ``used``."""
        idle = [name for name in self.own if name not in used]
        texts = {
            "no measure on offer has the price of {}": [name for name in idle if name in self.examples],
            "the price of {} is not used: a type is on offer beside an element of that type, and in place of a weaker "
            "one at its voltage. A line type needs a voltage_rating, or its kV in its name":
                [name for name in idle if name not in self.examples],
            "sn_mva is not used for {}, as only a two-winding transformer's price depends on it":
                [name for name, own in self.own.items() if "sn_mva" in own and name not in self._sized],
            "only capex_eur is used for {}, which is paid off and kept up as part of its line": [
                name for name in (*_ALONE_ITEMS.values(), *DIG_ITEMS.values())
                if self.own.get(name, {}).keys() - {"capex_eur", "sn_mva"}
            ],
        }
        return [f"{text.format(', '.join(names))}." for text, names in texts.items() if names]


def _given(prices: Any, known: list[str]) -> pd.DataFrame:
    """The user's prices as a checked table, with NaN for what is left out."""
    if isinstance(prices, Mapping | pd.Series):
        prices = pd.DataFrame({"capex_eur": pd.Series(prices, dtype=object)})
    if prices is None:
        prices = pd.DataFrame()
    if not isinstance(prices, pd.DataFrame):
        raise InputError(f"prices: expected a price for each item, or a table like grid_catalogue(), got {prices!r}")
    if "item" in prices:
        prices = prices.set_index("item")
    for item in prices.index.difference(known, sort=False):
        raise InputError(f"there is no item or standard type {item!r}.{nearest(item, known)}", TABLE, item)
    for column in prices.columns.difference(list(COLUMNS)):
        raise InputError(f"there is no such column.{nearest(column, COLUMNS)}", TABLE, column=column)
    for item in prices.index[prices.capex_eur.isna()] if "capex_eur" in prices else ():
        raise InputError("is empty; give a price, or leave the item out to keep its example", TABLE, item, "capex_eur")
    return checked(prices, TABLE, {name: COLUMNS[name] for name in prices}).where(prices.notna())
