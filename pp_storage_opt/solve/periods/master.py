"""The master problem of Benders decomposition: the investment alone, with cuts in place of all operation."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from ...model.storage import unlinked
from ...model.template import Expansion
from ..problem.choice import Choice
from ..problem.problem import Problem
from ..programs.linear import solve_linear
from .cuts import Cut

_SEARCH: dict[str, Any] = {"mip_max_nodes": 500, "mip_rel_gap": 1e-7}  # a search that is cut short still gives a bound


def master_bound(problem: Problem, choice: Choice, cuts: list[Cut]) -> float:
    """The least objective that the cuts allow; −inf if they allow any."""
    bound = _least(problem, choice, cuts)
    if bound > -inf and unlinked(problem.study).any():
        bound = max(bound, min(_least(problem, choice, cuts, part) for part in ("within_trial", "beyond_trial")))
    return bound


def _least(problem: Problem, choice: Choice, cuts: list[Cut], part: str | None = None) -> float:
    """The bound for all sizes, or for the ``part`` of them that a mask of the model names."""
    model = _investment_model(problem, choice, part)
    A, b = _with_cuts(model, np.flatnonzero(choice.allowed & problem.study.units.offered), cuts, problem.scale)
    program, whole = model.program, np.r_[model.columns("count"), model.columns("built")]
    cost = np.r_[program.q / problem.scale, 1, np.zeros(A.shape[1] - len(program.q) - 1)]
    # A simplex method tells a barely unbounded program from a bounded one more surely than Clarabel.
    bound = solve_linear(cost, A, b, program.equalities, whole[:0]).bound
    if len(whole) and np.isfinite(bound):
        bound = max(bound, solve_linear(cost, A, b, program.equalities, whole, **_SEARCH).bound)
    if bound == inf and part != "beyond_trial":  # the plan at hand is a solution, so this is the solver's error
        return -inf
    return bound * problem.scale + program.constant


def _investment_model(problem: Problem, choice: Choice, part: str | None) -> Expansion:
    """The variables and rows that are stated once for all steps."""
    template = problem.template
    once = replace(
        template,
        previous=np.zeros(1, dtype=int),
        rows={name: rows for name, rows in template.rows.items() if rows.once and not name.startswith("tie")},
        variables={
            name: block if block.once else replace(block, when=("never",)) for name, block in template.variables.items()
        },
        series={name: values[:, :1] for name, values in template.series.items()},
    )
    changes = {**choice.series(), "active_unit": choice.allowed[:, None], "never": np.zeros((1, 1), dtype=bool)}
    return Expansion(once, changes | ({part: np.ones((1, 1), dtype=bool)} if part else {}))


def _with_cuts(model: Expansion, offered: np.ndarray, cuts: list[Cut], scale: float) -> tuple[Any, np.ndarray]:
    """The model's rows and the cuts. New columns, in multiples of ``scale``: the operating cost, then earnings."""
    program, units = model.program, len(offered)
    (e, e_fixed), (p, p_fixed) = (model.selection(name, offered) for name in ("e", "p"))
    peaks = model.column_numbers("peak")[:, 0]
    new = sparse.identity(1 + units * len(cuts), format="csr")
    rows, sides = [sparse.hstack([program.A, sparse.csr_matrix((len(program.b), new.shape[0]))])], [program.b]
    for at, cut in enumerate(cuts):
        earnings = new[1 + at * units : 1 + (at + 1) * units]
        net_cost = -new[0] - sparse.csr_matrix(earnings.sum(axis=0))
        by_peak = np.zeros((1, len(program.q)))
        by_peak[0, peaks[peaks >= 0]] = -cut.per_peak[peaks >= 0] / scale
        rows.append(sparse.hstack([by_peak, net_cost]))
        sides.append(np.array([-cut.constant / scale]))
        for per_e, per_p in zip(cut.per_e[offered].T / scale, cut.per_p[offered].T / scale, strict=True):
            rows.append(sparse.hstack([-sparse.diags(per_e) @ e - sparse.diags(per_p) @ p, earnings]))
            sides.append(per_e * e_fixed + per_p * p_fixed)
    return sparse.vstack(rows), np.concatenate(sides)
