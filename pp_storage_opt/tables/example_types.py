"""Standard types for the voltages and sizes that a net has none for, scaled from pandapower's own."""

from functools import cache
from typing import Any

import numpy as np
from pandapower.std_types import basic_std_types

from .equipment import Values, number, voltage_level

Types = dict[str, dict[str, Any]]
MARK = "pp_storage_opt_example"
# By the level of the low side: the usual sizes in MVA, the size that is always reached, and the types to scale.
_TRANSFORMERS = {
    "LV": ((0.25, 0.4, 0.63, 0.8, 1.0, 1.25, 1.6, 2.0, 2.5), 1.6, "20/0.4 kV"),
    "MV": ((6.3, 10, 16, 25, 40, 63), 0, "110/20 kV"),
}
NEW_STATION_MVA = 0.63  # at least
_LARGER_SIZES = 2
# Each is the named one of pandapower's with these data: SimBench's at low voltage, and ding0's above.
_THICKER = {
    "NAYY 4x240 SE": ("NAYY 4x150 SE", {"q_mm2": 240, "r_ohm_per_km": 0.127, "max_i_ka": 0.357}),
    "NA2XS2Y 1x500 RM/35 6/10 kV": ("NA2XS2Y 1x240 RM/25 6/10 kV", {
        "q_mm2": 500, "r_ohm_per_km": 0.061, "x_ohm_per_km": 0.101, "c_nf_per_km": 630, "max_i_ka": 0.609,
    }),
    "NA2XS2Y 1x500 RM/35 12/20 kV": ("NA2XS2Y 1x240 RM/25 12/20 kV", {
        "q_mm2": 500, "r_ohm_per_km": 0.06, "x_ohm_per_km": 0.107, "c_nf_per_km": 300, "max_i_ka": 0.598,
    }),
}
_FOR_20_KV = ("NA2XS2Y 1x240 RM/25 12/20 kV", "NA2XS2Y 1x500 RM/35 12/20 kV")
_THICKER_INSULATION = {"c_nf_per_km": 0.75, "x_ohm_per_km": 1.06}


@cache
def pandapower_types(element: str) -> Types:
    """The standard types that every new net has."""
    return dict(basic_std_types()[element])


def is_example(values: Values) -> bool:
    """Whether a type was made here."""
    return number(values, MARK) == 1


def example_cables() -> Types:
    """The cable types that pandapower lacks: thicker ones, and those for 30 and 33 kV."""
    usual = pandapower_types("line")
    types = {name: {**usual[model], **values, MARK: True} for name, (model, values) in _THICKER.items()}
    for name in _FOR_20_KV:
        cable = (usual | types)[name]
        scaled = {column: round(cable[column] * factor, 3) for column, factor in _THICKER_INSULATION.items()}
        types[name.replace("12/20", "18/30")] = {**cable, **scaled, MARK: True}
    return types


def example_transformers(high_kv: float, low_kv: float, sn_mva: float) -> Types:
    """The usual sizes from this one, or that of a new station, to the next few, for these rated voltages."""
    if (level := voltage_level(low_kv)) not in _TRANSFORMERS:
        return {}
    sizes, reached, voltages = _TRANSFORMERS[level]
    models = [values for name, values in pandapower_types("trafo").items() if name.endswith(voltages)]
    largest = max(reached, sn_mva, *[size for size in sizes if size > sn_mva][:_LARGER_SIZES])
    smallest, types = min(sn_mva, NEW_STATION_MVA) if level == "LV" else sn_mva, {}
    for size in (size for size in sizes if smallest <= size <= largest):
        model = models[int(np.argmin([abs(np.log(values["sn_mva"] / size)) for values in models]))]
        types[f"{size:g} MVA {high_kv:g}/{low_kv:g} kV"] = {
            **model, "sn_mva": size, "vn_hv_kv": high_kv, "vn_lv_kv": low_kv,
            "pfe_kw": round(model["pfe_kw"] * size / model["sn_mva"], 3), MARK: True,
        }
    return types
