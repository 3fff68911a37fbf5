"""Elements whose power the study chooses or that hold a voltage, and the fixed demand of all others."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..errors import InputError
from ..tables.columns import ADDED_COLUMNS
from ..tables.frames import read_added_columns
from .arrays import compact, filled, names, stack
from .inputs import Inputs
from .network import Network

_CONSUMERS = ("load", "storage")


@dataclass(frozen=True)
class Devices:
    """Powers are in per unit, with the element's own sign. A dcline is two devices, one per end."""

    element: np.ndarray
    position: np.ndarray  # in the element's table
    sign: np.ndarray  # +1 if positive power feeds the grid
    slack: np.ndarray
    holds_voltage: np.ndarray
    node: np.ndarray  # per step; -1 while out of service or not supplied
    p_set: np.ndarray
    q_set: np.ndarray
    p_min: np.ndarray
    p_max: np.ndarray
    q_min: np.ndarray
    q_max: np.ndarray
    vm_set: np.ndarray
    vm_free: np.ndarray
    s_max: np.ndarray
    max_ramp: np.ndarray  # per hour
    committable: np.ndarray
    switching: np.ndarray  # committable, and its commitment is still to be chosen
    min_up_time_h: np.ndarray
    min_down_time_h: np.ndarray
    start_up_cost_eur: np.ndarray
    initially_on: np.ndarray
    link_share: np.ndarray  # a dcline's receiving end gets share × sent − loss; NaN elsewhere
    link_loss: np.ndarray

    def __len__(self) -> int:
        return len(self.element)

    @property
    def present(self) -> np.ndarray:
        """Whether a device takes part in a step."""
        return self.node >= 0

    @property
    def available(self) -> np.ndarray:
        """The most that each could give or take at each step, from which curtailment is measured."""
        return np.where(self.present & np.isfinite(self.p_max), self.p_max, 0)

    @property
    def curtailable(self) -> np.ndarray:
        """The sgens, whose largest power is what is available."""
        return np.flatnonzero((self.element == "sgen") & ~self.committable & np.isfinite(self.p_max).all(axis=1))

    @property
    def flexible(self) -> bool:
        """Whether there is anything to choose."""
        chosen_p = (self.p_min < self.p_max).any(axis=1) & ~self.slack & np.isnan(self.link_share)
        chosen_q = (self.q_min < self.q_max).any(axis=1) & ~self.holds_voltage
        return bool((chosen_p | chosen_q | self.vm_free | self.committable).any())

    def of(self, element: str) -> np.ndarray:
        """The devices from one table."""
        return np.flatnonzero(self.element == element)


_PER_STEP = ("node", "p_set", "q_set", "p_min", "p_max", "q_min", "q_max", "vm_set")
_POWERS = ("p_set", "q_set", "p_min", "p_max", "q_min", "q_max", "s_max", "max_ramp", "link_loss")
_DEFAULTS: dict[str, Any] = {
    "slack": False, "holds_voltage": False, "p_set": 0.0, "q_set": 0.0, "vm_set": np.nan, "vm_free": False,
    "s_max": np.nan, "max_ramp": np.nan, "link_share": np.nan, "link_loss": 0.0,
    **{name: column.kind(column.default) for name, column in ADDED_COLUMNS["gen"].items()},
}


def build_devices(inputs: Inputs, network: Network) -> Devices:
    """Read controllability and limits as ``runopp`` does."""
    groups = [
        _group(inputs, network, "ext_grid", **_ext_grids(inputs)),
        _group(inputs, network, "gen", **_gens(inputs)),
        *(_group(inputs, network, name, **_controllable(inputs, name)) for name in ("sgen", "load", "storage")),
        _group(inputs, network, "xward", holds_voltage=True, vm_set=inputs.series("xward", "vm_pu"),
               p_min=0.0, p_max=0.0, q_min=-np.inf, q_max=np.inf),
        *(_group(inputs, network, "dcline", **_dcline_end(inputs, end)) for end in ("from", "to")),
    ]
    arrays = {field.name: stack([group[field.name] for group in groups]) for field in fields(Devices)}
    arrays.update({name: arrays[name] / network.base_mva for name in _POWERS})
    devices = Devices(**{**arrays, "node": compact(arrays["node"])})
    _warn_of_set_points(inputs, network, devices)
    return devices


