"""Clarabel, an interior-point solver for cone programs."""

from time import monotonic
from typing import Any

import clarabel
import numpy as np

from ...errors import SolverError
from ...model.template import Program
from ..clock import out_of_time
from ..tolerances import RESOLUTION
from .answer import Answer, Status

# The first is the quickest. The others take shorter steps, and scale and regularise the linear systems in other ways.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"iterative_refinement_enable": False},
    {},
    {"max_step_fraction": 0.9, "static_regularization_constant": 1e-10, "iterative_refinement_max_iter": 30},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-6, "max_step_fraction": 0.8, "iterative_refinement_max_iter": 50},
)
_STALLED_GAP = 1e-4  # of a second attempt. Both sides are feasible, so that the point and the bound hold all the same.
# Of the objective. The doubt is a sum of magnitudes, far above the true error, so with less a full solve stands.
_TELLING_DOUBT = 1e-3
_VERDICTS: dict[str, Status] = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}


def solve_by_clarabel(program: Program, scale: float, deadline: float) -> Answer:
    """Solve with the objective divided by ``scale``. A numerical failure is retried, then raised."""
    cones = [clarabel.ZeroConeT(program.equalities), clarabel.NonnegativeConeT(program.inequalities)]
    cones += [clarabel.SecondOrderConeT(size) for size in program.cones]
    for attempt, changes in enumerate(_ATTEMPTS):
        if (left := deadline - monotonic()) <= 0:
            raise out_of_time()
        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, "direct_solve_method": "qdldl", "time_limit": left, **changes}.items():
            setattr(settings, name, value)
        solver = clarabel.DefaultSolver(program.P / scale, program.q / scale, program.A, program.b, cones, settings)
        found = solver.solve()
        if status := _verdict(found, _STALLED_GAP if attempt else RESOLUTION):
            objective, bound = (value * scale + program.constant for value in (found.obj_val, found.obj_val_dual))
            x, z = np.array(found.x), np.array(found.z) * scale
            doubt, size = _doubt(program, x, z), max(abs(objective), abs(objective - program.constant), scale)
            doubt *= str(found.status) == "AlmostSolved" or doubt > _TELLING_DOUBT * size
            return Answer(status, x, z, objective, min(objective, bound - doubt))
    if monotonic() >= deadline:
        raise out_of_time()
    raise SolverError(f"Clarabel ended with {found.status} under all {len(_ATTEMPTS)} settings; try solver='highs'")


def _doubt(program: Program, x: np.ndarray, z: np.ndarray) -> float:
    """What the dual residual may be worth. It is small only in relation to the largest numbers in the program."""
    residual = program.q + 2 * (program.squares.T @ (program.squares @ x)) + program.A.T @ z
    return float(abs(residual) @ abs(x))


def _verdict(found: Any, widest_gap: float) -> Status | None:
    """Stalling just short of Clarabel's own 1e-8 is common on cones, and good enough."""
    gap = abs(found.obj_val - found.obj_val_dual) / max(1, abs(found.obj_val))
    if str(found.status) == "AlmostSolved" and max(found.r_prim, found.r_dual) < RESOLUTION and gap < widest_gap:
        return "solved"
    return _VERDICTS.get(str(found.status))
