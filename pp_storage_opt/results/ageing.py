"""The cycles and the capacity of the rows of ``net.storage``, as a schedule runs them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..options import Options
from ..study.ageing import Ageing
from ..study.inputs import Inputs, Key
from ..study.stages import NEW_STORAGE
from ..study.storage_model import StorageModel
from ..study.units import level_columns
from .operation import SOC, Frames, scheduled

CYCLES: Key = ("storage", "cycles_per_year")  # of a plan, by step, for a rule that cannot know its own beforehand


@dataclass(frozen=True)
class AgedUnits:
    """Those that fade or have a cycle limit. ``cycles`` is unit × year of use."""

    index: pd.Index
    e_mwh: np.ndarray
    ageing: Ageing
    cycles: np.ndarray
    over_years: bool

    @classmethod
    def unused(cls, inputs: Inputs, options: Options, rows: pd.Index, frames: Frames) -> "AgedUnits":
        """Among some rows, without any cycles. The ``frames`` say from when a staged plan has each."""
        table, time = level_columns(inputs, inputs.net.storage.index.get_indexer(rows)), inputs.time
        table = table[StorageModel.of(table).ages]
        there = scheduled(frames, NEW_STORAGE, table.index, len(time)) != 0
        first_year = np.where(there, time.year, time.year.max() + 1).min(axis=1) if options.years else None
        ageing = Ageing.of(StorageModel.of(table), time, first_year)
        return cls(table.index, table.max_e_mwh.to_numpy(), ageing, 0 * ageing.age, bool(options.years))

    @property
    def left(self) -> np.ndarray:
        """Unit × year: the share of the rated energy that is left."""
        return np.asarray((self.ageing.left_by_age - self.ageing.worn(self.cycles)).clip(0))

    def left_of(self, rows: pd.Index) -> np.ndarray:
        """The same for any rows of ``net.storage``."""
        return np.vstack([self.left, np.ones(len(self.ageing.years))])[self.index.get_indexer(rows)]

    def left_at(self, rows: pd.Index, steps: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The same as row × step."""
        return self.left_of(rows)[:, self.ageing.years.of_step[steps]]

    def by_step(self, yearly: np.ndarray) -> pd.DataFrame:
        """Unit × year as step × row."""
        return pd.DataFrame(yearly[:, self.ageing.years.of_step].T, columns=self.index)

    @property
    def table(self) -> pd.DataFrame:
        """A row per unit and year: of the horizon, or else of its life."""
        ageing, parts = self.ageing, []
        for k, row in enumerate(self.index):
            year, age, cycles, left = ageing.years.end, ageing.age[k], self.cycles[k], self.left[k]
            if not self.over_years:
                year = np.tile(np.arange(1, np.ceil(age[0]) + 1), len(cycles))
                cycles, left = (np.repeat(each, len(year) // len(cycles)) for each in (cycles, left))
                left, age = 1 - (1 - left) * np.minimum(year / age[0], 1), np.minimum(year, age[0])
            figures = {"cycles": cycles, "capacity_mwh": left * self.e_mwh[k], "capacity_percent": 100 * left}
            parts.append(pd.DataFrame({"storage": row, "year": year.astype(int), "age_years": age, **figures})[age > 0])
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def scheduled_ageing(inputs: Inputs, options: Options, decisions: Frames) -> AgedUnits:
    """Of the units whose level the decisions give."""
    units = AgedUnits.unused(inputs, options, decisions.get(SOC, pd.DataFrame()).columns, decisions)
    p_mw = np.nan_to_num(scheduled(decisions, ("storage", "p_mw"), units.index, len(inputs.time)))
    cycles = units.ageing.cycles(units.e_mwh, (-p_mw).clip(0))
    return replace(units, cycles=cycles)


def at_their_worst(table: pd.DataFrame) -> pd.DataFrame:
    """By row of ``net.storage``: its year with the least capacity, and the most ``cycles`` of any year."""
    lowest = table.loc[table.groupby("storage").capacity_percent.idxmin()].set_index("storage")
    return lowest.assign(cycles=table.groupby("storage").cycles.max())


def describe_ageing(table: pd.DataFrame) -> list[str]:
    """A sentence for each unit of ``Validation.ageing``."""
    return [
        f"Storage {unit.Index} makes up to {unit.cycles:,.0f} cycles a year"
        + (f", and has {left:.1f} % of its energy left after year {unit.year}." if left < 100 else ".")
        for unit in (at_their_worst(table).itertuples() if len(table) else ()) for left in [unit.capacity_percent]
    ]
