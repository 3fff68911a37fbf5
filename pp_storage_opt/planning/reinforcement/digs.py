"""The fixed cost of each dig in the master problem: a forest has as many trees as it has places less lines."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ...solve.programs.mixed_integer import MixedIntegerProgram
from ...study.decision_tree import DecisionTree
from ...study.wiring.tree import Tree, components
from ...study.works import NOWHERE, dig_shares


class Digs:
    """The trenches of some projects, one between any two places. Where their prices differ, the lowest counts."""

    def __init__(self, rows: pd.DataFrame, projects: np.ndarray, shares: np.ndarray) -> None:
        rows = rows[self.are_shared(rows) & rows.position.isin(projects)]
        self.project, self.count = np.searchsorted(projects, rows.position.to_numpy()), len(projects)
        self.dig_eur, self.capex_eur = rows.dig_eur.to_numpy(dtype=float), rows.capex_eur.to_numpy(dtype=float)
        self.shares = rows[["capital_share", "upkeep_share"]].to_numpy(dtype=float) @ shares
        places, ends = np.unique(rows[["from_place", "to_place"]].to_numpy(dtype=int), return_inverse=True)
        self.places = ends.reshape(-1, 2)
        _, first, line = np.unique(rows.element_index.to_numpy(), return_index=True, return_inverse=True)
        self.start, self.end = self.places[first].T
        self.lays = sparse.csr_matrix((np.ones(len(line)), (line, self.project)), (len(first), len(projects)))
        self.region = components(len(places), self.start, self.end)
        self.eur, self.cost = np.full(len(places), np.inf), np.full((len(places), shares.shape[1]), np.inf)
        np.minimum.at(self.eur, self.region[self.places[:, 0]], self.dig_eur)
        np.minimum.at(self.cost, self.region[self.places[:, 0]], self.dig_eur[:, None] * self.shares)

    @staticmethod
    def are_shared(rows: pd.DataFrame) -> pd.Series:
        """Which candidates lay a line, and have a dig that others may share."""
        return (rows.dig_eur > 0) & (rows.from_place != NOWHERE)

    def cost_of(self, projects: np.ndarray, years: np.ndarray) -> float:
        """What the digs of some projects add to the objective."""
        first = np.full(self.count, -1)
        first[projects] = years
        at = np.flatnonzero((own := first[self.project]) >= 0)
        return float(
            dig_shares(self.dig_eur[at], self.capex_eur[at], self.places[at], own[at]) @ self.shares[at, own[at]]
        )

    def changes(self, first: np.ndarray, years: np.ndarray, replaces: np.ndarray) -> np.ndarray:
        """About what each project adds to the digs if it moves to another year: nothing if it ``replaces`` one."""
        if not len(self.start):
            return np.zeros(self.count)
        touches, prices = (
            self._touches > 0,
            np.c_[self.cost[self.region[self.places[:, 0]]], np.zeros(len(self.project))],
        )
        costs = np.zeros((self.count, prices.shape[1]))
        costs[self.project] = prices
        for year in range(prices.shape[1] - 1):
            laid = touches @ ((first == year) * 1.0)
            costs[:, year] *= 1 - np.where(
                first == year, touches.T @ ((laid > 1) * 1.0), touches.T @ ((laid > 0) * 1.0)
            )
        at = np.arange(self.count)
        return np.asarray((costs[at, years] - costs[at, first]) * ~replaces)

    @cached_property
    def _touches(self) -> sparse.csr_matrix:
        """Place × project: the share of the place's lines that the project lays."""
        touches = self._touching(self.start) + self._touching(self.end)
        return (touches @ self.lays).multiply(1 / touches.sum(axis=1)).tocsr()

    def may_pay(self, costs: np.ndarray) -> np.ndarray:
        """The projects that may cost less than the digs that they save by joining others."""
        if not len(self.start):
            return np.zeros(self.count, dtype=bool)
        junctions = (self._touches > 0).sum(axis=0).A1 - (self._touches > 1 - 1e-9).sum(axis=0).A1
        dearest = (self.dig_eur[:, None] * self.shares).max(axis=0)
        return np.asarray((costs < (junctions - 1)[:, None] * dearest).any(axis=1))

    def _touching(self, places: np.ndarray) -> sparse.csr_matrix:
        return sparse.csr_matrix(
            (np.ones(len(places)), (places, np.arange(len(places)))), (len(self.region), len(places))
        )

    def add_to(
        self, program: MixedIntegerProgram, there: np.ndarray, years: DecisionTree
    ) -> list[list[tuple[np.ndarray, np.ndarray]]]:
        """State the digs of each year, for the projects that may be built. Returns each's investment, as terms."""
        if not len(lines := np.flatnonzero(self.lays @ program.upper[there].max(axis=1) > 0)):
            return [[]] * len(years)
        start, end, lays, count = self.start[lines], self.end[lines], self.lays[lines], len(self.region)
        is_first = np.isin(
            np.arange(len(lines)), np.unique(np.sort([start, end], axis=0), axis=1, return_index=True)[1]
        )
        part = components(count, start, end)
        roots = np.isin(np.arange(count), np.unique(part, return_index=True)[1])
        tree = Tree(start, end, roots, is_first, is_first)
        in_tree, closing = (tree.sign != 0) & is_first, np.flatnonzero((tree.sign == 0) | ~is_first)
        loops = abs(tree.cycles(closing)) @ sparse.diags(is_first * 1.0)
        below = loops @ self._touching(tree.child).T  # the places of each loop, but for its highest
        used, spending = np.isin(np.arange(count), [start, end]), []
        for year, cost in enumerate(years.expected(self.cost[self.region]).T):

            def laid(matrix: sparse.spmatrix, year: int = year) -> list[tuple[sparse.spmatrix, np.ndarray]]:
                before = int(years.before[year])
                return [(matrix @ lays, there[:, year]), *[(-matrix @ lays, there[:, before])] * (before >= 0)]

            opened, joining = program.variables(cost, used * 1.0), program.variables(-cost[start[closing]])
            for places in (start, end):
                program.at_most(0, *laid(sparse.eye(len(lines))), (-1, opened[places]))
            # A line on a loop joins two digs, unless the rest of the loop is dug as well.
            program.at_most(0, *laid(-sparse.eye(len(lines), format="csr")[closing]), (1, joining))
            program.at_most(0, *laid(loops), (-below, opened), (1, joining))
            for matrix, columns in laid(sparse.csr_matrix(cost[start] * in_tree)):
                program.cost[columns] -= matrix.toarray()[0]
            eur = self.eur[self.region]
            spending.append([(eur, opened), (-eur[start[closing]], joining)])
            spending[-1] += [
                (-matrix.toarray()[0], columns) for matrix, columns in laid(sparse.csr_matrix(eur[start] * in_tree))
            ]
        return spending
