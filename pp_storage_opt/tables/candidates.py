"""The ``storage_candidate`` table."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from .anchors import anchored
from .columns import TABLES
from .dc_names import own_table
from .frames import appended, as_indices, check_references, new_rows, read_table, store
from .std_types import std_type_values

_TABLE = "storage_candidate"
_ROUNDING = 1e-9
# Pairs of columns where the first cannot exceed the second.
_ORDERED = (
    ("min_size_mwh", "max_e_mwh"),
    ("unit_e_mwh", "max_e_mwh"),
    ("unit_p_mw", "max_p_mw"),
    ("min_duration_h", "max_duration_h"),
    ("min_soc_percent", "max_soc_percent"),
    ("min_soc_percent", "initial_soc_percent"),
    ("initial_soc_percent", "max_soc_percent"),
)


def create_storage_candidate(
    net: pandapowerNet, bus: int, std_type: str | None = None, index: int | None = None, **columns: Any
) -> int:
    """Offer storage at a bus, for ``place`` to size.

    Args:
        net: the pandapower net.
        bus: where it may be built.
        std_type: one of ``available_storage_std_types``, such as ``"li_ion"``, for its efficiency and costs.
        index: of the new row; by default the next free one.
        **columns: values of ``storage_candidate``, such as ``max_e_mwh`` or ``capex_eur_per_mwh``. They override the
            standard type.

    Returns:
        The new row of ``net.storage_candidate``.

    Raises:
        InputError: the bus, the type, a column or a value is wrong, or the sizes contradict each other.
    """
    return int(create_storage_candidates(net, [bus], std_type, index, **columns)[0])


def create_storage_candidates(
    net: pandapowerNet, buses: Any, std_type: str | None = None, index: Any = None, **columns: Any
) -> np.ndarray:
    """Offer storage at several buses, as ``create_storage_candidate`` does at one.

    Args:
        net: the pandapower net.
        buses: where it may be built.
        std_type: one of ``available_storage_std_types``, such as ``"li_ion"``, for its efficiency and costs.
        index: of the new rows; by default the next free ones.
        **columns: values of ``storage_candidate``, each one for all buses or one per bus. They override the standard
            type.

    Returns:
        The new rows of ``net.storage_candidate``.

    Raises:
        InputError: a bus, the type, a column or a value is wrong, or the sizes contradict each other.
    """
    buses = as_indices(buses)
    typical = {} if std_type is None else std_type_values(net, std_type)
    prices = {name for name, column in TABLES[_TABLE].items() if column.price}
    columns = {name: value for name, value in columns.items() if value is not None or name not in prices}
    values = {"type": std_type, **typical, **columns, "bus": buses, "std_type": std_type}
    rows = new_rows(net, _TABLE, len(buses), values, index)
    _check(net, rows)
    store(net, storage_candidate=appended(net, _TABLE, anchored(net, rows, "bus")))
    return rows.index.to_numpy()


def read_candidate_table(net: pandapowerNet) -> pd.DataFrame:
    """The checked candidates that are in service."""
    candidates = read_table(net, _TABLE)
    candidates = candidates[candidates.in_service].copy()
    _check(net, candidates)
    candidates["type"] = candidates["type"].where(candidates["type"].notna(), candidates.std_type)
    return candidates


def check_fade(units: pd.DataFrame, table: str) -> None:
    """Refuse a unit of which age alone leaves nothing within its lifetime."""
    if (wrong := units.fade_percent_per_year * units.lifetime_years >= 100 * (1 - _ROUNDING)).any():
        row = units.loc[wrong.idxmax()]
        cause = f"{row.fade_percent_per_year:g} % a year leaves nothing within lifetime_years ({row.lifetime_years:g})"
        raise InputError(cause, table, row.name, "fade_percent_per_year")


def _check(net: pandapowerNet, candidates: pd.DataFrame) -> None:
    buses = own_table(net, "bus")
    check_references(candidates, _TABLE, "bus", net[buses], buses)
    check_fade(candidates, _TABLE)
    for low, high in _ORDERED:
        if (wrong := candidates[low] > candidates[high] * (1 + _ROUNDING)).any():
            row = candidates.loc[wrong.idxmax()]
            raise InputError(f"{low} ({row[low]:g}) is above {high} ({row[high]:g})", _TABLE, row.name, low)
    if (wrong := ~_has_valid_size(candidates)).any():
        sizes = candidates.filter(regex="^(max|unit)_[ep]_|min_size|duration").loc[wrong.idxmax()].dropna()
        listed = ", ".join(f"{name} {value:g}" for name, value in sizes.items())
        raise InputError(f"the sizes contradict each other, as no storage meets all of {listed}", _TABLE, sizes.name)


def _has_valid_size(candidates: pd.DataFrame) -> pd.Series:
    """Whether the smallest storage that meets the lower limits also meets the upper ones."""
    shortest, longest = candidates.min_duration_h.fillna(0), candidates.max_duration_h.fillna(np.inf)
    unit_e, unit_p = candidates.unit_e_mwh, candidates.unit_p_mw
    e_per_unit = unit_e.fillna(unit_p * longest)
    units = np.maximum(1, np.ceil(candidates.min_size_mwh / e_per_unit - _ROUNDING))
    e_mwh = (units * unit_e).fillna(np.fmax(candidates.min_size_mwh, units * unit_p * shortest))
    p_mw = (units * unit_p).fillna(e_mwh / longest)
    slack = 1 + _ROUNDING
    return ~(
        (e_mwh > candidates.max_e_mwh * slack) | (p_mw > candidates.max_p_mw * slack)
        | (e_mwh > p_mw * longest * slack) | (p_mw * shortest > e_mwh * slack)
    )
