"""What a state of the grid costs, by its losses and by the power of its slacks."""

import numpy as np

from ..study.study import Study
from .state import State


def running_costs(study: Study, state: State) -> np.ndarray:
    """Per step, the part of the objective that the grid's own state decides, by its losses and its slacks."""
    net, d, kind, steps = study.network, study.devices, study.options.objective, np.arange(len(study.time))
    if study.options.sizes_only:
        return np.zeros(len(steps))
    losses, slack = state.table[state.layout.losses][0], d.slack[:, None] & d.present
    sharing = np.maximum(net.sum_at_nodes(d.node, slack * 1.0), 1)
    power = np.where(slack, (state.table[state.layout.supply] / sharing)[d.node, steps], 0)
    if kind == "cost":
        per_hour = (study.tariffs.per_hour(power, 0 * power, slack * 1.0) * slack).sum(axis=0)
        return np.asarray((per_hour + study.loss_cost[0] * losses) * study.time.hours * study.time.worth)
    energy = losses if kind == "losses" else abs(power[d.of("ext_grid")]).sum(axis=0)
    return np.asarray(energy * study.time.hours * net.base_mva)
