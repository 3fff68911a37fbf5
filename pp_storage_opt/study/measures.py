"""The grid measures on offer: each project's changes, what it costs, and which exclude each other."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..options import Options
from ..tables.cells import WINDINGS
from ..tables.dc_names import ac_name
from ..tables.grid_candidates import TABLE, read_grid_candidates
from ..tables.references import followed_tables
from .arrays import names
from .dc_grid import DC_PER_AC_CURRENT, RATED_CURRENT
from .handed_over import ties_kept_open
from .inputs import Inputs
from .measure_notes import note_doubts
from .resupplied_areas import without_unfit_rewiring
from .staged_cells import before_and_after, lasting_cells
from .timeline import annuity, investment_shares, shares_left
from .works import dig_shares, first_years, with_places, work_numbers

Built = frozenset[int]  # projects, by position
NOTHING: Built = frozenset()
Element = tuple[str, int]
Changes = dict[Element, dict[str, Any]]  # the new cells of elements of the private copy
_USED = ["position", "capex_eur", "dig_eur", "capital_share", "upkeep_share", "from_place", "to_place"]


@dataclass(frozen=True)
class Measures:
    """``rows`` are the candidates, with their project's position and their costs. The rest is per project.

    ``capex`` and ``cost`` leave out the digs, which depend on what else is built.
    """

    rows: pd.DataFrame
    changes: list[Changes]
    capex: np.ndarray
    cost: np.ndarray  # in the objective
    are_priced: bool = True  # whether the objective counts what they cost
    kept: dict[int, Changes] = field(default_factory=dict)  # the cells that a project needs as they are

    @classmethod
    def none(cls) -> "Measures":
        """No measures on offer."""
        return cls(pd.DataFrame(columns=_USED, dtype=float), [], np.zeros(0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.changes)

    @cached_property
    def claims(self) -> list[Changes]:
        """The cells that each project changes or keeps, and which no other can have with it."""
        return [self.kept[project] | own if project in self.kept else own for project, own in enumerate(self.changes)]

    @cached_property
    def exclusive(self) -> list[list[int]]:
        """The projects on each element that has several. At most one of each list is built."""
        on: dict[Element, list[int]] = defaultdict(list)
        for project, changes in enumerate(self.claims):
            for element in changes:
                on[element].append(project)
        return [projects for projects in on.values() if len(projects) > 1]

    def rivals(self, project: int, built: Built) -> Built:
        """Which of the ``built`` projects exclude this one."""
        return frozenset(
            other for other in built - {project} if self.claims[other].keys() & self.claims[project].keys()
        )

    def go_together(self, built: Built) -> bool:
        """Whether none of some projects excludes another."""
        return all(len(built.intersection(group)) <= 1 for group in self.exclusive)

    def from_years(self, years: np.ndarray, options: Options) -> "Measures":
        """With each project paid for from its year on. ``year`` in the rows counts from 1."""
        rows, own = self.rows, years[self.rows.position.to_numpy(dtype=int)]
        repaying, running = shares_left(options, own)
        rows = _with_costs(rows.assign(
            year=own + 1, capital_share=rows.capital_share * repaying, upkeep_share=rows.upkeep_share * running
        ))
        cost = np.bincount(rows.position.astype(int), (rows.capital_eur + rows.upkeep_eur).astype(float), len(self))
        return replace(self, rows=rows, cost=cost * self.are_priced)

    def changes_of(self, built: Built) -> Changes:
        """The cells that some projects change together."""
        return {element: cells for project in sorted(built) for element, cells in self.changes[project].items()}

    def rows_of(self, built: Built) -> pd.DataFrame:
        """The grid candidates of some projects, with their ``work``. Their costs include their share of the digs."""
        at, digs = self._digs(built)
        rows = self.rows.iloc[at]
        return _with_costs(rows.assign(capex_eur=rows.capex_eur + digs, work=work_numbers(rows)))

    def cost_of(self, built: Built) -> float:
        """What some projects add to the objective."""
        at, digs = self._digs(built)
        return self.least_cost_of(built) + float(digs @ self._columns["share"][at]) * self.are_priced

    def least_cost_of(self, built: Built) -> float:
        """The same without the digs, so that it never falls as more is built."""
        return float(self.cost[sorted(built)].sum())

    def capex_of(self, built: Built) -> float:
        """The investment in some projects."""
        return float(self.capex[sorted(built)].sum() + self._digs(built)[1].sum())

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        """As arrays, since a search prices thousands of sets."""
        rows = self.rows
        return {
            "position": rows.position.to_numpy(dtype=int), "year": first_years(rows),
            "dig_eur": rows.dig_eur.to_numpy(dtype=float), "capex_eur": rows.capex_eur.to_numpy(dtype=float),
            "share": (rows.capital_share + rows.upkeep_share).to_numpy(dtype=float),
            "places": rows[["from_place", "to_place"]].to_numpy(dtype=int),
        }

    def _digs(self, built: Built) -> tuple[np.ndarray, np.ndarray]:
        """The rows of some projects, by position, and what each pays of the digs."""
        columns, is_built = self._columns, np.zeros(len(self), dtype=bool)
        is_built[list(built)] = True
        at = np.flatnonzero(is_built[columns["position"]])
        return at, dig_shares(*(columns[name][at] for name in ("dig_eur", "capex_eur", "places", "year")))


def _with_costs(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(capital_eur=rows.capex_eur * rows.capital_share, upkeep_eur=rows.capex_eur * rows.upkeep_share)


def read_measures(net: pandapowerNet, inputs: Inputs, options: Options) -> Measures:
    """``net`` is the user's, without the changes of an earlier plan."""
    rows = read_grid_candidates(pandapowerNet({**net, **followed_tables(net)}) if TABLE in net else net)
    note_doubts(net, inputs, rows)
    rows = without_unfit_rewiring(inputs, rows)
    if options.staged and not inputs.direct_current:
        rows = _in_stages(inputs, rows)
    repaying, running = investment_shares(inputs.time, options)
    labels = [(project, None if project is not None else row) for row, project in rows.project.items()]
    rows = _with_costs(with_places(net, rows).assign(
        position=pd.factorize(pd.Series(labels, dtype=object))[0],
        capital_share=annuity(options.discount_rate, rows.lifetime_years) * repaying,
        upkeep_share=rows.opex_percent_per_year / 100 * running,
    ))
    changes: list[Changes] = [{} for _ in set(rows.position)]
    for row in rows.itertuples():
        changes[row.position] |= _in_private_copy(inputs, row)
    sums = rows.groupby("position")[["capex_eur", "capital_eur", "upkeep_eur"]].sum()
    are_priced = options.is_in_euros
    cost = (sums.capital_eur + sums.upkeep_eur) * are_priced
    kept = ties_kept_open(inputs.net, rows) if options.objective == "investment" else {}
    return Measures(rows, changes, sums.capex_eur.to_numpy(dtype=float), cost.to_numpy(dtype=float), are_priced, kept)


