"""The exact state of a radial grid, as a linear function of what is drawn and of the error of each tangent.

At a power flow ``S₀, w₀``, every other one has ``l = tangent + ε`` on each branch, with ``ε = |d|² / w`` and
``d = S − S₀ w / w₀``. All other equations are linear.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import splu

from ...grid.branch_flow import Values
from ...model.network import power_flow_part
from ..flow.linearisation import tangents
from ..problem.choice import Choice
from ..problem.point import ActiveSet
from ..problem.problem import Problem

_CAUSES = ("balance_p", "balance_q", "current_tangent")  # the equations that P drawn, Q drawn and ε enter


def responses(problem: Problem, root: Choice, flow: Values, steps: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
    """For each step, the change of ``P``, ``Q``, ``l`` and ``v``: per P drawn at each node, per Q, and per ε."""
    study, net = problem.study, problem.study.network
    wanted = np.isin(np.arange(len(study.time)), steps)
    present = {"node": net.node_present & wanted, "branch": net.branch_present & wanted}
    nobody = ActiveSet.first(study).with_units(np.zeros(len(study.units), dtype=bool))
    model = problem.expand(root, nobody, {**tangents(study, flow), **present})
    equations, unknowns = power_flow_part(study, model.series)
    nodes, branches = len(net.reference), len(net.start)
    rows = {name: np.where(mask, model.row_numbers(name), -1) for name, mask in equations.items() if name in model}
    columns = {name: np.where(mask, model.column_numbers(name), -1) for name, mask in unknowns.items() if name in model}
    for step in steps:
        row, column = _numbers_at(rows, step), _numbers_at(columns, step)
        causes = np.concatenate([rows[name][:, step] for name in _CAUSES])
        change = splu(model.matrix[row][:, column].tocsc()).solve(-(row[:, None] == causes).astype(float))
        change = np.vstack([change, np.zeros(2 * nodes + branches)])  # for what is fixed
        at = {name: columns[name][:, step] for name in ("P", "Q", "l", "v")}
        yield {name: change[np.where(own >= 0, np.searchsorted(column, own), -1)] for name, own in at.items()}


def _numbers_at(tables: dict[str, np.ndarray], step: int) -> np.ndarray:
    numbers = np.concatenate([table[:, step] for table in tables.values()])
    return np.sort(numbers[numbers >= 0])
