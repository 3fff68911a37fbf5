"""HiGHS, a linear and mixed-integer solver, on the outer approximation of a program."""

import numpy as np

from ...errors import SolverError
from ...model.template import Program
from .answer import BOXES, Answer, no_solution
from .outer_approximation import MOST_NODES, OuterApproximation

# How far outside a cone a solution may be.
_ACCURATE = 1e-8  # as with Clarabel
_COMPARABLE = 1e-6  # enough to compare the objectives of two sets of whole numbers
_COARSE = 1e-3  # enough to choose whole numbers
_ACCURATE_ROUNDS, _MIXED_ROUNDS = 200, 30  # of cuts


def solve_by_highs(program: Program, scale: float, deadline: float) -> Answer:
    """Solve a continuous program."""
    outer = OuterApproximation(program, scale, deadline)
    for outer.box in BOXES:
        x, converged = outer.converge(_ACCURATE, _ACCURATE_ROUNDS)
        if x is None:
            return no_solution()
        if not converged:
            raise SolverError(f"HiGHS did not meet the cones in {_ACCURATE_ROUNDS} rounds of cuts; try 'clarabel'")
        if outer.bound > -np.inf:
            objective = outer.objective(x)
            return Answer("solved", x[: outer.width], outer.multipliers(), objective, min(objective, outer.bound))
    return Answer("unbounded", np.asarray(x)[: outer.width], np.zeros(len(program.b)), -np.inf, -np.inf)


def solve_mixed(
    program: Program, whole: np.ndarray, scale: float, deadline: float, enough: float, rounds: int
) -> Answer:
    """Solve with whole numbers in some columns, to within ``enough`` or for some rounds. There are no multipliers.

    Each round chooses the numbers, then fixes them and cuts until the rest is accurate.
    """
    outer, best, bound, count = OuterApproximation(program, scale, deadline), None, -np.inf, len(whole)
    outer.set(primal_feasibility_tolerance=1e-7, mip_rel_gap=0.0, mip_abs_gap=enough / scale / 2)
    outer.set(mip_max_nodes=MOST_NODES, mip_heuristic_run_rins=False, mip_allow_restart=False)
    tolerance = _COMPARABLE if rounds > 1 else _COARSE
    if outer.converge(tolerance, _MIXED_ROUNDS)[0] is None:
        return no_solution()
    for _ in range(rounds):
        outer.limit(whole, -np.inf, np.inf)
        outer.highs.changeColsIntegrality(count, whole, np.ones(count, dtype=np.uint8))
        if (chosen := outer.run()) is None:
            break
        if outer.bound > -np.inf:
            bound = max(bound, scale * outer.highs.getInfo().mip_dual_bound if count else outer.bound)
        if rounds == 1:
            best = chosen
            break
        outer.highs.changeColsIntegrality(count, whole, np.zeros(count, dtype=np.uint8))
        outer.limit(whole, np.round(chosen[whole]), np.round(chosen[whole]))
        accurate = not outer.cut(chosen, tolerance)
        x = chosen if accurate else outer.converge(tolerance, _MIXED_ROUNDS)[0]
        if x is not None and (best is None or outer.objective(x) < outer.objective(best)):
            best = x
        if accurate or (best is not None and outer.objective(best) - bound <= enough):
            break
    if best is None:
        return no_solution()
    return Answer("solved", best[: outer.width], np.zeros(len(program.b)), outer.objective(best), bound)
