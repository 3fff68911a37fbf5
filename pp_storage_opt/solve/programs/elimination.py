"""Variable elimination: a linear grid is solved out, so that the solver sees only where something is chosen.

The grid's equations ``B y + N s = b`` fix its state ``y``. With ``u``, the entries of ``N s`` that are not zero,
``y = y₀ − Z u``. One factorisation of ``B`` gives ``Z`` for all steps and feeders, and afterwards the multipliers.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU, splu

from ...model.template import Program
from .answer import Answer

_FEW_PLACES = 16  # in one connected grid; with many more, the dense blocks cost more than the sparse grid
_DENSE_SHARE = 1 / 3  # a large grid may have more: while their square is under this share of its unknowns
_DENSE_LIMITS = 2.5  # each limit gets a term per place; in all at most so many times the unknowns
_LARGEST_RESPONSE = 1e6  # above this the equations are as good as singular


def solve_reduced(
    program: Program, rows: np.ndarray, columns: np.ndarray, solve: Callable[[Program], Answer]
) -> Answer:
    """``solve(program)``, without the ``columns`` that the equations in ``rows`` determine, where that pays."""
    if not len(rows) or len(rows) != len(columns):
        return solve(program)
    A, width = program.A.tocsr(), len(program.q)
    rows, columns, of_row, of_column = _quiet_parts(A, rows, columns)
    other_rows, chosen = _others(rows, len(program.b)), _others(columns, width)
    B, N = A[rows][:, columns].tocsc(), A[rows][:, chosen]
    places = np.flatnonzero(np.diff(N.indptr))
    if not len(rows) or (found := _response(B, places, of_row[places], of_column)) is None:
        return solve(program)
    factors, Z = found
    # Each u is measured by its largest effect, so that the solver's residuals stay small in weak parts of the grid.
    effect = np.ones(len(places))
    np.maximum.at(effect, Z.indices, abs(Z.data))
    Z, N = Z @ sparse.diags(1 / effect), sparse.diags(effect) @ N[places]
    # x = start + T @ (s, u)
    start = np.zeros(width)
    start[columns] = factors.solve(program.b[rows])
    T = sparse.block_diag([sparse.identity(len(chosen)), -Z], format="csr")[np.argsort(np.r_[chosen, columns])]

    def slope(x: np.ndarray) -> np.ndarray:
        return program.q + 2 * (program.squares.T @ (program.squares @ x))

    others, squares = A[other_rows], program.squares @ T
    answer = solve(Program(
        P=sparse.triu(2 * (squares.T @ squares), format="csc"),
        q=T.T @ slope(start),
        constant=program.constant + float(start @ (program.q + slope(start))) / 2,
        A=sparse.vstack([sparse.hstack([N, -sparse.identity(len(places))]), others @ T], format="csc"),
        b=np.r_[np.zeros(len(places)), program.b[other_rows] - others @ start],
        equalities=len(places) + program.equalities - len(rows),
        inequalities=program.inequalities,
        cones=program.cones,
        squares=squares,
    ))
    s = answer.x[: len(chosen)]
    x, z = T @ np.r_[s, N @ s] + start * (answer.status == "solved"), np.zeros(len(program.b))
    z[other_rows] = answer.z[len(places):]
    z[rows] = factors.solve(-(slope(x) + A.T @ z)[columns], "T")
    return replace(answer, x=x, z=z)


def _others(taken: np.ndarray, count: int) -> np.ndarray:
    left = np.ones(count, dtype=bool)
    left[taken] = False
    return np.flatnonzero(left)


def _quiet_parts(A: sparse.csr_matrix, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """The rows and columns of the connected parts with few places, and the part of each."""
    equations = A[rows]
    B, size = equations[:, columns], len(rows)
    graph = sparse.csr_matrix((B.data, B.indices + size, np.r_[B.indptr, np.full(size, B.nnz)]), (2 * size, 2 * size))
    count, part = csgraph.connected_components(graph, directed=False)
    of_row, of_column = part[:size], part[size:]
    places, unknowns = np.bincount(of_row, np.diff(equations.indptr) > np.diff(B.indptr), count), np.bincount(part) / 2
    square = np.bincount(of_row, minlength=count) == unknowns
    others = A[_others(rows, A.shape[0])][:, columns]
    limits = np.bincount(of_column[others.indices[others.indptr[:-1][np.diff(others.indptr) > 0]]], minlength=count)
    quiet = square & (places**2 <= np.maximum(_FEW_PLACES**2, _DENSE_SHARE * unknowns))
    quiet &= places * limits <= np.maximum(_FEW_PLACES**2, _DENSE_LIMITS * unknowns)
    return rows[quiet[of_row]], columns[quiet[of_column]], of_row[quiet[of_row]], of_column[quiet[of_column]]


def _response(
    B: sparse.csc_matrix, places: np.ndarray, of_place: np.ndarray, of_column: np.ndarray
) -> tuple[SuperLU, sparse.csr_matrix] | None:
    """The factors of ``B``, and the columns of its inverse at some places. None if it is singular."""
    size, count = B.shape[0], of_column.max() + 1
    # Places in separate parts share a right-hand side: slot[part, k] is the part's k-th place.
    order, per_part = np.argsort(of_place, kind="stable"), np.bincount(of_place, minlength=count)
    k = np.arange(len(places)) - (per_part.cumsum() - per_part)[of_place[order]]
    slot, sides = np.full((count, per_part.max()), -1), np.zeros((size, per_part.max()), order="F")
    slot[of_place[order], k], sides[places[order], k] = order, 1.0
    try:
        factors = splu(B, panel_size=1, relax=1)
    except RuntimeError:
        return None
    response = factors.solve(sides) if len(places) else sides
    if not abs(response).max(initial=0) < _LARGEST_RESPONSE:
        return None
    used = slot[of_column] >= 0
    pointers = np.r_[0, per_part[of_column].cumsum()]
    return factors, sparse.csr_matrix((response[used], slot[of_column][used], pointers), (size, len(places)))
