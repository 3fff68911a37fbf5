"""A dispatch in the net's own terms: frames of steps × element index, in pandapower's units and signs."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..solve.outcome import Dispatch
from ..study.inputs import Inputs, Key
from ..study.study import Study
from .offers import Offers, offers_of
from .sites import storage_rows

Frames = dict[Key, pd.DataFrame]
SOC: Key = ("storage", "soc_percent")


@dataclass(frozen=True)
class Operation:
    """What the model set, and what it expects of the power flow: bus voltages and slack power."""

    decisions: Frames
    expected: Frames
    offers: Offers = field(default_factory=dict)


def read_operation(installed: Inputs, study: Study, dispatch: Dispatch) -> Operation:
    """Name the arrays of a dispatch."""
    net, devices, shifts, base = installed.net, study.devices, study.shifts, study.network.base_mva
    decisions: Frames = dict(installed.chosen)
    expected: Frames = {}

    def put(frames: Frames, element: str, variable: str, positions: np.ndarray, values: np.ndarray) -> None:
        if len(positions):
            values = np.broadcast_to(values, (len(positions), len(study.time)))
            frame = pd.DataFrame(values.T, columns=net[element].index[positions].to_numpy(), dtype=float)
            frames[element, variable] = pd.concat([frames.get((element, variable)), frame], axis=1)

    def put_devices(frames: Frames, variable: str, chosen: np.ndarray, values: np.ndarray) -> None:
        for element in np.unique(devices.element[chosen]):
            mine = chosen & (devices.element == element)
            put(frames, str(element), variable, devices.position[mine], values[mine])

    p_mw, link = dispatch.device_p * base, devices.element == "dcline"
    # runpp takes a dcline's direction from the sign of p_mw, and 0 counts as backwards.
    sent = np.where(_to_ends(study)[:, None], -np.maximum(p_mw, 0), np.maximum(p_mw, 1e-12))
    values = {"p_mw": np.where(link[:, None], sent, p_mw), "in_service": dispatch.on > 0.5}
    if study.options.formulation != "dc":
        vm = np.where(devices.present, dispatch.vm[devices.node, np.arange(len(study.time))], devices.vm_set)
        values.update(q_mvar=dispatch.device_q * base, vm_pu=vm, vm_from_pu=vm, vm_to_pu=vm)
    for variable, chosen in chosen_variables(study):
        put_devices(decisions, variable, chosen, values[variable])
    put(decisions, "load", "p_mw", shifts.position, (shifts.power.real + dispatch.shift) * base)
    put(decisions, "load", "q_mvar", shifts.position, (shifts.power.imag + shifts.q_per_p * dispatch.shift) * base)

    rows = storage_rows(installed, study)
    units, positions = rows.index.to_numpy(dtype=int), net.storage.index.get_indexer(rows)
    new = study.units.offered[units]
    put(decisions, "storage", "p_mw", positions[new], (dispatch.charge - dispatch.discharge)[units[new]] * base)
    put(decisions, "storage", "q_mvar", positions[new], 0.0 - dispatch.unit_q[units[new]] * base)
    e_mwh = installed.column("storage", "max_e_mwh")[positions, None]
    put(decisions, *SOC, positions, np.clip(100 * dispatch.energy[units] * base / np.maximum(e_mwh, 1e-12), 0, 100))

    put(expected, "bus", "vm_pu", np.arange(len(net.bus)), study.network.at_buses(dispatch.vm))
    put_devices(expected, "p_mw", devices.slack, p_mw)
    return Operation(decisions, expected, offers_of(installed, study, dispatch))


def device_frames(inputs: Inputs, study: Study, p: np.ndarray, q: np.ndarray) -> Frames:
    """Per-unit powers of all devices, as the set points of those whose power can be set."""
    devices, frames = study.devices, {}
    for element in ("gen", "sgen", "load", "storage"):
        own = np.flatnonzero((devices.element == element) & ~devices.slack)
        for variable, power in (("p_mw", p), ("q_mvar", q))[: (1 if element == "gen" else 2) * (len(own) > 0)]:
            index = inputs.net[element].index[devices.position[own]]
            frames[element, variable] = pd.DataFrame(power[own].T * study.network.base_mva, columns=index)
    return frames


def chosen_variables(study: Study) -> list[tuple[str, np.ndarray]]:
    """The columns that a schedule sets, each with the devices that it sets it for."""
    devices, to_end = study.devices, _to_ends(study)
    link = devices.element == "dcline"
    moved = ((devices.p_min != devices.p_set) | (devices.p_max != devices.p_set)).any(axis=1) | ~devices.holds_voltage
    chosen = [("p_mw", moved & ~devices.slack & np.isnan(devices.link_share)), ("in_service", devices.committable)]
    if study.options.formulation == "dc":
        return chosen
    voltages = (("vm_pu", ~link), ("vm_from_pu", link & ~to_end), ("vm_to_pu", to_end))
    return [*chosen, ("q_mvar", ~devices.holds_voltage), *((name, devices.vm_free & mine) for name, mine in voltages)]


def _to_ends(study: Study) -> np.ndarray:
    """The to ends of dclines, which are the last devices."""
    return np.arange(len(study.devices)) >= len(study.devices) - len(study.devices.of("dcline")) // 2


def scheduled(frames: Frames, key: Key, index: pd.Index, steps: int) -> np.ndarray:
    """A variable per element and step; NaN where the frames lack it."""
    return frames.get(key, pd.DataFrame(index=range(steps))).reindex(columns=index).to_numpy(dtype=float).T


def device_values(inputs: Inputs, study: Study, frames: Frames, variable: str, default: np.ndarray) -> np.ndarray:
    """A variable per device and step: from the frames where they have it, else the default."""
    devices = study.devices
    values = np.array(np.broadcast_to(default, (len(devices), len(study.time))), dtype=float)
    for (element, name), frame in frames.items():
        if name == variable:
            mine = devices.of(element)
            at = frame.columns.get_indexer(inputs.net[element].index[devices.position[mine]])
            values[mine[at >= 0]] = frame.to_numpy(dtype=float).T[at[at >= 0]]
    return values


def scheduled_power(inputs: Inputs, study: Study, decisions: Frames) -> np.ndarray:
    """Each device's MW at each step, in its own sign: as decided, or else at its set point."""
    devices, base = study.devices, study.network.base_mva
    p_mw = device_values(inputs, study, decisions, "p_mw", devices.p_set * base)
    for at in devices.of("dcline"):
        if inputs.net.dcline.index[devices.position[at]] in decisions.get(("dcline", "p_mw"), ()):
            forward = (inputs.series("dcline", "p_mw")[devices.position[at]] > 0).any()
            share, sent = devices.link_share[at], p_mw[at] if forward else -p_mw[at]
            p_mw[at] = sent if np.isnan(share) else share * sent - devices.link_loss[at] * base
    return p_mw


def scheduled_voltages(inputs: Inputs, study: Study, decisions: Frames) -> np.ndarray:
    """The voltage that each device holds at each step; NaN if it holds none."""
    vm_set = device_values(inputs, study, decisions, "vm_pu", study.devices.vm_set)
    at_start, at_end = (device_values(inputs, study, decisions, f"vm_{end}_pu", vm_set) for end in ("from", "to"))
    return np.where(_to_ends(study)[:, None], at_end, at_start)
