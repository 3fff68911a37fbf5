"""The peak charge: a variable above each import, which is paid for once."""

import numpy as np

from ..study.study import Study
from .builder import Builder
from .nodes import excess


def add_peak_charge(b: Builder, study: Study) -> None:
    """``p ≤ peak`` at every step of its year. It is elastic, for a period that is given its peak."""
    charge, paid = study.peak_charge, study.options.objective == "cost"
    rows, when = np.arange(len(charge) if paid else 0), ("under_peak",)
    peak = b.variable("peak", len(charge), 0.0, index=rows, once=True)
    b.mask("under_peak", charge.steps(study.time))
    over = excess(b, "peak", len(charge), rows, when)
    b.constraint("peak_is", rows, lambda k: b.m.device_p[charge.device[k]] <= peak[k] + over[k], when)
    b.cost("peak_charge", rows, lambda k: charge.cost[k] * peak[k], "investment_weight", once=True)
