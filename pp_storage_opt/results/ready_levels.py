"""The level at which each unit waits when it is run without foresight, read from what the plan needed it for."""

import numpy as np
import pandas as pd

from ..study.inputs import Inputs, Key
from ..study.reserves import outage_hours
from ..study.storage_model import StorageModel
from ..study.timeline import Timeline
from ..study.units import level_columns
from ..tables.columns import IN_OUTAGE
from .ageing import AgedUnits
from .operation import SOC, Frames, scheduled
from .validation import Validation

READY: Key = ("storage", "ready_soc_percent")
_NEEDED = 1e-3  # of a unit's energy


def ready_levels(
    inputs: Inputs, decisions: Frames, aged: AgedUnits, planned: Validation, without: Validation | None
) -> Frames:
    """Its range is split as the most that it gave in a period to the most that it took, where a limit needed that.

    A unit that no limit needs waits at its mean level.
    """
    if SOC not in decisions:
        return {}
    time, index = inputs.time, decisions[SOC].columns
    units = level_columns(inputs, inputs.net.storage.index.get_indexer(index))
    p_mw = _power(decisions, index, len(time))
    broken = np.ones(len(time), dtype=bool)
    if without is not None:
        intact = without.violations[~without.violations.constraint.astype(str).str.endswith(IN_OUTAGE)]
        broken = np.isin(np.arange(len(time)), intact.step)
    needs = []
    for way in (-1, 1):
        energy = (way * p_mw).clip(0) * (broken & (way * p_mw.sum(axis=0) > 0)) * time.duration_h
        most = np.add.reduceat(energy, np.flatnonzero(time.first), axis=1).max(axis=1)
        needs.append(np.maximum(most, most_in_an_outage(time, index, planned, way)))
    storage = StorageModel.of(units)
    given, taken = needs[0] * storage.drain, needs[1] * storage.gain
    split = 100 * (storage.floor + storage.usable * given / np.maximum(given + taken, 1e-300))
    of_capacity = decisions[SOC] / aged.left_at(index).T.clip(1e-9)
    ready = np.where(given + taken > _NEEDED * units.max_e_mwh, split, of_capacity.mean())
    return {READY: pd.DataFrame(np.tile(ready, (len(time), 1)), columns=index)}


def most_in_an_outage(time: Timeline, index: pd.Index, planned: Validation, way: int) -> np.ndarray:
    """The most MWh that each of some units draws in one outage; with a ``way`` of -1, that it feeds in."""
    most = np.zeros(len(index))
    for outage, actions in planned.outage_schedules.items():
        power = (way * _power(actions, index, len(time))).clip(0)
        lasting = outage_hours(time, planned.outages.duration_h[outage], np.flatnonzero(power.any(axis=0)))
        most = np.maximum(most, (lasting @ power.T).max(axis=0))
    return most


def _power(frames: Frames, index: pd.Index, steps: int) -> np.ndarray:
    return np.nan_to_num(scheduled(frames, ("storage", "p_mw"), index, steps))
