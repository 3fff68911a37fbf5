"""The storage that the rule runs: what each unit can do at its level, and how the level follows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..study.arrays import compact, filled
from ..study.inputs import Inputs
from ..study.storage_model import StorageModel
from ..study.units import level_columns

_AT_READY = 5e-4  # of a unit's energy: so near to its ready level, it rests


@dataclass(frozen=True)
class Fleet:
    """Per unit, in MW and MWh, with charging positive. Its limits on power have a column per step, or one for all."""

    e_mwh: np.ndarray
    ready: np.ndarray
    start: np.ndarray
    storage: StorageModel
    s_max: np.ndarray
    limits: np.ndarray  # the least and most active power, then reactive; all 0 while out of service
    in_service: np.ndarray
    left: np.ndarray  # the share of the energy that has not faded; ``at`` applies it

    @classmethod
    def of(cls, inputs: Inputs, ready_percent: pd.Series, left: np.ndarray) -> "Fleet":
        """Some rows of ``net.storage``, by their ready levels. A level in the table itself counts first."""
        at = inputs.net.storage.index.get_indexer(ready_percent.index)
        table, running = level_columns(inputs, at), inputs.series("storage", "in_service")[at] == 1
        e_mwh, storage = table.max_e_mwh.to_numpy(), StorageModel.of(table)
        floor, ceiling = storage.floor * e_mwh, storage.ceiling * e_mwh
        ready = filled(table.ready_soc_percent.to_numpy(), ready_percent.to_numpy()) / 100 * e_mwh
        ready = np.clip(ready, floor, ceiling)
        start = np.clip(filled(inputs.column("storage", "soc_percent")[at] / 100 * e_mwh, ready), floor, ceiling)
        limits = [
            np.nan_to_num(inputs.series("storage", f"{side}_{name}")[at]) * running
            for name in ("p_mw", "q_mvar") for side in ("min", "max")
        ]
        s_max = filled(table.max_s_mva.to_numpy(), np.inf)
        in_power = np.array(np.broadcast_arrays(*limits))
        return cls(e_mwh, ready, start * left[:, 0], storage, s_max, in_power, running, compact(left))

    @property
    def floor(self) -> np.ndarray:
        """The lowest level of each unit."""
        return np.asarray(self.storage.floor * self.e_mwh)

    @property
    def ceiling(self) -> np.ndarray:
        """The highest level of each unit."""
        return np.asarray(self.storage.ceiling * self.e_mwh)

    def scaled(self, factors: np.ndarray) -> "Fleet":
        """With each unit so many times as large, in energy and in power."""
        names = ("e_mwh", "ready", "start", "s_max")
        sizes = {name: getattr(self, name) * factors for name in names}
        return replace(self, limits=self.limits * factors[:, None], **sizes)

    def at(self, step: int, level: np.ndarray, hours: float) -> "Reach":
        """What the units can do in a step."""
        running = self.in_service[:, step % self.in_service.shape[1]]
        fleet = self
        if (left := self.left[:, step % self.left.shape[1]]).min(initial=1) < 1:
            fleet = replace(self, e_mwh=self.e_mwh * left, ready=self.ready * left)
            level = np.minimum(level, fleet.ceiling)
        return Reach(fleet, level * self.storage.kept(hours * running), hours, step)


@dataclass(frozen=True)
class Reach:
    """A fleet in one step. ``level`` is what each unit would be left with if it rested."""

    fleet: Fleet
    level: np.ndarray
    hours: float
    step: int

    @property
    def limits(self) -> np.ndarray:
        """The limits on the units' powers at this step."""
        return self.fleet.limits[:, :, self.step % self.fleet.limits.shape[2]]

    def power_to(self, level: np.ndarray) -> np.ndarray:
        """The power that takes each nearest to a level."""
        fleet = self.fleet
        power = fleet.storage.power_for((level - self.level) / self.hours)
        return np.asarray(power.clip(*self.limits[:2]).clip(-fleet.s_max, fleet.s_max))

    @property
    def lowest(self) -> np.ndarray:
        """The most that each can discharge, as a negative power."""
        return np.minimum(self.power_to(self.fleet.floor), 0)

    @property
    def highest(self) -> np.ndarray:
        """The most that each can charge."""
        return np.maximum(self.power_to(self.fleet.ceiling), 0)

    @property
    def returning(self) -> np.ndarray:
        """The power that takes each to its ready level soonest."""
        away = abs(self.level - self.fleet.ready) > _AT_READY * self.fleet.e_mwh
        return self.power_to(self.fleet.ready) * away if away.any() else np.zeros(len(away))

    def beside(self, p_mw: np.ndarray, q_mvar: np.ndarray, slopes: np.ndarray, room: np.ndarray) -> np.ndarray:
        """The power that each would add to what is needed of it, given the limits' room. A needed one adds none."""
        return np.asarray(self.returning * ((p_mw == 0) & (q_mvar == 0)))

    def after(self, p_mw: np.ndarray) -> np.ndarray:
        """The level at the step's end."""
        return np.asarray(self.level + self.fleet.storage.stored(p_mw.clip(0), (-p_mw).clip(0)) * self.hours)
