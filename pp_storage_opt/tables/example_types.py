"""Standard types for the voltages and sizes that a net has none for, scaled from pandapower's own."""

from functools import cache
from typing import Any

import numpy as np
from pandapower.std_types import basic_std_types

from .equipment import Values, number, voltage_level

Types = dict[str, dict[str, Any]]
_MARK = "pp_storage_opt_example"
# By the level of the low side: the usual sizes in MVA, the size that is always reached, and the types to scale.
_TRANSFORMERS = {
    "LV": ((0.25, 0.4, 0.63, 0.8, 1.0, 1.25, 1.6, 2.0, 2.5), 0.63, "20/0.4 kV"),
    "MV": ((6.3, 10, 16, 25, 40, 63), 0, "110/20 kV"),
}
_LARGER_SIZES = 2
_CABLE, _CABLE_FOR_30_KV = "NA2XS2Y 1x240 RM/25 12/20 kV", "NA2XS2Y 1x240 RM/25 18/30 kV"
_THICKER_INSULATION = {"c_nf_per_km": 0.75, "x_ohm_per_km": 1.06}


@cache
def pandapower_types(element: str) -> Types:
    """The standard types that every new net has."""
    return dict(basic_std_types()[element])


def is_example(values: Values) -> bool:
    """Whether a type was made here."""
    return number(values, _MARK) == 1


def example_cables() -> Types:
    """A cable type for 30 and 33 kV, which pandapower has none for."""
    cable = pandapower_types("line")[_CABLE]
    scaled = {name: round(cable[name] * factor, 3) for name, factor in _THICKER_INSULATION.items()}
    return {_CABLE_FOR_30_KV: {**cable, **scaled, _MARK: True}}


def example_transformers(high_kv: float, low_kv: float, sn_mva: float) -> Types:
    """The usual sizes from this one to the next few, for these rated voltages."""
    if (level := voltage_level(low_kv)) not in _TRANSFORMERS:
        return {}
    sizes, reached, voltages = _TRANSFORMERS[level]
    models = [values for name, values in pandapower_types("trafo").items() if name.endswith(voltages)]
    largest = max(reached, sn_mva, *[size for size in sizes if size > sn_mva][:_LARGER_SIZES])
    types = {}
    for size in (size for size in sizes if sn_mva <= size <= largest):
        model = models[int(np.argmin([abs(np.log(values["sn_mva"] / size)) for values in models]))]
        types[f"{size:g} MVA {high_kv:g}/{low_kv:g} kV"] = {
            **model, "sn_mva": size, "vn_hv_kv": high_kv, "vn_lv_kv": low_kv,
            "pfe_kw": round(model["pfe_kw"] * size / model["sn_mva"], 3), _MARK: True,
        }
    return types
