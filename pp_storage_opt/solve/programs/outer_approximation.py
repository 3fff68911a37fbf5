"""Outer approximation: a linear program in HiGHS, in which tangent cuts stand for cones and squares."""

from time import monotonic

import highspy
import numpy as np
from scipy import sparse

from ...errors import SolverError
from ...model.template import Program
from ..clock import out_of_time
from .answer import BOXES

MOST_NODES = 500  # of a mixed-integer search; a hundred times as many if these find no solution
_ITERATIONS_PER_ROW = 4  # and per column, of the simplex method, beyond which it has stalled
_LARGE_NORM = 10  # above this a cone's tolerance is relative
_STATUS = highspy.HighsModelStatus
_UNBOUNDED = (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible)
_NO_SOLUTION = (_STATUS.kInfeasible, _STATUS.kObjectiveBound, *_UNBOUNDED)
_UNDECIDED = (_STATUS.kUnknown, _STATUS.kIterationLimit)


class NodeLimit(SolverError):
    """A mixed-integer search found no solution within its nodes."""


class OuterApproximation:
    """Columns are the program's, then one per square of the objective. ``bound`` is that of the last run.

    Unless it is ``patient``, a search that finds no solution within its nodes ends with ``NodeLimit``, and a
    linear program that HiGHS cannot decide, or stalls on, counts as infeasible.
    """

    def __init__(self, program: Program, scale: float, deadline: float, patient: bool = True) -> None:
        self.program, self.scale, self.deadline, self.patient = program, scale, deadline, patient
        self.width, self.linear = len(program.q), program.equalities + program.inequalities
        squares = sparse.csr_matrix(program.squares)
        size = np.sqrt(np.asarray(squares.multiply(squares).sum(axis=1)).ravel())
        self.squares = sparse.diags(1 / size[size > 0]) @ squares[size > 0]
        self.weights, count = size[size > 0] ** 2 / scale, self.squares.shape[0]
        A = program.A.tocsr()
        self.cone_A, self.cone_b = A[self.linear :], program.b[self.linear :]
        self.cone = np.repeat(np.arange(len(program.cones)), program.cones).astype(int)
        self.head = np.flatnonzero(np.diff(self.cone, prepend=-1))
        self.normals: list[tuple[int, sparse.csr_matrix]] = []
        self.highs = highspy.Highs()
        self.set(output_flag=False, primal_feasibility_tolerance=1e-9, small_matrix_value=1e-12)
        self.bound, self.box = -np.inf, BOXES[0]
        self.lower, self.upper = np.full(self.width, -np.inf), np.full(self.width, np.inf)
        lower = np.r_[self.lower, np.zeros(count)]
        self.highs.addVars(len(lower), lower, np.full(len(lower), np.inf))
        self.highs.changeColsCost(len(lower), np.arange(len(lower)), np.r_[program.q / scale, self.weights])
        self.highs.changeObjectiveOffset(program.constant / scale)
        b = program.b[: self.linear]
        self.add_rows(A[: self.linear], b, np.where(np.arange(self.linear) < program.equalities, b, -np.inf))
        part = np.arange(len(self.cone)) - self.head[self.cone]
        for axis in range(1, max(program.cones, default=0)):
            for sign in (-1.0, 1.0):
                self._cut_cones(sign * (part == axis), np.array(program.cones) > axis)

    def set(self, **options: float) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def cut_off_at(self, objective: float) -> None:
        """A run may end as infeasible once it proves that it cannot get below this."""
        self.set(objective_bound=float(objective / self.scale))

    def limit(self, columns: np.ndarray, lower: np.ndarray | float, upper: np.ndarray | float) -> None:
        """Set the bounds of some columns."""
        self.lower[columns], self.upper[columns] = lower, upper
        self.highs.changeColsBounds(len(columns), columns, self.lower[columns], self.upper[columns])

    def set_whole(self, columns: np.ndarray, whole: bool) -> None:
        """Make some columns whole numbers, or continuous again."""
        self.highs.changeColsIntegrality(len(columns), columns, np.full(len(columns), whole, dtype=np.uint8))

    def add_rows(self, rows: sparse.spmatrix, upper: np.ndarray, lower: np.ndarray | None = None) -> range:
        """Add linear constraints, and return their numbers."""
        rows, lower = sparse.csr_matrix(rows), np.full(len(upper), -np.inf) if lower is None else lower
        self.highs.addRows(len(upper), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        return range(self.highs.getNumRow() - len(upper), self.highs.getNumRow())

    def _cut_cones(self, direction: np.ndarray, chosen: np.ndarray) -> None:
        """``direction · rest ≤ first``, for a direction of length 1."""
        normal = -direction
        normal[self.head] = 1.0
        shape = len(self.head), len(self.cone)
        normals = sparse.csr_matrix((normal, (self.cone, np.arange(len(normal)))), shape=shape)[chosen]
        self.normals.append((self.highs.getNumRow(), normals))
        self.add_rows(normals @ self.cone_A, normals @ self.cone_b)

    def cut(self, x: np.ndarray, tolerance: float) -> bool:
        """Add the tangents at a point where it is out by more than the tolerance. False if there are none."""
        rest = self.cone_b - self.cone_A @ x[: self.width]
        first = rest[self.head]
        rest[self.head] = 0
        norm = np.sqrt(np.bincount(self.cone, rest**2))
        if (outside := norm - first > tolerance * np.maximum(norm / _LARGE_NORM, 1)).any():
            self._cut_cones(rest / np.maximum(norm, 1e-12)[self.cone], outside)
        y = self.squares @ x[: self.width]
        if (under := (y**2 - x[self.width :]) * np.minimum(self.weights, 1) > tolerance).any():
            rows = sparse.hstack([sparse.diags(2 * y) @ self.squares, -sparse.identity(len(y))], format="csr")
            self.add_rows(rows[under], y[under] ** 2)
        return bool(outside.any() or under.any())

    def run(self) -> np.ndarray | None:
        """Solve with the cuts so far. None if that is infeasible."""
        status = self._solved()
        if status not in _UNBOUNDED:
            self.bound = self.scale * self.highs.getInfo().objective_function_value
            return self._solution(status)
        # With few cuts it may only seem unbounded. A box gives a point to cut off.
        everything, self.bound = np.arange(self.width), -np.inf
        for box in BOXES[BOXES.index(self.box) :]:
            self.highs.changeColsBounds(self.width, everything, self.lower.clip(min=-box), self.upper.clip(max=box))
            if (x := self._solution(self._solved())) is not None:
                break
        self.limit(everything, self.lower, self.upper)
        if x is None and status == _STATUS.kUnbounded:
            raise SolverError(f"HiGHS found no solution with values under {BOXES[-1]:g} per unit")
        return x

    def _solved(self) -> highspy.HighsModelStatus:
        if not self.patient:
            self.set(simplex_iteration_limit=_ITERATIONS_PER_ROW * (self.highs.getNumRow() + self.highs.getNumCol()))
        for _ in range(2):
            if (left := self.deadline - monotonic()) <= 0:
                raise out_of_time()
            self.set(time_limit=self.highs.getRunTime() + left)
            self.highs.run()
            status = self.highs.getModelStatus()
            stopped = status in (_STATUS.kSolutionLimit, _STATUS.kTimeLimit)
            if status in (_STATUS.kOptimal, *_NO_SOLUTION) or (
                stopped and self.highs.getInfo().mip_node_count >= 0 and self._found
            ):
                return status
            if status == _STATUS.kSolutionLimit and not self.patient:
                raise NodeLimit("HiGHS found no whole numbers within its nodes")
            if status in _UNDECIDED and not self.patient:  # it can take minutes to prove such a one infeasible
                self.highs.clearSolver()
                return _STATUS.kInfeasible
            self.highs.clearSolver()
            self.set(primal_feasibility_tolerance=1e-7, mip_max_nodes=(100 if self.patient else 1) * MOST_NODES)
        raise SolverError(f"HiGHS ended with {self.highs.modelStatusToString(status)}, also with other settings")

    def _solution(self, status: highspy.HighsModelStatus) -> np.ndarray | None:
        return None if status in _NO_SOLUTION else np.array(self.highs.getSolution().col_value)

    @property
    def _found(self) -> bool:
        return bool(self.highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)

    def converge(self, tolerance: float, rounds: int) -> tuple[np.ndarray | None, bool]:
        """Solve and cut in turn. Also says whether the last solution is within the tolerance."""
        for _ in range(rounds):
            if (x := self.run()) is None or not self.cut(x, tolerance):
                return x, True
        return x, False

    def objective(self, x: np.ndarray) -> float:
        x = x[: self.width]
        return float(self.program.q @ x + self.scale * self.weights @ (self.squares @ x) ** 2 + self.program.constant)

    def multipliers(self) -> np.ndarray:
        """Those of the program's rows in the last run. A cone's is the sum of those of its cuts."""
        duals, cones = -self.scale * np.array(self.highs.getSolution().row_dual), np.zeros(len(self.cone))
        for first, normals in self.normals:
            cones += duals[first : first + normals.shape[0]] @ normals
        return np.r_[duals[: self.linear], cones]
