"""How far a solution is from the AC power flow, and the tangents that bring the next one closer."""

from collections.abc import Mapping

import numpy as np

from ...model.network import ANGLE_TERMS
from ...study.study import Study
from ..tolerances import NEARLY_EXACT

Values = Mapping[str, np.ndarray]

_LEAST_V = 0.05  # keeps the tangents finite where a solution's squared voltage has collapsed
_LEAST_LOOP_Z = 0.01  # a shorter branch would ask for angles beyond the solver's accuracy
_USE_PER_PU = 20  # 0.01 pu from a voltage limit counts like 80 % of a loading limit
_IN_PROPORTION = 2  # times the grid's own power


def _point(study: Study, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's series power, and the squared voltage behind its tap."""
    net = study.network
    return values["P"] + 1j * values["Q"], np.maximum(values["v"][net.start] / net.ratio[:, None] ** 2, _LEAST_V)


def flat_start(study: Study) -> dict[str, np.ndarray]:
    """No flow, at which the tangents are the lossless linear flow. It needs no power-flow solution."""
    branches, nodes = np.zeros((len(study.network.start), 1)), np.zeros((len(study.network.reference), 1))
    return {"P": branches, "Q": branches, "v": nodes + 1, "total_p": nodes, "total_q": nodes}


def tangents(study: Study, values: Values) -> dict[str, np.ndarray]:
    """The series that put the model in its tangent form, linearised at a solution."""
    (power, w), z = _point(study, values), study.network.z[:, None]
    series = {"alpha": power.real / w, "beta": power.imag / w, "gamma": abs(power / w) ** 2}
    series.update(tangent=np.ones((1, 1), dtype=bool), relaxed=np.zeros((1, 1), dtype=bool))
    # The angle across a branch is that of V_start × conj(V_end) = w − conj(z) S.
    product = w - z.conj() * power
    slopes = (-z.conj() / product).imag, (-1j * z.conj() / product).imag, (1 / product).imag
    series.update(zip(ANGLE_TERMS, (*slopes, np.angle(product)), strict=True))
    if len(study.network.voltage_dependent):
        for kind, (factor, slope) in _dependence(study, values).items():
            slope = slope * values[f"total_{kind}"]
            series.update({f"factor_{kind}": factor, f"slope_{kind}": slope, f"offset_{kind}": -slope * values["v"]})
    return series


def _dependence(study: Study, values: Values) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """``f(v) − 1`` and its slope, for voltage-dependent demand."""
    net, vm, shapes = study.network, np.sqrt(np.maximum(values["v"], _LEAST_V)), {}
    for kind, part in (("p", np.real), ("q", np.imag)):
        current, impedance = part(net.current_share)[:, None], part(net.impedance_share)[:, None]
        shapes[kind] = current * (vm - 1) + impedance * (vm**2 - 1), current / (2 * vm) + impedance
    return shapes


def flow_error(study: Study, values: Values, angles: bool = True) -> float:
    """The power and angle that the solution has wrong, summed over what one slack feeds, at its worst."""
    net, (power, w) = study.network, _point(study, values)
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
        for kind, (factor, _) in _dependence(study, values).items():
            error += net.forest.trees @ abs(values[f"change_{kind}"] - factor * values[f"total_{kind}"])
    return float(error.max())


def invents_losses(study: Study, values: Values) -> bool:
    """Whether an AC study's relaxation is inexact in its currents. Angles around loops are not looked at."""
    return study.options.formulation == "ac" and flow_error(study, values, angles=False) > NEARLY_EXACT


def beyond_stability(study: Study, values: Values) -> bool:
    """Whether the angle across a branch is above 90°. A power flow would find the stable solution in its place."""
    power, w = _point(study, values)
    return bool(((study.network.z.conj()[:, None] * power).real > w).any())


def dwarfs_the_grid(study: Study, p: np.ndarray) -> bool:
    """Whether new units have far more power than all loads and generators together, so that no surplus explains it."""
    devices = study.devices
    own = abs(study.demand.real).sum(axis=0) + abs(devices.available[~devices.slack]).sum(axis=0)
    return bool(p[study.units.new_storage].sum() > _IN_PROPORTION * own.max())


def limit_use(study: Study, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """How much of its limit each node and branch uses at each step; above 1 is a violation."""
    net = study.network
    if study.options.formulation == "dc":
        limit = np.minimum(net.rating_start, net.rating_end) * net.max_loading
        return np.zeros((len(net.reference), 1)), abs(values["P"]) / limit
    (power, w), vm = _point(study, values), np.sqrt(np.maximum(values["v"], 0))
    current = np.maximum(values["l"], abs(power) ** 2 / w)
    turn, uses = (net.z / net.z_end)[:, None], []
    for flow, series, square, y, rating in (
        (power, current, w, net.y_start[:, None], net.rating_start * net.ratio[:, None]),
        (
            turn.conj() * (net.z[:, None] * values["l"] - power),
            abs(turn) ** 2 * current,
            vm[net.end] ** 2,
            net.y_end[:, None],
            net.rating_end,
        ),
    ):
        uses.append(
            np.sqrt(np.maximum(series + abs(y) ** 2 * square + 2 * (y * flow).real, 0)) / (rating * net.max_loading)
        )
    voltage_use = 1 + _USE_PER_PU * np.maximum(vm - net.vm_max, net.vm_min - vm)
    return voltage_use * net.node_present, np.maximum(*uses) * net.branch_present


def limit_excess(node_use: np.ndarray, branch_use: np.ndarray) -> np.ndarray:
    """Nodes, then branches: by how much ``limit_use`` passes each limit, in squares as the model counts it."""
    return np.maximum(np.vstack([2 * (node_use - 1) / _USE_PER_PU, branch_use**2 - 1]), 0)


def losses(study: Study, values: Values) -> np.ndarray:
    """Active losses in branches and shunts at each step."""
    net, v = study.network, values["v"]
    power, w = values["P"] + 1j * values["Q"], v[net.start] / net.ratio[:, None] ** 2
    series = (power + (net.z / net.z_end).conj()[:, None] * (net.z[:, None] * values["l"] - power)).real.sum(axis=0)
    return (series + net.y_start.real @ w + net.y_end.real @ v[net.end] + net.shunt.real @ v)[None, :]
