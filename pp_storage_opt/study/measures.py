"""The grid measures on offer: each project's changes, what it costs, and which exclude each other."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..options import Options
from ..tables.anchors import STUDY
from ..tables.cells import WINDINGS, why_tap_is_idle
from ..tables.dc_names import ac_name
from ..tables.equipment import number, tap_steps
from ..tables.grid_candidates import TABLE, projects_across_islands, read_grid_candidates
from ..tables.line_offers import without_lengths
from ..tables.references import followed_tables
from .arrays import names
from .dc_grid import DC_PER_AC_CURRENT, RATED_CURRENT
from .inputs import Inputs
from .staged_cells import before_and_after, lasting_cells
from .timeline import annuity, investment_shares, shares_left

Built = frozenset[int]  # projects, by position
NOTHING: Built = frozenset()
Element = tuple[str, int]
Changes = dict[Element, dict[str, Any]]  # the new cells of elements of the private copy


@dataclass(frozen=True)
class Measures:
    """``rows`` are the candidates, with their project's position and their costs. The rest is per project."""

    rows: pd.DataFrame
    changes: list[Changes]
    capex: np.ndarray
    cost: np.ndarray  # in the objective

    @classmethod
    def none(cls) -> "Measures":
        """For a grid that is as it is."""
        return cls(pd.DataFrame({"position": []}), [], np.zeros(0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.changes)

    @cached_property
    def exclusive(self) -> list[list[int]]:
        """The projects on each element that has several. At most one of each list is built."""
        on: dict[Element, list[int]] = defaultdict(list)
        for project, changes in enumerate(self.changes):
            for element in changes:
                on[element].append(project)
        return [projects for projects in on.values() if len(projects) > 1]

    def rivals(self, project: int, built: Built) -> Built:
        """Those of some projects that exclude this one."""
        return frozenset(
            other for other in built - {project} if self.changes[other].keys() & self.changes[project].keys()
        )

    def go_together(self, built: Built) -> bool:
        """Whether none of some projects excludes another."""
        return all(len(built.intersection(group)) <= 1 for group in self.exclusive)

    def from_years(self, first_years: np.ndarray, options: Options) -> "Measures":
        """With each project paid for from its year on. ``year`` in the rows counts from 1."""
        rows, own = self.rows, first_years[self.rows.position.to_numpy(dtype=int)]
        repaying, running = shares_left(options, own)
        rows = rows.assign(year=own + 1, capital_eur=rows.capital_eur * repaying, upkeep_eur=rows.upkeep_eur * running)
        cost = np.bincount(rows.position.astype(int), (rows.capital_eur + rows.upkeep_eur).astype(float), len(self))
        return replace(self, rows=rows, cost=cost * (self.cost > 0))

    def changes_of(self, built: Built) -> Changes:
        """Of all these projects together."""
        return {element: cells for project in sorted(built) for element, cells in self.changes[project].items()}

    def rows_of(self, built: Built) -> pd.DataFrame:
        """Their candidates."""
        return self.rows[self.rows.position.isin(built)]

    def cost_of(self, built: Built) -> float:
        """What they add to the objective."""
        return float(self.cost[sorted(built)].sum())

    def capex_of(self, built: Built) -> float:
        """Their investment."""
        return float(self.capex[sorted(built)].sum())


def read_measures(net: pandapowerNet, inputs: Inputs, options: Options) -> Measures:
    """``net`` is the user's, without the changes of an earlier plan."""
    rows = read_grid_candidates(pandapowerNet({**net, **followed_tables(net)}) if TABLE in net else net)
    _note_doubts(net, inputs, rows)
    if options.staged and not inputs.direct_current:
        rows = _in_stages(inputs, rows)
    repaying, running = investment_shares(inputs.time, options)
    labels = [(project, None if project is not None else row) for row, project in rows.project.items()]
    rows = rows.assign(
        position=pd.factorize(pd.Series(labels, dtype=object))[0],
        capital_eur=rows.capex_eur * annuity(options.discount_rate, rows.lifetime_years) * repaying,
        upkeep_eur=rows.capex_eur * rows.opex_percent_per_year / 100 * running,
    )
    changes: list[Changes] = [{} for _ in set(rows.position)]
    for row in rows.itertuples():
        changes[row.position] |= _in_private_copy(inputs, row)
    sums = rows.groupby("position")[["capex_eur", "capital_eur", "upkeep_eur"]].sum()
    cost = (sums.capital_eur + sums.upkeep_eur) * (options.objective in ("cost", "investment"))
    return Measures(rows, changes, sums.capex_eur.to_numpy(), cost.to_numpy())


def _note_doubts(net: pandapowerNet, inputs: Inputs, rows: pd.DataFrame) -> None:
    """Of prices that may not be meant, and of projects that ``merge_nets`` may have tied together."""
    if rows.empty:
        return
    if "capex_eur" in net[TABLE] and len(empty := rows.index[net[TABLE].capex_eur[rows.index].isna()]):
        inputs.warn(f"{names(TABLE, empty)}: capex_eur is empty, so the measure costs nothing.")
    from_catalogue = rows.element_index[rows["item"].notna() & (rows.element == "line")]
    inputs.notes += filter(None, [without_lengths(net, pd.Index(from_catalogue.unique()))])
    if len(net.get(STUDY, ())) > 1:
        for project in projects_across_islands(net, rows):
            inputs.warn(
                f"{TABLE}: project '{project}' has rows in separate grids, which are built together. If merge_nets "
                "brought two projects of this label together, give one another label."
            )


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


def note_side_effects(inputs: Inputs, rows: pd.DataFrame) -> None:
    """What the built changes do beyond what they name: a dormant tap begins to act, or a derating ends."""
    for row in rows.itertuples():
        element = ac_name(row.element, "")[0] if inputs.direct_current else row.element
        before = inputs.net[element].loc[row.element_index].to_dict()
        after, who = before | row.cells, f"{row.element} {row.element_index}"
        is_set = "tap_pos" in row.changes or number(after, "controllable") == 1
        wakes = pd.isna(before.get("tap_changer_type")) and not why_tap_is_idle(after)
        if wakes and tap_steps(before) and tap_steps(after) and not is_set:
            inputs.notes.append(
                f"{who}: its tap_pos of {before['tap_pos']:g} had no effect, and has one with the new type. "
                "Add tap_pos to the changes to choose another."
            )
        if "df" not in row.changes and number(before, "df") < number(after, "df"):
            inputs.notes.append(
                f"{who}: the new one has a df of {after['df']:g}, and the old one had {before['df']:g}. If the "
                "derating belongs to the place, add df to the changes."
            )
