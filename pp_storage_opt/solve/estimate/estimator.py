"""The gridless model with a linear state in place of its grid, solved by HiGHS. The limits are lazy constraints."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...grid.limits import HOLDS, Limits, Margins
from ...grid.powers import Powers
from ...grid.state import UNLIMITED, State, limit_weights, picking
from ...model.template import Program
from ...study.study import Study
from ..problem.point import PENALTIES
from ..programs.outer_approximation import NodeLimit, OuterApproximation
from .diving import dive
from .gridless import GridlessModel
from .linear_state import LinearState, Options
from .outage_rows import LinearOutage, OutageRows

_MOST_ROUNDS, _MOST_WHOLE_ROUNDS = 40, 6  # in which limits enter
_LIMITS_AT_ONCE, _LIMITS_PER_STEP = 20, 2
# Entries of whole columns, beyond which branching takes too long: with storage or devices, and without.
_HARD_ABOVE, _HARD_ALONE_ABOVE = 20_000, 100_000
_ACCURACY = 1e-3  # of cones, of squares, and of a loading limit that has a tangent already
_DEVEX = 1  # HiGHS's default pricing starts slowly after new rows, where a size links all steps
_QUICK_BRANCHING = {  # HiGHS's sub-searches and strong branching took most of the time, and found nothing better
    "mip_heuristic_run_rins": False, "mip_heuristic_run_rens": False, "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
_EXCESS_PRICE = 1e3  # times the scale


class Estimate(NamedTuple):
    """``value`` is the objective, with a penalty if limits are broken."""

    value: float
    holds: bool
    options: np.ndarray
    powers: Powers


class Estimator:
    """The columns are the model's, the options, each step's excess over its limits, and the emergency powers."""

    def __init__(
        self, model: GridlessModel, grid: Study, state: State, powers: Powers, options: Options, scale: float,
        outages: Sequence[LinearOutage] = (),
    ) -> None:
        self.model, self.state, self.options, self.scale = model, state, options, scale
        self.linear = LinearState(model, grid, state, powers, options)
        own, count = self.linear.own, len(options.present)
        self.option_columns, self.excess_columns = own + np.arange(count), own + count + np.arange(self.linear.steps)
        self.outages = OutageRows(model, outages, self.excess_columns, own + count + self.linear.steps)
        self.width = self.outages.width
        self.solver = OuterApproximation(self._program(), scale, model.clock.deadline, patient=False)
        self.solver.set(primal_feasibility_tolerance=1e-7, mip_feasibility_tolerance=1e-7, small_matrix_value=1e-9)
        self.solver.set(mip_rel_gap=0.0, mip_allow_restart=False)
        self.solver.set(**_QUICK_BRANCHING, simplex_dual_edge_weight_strategy=_DEVEX)
        self.watched = np.zeros(state.margins.values.shape, dtype=bool)
        self.entries = np.zeros(count, dtype=int)  # of each option, in the rows of limits
        self.add_rows(options.rows, options.most)
        self.solver.limit(self.outages.own, 0.0, self.outages.most)
        for rows, most in self.outages.of_storage():
            self.solver.add_rows(rows, most)
        self._add_balances()
        self._add_budget()

    def _widened(self, matrix: sparse.spmatrix) -> sparse.csr_matrix:
        return sparse.hstack([matrix, sparse.csr_matrix((matrix.shape[0], self.width - matrix.shape[1]))], format="csr")

    def _program(self) -> Program:
        program, options, weight = self.model.expansion.program, self.options, np.zeros(self.state.table.shape)
        weight[self.state.layout.losses] = self.model.problem.template.series["loss_weight"]
        by_losses = weight.ravel() @ options.effects
        price = max(_EXCESS_PRICE * self.scale, PENALTIES[0] * self.model.problem.scale)
        return replace(
            program,
            q=np.r_[program.q, options.cost + by_losses, np.full(self.linear.steps, price), 0 * self.outages.own],
            constant=program.constant + float((weight * self.state.table).sum() - by_losses @ options.present),
            A=self._widened(program.A),
            squares=self._widened(program.squares),
        )

    def add_rows(self, rows: sparse.spmatrix, most: np.ndarray) -> None:
        """``rows @ options ≤ most``."""
        self.solver.add_rows(sparse.hstack([sparse.csr_matrix((len(most), self.linear.own)), rows]), most)

    def _add_balances(self) -> None:
        """The slacks of each node supply what the state says. That matters where it has a cost or a limit."""
        study, linear, d = self.model.study, self.linear, self.model.study.devices
        limits = (limit[d.slack] for limit in (d.p_min, d.p_max, d.max_ramp))
        if study.options.sizes_only and not any(np.isfinite(limit).any() for limit in limits):
            return
        nodes = np.broadcast_to(linear.node[d.node], (len(d), linear.steps))
        device, step = np.nonzero(d.slack[:, None] & (nodes >= 0))
        (node, steps), row = np.unique([nodes[device, step], step], axis=1, return_inverse=True)
        supply, constant = linear.sums(picking(self.state.layout.supply.start + node, len(self.state.table)), steps)
        columns = self.model.expansion.column_numbers("device_p")[device, step]
        slacks = sparse.csr_matrix((np.ones(len(device)), (row.ravel(), columns)), supply.shape)
        holders = d.holds_voltage & ~d.slack
        others = self.state.network.sum_at_nodes(nodes[holders], (d.sign[:, None] * linear.powers.device_p)[holders])
        self.solver.add_rows(slacks - supply, constant - others[node, steps], constant - others[node, steps])

    def _add_budget(self) -> None:
        budget, u, row = self.model.study.options.budget_eur, self.model.study.units, np.zeros(self.width)
        if budget is None or not np.isfinite(budget) or not self.options.capex.any():
            return
        row[self.option_columns] = self.options.capex
        for name, capex in (("e", u.capex_e), ("p", u.capex_p), ("built", u.capex_site)):
            columns = self.model.expansion.column_numbers(name)[:, 0]
            row[columns[columns >= 0]] = capex[columns >= 0]
        self.solver.add_rows(sparse.csr_matrix(row / row.max()), np.array([budget / row.max()]))

    def solve(self, fixed: np.ndarray, enough: float, most_nodes: int, below: float = np.inf) -> Estimate | None:
        """With some options as they are, to within ``enough``. If no choice holds the limits, the least broken.

        With ``below``, only a choice that holds them and may have a lower value is looked for.
        """
        lower, upper = np.where(fixed, self.options.present, [self.options.lower, self.options.upper])
        solver, free = self.solver, self.options.whole & (lower < upper)
        solver.set(mip_abs_gap=enough / self.scale, mip_max_nodes=most_nodes)
        for most_excess in (0.0, np.inf) if below == np.inf else (0.0,):
            solver.cut_off_at(below)
            solver.limit(self.option_columns, lower, upper)
            solver.limit(self.excess_columns, 0.0, most_excess)
            if (x := self._converged(_MOST_ROUNDS)) is None:
                continue
            hard = self.entries[free].sum() > (_HARD_ABOVE if self.linear.has_movers else _HARD_ALONE_ABOVE)
            if (x := self._dived(x, free, below) if hard else self._branched(x, free)) is not None:
                return self._estimate(x)
        return None

    def _dived(self, relaxed: np.ndarray, free: np.ndarray, below: float) -> np.ndarray | None:
        """It may pass ``below`` by what it can drop again."""
        binary, columns = self.options.binary, self.option_columns
        hopeless = below + self.options.cost[binary].sum()
        return dive(self.solver, self._converged, relaxed, columns[free & binary], columns[free & ~binary], hopeless)

    def _branched(self, relaxed: np.ndarray, free: np.ndarray) -> np.ndarray | None:
        expansion = self.model.expansion
        whole = np.r_[expansion.columns("count"), expansion.columns("built"), self.option_columns[free]]
        if not len(whole):
            return relaxed
        self.solver.set_whole(whole, True)
        try:
            return self._converged()
        except NodeLimit:
            return None
        finally:
            self.solver.set_whole(whole, False)

    def _converged(self, rounds: int = _MOST_WHOLE_ROUNDS) -> np.ndarray | None:
        for _ in range(rounds):
            x = self.solver.run()
            self.model.clock.report("")
            if x is None or not self._watch(x) | self._watch_outages(x) | self.solver.cut(x, _ACCURACY):
                break
        return x

    def _watch(self, x: np.ndarray) -> bool:
        """Add the worst of the limits that a solution breaks. False if it breaks none."""
        state = self.linear.at(x)
        margins = replace(state.margins, values=state.margins.values - x[self.excess_columns])
        margins.loading[state.table[state.layout.room] >= UNLIMITED] = 0
        # A loading limit is a circle, and may need another tangent.
        again = np.where(margins.at_worst_steps().on_branch[:, None], _ACCURACY, np.inf)
        new = margins.values > np.where(self.watched, again, HOLDS / 4)
        if not len(limits := self._worst(replace(margins, values=np.where(new, margins.values, 0)))):
            return False
        steps, weights = limits.steps, limit_weights(self.state, limits, state.current)
        self.watched[limits.rows, steps] = True
        matrix, constant = self.linear.sums(weights, steps)
        self.entries += matrix[:, self.option_columns].getnnz(axis=0)
        self.solver.add_rows(self._widened(matrix) - picking(self.excess_columns[steps], self.width), -constant)
        return True

    def _watch_outages(self, x: np.ndarray) -> bool:
        """Add the worst of the limits that a solution breaks during outages. False if it breaks none."""
        for rows, most in (broken := self.outages.broken(x)):
            self.entries += rows[:, self.option_columns].getnnz(axis=0)
            self.solver.add_rows(rows, most)
        return bool(broken)

    def _worst(self, margins: Margins) -> Limits:
        """Some limits at their worst step. Where power can move to another step, also the worst limits of each."""
        peaks, chosen = margins.at_voltage_peaks(), np.zeros(margins.values.shape, dtype=bool)
        per_step = _LIMITS_PER_STEP * self.linear.has_movers
        for limits in (peaks.broken(tolerance=0)[:_LIMITS_AT_ONCE], peaks.broken_by_step(per_step, tolerance=0)):
            chosen[limits.rows, limits.steps] = True
        return peaks.where(chosen)

    def _estimate(self, x: np.ndarray) -> Estimate:
        values = self.model.expansion.values(x[: self.linear.own])
        excess = [x[self.excess_columns], *(table for name, table in values.items() if name.startswith("excess_"))]
        holds = all(table.max(initial=0) < HOLDS for table in excess)
        return Estimate(self.solver.objective(x), holds, self.linear.options_in(x), self.linear.powers_in(x))
