"""What is checked: a net with new elements, at some of its steps."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import unsupplied_buses

from ...study.arrays import names
from ...study.inputs import Inputs, Key
from ...tables.frames import to_numbers
from ..operation import SOC, Frames
from ..powerflow import net_at_steps

# pandapower has no error of its own for data that it cannot calculate with.
FAILURES = (ArithmeticError, LookupError, NotImplementedError, RuntimeError, TypeError, UserWarning, ValueError)
# A zero there is no value. For some, pandapower would take another column in its place.
_POSITIVE = (
    "k", "sn_mva", "s_sc_max_mva", "x0x_max", "xdss_pu", "lrc_pu", "max_ik_ka", "kappa", "vk0_percent", "vkr0_percent",
    "mag0_percent",
)


class CannotCheck(Exception):
    """Its text says why."""


@dataclass(frozen=True)
class Subject:
    """``new`` has the new rows by table, and ``decisions`` what is set at each step of the horizon."""

    inputs: Inputs
    new: Mapping[str, pd.Index]
    decisions: Frames
    steps: np.ndarray

    @cached_property
    def schedule(self) -> Frames:
        """All that differs from the tables, but for limits and levels."""
        frames = self.inputs.schedule(self.decisions)
        return {key: frame for key, frame in frames.items() if key != SOC and not key[1].startswith(("min_", "max_"))}

    def distinct_steps(self, keys: Iterable[Key]) -> np.ndarray:
        """The first of each group of steps that are alike in some frames of the schedule."""
        frames = [self.schedule[key].iloc[self.steps].astype(float) for key in keys]
        digests = [pd.util.hash_pandas_object(frame, index=False).to_numpy() for frame in frames]
        return self.steps[~pd.DataFrame(np.transpose(digests)).duplicated()] if digests else self.steps[:1]

    def net_at(self, steps: np.ndarray, with_new: bool) -> pandapowerNet:
        """A private net with an island for each step."""
        schedule = {key: frame.iloc[steps] for key, frame in self.schedule.items()}
        net = net_at_steps(self.inputs.net, schedule, len(steps))
        for element, rows in () if with_new else self.new.items():
            net[element].loc[np.tile(self.inputs.net[element].index.isin(rows), len(steps)), "in_service"] = False
        return net

    def refuse(self, elements: Iterable[str], calculation: str) -> None:
        """Raises ``CannotCheck`` if one of some tables has a row in service, or the grid is DC."""
        if self.inputs.direct_current:
            raise CannotCheck(f"{calculation} does not model a DC grid.")
        for element in elements:
            if (active := self.inputs.active(element)).any():
                rows = self.inputs.net[element].index[active]
                raise CannotCheck(f"{calculation} does not model {names(element, rows)}.")

    def lacking(self, element: str, columns: Iterable[str], rows: np.ndarray | bool = True) -> list[str]:
        """In words, those of some columns that lack a number in one of the rows that are in service."""
        table, found = self.inputs.net[element], list[str]()
        wanted = self.inputs.active(element) & rows
        for column in columns if wanted.any() else ():
            values = to_numbers(table[column]) if column in table else np.full(len(table), np.nan)
            is_given = np.isfinite(values) & (values > 0 if column in _POSITIVE else True)
            found += self.needed(element, column, wanted & ~is_given)
        return found

    def needed(self, element: str, column: str, rows: np.ndarray) -> list[str]:
        """In words, a column that some rows need. They are named unless it is all."""
        index = self.inputs.net[element].index
        return [f"{element}.{column}" + f" ({names(element, index[rows], 3)})" * (not rows.all())] * bool(rows.any())


def needs(columns: list[str]) -> str:
    """A sentence that asks for data."""
    return f"Needs {', '.join(columns)}."


def at_supplied_buses(net: pandapowerNet, results: pd.Series, calculation: str) -> np.ndarray:
    """A result per bus, NaN for those without supply. Raises ``CannotCheck`` if another has none."""
    values = results.reindex(net.bus.index).to_numpy(dtype=float, copy=True)
    is_supplied = net.bus.in_service.to_numpy(bool) & ~net.bus.index.isin(unsupplied_buses(net))
    if not np.isfinite(values[is_supplied]).all() or not is_supplied.any():
        raise CannotCheck(f"{calculation} gives no number for some buses.")
    return np.where(is_supplied, values, np.nan)
