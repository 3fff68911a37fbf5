"""What a master problem chooses from, as matrices: the projects with their costs by year, and the storage."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...solve.tolerances import NEGLIGIBLE_POWER, RESOLUTION
from ...study.decision_tree import DecisionTree
from ...study.measures import Built, Element, Measures
from ...study.study import Study
from ...study.timeline import shares_left
from ...study.wiring.wiring import Wiring
from .cuts import Linear
from .digs import Digs
from .proposal import Proposal


@dataclass(frozen=True)
class Offer:
    """The ``projects`` that a master chooses from, and the candidates among the study's ``units``."""

    study: Study
    measures: Measures
    wiring: Wiring
    projects: np.ndarray
    units: np.ndarray

    @cached_property
    def tree(self) -> DecisionTree:
        """The years that proposals and cuts name. Costs are by the year of the horizon."""
        return DecisionTree.of(self.study)

    @cached_property
    def shares(self) -> np.ndarray:
        """Of the capital and of the upkeep, what falls on the years from each on."""
        options = self.study.options
        return np.array(shares_left(options, np.arange(options.years or 1))) if options.staged else np.ones((2, 1))

    @cached_property
    def digs(self) -> Digs:
        """The lines that share a fixed cost."""
        return Digs(self.measures.rows, self.projects, self.shares)

    @cached_property
    def costs(self) -> np.ndarray:
        """Project × year in which it is built, without the shared digs."""
        rows = self.measures.rows
        capex = (rows.capex_eur + rows.dig_eur * ~Digs.are_shared(rows)).to_numpy(dtype=float)
        parts = [
            np.bincount(rows.position, capex * rows[share], len(self.measures))
            for share in ("capital_share", "upkeep_share")
        ]
        return np.array(parts).T[self.projects] @ self.shares

    @cached_property
    def least_costs(self) -> np.ndarray:
        """Of each project: in the last year of the least likely path."""
        return np.asarray(self.costs[:, -1] * min(self.tree.probability))

    @cached_property
    def exclusions(self) -> sparse.csr_matrix:
        """Group × project: at most one of each group is built."""
        on_element = defaultdict[Element, list[int]](list)
        for at, project in enumerate(self.projects.tolist()):
            for element in self.measures.claims[project]:
                on_element[element].append(at)
        listed = sorted({(*group,) for group in on_element.values() if len(group) > 1})
        ends, members = np.cumsum([0, *map(len, listed)]), [k for group in listed for k in group]
        return sparse.csr_matrix((np.ones(ends[-1]), members, ends), (len(listed), len(self.projects)))

    @cached_property
    def rivals(self) -> sparse.csr_matrix:
        """Project × project: 1 where they exclude each other."""
        shared = self.exclusions.T @ self.exclusions
        return ((shared - sparse.diags(shared.diagonal()) > 0) * 1.0).tocsr()

    @cached_property
    def least_cost(self) -> float:
        """A cost that counts as none."""
        return RESOLUTION * float(self.costs.max(initial=0) or 1)

    def rows_of(self, sums: Sequence[Linear]) -> tuple[np.ndarray, sparse.csr_matrix]:
        """The constants of some sums, and their factors on its projects."""
        factors = stacked([(each.projects, each.factors) for each in sums], len(self.measures))[:, self.projects]
        return np.array([each.constant for each in sums]), factors

    @cached_property
    def rewiring(self) -> Built:
        """The projects that switch a link on or off."""
        return Built(np.intersect1d(self.projects, self.wiring.switching.indices).tolist())

    @cached_property
    def on_transformers(self) -> Built:
        """The projects that change one."""
        wiring = self.wiring
        return Built(
            np.intersect1d(self.projects, wiring.projects[wiring.intact.transforms[wiring.link_of]].indices).tolist()
        )

    @cached_property
    def unit_costs(self) -> np.ndarray:
        """Per energy, per power and per site × unit × year in which it is built."""
        u, at = self.study.units, self.units
        capex = np.array([u.capex_e, u.capex_p, u.capex_site])[:, at]
        upkeep = capex * u.upkeep_share[at] + np.outer([0, 1, 0], u.upkeep_p[at])
        return np.asarray(np.stack([capex * u.capital_share[at], upkeep], axis=-1) @ self.shares)

    @property
    def nothing(self) -> Proposal:
        """The grid as it is."""
        return Proposal(sizes=np.zeros((2, len(self.study.units), len(self.tree))) if len(self.units) else None)

    def first_years(self, proposal: Proposal) -> np.ndarray:
        """Path × project, of all that the study has: the year of the horizon in which it is built, or never."""
        first = np.full((len(self.tree.paths), len(self.measures)), self.tree.never)
        for project, presence in proposal.years.items():
            first[:, project] = self.tree.first_years(presence)
        return first

    def is_within_budget(self, proposal: Proposal) -> bool:
        """Whether its projects are, on each path."""
        options = self.study.options
        return options.budget_eur is None or all(
            self.measures.from_years(years, options).capex_of(proposal.built_by(end)) <= options.budget_eur * (1 + 1e-9)
            for years, end in zip(self.first_years(proposal), self.tree.ends, strict=True)
        )

    def cost_of(self, proposal: Proposal) -> float:
        """What a proposal adds to the expected objective."""
        cost, tree = 0.0, self.tree
        for probability, first in zip(tree.probability, self.first_years(proposal)[:, self.projects], strict=True):
            at = np.flatnonzero(first < tree.never)
            cost += probability * (float(self.costs[at, first[at]].sum()) + self.digs.cost_of(at, first[at]))
        if proposal.sizes is None:
            return cost
        sizes = proposal.sizes[:, self.units]
        amounts = np.array([*sizes, sizes.sum(axis=0) > NEGLIGIBLE_POWER])
        return cost + float((amounts * tree.expected(yearly(self.unit_costs))).sum())


def yearly(costs: np.ndarray) -> np.ndarray:
    """From the cost of building in each year to that of being there in it."""
    return np.asarray(-np.diff(costs, append=0))


def stacked(rows: Sequence[tuple[np.ndarray, np.ndarray]], width: int) -> sparse.csr_matrix:
    """From the columns and the values of each row."""
    columns, values = (np.concatenate([np.zeros(0), *(row[part] for row in rows)]) for part in (0, 1))
    return sparse.csr_matrix(
        (values, columns.astype(int), np.cumsum([0, *(len(row[0]) for row in rows)])), (len(rows), width)
    )
