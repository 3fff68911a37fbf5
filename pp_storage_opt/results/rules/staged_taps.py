"""The rules of tap changers for a plan in stages, whose transformers may be others from year to year."""

from collections.abc import Iterator

import pandas as pd

from ...study.inputs import Inputs
from ...study.stages import stages_of
from ...study.study import Study
from ..operation import Frames
from ..powerflow import Flow
from .taps import check_taps


def check_taps_by_stage(inputs: Inputs, study: Study, flow: Flow, decisions: Frames) -> Iterator[pd.DataFrame]:
    """Each stage has its own ranges, and its own taps that move."""
    if not study.options.staged:
        yield from check_taps(inputs, study, flow, decisions)
        return
    for steps, own in stages_of(inputs):
        of_stage = {key: frame.iloc[steps].reset_index(drop=True) for key, frame in decisions.items()}
        for found in check_taps(own, study.take(steps), flow.take(steps), of_stage):
            yield found.assign(step=steps[found.step.to_numpy(dtype=int)])