def _warn_of_set_points(inputs: Inputs, network: Network, devices: Devices) -> None:
    low, high = (
        np.take_along_axis(limit, devices.node, axis=0) if limit.shape[1] > 1 else limit[devices.node, 0]
        for limit in (network.vm_min, network.vm_max)
    )
    outside = ((devices.vm_set < low - 1e-6) | (devices.vm_set > high + 1e-6)) & devices.present
    for element in ("ext_grid", "gen"):
        if (rows := outside.any(axis=1) & ~devices.vm_free & (devices.element == element)).any():
            inputs.warn(
                f"{names(element, inputs.net[element].index[devices.position[rows]])}: vm_pu lies outside the voltage "
                "limits of its bus. They stay in force, although runopp lifts them where a voltage is fixed."
            )


def _group(
    inputs: Inputs, network: Network, element: str, rows: Any = True, bus: str = "bus", **values: Any
) -> dict[str, np.ndarray]:
    count = len(inputs.net[element])
    values = {
        **_DEFAULTS, "element": element, "position": np.arange(count), "sign": -1 if element in _CONSUMERS else 1,
        "node": element_nodes(inputs, network, element, bus, inner=element == "xward"), **values,
    }
    if element in ("ext_grid", "gen", "sgen"):
        added = read_added_columns(inputs.net, element).rename(columns={"max_ramp_mw_per_h": "max_ramp"})
        values.update({name: added[name].to_numpy() for name in added if name in _DEFAULTS})
    values["switching"] = values["committable"]
    chosen = rows & (values["node"] >= 0).any(axis=1)
    if (wrong := values["committable"] & chosen & (values["slack"] | ~np.isfinite(values["p_max"]).all(axis=-1))).any():
        cause = "a committable unit needs max_p_mw, and cannot be the slack"
        raise InputError(cause, element, inputs.net[element].index[wrong][0], "committable")
    shapes = {name: (count, np.shape(values[name])[-1] if np.ndim(values[name]) == 2 else 1) for name in _PER_STEP}
    return {name: np.broadcast_to(value, shapes.get(name, count))[chosen] for name, value in values.items()}


def element_nodes(inputs: Inputs, network: Network, element: str, bus: str = "bus", inner: bool = False) -> np.ndarray:
    """The node of each row at each step; -1 while it is out of service or not supplied."""
    nodes = network.nodes_at(inputs.net.bus.index.get_indexer(inputs.net[element][bus]))
    if inner:
        nodes = np.where(nodes >= 0, network.nodes_at(np.arange(len(nodes)), inner=True), -1)
    return np.where(inputs.series(element, "in_service") == 1, nodes, -1)


