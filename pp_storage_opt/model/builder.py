"""States one step in Pyomo, and compiles each block of equations to arrays of terms.

A symbol stands for its value at every step, unless it is declared ``once``. ``when`` names boolean series:
an entry exists only at the steps where all of them are true. A constant is a number that is given only after the
compilation, so that one compiled model serves many grids.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import product, zip_longest
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import DivisionExpression, NegationExpression, ProductExpression, SumExpression

from .template import Rows, Series, Template, Variables

Rule = Callable[[int], Any]
Term = tuple[int, int, float, tuple[int, ...]]  # variable, series, coefficient, constants; -1 stands for the factor 1


class LinkedTerms(NamedTuple):
    """One element of a variable in some rows, each at its own step."""

    rows: np.ndarray
    variable: str
    element: int
    steps: np.ndarray | int
    coefficients: np.ndarray | float


class Builder:
    """A Pyomo model, whose symbols ``m`` has by name, and the template that grows from it."""

    def __init__(self, previous: np.ndarray) -> None:
        self.m, self._model = SimpleNamespace(), pyo.ConcreteModel()
        self.template = Template(previous)
        self._terms: dict[int, Term] = {}

    def continued(self, data: Series) -> "Builder":
        """A builder that adds to a copy of this model, with these values for its constants and series."""
        other = Builder(self.template.previous)
        other.m, other._terms = SimpleNamespace(**vars(self.m)), dict(self._terms)
        other.template = self.template.with_data(data)
        return other

    def _declare(self, name: str, component: Any) -> None:
        self._model.add_component(name, component)
        setattr(self.m, name, component)

    def constant(self, name: str, size: int) -> pyo.Param:
        """Declare numbers that are given later."""
        first, param = sum(self.template.constants.values()), pyo.Param(range(size), mutable=True, initialize=0.0)
        self._declare(name, param)
        self._terms.update({id(param[row]): (-1, -1, 1.0, (first + row,)) for row in range(size)})
        self.template.constants[name] = size
        return param

    def mask(self, name: str, values: Any) -> None:
        """Declare a boolean series."""
        self.template.series[name] = np.atleast_2d(values)

    def series(self, name: str, values: np.ndarray, index: Iterable[int] | None = None) -> pyo.Param:
        """Declare data that varies by step, or that a solve may replace."""
        self.template.series[name] = values
        rows = list(range(len(values)) if index is None else map(int, index))
        param = pyo.Param(rows, mutable=True, initialize=0.0)
        self._declare(name, param)
        for row in rows:
            self._terms[id(param[row])] = (-1, len(self.template.parameters), 1.0, ())
            self.template.parameters.append((name, row))
        return param

    def variable(
        self,
        name: str,
        size: int,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        index: Iterable[int] | None = None,
        when: tuple[str, ...] = (),
        once: bool = False,
        before: str | None = None,
        renewed: str | None = None,
    ) -> pyo.Var:
        """Declare a variable. With ``before``, it is that variable's value in the previous step of the period.

        With ``renewed``, it keeps its value until that boolean series is true again, and so must its bounds.
        """
        rows = np.arange(size) if index is None else np.array(list(index), dtype=int)
        variable, first = pyo.Var(rows.tolist()), self.template.variable_count
        self._declare(name, variable)
        self._terms.update({id(variable[row]): (first + at, -1, 1.0, ()) for at, row in enumerate(rows.tolist())})
        self.template.variables[name] = Variables(size, rows, first, when, once, before, renewed)
        self.template.series.update({f"{name}.lower": np.atleast_2d(lower), f"{name}.upper": np.atleast_2d(upper)})
        return variable

    def constraint(
        self, name: str, index: Iterable[int], rule: Rule, when: tuple[str, ...] = (), once: bool = False
    ) -> None:
        """Declare equations or inequalities."""
        rows = [int(row) for row in index]
        constraint = pyo.Constraint(rows, rule=lambda _, row: rule(row))
        self._declare(name, constraint)
        if rows:
            sides = [constraint[row].expr.args for row in rows]
            kind = "equal" if constraint[rows[0]].equality else "at_most"
            self._add(name, kind, rows, [[left - right] for left, right in sides], when, once)

    def pooled_constraint(
        self, name: str, index: Iterable[int], rule: Rule, pools: str, when: tuple[str, ...] = (), equal: bool = False
    ) -> None:
        """Declare ``Σ expression ≤ 0``, or ``= 0``, over each pool of steps, which the series ``pools`` labels."""
        rows = [int(row) for row in index]
        self._add(name, "equal" if equal else "at_most", rows, [[rule(row)] for row in rows], when, False)
        self.template.rows[name] = replace(self.template.rows[name], pools=pools)

    def linked_constraint(
        self, name: str, index: np.ndarray, terms: Sequence[LinkedTerms], when: tuple[str, ...]
    ) -> None:
        """Declare ``Σ terms ≤ 0`` across steps. ``index`` has the element by which ``when`` masks each row."""
        parts = []
        for term in terms:
            block = self.template.variables[term.variable]
            number = block.first + np.searchsorted(block.index, term.element)
            parts.append(np.broadcast_arrays(term.rows, number, term.steps, term.coefficients))
        entry, variable, step, coefficient = map(np.concatenate, zip(*parts, strict=True))
        none = np.zeros(len(entry), dtype=int)
        self.template.rows[name] = Rows(
            "at_most", index, 1, when, True, "", entry, none, variable, none - 1, coefficient.astype(float), step
        )

    def cone(self, name: str, index: Iterable[int], rule: Rule, when: tuple[str, ...] = ()) -> None:
        """Declare ``‖rest‖ ≤ first`` for the expressions that the rule lists."""
        rows = [int(row) for row in index]
        self._add(name, "cone", rows, [[-part for part in rule(row)] for row in rows], when, False)

    def cost(
        self,
        name: str,
        index: Iterable[int],
        rule: Rule,
        weight: str,
        when: tuple[str, ...] = (),
        once: bool = False,
        squared: bool = False,
    ) -> None:
        """Add ``weight × expression``, or ``weight × expression²``, to the objective. The weight is a series."""
        rows = [int(row) for row in index]
        self._add(name, "square" if squared else "cost", rows, [[rule(row)] for row in rows], when, once, weight)

    def _add(
        self,
        name: str,
        kind: str,
        rows: list[int],
        expressions: list[list[Any]],
        when: tuple[str, ...],
        once: bool,
        weight: str = "",
    ) -> None:
        terms = [
            (at, part, *term)
            for at, parts in enumerate(expressions)
            for part, expression in enumerate(parts)
            for term in self._expand(expression)
            if term[2]
        ]
        if not terms:
            return
        *places, coefficient, constants = zip(*terms, strict=True)
        entry, part, variable, parameter = np.array(places, dtype=int)
        factors = np.array(list(zip_longest(*constants, fillvalue=-1)), dtype=int).T if any(constants) else None
        self.template.rows[name] = Rows(
            kind, np.array(rows), len(expressions[0]), when, once, weight, entry, part, variable, parameter,
            np.array(coefficient), constants=factors,
        )

    def _expand(self, node: Any) -> list[Term]:
        if isinstance(node, int | float | np.number):
            return [(-1, -1, float(node), ())]
        if id(node) in self._terms:
            return [self._terms[id(node)]]
        if isinstance(node, SumExpression):
            return [term for argument in node.args for term in self._expand(argument)]
        if isinstance(node, NegationExpression):
            return [(v, s, -c, k) for v, s, c, k in self._expand(node.args[0])]
        if isinstance(node, DivisionExpression):
            return [(v, s, c / node.args[1], k) for v, s, c, k in self._expand(node.args[0])]
        if isinstance(node, ProductExpression):
            pairs = list(product(*map(self._expand, node.args)))
            if all(min(a[0], b[0]) < 0 and min(a[1], b[1]) < 0 for a, b in pairs):
                return [(max(a[0], b[0]), max(a[1], b[1]), a[2] * b[2], a[3] + b[3]) for a, b in pairs]
        raise TypeError(f"each term may hold one variable and one series: {node}")


def where(flags: np.ndarray) -> np.ndarray:
    """The rows that are true at some step."""
    return np.flatnonzero(flags if flags.ndim == 1 else flags.any(axis=1))
