"""Parts of a program that share no variable, such as separate grids, solved side by side."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import loky
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...model.template import Program
from .answer import Answer

_BLOCK_COLUMNS = 4000  # smaller parts are solved together


def solve_apart(program: Program, solve: Callable[[Program], Answer]) -> Answer:
    """``solve(program)``. Each block takes only the iterations that it needs, and has its own accuracy."""
    if len(program.q) < 2 * _BLOCK_COLUMNS:
        return solve(program)
    cones, linear = np.array(program.cones, dtype=int), program.equalities + program.inequalities
    constraint = np.r_[np.arange(linear), linear + np.repeat(np.arange(len(cones)), cones)]  # of each row
    of_column, of_constraint = _blocks(program, constraint)
    if not of_column.any():
        return solve(program)
    A, P, squares = program.A, program.P.tocsr(), program.squares.tocsc()
    places = [
        (np.flatnonzero(of_constraint[constraint] == block), np.flatnonzero(of_column == block))
        for block in range(of_column.max() + 1)
    ]

    def solve_block(block: int) -> Answer:
        rows, columns = places[block]
        equalities, ends = np.searchsorted(rows, (program.equalities, linear)).tolist()
        return solve(Program(
            P[columns][:, columns].tocsc(), program.q[columns], 0.0, A[:, columns][rows], program.b[rows],
            equalities, ends - equalities, cones[of_constraint[linear:] == block].tolist(), squares[:, columns].tocsr(),
        ))

    with ThreadPoolExecutor(loky.cpu_count()) as pool:
        answers = list(pool.map(solve_block, range(len(places))))
    status = min((answer.status for answer in answers), key=("infeasible", "unbounded", "solved").index)
    x, z = np.zeros(len(program.q)), np.zeros(len(program.b))
    for (rows, columns), answer in zip(places, answers, strict=True):
        if answer.status == status:
            x[columns], z[rows] = answer.x, answer.z
    objective, bound = program.constant + np.sum([(answer.objective, answer.bound) for answer in answers], axis=0)
    return Answer(status, x, z, float(objective), float(bound))


def _blocks(program: Program, constraint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The block of each column, and of each constraint."""
    A, P, width = program.A.tocoo(), program.P.tocoo(), len(program.q)
    size = width + constraint.max(initial=-1) + 1
    ends = np.r_[A.col, P.col], np.r_[width + constraint[A.row], P.row]
    count, part = csgraph.connected_components(sparse.coo_matrix((np.ones(len(ends[0])), ends), (size, size)), False)
    columns = np.bincount(part[:width], minlength=count)
    # Large parts first, so that the cores finish together. A part without columns joins the last block.
    order, block = np.argsort(-columns, kind="stable"), np.zeros(count, dtype=int)
    before = np.minimum(columns[order].cumsum() - columns[order], width - columns[columns > 0].min())
    block[order] = np.unique(before // _BLOCK_COLUMNS, return_inverse=True)[1]
    return block[part[:width]], block[part[width:]]
