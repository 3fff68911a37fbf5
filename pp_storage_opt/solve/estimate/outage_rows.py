"""The limits during outages in an estimate, as lazy constraints on the options and on an emergency discharge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ...grid.limits import HOLDS
from ...study.reserves import Reserve, most_emergency_power, outage_hours
from .gridless import GridlessModel

_LIMITS_AT_ONCE = 6  # of each outage


@dataclass(frozen=True)
class LinearOutage:
    """The cuts of ``reserve``, each with a further term ``by_options @ options``."""

    reserve: Reserve
    by_options: sparse.csr_matrix


class OutageRows:
    """Its own columns begin at ``first``. Those of the model come first of all, and then the options."""

    def __init__(
        self, model: GridlessModel, outages: Sequence[LinearOutage], excess_columns: np.ndarray, first: int
    ) -> None:
        study, self.model, self.outages = model.study, model, outages
        most = most_emergency_power(study.units, study.devices, len(study.time), reactive=False)["discharge"]
        most = np.where((model.units | ~study.units.offered)[:, None], most, 0.0)
        self._columns, self.width, self.most = [], first, np.zeros(0)
        for outage in outages:
            used = outage.reserve.uses({"discharge": most}).get("discharge", most < 0)
            self._columns.append(np.where(used, self.width + used.cumsum().reshape(used.shape) - 1, -1))
            self.width, self.most = self.width + int(used.sum()), np.r_[self.most, most[used]]
        self.own = np.arange(first, self.width)
        self._cuts = [self._cut_rows(*pair, excess_columns) for pair in zip(outages, self._columns, strict=True)]
        self._watched = [np.zeros(len(outage.reserve.steps), dtype=bool) for outage in outages]

    def _cut_rows(self, outage: LinearOutage, columns: np.ndarray, excess_columns: np.ndarray) -> sparse.csr_matrix:
        reserve, by_options = outage.reserve, outage.by_options.tocoo()
        cut, unit = np.nonzero(columns[:, reserve.steps].T >= 0)
        return self._matrix(len(reserve.steps), [
            (by_options.row, len(self.model.expansion.program.q) + by_options.col, by_options.data),
            (np.arange(len(reserve.steps)), excess_columns[reserve.steps], -1.0),
            (cut, columns[unit, reserve.steps[cut]], -reserve.relief("discharge")[cut, unit]),
        ])

    def _matrix(
        self, height: int, terms: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray | float]]
    ) -> sparse.csr_matrix:
        """Of rows, columns and values. A variable without a column is left out."""
        rows, columns, values = map(np.concatenate, zip(*(np.broadcast_arrays(*term) for term in terms), strict=True))
        kept = columns >= 0
        return sparse.csr_matrix((values[kept], (rows[kept], columns[kept])), (height, self.width))

    def of_storage(self) -> list[tuple[sparse.csr_matrix, np.ndarray]]:
        """``rows @ x ≤ most``: each discharge is within the rating, and all of an outage within the level before it."""
        expansion, u, time, blocks = self.model.expansion, self.model.study.units, self.model.study.time, []
        fixed = expansion.values(np.zeros(len(expansion.program.q)))
        e, p, energy = (expansion.column_numbers(name) for name in ("e", "p", "energy"))
        for outage, columns in zip(self.outages, self._columns, strict=True):
            for k in np.flatnonzero((columns >= 0).any(axis=1)):
                steps = np.flatnonzero(columns[k] >= 0)
                each, share = np.arange(len(steps)), u.discharge_share[k]
                rating = self._matrix(len(steps), [(each, columns[k, steps], 1.0), (each, p[k, 0], -share)])
                moves = u.storage[k].way("discharge")
                spent = outage_hours(time, outage.reserve.duration_h, steps, float(moves.kept_per_day)).tocoo()
                starts, row = np.unique(spent.row, return_inverse=True)
                each, before = np.arange(len(starts)), time.previous[starts]
                ageing = self.model.study.ageing
                end = moves.end * ageing.left_by_age[k, ageing.years.of_step[starts]]
                level = self._matrix(len(starts), [
                    (row, columns[k, spent.col], spent.data * moves.per_energy),
                    (each, energy[k, before], -1.0), (each, e[k, 0], end),
                ])
                blocks.append((rating, np.full(len(steps), share * fixed["p"][k])))
                blocks.append((level, fixed["energy"][k, before] - end * fixed["e"][k]))
        return blocks

    def broken(self, x: np.ndarray) -> list[tuple[sparse.csr_matrix, np.ndarray]]:
        """The worst of the cuts that a solution breaks and that are new: of some limits, and of each step."""
        blocks = []
        for outage, cuts, watched in zip(self.outages, self._cuts, self._watched, strict=True):
            margins = np.where(watched, 0, outage.reserve.margins + cuts @ x[: self.width])
            ranked = np.argsort(-margins, kind="stable")[: (margins > HOLDS / 4).sum()]
            of_limits, of_steps = (
                ranked[~pd.Index(labels[ranked]).duplicated()]
                for labels in (outage.reserve.limits, outage.reserve.steps)
            )
            if len(new := np.union1d(of_limits[:_LIMITS_AT_ONCE], of_steps)):
                watched[new] = True
                blocks.append((cuts[new], -outage.reserve.margins[new]))
        return blocks