def _in_stages(inputs: Inputs, rows: pd.DataFrame) -> pd.DataFrame:
    """An offer of the catalogue that cannot be staged is left out, as the user cannot mend it."""
    cells = [lasting_cells(inputs, row.element, row.element_index, row.cells) for row in rows.itertuples()]
    rows, refused = rows.assign(cells=pd.Series(cells, rows.index, dtype=object)), defaultdict(list)
    for row in rows[rows["item"].notna() & rows.element.isin(list(WINDINGS))].itertuples():
        try:
            before_and_after(inputs, row.element, row.element_index, row.cells)
        except InputError as error:
            refused[error.cause].append(row.Index)
    for cause, indices in refused.items():
        inputs.warn(f"{names(TABLE, indices)}: left out, as {cause}.")
    out = rows.index.isin([index for indices in refused.values() for index in indices])
    return rows[~out & ~rows.project.isin(rows.project[out].dropna())]


def _in_private_copy(inputs: Inputs, row: Any) -> Changes:
    element, cells = ac_name(row.element, "")[0] if inputs.direct_current else row.element, {}
    for column, value in row.cells.items():
        key = ac_name(row.element, column) if inputs.direct_current else (element, column)
        if row.element_index in inputs.profiles.get(key, ()):
            cause = f"{column} of {row.element} {row.element_index} follows a profile, which would override the change"
            raise InputError(cause, TABLE, row.Index, "changes")
        cells[key[1]] = value / DC_PER_AC_CURRENT if inputs.direct_current and key == RATED_CURRENT else value
    return {(element, row.element_index): cells}
