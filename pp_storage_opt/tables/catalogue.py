"""The prices of the catalogue of grid measures. They are examples; ``docs/measures.md`` gives their sources."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from .columns import TABLES
from .frames import checked, nearest

TABLE = "catalogue"
COLUMNS = {name: TABLES["grid_candidate"][name] for name in ("capex_eur", "lifetime_years", "opex_percent_per_year")}
COLUMNS["capex_eur"] = replace(COLUMNS["capex_eur"], required=True)
_CABLES = {"rural": (60e3, 80e3), "urban": (100e3, 140e3)}
_REGULATED = {250: 16e3, 400: 17.9e3, 630: 19.6e3, 1000: 21.9e3}


def grid_catalogue(area: str = "rural") -> pd.DataFrame:
    """The example prices of ``create_grid_candidates``, a row per item. ``area`` is ``"rural"`` or ``"urban"``.

    A line's price is per km. A transformer's holds up to ``sn_mva``, and grows in proportion beyond.
    """
    if area not in _CABLES:
        raise InputError(f"area: expected one of {', '.join(_CABLES)}, got {area!r}")
    low, medium = _CABLES[area]
    items = {
        "lv_cable": (None, low, 40), "mv_cable": (None, medium, 40), "hv_line": (None, 500e3, 40),
        "mv_lv_trafo": (0.63, 10e3, 35), "hv_mv_trafo": (40, 1e6, 35), "ehv_hv_trafo": (300, 5e6, 35),
        **{f"regulated_trafo_{kva}": (kva / 1e3, price, 35) for kva, price in _REGULATED.items()},
        "off_load_tap": (None, 500, 40), "open_point": (None, 500, 40),
    }
    table = pd.DataFrame.from_dict(items, orient="index", columns=["sn_mva", "capex_eur", "lifetime_years"])
    return table.astype(float).assign(opex_percent_per_year=0.0).rename_axis("item")


def priced_catalogue(net: pandapowerNet, area: str, prices: Any) -> pd.DataFrame:
    """The examples with the user's prices in their place, and ``example_capex_eur`` where they are left.

    An item may also be one of the net's standard types.
    """
    examples = grid_catalogue(area)
    if isinstance(prices, Mapping | pd.Series):
        prices = pd.DataFrame({"capex_eur": pd.Series(prices, dtype=object)})
    if prices is None:
        prices = examples.iloc[:0]
    if not isinstance(prices, pd.DataFrame):
        raise InputError(f"prices: expected a price for each item, or a table like grid_catalogue(), got {prices!r}")
    known = [*examples.index, *net.std_types["line"], *net.std_types["trafo"]]
    for item in prices.index.difference(known, sort=False):
        raise InputError(f"there is no such item or standard type.{nearest(item, known)}", TABLE, item)
    for column in prices.columns.difference(examples.columns):
        raise InputError(f"there is no such column.{nearest(column, examples.columns)}", TABLE, column=column)
    own = checked(prices, TABLE, COLUMNS).where(prices.reindex(columns=list(COLUMNS)).notna())
    table = own.combine_first(examples) if len(own) else examples
    return table.assign(
        example_capex_eur=examples.capex_eur.where(examples.capex_eur == table.capex_eur[examples.index])
    )
