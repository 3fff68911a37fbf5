"""The reactive power of the inverters in a schedule, which ``runpp`` takes as given."""

import numpy as np
import pandas as pd

from ..grid.volt_var import VoltVar
from ..study.arrays import at_steps, take_steps
from ..study.inputs import Inputs
from ..study.inverters import Inverters, build_inverters
from ..study.study import Study
from .operation import Frames


def net_volt_var(inputs: Inputs, study: Study, decisions: Frames, steps: np.ndarray) -> VoltVar | None:
    """The net's own inverters at some steps, with the active powers of these inputs and decisions; None without any.

    The node powers that go with it are ``node_powers(inputs, study, without_inverter_q(inputs, decisions), steps)``.
    """
    if not len(study.inverters):
        return None
    inverters = build_inverters(inputs, study.network, study.devices)
    p = inverter_values(inputs, study, decisions, "p_mw", inverters.p_set)
    return VoltVar.of_inverters(take_steps(inverters, steps), at_steps(p, steps))


def without_inverter_q(inputs: Inputs, decisions: Frames) -> Frames:
    """The decisions with 0 for the reactive power of the inverters, which is what the inputs have."""
    frames = dict(decisions)
    for element in {control.element for control in inputs.der_controls}:
        if (frame := frames.get((element, "q_mvar"))) is not None:
            own = frame.columns.isin(inputs.der_rows(element, with_fixed_factors=False))
            frames[element, "q_mvar"] = frame.mask(np.broadcast_to(own, frame.shape), 0.0)
    return frames


def with_inverter_q(inputs: Inputs, study: Study, decisions: Frames, inverter_q: np.ndarray) -> Frames:
    """The decisions with a flow's ``inverter_q``, whose first rows are the net's own and whose columns are theirs."""
    inverters, frames = study.inverters, dict(decisions)
    q_mvar = np.nan_to_num(inverter_q[: len(inverters)]) * inverters.sign[:, None] * study.network.base_mva + 0.0
    for element, own, index in _by_table(inputs, inverters):
        others = frames.get((element, "q_mvar"), pd.DataFrame()).drop(columns=index, errors="ignore")
        frames[element, "q_mvar"] = pd.concat([others, pd.DataFrame(q_mvar[own].T, columns=index)], axis=1)
    return frames


def inverter_values(inputs: Inputs, study: Study, decisions: Frames, variable: str, default: np.ndarray) -> np.ndarray:
    """Inverter × step: a power in per unit and in the element's sign, as decided or else the default."""
    values = np.array(np.broadcast_to(default, (len(study.inverters), len(study.time))), dtype=float)
    for element, own, index in _by_table(inputs, study.inverters):
        if (frame := decisions.get((element, variable))) is not None:
            decided = frame.reindex(columns=index).to_numpy(dtype=float).T / study.network.base_mva
            values[own] = np.where(np.isnan(decided), values[own], decided)
    return values


def _by_table(inputs: Inputs, inverters: Inverters) -> list[tuple[str, np.ndarray, pd.Index]]:
    rows = {str(element): inverters.element == element for element in np.unique(inverters.element)}
    return [(element, own, inputs.net[element].index[inverters.position[own]]) for element, own in rows.items()]
