"""One period, operated with given sizes, and what its prices prove about all other sizes."""

from copy import copy
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from ..model.storage import Counts
from ..study.arrays import at_steps
from .choice import Choice
from .optimise import dispatch_of, repaired
from .outcome import Dispatch
from .physics import flow_error
from .problem import Point, Problem
from .repair import EXACT, burning
from .valuation import slopes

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
class Operated:
    """A period's result. The objective leaves out the investment."""

    dispatch: Dispatch
    objective: float
    feasible: bool
    excess: float
    cut: Cut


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


def operate(problem: Problem, e: np.ndarray, p: np.ndarray, hours: np.ndarray | None, seconds: float) -> Operated:
    """Dispatch a period. With ``hours``, the cut values every candidate at these durations."""
    problem, units = copy(problem), problem.study.units
    # Another machine's clock is its own, so the time left travels in place of the deadline.
    problem.deadline = monotonic() + seconds
    fixed = {f"{name}.{side}": size[:, None] for name, size in (("e", e), ("p", p)) for side in ("lower", "upper")}
    problem.template = replace(problem.template, series={**problem.template.series, **fixed})
    held = (e + p > 0) | ~units.offered
    choice = Choice(_NO_COUNTS, np.zeros(0), np.zeros(0), held)
    point = relaxed = problem.relaxed_root(choice, replace(problem.first_setup(), held=held))
    exact = problem.study.options.formulation != "ac" or flow_error(problem.study, relaxed.values) < EXACT
    aimless = problem.study.options.objective in ("investment", "capacity")
    if not exact or aimless or burning(relaxed).any():
        point = repaired(problem, choice, relaxed)
    cut = _cut(problem, relaxed, hours)
    return Operated(dispatch_of(problem, point), point.objective, point.feasible, point.excess, cut)


def _cut(problem: Problem, point: Point, hours: np.ndarray | None) -> Cut:
    study, held = problem.study, point.setup.held & problem.study.units.offered
    own_e, own_p = (-point.costs[name][:, None] * held[:, None] for name in ("e", "p"))
    constant = point.bound + float(own_e[:, 0] @ point.values["e"] + own_p[:, 0] @ point.values["p"])
    if hours is None:
        return Cut(constant, own_e, own_p)
    everyone, steps = np.arange(len(held)), np.arange(len(study.time))
    per_e, per_p = slopes(study, everyone, steps, point.outer_costs, np.tile(hours, (len(held), 1)))
    # The planes leave out a quadratic cost, which only the model's own plane accounts for.
    curved = (held & (study.units.discharge_square_cost > 0))[:, None]
    per_e, per_p = np.where(curved, own_e, per_e), np.where(curved, own_p, per_p)
    return Cut(
        constant,
        np.hstack([per_e, np.where(held[:, None], own_e, per_e[:, :1])]),
        np.hstack([per_p, np.where(held[:, None], own_p, per_p[:, :1])]),
    )
