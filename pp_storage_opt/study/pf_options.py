"""What a net's ``user_pf_options`` mean for a study."""

import inspect
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from .arrays import names
from .devices import controllable_gens, is_controllable
from .inputs import VOLTAGE_DEPENDENCE, Inputs

# These change the grid that runpp solves.
_SHAPING = (
    "calculate_voltage_angles", "consider_line_temperature", "neglect_open_switch_branches", "switch_rx_ratio",
    "trafo_model", "trafo3w_losses", "voltage_depend_loads",
)
# These change only how it gets there.
_NUMERICS = ("algorithm", "init", "init_vm_pu", "init_va_degree", "max_iteration", "tolerance_mva")
_OWN_NUMERICS = "_own_numerics"
_VOLTAGE_AWARE = ("nr", "iwamoto_nr", "bfsw")  # the other algorithms take every load as constant power
_TOLERANCES_MVA = (1e-8, 1e-6)  # runpp's default, and the loosest that can still confirm a plan
# From the release that has this option, runpp clips set points to their limits.
_CLIPS = "enforce_p_lims" in inspect.signature(pp.runpp).parameters


def follow_pf_options(inputs: Inputs) -> None:
    """Leave the private copy with options under which Newton's method finds what the user's ``runpp`` finds."""
    net = inputs.net
    # Excel gives None back as NaN, which would count as true.
    options = {name: value for name, value in (net.get("user_pf_options") or {}).items() if np.all(pd.notna(value))}
    for option in ("distributed_slack", "tdpf"):
        if options.get(option):
            raise InputError(f"the power-flow option {option} is not modelled; switch it off", "user_pf_options")
    kept = {name: options[name] for name in _SHAPING if name in options}
    if options.get("init") in ("flat", "dc"):
        kept["init"] = options["init"]
    if "tolerance_mva" in options:
        kept["tolerance_mva"] = float(np.clip(options["tolerance_mva"], *_TOLERANCES_MVA))
    dependent = options.get("voltage_depend_loads", True) and any(
        (abs(inputs.column("load", column)) > 0).any() for column in VOLTAGE_DEPENDENCE
    )
    if dependent and options.get("algorithm", "nr") not in _VOLTAGE_AWARE:
        kept["voltage_depend_loads"] = False
        inputs.warn(f"Loads draw constant power, as algorithm={options['algorithm']!r} ignores voltage dependence.")
    net["user_pf_options"] = kept
    net[_OWN_NUMERICS] = {name: options[name] for name in _NUMERICS if name in options}
    if _CLIPS and options.get("enforce_p_lims"):
        _clip(inputs, "sgen", "p_mw", ~is_controllable(inputs, "sgen"))
        _clip(inputs, "gen", "p_mw", ~controllable_gens(inputs) & (inputs.column("gen", "slack") != 1))
    if _CLIPS and options.get("enforce_q_lims"):
        _clip(inputs, "sgen", "q_mvar", ~is_controllable(inputs, "sgen"))
    _warn_of_unfollowed(inputs, options)


def options_of_last_flow(net: pandapowerNet) -> dict[str, Any]:
    """Those that decide its result, whether they came from the net or from the call."""
    options = net.get("_options") or net.get("user_pf_options") or {}
    deciding = (*_SHAPING, "enforce_p_lims", "enforce_q_lims", "distributed_slack")
    return {name: options[name] for name in deciding if name in options}


def own_numerics(net: pandapowerNet) -> dict[str, Any]:
    """The user's algorithm and start, for a step that Newton's method cannot solve."""
    return net.get(_OWN_NUMERICS, {})


def _clip(inputs: Inputs, element: str, variable: str, fixed: np.ndarray) -> None:
    """Clip the set points of fixed elements to their limits before scaling, as ``runpp`` does."""
    table, option = inputs.net[element], f"enforce_{variable[0]}_lims"
    given, low, high = (inputs.series(element, f"{side}{variable}") for side in ("", "min_", "max_"))
    values = np.fmin(np.fmax(given, low), high)
    fixed = fixed & inputs.active(element)
    if (clipped := fixed & (values != given).any(axis=1)).any():
        inputs.note(element, clipped, f"As in runpp with {option}, {variable} is clipped to its limits: {{}}.")
        varying = clipped & inputs.profiled(element, variable, f"min_{variable}", f"max_{variable}")
        table[variable] = np.where(clipped & ~varying, values[:, 0], table[variable])
        if varying.any():
            new = pd.DataFrame(values[varying][:, inputs.time.year == 0].T, columns=table.index[varying])
            inputs.profiles[element, variable] = new.combine_first(inputs.profiles.get((element, variable), new))
    # A schedule has the scaling folded in, so a replay would clip the product.
    scaled = inputs.scaled(element, variable)
    listed = inputs.profiled(element, "p_mw", "q_mvar", "scaling")
    if (beyond := fixed & listed & ((scaled < low) | (scaled > high)).any(axis=1)).any():
        inputs.warn(
            f"{names(element, table.index[beyond])}: scaling takes {variable} beyond its limits, which runpp allows. "
            f"Switch {option} off in user_pf_options to replay the schedule, as that has the scaling folded in."
        )


def _warn_of_unfollowed(inputs: Inputs, options: dict[str, Any]) -> None:
    if not options.get("ac", True) or options.get("mode", "pf") != "pf":
        inputs.warn(
            "The user_pf_options ac and mode are not followed: the check is an AC power flow. "
            "For a plan in the DC power flow, use formulation='dc'."
        )
    if options.get("trafo_loading") == "power" and (inputs.active("trafo").any() or inputs.active("trafo3w").any()):
        inputs.warn("trafo_loading='power' is not followed: transformer loading is measured by current.")
    if not options.get("enforce_q_lims"):
        return
    limited = np.isfinite(np.fmin(*(abs(inputs.series("gen", f"{side}_q_mvar")) for side in ("min", "max"))))
    held = ~controllable_gens(inputs) | inputs.profiled("gen", "vm_pu")
    if (rows := limited.any(axis=1) & held & (inputs.column("gen", "slack") != 1) & inputs.active("gen")).any():
        inputs.warn(
            f"{names('gen', inputs.net.gen.index[rows])}: must hold vm_pu within the reactive limits, as in runopp, "
            "where enforce_q_lims in user_pf_options would give up the voltage. Make it controllable to free that."
        )
