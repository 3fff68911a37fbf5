"""How the margins of some limits follow the power drawn at every node, by the adjoint of the power flow's Jacobian."""

import numpy as np
import pandas as pd
from scipy.sparse.linalg import splu

from ..study.study import Study
from .newton import jacobian
from .power_flow import Voltages, admittances, branch_admittances, held_voltages
from .powers import Powers
from .sensitivity import sensitivity
from .state import PER_PU, state_of, voltages_of


def margin_slopes(study: Study, powers: Powers, limits: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Limit × node: by active power in the real part, and by reactive in the imaginary.

    ``limits`` are rows of a state's margins, each at its step. Beyond voltage collapse, the linear flow stands in.
    """
    distinct, steps = np.unique(steps, return_inverse=True)
    study = study.take(distinct)
    net, powers, count = study.network, powers.take(distinct).fitted(study), len(study.network.reference)
    if study.options.formulation == "dc":
        state, at = state_of(study, powers), (limits - 2 * count, steps)
        per_flow = np.sign(state.current.real[at]) / state.table[state.layout.room][at]
        return np.asarray(per_flow[:, None] * sensitivity(study, np.identity(count)).power.real[at[0]] + 0j)
    flow = voltages_of(study, powers)[0]
    if not flow.converged.all():
        flow = Voltages(net, np.where(flow.converged, flow.values, voltages_of(study, powers, linear=True)[0].values))
    flow = Voltages(net, np.where(net.node_present & flow.converged, flow.values, 1.0))
    free = np.broadcast_to(net.node_present & ~net.reference[:, None], flow.values.shape)
    loose = free & np.isnan(held_voltages(net, study.devices.node, powers.vm_set))
    return _by_power(flow, free, loose, *_by_voltage(flow, limits, steps), steps)


def _by_voltage(flow: Voltages, limits: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two nodes and two factors for each limit, whose margin moves by ``Σ Re(factor × dV)``."""
    net, count = flow.network, len(flow.values)
    nodes, factors = np.tile(limits % count, (2, 1)), np.zeros((2, len(limits)), dtype=complex)
    voltage = flow.values[nodes[0], steps]
    factors[0] = np.where(limits < count, PER_PU, -PER_PU) * voltage.conj() / abs(voltage)
    on_branch = np.flatnonzero(limits >= 2 * count)
    branch, steps, each = limits[on_branch] - 2 * count, steps[on_branch], np.arange(len(on_branch))
    ends, (own, other) = np.array([net.start[branch], net.end[branch]]), branch_admittances(net)[:, :, branch]
    allowed = np.array([
        np.broadcast_to(rating * net.max_loading, (len(net.start), flow.values.shape[1]))[branch, steps]
        for rating in (net.rating_start, net.rating_end)
    ])
    current = own * flow.values[ends, steps] + other * flow.values[ends[::-1], steps]
    side = (abs(current) / allowed).argmax(axis=0), each
    along = np.exp(-1j * np.angle(current[side])) / allowed[side]
    nodes[:, on_branch] = ends[side], ends[::-1][side]
    factors[:, on_branch] = along * own[side], along * other[side]
    return nodes, factors


def _by_power(
    flow: Voltages, free: np.ndarray, loose: np.ndarray, nodes: np.ndarray, factors: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """``free`` nodes have an unknown angle, and ``loose`` ones an unknown magnitude. All steps are one matrix."""
    unknown, v = np.array([free, loose]), flow.values[nodes, steps]
    # Limits at different steps share a right-hand side.
    slot = pd.Series(steps).groupby(steps).cumcount().to_numpy()
    sides, slopes = np.zeros((2, *unknown.shape, slot.max() + 1))
    np.add.at(sides[0], (nodes, steps, slot), (factors * 1j * v).real)
    np.add.at(sides[1], (nodes, steps, slot), (factors * v / abs(v)).real)
    if unknown.any():
        slopes[unknown] = -splu(jacobian(admittances(flow.network), flow.values, unknown)).solve(sides[unknown], "T")
    by_p, by_q = slopes[:, :, steps, slot]
    return np.asarray((by_p + 1j * by_q).T)
