"""The DC power flow: active power and angles in a lossless grid at its nominal voltage."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..study.network import Network

_TRACE = 1e-6  # of reactance, which gives a pure resistance an angle


def dc_susceptances(network: Network) -> np.ndarray:
    """The power on each branch per angle across it, in the DC power flow."""
    return np.asarray(1 / (np.where(network.z.imag == 0, _TRACE * abs(network.z), network.z.imag) * network.ratio))


def dc_angles(network: Network, fed: np.ndarray) -> np.ndarray:
    """The angles of the DC power flow, for the active power that each node feeds in."""
    across, free = network.ends(network.start) - network.ends(network.end), ~network.reference
    weighted, angles = across.T @ sparse.diags(dc_susceptances(network)), np.zeros(fed.shape)
    if free.any():
        matrix = (weighted @ across).tocsr()[free][:, free]
        angles[free] = splu(matrix.tocsc()).solve((fed + weighted @ network.forest.shift_rad[:, None])[free])
    return angles


def dc_flow(net: Network, drawn: np.ndarray, fed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power on each branch, and what each node has to supply."""
    across, shift = net.ends(net.start) - net.ends(net.end), net.forest.shift_rad[:, None]
    power = dc_susceptances(net)[:, None] * (across @ dc_angles(net, fed - drawn) - shift) * net.branch_present
    return power.astype(complex), across.T @ power + drawn
