"""The subproblem: one period, operated with given sizes."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import nan
from time import monotonic

import numpy as np

from ...errors import SolverError
from ...grid.branch_flow import flow_error
from ...model.ageing import PRICE
from ...model.storage import Counts
from ...study.arrays import at_steps
from ...study.study import Study
from ..bounds.tangents import relaxed_with_few_cones
from ..clock import Clock
from ..column_generation.pricing import one_direction
from ..column_generation.valuation import slopes
from ..flow.activation import holds_when_called
from ..flow.artefacts import invents_losses
from ..flow.dispatch import dispatch_of
from ..flow.relaxation import relax_or_fail
from ..flow.repair import or_fail, repair, repair_from_no_flow
from ..outcome import Dispatch
from ..problem.choice import Choice
from ..problem.point import ActiveSet, Point
from ..problem.problem import Problem
from ..strategy import operates_by_tangents
from ..tolerances import EXACT, NEGLIGIBLE_SIZE
from .cuts import Cut, benders_cut, durations_to_value
from .likely_limits import likely_limits
from .use import PeriodUse, period_series

_NO_COUNTS = Counts(np.zeros(0, dtype=str), [], np.zeros(0, dtype=int))


@dataclass(frozen=True)
class Sizes:
    """Each unit's size, the peaks that are paid for, and the durations at which to value the units, if any."""

    e: np.ndarray
    p: np.ndarray
    peak: np.ndarray | None = None  # None leaves the import free
    hours: np.ndarray | None = None
    use: PeriodUse | None = None  # of units that count their cycles; None leaves them unworn and unlimited

    @classmethod
    def of(cls, study: Study, dispatch: Dispatch) -> "Sizes":
        """The sizes of a dispatch for the steps of a study."""
        return cls(dispatch.e, dispatch.p, study.peak_charge.peaks(study.time, dispatch.device_p))

    def of_period(self, period: int) -> "Sizes":
        """What one period needs of them."""
        return replace(self, use=self.use.of_period(period)) if self.use else self

    def are_near(self, other: "Sizes", share: float) -> bool:
        """Whether no size or peak differs by more than a share of itself."""
        mine, theirs = (np.r_[each.e, each.p, () if each.peak is None else each.peak] for each in (self, other))
        return len(mine) == len(theirs) and np.allclose(mine, theirs, rtol=share, atol=NEGLIGIBLE_SIZE)

    def to_value(self, study: Study) -> "Sizes":
        """The sizes for a pass that values every candidate, built or not."""
        return replace(self, hours=durations_to_value(study, self.e, self.p))


@dataclass(frozen=True)
class Operated:
    """A period's result. ``worth`` is what a unit of rating would earn, per candidate and duration."""

    dispatch: Dispatch
    feasible: bool
    excess: float
    cut: Cut | None = None
    worth: np.ndarray | None = None


def period_problem(whole: Problem, steps: np.ndarray) -> Problem:
    """The operation of one period, cut from the compiled model of all."""
    study = whole.study.take(steps)
    template = replace(
        whole.template,
        previous=study.time.previous,
        rows={name: rows for name, rows in whole.template.rows.items() if not rows.once or name == PRICE},
        series={name: at_steps(values, steps) for name, values in whole.template.series.items()},
    )
    scale = whole.typical_price * len(steps)
    return replace(whole, study=study, template=template, counts=_NO_COUNTS, scale=scale, reference=nan, clock=Clock())


def operate(problem: Problem, sizes: Sizes, seconds: float) -> Operated:
    """A real dispatch of the period. It has a cut unless there is nothing to prove."""
    problem, choice = _sized(problem, sizes, seconds)
    study, ac = problem.study, problem.study.options.formulation == "ac"
    only_flow = ac and sizes.hours is None and not study.flexible
    if (study.options.sizes_only or only_flow) and (point := repair_from_no_flow(problem, choice, choice.allowed)):
        return Operated(dispatch_of(problem, point), point.feasible, point.excess)
    if found := _by_tangents(problem, choice, sizes):
        return _with_cut(problem, *found, sizes.hours)
    point = relaxed = _relaxed(problem, choice)
    is_unreal = relaxed.simultaneous.any() or (ac and flow_error(study, relaxed.values) > EXACT)
    if study.options.sizes_only or is_unreal or not holds_when_called(study, relaxed.values):
        point = or_fail(repair(problem, choice, relaxed))
    return _with_cut(problem, point, relaxed, sizes.hours)


