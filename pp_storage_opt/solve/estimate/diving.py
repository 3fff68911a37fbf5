"""A diving heuristic: whole numbers by rounding and solving again, where branching would take too long."""

from collections.abc import Callable

import numpy as np

from ..programs.outer_approximation import OuterApproximation
from ..tolerances import WHOLE

_ROUNDED_SHARE, _MOST_DROPS = 4, 20  # a quarter of the fractions are rounded at a time


def dive(
    solver: OuterApproximation, solve: Callable[[], np.ndarray | None], relaxed: np.ndarray, binary: np.ndarray,
    integer: np.ndarray, hopeless: float,
) -> np.ndarray | None:
    """Round up the binary columns that are nearest to 1, drop those that are then spare, and round the others.

    It gives up at an objective that is ``hopeless``.
    """

    def with_fixed(columns: np.ndarray, values: np.ndarray | float, below: float = hopeless) -> np.ndarray | None:
        solver.limit(columns, values, values)
        solver.cut_off_at(below)
        x = solve()
        return x if x is not None and solver.objective(x) < below else None

    x: np.ndarray | None = relaxed
    raised: list[int] = []
    while x is not None and len(open_ := _fractional(x, binary)):
        columns = open_[np.argsort(-x[open_], kind="stable")[: -(-len(open_) // _ROUNDED_SHARE)]]
        if (x := with_fixed(columns, 1.0)) is None:
            x = with_fixed(columns, 0.0)
        else:
            raised += columns.tolist()
    if x is None:
        return None
    solver.limit(binary, x[binary].round(), x[binary].round())
    for column in sorted(raised, key=lambda column: -solver.program.q[column])[:_MOST_DROPS]:
        if (without := with_fixed(np.array([column]), 0.0, below=solver.objective(x))) is not None:
            x = without
        else:
            solver.limit(np.array([column]), 1.0, 1.0)
    while x is not None and len(open_ := _fractional(values := x, integer)):
        columns = open_[np.argsort(abs(values - values.round())[open_], kind="stable")[: -(-len(open_) // 2)]]
        for rounded in (np.round, np.floor, np.ceil):
            if (x := with_fixed(columns, rounded(values[columns]))) is not None:
                break
    return x


def _fractional(x: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.asarray(columns[abs(x[columns] - x[columns].round()) > WHOLE])
