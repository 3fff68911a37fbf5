"""How voltages and flows follow the power drawn at a node, in the lossless linear flow. It needs no operating point."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..study.study import Study

_TRACE = 1e-6  # of reactance, without which nothing could hold a voltage at the end of a pure resistance


class Sensitivity(NamedTuple):
    """Per unit of power drawn, with a column for each place."""

    vm: np.ndarray  # of each node
    power: np.ndarray  # complex, into each branch at its start


def unit_places(study: Study) -> np.ndarray:
    """Node × unit: 1 at each unit's node in every switching state."""
    net, units = study.network, study.units
    places = np.zeros((len(net.node_state) + 1, len(units)))
    for nodes in net.node_of_bus:
        places[nodes[units.bus], np.arange(len(units))] = 1
    return places[:-1]


def sensitivity(study: Study, drawn: np.ndarray) -> Sensitivity:
    """The effect of each column of ``drawn``, which is node × place and may be complex. The slacks supply it."""
    net, devices, count = study.network, study.devices, len(drawn)
    dc = study.options.formulation == "dc"
    admittance = 1 / (1j * net.z.imag * net.ratio if dc else net.z + _TRACE * 1j * abs(net.z))
    # With δ = Δ|V| + j Δθ at each node, a branch carries conj(S) = (δ_start − δ_end) / z.
    across = sparse.diags(admittance) @ (net.ends(net.start) - net.ends(net.end))
    Y = (net.ends(net.start) - net.ends(net.end)).T @ across
    held = np.isin(np.arange(count), devices.node[devices.holds_voltage]) | net.reference | dc
    unknown, equation = np.r_[~held, ~net.reference], np.r_[~net.reference, ~held]
    jacobian = sparse.bmat([[Y.real, -Y.imag], [Y.imag, Y.real]], format="csr")[equation][:, unknown]
    change = np.zeros((2 * count, drawn.shape[1]))
    if unknown.any() and drawn.size:
        change[unknown] = splu(jacobian.tocsc()).solve(np.vstack([-drawn.real, drawn.imag])[equation])
    return Sensitivity(change[:count], (across @ (change[:count] + 1j * change[count:])).conj())
