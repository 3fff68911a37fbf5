"""Tap changers: whole positions in their range, and a controller's bus in its band."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...study.inputs import Inputs
from ...study.study import Study
from ...study.taps import Regulator, find_regulators, planned_band
from ..limits import VM_TOLERANCE_PU, beyond, broken
from ..operation import Frames, scheduled
from ..powerflow import Flow

_ROUNDING = 1e-6


def check_taps(inputs: Inputs, study: Study, flow: Flow, decisions: Frames) -> Iterator[pd.DataFrame]:
    """A tap that the schedule does not name stands where its table says. A staged plan may set any."""
    regulators = find_regulators(inputs, study.network, study.options.formulation != "dc")
    moving = [transformer for regulator in regulators for transformer in regulator.transformers]
    for element in ("trafo", "trafo3w"):
        if (frame := decisions.get((element, "tap_pos"))) is not None and not study.options.staged:
            fixed = frame.columns.difference([row for kind, row in moving if kind == element])
            given = inputs.column(element, "tap_pos")[inputs.net[element].index.get_indexer(fixed), None]
            yield beyond(element, fixed, "fixed_tap_pos", frame[fixed].to_numpy().T, given, _ROUNDING)
    for regulator in regulators:
        who, position = _scheduled_tap(study, decisions, *regulator.transformers[0])
        yield beyond(*who, "min_tap_pos", position, min(regulator.lowest, regulator.start), _ROUNDING)
        yield beyond(*who, "max_tap_pos", position, max(regulator.highest, regulator.start), _ROUNDING)
        if regulator.control:
            yield from check_band(inputs, study, flow, decisions, regulator)
            continue
        for element, row, paired in regulator.settings(position):
            who, own = _scheduled_tap(study, decisions, element, row)
            yield broken(*who, "missing_schedule", np.isnan(own))
            yield beyond(*who, "unit_tap_pos", own, own.round(), _ROUNDING)
            yield beyond(*who, "fixed_tap_pos", own, paired, _ROUNDING)


def check_band(
    inputs: Inputs, study: Study, flow: Flow, decisions: Frames, regulator: Regulator
) -> Iterator[pd.DataFrame]:
    """The bus of a tap controller is within its band, unless the tap is at an end."""
    assert regulator.control
    net, (element, row) = study.network, regulator.transformers[0]
    who, position = _scheduled_tap(study, decisions, element, row)
    position = np.nan_to_num(position, nan=regulator.start)
    own = (net.element == element) & (net.position == inputs.net[element].index.get_loc(row))
    vm = np.where(net.branch_present[own].any(axis=0), net.at_buses(flow.vm)[[regulator.bus]], np.nan)
    for name, edge, way in zip(("min", "max"), planned_band(regulator.control), (1, -1), strict=True):
        can_move = position < regulator.highest if way * regulator.raising > 0 else position > regulator.lowest
        yield beyond(*who, f"{name}_controlled_vm_pu", np.where(can_move, vm, np.nan), edge, VM_TOLERANCE_PU)


def _scheduled_tap(study: Study, decisions: Frames, element: str, row: int) -> tuple[tuple[str, pd.Index], np.ndarray]:
    """A transformer as violations name it, and its positions as 1 × step."""
    rows = pd.Index([row])
    return (element, rows), scheduled(decisions, (element, "tap_pos"), rows, len(study.time))
