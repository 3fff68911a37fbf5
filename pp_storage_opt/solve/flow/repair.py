"""The repair: sequential convex programming, from a relaxed point to one that the AC power flow confirms.

Each round solves the model linearised at the last solution. Along the way limits and candidates enter, and each unit
gets one direction per step.
"""

from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from ...errors import SolverError, TimeLimitError
from ...grid.branch_flow import beyond_stability, flow_error, flow_values
from ...grid.power_flow import power_flow
from ...grid.powers import Powers
from ..column_generation.rounds import RepairedColumns, is_crowded
from ..problem.choice import Choice
from ..problem.point import PENALTIES, ActiveSet, Point
from ..problem.problem import Problem
from ..tolerances import EXACT
from .activation import Activation
from .artefacts import invents_losses
from .directions import Directions
from .inverter_tangents import Confinement
from .lazy_limits import Penalty, Stagnation, at_all_steps, with_broken_limits, with_limits_near, without_slack_limits
from .linearisation import Linearisation
from .step_control import Step, StepControl

_MOST_ROUNDS = 80
_IMPROVING_ROUNDS = 40  # the later ones only settle
_PATIENT_ROUNDS = 8  # after these, a unit that still does both gets a direction at every step
_PRICES_HOLD = 1e-2  # the flow error under which prices are good enough to let a candidate in
_NEARLY_REAL = 5e-2  # and under which a point is worth coming back to
_EXCESS_TOLERANCE = 1e-3  # of the merit of a point that breaks a limit, to which ``gap`` does not apply
# The cost of a tie-break, as a share of a nodal price. Where operation is free, it must do more than break ties.
_TIE, _TIE_IF_FREE = 1e-5, 1e-3
# A point is given up if it is dearer than wanted by this many tolerances at first, or by its last gains later.
_HOPELESS_AT_FIRST, _HOPELESS_LATER = 20, 3


