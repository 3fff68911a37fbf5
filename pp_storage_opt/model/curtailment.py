"""The cap on curtailment, and the power factor that a curtailed element keeps."""

import numpy as np

from ..study.study import Study
from .builder import Builder


def add_curtailment(b: Builder, study: Study) -> None:
    """``Σ hours × (available − p − allowance) ≤ 0`` over each pool of steps."""
    caps, d, m = study.curtailment, study.devices, b.m
    if not len(caps):
        return
    rows, present = range(len(caps)), d.present[caps.device]
    hours, scenario = study.time.hours, study.time.scenario  # an unlikely one's cap holds as closely as any
    weight = (hours * np.bincount(scenario)[scenario] / np.bincount(scenario, hours)[scenario])[None, :]
    by = b.series("cap_weight", weight * present)
    least = b.series("cap_least", weight * (d.available[caps.device] - caps.allowance))
    b.template.series["cap_pool"] = caps.pool
    b.pooled_constraint("curtailment_cap", rows, lambda k: least[k] - by[k] * m.device_p[caps.device[k]], "cap_pool")

    if study.options.formulation != "dc":
        b.mask("follows", caps.follows[:, None] & present & (d.q_min < d.q_max)[caps.device])
        q_per_p = b.series("cut_q_per_p", caps.q_per_p)
        b.constraint(
            "power_factor",
            np.flatnonzero(caps.follows),
            lambda k: m.device_q[caps.device[k]] == q_per_p[k] * m.device_p[caps.device[k]],
            ("follows",),
        )