def _range(inputs: Inputs, element: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    return filled(inputs.series(element, f"min_{name}"), -np.inf), filled(inputs.series(element, f"max_{name}"), np.inf)


def _ext_grids(inputs: Inputs) -> dict[str, Any]:
    values: dict[str, Any] = {"slack": True, "holds_voltage": True, "vm_set": inputs.series("ext_grid", "vm_pu")}
    values["vm_free"] = (inputs.column("ext_grid", "controllable") == 1) & ~inputs.profiled("ext_grid", "vm_pu")
    values["p_min"], values["p_max"] = _range(inputs, "ext_grid", "p_mw")
    values["q_min"], values["q_max"] = _range(inputs, "ext_grid", "q_mvar")
    return values


def controllable_gens(inputs: Inputs) -> np.ndarray:
    """The gens whose power and voltage the study chooses. An empty flag means yes, unless there is a profile."""
    flag = inputs.column("gen", "controllable")
    return (flag != 0) & _described(inputs) & ((flag == 1) | ~inputs.profiled("gen", "p_mw", "scaling"))


def _described(inputs: Inputs) -> np.ndarray:
    """``create_gen`` marks every gen controllable; one with neither limits nor a cost would be endless free energy."""
    costs = [table.element[table.et == "gen"] for table in (inputs.net.poly_cost, inputs.net.pwl_cost)]
    return np.isfinite(inputs.series("gen", "max_p_mw")).any(axis=1) | inputs.net.gen.index.isin(np.concatenate(costs))


def _gens(inputs: Inputs) -> dict[str, Any]:
    slack, p_set = inputs.column("gen", "slack") == 1, inputs.scaled("gen", "p_mw")
    controllable = controllable_gens(inputs)
    held = (inputs.column("gen", "controllable") != 0) & ~_described(inputs) & ~slack
    inputs.note("gen", held, "Without max_p_mw or a cost, {} keep their set points.")
    _check_committable(inputs, "gen", controllable)
    # Such a slack is no plant of the study, but what balances its power flow.
    unlimited = slack & ~_described(inputs) & np.isnan(inputs.series("gen", "min_p_mw")).all(axis=1)
    inputs.note("gen", unlimited, "Without min_p_mw, max_p_mw or a cost, the slack {} gives and takes any power.")
    low, high = _power_range(inputs, "gen", (controllable | slack) & ~unlimited, slack)
    low = np.where(unlimited[:, None], -np.inf, low)
    values: dict[str, Any] = {"slack": slack, "holds_voltage": True, "p_set": p_set}
    values["p_min"], values["p_max"] = (np.where((controllable | slack)[:, None], side, p_set) for side in (low, high))
    values["q_min"], values["q_max"] = _range(inputs, "gen", "q_mvar")
    values["vm_set"], values["vm_free"] = inputs.series("gen", "vm_pu"), controllable & ~inputs.profiled("gen", "vm_pu")
    return values


def _power_range(inputs: Inputs, element: str, rows: np.ndarray, slack: Any = np.False_) -> tuple[np.ndarray, ...]:
    """The active power that a controllable element may take. A profile gives what is available, but not to a slack."""
    p_set, index = inputs.scaled(element, "p_mw"), inputs.net[element].index
    low, high = _limits(inputs, element, "p_mw")
    rows, profiled = rows & inputs.active(element), inputs.profiled(element, "p_mw", "scaling") & ~slack
    if element == "storage":
        if (lacking := (np.isnan(low) | np.isnan(high)).any(axis=1) & rows).any():
            raise InputError("a controllable storage needs min_p_mw and max_p_mw", element, index[lacking][0])
        if (overridden := profiled & rows).any():
            inputs.warn(f"{names(element, index[overridden])}: controllable, so the plan replaces the power profile.")
        return low, high

    def note(flags: np.ndarray, text: str) -> None:
        inputs.note(element, flags.any(axis=1) & rows, text)

    note(np.isnan(low), "A missing min_p_mw is taken as 0: {}.")
    if element != "gen":
        note(np.isnan(high) & ~profiled[:, None], "A missing max_p_mw is taken as p_mw × scaling: {}.")
    note((p_set > high * (1 + 1e-9)) & profiled[:, None], "The profile is cut off at max_p_mw: {}.")
    note((p_set < low) & profiled[:, None], "Where the profile is below min_p_mw, the profile counts: {}.")
    high = np.where(profiled[:, None], np.fmin(high, p_set), filled(high, np.inf if element == "gen" else p_set))
    low = np.minimum(filled(low, 0.0), high)
    idle = ((low == 0) & (high == 0)).all(axis=1)
    inputs.note(element, idle & rows, "With max_p_mw or the available power at 0, {} can have no active power.")
    return low, high


def _limits(inputs: Inputs, element: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper limit of a power, NaN where missing. They grow with the element."""
    growth = inputs.growth(element)
    low, high = (inputs.series(element, f"{side}_{name}") for side in ("min", "max"))
    return low * np.where(np.isinf(low), 1, growth), high * np.where(np.isinf(high), 1, growth)


def _controllable(inputs: Inputs, element: str) -> dict[str, Any]:
    rows = is_controllable(inputs, element)
    _check_committable(inputs, element, rows)
    q_set = inputs.scaled(element, "q_mvar")
    values = {"rows": is_operated(inputs, element), "p_set": inputs.scaled(element, "p_mw"), "q_set": q_set}
    values["p_min"], values["p_max"] = _power_range(inputs, element, rows)
    s_max = read_added_columns(inputs.net, "sgen").max_s_mva.to_numpy() if element == "sgen" else np.nan * rows
    low, high = _limits(inputs, element, "q_mvar")
    low, high = filled(low, -s_max[:, None]), filled(high, s_max[:, None])
    lacking = (np.isnan(low) | np.isnan(high)).any(axis=1)
    values["q_min"], values["q_max"] = filled(low, np.fmin(q_set, high)), filled(high, np.fmax(q_set, low))
    if controlled := inputs.der_rows(element):
        is_set = inputs.net[element].index.isin(controlled)[:, None]
        values["q_min"], values["q_max"] = (np.where(is_set, q_set, values[name]) for name in ("q_min", "q_max"))
        lacking &= ~is_set[:, 0]
    inputs.note(element, lacking & rows, "A missing reactive limit is taken as q_mvar: {}.")
    values["s_max"] = np.where(rows, s_max, np.nan)
    if (dimmed := values["rows"] & ~rows).any():
        for name, limit in _dimming_range(inputs, element).items():
            values[name] = np.where(dimmed[:, None], limit, values[name])
    return values


def _dimming_range(inputs: Inputs, element: str) -> dict[str, np.ndarray]:
    """The range of a dimmed element: from its set point down to ``min_p_mw``, at its power factor."""
    p_set, q_set = inputs.scaled(element, "p_mw"), inputs.scaled(element, "q_mvar")
    p_min = np.minimum(filled(_limits(inputs, element, "p_mw")[0], 0.0).clip(0), p_set)
    q_cut = q_set * np.divide(p_min, p_set, out=np.ones(p_min.shape), where=p_set > 0)
    return {"p_min": p_min, "p_max": p_set, "q_min": np.minimum(q_set, q_cut), "q_max": np.maximum(q_set, q_cut)}


def is_controllable(inputs: Inputs, element: str) -> np.ndarray:
    """Which sgens, loads or storage units are controllable. An empty flag means no."""
    return inputs.column(element, "controllable") == 1


def is_operated(inputs: Inputs, element: str) -> np.ndarray:
    """Which of them have their power set by the plan: the controllable ones, and those that it may curtail."""
    if element == "storage":
        return is_controllable(inputs, element)
    return (
        is_controllable(inputs, element)
        | (read_added_columns(inputs.net, element).max_curtailment_percent > 0).to_numpy()
    )


def _check_committable(inputs: Inputs, element: str, controllable: np.ndarray) -> None:
    """Columns that only make sense on a controllable element must not pass unnoticed on another."""
    index = inputs.net[element].index
    if (wrong := (inputs.column(element, "committable") == 1) & ~controllable).any():
        raise InputError("a committable unit must be controllable", element, index[wrong][0], "committable")
    if element != "sgen":
        return
    fixed = ~controllable & inputs.active(element)
    for column in ("max_ramp_mw_per_h", "max_s_mva"):
        if (idle := np.isfinite(inputs.column(element, column)) & fixed).any():
            inputs.warn(f"{names(element, index[idle])}: not controllable, so {column} is not enforced.")
    priced = (inputs.series(element, "curtailment_cost_eur_per_mwh") > 0).any(axis=1)
    inputs.note(
        element,
        priced & ~is_operated(inputs, element),
        "Not controllable, so never curtailed despite its curtailment cost: {}.",
    )


def _dcline_end(inputs: Inputs, end: str) -> dict[str, Any]:
    """Power flows the way that the sign of ``p_mw`` says, up to ``max_p_mw``; without that limit it is fixed."""
    p_mw, most = inputs.series("dcline", "p_mw"), inputs.series("dcline", "max_p_mw")
    forward, controllable = (p_mw > 0).any(axis=1), np.isfinite(most).all(axis=1)
    if (both := forward & (p_mw <= 0).any(axis=1)).any():
        raise InputError("a profile on p_mw must keep its sign", "dcline", inputs.net.dcline.index[both][0], "p_mw")
    controllable &= ~inputs.profiled("dcline", "p_mw")
    if end == "from":
        idle = (np.where(controllable[:, None], most, p_mw) == 0).all(axis=1)
        inputs.note("dcline", idle, "With max_p_mw at 0, or without it and with p_mw at 0, no power flows on {}.")
        text = "As in runopp, a p_mw of 0 lets power flow only from to_bus to from_bus: {}."
        inputs.note("dcline", controllable & ~idle & (p_mw == 0).all(axis=1), text)
    sends = forward == (end == "from")
    share, loss = 1 - inputs.column("dcline", "loss_percent") / 100, inputs.column("dcline", "loss_mw")
    values: dict[str, Any] = {"bus": f"{end}_bus", "holds_voltage": True, "sign": np.where(sends, -1, 1)}
    values["p_set"] = np.where(sends[:, None], abs(p_mw), abs(p_mw) * share[:, None] - loss[:, None])
    values["p_min"] = np.where(sends[:, None], np.where(controllable[:, None], 0.0, abs(p_mw)), -np.inf)
    values["p_max"] = np.where(sends[:, None], np.where(controllable[:, None], most, abs(p_mw)), np.inf)
    values["q_min"], values["q_max"] = _range(inputs, "dcline", f"q_{end}_mvar")
    values["vm_set"] = inputs.series("dcline", f"vm_{end}_pu")
    values["vm_free"] = controllable & ~inputs.profiled("dcline", f"vm_{end}_pu")
    return {**values, "link_share": np.where(sends, np.nan, share), "link_loss": loss}


def demands(inputs: Inputs, with_reactive: bool = True) -> dict[str, np.ndarray]:
    """The complex power in MVA that each row of the tables without voltage control draws at its set point."""

    def power(element: str, p: str, q: str) -> np.ndarray:
        active = inputs.scaled(element, p)
        return active + 1j * inputs.scaled(element, q) if with_reactive else active

    def phases(element: str) -> np.ndarray:
        return np.asarray(sum(power(element, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"))

    motor = inputs.series("motor", "pn_mech_mw") * inputs.scaled("motor", "loading_percent")
    motor = motor / inputs.series("motor", "efficiency_percent")
    drawn = {
        **{element: power(element, "p_mw", "q_mvar") for element in _CONSUMERS},
        **{ward: inputs.series(ward, "ps_mw") + 1j * inputs.series(ward, "qs_mvar") for ward in ("ward", "xward")},
        "sgen": -power("sgen", "p_mw", "q_mvar"),
        "asymmetric_load": phases("asymmetric_load"),
        "asymmetric_sgen": -phases("asymmetric_sgen"),
        "motor": motor * (1 + 1j * np.tan(np.arccos(inputs.series("motor", "cos_phi")))),
    }
    return {element: np.nan_to_num(values, copy=False) for element, values in drawn.items()}


def fixed_demand(inputs: Inputs, network: Network, drawn: dict[str, np.ndarray]) -> np.ndarray:
    """The complex demand per node and step of all that is no device. Warns of elements that are not supplied."""
    total = np.zeros((len(network.node_state), 1), dtype=complex)
    for element in (*drawn, "gen"):
        nodes = element_nodes(inputs, network, element)
        if (cut_off := ((nodes < 0) & (inputs.series(element, "in_service") == 1)).any(axis=1)).any():
            inputs.warn(
                f"{names(element, inputs.net[element].index[cut_off])}: not connected to a slack at some or all "
                "steps, and left out there as in runpp."
            )
        if element in drawn and len(nodes):
            fixed = ~is_operated(inputs, element) if element in ("sgen", *_CONSUMERS) else slice(None)
            total = total + network.sum_at_nodes(nodes[fixed], drawn[element][fixed])
    return total / network.base_mva
