"""The investment alone, with the operation of all periods replaced by cuts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..model.template import Expansion
from .choice import Choice
from .period import Cut
from .problem import Problem


def solve_master(
    problem: Problem, choice: Choice, cuts: list[Cut], limits: Mapping[str, np.ndarray]
) -> tuple[float, dict[str, np.ndarray]]:
    """The least objective that the cuts allow (−inf if they allow any), and the sizes that give it."""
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
    changes = {**choice.series(), **limits, "held": choice.allowed[:, None], "never": np.zeros((1, 1), dtype=bool)}
    model = Expansion(once, changes)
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
    A, b, split = sparse.vstack(rows).tocsr(), np.concatenate(sides), program.equalities
    # A simplex method tells a barely unbounded program from a bounded one more surely than Clarabel.
    answer = linprog(
        np.r_[program.q / size, 1, np.zeros(extra - 1)], A[split:], b[split:], A[:split], b[:split], (None, None)
    )
    if not answer.success:
        return -np.inf, {}
    return answer.fun * size + program.constant, model.values(answer.x[:width])
