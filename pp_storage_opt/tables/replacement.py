"""An element that is made anew from a standard type, in the place of an old one.

pandapower's ``change_std_type`` leaves all that the type does not name, such as a second tap changer.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..errors import InputError
from .cells import WINDINGS
from .equipment import Values, as_connected, filled_cells, number, percent_per_step, tap_steps, with_clock_numbers

CHANGER = ("side", "changer_type", "neutral", "min", "max", "step_percent", "step_degree", "pos")
SHIFTS = {"trafo": ("shift_degree",), "trafo3w": ("shift_mv_degree", "shift_lv_degree")}
_TAP = [f"tap_{name}" for name in CHANGER]
_TAP2 = [f"tap2_{name}" for name in CHANGER]
_ZERO_SEQUENCE = ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial", "vector_group")
_CONDUCTOR = {
    **dict.fromkeys((
        "type", "alpha", "r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km", "endtemp_degree", "emissivity",
        "conductor_outer_diameter_m", "solar_absorptivity", "r_theta_kelvin_per_mw", "mc_joule_per_m_k",
    )),
    "df": 1.0, "g_us_per_km": 0.0, "g0_us_per_km": 0.0, "tdpf": False,
}
_TRANSFORMER = {
    **dict.fromkeys((*_TAP, *_TAP2, *_ZERO_SEQUENCE, "id_characteristic_table", "pt_percent", "xn_ohm", "rn_ohm")),
    **{f"{v}{side}_percent_characteristic": None for v in ("vk", "vkr") for side in ("", "_hv", "_mv", "_lv")},
    **{f"{v}_{side}_percent": None for v in ("vk0", "vkr0") for side in WINDINGS["trafo3w"]},
    **dict.fromkeys((
        "tap_dependency_table", "tap2_dependency_table", "tap_dependent_impedance", "tap_phase_shifter",
        "tap2_phase_shifter", "tap_at_star_point", "oltc",
    ), False),
    **dict.fromkeys((*SHIFTS["trafo"], *SHIFTS["trafo3w"]), 0.0),
    "df": 1.0, "leakage_resistance_ratio_hv": 0.5, "leakage_reactance_ratio_hv": 0.5,
}
# What a new element has where its type says nothing.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "line": _CONDUCTOR, "line_dc": _CONDUCTOR, "trafo": _TRANSFORMER, "trafo3w": _TRANSFORMER,
}
# Columns that pandapower's create functions add to a table for a type that has them.
_ADDED = {
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": (*_TAP, *_TAP2, *_ZERO_SEQUENCE), "trafo3w": _TAP,
}
_REQUIRED = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"),
    "line_dc": ("r_ohm_per_km", "max_i_ka"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
    "trafo3w": (
        *(name.format(side) for name in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent", "vkr_{}_percent")
          for side in WINDINGS["trafo3w"]),
        "pfe_kw", "i0_percent",
    ),
}
_OF_THE_PLACE = ("name", "length_km", "parallel", "in_service", "max_loading_percent", "controllable")


def replacing_cells(
    net: pandapowerNet, element: str, old: Values, changes: Values, profiled: Collection[str], controlled: bool
) -> dict[str, Any]:
    """The cells that make the row ``old`` one of the ``std_type`` in ``changes``. None empties a cell.

    ``profiled`` are its columns that follow a profile, and ``controlled`` says whether it has a tap controller.
    """
    types, had = net.std_types[element], filled_cells(old)
    values = as_connected(net, element, old, types[changes["std_type"]])
    for column in _REQUIRED.get(element, ()):
        if np.isnan(number({**values, **changes}, column)):
            raise InputError(f"the standard type {changes['std_type']!r} has no number for {column}")
    of_old_type = dict.fromkeys(types.get(had.get("std_type"), ()))
    cells = {column: value for column, value in (of_old_type | _DEFAULTS.get(element, {})).items() if column in had}
    cells = {column: value for column, value in cells.items() if column not in _OF_THE_PLACE}
    cells |= {column: value for column, value in values.items() if column in old or column in _ADDED.get(element, ())}
    if "df" in profiled:
        cells.pop("df", None)
    if element in WINDINGS:
        cells |= _vector_group(element, cells, changes)
        if "tap_pos" in profiled:  # the profile counts the old tap changer's steps
            cells = {column: value for column, value in cells.items() if not _is_of_tap(column)}
        else:
            cells |= _taps(had, cells | dict(changes), controlled or bool(changes.keys() & {"tap_pos"}))
    return cells | dict(changes)


def _is_of_tap(column: str) -> bool:
    return column.startswith("tap_") or column == "id_characteristic_table"


def _vector_group(element: str, cells: Values, changes: Values) -> dict[str, str]:
    """The vector group that agrees with a changed phase shift; nothing if the shift is the type's own."""
    if not (changes.keys() & set(SHIFTS[element]) and isinstance(cells.get("vector_group"), str)):
        return {}
    shifts = [number({**cells, **changes}, column, 0) for column in SHIFTS[element]]
    return {"vector_group": with_clock_numbers(cells["vector_group"], shifts)}


def _taps(old: Values, new: Values, is_used: bool) -> dict[str, Any]:
    """The tap cells of a new transformer: as near to the old ratio as it can be, and a second tap at neutral."""
    cells: dict[str, Any] = {}
    if not np.isnan(neutral := number(new, "tap2_neutral")):
        cells["tap2_pos"] = neutral
    if np.isnan(number(new, "tap_neutral")):
        return cells | ({"controllable": False} if number(old, "controllable") == 1 else {})
    # Many libraries' types name no tap_changer_type, without which a tap that is meant to act would not.
    is_used = is_used or number({**old, **new}, "controllable") == 1
    if is_used and not new.get("tap_changer_type") and "tap_changer_type" in old:
        cells["tap_changer_type"] = old["tap_changer_type"]
    is_dormant = not {**new, **cells}.get("tap_changer_type")
    cells["tap_pos"] = like_position({} if is_dormant else old, new)
    return cells


def like_position(old: Values, new: Values) -> float:
    """The position of a new tap changer whose ratio is nearest to that of an old one."""
    step = percent_per_step(new)
    steps = round(tap_steps(old) * percent_per_step(old) / step) if step else 0
    lowest, highest = number(new, "tap_min", -np.inf), number(new, "tap_max", np.inf)
    return min(max(number(new, "tap_neutral") + steps, lowest), highest)
