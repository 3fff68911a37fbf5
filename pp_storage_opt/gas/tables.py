"""What users put into a multinet: candidates, gas profiles, the gas price, and limits."""

from collections.abc import Mapping
from math import inf, nan
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.anchors import anchored
from ..tables.columns import Column
from ..tables.frames import appended, check_references, checked, new_rows, read_table, store
from ..tables.profiles import Link, add_links, checked_links
from ..tables.time_steps import read_time_steps
from .nets import Nets, nets_of

CANDIDATES, PRICE = "p2g_candidate", "gas_price_eur_per_mwh"
PROFILE_VARIABLES: dict[str, tuple[str, ...]] = {
    "sink": ("mdot_kg_per_s", "scaling"),
    "source": ("mdot_kg_per_s", "scaling"),
    "ext_grid": (PRICE,),
    CANDIDATES: (PRICE,),
}
# The columns of pandapipes' tables that a study reads and pipeflow does not.
_LIMITS: dict[str, tuple[Column, ...]] = {
    "junction": (
        Column("min_p_bar", float, 0.0, "lowest gauge pressure"),
        Column("max_p_bar", float, nan, "highest gauge pressure"),
    ),
    "pipe": (Column("max_v_m_per_s", float, nan, "highest velocity, at either end", positive=True),),
    "ext_grid": (
        Column("allow_backflow", bool, False, "gas may flow back into the upstream grid"),
        Column("max_import_kg_per_s", float, nan, "most gas from the upstream grid"),
    ),
    "press_control": (Column("allow_backflow", bool, False, "gas may flow back through the regulator"),),
    "mass_storage": (
        Column("controllable", bool, True, "the plan chooses its flow"),
        Column("init_m_stored_kg", float, nan, "level at the start and end of each period", required=True),
        Column("min_m_stored_kg", float, 0.0, "lowest level"),
        Column("max_m_stored_kg", float, nan, "highest level"),
        Column("max_charge_kg_per_s", float, nan, "fastest filling"),
        Column("max_discharge_kg_per_s", float, nan, "fastest emptying"),
    ),
}


def create_p2g_candidate(multinet: Any, bus: int, junction: int, index: int | None = None, **columns: Any) -> int:
    """Offer an electrolyser between a bus and a gas junction.

    Args:
        multinet: a pandapipes ``MultiNet`` of one power net and one gas net.
        bus: where it draws power.
        junction: where it feeds in gas.
        index: of the new row; by default the next free one.
        **columns: values of ``p2g_candidate``, such as ``efficiency``, ``max_p_mw``, ``capex_eur_per_mw`` and
            ``lifetime_years``. ``gas_price_eur_per_mwh`` is what its gas earns: a number, or one per time step.

    Returns:
        The new row of ``multinet.p2g_candidate``.

    Raises:
        InputError: the multinet, the bus, the junction, a column or a value is wrong.
        MissingExtraError: pandapipes is not installed.
    """
    nets = nets_of(multinet)
    series = columns.pop(PRICE) if np.ndim(columns.get(PRICE, 0)) else None
    rows = new_rows(multinet, CANDIDATES, 1, {**columns, "bus": bus, "junction": junction}, index)
    _check_candidates(rows, nets)
    if series is not None:
        add_links(nets.gas, _links(nets, rows, CANDIDATES, PRICE, series, None))
    for net, column in ((nets.power, "bus"), (nets.gas, "junction")):
        rows = anchored(net, rows, column)
        store(net)
    store(multinet, p2g_candidate=appended(multinet, CANDIDATES, rows))
    return int(rows.index[0])


def create_gas_profile(multinet: Any, element: str, variable: str, values: Any, element_index: Any = None) -> pd.Index:
    """Let a column of the gas net follow a time series over the power net's steps.

    Args:
        multinet: a pandapipes ``MultiNet`` of one power net and one gas net.
        element, variable: ``mdot_kg_per_s`` or ``scaling`` of ``"sink"`` or ``"source"``, or ``gas_price_eur_per_mwh``
            of ``"ext_grid"`` or ``"p2g_candidate"``.
        values, element_index: as for ``create_profile``.

    Returns:
        The new rows of the gas net's ``profile_link``.

    Raises:
        InputError: the column cannot take a profile, an element is missing, or the values are not one number per step.
        MissingExtraError: pandapipes is not installed.
    """
    nets = nets_of(multinet)
    candidates = read_table(multinet, CANDIDATES)
    return add_links(nets.gas, _links(nets, candidates, element, variable, values, element_index))


def set_gas_price(multinet: Any, eur_per_mwh: Any) -> pd.Index:
    """Set the price of gas from the upstream grid.

    Args:
        multinet: a pandapipes ``MultiNet`` of one power net and one gas net.
        eur_per_mwh: per MWh of higher heating value: a number, or one per time step.

    Returns:
        The new rows of the gas net's ``profile_link``.

    Raises:
        InputError: the gas net has no ext_grid, or the price is neither a number nor one per step.
        MissingExtraError: pandapipes is not installed.
    """
    return create_gas_profile(multinet, "ext_grid", PRICE, eur_per_mwh)


def _links(nets: Nets, candidates: pd.DataFrame, element: str, variable: str, values: Any, index: Any) -> list[Link]:
    steps = len(read_time_steps(nets.power))
    return checked_links(with_tables(nets.gas, candidates), element, variable, values, index, steps, PROFILE_VARIABLES)


def with_tables(gas: Any, candidates: pd.DataFrame) -> dict[str, Any]:
    """The gas net's entries, and every table that can take a profile even if the net lacks it."""
    return {**dict.fromkeys(PROFILE_VARIABLES, pd.DataFrame()), **gas, CANDIDATES: candidates}


def read_candidates(multinet: Any, nets: Nets) -> pd.DataFrame:
    """The checked candidates, also those out of service."""
    candidates = read_table(multinet, CANDIDATES)
    _check_candidates(candidates[candidates.in_service], nets)
    return candidates


def _check_candidates(candidates: pd.DataFrame, nets: Nets) -> None:
    check_references(candidates, CANDIDATES, "bus", nets.power.bus, "bus")
    check_references(candidates, CANDIDATES, "junction", nets.gas.junction, "junction")


def read_limits(gas: Mapping[str, Any], table: str) -> pd.DataFrame:
    """The checked limits on one of the gas net's tables. A missing upper limit is infinite."""
    limits = checked(gas[table], f"gas {table}", {column.name: column for column in _LIMITS[table]}).fillna(inf)
    for low, high in (
        ("min_p_bar", "max_p_bar"), ("min_m_stored_kg", "init_m_stored_kg"), ("init_m_stored_kg", "max_m_stored_kg"),
    ):
        if low in limits and (wrong := limits[low] > limits[high]).any():
            raise InputError(f"{low} is above {high}", f"gas {table}", wrong.idxmax(), low)
    return limits
