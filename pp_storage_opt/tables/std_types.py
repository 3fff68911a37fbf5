"""Standard storage types. ``docs/tables.md`` gives the sources of the built-in ones."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, nearest
from .columns import TABLES
from .frames import checked, store

_TABLE = "storage_std_type"
_COLUMNS = {
    name: column for name, column in TABLES["storage_candidate"].items()
    if name not in ("name", "bus", "std_type", "in_service")
}


def _fixed_duration(efficiency: float, hours: float, eur_per_mw_day: float, years: float) -> dict[str, float]:
    return {
        "charge_efficiency": efficiency, "discharge_efficiency": efficiency,
        "min_duration_h": hours, "max_duration_h": hours,
        "capex_eur_per_mw": eur_per_mw_day * 365 * years, "lifetime_years": years,
    }


BUILT_IN: dict[str, dict[str, float]] = {
    "li_ion": {
        "charge_efficiency": 0.95, "discharge_efficiency": 0.95,
        "capex_eur_per_mwh": 250e3, "capex_eur_per_mw": 100e3, "lifetime_years": 15,
    },
    # The fade is a straight line through the model of Naumann et al. (2018, 2020); see ``benchmarks/ageing.py``.
    "lfp": {
        "charge_efficiency": 0.95, "discharge_efficiency": 0.95,
        "capex_eur_per_mwh": 250e3, "capex_eur_per_mw": 100e3, "lifetime_years": 15,
        "fade_percent_per_year": 1.1, "fade_percent_per_1000_cycles": 2.3,
    },
    # Efficiency, duration and daily cost: Wogrin and Gayme (2015), tables I and II.
    "pumped_hydro": _fixed_duration(0.87, 12, 250, 50),
    "compressed_air": _fixed_duration(0.78, 24, 50, 30),
    "flywheel": _fixed_duration(0.96, 1 / 12, 550, 20),
}


def create_storage_std_type(net: pandapowerNet, name: str, **columns: Any) -> str:
    """Add a standard type of storage to the net, or replace one.

    Args:
        net: the pandapower net.
        name: what candidates give as their ``std_type``.
        **columns: values of ``storage_candidate``, such as ``charge_efficiency`` or ``capex_eur_per_mwh``.

    Returns:
        The name.

    Raises:
        InputError: a column or a value is wrong.
    """
    for column in columns:
        if column not in _COLUMNS:
            raise InputError(f"there is no such column.{nearest(column, _COLUMNS)}", _TABLE, name, column)
    checked(pd.DataFrame([columns], index=[name], dtype=object), _TABLE, _COLUMNS)
    types = {**_own_types(net), name: columns}
    store(net, storage_std_type=pd.DataFrame([{"name": key, **values} for key, values in types.items()]))
    return name


def available_storage_std_types(net: pandapowerNet | None = None) -> pd.DataFrame:
    """List the standard types of storage.

    Args:
        net: a pandapower net, to list its own types beside the built-in ones.

    Returns:
        A row per type, with the values of ``storage_candidate`` that it sets.
    """
    return pd.DataFrame.from_dict({**BUILT_IN, **_own_types(net or {})}, orient="index")


def std_type_values(net: pandapowerNet, name: str) -> Mapping[str, Any]:
    """The columns that a standard type sets."""
    types = {**BUILT_IN, **_own_types(net)}
    if name not in types:
        cause = f"unknown type '{name}'; expected one of {', '.join(types)}.{nearest(name, types)}"
        raise InputError(cause, "storage_candidate", column="std_type")
    return types[name]


def _own_types(net: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    rows = net.get(_TABLE, pd.DataFrame()).iterrows()
    return {str(row["name"]): row.drop("name").dropna().to_dict() for _, row in rows}
