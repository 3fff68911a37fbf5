"""Lagrangian decomposition: a solved program as blocks that can be solved apart.

Each row belongs to one block. A column that several blocks use is copied into each, and its cost is shared out by the
multipliers, so that the solution stays optimal in every block. Whatever a further restriction adds to the optimum of
a block can therefore be added to the bound of the whole.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...model.template import Program
from ..programs.answer import Answer


class Blocks:
    """``owner`` gives each column's block, or -1 for those of all blocks, such as sizes."""

    def __init__(self, program: Program, owner: np.ndarray, answer: Answer) -> None:
        self.program, self.A = program, program.A.tocsr()
        self.linear, self.cones = program.equalities + program.inequalities, np.array(program.cones, dtype=int)
        self.heads = self.linear + np.cumsum(self.cones) - self.cones
        self.home = _last_owner(self.A, owner)
        self.home[self.linear :] = np.repeat(np.maximum.reduceat(self.home, self.heads).clip(0), self.cones)
        self.square_home = _last_owner(program.squares, owner).clip(0)
        rows, home = sparse.vstack([self.A, program.squares], format="csr"), np.r_[self.home, self.square_home]
        count = owner.max() + 1
        slopes = sparse.diags(np.r_[answer.z, 2 * (program.squares @ answer.x)])
        self.prices = _members(home, count) @ slopes @ rows
        self.used, self.common = (_members(home, count) @ abs(rows) + _members(owner, count)) > 0, owner < 0
        # What is left over comes from the rows on common columns alone, which every block repeats.
        self.rest = (program.q + self.prices.T @ np.ones(count)) / np.where(self.common, count, 1)

    def columns(self, number: int) -> np.ndarray:
        """The columns of the whole that a block has."""
        return np.flatnonzero(self.used[number].toarray()[0] | self.common)

    def block(self, number: int) -> tuple[Program, np.ndarray]:
        """A block's program, and its columns."""
        columns = self.columns(number)
        rows, equalities = np.isin(self.home, (number, -1)), self.program.equalities
        squares = self.program.squares[self.square_home == number][:, columns]
        program = replace(
            self.program,
            P=sparse.triu(2 * squares.T @ squares, format="csc"),
            q=(self.rest - self.prices[number].toarray()[0])[columns],
            constant=0.0,
            A=self.A[rows][:, columns].tocsc(),
            b=self.program.b[rows],
            equalities=int(rows[:equalities].sum()),
            inequalities=int(rows[equalities : self.linear].sum()),
            cones=self.cones[rows[self.heads]].tolist(),
            squares=squares,
        )
        return program, columns


def _last_owner(matrix: sparse.csr_matrix, owner: np.ndarray) -> np.ndarray:
    last, entries = np.full(matrix.shape[0], -1), matrix.tocoo()
    np.maximum.at(last, entries.row, owner[entries.col])
    return last


def _members(home: np.ndarray, count: int) -> sparse.csr_matrix:
    at = np.flatnonzero(home >= 0)
    return sparse.csr_matrix((np.ones(len(at)), (home[at], at)), shape=(count, len(home)))
