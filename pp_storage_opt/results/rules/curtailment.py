"""What a schedule cuts from plants and dimmable loads that have a cap."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...study.inputs import Inputs
from ...study.study import Study
from ..limits import beyond, labels, power_tolerance
from ..operation import Frames, device_values

_SHARE_TOLERANCE_PERCENT = 0.001


def check_curtailment(inputs: Inputs, study: Study, decisions: Frames) -> Iterator[pd.DataFrame]:
    """A share that is too high counts as broken at the last step of its year."""
    caps, devices, time, base = study.curtailment, study.devices, study.time, study.network.base_mva
    if not len(caps):
        return
    at = caps.device
    who = devices.element[at], labels(inputs, devices.element[at], devices.position[at])
    p, q = (
        np.where(devices.present[at], device_values(inputs, study, decisions, name, np.array(np.nan))[at] / base, 0.0)
        for name in ("p_mw", "q_mvar")
    )
    firsts = np.flatnonzero(np.diff(time.year, prepend=-1))

    def yearly(power: np.ndarray) -> np.ndarray:
        energy = np.full(p.shape, np.nan)
        energy[:, np.r_[firsts[1:], 0] - 1] = np.add.reduceat(power * time.hours, firsts, axis=1)
        return energy

    per_cent = 100 / np.maximum(yearly(devices.available[at].clip(0)), 1e-12)
    cut, allowed = yearly(devices.available[at] - p) * per_cent, yearly(caps.allowance) * per_cent
    noise = 1e-7 * yearly(np.ones((1, 1))) * per_cent  # the solver's, which is much for a tiny plant
    yield beyond(*who, "max_curtailment_percent", cut, allowed, _SHARE_TOLERANCE_PERCENT + noise)

    follows = caps.follows[:, None] & (devices.q_min < devices.q_max)[at]
    off = np.where(follows, abs(q - caps.q_per_p * p) * base, np.nan)
    yield beyond(*who, "power_factor_gap_mvar", off, 0.0, power_tolerance(study))
