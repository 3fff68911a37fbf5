"""Tap changers: whole positions in their range, and a controller's bus in its band."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...study.inputs import Inputs
from ...study.study import Study
from ...study.taps import find_regulators, planned_band
from ..limits import VM_TOLERANCE_PU, beyond, broken
from ..operation import Frames, scheduled
from ..powerflow import Flow

_ROUNDING = 1e-6


def check_taps(inputs: Inputs, study: Study, flow: Flow, decisions: Frames) -> Iterator[pd.DataFrame]:
    """A tap that the schedule does not name stands where its table says. A staged plan may set any."""
    net, count = study.network, len(study.time)
    regulators = find_regulators(inputs, net, study.options.formulation != "dc")
    for element in ("trafo", "trafo3w"):
        if (frame := decisions.get((element, "tap_pos"))) is not None and not study.options.staged:
            moving = [row for each in regulators if each.element == element for row in each.rows]
            fixed = frame.columns.difference(moving)
            given = inputs.column(element, "tap_pos")[inputs.net[element].index.get_indexer(fixed), None]
            yield beyond(element, fixed, "fixed_tap_pos", frame[fixed].to_numpy().T, given, _ROUNDING)
    for regulator in regulators:
        who = regulator.element, pd.Index(regulator.rows)
        position = scheduled(decisions, (regulator.element, "tap_pos"), who[1], count) - np.c_[list(regulator.offsets)]
        yield beyond(*who, "min_tap_pos", position, min(regulator.lowest, regulator.start), _ROUNDING)
        yield beyond(*who, "max_tap_pos", position, max(regulator.highest, regulator.start), _ROUNDING)
        if regulator.control is None:
            yield broken(*who, "missing_schedule", np.isnan(position))
            yield beyond(*who, "unit_tap_pos", position, position.round(), _ROUNDING)
            yield beyond(*who, "fixed_tap_pos", position, position[:1], _ROUNDING)
            continue
        position = np.nan_to_num(position, nan=regulator.start)
        at = inputs.net[regulator.element].index.get_loc(regulator.rows[0])
        own = (net.element == regulator.element) & (net.position == at)
        vm = np.where(net.branch_present[own].any(axis=0), net.at_buses(flow.vm)[[regulator.bus]], np.nan)
        for name, edge, way in zip(("min", "max"), planned_band(regulator.control), (1, -1), strict=True):
            can_move = position < regulator.highest if way * regulator.raising > 0 else position > regulator.lowest
            yield beyond(*who, f"{name}_controlled_vm_pu", np.where(can_move, vm, np.nan), edge, VM_TOLERANCE_PU)