def value(problem: Problem, sizes: Sizes, seconds: float) -> Operated:
    """The period's relaxation, for its cut alone."""
    problem, choice = _sized(problem, sizes, seconds)
    if found := _by_tangents(problem, choice, sizes):
        return _with_cut(problem, *found, sizes.hours)
    relaxed = _relaxed(problem, choice)
    return _with_cut(problem, relaxed, relaxed, sizes.hours)


def _sized(problem: Problem, sizes: Sizes, seconds: float) -> tuple[Problem, Choice]:
    """Another machine's clock is its own, so the time left travels in place of the deadline."""
    units = problem.study.units
    count = np.nan_to_num(np.fmin(sizes.e / units.e_unit, sizes.p / units.p_unit))
    investment = {"e": sizes.e, "p": sizes.p, "count": count, "built": np.ones(len(units))}
    investment["peak"] = np.zeros(len(problem.study.peak_charge)) if sizes.peak is None else sizes.peak
    fixed = {f"{name}.{side}": value[:, None] for name, value in investment.items() for side in ("lower", "upper")}
    fixed["under_peak"] = problem.template.series["under_peak"] & (sizes.peak is not None)
    fixed |= period_series(problem.template.series, len(problem.study.time), sizes.use)
    template = replace(problem.template, series={**problem.template.series, **fixed})
    choice = Choice(_NO_COUNTS, np.zeros(0), np.zeros(0), (sizes.e + sizes.p > 0) | ~units.offered)
    return replace(problem, template=template, clock=Clock(monotonic() + seconds)), choice


def _by_tangents(problem: Problem, choice: Choice, sizes: Sizes) -> tuple[Point, Point] | None:
    """A large period's real point, and a relaxed one for its cut. None leaves it to the relaxation with all cones."""
    study = problem.study
    if study.options.sizes_only or not operates_by_tangents(study):
        return None
    with suppress(SolverError):
        point = repair_from_no_flow(problem, choice, choice.allowed, limits=likely_limits(study, sizes.p))
        if point and (relaxed := relaxed_with_few_cones(problem, point)):
            # Limits that only the relaxation holds, and by real flows, may be held from its start.
            missed = relaxed.feasible and not point.feasible and not invents_losses(study, relaxed.values)
            return None if missed else (point, relaxed)
    return None


def _relaxed(problem: Problem, choice: Choice) -> Point:
    return relax_or_fail(problem, choice, ActiveSet.first(problem.study).with_units(choice.allowed))


def _with_cut(problem: Problem, point: Point, relaxed: Point, hours: np.ndarray | None) -> Operated:
    """The cut comes from the relaxation's prices, which prove it, and the worth from the real ones."""
    study, offered = problem.study, problem.study.units.offered
    point, relaxed = _with_price_of_throughput(problem, point), _with_price_of_throughput(problem, relaxed)
    cut = benders_cut(study, relaxed, hours)
    if hours is None:
        return Operated(dispatch_of(problem, point), point.feasible, point.excess, cut)
    per_e, per_p = cut.per_e[:, :-1], cut.per_p[:, :-1]
    if abs(point.objective - relaxed.objective) > problem.tolerance(point.objective):
        everyone, steps = np.arange(len(offered)), np.arange(len(study.time))
        per_e, per_p = slopes(study, everyone, steps, one_direction(point.unit_prices), hours)
    return Operated(dispatch_of(problem, point), point.feasible, point.excess, cut, (per_e * hours + per_p)[offered])


def _with_price_of_throughput(problem: Problem, point: Point) -> Point:
    """Every unit sees it in the cost of its discharge, also one that is not in the model."""
    series, prices = problem.template.series, point.unit_prices
    if PRICE not in series:
        return point
    surcharge = series[PRICE] * series["daily_hours"] * problem.study.units.storage.drain[:, None]
    return replace(point, unit_prices={**prices, "discharge": prices["discharge"] + surcharge})