class _Repair:
    """The state between rounds."""

    def __init__(self, problem: Problem, choice: Choice, active: ActiveSet, around: Linearisation) -> None:
        self.problem, self.choice, self.active, self.around = problem, choice, active, around
        self.control, self.directions = StepControl(), Directions(problem)
        self.columns, self.penalty = RepairedColumns(problem, active.units), Penalty(problem)
        self.stagnation, self.confinement = Stagnation(problem), Confinement(problem.study)
        self.activation = Activation(problem.study)
        self.ac = problem.study.options.formulation == "ac"
        self.taking_turns = False  # as soon as a unit does both
        self.last: Point | None = None
        self.best: Point | None = None  # with an exact flow, all limits in the model, and one direction per step
        self.near_plan: tuple[Point, np.ndarray] | None = None  # holds the limits in a rough flow; its directions
        self.went_back = False

    @property
    def has_plan(self) -> bool:
        """Whether the best point holds the limits."""
        return self.best is not None and self.best.feasible

    @property
    def is_spent(self) -> bool:
        """Whether it only settles, as it has had all the work that it may take, or has gone astray once."""
        return self.went_back or self.active.work > self.problem.effort.repair_work

    def run(self, give_up_above: float = inf, rounds: int = _MOST_ROUNDS) -> Point | None:
        """The best valid point. One that holds the limits stands even if the solver fails later, or the time passes."""
        try:
            self._iterate(give_up_above, rounds)
        except SolverError:
            if not self.has_plan:
                raise
        return self.best

    def _iterate(self, give_up_above: float, rounds: int) -> None:
        for round_ in range(rounds):
            if (point := self._solve()) is None:
                break
            error = flow_error(self.problem.study, point.values) if self.ac else 0.0
            miss = self.activation.follow(point.values)
            error, limits_added = max(error, miss.error), self._add_limits(point) or miss.lacked_limits
            if self.control.refuses(error, limits_added):
                continue
            step = self._take(point, error)
            if _is_hopeless(step, give_up_above, first=round_ == 0) or self._leaves_stability(point):
                break
            self._fix_directions(point, round_)
            valid = not limits_added and not point.simultaneous.any()
            if (confirmed := valid and error < EXACT) and point.beats(self.best):
                self.best = point
            if valid:
                self._remember(point, error)
            if self.is_spent and (confirmed if point.feasible else self.has_plan):
                break
            if self.is_spent and (point.feasible or self._goes_back()):
                self.control.shorten()
                continue
            if self.stagnation.sets_in(point) and not self.has_plan:
                if self._raise_penalty(point) or self._goes_back():
                    continue
                self.best = self.best or point
                break
            if self._improves_model(point, step, round_, limits_added) or not valid:
                self.control.restart()
            elif self.control.has_converged(step) and not self._raise_penalty(point):
                break

    def _fix_directions(self, point: Point, round_: int) -> None:
        self.directions.fix(point, at_all_steps=round_ > _PATIENT_ROUNDS or self.is_spent)
        if self.taking_turns and point.simultaneous.any():
            self.directions.take_turns(point)
            self.taking_turns = False

    def _remember(self, point: Point, error: float) -> None:
        """A later step can go so far astray that a large study has no rounds left to recover."""
        if self.problem.effort.plan_first and point.feasible and point.built.any() and error < _NEARLY_REAL:
            self.near_plan = point, self.directions.sign.copy()

    def _goes_back(self) -> bool:
        """Settle near the last point that was nearly a plan, if there was one. This is tried once."""
        if self.went_back or self.near_plan is None:
            return False
        (point, self.directions.sign), self.went_back = self.near_plan, True
        self.active = replace(point.active, work=self.active.work)
        self.around, self.last = Linearisation.at(self.problem, point), point
        self.control, self.stagnation = StepControl(), Stagnation(self.problem)
        return True

    def _turns_early(self, point: Point, step: Step) -> bool:
        """In a large mesh, directions from the first rough rounds would draw in ever more units to make up for them."""
        effort = self.problem.effort
        if not (effort.large_mesh and point.feasible) or effort.any_plan:
            return False
        if turned := self.directions.flip(point, step.tolerance):
            self.active = without_slack_limits(self.problem, point, self.active)
        return turned

    def _improves_model(self, point: Point, step: Step, round_: int, limits_added: bool) -> bool:
        """Whether the next round gets more candidates, or other directions."""
        improving = round_ < _IMPROVING_ROUNDS
        turned = improving and self._turns_early(point, step)
        # While a limit is broken, what is needed is plain from the prices even if others are still missing.
        priced = not limits_added or (not point.feasible and round_ % 2 == 0)
        if not (priced and improving and self._offer_more(point, step)):
            self._drop_empty_units(point)
            return turned
        if self.best is point and not point.built.any():
            self.best = None  # if the solver fails from here on, that must not pass for "storage does not pay"
        return True

    def _solve(self) -> Point | None:
        tie = self.problem.typical_price * (_TIE_IF_FREE if self.problem.study.options.sizes_only else _TIE)
        changes = {"break_ties": np.ones((1, 1), dtype=bool), "tie": np.full((1, 1), tie), **self.directions.series()}
        if self.problem.effort.are_many(self.active.units.sum()):
            self.active = self.active.with_work_counted(len(self.problem.study.time))
        confined = self.confinement.series(self.last.values) if self.last and self.ac else {}
        while True:
            changes.update({**self.around.series(self.control.damping), **confined})
            try:
                return self.activation.imposed_on(self.problem).solve(self.choice, self.active, changes)
            except SolverError as failure:
                if isinstance(failure, TimeLimitError) or not self.ac or not self.control.retries_failure():
                    raise

    def _add_limits(self, point: Point) -> bool:
        limited = with_broken_limits(self.problem, point)
        if limited and is_crowded(self.problem, point):
            limited = at_all_steps(limited)
        self.active = limited or point.active
        return limited is not None

    def _take(self, point: Point, error: float) -> Step:
        tolerance = self.problem.tolerance(point.merit) if point.feasible else _EXCESS_TOLERANCE * abs(point.merit)
        price = self.problem.scale * (1 if point.feasible else PENALTIES[point.active.penalty_level])
        gain = self.last.merit - point.merit if self.last else inf
        self.confinement.count(point.values)
        step = Step(error, point.merit, gain, tolerance, error_cost=error * price)
        self.around, self.last = Linearisation.at(self.problem, point), point
        return step

    def _leaves_stability(self, point: Point) -> bool:
        """Without an angle limit the cost can fall on past the peak of what a branch carries. A stable plan stands."""
        return self.ac and self.has_plan and beyond_stability(self.problem.study, point.values)

    def _offer_more(self, point: Point, step: Step) -> bool:
        """Let in the candidates that would pay, or else turn the directions that would."""
        if point.feasible and (step.error >= _PRICES_HOLD or self.problem.effort.any_plan):
            return False
        if not len(new := self.columns.enter(point, step.tolerance)):
            return self.directions.flip(point, step.tolerance)
        units = self.problem.units_in_use(point)
        units[new] = True
        self._go_on_with(point, units)
        return True

    def _drop_empty_units(self, point: Point) -> None:
        if (leaving := self.columns.leaving_early(point)).any():
            self.columns.let_return(leaving)
            self._go_on_with(point, self.problem.units_in_use(point))

    def _go_on_with(self, point: Point, units: np.ndarray) -> None:
        self.active = without_slack_limits(self.problem, point, self.active).with_units(units)

    def _raise_penalty(self, point: Point) -> bool:
        """Merits at different penalties do not compare, so all that went by them starts afresh."""
        if (stricter := self.penalty.raised(point)) is None:
            return False
        self.active = self.active.with_penalty_level(stricter.penalty_level)
        self.columns, self.best = RepairedColumns(self.problem, stricter.units), None
        self.directions.merit_at_flip = self.control.merit_at_release = inf
        self.control.restart()
        return True


