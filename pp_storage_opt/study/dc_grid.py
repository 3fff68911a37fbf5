"""A DC grid as its resistive AC equivalent, which ``runpp`` can solve.

With no reactance, no reactive power and all sources at angle 0, every voltage is real and ``P = V (V − V') / R``
holds in both. Only the current differs: ``P / V`` in DC, and ``P / (√3 V)`` in three phases.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.candidates import read_candidate_table
from ..tables.columns import ADDED_COLUMNS, EXPORT_PRICE, IMPORT_PRICE, PEAK_PRICE
from ..tables.dc_names import DC_TABLES, ac_name
from .inputs import Inputs, Key

DC_PER_AC_CURRENT = np.sqrt(3)
RATED_CURRENT: Key = ("line", "max_i_ka")
_LIMITS = ("controllable", "min_p_mw", "max_p_mw")
# Per AC table: the columns that carry over, and the values of those that a DC element does not have.
_EQUIVALENTS: dict[str, tuple[tuple[str, ...], dict[str, float]]] = {
    "bus": (("vn_kv", "type", "geo", "min_vm_pu", "max_vm_pu", "max_storage_e_mwh"), {}),
    "line": (
        ("from_bus", "to_bus", "length_km", "r_ohm_per_km", "g_us_per_km", "max_i_ka", "df", "parallel",
         "max_loading_percent", "alpha", "temperature_degree_celsius"),
        {"x_ohm_per_km": 0.0, "c_nf_per_km": 0.0},
    ),
    "load": (
        ("bus", "p_mw", "scaling", *_LIMITS, *ADDED_COLUMNS["load"]),
        {"q_mvar": 0.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0},
    ),
    "ext_grid": (
        ("bus", "vm_pu", "max_ramp_mw_per_h", IMPORT_PRICE, EXPORT_PRICE, PEAK_PRICE, *_LIMITS),
        {"va_degree": 0.0, "slack_weight": 1.0},
    ),
}
_AC_ONLY = (
    *DC_TABLES, "gen", "sgen", "motor", "asymmetric_load", "asymmetric_sgen", "shunt", "ward", "xward", "trafo",
    "trafo3w", "impedance", "dcline", "switch",
)


def ac_equivalent(inputs: Inputs) -> Inputs:
    """Move the DC elements of the private copy into its AC tables, under the same indices."""
    net = inputs.net
    _check(inputs)
    for element, (kept, fixed) in _EQUIVALENTS.items():
        source = DC_TABLES[element]
        table = net[source].set_axis([ac_name(source, name)[1] for name in net[source]], axis=1)
        table = table.filter(["name", "in_service", *kept]).assign(**fixed)
        net[element] = table.reindex(columns=net[element].columns.union(table.columns, sort=False))
        net[source] = net[source].iloc[:0]
    for name in ("poly_cost", "pwl_cost"):
        net[name]["et"] = [ac_name(element, "")[0] for element in net[name].et]
    net.line["max_i_ka"] = inputs.column(*RATED_CURRENT) / DC_PER_AC_CURRENT
    # runpp's usual first guess divides by the reactance.
    net.user_pf_options = {**net.user_pf_options, "init": "flat"}
    profiles = {ac_name(*key): frame for key, frame in inputs.profiles.items()}
    if RATED_CURRENT in profiles:
        profiles[RATED_CURRENT] = profiles[RATED_CURRENT] / DC_PER_AC_CURRENT
    return replace(inputs, profiles=profiles, direct_current=True)


def _check(inputs: Inputs) -> None:
    net = inputs.net
    for element in _AC_ONLY:
        if len(net[element]):
            cause = f"a DC grid cannot hold AC elements; use {', '.join(DC_TABLES.values())} and storage"
            raise InputError(cause, element, net[element].index[0])
    if not inputs.series("source_dc", "in_service").any():
        raise InputError("nothing holds the voltage: add a source_dc that is in service", "source_dc")
    candidates = read_candidate_table(net)
    _refuse(candidates, candidates.reactive.to_numpy(), "storage_candidate", "reactive", "has no reactive power")
    for column in ("q_mvar", "min_q_mvar", "max_q_mvar"):
        reactive = np.any(abs(inputs.series("storage", column)) > 0, axis=1)
        _refuse(net.storage, reactive, "storage", column, "has no reactive power")
    committable = inputs.column("source_dc", "committable") == 1
    _refuse(net.source_dc, committable, "source_dc", "committable", "has no unit commitment")
    # On a controllable load a profile is the most that it draws, which would be the least that it feeds in.
    feeding = (inputs.series("load_dc", "p_dc_mw") * inputs.series("load_dc", "scaling") < 0).any(axis=1)
    feeding &= (inputs.column("load_dc", "controllable") == 1) & inputs.profiled("load_dc", "p_dc_mw", "scaling")
    cause = "takes the power available to a curtailable feed-in as a negative profile on min_p_mw, with max_p_mw=0"
    _refuse(net.load_dc, feeding, "load_dc", "p_dc_mw", cause)


def _refuse(table: pd.DataFrame, wrong: np.ndarray | np.bool_, name: str, column: str, cause: str) -> None:
    if wrong.any():
        raise InputError(f"a DC grid {cause}", name, table.index[wrong][0], column)
