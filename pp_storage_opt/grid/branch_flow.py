"""A flow in the variables of the branch flow model: its limits, its losses, and how far it is from a real one.

``P`` and ``Q`` enter a branch's impedance, ``l`` is its squared current, and ``v`` a node's squared voltage.
"""

from collections.abc import Mapping

import numpy as np

from ..study.study import Study
from .limits import PER_PU, Margins
from .power_flow import PowerFlow

Values = Mapping[str, np.ndarray]

_LEAST_V = 0.05  # keeps the tangents finite where a solution's squared voltage has collapsed
_LEAST_LOOP_Z = 0.01  # a shorter branch would ask for angles beyond the solver's accuracy


def flow_values(flow: PowerFlow) -> dict[str, np.ndarray]:
    """The variables of a power flow."""
    net, power = flow.network, flow.series_power
    totals = {"total_p": flow.drawn.real * net.node_present, "total_q": flow.drawn.imag * net.node_present}
    return {"P": power.real, "Q": power.imag, "l": abs(flow.series_current) ** 2, "v": flow.vm**2, **totals}


def series_power(study: Study, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's series power, and the squared voltage behind its tap."""
    net = study.network
    return values["P"] + 1j * values["Q"], np.maximum(values["v"][net.start] / net.ratio[:, None] ** 2, _LEAST_V)


def voltage_dependence(study: Study, values: Values) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """``f(v) − 1`` and its slope, for voltage-dependent demand."""
    net, vm, shapes = study.network, np.sqrt(np.maximum(values["v"], _LEAST_V)), {}
    for kind, part in (("p", np.real), ("q", np.imag)):
        current, impedance = part(net.current_share)[:, None], part(net.impedance_share)[:, None]
        shapes[kind] = current * (vm - 1) + impedance * (vm**2 - 1), current / (2 * vm) + impedance
    return shapes


def flow_error(study: Study, values: Values, angles: bool = True) -> float:
    """The power and angle that the solution has wrong, summed over what one slack feeds, at its worst.

    Without ``angles`` it also leaves out the inverters' laws, as the relaxation does.
    """
    net, (power, w) = study.network, series_power(study, values)
    # Far down a large net a little power is much voltage, of which the validation allows ten times the error.
    weight = abs(net.z) * np.maximum(1, net.distance[net.end] / 10)
    on_branches = weight[:, None] * abs(values["l"] - abs(power) ** 2 / w)
    if (loop := net.forest.in_loop & angles).any():
        across = values["theta"][net.start[loop]] - values["theta"][net.end[loop]] - net.forest.shift_rad[loop, None]
        turned = abs(across - np.angle(w[loop] - net.z.conj()[loop, None] * power[loop])) * net.branch_present[loop]
        # An angle error drives a current around the loop, which grows as the impedance shrinks.
        on_branches[loop] += turned / np.clip(abs(net.z[loop]), _LEAST_LOOP_Z, 1)[:, None]
    error = net.forest.trees[:, net.end] @ on_branches
    if len(net.voltage_dependent):
        for kind, (factor, _) in voltage_dependence(study, values).items():
            error += net.forest.trees @ abs(values[f"change_{kind}"] - factor * values[f"total_{kind}"])
    if angles and "inverter_q" in values:
        error += net.forest.trees @ net.sum_at_nodes(study.inverters.node, inverter_errors(study, values))
    return float(error.max())


def inverter_errors(study: Study, values: Values) -> np.ndarray:
    """Inverter × step: by how much its reactive power differs from what its controller would set."""
    inverters = study.inverters
    wanted = inverters.q(inverters.p(values["device_p"]), inverters.seen(np.sqrt(values["v"].clip(0))))
    return np.asarray(abs(values["inverter_q"] - wanted))


def beyond_stability(study: Study, values: Values) -> bool:
    """Whether the angle across a branch is above 90°. A power flow would find the stable solution in its place."""
    power, w = series_power(study, values)
    return bool(((study.network.z.conj()[:, None] * power).real > w).any())


def margins_of(study: Study, values: Values) -> Margins:
    """How far a solution is from each limit."""
    net = study.network
    if study.options.formulation == "dc":
        limit = np.minimum(net.rating_start, net.rating_end) * net.max_loading
        return Margins.of(net, None, abs(values["P"]) / limit)
    (power, w), vm = series_power(study, values), np.sqrt(np.maximum(values["v"], 0))
    current = np.maximum(values["l"], abs(power) ** 2 / w)
    turn = (net.z / net.z_end)[:, None]

    def use(flow: np.ndarray, series: np.ndarray, square: np.ndarray, y: np.ndarray, rating: np.ndarray) -> np.ndarray:
        squared = series + abs(y) ** 2 * square + 2 * (y * flow).real
        return np.asarray(np.sqrt(np.maximum(squared, 0)) / (rating * net.max_loading))

    # One end after the other, as the arrays of both would set the peak of a year's memory.
    most = use(power, current, w, net.y_start[:, None], net.rating_start * net.ratio[:, None])
    power, current = turn.conj() * (net.z[:, None] * values["l"] - power), abs(turn) ** 2 * current
    most = np.maximum(most, use(power, current, vm[net.end] ** 2, net.y_end[:, None], net.rating_end))
    del power, current, w
    return Margins.of(net, vm, most * net.branch_present)


def squared_excess(margins: Margins) -> np.ndarray:
    """Nodes, then branches: by how much each limit is passed, in squares as the model counts it."""
    return np.maximum(np.vstack([2 * margins.voltage / PER_PU, (1 + margins.loading) ** 2 - 1]), 0)


def losses(study: Study, values: Values) -> np.ndarray:
    """Active losses in branches and shunts at each step."""
    net, v = study.network, values["v"]
    power, w = values["P"] + 1j * values["Q"], v[net.start] / net.ratio[:, None] ** 2
    series = (power + (net.z / net.z_end).conj()[:, None] * (net.z[:, None] * values["l"] - power)).real.sum(axis=0)
    return (series + net.y_start.real @ w + net.y_end.real @ v[net.end] + net.shunt.real @ v)[None, :]
