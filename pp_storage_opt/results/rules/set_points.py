"""What a schedule may do with an element's power: nothing, shift it, or choose it while the element is on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...study.devices import element_nodes, is_operated
from ...study.inputs import Inputs
from ...study.study import Study
from ...tables.planned import MARK
from ..limits import beyond, broken, power_tolerance
from ..operation import Frames, scheduled


def check_set_points(inputs: Inputs, study: Study, decisions: Frames) -> Iterator[pd.DataFrame]:
    """An element that is off gives no power, and one that is neither operated nor shifted keeps its own."""
    tolerance = power_tolerance(study)
    for (element, variable), frame in decisions.items():
        if element not in ("gen", "sgen", "load", "storage") or variable not in ("p_mw", "q_mvar", "in_service"):
            continue
        table, index, values = inputs.net[element], frame.columns, frame.to_numpy().T
        at = table.index.get_indexer(index)
        present = element_nodes(inputs, study.network, element)[at] >= 0
        if variable == "in_service":
            yield broken(element, index, "out_of_service", (values == 1) & ~present)
            continue
        shifted = np.isin(at, study.shifts.position) & (element == "load")
        off = ~present | (scheduled(decisions, (element, "in_service"), index, len(frame)) == 0)
        yield beyond(element, index, f"off_{variable}", np.where(off & ~shifted[:, None], abs(values), 0), 0, tolerance)
        if element != "gen":  # whose limits close in on a fixed power
            planned = table["name"].iloc[at].astype(str).str.startswith(MARK).to_numpy()
            fixed = ~off & ~(is_operated(inputs, element)[at] | shifted | planned)[:, None]
            given = inputs.scaled(element, variable)[at]
            yield beyond(element, index, f"fixed_{variable}", np.where(fixed, values, np.nan), given, tolerance)


def check_demand_response(inputs: Inputs, study: Study, decisions: Frames) -> Iterator[pd.DataFrame]:
    """Shifts count from the load as it is now. A load that the schedule does not name is not shifted."""
    shifts, time, base, tolerance = study.shifts, study.time, study.network.base_mva, power_tolerance(study)
    who = "load", inputs.net.load.index[shifts.position]
    p_mw, q_mvar = (scheduled(decisions, ("load", name), who[1], len(time)) for name in ("p_mw", "q_mvar"))
    yield broken(*who, "missing_schedule", np.isnan(p_mw) != np.isnan(q_mvar))
    shift = np.where(shifts.node >= 0, p_mw - shifts.power.real * base, 0.0)
    yield beyond(*who, "max_shift_mw", abs(shift), shifts.most * base, tolerance)
    gained = np.full(shift.shape, np.nan)
    gained[:, time.last] = np.add.reduceat(shift * time.duration_h, np.flatnonzero(time.first), axis=1)
    yield beyond(*who, "shift_gap_mwh", abs(gained), 0.0, tolerance * max(time.duration_h.max(), 1))
    in_proportion = np.where(shifts.node >= 0, shifts.power.imag * base + shifts.q_per_p * shift, np.nan)
    yield beyond(*who, "power_factor_gap_mvar", abs(q_mvar - in_proportion), 0.0, tolerance)
