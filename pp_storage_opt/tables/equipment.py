"""What a standard type says about a line or a transformer: its voltage, its size, and how its tap acts."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

Values = Mapping[str, Any]  # a standard type, or a row of an element's table
HIGHEST_KV = {"LV": 1.0, "MV": 60.0, "HV": np.inf}
_VECTOR_GROUP = re.compile(r"([A-Z]+)([a-z]+)(\d*)")
_OTHER_SIDE = {"hv": "lv", "lv": "hv"}


def voltage_level(kv: float) -> str:
    """"LV", "MV" or "HV", as in a type's ``voltage_rating``."""
    return next((level for level, highest in HIGHEST_KV.items() if kv <= highest), "HV")


def filled_cells(values: Values) -> dict[str, Any]:
    """A type's or a row's values without the empty ones, such as those that it gains in a spreadsheet."""
    return {name: value for name, value in values.items() if np.isscalar(value) and not pd.isna(value)}


def number(values: Values, column: str, default: float = np.nan) -> float:
    """A cell as a float, or the default if it is empty or no number."""
    try:
        return default if np.isnan(value := float(values[column])) else value
    except (KeyError, TypeError, ValueError):
        return default


def tap_steps(values: Values, tap: str = "tap") -> float:
    """How far a tap stands from neutral. ``runpp`` takes an empty position as neutral."""
    return float(np.nan_to_num(number(values, f"{tap}_pos") - number(values, f"{tap}_neutral")))


def percent_per_step(values: Values) -> float:
    """By how much a step up raises the ratio of the high to the low voltage."""
    return number(values, "tap_step_percent", 0) * (1 if filled_cells(values).get("tap_side") == "hv" else -1)


def has_swapped_sides(net: pandapowerNet, element: str, row: Values) -> bool:
    """Whether a transformer's ``hv_bus`` has the lower voltage."""
    return element == "trafo" and bool(net.bus.vn_kv[row["hv_bus"]] < net.bus.vn_kv[row["lv_bus"]])


def as_connected(net: pandapowerNet, element: str, row: Values, std_type: Values) -> dict[str, Any]:
    """A type's values, turned round for a transformer that is entered with its sides swapped."""
    values = filled_cells(std_type)
    if not (has_swapped_sides(net, element, row) and number(values, "vn_hv_kv") > number(values, "vn_lv_kv")):
        return values
    values |= {"vn_hv_kv": values["vn_lv_kv"], "vn_lv_kv": values["vn_hv_kv"]}
    values["shift_degree"] = -number(values, "shift_degree", 0) % 360
    for name in values.keys() & {"tap_side", "tap2_side"}:
        values[name] = _OTHER_SIDE.get(values[name], values[name])
    for name in values.keys() & {"si0_hv_partial", "leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"}:
        values[name] = 1 - values[name]
    if group := _VECTOR_GROUP.fullmatch(str(values.get("vector_group"))):
        values["vector_group"] = f"{group[2].upper()}{group[1].lower()}{group[3] and -int(group[3]) % 12}"
    return values


def with_clock_numbers(vector_group: str, shifts_degree: list[float]) -> str:
    """A vector group for other phase shifts. It loses its clock numbers if its windings cannot have these shifts."""
    clocks = [shift / 30 % 12 for shift in shifts_degree]
    own = re.findall(r"\d+", vector_group)[-len(clocks) :]
    if len(own) < len(clocks) or any((clock - int(was)) % 2 for clock, was in zip(clocks, own, strict=True)):
        return re.sub(r"\d+", "", vector_group)
    return re.sub(r"(?<=[a-z])\d+", lambda _: f"{clocks.pop(0):g}" if clocks else "", vector_group)
