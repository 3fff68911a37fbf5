"""A mixed-integer linear program that is stated block by block, and solved by HiGHS for as long as it is allowed."""

from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any

import highspy
import numpy as np
from scipy import sparse

_STATUS, _FEASIBLE = highspy.HighsModelStatus, highspy.kSolutionStatusFeasible
# The programs are small and have a cutoff, so sub-searches, restarts and strong branching cost more than they gain.
_SETTINGS: dict[str, Any] = {
    "output_flag": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_detect_symmetry": False,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
}


@dataclass(frozen=True)
class Found:
    """The best solution below the cutoff, if any was found. ``bound`` is +inf if there is none."""

    solution: np.ndarray | None
    objective: float
    bound: float
    work: float  # about the milliseconds that it takes, but the same on every machine
    is_finished: bool = True  # no limit on nodes or time ended it


class MixedIntegerProgram:
    """Variables that are not negative, and rows ``A x ≤ b``."""

    def __init__(self) -> None:
        self.cost, self.upper, self.whole = np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool)
        self._entries: list[np.ndarray] = []
        self._limits: list[np.ndarray] = []
        self._height = 0

    def variables(self, cost: Any, upper: Any = 1.0, whole: bool = False) -> np.ndarray:
        """New columns, in the shape of their costs."""
        first, shape = len(self.cost), np.shape(cost)
        self.cost = np.r_[self.cost, np.ravel(cost)]
        self.upper = np.r_[self.upper, np.broadcast_to(upper, shape).ravel()]
        self.whole = np.r_[self.whole, np.full(np.size(cost), whole)]
        return np.arange(first, len(self.cost)).reshape(shape)

    def at_most(self, limit: Any, *terms: tuple[Any, np.ndarray]) -> None:
        """New rows. A term is a sparse matrix with the columns that it multiplies, or factors with a column per row."""
        height = 0
        for factors, columns in terms:
            if sparse.issparse(factors):
                matrix, height = factors.tocoo(), factors.shape[0]
                entries = matrix.row, columns.ravel()[matrix.col], matrix.data
            else:
                height = columns.size
                entries = np.arange(height), columns.ravel(), np.broadcast_to(factors, columns.shape).ravel()
            self._entries.append(np.array([entries[0] + self._height, *entries[1:]]))
        self._limits.append(np.broadcast_to(np.ravel(limit), height))
        self._height += height

    def solve(self, cutoff: float, seconds: float, gap: float, nodes: int) -> Found:
        """Look for the best solution below a cutoff, to within a relative gap."""
        kept, deadline = np.flatnonzero(self.upper > 0), monotonic() + seconds
        matrix, limits = self._rows(kept)
        if not len(kept):
            is_met = not len(limits) and cutoff > 0
            return Found(np.zeros(len(self.cost)), 0.0, 0.0, 1.0) if is_met else Found(None, inf, inf, 1.0)
        cost, whole = self.cost[kept], np.flatnonzero(self.whole[kept])
        highs, scale = highspy.Highs(), float(np.median(abs(cost[cost != 0]))) if cost.any() else 1.0
        limited = {"objective_bound": cutoff / scale, "mip_max_nodes": nodes} if len(whole) else {}
        for name, value in (_SETTINGS | limited).items():
            highs.setOptionValue(name, value)
        highs.addVars(len(kept), np.zeros(len(kept)), self.upper[kept])
        highs.changeColsCost(len(kept), np.arange(len(kept)), cost / scale)
        lower = np.full(len(limits), -inf)
        highs.addRows(len(limits), lower, limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
        work, solution = 0.0, np.zeros(len(self.cost))
        # A solution just above the cutoff can close the gap, and leave open whether there is one below it.
        for relative_gap in (gap, 0.0):
            highs.setOptionValue("mip_rel_gap", relative_gap)
            highs.setOptionValue("time_limit", max(deadline - monotonic(), 0.0))
            highs.run()
            status, info = highs.getModelStatus(), highs.getInfo()
            work += 20 + matrix.nnz / 250 + max(info.simplex_iteration_count, 0) * (0.18 + matrix.nnz * 6e-6)
            if status in (_STATUS.kInfeasible, _STATUS.kObjectiveBound):
                return Found(None, inf, inf, work)
            is_optimal, is_solved = status == _STATUS.kOptimal, info.primal_solution_status == _FEASIBLE
            objective = info.objective_function_value * scale if is_solved else inf
            bound = info.mip_dual_bound * scale if len(whole) else objective if is_optimal else -inf
            if not (is_optimal and bound < cutoff <= objective):
                break
        else:
            bound = cutoff
        solution[kept] = highs.getSolution().col_value
        return Found(solution if objective < cutoff else None, objective, bound, work, is_optimal)

    def _rows(self, columns: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray]:
        """Those that some columns can break."""
        rows, at, values = np.hstack([np.zeros((3, 0)), *self._entries])
        matrix = sparse.csr_matrix((values, (rows.astype(int), at.astype(int))), (self._height, len(self.cost)))
        matrix, limits = matrix[:, columns], np.concatenate([np.zeros(0), *self._limits])
        matrix.eliminate_zeros()
        binding = matrix.maximum(0) @ np.minimum(self.upper[columns], 1e12) > limits
        return matrix[binding], limits[binding]
