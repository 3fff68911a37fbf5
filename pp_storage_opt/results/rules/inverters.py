"""The reactive power of an element under a ``DERController``."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...study.inputs import Inputs
from ...study.study import Study
from ..inverter_schedule import inverter_values
from ..limits import beyond, labels, power_tolerance
from ..operation import Frames
from ..powerflow import Flow


def check_inverters(inputs: Inputs, study: Study, flow: Flow, decisions: Frames) -> Iterator[pd.DataFrame]:
    """It is what the controller would set at the power flow's voltage."""
    inverters = study.inverters
    if not len(inverters):
        return
    p = inverter_values(inputs, study, decisions, "p_mw", inverters.p_set)
    fed = inverter_values(inputs, study, decisions, "q_mvar", np.zeros((1, 1))) * inverters.sign[:, None]
    gap = np.where(inverters.present & flow.converged, abs(fed - inverters.q(p, inverters.seen(flow.vm))), np.nan)
    who = inverters.element, labels(inputs, inverters.element, inverters.position)
    yield beyond(*who, "controller_gap_mvar", gap * study.network.base_mva, 0.0, power_tolerance(study))
