"""The option ``extra``: a user's Pyomo constraints and costs, over all steps and in natural units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..errors import InputError
from ..study.study import Study
from .builder import where
from .template import Rows, Template

_SUPPORTED = (pyo.Var, pyo.Constraint, pyo.Set, pyo.RangeSet, pyo.Param, pyo.Expression, pyo.Block)
Term = tuple[int, int, float]  # the template's variable (-1 for the constant 1), its step, and a coefficient


@dataclass(frozen=True)
class WithoutCandidates:
    """A hook for the study without storage, which leaves out the constraints that name a candidate."""

    extra: Callable[[Any], Any]

    def __call__(self, model: Any) -> Any:
        return self.extra(model)


class _View:
    """The model that the user sees, and what each of its variables is in the template."""

    def __init__(self, template: Template, study: Study) -> None:
        u, d, base, steps = study.units, study.devices, study.network.base_mva, range(len(study.time))
        m = self.model = pyo.ConcreteModel()
        self.meaning: dict[int, Term] = {}

        def declare(name: str, source: str, keys: dict[Any, tuple[int, int]], unit: float = base) -> None:
            m.add_component(name, variable := pyo.Var(list(keys)))
            for key, (row, step) in keys.items():
                self.meaning[id(variable[key])] = (template.variables[source].first + int(row), step, unit)

        def timed(labels: np.ndarray, rows: np.ndarray) -> dict[Any, tuple[int, int]]:
            return {(int(label), t): (row, t) for label, row in zip(labels, rows, strict=True) for t in steps}

        offered = where(u.new_storage)
        m.steps, m.candidates = pyo.Set(initialize=steps), pyo.Set(initialize=u.label[offered].tolist())
        m.hours = pyo.Param(m.steps, initialize=dict(enumerate((study.time.hours * study.time.worth).tolist())))
        for name, source in (("e_mwh", "e"), ("p_mw", "p")):
            declare(name, source, {int(u.label[k]): (k, 0) for k in offered})
        for name, source in (("charge_mw", "charge"), ("discharge_mw", "discharge"), ("energy_mwh", "energy")):
            declare(name, source, timed(u.label[offered], offered))
        self.of_candidates = set(self.meaning)
        for element in ("ext_grid", "gen", "sgen", "load", "storage"):
            keys = timed(study.labels[element][d.position[d.of(element)]], d.of(element))
            declare(f"{element}_p_mw", "device_p", keys)
            declare(f"{element}_q_mvar", "device_q", keys)
        if study.options.formulation != "dc":
            buses = study.labels["bus"]
            nodes = np.broadcast_to(study.network.nodes_at(np.arange(len(buses))), (len(buses), len(steps)))
            keys = {(int(buses[bus]), t): (nodes[bus, t], t) for bus, t in np.argwhere(nodes >= 0).tolist()}
            declare("vm_squared_pu", "v", keys, 1.0)

    def terms(self, variables: Any, coefficients: Any, constant: float = 0.0) -> list[Term]:
        """A linear expression in the template's variables."""
        terms = [(-1, 0, float(constant))]
        for variable, coefficient in zip(variables, coefficients, strict=True):
            if id(variable) not in self.meaning:
                raise InputError(f"extra: {variable.name} is not a variable of the model; new ones are not supported")
            row, step, unit = self.meaning[id(variable)]
            terms.append((row, step, unit * float(coefficient)))
        if not np.isfinite([term[2] for term in terms]).all():
            raise InputError("extra: a coefficient is not a finite number")
        return terms


def add_extra(template: Template, study: Study) -> None:
    """Call the hook, and compile what it added."""
    if (extra := study.options.extra) is None:
        return
    view = _View(template, study)
    cost = extra(view.model)
    for component in view.model.component_objects(active=True):
        if component.ctype not in _SUPPORTED:
            raise InputError(f"extra: {component.name} is not supported. Add Constraints, and return the cost term")
    for variable in view.model.component_data_objects(pyo.Var):
        if id(variable) not in view.meaning:
            raise InputError(f"extra: {variable.name} is a new variable, which is not supported")
        if variable.fixed or variable.has_lb() or variable.has_ub() or not variable.is_continuous():
            raise InputError(f"extra: {variable.name} is fixed, bounded or whole. Use a linear Constraint instead")
    blocks = {**_constraints(view, isinstance(extra, WithoutCandidates)), **_costs(view, cost)}
    template.series["extra_weight"] = np.ones((1, 1))
    for kind, rows in blocks.items():
        if rows:
            table = np.array([(at, *term) for at, terms in enumerate(rows) for term in terms]).T
            entry, column, step = table[:3].astype(int)
            template.rows[f"extra_{kind}"] = Rows(
                kind, np.arange(len(rows)), 1, (), True, "extra_weight", entry, 0 * entry, column,
                np.full(len(entry), -1), table[3], step,
            )  # fmt: skip


def _constraints(view: _View, without_candidates: bool) -> dict[str, list[list[Term]]]:
    rows: dict[str, list[list[Term]]] = {"equal": [], "at_most": []}
    for constraint in view.model.component_data_objects(pyo.Constraint, active=True):
        body = generate_standard_repn(constraint.body)
        if not body.is_linear():
            raise InputError(f"extra: the constraint {constraint.name} is not linear")
        if without_candidates and any(id(variable) in view.of_candidates for variable in body.linear_vars):
            continue
        for sign, limit in ((1, constraint.ub), (-1, None if constraint.equality else constraint.lb)):
            if limit is not None:
                terms = view.terms(body.linear_vars, sign * np.array(body.linear_coefs), sign * (body.constant - limit))
                size = max((abs(term[2]) for term in terms[1:]), default=1.0)
                rows["equal" if constraint.equality else "at_most"].append([(v, t, c / size) for v, t, c in terms])
    return rows


def _costs(view: _View, cost: Any) -> dict[str, list[list[Term]]]:
    """The linear part, and the quadratic part as a sum of squares."""
    if cost is None:
        return {}
    if not isinstance(cost, int | float) and not getattr(cost, "is_numeric_type", bool)() or hasattr(cost, "keys"):
        raise InputError(f"extra: expected a cost expression or None to be returned, got {type(cost).__name__}")
    form = generate_standard_repn(cost)
    if form.nonlinear_expr is not None:
        raise InputError("extra: the cost must be linear or convex quadratic")
    variables = list({id(variable): variable for pair in form.quadratic_vars for variable in pair}.values())
    place = {id(variable): at for at, variable in enumerate(variables)}
    left, right = (np.array([place[id(pair[side])] for pair in form.quadratic_vars], dtype=int) for side in (0, 1))
    matrix = sparse.csr_matrix((np.array(form.quadratic_coefs) / 2, (left, right)), shape=(len(place), len(place)))
    matrix, squares = matrix + matrix.T, []
    count, group = connected_components(matrix) if place else (0, None)
    for members in (np.flatnonzero(group == g) for g in range(count)):
        values, vectors = np.linalg.eigh(matrix[members][:, members].toarray())
        if not values[0] >= -(noise := 1e-10 * abs(values).max()):
            raise InputError(f"extra: the cost is not convex in {variables[members[0]].name}")
        for factors in (vectors[:, values > noise] * np.sqrt(values[values > noise])).T:
            squares.append(view.terms([variables[at] for at in members], factors))
    return {"cost": [view.terms(form.linear_vars, form.linear_coefs, form.constant)], "square": squares}
