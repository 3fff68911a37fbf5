"""All periods without storage by one batched power flow, where there is nothing to choose and nothing to price."""

from dataclasses import replace

import numpy as np

from ...grid.branch_flow import flow_values, losses, margins_of, squared_excess
from ...grid.power_flow import power_flow
from ...grid.powers import Powers
from ...study.arrays import take_steps
from ...study.study import Study
from ..outcome import Dispatch
from ..tolerances import NEGLIGIBLE_EXCESS
from .period import Operated


def screened(study: Study) -> dict[int, Operated]:
    """The periods whose power flow converges, and holds the limits if curtailment could change it.

    There are none unless the only devices are slacks without limits, and elements that have only a cap.
    """
    devices, net, steps = study.devices, study.network, len(study.time)
    if not _is_plain(study):
        return {}
    p, q = (np.where(devices.slack[:, None] | ~devices.present, 0, power) for power in (devices.p_set, devices.q_set))
    flow = power_flow(study, replace(Powers.at_set_points(study), device_p=p, device_q=q))
    values, converged = flow_values(flow), flow.converged
    supply = flow.supply[devices.node, np.arange(steps)] * devices.present
    supply = np.where(devices.slack[:, None], supply, p + 1j * q)
    idle, sizes = np.broadcast_to(0.0, (len(study.units), steps)), np.zeros(len(study.units))
    margins = margins_of(study, values)
    dispatch = Dispatch(
        e=sizes, p=sizes, count=sizes, charge=idle, discharge=idle, unit_q=idle, energy=idle,
        device_p=supply.real, device_q=supply.imag, on=np.broadcast_to(devices.present, supply.shape).astype(float),
        shift=np.zeros((0, steps)), vm=flow.vm, loading=np.copysign(1 + margins.loading, values["P"]),
        losses=losses(study, values), price=np.broadcast_to(0.0, (len(net.reference), steps)),
        operating=np.zeros((1, steps)), offers=np.zeros((0, steps)),
    )
    excess = squared_excess(margins)
    return {
        k: Operated(take_steps(dispatch, own), bool(excess[:, own].max() < NEGLIGIBLE_EXCESS), excess[:, own].sum())
        for k, own in enumerate(study.time.periods)
        if converged[own].all() and not (study.flexible and excess[:, own].max() >= NEGLIGIBLE_EXCESS)
    }


def _is_plain(study: Study) -> bool:
    devices, options, slack = study.devices, study.options, study.devices.slack
    if not options.sizes_only or options.formulation != "ac" or len(study.network.voltage_dependent):
        return False
    if len(study.shifts) or devices.vm_free.any() or len(devices) != slack.sum() + study.curtailment.follows.sum():
        return False
    limits = (devices.p_min[slack], devices.p_max[slack], devices.q_min[slack], devices.q_max[slack], devices.max_ramp)
    alone = study.network.sum_at_nodes(devices.node[slack], np.ones((slack.sum(), 1))).max() <= 1
    return bool(alone and not any(np.isfinite(limit).any() for limit in limits))
