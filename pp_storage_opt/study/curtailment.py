"""Curtailment under a cap: plants and dimmable loads of whose energy the plan may cut a share."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..tables.frames import read_added_columns
from .devices import Devices, is_controllable
from .inputs import Inputs

CAP = "max_curtailment_percent"


@dataclass(frozen=True)
class Curtailment:
    """A row per capped device. Over each pool of steps, it loses at most the weighted sum of its ``allowance``."""

    device: np.ndarray
    follows: np.ndarray  # its reactive power follows the active, as it is not controllable
    q_per_p: np.ndarray
    allowance: np.ndarray  # a power at each step
    pool: np.ndarray  # 1 × step: a scenario's year, or the period once the allowance has been shared out

    def __len__(self) -> int:
        return len(self.device)


def build_curtailment(inputs: Inputs, devices: Devices) -> Curtailment:
    """The caps on sgens and loads."""
    share, follows = np.full(len(devices), np.nan), np.zeros(len(devices), dtype=bool)
    for element in ("sgen", "load"):
        mine = devices.of(element)
        at = devices.position[mine]
        share[mine] = read_added_columns(inputs.net, element)[CAP].to_numpy()[at] / 100
        follows[mine] = ~is_controllable(inputs, element)[at]
        if (wrong := np.isfinite(share[mine]) & devices.committable[mine]).any():
            cause = "a committable unit has no available energy to take a share of"
            raise InputError(cause, element, inputs.net[element].index[at[wrong][0]], CAP)
    capped = np.flatnonzero(np.isfinite(share))
    p_set, q_set = np.broadcast_arrays(devices.p_set[capped], devices.q_set[capped])
    q_per_p = np.divide(q_set, p_set, out=np.zeros(p_set.shape), where=p_set > 0)
    allowance = share[capped, None] * devices.available[capped].clip(0)
    return Curtailment(capped, follows[capped], q_per_p, allowance, inputs.time.scenario_year[None, :])
