"""Cuts that tie what a feeder's new units draw and feed in to the number of its sites.

With a third of a site on each of nine feeders, the relaxation would use nine lines where a plan has three. A feeder
without a site carries nothing new, and one with any at most what its first branch has room for.
"""

import numpy as np

from ...model.current_cuts import own_demand, voltage_range
from ...model.step_cuts import StepCuts
from ...model.storage import needs_binary
from ...study.study import Study
from ..strategy import has_hosting_cuts
from ..tolerances import HIGHEST_VOLTAGE


def feeder_members(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """The first node of each feeder of a radial grid that has candidates, and those as feeder × unit."""
    net, units = study.network, study.units
    heads = np.flatnonzero(~net.busbar & net.busbar[net.forest.parent])
    members = net.feeders_of(heads)[0][:, units.node[:, 0]] & units.offered
    return heads[members.any(axis=1)], members[members.any(axis=1)]


def hosting_cuts(study: Study) -> StepCuts | None:
    """None unless the grid is radial and never switched, and every candidate counts as a site."""
    net, units, steps = study.network, study.units, len(study.time)
    plain = net.radial and len(net.node_of_bus) == 1 and not study.components and (net.z.real >= 0).all()
    if not plain or (needs_binary(study) != units.offered).any():
        return None
    heads, members = feeder_members(study)
    if not len(heads) or not has_hosting_cuts(study, len(heads)):
        return None
    vm_min, vm_max = voltage_range(study)
    low, high = (net.forest.downstream(side[0])[heads] for side in own_demand(study, vm_min, vm_max))
    vm_max = np.minimum(vm_max, HIGHEST_VOLTAGE)
    current = net.most_current(vm_max)
    fed = np.where(net.forest.parent[net.end] == net.start, net.end, net.start)[:, None]
    with np.errstate(invalid="ignore"):  # of a branch without a rating
        carried = net.sum_at_nodes(fed, current * vm_max[net.start] / net.ratio[:, None])[heads]
        losses = net.forest.downstream(net.sum_at_nodes(fed, net.z.real[:, None] * current**2))[heads]
        room = np.vstack(
            [np.broadcast_to(side, (len(heads), steps)) for side in (carried - low, carried + high + losses)]
        )
    present, drawing = np.isfinite(room), np.vstack([members, -1.0 * members])[:, :, None]
    by_site = abs(drawing) * np.where(present, np.maximum(room, 0), 0)[:, None, :]
    return StepCuts(
        "hosting", present, np.zeros((len(room), 1)), {"built": by_site, "charge": -drawing, "discharge": drawing}
    )
