"""One period, operated with given sizes, and what its prices prove about all other sizes."""

from copy import copy
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from ..model.storage import Counts
from ..study.arrays import at_steps
from ..study.study import Study
from .choice import Choice
from .optimise import dispatch_of
from .outcome import Dispatch
from .physics import flow_error
from .problem import DUST, Point, Problem, burning
from .repair import EXACT, repaired, unrelaxed, without_burning
from .valuation import duration_range, slopes

_NO_COUNTS = Counts(np.zeros(0, dtype=str), [], np.zeros(0, dtype=int), np.zeros(0))


@dataclass(frozen=True)
class Cut:
    """With any sizes, operation costs at least ``constant − Σ_units min_planes(per_e·e + per_p·p)``."""

    constant: float
    per_e: np.ndarray  # unit × plane
    per_p: np.ndarray

    def __add__(self, other: "Cut") -> "Cut":
        return Cut(self.constant + other.constant, self.per_e + other.per_e, self.per_p + other.per_p)


@dataclass(frozen=True)
class Sizes:
    """Each unit's size, and the durations at which to value it, if any; the last two are its likeliest."""

    e: np.ndarray
    p: np.ndarray
    hours: np.ndarray | None = None


@dataclass(frozen=True)
class Operated:
    """A period's result. ``worth`` is what a unit of rating would earn, per candidate and duration."""

    dispatch: Dispatch
    feasible: bool
    excess: float
    cut: Cut | None = None
    worth: np.ndarray | None = None


def sizes_to_value(study: Study, e: np.ndarray, p: np.ndarray) -> Sizes:
    """With durations over the range of a period, and closely around that of the largest unit of each type."""
    units, duration = study.units, study.time.duration_h[study.time.periods[0]]
    near = np.full(len(units), 4.0)
    for k in np.argsort(e, kind="stable"):
        if p[k] > DUST and units.offered[k]:
            near[units.type == units.type[k]] = e[k] / p[k]
    grid = np.tile(np.geomspace(duration.min() / 2, duration.sum(), 7), (len(units), 1))
    hours = np.hstack([grid, np.outer(near, [0.75, 1.3, 0.98, 1.02])])
    return Sizes(e, p, np.clip(hours, *duration_range(units, np.arange(len(units)))))


def period_problem(whole: Problem, steps: np.ndarray) -> Problem:
    """The operation of one period, cut from the compiled model of all."""
    part, template = copy(whole), whole.template
    part.study, part.counts, part.report = whole.study.take(steps), _NO_COUNTS, None
    part.template = replace(
        template,
        previous=part.study.time.previous,
        rows={name: rows for name, rows in template.rows.items() if not rows.once},
        series={name: at_steps(values, steps) for name, values in template.series.items()},
    )
    part.size, part.reference = whole.step_size * len(steps), np.nan
    return part


def operate(problem: Problem, sizes: Sizes, seconds: float) -> Operated:
    """A real dispatch of the period. It has a cut unless there is nothing to prove."""
    problem, choice = _sized(problem, sizes, seconds)
    study, ac = problem.study, problem.study.options.formulation == "ac"
    aimless = study.options.sizes_only
    rigid = ac and sizes.hours is None and not study.flexible
    if (aimless or rigid) and (point := unrelaxed(problem, choice, choice.allowed)):
        return Operated(dispatch_of(problem, point), point.feasible, point.excess)
    point = relaxed = _relaxed(problem, choice)
    if aimless or burning(relaxed).any() or (ac and flow_error(study, relaxed.values) > EXACT):
        point = repaired(problem, choice, relaxed)
    return _valued(problem, point, relaxed, sizes.hours)


def value(problem: Problem, sizes: Sizes, seconds: float) -> Operated:
    """The period's relaxation, for its cut alone."""
    problem, choice = _sized(problem, sizes, seconds)
    relaxed = _relaxed(problem, choice)
    return _valued(problem, relaxed, relaxed, sizes.hours)


def _sized(problem: Problem, sizes: Sizes, seconds: float) -> tuple[Problem, Choice]:
    problem = copy(problem)
    # Another machine's clock is its own, so the time left travels in place of the deadline.
    problem.deadline = monotonic() + seconds
    units = problem.study.units
    count = np.nan_to_num(np.fmin(sizes.e / units.e_unit, sizes.p / units.p_unit))
    investment = {"e": sizes.e, "p": sizes.p, "count": count, "built": np.ones(len(units))}
    fixed = {f"{name}.{side}": value[:, None] for name, value in investment.items() for side in ("lower", "upper")}
    problem.template = replace(problem.template, series={**problem.template.series, **fixed})
    return problem, Choice(_NO_COUNTS, np.zeros(0), np.zeros(0), (sizes.e + sizes.p > 0) | ~problem.study.units.offered)


def _relaxed(problem: Problem, choice: Choice) -> Point:
    return problem.relaxed_root(choice, replace(problem.first_setup(), held=choice.allowed))


def _valued(problem: Problem, point: Point, relaxed: Point, hours: np.ndarray | None) -> Operated:
    """The cut comes from the relaxation's prices, which prove it, and the worth from the real ones."""
    study, held = problem.study, relaxed.setup.held & problem.study.units.offered
    own_e, own_p = (-relaxed.costs[name][:, None] * held[:, None] for name in "ep")
    constant = relaxed.bound + float(own_e[:, 0] @ relaxed.values["e"] + own_p[:, 0] @ relaxed.values["p"])
    result = Operated(dispatch_of(problem, point), point.feasible, point.excess, Cut(constant, own_e, own_p))
    if hours is None:
        return result
    everyone, steps = np.arange(len(held)), np.arange(len(study.time))
    per_e, per_p = real = slopes(study, everyone, steps, relaxed.outer_costs, hours)
    if abs(point.objective - relaxed.objective) > problem.tolerance(point.objective):
        real = slopes(study, everyone, steps, without_burning(point.outer_costs), hours)
    # The planes leave out a quadratic cost, which only the model's own plane accounts for.
    curved = (held & (study.units.discharge_square_cost > 0))[:, None]
    planes = [
        np.hstack([np.where(curved, own, plane), np.where(held[:, None], own, plane[:, :1])])
        for own, plane in ((own_e, per_e), (own_p, per_p))
    ]
    return replace(result, cut=Cut(constant, *planes), worth=(real[0] * hours + real[1])[study.units.offered])
