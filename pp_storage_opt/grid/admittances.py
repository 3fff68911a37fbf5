"""The equations of a grid: the admittances of its branches and nodes, and how its demand follows the voltage."""

import numpy as np
from scipy import sparse

from ..study.network import Network


def complex_ratios(network: Network) -> np.ndarray:
    """Each branch's turns ratio with its phase shift."""
    return np.asarray(network.ratio * np.exp(1j * network.forest.shift_rad))


def branch_admittances(network: Network) -> np.ndarray:
    """The current into each branch at its start and at its end: per voltage at that end, and at the other one."""
    net, taps = network, complex_ratios(network)
    own = [(1 / net.z + net.y_start) / abs(taps) ** 2, 1 / net.z_end + net.y_end]
    return np.array([own, [-1 / (net.z * taps.conj()), -1 / (net.z_end * taps)]])


def admittances(network: Network) -> sparse.csr_matrix:
    """The nodal admittance matrix."""
    start, end, nodes = network.start, network.end, np.arange(len(network.shunt))
    rows, columns = np.r_[start, end, start, end, nodes], np.r_[start, end, end, start, nodes]
    values = np.r_[branch_admittances(network).ravel(), network.shunt]
    return sparse.csr_matrix((values, (rows, columns)), (len(nodes), len(nodes)))


def at_voltage(
    network: Network, drawn: np.ndarray, vm: np.ndarray, nodes: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """What some nodes draw at a voltage, given what they draw at 1 pu."""
    if not len(network.voltage_dependent):
        return drawn
    change = network.current_share[nodes, None] * (vm - 1) + network.impedance_share[nodes, None] * (vm**2 - 1)
    return drawn + drawn.real * change.real + 1j * drawn.imag * change.imag
