"""The compiled model of one step, and its expansion to sparse matrices over all steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

Series = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Variables:
    """A block of variables, for some of ``size`` elements."""

    size: int
    index: np.ndarray
    first: int
    when: tuple[str, ...]
    once: bool
    before: str | None
    renewed: str | None = None  # a boolean series; at a step where it is false, the variable is the last step's

    @property
    def span(self) -> slice:
        """Its place among all variables."""
        return slice(self.first, self.first + len(self.index))


@dataclass(frozen=True)
class Rows:
    """A block of constraints or costs. Term ``k`` adds coefficient × parameter × variable to a part of an entry."""

    kind: str
    index: np.ndarray
    parts: int
    when: tuple[str, ...]
    once: bool
    weight: str
    entry: np.ndarray
    part: np.ndarray
    variable: np.ndarray
    parameter: np.ndarray
    coefficient: np.ndarray
    step: np.ndarray | None = None  # of each term's variable, in rows that are stated once and link any steps
    pools: str = ""  # a series that labels the steps; those with one label add up to one row
    constants: np.ndarray | None = None  # term × factor: those of the template's that multiply its coefficient

    def with_constants(self, values: np.ndarray) -> "Rows":
        """With the constants multiplied out, and without the terms that are then 0."""
        if self.constants is None:
            return self
        coefficient = self.coefficient * values[self.constants].prod(axis=1)
        kept = {name: getattr(self, name)[coefficient != 0] for name in ("entry", "part", "variable", "parameter")}
        return replace(self, coefficient=coefficient[coefficient != 0], constants=None, **kept)


@dataclass
class Template:
    """Blocks of variables and rows, and the series that they read."""

    previous: np.ndarray
    variables: dict[str, Variables] = field(default_factory=dict)
    rows: dict[str, Rows] = field(default_factory=dict)
    parameters: list[tuple[str, int]] = field(default_factory=list)
    series: dict[str, np.ndarray] = field(default_factory=dict)
    constants: dict[str, int] = field(default_factory=dict)  # how many of each are still to be given

    def with_data(self, data: Series) -> "Template":
        """A copy with values for its constants, and with other values for some of its series."""
        values = np.concatenate([*(data[name] for name in self.constants), [1.0]])
        rows = {name: block.with_constants(values) for name, block in self.rows.items()}
        series = {name: data.get(name, own) for name, own in self.series.items()}
        return Template(self.previous, dict(self.variables), rows, list(self.parameters), series)

    @property
    def variable_count(self) -> int:
        """How many variables one step has."""
        return sum(len(block.index) for block in self.variables.values())


@dataclass(frozen=True)
class Program:
    """Minimise ``x'Px/2 + q'x + constant`` with ``b - Ax`` zero, then not negative, then in second-order cones."""

    P: sparse.csc_matrix
    q: np.ndarray
    constant: float
    A: sparse.csc_matrix
    b: np.ndarray
    equalities: int
    inequalities: int
    cones: list[int]
    squares: sparse.csr_matrix  # x'Px/2 = ‖squares @ x‖²


def _rows_of(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    return values if len(values) == 1 else values[index]


class Expansion:
    """A template laid out over the steps, with some series replaced. Fixed and absent variables get no column."""

    def __init__(self, template: Template, changes: Series) -> None:
        self.template, self.series, self.steps = template, {**template.series, **changes}, len(template.previous)
        self._parameters = np.ones((len(template.parameters) + 1, self.steps))
        if template.parameters:
            names, rows = (np.array(column) for column in zip(*template.parameters, strict=True))
            for name in np.unique(names):
                self._parameters[:-1][names == name] = self._pick(name, rows[names == name])
        lower, upper = self._lay_out_columns()
        self._numbers: dict[str, np.ndarray] = {}
        self._expand_rows()
        self.program = self._assemble(lower, upper)

    def _pick(self, name: str, index: np.ndarray, once: bool = False) -> np.ndarray:
        values = _rows_of(self.series[name], index)
        return np.broadcast_to(values[:, :1] if once else values, (len(index), 1 if once else self.steps))

    def _present(self, block: Variables | Rows) -> np.ndarray:
        present = np.ones((len(block.index), 1 if block.once else self.steps), dtype=bool)
        for name in block.when:
            present &= self._pick(name, block.index, block.once)
        return present

    def _lay_out_columns(self) -> tuple[np.ndarray, np.ndarray]:
        # The last row is the constant 1.
        self._column = np.full((self.template.variable_count + 1, self.steps), -1, dtype=np.int32)
        self._fixed = np.zeros(self._column.shape)
        self._fixed[-1], self._width = 1.0, 0
        lowers, uppers = [], []
        for name, block in self.template.variables.items():
            if block.before:
                source = self.template.variables[block.before].span
                for table in (self._column, self._fixed):
                    table[block.span] = table[source][:, self.template.previous]
            elif len(block.index):
                lower, upper = (self._pick(f"{name}.{side}", block.index, block.once) for side in ("lower", "upper"))
                present = self._present(block)
                free = present & (lower < upper)
                new = free & self._pick(block.renewed, block.index) if block.renewed else free
                self._column[block.span] = np.where(free, self._width + new.cumsum().reshape(free.shape) - 1, -1)
                self._fixed[block.span] = np.where(present & ~free, lower, 0.0)
                self._width += int(new.sum())
                lowers.append(lower[new])
                uppers.append(upper[new])
        return np.concatenate(lowers), np.concatenate(uppers)

    def _expand_rows(self) -> None:
        """The expressions of all blocks, one after the other, as ``matrix @ x + offset``."""
        self._blocks: dict[str, slice] = {}
        none = np.zeros(0, dtype=np.int32)
        parts, height = [(none, none, np.zeros(0), np.zeros(0))], 0  # the sizes of a free unit alone have no rows
        for name, rows in self.template.rows.items():
            row, column, value, offset = self._terms(name, rows)
            parts.append((row + height, column, value, offset))
            self._blocks[name] = slice(height, height := height + len(offset))
        row, column, value, self._offset = map(np.concatenate, zip(*parts, strict=True))
        self.matrix = sparse.csr_matrix((value, (row, column)), shape=(height, self._width))

    def _terms(self, name: str, rows: Rows) -> tuple[np.ndarray, ...]:
        """The row, column and value of each of a block's terms, and what its fixed variables add to each row."""
        present = self._present(rows)
        count, steps = int(present.sum()) * rows.parts, slice(present.shape[1])
        self._numbers[name] = np.where(present, (present.cumsum().reshape(present.shape) - 1) * rows.parts, -1)
        if rows.pools:
            labels, pool = np.unique(self._pick(rows.pools, rows.index[:1])[0], return_inverse=True)
            count, self._numbers[name] = (
                len(present) * len(labels),
                np.arange(len(present))[:, None] * len(labels) + pool,
            )
        used = present[rows.entry].any(axis=1)
        entry, variable = rows.entry[used], rows.variable[used]
        live, row = present[entry], self._numbers[name][entry] + rows.part[used, None]
        value = rows.coefficient[used, None] * self._parameters[rows.parameter[used], steps]
        at = (variable, steps) if rows.step is None else (variable[:, None], rows.step[used, None])
        column = self._column[at]
        offset = np.bincount(row[live], (value * self._fixed[at])[live], minlength=count)
        live &= (column >= 0) & (value != 0)
        return row[live].astype(np.int32), column[live], value[live], offset

    def _weights(self, name: str) -> np.ndarray:
        rows = self.template.rows[name]
        return self._pick(rows.weight, rows.index, rows.once)[self._numbers[name] >= 0]

    def _of_kind(self, kind: str) -> np.ndarray:
        """The rows of all blocks of a kind."""
        spans = [span for name, span in self._blocks.items() if self.template.rows[name].kind == kind]
        return np.concatenate([np.zeros(0, dtype=int), *(np.arange(span.start, span.stop) for span in spans)])

    def _assemble(self, lower: np.ndarray, upper: np.ndarray) -> Program:
        matrix, offset = self.matrix, self._offset
        # A row without variables that holds anyway only harms an interior-point method.
        has_variables, equal, at_most = np.diff(matrix.indptr) > 0, self._of_kind("equal"), self._of_kind("at_most")
        equal = equal[has_variables[equal] | (abs(offset[equal]) > 1e-9)]
        at_most = at_most[has_variables[at_most] | (offset[at_most] > 1e-9)]
        others = np.r_[at_most, self._of_kind("cone")]
        identity = sparse.identity(self._width, format="csr")
        low, high = np.isfinite(lower), np.isfinite(upper)
        A = sparse.vstack([matrix[equal], -identity[low], identity[high], matrix[others]]).tocsc()
        b = np.concatenate([-offset[equal], -lower[low], upper[high], -offset[others]])
        self._program_row = np.full(len(offset), -1)
        self._program_row[equal] = np.arange(len(equal))
        self._program_row[others] = np.arange(len(b) - len(others), len(b))
        cones = [
            rows.parts for name, rows in self.template.rows.items() if rows.kind == "cone"
            for _ in range(np.count_nonzero(self._numbers[name] >= 0))
        ]
        squares, q, constant = self._objective()
        P, inequalities = sparse.triu(2 * (squares.T @ squares), format="csc"), len(b) - len(equal) - sum(cones)
        return Program(P, q, constant, A, b, len(equal), inequalities, cones, squares)

    def _objective(self) -> tuple[sparse.csr_matrix, np.ndarray, float]:
        """``‖squares @ x‖² + q @ x + constant``."""
        weight, squared = np.zeros(len(self._offset)), self._of_kind("square")
        for name, rows in self.template.rows.items():
            if rows.kind in ("cost", "square"):
                weight[self._blocks[name]] = self._weights(name)
        squares = sparse.csr_matrix(sparse.diags(np.sqrt(weight[squared])) @ self.matrix[squared])
        weight[squared] *= self._offset[squared]
        constant = float(weight @ self._offset)
        weight[squared] *= 2
        return squares, weight @ self.matrix, constant

    def columns(self, name: str) -> np.ndarray:
        """The columns of a block of variables."""
        columns = self._column[self.template.variables[name].span]
        return np.unique(columns[columns >= 0])

    def __contains__(self, name: str) -> bool:
        return name in self.template.rows or name in self.template.variables

    def column_numbers(self, name: str) -> np.ndarray:
        """The column of each variable of a block, as element × step; -1 where it has none."""
        block = self.template.variables[name]
        table = np.full((block.size, self.steps), -1)
        table[block.index] = self._column[block.span]
        return table

    def row_numbers(self, name: str) -> np.ndarray:
        """The row in ``matrix`` of each equation of a block, as element × step; -1 where it has none."""
        index, numbers = self.template.rows[name].index, self._numbers[name]
        table = np.full((index.max() + 1, self.steps), -1)
        table[index] = np.where(numbers >= 0, numbers + self._blocks[name].start, -1)
        return table

    def column_steps(self) -> np.ndarray:
        """The step of each column; -1 if it is declared once, or stands for several steps."""
        steps = np.full(self._width, -1)
        for block in self.template.variables.values():
            if not (block.once or block.before or block.renewed):
                columns = self._column[block.span]
                steps[columns[columns >= 0]] = np.nonzero(columns >= 0)[1]
        return steps

    def square_part(self, equations: Series, unknowns: Series) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of some blocks, each where its element × step mask is true."""
        rows, columns = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
        for name in equations.keys() & self._blocks.keys():
            numbers = self._numbers[name]
            numbers = numbers[(numbers >= 0) & _rows_of(equations[name], self.template.rows[name].index)]
            numbers = self._program_row[self._blocks[name]][numbers]
            rows.append(numbers[numbers >= 0])
        for name in unknowns.keys() & self.template.variables.keys():
            block = self.template.variables[name]
            numbers = self._column[block.span]
            columns.append(numbers[(numbers >= 0) & _rows_of(unknowns[name], block.index)])
        return np.sort(np.concatenate(rows)), np.sort(np.concatenate(columns))

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Every variable, as element × step (per element, if declared once); 0 where absent."""
        everything, values = np.append(x, 0.0)[self._column] + self._fixed, {}
        for name, block in self.template.variables.items():
            table = np.zeros((block.size, self.steps))
            table[block.index] = everything[block.span]
            values[name] = table[:, 0] if block.once else table
        return values

    def selection(self, name: str, index: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray]:
        """Some entries of a variable that is declared once for all elements, as ``matrix @ x + offset``."""
        at = self.template.variables[name].first + index
        free = np.flatnonzero(self._column[at, 0] >= 0)
        matrix = sparse.csr_matrix((np.ones(len(free)), (free, self._column[at[free], 0])), (len(at), self._width))
        return matrix, self._fixed[at, 0]

    def totals(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """What each block of costs adds to the objective: at each step, or once."""
        totals, expressions = {}, self.matrix @ x + self._offset
        for name, rows in self.template.rows.items():
            if rows.kind in ("cost", "square"):
                present = self._numbers[name] >= 0
                table = np.zeros(present.shape)
                table[present] = self._weights(name) * expressions[self._blocks[name]] ** (1 + (rows.kind == "square"))
                totals[name] = table.sum(axis=0)
        return totals

    def _row_duals(self, name: str, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The objective's slope in each row of a block, and a last 0 for absent rows."""
        span, kind = self._blocks[name], self.template.rows[name].kind
        duals = np.zeros(span.stop - span.start + 1)
        if kind == "cost":
            duals[:-1] = self._weights(name)
        elif kind == "square":
            duals[:-1] = self._weights(name) * 2 * (self.matrix[span] @ x + self._offset[span])
        else:
            rows = self._program_row[span]
            duals[:-1][rows >= 0] = z[rows[rows >= 0]]
        return duals

    def duals(self, name: str, size: int, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The multipliers of a block (of a cone's first part), as element × step."""
        table = np.zeros((size, self.steps))
        if name in self._blocks:
            table[self.template.rows[name].index] = self._row_duals(name, x, z)[self._numbers[name]]
        return table

    def reduced_costs(
        self, names: tuple[str, ...], x: np.ndarray, z: np.ndarray, ignoring: str = ""
    ) -> dict[str, np.ndarray]:
        """What one more of each variable would cost at the multipliers of the rows present, even if it is absent."""
        slopes, wanted = np.zeros(self._column.shape), np.zeros(len(self._column), dtype=bool)
        for name in names:
            wanted[self.template.variables[name].span] = True
        for name, rows in self.template.rows.items():
            if ignoring not in rows.when and (used := wanted[rows.variable]).any():
                numbers = self._numbers[name][rows.entry[used]]
                steps = slice(numbers.shape[1])
                dual = self._row_duals(name, x, z)[np.where(numbers >= 0, numbers + rows.part[used, None], -1)]
                value = rows.coefficient[used, None] * self._parameters[rows.parameter[used], steps]
                at = rows.variable[used] if rows.step is None else (rows.variable[used, None], rows.step[used, None])
                np.add.at(slopes[:, steps] if rows.step is None else slopes, at, dual * value)
        costs = {}
        for name in names:
            block = self.template.variables[name]
            table = np.zeros((block.size, self.steps))
            table[block.index] = slopes[block.span]
            costs[name] = table.sum(axis=1) if block.once else table
        return costs
