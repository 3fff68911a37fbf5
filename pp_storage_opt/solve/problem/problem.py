"""A study's compiled model, and one convex solve of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import nan

import numpy as np

from ...model.ageing import DAYS, PRICE, THROUGHPUT, worn_name
from ...model.balancing import OFFER
from ...model.build import build_model
from ...model.inverters import OFF_PIECE
from ...model.network import power_flow_part
from ...model.objective import TIE_BREAKS, paid_for_losses, typical_size
from ...model.reserve import OUTAGE
from ...model.step_cuts import StepCuts
from ...model.storage import Caps, Counts, size_caps, trial_caps
from ...model.template import Expansion, Program, Series, Template
from ...study.study import Study
from ..clock import Clock
from ..outcome import relative_gap
from ..programs.answer import Answer
from ..programs.elimination import solve_reduced
from ..programs.independent_parts import solve_apart
from ..programs.solvers import Solver, find_solver
from ..strategy import Effort, choose_effort, solve_work
from ..tolerances import NEGLIGIBLE_EXCESS, NEGLIGIBLE_SIZE, NEGLIGIBLE_VOLTAGE, RESOLUTION
from .choice import Choice
from .failures import unbounded_devices, unbounded_storage
from .point import PENALTIES, ActiveSet, Point

_POWERS = ("charge", "discharge", "unit_q")
_SIZES = ("e", "p", "count", "built")
_GUIDES = (*TIE_BREAKS, "step_p", "step_q", OFF_PIECE)  # costs that only steer the solve
_LEAST_OBJECTIVE = 0.01  # of its scale: an objective near 0 has terms that cancel, and their noise
_RAISED_SCALE = 100  # of the objective, with a raised penalty


@dataclass(frozen=True)
class Problem:
    """What every method works on."""

    study: Study
    template: Template
    counts: Counts
    caps: Caps
    solver: Solver
    effort: Effort
    scale: float  # the objective's order of magnitude
    unit_distance: np.ndarray  # the impedance between each unit and its slack
    reference: float  # the objective without storage, or NaN
    clock: Clock

    @classmethod
    def compile(
        cls,
        study: Study,
        reference: float = nan,
        clock: Clock | None = None,
        caps: Caps | None = None,
        cuts: Sequence[StepCuts | None] = (),
    ) -> "Problem":
        """Given ``caps`` on the sizes, the relaxation has cuts on the currents that rest on them."""
        template, counts = build_model(study, caps.p if caps else None, list(filter(None, cuts)))
        distance = study.network.distance[study.units.node].max(axis=1, initial=0)
        effort = choose_effort(study, holds_without_storage=bool(np.isfinite(reference)))
        return cls(
            study, template, counts, caps or size_caps(study), find_solver(study.options.solver), effort,
            typical_size(study), distance, reference, clock or Clock(),
        )

    @property
    def typical_price(self) -> float:
        """The order of magnitude of a nodal price, which is that of one time step's part of the objective."""
        return self.scale / len(self.study.time)

    @property
    def hard_limits(self) -> Series:
        """The changes with which no limit can be broken at any price."""
        return {f"{name}.upper": np.zeros((1, 1)) for name in self.template.variables if name.startswith("excess_")}

    def with_grid_at(self, steps: np.ndarray) -> "Problem":
        """Without the grid and its limits at all other steps, which is a relaxation where operation costs nothing."""
        network = replace(self.study.network, state=np.where(steps, self.study.network.state, -1))
        series = {**self.template.series, "node": network.node_present, "branch": network.branch_present}
        return replace(self, study=replace(self.study, network=network), template=replace(self.template, series=series))

    def tolerance(self, objective: float) -> float:
        """How far from the bound an objective may be: ``gap`` × the saving, and never less than the solver's noise."""
        saving = abs(self.reference - objective) if np.isfinite(self.reference) else abs(objective)
        noise = RESOLUTION * max(abs(objective), _LEAST_OBJECTIVE * self.scale)  # within what is reported as no gap
        return max(self.study.options.gap * saving, noise / 2)

    def closes_gap(self, plan: Point, bound: float) -> bool:
        """Whether a plan is as near to a bound as ``gap`` asks."""
        return plan.merit - bound <= self.tolerance(plan.merit)

    def announce(self, plan: Point, bound: float = -np.inf) -> None:
        """Show a point with whole numbers and a real flow in the progress line, if it holds the limits."""
        if plan.feasible:
            self.clock.announce(plan.objective, relative_gap(plan.objective, bound, self.reference, self.scale))

    def has_choices(self, choice: Choice) -> bool:
        """Whether anything is left to decide, or the power flow fixes all."""
        return self.study.flexible or bool(choice.allowed.any())

    def is_lured_to_waste(self, point: Point) -> bool:
        """Whether a surplus still breaks a limit under the rule, so that huge units gain by the losses they add."""
        return not point.feasible and point.values_losses and not self.study.units.may_discharge.all()

    def units_in_use(self, point: Point) -> np.ndarray:
        """The existing units, and the candidates that a point builds."""
        return point.built | ~self.study.units.offered

    def expand(self, choice: Choice, active: ActiveSet, changes: Series | None = None) -> Expansion:
        """The model of one solve: the relaxation, unless ``changes`` to its series make it something else."""
        changes = changes or {}
        # A relaxation that is paid for losses invents as many as the limits let it.
        paid = paid_for_losses(self.study) & ~changes.get("tangent", np.False_)
        return Expansion(
            self.template,
            {
                **choice.series(),
                "active_unit": active.units[:, None],
                "active_node_limit": active.node_limits | paid,
                "active_branch_limit": active.branch_limits | paid,
                "penalty": np.full((1, 1), PENALTIES[active.penalty_level] * self.scale),
                "break_ties": np.zeros((1, 1), dtype=bool),
                "tie": np.zeros((1, 1)),
                **changes,
            },
        )

    def solve(self, choice: Choice, active: ActiveSet, changes: Series | None = None) -> Point | None:
        """Solve once. None if the hard constraints contradict each other."""
        active = active.with_units(self._needed(choice, active.units))
        # Without a trace of a cost, an interior-point method returns any number of free units, up to billions.
        trace = {"free_unit_cost": np.full((1, 1), RESOLUTION * self.scale)}
        model = self.expand(choice, active, {**trace, **(changes or {})})
        answer = self._answer(model, self.typical_price * (_RAISED_SCALE if active.penalty_level else 1))
        if answer.status == "unbounded":
            return self._despite_unbounded(choice, active, changes or {}, model.values(answer.x))
        if answer.status == "infeasible":
            complete = (active.units == choice.allowed).all()
            return None if complete else self.solve(choice, active.with_units(choice.allowed), changes)
        point = self._point(choice, active, model, answer)
        self.clock.count(solve_work(self.study, int(active.units.sum())))
        return point

    def _needed(self, choice: Choice, units: np.ndarray) -> np.ndarray:
        """These units, those that cannot be priced, and enough members of each set that must have some."""
        unpriced = ~self.study.units.stores | (not self.effort.column_generation)  # prices miss a converter's output
        units = (units | unpriced) & choice.allowed
        for group in np.flatnonzero(choice.least > 0)[::-1]:
            members = self.counts.members[group]
            lacking = int(choice.least[group] if self.counts.variable[group] == "built" else 1) - units[members].sum()
            units[members[choice.allowed[members] & ~units[members]][::-1][: max(lacking, 0)]] = True
        return units

    def _answer(self, model: Expansion, scale: float) -> Answer:
        def solve(program: Program) -> Answer:
            return self.solver.solve(program, scale, self.clock.deadline)

        if not self.solver.takes_reduced:
            return solve(model.program)
        rows, columns = model.square_part(*power_flow_part(self.study, model.series))
        return solve_reduced(model.program, rows, columns, partial(solve_apart, solve=solve))

    def _point(self, choice: Choice, active: ActiveSet, model: Expansion, answer: Answer) -> Point:
        x, z, values = answer.x, answer.z, model.values(answer.x)
        excesses = [table for name, table in values.items() if name.startswith("excess_")]
        feasible = max(table.max(initial=0) for table in excesses) < NEGLIGIBLE_EXCESS
        totals = model.totals(x)
        penalised = {name: total for name, total in totals.items() if name not in _GUIDES}
        real = {name: total for name, total in penalised.items() if not name.startswith("penalty_")}
        operating = [total for name, total in real.items() if not self.template.rows[name].once]
        moves_voltage = values["p"] * self.unit_distance > NEGLIGIBLE_VOLTAGE
        priced = (*_POWERS, *_SIZES, *(name for name in values if name.startswith((OUTAGE, OFFER))))
        worn = values.keys() & {worn_name(0)}
        of_throughput = {PRICE: model.duals(THROUGHPUT, len(self.study.units), x, z) / DAYS}
        return Point(
            choice,
            active,
            values,
            reduced_costs=model.reduced_costs((*priced, *worn, "peak"), x, z) | of_throughput,
            unit_prices=model.reduced_costs(priced, x, z, ignoring="active_unit"),
            price=model.duals("balance_p", len(active.node_limits), x, z),
            tangent_price=model.duals("current_tangent", len(active.branch_limits), x, z),
            operating=sum(operating, np.zeros((1, model.steps))),
            extra=_total({name: total for name, total in real.items() if name.startswith("extra_")}),
            objective=_total(real),
            merit=_total(real if feasible else penalised),
            bound=answer.bound - float(np.sum(totals.get("tie_free", 0.0))),
            excess=sum(table.sum() for table in excesses),
            feasible=feasible,
            built=(np.maximum(values["e"], values["p"]) > NEGLIGIBLE_SIZE) | moves_voltage,
        )

    def _despite_unbounded(self, choice: Choice, active: ActiveSet, changes: Series, ray: Series) -> Point | None:
        """Rule out each cause of an unbounded solve that lies in the method. What is left lies in the study."""
        if not active.branch_limits.all():
            return self.solve(choice, active.with_all_limits(), changes)
        if active.penalty_level == 0:
            return self.solve(choice, active.with_penalty_level(1), changes)
        noise = RESOLUTION * abs(ray["device_p"]).max()
        growth = np.where(self.study.units.offered, ray["p"] + ray["e"] - noise, 0)
        if "e.upper" in changes or not (growth > 0).any():
            raise unbounded_devices()
        # The profit may come from charging and discharging at once, which the repair goes on to rule out.
        caps = trial_caps(self.study)
        point = self.solve(choice, active, {**changes, "e.upper": caps.e[:, None], "p.upper": caps.p[:, None]})
        if point is None or not point.simultaneous.any():
            raise unbounded_storage(self.study, int(growth.argmax()))
        return replace(point, bound=-np.inf)


def _total(costs: Mapping[str, np.ndarray]) -> float:
    return float(sum(cost.sum() for cost in costs.values()))
