"""The master problem of Benders decomposition: the investment alone, with cuts in place of all operation."""

from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ...model.storage import unlinked
from ...model.template import Expansion
from ..problem.choice import Choice
from ..problem.problem import Problem
from .cuts import Cut

_INFEASIBLE = 2  # scipy's status
_SEARCH = {"node_limit": 500, "mip_rel_gap": 1e-7}  # a search that is cut short still gives a bound


def master_bound(problem: Problem, choice: Choice, cuts: list[Cut]) -> float:
    """The least objective that the cuts allow; −inf if they allow any."""
    bound = _least(problem, choice, cuts)
    if bound > -inf and unlinked(problem.study).any():
        bound = max(bound, min(_least(problem, choice, cuts, part) for part in ("within_trial", "beyond_trial")))
    return bound


def _least(problem: Problem, choice: Choice, cuts: list[Cut], part: str | None = None) -> float:
    """The bound for all sizes, or for the ``part`` of them that a mask of the model names."""
    model = _investment_model(problem, choice, part)
    constraints = _with_cuts(model, np.flatnonzero(choice.allowed & problem.study.units.offered), cuts, problem.scale)
    cost, whole = np.zeros((2, constraints.A.shape[1]))
    cost[: len(model.program.q) + 1] = np.r_[model.program.q / problem.scale, 1]
    whole[np.r_[model.columns("count"), model.columns("built")]] = 1
    # A simplex method tells a barely unbounded program from a bounded one more surely than Clarabel.
    relaxed = milp(cost, bounds=Bounds(), constraints=constraints)
    if not relaxed.success:
        return inf if part == "beyond_trial" and relaxed.status == _INFEASIBLE else -inf
    bound = relaxed.fun
    if whole.any():
        answer = milp(cost, integrality=whole, bounds=Bounds(), constraints=constraints, options=_SEARCH)
        bound = max(bound, answer.get("mip_dual_bound") or bound) if answer.x is not None else bound
    return bound * problem.scale + model.program.constant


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


def _with_cuts(model: Expansion, offered: np.ndarray, cuts: list[Cut], size: float) -> LinearConstraint:
    """The model's rows and the cuts. New columns, in multiples of ``size``: the operating cost, then earnings."""
    program, units = model.program, len(offered)
    (e, e_fixed), (p, p_fixed) = (model.selection(name, offered) for name in ("e", "p"))
    new = sparse.identity(1 + units * len(cuts), format="csr")
    rows, sides = [sparse.hstack([program.A, sparse.csr_matrix((len(program.b), new.shape[0]))])], [program.b]
    for at, cut in enumerate(cuts):
        earnings = new[1 + at * units : 1 + (at + 1) * units]
        net_cost = -new[0] - sparse.csr_matrix(earnings.sum(axis=0))
        rows.append(sparse.hstack([sparse.csr_matrix((1, len(program.q))), net_cost]))
        sides.append(np.array([-cut.constant / size]))
        for per_e, per_p in zip(cut.per_e[offered].T / size, cut.per_p[offered].T / size, strict=True):
            rows.append(sparse.hstack([-sparse.diags(per_e) @ e - sparse.diags(per_p) @ p, earnings]))
            sides.append(per_e * e_fixed + per_p * p_fixed)
    b = np.concatenate(sides)
    return LinearConstraint(sparse.vstack(rows), np.where(np.arange(len(b)) < program.equalities, b, -inf), b)
