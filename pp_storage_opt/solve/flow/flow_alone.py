"""A study in which nothing is chosen and operation costs nothing: its power flow is its outcome.

Compiling a model takes a hundred times as long as solving the power flow.
"""

import numpy as np

from ...grid.branch_flow import flow_values, losses, margins_of, squared_excess
from ...grid.power_flow import power_flow
from ...grid.powers import Powers
from ...model.devices import sharing_slacks
from ...study.study import Study
from ..outcome import Dispatch, Outcome
from ..programs.solvers import find_solver
from ..tolerances import NEGLIGIBLE_EXCESS


def flow_alone(study: Study) -> Outcome | None:
    """The outcome without new storage. None if the study needs a model, or a step has no solution."""
    if not _is_plain(study):
        return None
    find_solver(study.options.solver)  # which refuses an unknown one
    if not (flow := power_flow(study, Powers.at_set_points(study))).converged.all():
        return None
    devices, steps, values = study.devices, len(study.time), flow_values(flow)
    supply = np.where(devices.present, flow.supply[devices.node, np.arange(steps)], 0)
    margins, p, q = margins_of(study, values), supply.real, supply.imag
    beyond = np.maximum.reduce([p - devices.p_max, devices.p_min - p, q - devices.q_max, devices.q_min - q])
    holds = bool(np.vstack([squared_excess(margins), np.where(devices.present, beyond, 0)]).max() < NEGLIGIBLE_EXCESS)
    no_size, idle = np.zeros(len(study.units)), np.zeros((len(study.units), steps))
    dispatch = Dispatch(
        e=no_size, p=no_size, count=no_size, charge=idle, discharge=idle, unit_q=idle, energy=idle,
        device_p=p, device_q=q, on=np.broadcast_to(devices.present, p.shape).astype(float), shift=np.zeros((0, steps)),
        vm=flow.vm, loading=np.copysign(1 + margins.loading, values["P"]), losses=losses(study, values),
        price=np.zeros(flow.vm.shape), operating=np.zeros((1, steps)), offers=np.zeros((0, steps)),
    )
    return Outcome(dispatch, 0.0, 0.0, feasible=holds, proven_infeasible=not holds)


def _is_plain(study: Study) -> bool:
    """Whether the only devices are slacks, each at a node of its own and with no limits but on its powers."""
    devices, options = study.devices, study.options
    if options.formulation != "ac" or not options.sizes_only or options.n_units or study.components:
        return False
    if study.flexible or not study.units.offered.all():
        return False
    return bool(devices.slack.all() and not len(sharing_slacks(devices)) and not np.isfinite(devices.max_ramp).any())
