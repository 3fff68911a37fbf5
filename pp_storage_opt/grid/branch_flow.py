"""The power flow of a study at given set points, by the batched method, in the model's variables."""

import numpy as np

from ..study.study import Study
from .power_flow import Voltages, batched_flow, held_voltages


def node_powers(
    study: Study, device_p: np.ndarray, device_q: np.ndarray, shift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Without new storage: what each node draws at 1 pu, and what the devices that hold its voltage feed in."""
    net, devices, shifts = study.network, study.devices, study.shifts
    holds, sign = devices.holds_voltage[:, None], devices.sign[:, None]
    drawn = study.demand + net.sum_at_nodes(devices.node, np.where(holds, 0, -sign * (device_p + 1j * device_q)))
    drawn = drawn + net.sum_at_nodes(shifts.node, shift * (1 + 1j * shifts.q_per_p))
    fed = net.sum_at_nodes(devices.node, np.where(holds & ~devices.slack[:, None], sign * device_p, 0))
    return np.broadcast_to(drawn, (len(drawn), len(study.time))), fed


def voltages_at(
    study: Study, device_p: np.ndarray, device_q: np.ndarray, shift: np.ndarray
) -> tuple[Voltages, np.ndarray]:
    """The voltages without new storage, and what each node draws at 1 pu."""
    net, devices, (drawn, fed) = study.network, study.devices, node_powers(study, device_p, device_q, shift)
    return batched_flow(net, drawn, fed, held_voltages(net, devices.node, devices.vm_set)), drawn


def flow_values(voltages: Voltages, drawn: np.ndarray) -> dict[str, np.ndarray]:
    """The grid's variables, as a solution has them."""
    net, current = voltages.network, voltages.series_current
    power = voltages.behind_taps * current.conj()
    totals = {"total_p": drawn.real * net.node_present, "total_q": drawn.imag * net.node_present}
    return {"P": power.real, "Q": power.imag, "l": abs(current) ** 2, "v": abs(voltages.values) ** 2, **totals}


def flow_at_set_points(study: Study) -> dict[str, np.ndarray] | None:
    """Of a study that has nothing to choose. None unless every step converges."""
    devices = study.devices
    p, q = np.clip(devices.p_set, devices.p_min, devices.p_max), np.clip(devices.q_set, devices.q_min, devices.q_max)
    voltages, drawn = voltages_at(study, p, q, np.zeros((1, 1)))
    return flow_values(voltages, drawn) if voltages.converged.all() else None
