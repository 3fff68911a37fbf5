"""The AC power flow, for many steps at once. Arrays are node × step or branch × step, in per unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..study.network import Network
from ..study.study import Study
from .admittances import admittances, at_voltage, branch_admittances, complex_ratios
from .powers import Powers
from .volt_var import VoltVar
from .z_bus import Factorisations, solve_voltages


@dataclass(frozen=True)
class PowerFlow:
    """Complex voltages, and what follows from them. They are NaN at a step that did not converge."""

    network: Network
    voltages: np.ndarray
    drawn: np.ndarray  # what each node draws at 1 pu, less what the inverters on a curve feed in
    volt_var: VoltVar | None = None

    @property
    def converged(self) -> np.ndarray:
        """Whether each step has a solution."""
        return np.asarray(np.isfinite(self.voltages).all(axis=0))

    @property
    def vm(self) -> np.ndarray:
        """The voltage magnitudes."""
        return np.asarray(abs(self.voltages))

    @property
    def inverter_q(self) -> np.ndarray:
        """Inverter × step: the reactive power that each row of ``volt_var`` feeds in."""
        return self.volt_var.q(self.volt_var.seen(self.vm)) if self.volt_var else np.zeros((0, self.voltages.shape[1]))

    @property
    def behind_taps(self) -> np.ndarray:
        """The voltage at the start of each branch's impedance."""
        return self.voltages[self.network.start] / complex_ratios(self.network)[:, None]

    @property
    def series_current(self) -> np.ndarray:
        """The current through each branch's impedance, from its start."""
        return (self.behind_taps - self.voltages[self.network.end]) / self.network.z[:, None]

    @property
    def series_power(self) -> np.ndarray:
        """The complex power into each branch's impedance, at its start."""
        return self.behind_taps * self.series_current.conj()

    @property
    def end_currents(self) -> np.ndarray:
        """The complex current into each branch: at its start, and at its end."""
        return np.array(list(self._currents_by_end()))

    def _currents_by_end(self) -> Iterator[np.ndarray]:
        own, other = branch_admittances(net := self.network)[:, :, :, None]
        for end, (here, there) in enumerate(((net.start, net.end), (net.end, net.start))):
            yield own[end] * self.voltages[here] + other[end] * self.voltages[there]

    @property
    def loading(self) -> np.ndarray:
        """Each branch's current at the more loaded end, as a fraction of its rating."""
        at_start, at_end = map(abs, self._currents_by_end())  # a year's ``end_currents`` would set the peak of memory
        return np.asarray(np.maximum(at_start / self.network.rating_start, at_end / self.network.rating_end))

    @property
    def directed_loading(self) -> np.ndarray:
        """The loading as a complex number in the direction of the branch's power, so that changes to it add up."""
        return np.asarray(np.exp(1j * np.angle(self.series_power)) * self.loading)

    @property
    def into_grid(self) -> np.ndarray:
        """The complex power from each node into its branches and shunts."""
        return self.voltages * (admittances(self.network) @ self.voltages).conj()

    @property
    def supply(self) -> np.ndarray:
        """The complex power of the elements that hold each node's voltage."""
        return self.into_grid + at_voltage(self.network, self.drawn, self.vm)


def power_flow(study: Study, powers: Powers, linear: bool = False, kept: Factorisations | None = None) -> PowerFlow:
    """The flow of a study's grid with its elements at some powers."""
    powers, net = powers.fitted(study), study.network
    vm_set, inverters = held_voltages(net, study.devices.node, powers.vm_set), study.inverters
    volt_var = VoltVar.of_inverters(inverters, inverters.p(powers.device_p)) if len(inverters) else None
    return batched_flow(net, *powers.at_nodes(), vm_set, linear, kept, volt_var)


def batched_flow(
    network: Network, drawn: np.ndarray, fed: np.ndarray, vm_set: np.ndarray, linear: bool = False,
    kept: Factorisations | None = None, volt_var: VoltVar | None = None,
) -> PowerFlow:
    """The flow for given powers at the nodes.

    Args:
        drawn: the complex power that each node draws at 1 pu.
        fed: the active power of the elements that hold a voltage.
        vm_set: that voltage; NaN at nodes without one.
        linear: linearise the equations at no load, which gives an estimate even beyond voltage collapse.
        kept: the factorisations of earlier calls for the same grid.
        volt_var: inverters whose reactive power follows their voltage, and comes on top of ``drawn``.
    """
    flow = PowerFlow(network, solve_voltages(network, drawn, fed, vm_set, linear, kept, volt_var), drawn, volt_var)
    return replace(flow, drawn=drawn - 1j * volt_var.summed(flow.inverter_q, len(drawn))) if volt_var else flow


def held_voltages(network: Network, nodes: np.ndarray, vm_set: np.ndarray) -> np.ndarray:
    """The mean of the elements' set points at each node. NaN is none, both in ``vm_set`` and in the result."""
    holders = network.sum_at_nodes(nodes, np.isfinite(vm_set).astype(float))
    return network.sum_at_nodes(nodes, np.nan_to_num(vm_set)) / np.where(holders > 0, holders, np.nan)
