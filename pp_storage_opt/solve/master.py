"""The investment alone, with the operation of all periods replaced by cuts."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ..model.storage import unlinked
from ..model.template import Expansion
from .choice import Choice
from .period import Cut
from .problem import Problem

_INFEASIBLE = 2  # scipy's status
_SEARCH = {"node_limit": 500, "mip_rel_gap": 1e-7}


def master_bound(problem: Problem, choice: Choice, cuts: list[Cut]) -> float:
    """The least objective that the cuts allow; −inf if they allow any."""
    bound = _least(problem, choice, cuts)
    if bound > -np.inf and unlinked(problem.study).any():
        bound = max(bound, min(_least(problem, choice, cuts, part) for part in ("within_trial", "beyond_trial")))
    return bound


def _least(problem: Problem, choice: Choice, cuts: list[Cut], *masks: str) -> float:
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
    changes = {**choice.series(), "held": choice.allowed[:, None], "never": np.zeros((1, 1), dtype=bool)}
    model = Expansion(once, changes | dict.fromkeys(masks, np.ones((1, 1), dtype=bool)))
    program, offered = model.program, np.flatnonzero(choice.allowed & problem.study.units.offered)
    (e, e_fixed), (p, p_fixed) = (model.selection(name, offered) for name in ("e", "p"))
    # New columns, in multiples of the objective's size: the operating cost, then each unit's earnings per cut.
    units, width, size = len(offered), len(program.q), problem.size
    extra = 1 + units * len(cuts)
    new = sparse.identity(extra, format="csr")
    rows, sides = [sparse.hstack([program.A, sparse.csr_matrix((len(program.b), extra))])], [program.b]
    for at, cut in enumerate(cuts):
        earnings = new[1 + at * units : 1 + (at + 1) * units]
        rows.append(sparse.hstack([sparse.csr_matrix((1, width)), -new[0] - sparse.csr_matrix(earnings.sum(axis=0))]))
        sides.append(np.array([-cut.constant / size]))
        for per_e, per_p in zip(cut.per_e[offered].T / size, cut.per_p[offered].T / size, strict=True):
            rows.append(sparse.hstack([-sparse.diags(per_e) @ e - sparse.diags(per_p) @ p, earnings]))
            sides.append(per_e * e_fixed + per_p * p_fixed)
    b = np.concatenate(sides)
    constraints = LinearConstraint(sparse.vstack(rows), np.where(np.arange(len(b)) < program.equalities, b, -np.inf), b)
    cost, whole = np.r_[program.q / size, 1, np.zeros(extra - 1)], np.zeros(width + extra)
    # A simplex method tells a barely unbounded program from a bounded one more surely than Clarabel.
    answer = milp(cost, bounds=Bounds(), constraints=constraints)
    if not answer.success:
        return np.inf if masks == ("beyond_trial",) and answer.status == _INFEASIBLE else -np.inf
    bound, whole[np.r_[model.columns("count"), model.columns("built")]] = answer.fun, 1
    if whole.any():
        answer = milp(cost, integrality=whole, bounds=Bounds(), constraints=constraints, options=_SEARCH)
        bound = max(bound, answer.get("mip_dual_bound") or bound) if answer.x is not None else bound
    return bound * size + program.constant
