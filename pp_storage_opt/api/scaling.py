"""The factors that a sweep can apply: on the costs of candidates, the size of sgens or loads, and balancing prices."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, StudyWarning
from ..study.controller_data import is_plain_const_control
from ..study.inputs import SCALED
from ..tables.columns import BALANCING, BALANCING_PRICE, TABLES
from ..tables.dc_names import is_dc_grid
from ..tables.frames import read_table, to_numbers
from ..tables.profiles import read_profile_values
from ..tables.references import links_without
from ..tables.time_steps import read_time_steps

FACTORS = ("cost_factor", "grid_cost_factor", "sgen_factor", "load_factor", "balancing_factor")
PRODUCT_TERMS = tuple(name for name in TABLES[BALANCING] if name not in ("name", "in_service"))
STORAGE_COSTS = ["capex_eur_per_mwh", "capex_eur_per_mw", "capex_eur_per_site", "opex_eur_per_mw_year"]
# The set points grow, and not `scaling`, as limits are compared with them before scaling.
_SIZES = (
    *SCALED["load"], *SCALED["asymmetric_load"], "p_dc_mw",
    "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "max_s_mva", "max_ramp_mw_per_h",
)


def apply_factor(net: pandapowerNet, parameter: str, factor: Any) -> None:
    """Multiply the costs or sizes that one of ``FACTORS`` stands for, in the net itself."""
    if not pd.api.types.is_number(factor) or not 0 <= factor < np.inf:
        raise InputError(f"{parameter}: expected a number from 0, got {factor!r}")
    if parameter == "cost_factor":
        net["storage_candidate"] = net.get("storage_candidate", pd.DataFrame()).assign(
            **read_table(net, "storage_candidate")[STORAGE_COSTS] * factor
        )
        return
    if parameter == "grid_cost_factor":
        if len(net.get("grid_candidate", ())):
            prices = read_table(net, "grid_candidate")[["capex_eur", "dig_eur"]] * factor
            net["grid_candidate"] = net.grid_candidate.assign(**prices)
        return
    if parameter == "balancing_factor":
        _scale_balancing_prices(net, factor)
        return
    for element, indices in _scaled_rows(net, parameter).items():
        _resize(net, element, indices, factor)


def set_product_terms(net: pandapowerNet, column: str, value: Any) -> None:
    """Give all balancing products one value. A price takes the place of their profiles."""
    if not len(net.get(BALANCING, ())):
        raise InputError(f"there are no products whose {column} could be set", BALANCING)
    net[BALANCING][column] = value
    if column == BALANCING_PRICE:
        net.update(links_without(net, BALANCING, net[BALANCING].index))


def _scale_balancing_prices(net: pandapowerNet, factor: float) -> None:
    if len(net.get(BALANCING, ())):
        net[BALANCING][BALANCING_PRICE] = read_table(net, BALANCING)[BALANCING_PRICE] * factor
    if len(links := net.get("profile_link", pd.DataFrame())):
        links["factor"] = read_table(net, "profile_link").factor * np.where(links.element == BALANCING, factor, 1.0)


def warn_if_without_effect(net: pandapowerNet, parameter: str) -> None:
    """Warn if the net has nothing for a factor to scale, as a sweep of equal rows should not pass for a result."""
    if parameter == "cost_factor":
        return
    tables = {"grid_cost_factor": "grid_candidate", "balancing_factor": BALANCING}
    kind = tables.get(parameter, parameter.removesuffix("_factor"))
    if not any(map(len, [net.get(kind, ())] if parameter in tables else _scaled_rows(net, parameter).values())):
        warnings.warn(f"{parameter} changes nothing, as the net has no {kind}.", StudyWarning, stacklevel=3)


def _scaled_rows(net: pandapowerNet, parameter: str) -> dict[str, pd.Index]:
    kind = parameter.removesuffix("_factor")
    if is_dc_grid(net):
        return {"load_dc": net.load_dc.index[_feeds_in(net) == (kind == "sgen")]}
    return {element: net[element].index for element in (kind, f"asymmetric_{kind}")}


def _feeds_in(net: pandapowerNet) -> np.ndarray:
    """The rows of ``load_dc`` that stand for generation: their power can be negative, and never positive."""
    table, profiles = net.load_dc, read_profile_values(net, len(read_time_steps(net)))
    powers = []
    for column in ("p_dc_mw", "min_p_mw", "max_p_mw"):
        constant = pd.to_numeric(table.get(column, pd.Series(np.nan, table.index)), errors="coerce")
        profile = profiles.get(("load_dc", column), pd.DataFrame())
        powers += [extreme.reindex(table.index).fillna(constant) for extreme in (profile.min(), profile.max())]
    return np.asarray((np.array(powers) < 0).any(axis=0) & ~(np.array(powers) > 0).any(axis=0))


def _resize(net: pandapowerNet, element: str, indices: pd.Index, factor: float) -> None:
    """Scale the set points, limits and ratings of some elements, with their profiles."""
    table = net[element]
    for column in table.columns.intersection(_SIZES):
        numbers = to_numbers(table[column])
        rows = table.index.isin(indices) & ~np.isnan(numbers)
        # A rating must be above 0. Without one, a missing reactive limit is the set point, here 0.
        scaled = numbers * factor if factor else np.nan if column == "max_s_mva" else 0.0
        table[column] = table[column].mask(rows, scaled)
    if len(links := net.get("profile_link", pd.DataFrame())):
        mine = (links.element == element) & links.element_index.isin(indices) & links.variable.isin(_SIZES)
        links["factor"] = read_table(net, "profile_link").factor * np.where(mine, factor, 1.0)
    for control in net.controller.object:  # so that their data still match the profiles made of them
        if is_plain_const_control(control) and control.element == element and control.variable in _SIZES:
            control.scale_factor = control.scale_factor * np.where(np.isin(control.element_index, indices), factor, 1)