def _is_hopeless(step: Step, wanted: float, first: bool) -> bool:
    margin = _HOPELESS_AT_FIRST * step.tolerance if first else max(step.tolerance, _HOPELESS_LATER * step.gain)
    return step.merit - wanted > margin


def repair_near(problem: Problem, choice: Choice, start: Point, give_up_above: float = inf) -> Point | None:
    """Repair, linearised first at a point. None if that does not settle, or stays dearer than ``give_up_above``."""
    repair = _Repair(problem, choice, _active_in(problem, start), Linearisation.at(problem, start))
    repair.activation.start_at(start.values)
    if start.by_tangents:  # its directions are those of a real flow
        repair.directions.fix(start)
    return repair.run(give_up_above)


def approach(problem: Problem, choice: Choice, start: Point, rounds: int) -> Point | None:
    """Where the repair is after a few rounds: no plan, but near enough to one to read prices from."""
    repair = _Repair(problem, choice, _active_in(problem, start), Linearisation.at(problem, start))
    repair.activation.start_at(start.values)
    repair.run(rounds=rounds)
    return repair.last


def repair_from_no_flow(
    problem: Problem, choice: Choice, units: np.ndarray, finishing: bool = False, limits: ActiveSet | None = None
) -> Point | None:
    """Repair without any relaxation, or None. Where only storage is chosen, it starts at the flow without any.

    With ``finishing``, a search that is told to stop still makes a plan of the units that it has by then.
    Any ``limits`` are in the model from the start.
    """
    active = (limits or ActiveSet.first(problem.study)).with_units(units | ~problem.study.units.offered)
    study, around = problem.study, Linearisation.at_no_flow(problem)
    flow = power_flow(study, Powers.at_set_points(study)) if around.tangents and not study.flexible else None
    if flow and flow.converged.all():
        values = flow_values(flow)
        around, active = Linearisation.at_power_flow(problem, values), with_limits_near(study, active, values)
    repair = _Repair(problem, choice, active, around)
    with suppress(SolverError):
        return repair.run()
    if finishing and problem.clock.stopped and (last := repair.last) and last.feasible and last.built.any():
        return finished(problem, choice.only(problem.units_in_use(last)) or choice, last)
    return None


def finished(problem: Problem, choice: Choice, start: Point) -> Point | None:
    """The repair of a point that was found in time, however late it is."""
    with suppress(SolverError):
        return repair_near(replace(problem, clock=problem.clock.unlimited()), choice, start)
    return None


def repair_with_waste(problem: Problem, start: Point) -> Point | None:
    """A repair in which the units of a point take turns to charge each other. No small change leads there."""
    units = problem.units_in_use(start) | ActiveSet.first(problem.study).units
    if (units & start.choice.allowed).sum() < 2:
        units = start.active.units
    active = start.active.with_units(units).with_penalty_level(0)
    repair = _Repair(problem, start.choice, active, Linearisation.at_no_flow(problem))
    repair.taking_turns = True
    with suppress(SolverError):
        return repair.run()
    return None


def repair(problem: Problem, choice: Choice, start: Point) -> Point | None:
    """Try both starts, with a point's units and limits. One that invents losses is worse than no flow at all."""

    def from_the_point() -> Point | None:
        return repair_near(problem, choice, start)

    def from_no_flow() -> Point | None:
        return _Repair(problem, choice, _active_in(problem, start), Linearisation.at_no_flow(problem)).run()

    first, second = from_the_point, from_no_flow
    if invents_losses(problem.study, start.values):
        first, second = second, first
    point = None
    with suppress(SolverError):
        point = first()
    if point is None:
        return second()
    if not point.feasible and (problem.study.inverters.device >= 0).any():  # their laws have local optima
        with suppress(SolverError):
            return other if (other := second()) and other.feasible else point
    return point


def or_fail(repaired: Point | None) -> Point:
    """The point that a repair should have found."""
    if repaired is None:
        raise SolverError("the repair found no solution of the AC power flow; the grid may be near voltage collapse")
    return repaired


def _active_in(problem: Problem, start: Point) -> ActiveSet:
    active = without_slack_limits(problem, start, start.active)
    return active.with_units(problem.units_in_use(start)).with_penalty_level(0)
