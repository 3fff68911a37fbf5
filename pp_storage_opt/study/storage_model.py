"""How a storage unit's level follows its power: efficiency, self-discharge, the usable range and the rates of fade.

The optimisation model, the pricing of candidates, the estimates, the reserve for outages and the rule all read it
here. Only the validation has arithmetic of its own, so that it can catch a fault in this.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class StorageModel:
    """Arrays with an entry per unit. Indexing it indexes them all, as in ``model[k]`` or ``model[:, None]``."""

    gain: np.ndarray  # the rise of the level per energy drawn from the grid
    drain: np.ndarray  # its fall per energy fed into the grid
    kept_per_day: np.ndarray  # the share of the level that self-discharge leaves
    floor: np.ndarray  # the lowest level, as a share of the capacity: the rated energy, less what has faded
    ceiling: np.ndarray
    fade_per_year: np.ndarray  # a share of the rated energy; ``ageing.py`` applies these four
    fade_per_cycle: np.ndarray
    most_cycles: np.ndarray  # in a year
    lifetime: np.ndarray  # in years

    @classmethod
    def of(cls, table: pd.DataFrame) -> "StorageModel":
        """The model of some rows with the columns of ``storage_candidate``."""
        return cls(
            gain=table.charge_efficiency.to_numpy(dtype=float),
            drain=1 / table.discharge_efficiency.to_numpy(dtype=float),
            kept_per_day=1 - table.self_discharge_percent_per_day.to_numpy(dtype=float) / 100,
            floor=table.min_soc_percent.to_numpy(dtype=float) / 100,
            ceiling=table.max_soc_percent.to_numpy(dtype=float) / 100,
            fade_per_year=table.fade_percent_per_year.to_numpy(dtype=float) / 100,
            fade_per_cycle=table.fade_percent_per_1000_cycles.to_numpy(dtype=float) / 100 / 1000,
            most_cycles=table.max_cycles_per_year.astype(float).fillna(np.inf).to_numpy(),
            lifetime=table.lifetime_years.to_numpy(dtype=float),
        )

    def __getitem__(self, at: Any) -> "StorageModel":
        return StorageModel(*(getattr(self, field.name)[at] for field in fields(self)))

    @property
    def usable(self) -> np.ndarray:
        """The share of the capacity between the lowest and the highest level."""
        return np.asarray(self.ceiling - self.floor)

    @property
    def fades(self) -> np.ndarray:
        """Which units lose capacity."""
        return np.asarray((self.fade_per_year > 0) | (self.fade_per_cycle > 0))

    @property
    def counts_cycles(self) -> np.ndarray:
        """The units whose throughput links all steps of a year, by their wear or by a limit."""
        return np.asarray((self.fade_per_cycle > 0) | np.isfinite(self.most_cycles))

    @property
    def ages(self) -> np.ndarray:
        """The units that fade, or whose cycles are limited."""
        return np.asarray(self.fades | self.counts_cycles)

    def used_more(self, factor: np.ndarray | float) -> "StorageModel":
        """For steps whose throughput counts so many times. With 0, use neither wears a unit nor is limited."""
        most = np.divide(self.most_cycles, factor, out=np.full(len(self.drain), np.inf), where=np.asarray(factor) > 0)
        return replace(self, fade_per_cycle=self.fade_per_cycle * factor, most_cycles=most)

    def stored(self, charge: Any, discharge: Any) -> Any:
        """The rate at which two powers move the level. They may be numbers or variables of a model."""
        return self.gain * charge - self.drain * discharge

    def power_for(self, rate: np.ndarray) -> np.ndarray:
        """The power drawn from the grid that moves the level at this rate. Both are negative while it discharges."""
        return np.where(rate > 0, rate / self.gain, rate / self.drain)

    def kept(self, hours: np.ndarray | float) -> np.ndarray:
        """The share of the level that outlasts some hours."""
        return np.asarray(self.kept_per_day ** (hours / 24))

    def way(self, name: str) -> "Way":
        """What an emergency power to ``"charge"`` or to ``"discharge"`` uses up."""
        if name == "discharge":
            return Way(-1, self.drain, self.floor, self.kept_per_day)
        return Way(1, self.gain, self.ceiling, np.ones_like(self.kept_per_day))  # self-discharge only makes room


@dataclass(frozen=True)
class Way:
    """The level moves by ``sign × per_energy`` times the energy at the grid, and no further than to ``end``."""

    sign: int
    per_energy: np.ndarray
    end: np.ndarray
    kept_per_day: np.ndarray
