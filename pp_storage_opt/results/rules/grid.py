"""Voltages and loading."""

from collections.abc import Iterator

import pandas as pd

from ...study.inputs import Inputs
from ...study.study import Study
from ..limits import LOADING_TOLERANCE_PERCENT, VM_TOLERANCE_PU, beyond, broken, labels
from ..powerflow import Flow


def check_grid(inputs: Inputs, study: Study, flow: Flow) -> Iterator[pd.DataFrame]:
    """Every step converges, within the limits of buses and branches."""
    network = study.network
    vm = network.at_buses(flow.vm)
    yield broken("net", [-1], "convergence", ~flow.converged[None, :])
    yield beyond("bus", inputs.net.bus.index, "min_vm_pu", vm, network.bus_vm_min, VM_TOLERANCE_PU)
    yield beyond("bus", inputs.net.bus.index, "max_vm_pu", vm, network.bus_vm_max, VM_TOLERANCE_PU)
    yield beyond(
        network.element, labels(inputs, network.element, network.position), "max_loading_percent",
        100 * flow.loading, 100 * network.max_loading, LOADING_TOLERANCE_PERCENT,
    )
