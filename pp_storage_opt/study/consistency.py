"""Checks of pandapower's own tables, so that a broken net gets a reason in place of a traceback."""

import numpy as np

from ..errors import InputError
from ..tables.frames import check_references
from .arrays import names
from .controller_warnings import warn_of_controllers
from .followed_controls import follow_der_controls
from .inputs import SCALED, Inputs
from .pf_options import follow_pf_options

_ONE_BUS = ("bus",)
# Per element: the columns that name a bus, and the numbers that a power flow needs.
_ELEMENTS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "bus": ((), ("vn_kv",)),
    **{element: (_ONE_BUS, (*columns, "scaling")) for element, columns in SCALED.items()},
    "gen": (_ONE_BUS, ("p_mw", "vm_pu", "scaling")),
    "motor": (_ONE_BUS, ("pn_mech_mw", "loading_percent", "cos_phi", "efficiency_percent", "scaling")),
    "ext_grid": (_ONE_BUS, ("vm_pu", "va_degree")),
    "shunt": (_ONE_BUS, ("p_mw", "q_mvar", "step")),
    "ward": (_ONE_BUS, ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")),
    "xward": (_ONE_BUS, ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "r_ohm", "x_ohm", "vm_pu")),
    "line": (("from_bus", "to_bus"), ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "parallel", "df")),
    "trafo": (("hv_bus", "lv_bus"), ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "parallel", "df")),
    "trafo3w": (("hv_bus", "mv_bus", "lv_bus"), ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva")),
    "impedance": (("from_bus", "to_bus"), ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "sn_mva")),
    "dcline": (("from_bus", "to_bus"), ("p_mw", "loss_percent", "loss_mw", "vm_from_pu", "vm_to_pu")),
    "switch": (_ONE_BUS, ()),
}
_POSITIVE = ("vn_kv", "vm_pu", "parallel", "df", "sn_mva", "vn_hv_kv", "vn_lv_kv", "cos_phi", "efficiency_percent")
_NOT_MODELLED = (
    "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc",
    "bus_dc", "line_dc", "load_dc", "source_dc",
)
_BALANCED = 1e-6  # of an element's power, by which its phases may differ
_RANGES = (("min_p_mw", "max_p_mw"), ("min_q_mvar", "max_q_mvar"), ("min_vm_pu", "max_vm_pu"))


def check_net(inputs: Inputs) -> None:
    """Refuse what cannot be planned, warn of what is left out, and apply the power-flow options."""
    net = inputs.net
    for element in _NOT_MODELLED:
        if len(net.get(element, ())) and (active := net[element].in_service.astype(bool)).any():
            raise InputError(
                f"{element} is not modelled{' beside AC buses' * element.endswith('_dc')}. "
                "Set it out of service, or replace it by fixed injections", element, active.idxmax(),
            )
    for element, (bus_columns, numbers) in _ELEMENTS.items():
        _check_table(inputs, element, bus_columns, numbers)
    for kind, element in (("b", "bus"), ("l", "line"), ("t", "trafo"), ("t3", "trafo3w")):
        check_references(net.switch[net.switch.et == kind], "switch", "element", net[element], element)
    if not (inputs.active("ext_grid").any() or (inputs.active("gen") & (inputs.column("gen", "slack") == 1)).any()):
        raise InputError("the net has no slack in service: add an ext_grid, or set slack=True on a gen", "ext_grid")
    warn_of_controllers(inputs)  # before an option clips the profiles that it compares
    follow_der_controls(inputs)
    follow_pf_options(inputs)
    _warn_of_omissions(inputs)


def _check_table(inputs: Inputs, element: str, bus_columns: tuple[str, ...], numbers: tuple[str, ...]) -> None:
    table = inputs.net[element]
    if table.index.has_duplicates:
        raise InputError("the index occurs twice", element, table.index[table.index.duplicated()][0])
    for column in bus_columns:
        check_references(table, element, column, inputs.net.bus, "bus")
    switch = "closed" if element == "switch" else "in_service"
    if (unset := ~np.isin(inputs.column(element, switch), (0, 1))).any():
        raise InputError("expected True or False", element, table.index[unset][0], switch)
    active = inputs.series(element, switch).any(axis=1)
    for column in numbers:
        values = inputs.series(element, column)
        valid = np.isfinite(values) & (values > 0 if column in _POSITIVE else True)
        if (wrong := ~valid.all(axis=1) & active).any():
            cause = f"expected a number{' above 0' * (column in _POSITIVE)}, got {values[wrong][~valid[wrong]][0]}"
            raise InputError(cause, element, table.index[wrong][0], column)
    for low, high in _RANGES:
        if (wrong := (inputs.series(element, low) > inputs.series(element, high)).any(axis=1) & active).any():
            raise InputError(f"{low} is above {high}", element, table.index[wrong][0], low)
    if element == "line":
        impedance = np.hypot(table.r_ohm_per_km, table.x_ohm_per_km) * table.length_km
        if (short := (impedance == 0) & active).any():
            remedy = "join its buses into one" if inputs.direct_current else "use a bus switch in its place"
            raise InputError(f"the line has no impedance; {remedy}", element, short.idxmax())


def _warn_of_omissions(inputs: Inputs) -> None:
    net = inputs.net
    if (rated := inputs.column("switch", "in_ka") > 0).any():
        inputs.warn(f"{names('switch', net.switch.index[rated])}: the rating in_ka is not enforced, as in runopp.")
    for element in ("asymmetric_load", "asymmetric_sgen"):
        if (unbalanced := _is_unbalanced(inputs, element) & inputs.active(element)).any():
            inputs.warn(
                f"{names(element, net[element].index[unbalanced])}: unbalanced, and summed over the phases as in "
                "runpp. A single phase can break a limit that the plan holds; check it with runpp_3ph."
            )
    for element in ("gen", "sgen"):
        if (curved := (inputs.column(element, "reactive_capability_curve") == 1) & inputs.active(element)).any():
            inputs.warn(
                f"{names(element, net[element].index[curved])}: the reactive capability curve is neither modelled nor "
                "checked; min_q_mvar and max_q_mvar take its place."
            )


def _is_unbalanced(inputs: Inputs, element: str) -> np.ndarray:
    """Which rows differ between their phases at any step."""
    a, b, c = (
        inputs.series(element, f"p_{phase}_mw") + 1j * inputs.series(element, f"q_{phase}_mvar") for phase in "abc"
    )
    return np.asarray((abs(a - b) + abs(b - c) > _BALANCED * abs(a + b + c)).any(axis=1))
