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
    for box in BOXES:
        outer.box = box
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

    Each round chooses the numbers, then fixes them and cuts until the rest is accurate. A single round only chooses.
    """
    outer, best, bound = OuterApproximation(program, scale, deadline), None, -np.inf
    outer.set(primal_feasibility_tolerance=1e-7, mip_rel_gap=0.0, mip_abs_gap=enough / scale / 2)
    outer.set(mip_max_nodes=MOST_NODES, mip_heuristic_run_rins=False, mip_allow_restart=False)
    if outer.converge(_COMPARABLE if rounds > 1 else _COARSE, _MIXED_ROUNDS)[0] is None:
        return no_solution()
    for _ in range(rounds):
        chosen, least = _choose_whole(outer, whole)
        if chosen is None:
            break
        x, accurate = _with_whole_fixed(outer, whole, chosen) if rounds > 1 else (chosen, True)
        bound = max(bound, least)
        if x is not None and (best is None or outer.objective(x) < outer.objective(best)):
            best = x
        if accurate or (best is not None and outer.objective(best) - bound <= enough):
            break
    if best is None:
        return no_solution()
    return Answer("solved", best[: outer.width], np.zeros(len(program.b)), outer.objective(best), bound)


def _choose_whole(outer: OuterApproximation, whole: np.ndarray) -> tuple[np.ndarray | None, float]:
    """The mixed-integer solution with the cuts so far, and its bound."""
    outer.limit(whole, -np.inf, np.inf)
    outer.set_whole(whole, True)
    chosen = outer.run()
    if outer.bound == -np.inf or not len(whole):
        return chosen, outer.bound
    return chosen, outer.scale * outer.highs.getInfo().mip_dual_bound


def _with_whole_fixed(
    outer: OuterApproximation, whole: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray | None, bool]:
    """An accurate solution with the chosen numbers, and whether the chosen one was so already."""
    outer.set_whole(whole, False)
    outer.limit(whole, np.round(chosen[whole]), np.round(chosen[whole]))
    if not outer.cut(chosen, _COMPARABLE):
        return chosen, True
    return outer.converge(_COMPARABLE, _MIXED_ROUNDS)[0], False
