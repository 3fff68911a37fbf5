"""The bridge to Clarabel."""

from dataclasses import dataclass
from time import monotonic
from typing import Any

import clarabel
import numpy as np

from ..errors import SolverError, TimeLimitError
from ..model.template import Program

_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"iterative_refinement_reltol": 1e-10, "iterative_refinement_abstol": 1e-10},
    {},
    {"max_step_fraction": 0.9, "static_regularization_constant": 1e-10, "iterative_refinement_max_iter": 30},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-6, "max_step_fraction": 0.8, "iterative_refinement_max_iter": 50},
)
_VERDICTS = {"PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}


@dataclass(frozen=True)
class Answer:
    """``status`` is "solved", "infeasible" or "unbounded"; in the last case ``x`` is a direction of profit."""

    status: str
    x: np.ndarray
    z: np.ndarray
    objective: float
    bound: float


def solve_program(program: Program, scale: float, deadline: float) -> Answer:
    """Solve with the objective divided by ``scale``. A numerical failure is retried, then raised."""
    cones = [clarabel.ZeroConeT(program.equalities), clarabel.NonnegativeConeT(program.inequalities)]
    cones += [clarabel.SecondOrderConeT(size) for size in program.cones]
    for changes in _ATTEMPTS:
        if (left := deadline - monotonic()) <= 0:
            raise TimeLimitError("time_limit_s passed before there was a plan; allow more time")
        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, "direct_solve_method": "qdldl", "time_limit": left, **changes}.items():
            setattr(settings, name, value)
        found = clarabel.DefaultSolver(
            program.P / scale, program.q / scale, program.A, program.b, cones, settings
        ).solve()
        status = str(found.status)
        # Stalling just short of 1e-8 is common on cones, and good enough.
        close = (
            max(found.r_prim, found.r_dual, abs(found.obj_val - found.obj_val_dual) / max(1, abs(found.obj_val))) < 1e-6
        )
        if status == "Solved" or status in _VERDICTS or (status == "AlmostSolved" and close):
            objective, bound = (value * scale + program.constant for value in (found.obj_val, found.obj_val_dual))
            return Answer(
                _VERDICTS.get(status, "solved"),
                np.array(found.x),
                np.array(found.z) * scale,
                objective,
                min(objective, bound),
            )
    if monotonic() >= deadline:
        raise TimeLimitError("time_limit_s passed before there was a plan; allow more time")
    raise SolverError(f"Clarabel ended with {status} under all {len(_ATTEMPTS)} settings tried; try solver='highs'")
