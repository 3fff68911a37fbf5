"""``max_rise_percent`` as upper voltage limits. Each variant of the grid has its own, as works and taps move them."""

from dataclasses import replace

import numpy as np

from ..study.arrays import compact
from ..study.network import Network
from ..study.study import Study
from .power_flow import batched_flow, held_voltages
from .volt_var import VoltVar
from .z_bus import Factorisations


def with_rise_limits(study: Study, linear: bool = False, kept: Factorisations | None = None) -> Study:
    """The study with its rise among the voltage limits. They hold for this network alone, so no variant may follow.

    Where the grid collapses without feed-in, the linear flow stands in. No plan is confirmed at such a step.
    """
    if study.unfed_demand is None or (percent := study.options.max_rise_percent) is None:
        return study
    net, devices = study.network, study.devices
    drawn = np.broadcast_to(study.unfed_demand, (len(net.node_state), len(study.time)))
    by_gens = np.where((devices.holds_voltage & ~devices.slack)[:, None], devices.sign[:, None] * devices.p_set, 0)
    powers = drawn, net.sum_at_nodes(devices.node, by_gens), held_voltages(net, devices.node, devices.vm_set)
    drawing = replace(study.inverters, node=np.where(study.inverters.sign[:, None] < 0, study.inverters.node, -1))
    volt_var = VoltVar.of_inverters(drawing, drawing.p_set) if drawing.present.any() else None
    vm = (flow := batched_flow(net, *powers, linear, kept, volt_var)).vm
    if not flow.converged.all():
        vm = np.where(flow.converged, vm, batched_flow(net, *powers, linear=True, volt_var=volt_var).vm)
    return replace(study, network=within_rise(net, vm, percent), unfed_demand=None)


def within_rise(network: Network, unfed_vm: np.ndarray, percent: float) -> Network:
    """With upper limits at most so far above the voltages without feed-in. A node that is no bus has none."""
    limited = network.node_present & np.isfinite(network.vm_max)
    highest = np.fmin(network.vm_max, np.where(limited, unfed_vm + percent / 100, np.inf))
    return replace(network, vm_max=compact(highest))
