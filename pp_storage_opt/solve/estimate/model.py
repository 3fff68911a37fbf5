"""The study's own model of storage and devices, with sensitivities in place of its grid.

Around a power flow, ``state = state₀ + S (powers − powers₀) + E (options − options₀)``. ``S`` is the lossless linear
flow. Options are whatever else may be chosen, such as measures and taps, and ``E`` has their effects. The limits are
lazy constraints, and HiGHS solves the rest.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...model.template import Program
from ...study.sensitivity import sensitivity
from ...study.study import Study
from ..clock import Clock
from ..problem.choice import Choice
from ..problem.point import PENALTIES, ActiveSet
from ..problem.problem import Problem
from ..programs.outer_approximation import NodeLimit, OuterApproximation
from ..tolerances import WHOLE
from .powers import Powers
from .state import HOLDS, PER_PU, UNLIMITED, State, same_nodes

_MOST_ROUNDS, _MOST_WHOLE_ROUNDS = 40, 6
_LIMITS_AT_ONCE, _LIMITS_PER_STEP = 20, 2
_ROUNDED_SHARE, _MOST_DROPS = 4, 20  # a dive rounds a quarter of the fractions at a time
_HARD_ABOVE = 20_000  # entries of whole columns; in a mesh every measure bears on every limit
_ACCURACY = 1e-3  # of cones, of squares, and of a loading limit that has a tangent already
_NEGLIGIBLE = 1e-8  # a coefficient
_EXCESS_PRICE = 1e3  # times the scale


@dataclass(frozen=True)
class Options:
    """Columns beside the model's own. ``effects`` has a row for each entry of a state's table."""

    effects: sparse.csr_matrix
    present: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    whole: np.ndarray
    cost: np.ndarray
    capex: np.ndarray
    rows: sparse.csr_matrix  # rows @ options ≤ most
    most: np.ndarray

    @classmethod
    def none(cls, state: State) -> "Options":
        """For an estimate of storage and devices alone."""
        empty = np.zeros(0)
        return cls(
            sparse.csr_matrix((state.table.size, 0)),
            empty,
            empty,
            empty,
            empty,
            empty,
            empty,
            sparse.csr_matrix((0, 0)),
            empty,
        )


class Estimate(NamedTuple):
    """``value`` is the objective, with a penalty if limits are broken."""

    value: float
    holds: bool
    options: np.ndarray
    powers: Powers


class GridlessModel:
    """A study compiled without its grid, its hook and its components. It serves every variant of that grid."""

    def __init__(self, study: Study, clock: Clock) -> None:
        plain = replace(study, components=(), options=replace(study.options, extra=None, n_units=None, solver=None))
        self.study, self.clock = study, clock
        self.problem = Problem.compile(plain, clock=clock).with_grid_at(np.zeros(len(study.time), dtype=bool))

    def use(self, units: np.ndarray, changes: dict[str, np.ndarray]) -> None:
        """Lay it out with these candidates, and with some of its series replaced."""
        problem, yes = self.problem, np.ones((1, 1), dtype=bool)
        root = Choice.root(problem.study, problem.counts, offer=True)
        choice = root and root.only(units | ~self.study.units.offered)
        assert choice is not None  # nothing has to be built
        active = ActiveSet.first(problem.study).with_units(choice.allowed).with_penalty_level(1)
        self.units, self.expansion = units, problem.expand(choice, active, {"within_trial": yes, **changes})


class _Movers(NamedTuple):
    """The variables that draw power, as mover × step. ``at_zero`` is their value where they have no column."""

    columns: np.ndarray
    at_zero: np.ndarray
    present: np.ndarray
    place: np.ndarray  # in the sensitivities
    draws: np.ndarray  # complex, per unit of the variable


class Estimator:
    """The model around one state. ``grid`` is the variant that the state is of."""

    def __init__(
        self, model: GridlessModel, grid: Study, state: State, powers: Powers, options: Options, scale: float
    ) -> None:
        self.model, self.state, self.powers, self.options, self.scale = model, state, powers, options, scale
        self.study, self.steps, program = model.study, state.table.shape[1], model.expansion.program
        self.own, self.extra = len(program.q), len(options.present)
        self.option_columns = self.own + np.arange(self.extra)
        self.excess_columns = self.own + self.extra + np.arange(self.steps)
        self.width = self.own + self.extra + self.steps
        self.node = np.r_[same_nodes(self.study.network, grid.network), -1]
        self._find_sensitivities(grid)
        self.solver = OuterApproximation(self._widened(program), scale, model.clock.deadline, patient=False)
        self.solver.set(primal_feasibility_tolerance=1e-7, mip_feasibility_tolerance=1e-7, small_matrix_value=1e-9)
        self.solver.set(mip_rel_gap=0.0, mip_allow_restart=False)
        self.solver.limit(self.excess_columns, 0.0, 0.0)
        self.watched, self.optimism = np.zeros(state.margins.shape, dtype=bool), 0.0
        self.entries = np.zeros(self.extra, dtype=int)  # of each option, in the rows of limits
        self.add_rows(options.rows, options.most)
        self._add_balances()
        self._add_budget()

    def _find_sensitivities(self, grid: Study) -> None:
        study, expansion, net, rows = self.study, self.model.expansion, grid.network, self.state.layout
        u, d, shifts, units = study.units, study.devices, study.shifts, self.model.units
        kinds = (
            ("charge", units, u.node, 1.0),
            ("discharge", units, u.node, -1.0),
            ("unit_q", units & u.reactive, u.node, -1j),
            ("device_p", ~d.slack, d.node, -d.sign[:, None]),
            ("device_q", ~d.holds_voltage, d.node, -1j * d.sign[:, None]),
            ("shift", shifts.position >= 0, shifts.node, 1 + 1j * shifts.q_per_p),
        )
        self.moving, at_zero = {name: chosen for name, chosen, *_ in kinds}, expansion.values(np.zeros(self.own))
        blocks = [
            [
                np.broadcast_to(table, (len(chosen), self.steps))[chosen]
                for table in (
                    expansion.column_numbers(name),
                    at_zero[name],
                    getattr(self.powers, name),
                    self.node[nodes],
                    draws,
                )
            ]
            for name, chosen, nodes, draws in kinds
        ]
        columns, fixed, present, nodes, draws = (np.concatenate(part) for part in zip(*blocks, strict=True))
        places, place = np.unique(nodes.clip(0), return_inverse=True)
        self.movers = _Movers(columns, fixed, present, place.reshape(nodes.shape), draws * (nodes >= 0))

        drawn = np.zeros((len(net.reference), len(places)))
        drawn[places, np.arange(len(places))] = 1
        drawn = np.hstack([drawn, 1j * drawn])
        effect, ac = sensitivity(grid, drawn), study.options.formulation != "dc"
        leaving = (net.ends(net.start) - net.ends(net.end)).T @ effect.power.real
        self.by_power = np.zeros((len(self.state.table), drawn.shape[1]))
        self.by_power[rows.high], self.by_power[rows.low] = PER_PU * effect.vm, -PER_PU * effect.vm
        self.by_power[rows.supply] = (leaving + drawn.real) * net.reference[:, None]
        self.by_power[rows.real], self.by_power[rows.imag] = effect.power.real, effect.power.imag * ac
        # A power moves less current, and less voltage, where the voltage is high.
        self.gain, per_vm = np.ones(self.state.table.shape), 1 / np.maximum(self.state.vm, 0.5)
        self.gain[rows.high] = self.gain[rows.low] = per_vm * (self.state.table[rows.high] != -1)
        self.gain[rows.real] = self.gain[rows.imag] = per_vm[net.end]

    def _widened(self, program: Program) -> Program:
        def wide(matrix: sparse.spmatrix) -> sparse.csr_matrix:
            return sparse.hstack([matrix, sparse.csr_matrix((matrix.shape[0], self.width - self.own))], format="csr")

        weight = np.zeros(self.state.table.shape)
        weight[self.state.layout.losses] = self.model.problem.template.series["loss_weight"]
        by_losses = weight.ravel() @ self.options.effects
        constant = program.constant + float((weight * self.state.table).sum() - by_losses @ self.options.present)
        price = max(_EXCESS_PRICE * self.scale, PENALTIES[0] * self.model.problem.scale)
        q = np.r_[program.q, self.options.cost + by_losses, np.full(self.steps, price)]
        return replace(program, q=q, constant=constant, A=wide(program.A), squares=wide(program.squares))

    def add_rows(self, rows: sparse.spmatrix, most: np.ndarray) -> None:
        """``rows @ options ≤ most``."""
        self.solver.add_rows(sparse.hstack([sparse.csr_matrix((len(most), self.own)), rows]), most)

    def _linear(
        self, weights: sparse.csr_matrix, steps: np.ndarray, doubt: float = 0.0
    ) -> tuple[sparse.csr_matrix, np.ndarray]:
        """Weighted sums of the table's rows, each at its step, as ``matrix @ columns + constant``."""
        m, entries, count = self.movers, weights.tocoo(), len(steps)
        at = entries.col, steps[entries.row]
        flat = sparse.csr_matrix(
            (entries.data, (entries.row, at[0] * self.steps + at[1])), (count, self.state.table.size)
        )
        slopes = sparse.csr_matrix((entries.data * self.gain[at], (entries.row, at[0])), weights.shape) @ self.by_power
        by_p, by_q = (np.take_along_axis(part, m.place.T[steps], axis=1) for part in np.hsplit(slopes, 2))
        by_movers = by_p * m.draws.real.T[steps] + by_q * m.draws.imag.T[steps]
        columns = m.columns.T[steps]
        row, mover = np.nonzero((columns >= 0) & (abs(by_movers) > _NEGLIGIBLE))
        own = sparse.csr_matrix((by_movers[row, mover], (row, columns[row, mover])), (count, self.own))
        by_options = flat @ self.options.effects
        if doubt:  # of the options that are 0 or 1
            binary = (self.options.lower >= 0) & (self.options.upper <= 1)
            by_options = by_options - abs(by_options) @ sparse.diags(doubt * binary * (1 - 2 * self.options.present))
        constant = flat @ self.state.table.ravel() - by_options @ self.options.present
        constant += (by_movers * (m.at_zero - m.present).T[steps]).sum(axis=1)
        return sparse.hstack([own, by_options, sparse.csr_matrix((count, self.steps))], format="csr"), constant

    def _add_balances(self) -> None:
        """The slacks of each node supply what the state says."""
        d, expansion, rows = self.study.devices, self.model.expansion, self.state.layout
        limited = np.isfinite(np.c_[abs(d.p_min).min(axis=1), abs(d.p_max).min(axis=1), d.max_ramp][d.slack]).any()
        if self.study.options.sizes_only and not limited:
            return
        nodes = np.broadcast_to(self.node[d.node], (len(d), self.steps))
        device, step = np.nonzero(d.slack[:, None] & (nodes >= 0))
        (node, steps), row = np.unique([nodes[device, step], step], axis=1, return_inverse=True)
        count, row = len(node), row.ravel()
        matrix, constant = self._linear(_picking(rows.supply.start + node, len(self.state.table)), steps)
        slacks = sparse.csr_matrix(
            (np.ones(len(row)), (row, expansion.column_numbers("device_p")[device, step])), (count, self.width)
        )
        holders = d.holds_voltage & ~d.slack
        others = self.state.network.sum_at_nodes(nodes[holders], (d.sign[:, None] * self.powers.device_p)[holders])
        self.solver.add_rows(slacks - matrix, constant - others[node, steps], constant - others[node, steps])

    def _add_budget(self) -> None:
        if (budget := self.study.options.budget_eur) is None or not np.isfinite(budget) or not self.options.capex.any():
            return
        u, row = self.study.units, np.zeros(self.width)
        row[self.option_columns] = self.options.capex
        for name, capex in (("e", u.capex_e), ("p", u.capex_p), ("built", u.capex_site)):
            columns = self.model.expansion.column_numbers(name)[:, 0]
            row[columns[columns >= 0]] = capex[columns >= 0]
        self.solver.add_rows(sparse.csr_matrix(row / row.max()), np.array([budget / row.max()]))

    def _predicted(self, x: np.ndarray) -> State:
        m, drawn = self.movers, np.zeros((self.by_power.shape[1] // 2, self.steps), dtype=complex)
        moved = np.where(m.columns >= 0, x[m.columns], m.at_zero) - m.present
        np.add.at(drawn, (m.place, np.arange(self.steps)), moved * m.draws)
        table = self.state.table + self.gain * (self.by_power @ np.vstack([drawn.real, drawn.imag]))
        table += (self.options.effects @ (x[self.option_columns] - self.options.present)).reshape(table.shape)
        return replace(self.state, table=table)

    def _watch(self, x: np.ndarray) -> bool:
        """Add the worst of the limits that a solution breaks. False if it breaks none."""
        state, nodes, rows = self._predicted(x), len(self.state.network.reference), self.state.layout
        margins = state.margins - x[self.excess_columns]
        margins[2 * nodes :] *= state.table[rows.room] < UNLIMITED
        # A loading limit is a circle, and may need another tangent.
        again = np.where(np.arange(len(margins))[:, None] >= 2 * nodes, _ACCURACY + self.optimism, np.inf)
        limit, steps = self._worst(np.where(margins > np.where(self.watched, again, HOLDS / 4), margins, 0))
        if not len(limit):
            return False
        self.watched[limit, steps] = True
        on_node, branch, height = limit < 2 * nodes, (limit - 2 * nodes).clip(0), len(state.table)
        weights = _picking(np.where(on_node, limit, 0), height, on_node * 1.0)
        if not on_node.all():
            along = np.exp(1j * np.angle(state.current[branch, steps]))
            per_room = ~on_node / np.maximum(self.state.table[rows.room][branch, steps], 1e-6)
            for part, factor in ((rows.real, along.real), (rows.imag, along.imag), (rows.room, -1.0)):
                weights += _picking(part.start + branch, height, factor * per_room)
        matrix, constant = self._linear(weights, steps, self.optimism)
        self.entries += matrix[:, self.option_columns].getnnz(axis=0)
        self.solver.add_rows(matrix - _picking(self.excess_columns[steps], self.width), -constant)
        return True

    def _worst(self, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some limits at their worst step. Where power can move to another step, also the worst limits of each."""
        parent, count = self.state.network.forest.parent, len(self.state.network.reference)
        for side in (slice(count), slice(count, 2 * count)):
            margins[side] *= _peaks(parent, margins[side])
        chosen = np.zeros(margins.shape, dtype=bool)
        limits = np.argsort(-margins.max(axis=1), kind="stable")[:_LIMITS_AT_ONCE]
        chosen[limits, margins[limits].argmax(axis=1)] = True
        if len(self.movers.columns):
            np.put_along_axis(chosen, np.argsort(-margins, axis=0, kind="stable")[:_LIMITS_PER_STEP], True, axis=0)
        limit, steps = np.nonzero(chosen & (margins > 0))
        return limit, steps

    def solve(self, lower: np.ndarray, upper: np.ndarray, enough: float, most_nodes: int) -> Estimate | None:
        """With these limits on the options, to within ``enough``. If no choice holds the limits, the least broken."""
        solver, expansion = self.solver, self.model.expansion
        solver.set(mip_abs_gap=enough / self.scale, mip_max_nodes=most_nodes)
        whole = np.r_[expansion.columns("count"), expansion.columns("built")]
        for most_excess in (0.0, np.inf):
            solver.limit(self.option_columns, lower, upper)
            solver.limit(self.excess_columns, 0.0, most_excess)
            x = self._converged(_MOST_ROUNDS)
            free = (self.options.whole > 0) & (lower < upper)
            if x is not None and self.entries[free].sum() > _HARD_ABOVE:
                x = self._dived(x, free)
            elif x is not None:
                x = self._branched(x, np.r_[whole, self.option_columns[free]])
            if x is not None:
                return self._estimate(x)
        return None

    def _branched(self, relaxed: np.ndarray, whole: np.ndarray) -> np.ndarray | None:
        if not len(whole):
            return relaxed
        self.solver.set_whole(whole, True)
        try:
            return self._converged(_MOST_WHOLE_ROUNDS)
        except NodeLimit:
            return None
        finally:
            self.solver.set_whole(whole, False)

    def _dived(self, relaxed: np.ndarray, free: np.ndarray) -> np.ndarray | None:
        """Round up the measures that are most nearly built, drop those that are then spare, and round the taps."""
        binary, columns = (self.options.lower >= 0) & (self.options.upper <= 1), self.option_columns
        x: np.ndarray | None = relaxed
        raised: list[int] = []
        while x is not None and len(open_ := _fractional(x[columns], free & binary)):
            at = open_[np.argsort(-x[columns[open_]], kind="stable")[: -(-len(open_) // _ROUNDED_SHARE)]]
            if (x := self._with_fixed(columns[at], 1.0)) is None:
                x = self._with_fixed(columns[at], 0.0)
            else:
                raised += at.tolist()
        if x is None:
            return None
        self.solver.limit(columns[free & binary], *[x[columns[free & binary]].round()] * 2)
        for option in sorted(raised, key=lambda option: -self.options.cost[option])[:_MOST_DROPS]:
            without = self._with_fixed(columns[[option]], 0.0)
            if without is not None and self.solver.objective(without) < self.solver.objective(x):
                x = without
            else:
                self.solver.limit(columns[[option]], 1.0, 1.0)
        while x is not None and len(open_ := _fractional(values := x[columns], free & ~binary)):
            at = open_[np.argsort(abs(values - values.round())[open_], kind="stable")[: -(-len(open_) // 2)]]
            for rounded in (np.round, np.floor, np.ceil):
                if (x := self._with_fixed(columns[at], rounded(values[at]))) is not None:
                    break
        return x

    def _with_fixed(self, columns: np.ndarray, values: np.ndarray | float) -> np.ndarray | None:
        self.solver.limit(columns, values, values)
        return self._converged(_MOST_WHOLE_ROUNDS)

    def _converged(self, rounds: int) -> np.ndarray | None:
        for _ in range(rounds):
            x = self.solver.run()
            self.model.clock.report("")
            if x is None or not self._watch(x) | self.solver.cut(x, _ACCURACY):
                break
        return x

    def _estimate(self, x: np.ndarray) -> Estimate:
        values = self.model.expansion.values(x[: self.own])
        excess = [x[self.excess_columns], *(table for name, table in values.items() if name.startswith("excess_"))]
        moved: dict[str, Any] = {
            name: np.where(chosen[:, None], values[name], getattr(self.powers, name))
            for name, chosen in self.moving.items()
        }
        holds = all(table.max(initial=0) < HOLDS for table in excess)
        return Estimate(self.solver.objective(x), holds, x[self.option_columns], replace(self.powers, **moved))


def _fractional(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    return np.flatnonzero(among & (abs(values - values.round()) > WHOLE))


def _picking(columns: np.ndarray, width: int, factors: np.ndarray | float = 1.0) -> sparse.csr_matrix:
    """A row for each of the columns, with its factor there."""
    count = len(columns)
    return sparse.csr_matrix((np.broadcast_to(factors, count), (np.arange(count), columns)), (count, width))


def _peaks(parent: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Node × step: no neighbour along the tree has a higher value."""
    highest, fed = values.copy(), parent >= 0
    np.maximum.at(highest, parent[fed], values[fed])
    highest[fed] = np.maximum(highest[fed], values[parent[fed]])
    return np.asarray(values >= highest)
