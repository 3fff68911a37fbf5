"""Any solver that Pyomo reaches and that takes quadratic constraints, such as SCIP."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import pairwise
from threading import Lock
from time import monotonic
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import enums, tee
from pyomo.common.log import LoggingIntercept
from scipy import sparse

from ...errors import SolverError
from ...model.template import Program
from ..clock import out_of_time
from ..tolerances import RESOLUTION
from .answer import BOXES, Answer, no_solution

SCIP = "scip_direct"
_PYOMO = Lock()  # its solver interfaces redirect the process's output
_SETTINGS: dict[str, tuple[dict[str, float], ...]] = {
    SCIP: ({"numerics/feastol": 1e-8, "limits/gap": 1e-7, "limits/absgap": 1e-7}, {"limits/gap": 1e-6}),
}
_AT_THE_BOX = 0.99


def is_available(name: str) -> bool:
    """Whether Pyomo finds a solver."""
    with _PYOMO, LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        try:
            return bool(pyo.SolverFactory(name).available(exception_flag=False))
        except Exception:  # each interface fails in its own way
            return False


def _as_pyomo(program: Program, scale: float, box: float | None) -> Any:
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(len(program.q)), bounds=(box and -box, box), initialize=0.0), pyo.ConstraintList()
    m.parts, x = pyo.VarList(), list(m.x.values())

    def sums(matrix: sparse.spmatrix) -> list[Any]:
        rows = sparse.csr_matrix(matrix)
        return [
            sum((float(c) * x[j] for c, j in zip(rows.data[a:z], rows.indices[a:z], strict=True)), 0 * x[0])
            for a, z in zip(rows.indptr[:-1], rows.indptr[1:], strict=True)
        ]

    def named(expression: Any, lower: float | None = None) -> Any:
        """Solvers recognise cones and convex squares only in plain variables."""
        part = m.parts.add()
        part.setlb(lower)
        m.rows.add(part == expression)
        return part

    slack = [b - row for b, row in zip(program.b.tolist(), sums(program.A), strict=True)]
    at = program.equalities + program.inequalities
    for row in range(at):
        m.rows.add(slack[row] == 0 if row < program.equalities else slack[row] >= 0)
    for size in program.cones:
        m.rows.add(sum(named(part) ** 2 for part in slack[at + 1 : at + size]) <= named(slack[at], 0.0) ** 2)
        at += size
    squares = sum(named(row) ** 2 for row in sums(program.squares / np.sqrt(scale)))
    m.cost = pyo.Objective(expr=sums(program.q[None, :] / scale)[0] + squares)
    return m


def solve_by_pyomo(name: str, program: Program, scale: float, deadline: float) -> Answer:
    """Global solvers need limits on the variables. They are widened wherever they could have decided the answer."""
    answer = _solve_in_box(name, program, scale, deadline, BOXES[0])
    if answer.status == "infeasible":
        # Without an objective, "infeasible or unbounded" can only mean the first.
        anything = replace(program, q=0 * program.q, squares=program.squares[:0])
        if _solve_in_box(name, anything, scale, deadline, None).status == "infeasible":
            return answer
        if (answer := _solve_in_box(name, program, scale, deadline, None)).status == "infeasible":
            raise SolverError(f"{name} finds the program unbounded; try solver='clarabel'")
        return answer
    for box, wider in pairwise(BOXES):
        if abs(answer.x).max() < _AT_THE_BOX * box:
            break
        answer, before = _solve_in_box(name, program, scale, deadline, wider), answer
        if answer.objective > before.objective - RESOLUTION * max(abs(before.objective), scale):
            return before  # the box holds only variables that do not matter
    return replace(answer, status="unbounded") if abs(answer.x).max() > _AT_THE_BOX * BOXES[-1] else answer


@contextmanager
def _without_output() -> Iterator[None]:
    """Pyomo reads SCIP's log from a pipe in a thread, which cannot run beside SCIP. So a long log would hang."""
    mode, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, enums.CaptureOutputMode.DISABLE_FD_CAPTURE
    try:
        with tee.redirect_fd(1, synchronize=False), tee.redirect_fd(2, synchronize=False):
            yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = mode


def _solve_in_box(name: str, program: Program, scale: float, deadline: float, box: float | None) -> Answer:
    with _PYOMO:
        m, ending = _as_pyomo(program, scale, box), ""
        for settings in _SETTINGS.get(name, ({},)):
            if (left := deadline - monotonic()) <= 0:
                break
            limit = {"timelimit": int(left) + 1} if np.isfinite(left) else {}
            try:
                with _without_output() if name == SCIP else nullcontext():
                    results = pyo.SolverFactory(name).solve(m, load_solutions=False, options=settings, **limit)
            except Exception as error:  # each interface fails in its own way
                ending = repr(error)
                continue
            if (ending := str(results.solver.termination_condition)) in ("infeasible", "infeasibleOrUnbounded"):
                return no_solution()
            if pyo.check_optimal_termination(results):
                m.solutions.load_from(results)
                x = np.array([variable.value for variable in m.x.values()], dtype=float)
                objective = float(program.q @ x + ((program.squares @ x) ** 2).sum() + program.constant)
                return Answer("solved", x, np.zeros(len(program.b)), objective, objective)
    if monotonic() >= deadline:
        raise out_of_time()
    raise SolverError(f"{name} ended with {ending}. It must take quadratic constraints; try solver='clarabel'")
