"""The limits that a new element has to keep, as the rows of a reading."""

from typing import NamedTuple

import numpy as np

from ...study.arrays import at_steps
from ...study.network import Network
from ...study.study import Study
from ..limits import NO_LIMIT, PER_PU, voltage_margins
from ..power_flow import PowerFlow
from .readings import UNSOLVED, UNSUPPLIED, Reading

_OF_SUPPLY = ("max_p_mw", "max_q_mvar", "min_p_mw", "min_q_mvar")


class Limit(NamedTuple):
    """Its column's name, and its element's table and position there."""

    constraint: str
    element: str
    position: int


class LimitRows:
    """In turn: upper and lower voltages, any rises, the powers of ext_grids, the windows of the taps, and currents."""

    def __init__(self, study: Study, regulators: int, max_rise: float | None, limits_supply: bool) -> None:
        net, devices = study.network, study.devices
        self.network, self.devices, self.max_rise = net, devices, max_rise
        holds, own = devices.holds_voltage[:, None], (devices.element == "ext_grid")[:, None] & limits_supply
        ranges = np.broadcast_arrays(devices.p_max, devices.q_max, -devices.p_min, -devices.q_min)
        # Others at its node may take any reactive power, and so may a slack active power.
        free = np.where(np.array([devices.slack[:, None], holds] * 2), np.inf, 0.0)
        most = np.array([net.sum_at_nodes(devices.node, each) for each in np.where(own, ranges, free)])
        supplying = net.sum_at_nodes(devices.node, own * 1.0).any(axis=1)
        self.supplying = np.flatnonzero(supplying & np.isfinite(most).any(axis=(0, 2)))
        self.most_supply = most[:, self.supplying].reshape(-1, most.shape[2])
        self.voltages = slice(0, (2 + (max_rise is not None)) * len(net.reference))
        first = self.voltages.stop + len(self.most_supply)
        self.windows = slice(first, first + 2 * regulators)

    def read(
        self, flow: PowerFlow, fed: np.ndarray, steps: np.ndarray, windows: np.ndarray, unfed_vm: np.ndarray | None
    ) -> Reading:
        """``windows`` are the margins of the taps' windows, and ``unfed_vm`` the voltages without feed-in."""
        net, vm = flow.network, flow.vm
        rows = [voltage_margins(net, vm, len(steps))]
        if unfed_vm is not None and self.max_rise is not None:
            rise = PER_PU * (vm - np.nan_to_num(unfed_vm) - self.max_rise)
            rows.append(np.where(net.node_present & np.isfinite(net.vm_max), rise, NO_LIMIT))
        if len(self.supplying):
            supply, most = (flow.supply - fed)[self.supplying], at_steps(self.most_supply, steps)
            beyond = np.vstack([supply.real, supply.imag, -supply.real, -supply.imag]) - most
            rows.append(
                np.where(np.isfinite(most) & np.tile(net.node_present[self.supplying], (4, 1)), beyond, NO_LIMIT)
            )
        room = np.vstack(np.broadcast_arrays(net.rating_start * net.max_loading, net.rating_end * net.max_loading))
        linear = np.where(flow.converged, np.vstack([*rows, windows]), np.nan)
        # Against its own voltage, a current does not turn with the angles of the grid above it.
        turn = np.divide(flow.voltages.conj(), vm, out=np.ones_like(flow.voltages), where=vm > 0)
        current = flow.end_currents.reshape(-1, len(steps)) * turn[np.r_[net.start, net.end]]
        return Reading(linear, current, room, flow.voltages)

    def are_windows(self, rows: np.ndarray) -> np.ndarray:
        """Which of some rows are no limit, but say that a controller moves its tap."""
        return np.asarray((rows >= self.windows.start) & (rows < self.windows.stop))

    def limit(self, row: int, bus: int) -> Limit:
        """What a row stands for. ``bus`` is the position of the probe's."""
        net, nodes = self.network, len(self.network.reference)
        if row < 0:
            return {UNSOLVED: Limit("convergence", "net", -1), UNSUPPLIED: Limit("unsupplied", "bus", bus)}[row]
        if row < self.voltages.stop:
            kind, node = divmod(row, nodes)
            return Limit(("max_vm_pu", "min_vm_pu", "max_rise_percent")[kind], "bus", _bus_at(net, node, kind, bus))
        if row < self.windows.start:
            kind, at = divmod(row - self.voltages.stop, len(self.supplying))
            there = (self.devices.node == self.supplying[at]).any(axis=1) & (self.devices.element == "ext_grid")
            return Limit(_OF_SUPPLY[kind], "ext_grid", int(self.devices.position[there][0]))
        branch = (row - self.windows.stop) % len(net.start)
        return Limit("max_loading_percent", str(net.element[branch]), int(net.position[branch]))


def _bus_at(network: Network, node: int, kind: int, preferred: int) -> int:
    """Of the buses that switches join, the one with the tightest limit."""
    buses = np.flatnonzero(network.node_of_bus[network.node_state[node]] == node)
    limits = network.bus_vm_max[buses].min(axis=1), -network.bus_vm_min[buses].max(axis=1), 0 * buses
    return int(buses[np.lexsort((buses != preferred, limits[kind]))[0]])
