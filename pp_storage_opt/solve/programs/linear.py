"""Small linear and mixed-integer programs that the methods state for themselves, solved by HiGHS.

scipy's ``milp`` would do, but its copy of HiGHS prints to standard output, where the command writes JSON.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

_STATUS = highspy.HighsModelStatus


@dataclass(frozen=True)
class LinearAnswer:
    """``x`` is None unless it is optimal. ``bound`` is +inf if the program is infeasible, and -inf if it has none."""

    x: np.ndarray | None
    bound: float


def solve_linear(
    cost: np.ndarray,
    A: sparse.spmatrix,
    b: np.ndarray,
    equalities: int,
    whole: np.ndarray,
    limits: tuple[float, float] = (-np.inf, np.inf),
    **options: float,
) -> LinearAnswer:
    """Minimise with ``A x = b`` in the first rows and ``≤`` in the others, and whole numbers in some columns."""
    highs, rows, width = highspy.Highs(), sparse.csr_matrix(A), len(cost)
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    highs.addVars(width, np.full(width, limits[0]), np.full(width, limits[1]))
    highs.changeColsCost(width, np.arange(width), cost)
    lower = np.where(np.arange(len(b)) < equalities, b, -np.inf)
    highs.addRows(len(b), lower, b, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _STATUS.kOptimal:
        bound = info.mip_dual_bound if len(whole) else info.objective_function_value
        return LinearAnswer(np.array(highs.getSolution().col_value), bound)
    if status == _STATUS.kSolutionLimit:  # the search was cut short
        return LinearAnswer(None, info.mip_dual_bound)
    return LinearAnswer(None, np.inf if status == _STATUS.kInfeasible else -np.inf)
