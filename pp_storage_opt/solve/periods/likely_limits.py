"""The limits that units of known size would meet first. With them in the model, a repair takes fewer rounds."""

from dataclasses import replace

import numpy as np

from ...grid.branch_flow import flow_values, margins_of
from ...grid.power_flow import power_flow
from ...grid.powers import Powers
from ...study.study import Study
from ..problem.point import ActiveSet


def likely_limits(study: Study, p: np.ndarray) -> ActiveSet:
    """The worst node and the worst branch of each feeder and step, while all units charge in full or discharge."""
    active, net, units = ActiveSet.first(study), study.network, study.units
    if not (p := np.where(np.isfinite(p), p, 0)).any():
        return active
    nodes, branches = active.node_limits, active.branch_limits
    feeder, idle = net.forest.feeder, Powers.at_set_points(study)
    for drawn in (p * units.charge_share, -p * units.discharge_share * units.stores):
        device_p = idle.device_p.copy()
        device_p[units.device[~units.offered]] = drawn[~units.offered, None]
        powers = replace(idle, device_p=device_p, charge=idle.charge + (drawn * units.offered)[:, None])
        margins = margins_of(study, flow_values(power_flow(study, powers, linear=True)))
        nodes = nodes | _worst_broken(margins.voltage, feeder)
        branches = branches | _worst_broken(margins.loading, feeder[net.end])
    return replace(active, node_limits=nodes, branch_limits=branches)


def _worst_broken(margins: np.ndarray, feeder: np.ndarray) -> np.ndarray:
    labels, feeder = np.unique(feeder, return_inverse=True)
    worst = np.zeros((len(labels), margins.shape[1]))
    np.fmax.at(worst, feeder, margins)
    return np.asarray((margins > 0) & (margins == worst[feeder]))
