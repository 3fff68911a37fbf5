"""Limits that a grid breaks by itself, moved to where it is, so that a request can be planned without curing them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.limits import PER_PU
from ..results.limits import LOADING_TOLERANCE_PERCENT, UNSUPPLIED, VM_TOLERANCE_PU
from ..study.arrays import names
from ..tables.columns import IN_OUTAGE
from ..tables.profiles import PROFILE_VARIABLES, create_profile, read_profile_values
from ..tables.time_steps import read_time_steps
from .variations import copy_of

_KEY = ["element", "element_index", "constraint"]
_POINT = {"vm_pu": 0.01 / PER_PU, "loading_percent": 1.0}  # a point of ``max_worsening_percent``
_UNSEEN = {"vm_pu": VM_TOLERANCE_PU, "loading_percent": LOADING_TOLERANCE_PERCENT}  # a breach that is not listed
_SLACK = 1e-5  # of the limit, for the solver
_BEYOND_LIMITS = [UNSUPPLIED + IN_OUTAGE, "convergence" + IN_OUTAGE]


@dataclass(frozen=True)
class MovedLimits:
    """``violations`` are those of a validation. The limits go ``worsening`` points further."""

    violations: pd.DataFrame
    worsening: float

    def __len__(self) -> int:
        return len(self.violations)

    def among(self, others: pd.DataFrame) -> "MovedLimits":
        """Only the limits that some other violations have too."""
        own, wanted = (pd.MultiIndex.from_frame(table[_KEY]) for table in (self.violations, others))
        return MovedLimits(self.violations[own.isin(wanted)], self.worsening)

    def but_for(self, measures: pd.DataFrame) -> "MovedLimits":
        """Without the loading limits of the elements that some measures change: new equipment has to keep its own."""
        own, changed = (pd.MultiIndex.from_frame(table[_KEY[:2]]) for table in (self.violations, measures))
        is_renewed = own.isin(changed) & self.violations.constraint.str.startswith("max_loading")
        return MovedLimits(self.violations[~is_renewed], self.worsening)

    def applied_to(self, net: pandapowerNet) -> pandapowerNet:
        """A copy in which each is moved at each step, and for outages to its worst value in any."""
        net, steps = copy_of(net), len(read_time_steps(net))
        profiles = read_profile_values(net, steps) if len(self) else {}
        for (element, index, constraint), rows in self._movable.groupby(_KEY):
            element, column = str(element), str(constraint)
            sign, kind = 1 if column.startswith("max_") else -1, column.removesuffix(IN_OUTAGE)[4:]
            moved = sign * rows.value + _SLACK * rows.limit.abs() + self.worsening * _POINT.get(kind, 0)
            if column.endswith(IN_OUTAGE):
                net[element].loc[index, column] = sign * moved.max()
                continue
            given = profiles.get((element, column), {}).get(index, np.full(steps, rows.limit.iloc[0]))
            limits = sign * np.array(given, dtype=float) + _UNSEEN.get(kind, 0)
            np.maximum.at(limits, rows.step.to_numpy(dtype=int) % steps, moved.to_numpy())
            create_profile(net, element, column, sign * limits, index)
        if len(self._lost_outages):
            net.outage.loc[self._lost_outages, "in_service"] = False
        return net

    @property
    def notes(self) -> list[str]:
        """What the plans then leave broken."""
        notes = []
        for (constraint, element), rows in self._movable.groupby(["constraint", "element"]):
            in_outage = str(constraint).endswith(IN_OUTAGE)
            notes.append(
                f"No plan was found that cures {constraint} of {names(str(element), rows.element_index.unique())}. "
                f"The plans {'may bring it to its worst value in any outage' if in_outage else 'take it as it is'}"
                + f", and {self.worsening:g} points more" * bool(self.worsening)
                + "."
            )
        if len(self._lost_outages):
            notes.append(
                f"The plans leave out {names('outage', self._lost_outages)}, in which the grid already loses loads or "
                "has no power flow."
            )
        return notes

    @property
    def _movable(self) -> pd.DataFrame:
        rows = self.violations
        pairs = zip(rows.element, rows.constraint.str.removesuffix(IN_OUTAGE), strict=True)
        is_limit = [name[:4] in ("min_", "max_") and name in PROFILE_VARIABLES.get(table, ()) for table, name in pairs]
        return rows[np.array(is_limit, dtype=bool)]

    @property
    def _lost_outages(self) -> np.ndarray:
        rows = self.violations[self.violations.constraint.isin(_BEYOND_LIMITS)]
        return np.unique(rows.outage) if len(rows) else np.zeros(0, dtype=int)
