"""The rise of the voltages above those of the same step without feed-in."""

import pandas as pd

from ...study.feed_in import without_feed_in
from ...study.inputs import Inputs
from ...study.study import Study
from ..limits import VM_TOLERANCE_PU, beyond, broken
from ..powerflow import Flow
from ..screening import solve_like, with_settled_inverters


def check_rise(inputs: Inputs, study: Study, flow: Flow) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """The rise in percent as steps × bus, and its violations. Both are empty without ``max_rise_percent``."""
    if (limit := study.options.max_rise_percent) is None:
        return pd.DataFrame(), []
    unfed, buses = without_feed_in(inputs), inputs.net.bus.index
    reference = solve_like(flow, unfed, study, with_settled_inverters(unfed, study, unfed.chosen))
    rise = 100 * study.network.at_buses(flow.vm - reference.vm)
    return pd.DataFrame(rise.T, columns=buses), [
        beyond("bus", buses, "max_rise_percent", rise, limit, 100 * VM_TOLERANCE_PU),
        broken("the net without feed-in", [-1], "convergence", (flow.converged & ~reference.converged)[None, :]),
    ]
