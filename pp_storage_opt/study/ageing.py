"""How storage ages: the years of use that a study's steps stand for, and the capacity that is left in each.

``capacity = rated × (1 − fade_per_year × age) − fade_per_cycle × (energy that has left the store so far)``.
A year has the capacity of its end. Without ``years`` there is one, which is repeated until the end of the unit's life.
In a horizon, a unit is replaced by a new one whenever its lifetime is over.
"""

from dataclasses import dataclass

import numpy as np

from .storage_model import StorageModel
from .timeline import HOURS_PER_YEAR, Timeline


@dataclass(frozen=True)
class YearsOfUse:
    """The steps, grouped into years. Those of a year stand for all its hours, and a year for any missing before it."""

    of_step: np.ndarray
    hours: np.ndarray  # of its year, that each step stands for
    start: np.ndarray  # per year: where the time begins that it stands for, in years from the horizon's start
    end: np.ndarray
    same_future: np.ndarray  # year × year: whether one can be in the past of the other

    @classmethod
    def of(cls, time: Timeline) -> "YearsOfUse":
        """The years that have steps in a timeline."""
        opens = np.diff(time.scenario_year, prepend=-1) != 0
        of_step, end = opens.cumsum() - 1, time.year[opens] + 1.0
        future = time.scenario[opens]
        start = np.where(np.diff(future, prepend=-1) != 0, 0.0, np.roll(end, 1))
        hours = time.hours * HOURS_PER_YEAR / np.bincount(of_step, time.hours)[of_step]
        return cls(of_step, hours, start, end, future[:, None] == future)

    def __len__(self) -> int:
        return len(self.end)

    @property
    def first_steps(self) -> np.ndarray:
        """The step that opens each year."""
        return np.flatnonzero(np.diff(self.of_step, prepend=-1))

    def stand_ins(self, present: np.ndarray) -> np.ndarray:
        """For each year, which of some stands for it: the next, or else the last; of its own future, if any is."""
        ahead, far = self.end[present] - self.end[:, None], self.end.max()
        return np.asarray((abs(ahead) + far * (ahead < 0) + 2 * far * ~self.same_future[:, present]).argmin(axis=1))

    def total(self, power: np.ndarray) -> np.ndarray:
        """From powers by step, along the last axis, the energy of each year."""
        return np.add.reduceat(power * self.hours, self.first_steps, axis=-1)


@dataclass(frozen=True)
class Ageing:
    """The ageing of some units. Arrays are unit × year of use, and powers and energies in any one unit."""

    storage: StorageModel
    years: YearsOfUse
    age: np.ndarray
    wear: np.ndarray  # unit × year × year: the capacity lost by the first, per energy that leaves in the second

    @classmethod
    def of(cls, storage: StorageModel, time: Timeline, first_year: np.ndarray | None) -> "Ageing":
        """``first_year`` has each unit's, from 0. It is None for a study without ``years``."""
        years, life = YearsOfUse.of(time), storage.lifetime[:, None]
        if first_year is None:
            age = life * np.ones(len(years))
            lived = age[:, :, None] * years.same_future
        else:
            first = first_year[:, None]
            new = first + life * np.floor((years.end - 1 - first).clip(0) / life + 1e-9)
            age = np.clip(years.end - new, 0, life)
            lived = np.minimum((new + age)[:, :, None], years.end) - np.maximum(new[:, :, None], years.start)
            lived = lived.clip(0) * years.same_future
        return cls(storage, years, age, storage.fade_per_cycle[:, None, None] * lived)

    def of_units(self, which: np.ndarray) -> "Ageing":
        """That of some units."""
        return Ageing(self.storage[which], self.years, self.age[which], self.wear[which])

    @property
    def left_by_age(self) -> np.ndarray:
        """The share of the rated energy that age alone leaves."""
        return np.asarray(1 - self.storage.fade_per_year[:, None] * self.age)

    def throughput(self, discharge: np.ndarray) -> np.ndarray:
        """The energy that leaves each store in each year, from the power that it feeds in at each step."""
        return self.years.total(discharge * self.storage.drain[:, None])

    def cycles(self, e: np.ndarray, discharge: np.ndarray) -> np.ndarray:
        """The full cycles of each year."""
        return np.asarray(self.throughput(discharge) / np.where(e > 0, e, np.inf)[:, None])

    def worn(self, throughput: np.ndarray) -> np.ndarray:
        """The capacity that use has taken by the end of each year."""
        return np.asarray(np.einsum("kyx,kx->ky", self.wear, throughput))

    def capacity(self, e: np.ndarray, discharge: np.ndarray) -> np.ndarray:
        """What is left of the rated energy at the end of each year."""
        return np.asarray(e[:, None] * self.left_by_age - self.worn(self.throughput(discharge)))

    def cost_of_wear(self, worth: np.ndarray) -> np.ndarray:
        """From the worth of capacity in each year, the cost of each year's throughput. Both are unit × year × case."""
        return np.asarray(np.einsum("kyx,kyc->kxc", self.wear, worth))

    def most_refunded(self, price: np.ndarray, worth: np.ndarray) -> np.ndarray:
        """Unit × case: the most by which a price on throughput overcharges for its wear, per rated energy.

        A profit at that price and without wear, plus this, bounds the true one: a Lagrangian relaxation.
        """
        own = np.einsum("kyy->ky", self.wear)
        until_worn_out = np.divide(self.left_by_age, own, out=np.full(own.shape, np.inf), where=own > 0)
        cycles = np.where(self.age > 0, np.minimum(until_worn_out, self.storage.most_cycles[:, None]), 0)[:, :, None]
        excess = (price - self.cost_of_wear(worth)).clip(0)
        return np.asarray((excess * np.where(excess > 0, cycles, 0)).sum(axis=1))

    def by_step(self, yearly: np.ndarray) -> np.ndarray:
        """Unit × year as unit × step; with one column if there is one year."""
        return yearly if len(self.years) == 1 else yearly[:, self.years.of_step]
