"""All periods without storage by one batched power flow, where there is nothing to choose and nothing to price."""

import numpy as np

from ...study.arrays import take_steps
from ...study.study import Study
from ..flow.physics import limit_excess, limit_use, losses
from ..flow.power_flow import flow_values, voltages_at
from ..outcome import Dispatch
from ..tolerances import NEGLIGIBLE_EXCESS
from .period import Operated


def screened(study: Study) -> dict[int, Operated]:
    """The periods whose power flow converges. There are none unless slacks without limits are the only devices."""
    devices, net, steps = study.devices, study.network, len(study.time)
    if not _is_plain(study):
        return {}
    voltages, drawn = voltages_at(study, *np.zeros((3, 1, 1)))
    values, converged = flow_values(voltages, drawn), voltages.converged
    supply = (voltages.into_grid + drawn)[devices.node, np.arange(steps)] * devices.present
    idle, sizes = np.broadcast_to(0.0, (len(study.units), steps)), np.zeros(len(study.units))
    use = limit_use(study, values)
    dispatch = Dispatch(
        e=sizes, p=sizes, count=sizes, charge=idle, discharge=idle, unit_q=idle, energy=idle,
        device_p=supply.real, device_q=supply.imag, on=np.broadcast_to(devices.present, supply.shape).astype(float),
        shift=np.zeros((0, steps)), vm=abs(voltages.values), loading=np.copysign(use[1], values["P"]),
        losses=losses(study, values), price=np.broadcast_to(0.0, (len(net.reference), steps)),
        operating=np.zeros((1, steps)),
    )
    excess = limit_excess(*use)
    return {
        k: Operated(take_steps(dispatch, own), bool(excess[:, own].max() < NEGLIGIBLE_EXCESS), excess[:, own].sum())
        for k, own in enumerate(study.time.periods)
        if converged[own].all()
    }


def _is_plain(study: Study) -> bool:
    devices, net = study.devices, study.network
    if (
        not study.options.sizes_only
        or study.options.formulation != "ac"
        or study.flexible
        or len(net.voltage_dependent)
    ):
        return False
    limits = (devices.p_min, devices.p_max, devices.q_min, devices.q_max, devices.max_ramp, devices.s_max)
    alone = net.sum_at_nodes(devices.node, np.ones((len(devices), 1))).max() <= 1
    return bool(devices.slack.all() and alone and not any(np.isfinite(limit).any() for limit in limits))
