"""A pass over all periods with given sizes, on all cores."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from math import inf
from typing import Any

import numpy as np

from ...errors import InfeasibleError, SolverError, TimeLimitError
from ...parallel import run_all
from ...study.study import Study
from ..clock import Clock
from ..outcome import Dispatch, Outcome
from ..problem.problem import Problem
from ..strategy import in_processes
from .cuts import Cut, joined_cuts
from .period import Operated, Sizes, operate, period_problem, value
from .use import PeriodUse

_SOLVES_PER_PERIOD = 3  # as work; a worker counts on a clock of its own


@dataclass(frozen=True)
class Appraisal:
    """What a pass tells of other sizes."""

    cut: Cut
    operating: np.ndarray  # each period's objective
    worth: np.ndarray  # period × unit × duration


class PeriodFailed(Exception):
    """A period has no operation with the sizes tried. That proves nothing about other sizes."""

    def __init__(self, period: int, error: Exception) -> None:
        self.period, self.error = period, error


class Periods:
    """A study's periods, cut from one compiled model."""

    def __init__(self, study: Study, reference: float, clock: Clock) -> None:
        self.study, self.clock = study, clock
        self.problem = Problem.compile(study, reference, clock)
        self.parts = [period_problem(self.problem, steps) for steps in study.time.periods]

    def __len__(self) -> int:
        return len(self.parts)

    def operate(
        self, sizes: Sizes, known: Mapping[int, Operated] | None = None, spare: Mapping[int, Operated] | None = None
    ) -> list[Operated]:
        """A real dispatch of every period that is not known yet. A ``spare`` one stands in where none is found."""
        done, spare = dict(known or {}), spare or {}
        waiting = [k for k in range(len(self)) if k not in done]
        for k, found in zip(waiting, self._run(operate, waiting, sizes), strict=True):
            if isinstance(found, Operated):
                # With sizes that only just suffice, a period alone may not find the sample's dispatch again.
                replaced = k in spare and spare[k].feasible and not found.feasible
                done[k] = replace(spare[k], cut=found.cut, worth=found.worth) if replaced else found
            elif k in spare:
                done[k] = spare[k]
            else:
                raise PeriodFailed(k, found)
        return [done[k] for k in range(len(self))]

    def value(self, sizes: Sizes) -> Appraisal | None:
        """The relaxation of every period, if each has one."""
        results = self._run(value, list(range(len(self))), sizes)
        solved = [result for result in results if isinstance(result, Operated)]
        return appraised(self.study, solved, sizes.use) if len(solved) == len(results) else None

    def _run(self, function: Callable[..., Operated], chosen: list[int], sizes: Sizes) -> list[Operated | Exception]:
        tasks = [(function, self.parts[k], sizes.of_period(k), self.clock.remaining_s) for k in chosen]
        results: list[Operated | Exception] = []
        for result in run_all(_tried, tasks, heavy=in_processes(sum(self.parts[k].study.size for k in chosen))):
            self.clock.work.done += _SOLVES_PER_PERIOD * self.parts[chosen[len(results)]].study.size
            results.append(result)
            self.clock.report(f"period {len(results)} of {len(chosen)}")
            if self.clock.expired:
                raise TimeLimitError("time_limit_s passed before every period had a plan; allow more time")
        return results

    def joined(self, periods: list[Operated], count: np.ndarray) -> Outcome:
        """The outcome of all periods, without a bound."""
        first = periods[0].dispatch
        arrays: dict[str, Any] = {
            field.name: np.hstack([getattr(period.dispatch, field.name) for period in periods])
            for field in fields(Dispatch)
            if np.ndim(getattr(first, field.name)) == 2
        }
        dispatch = replace(first, count=count, **arrays)
        objective = float(dispatch.operating.sum()) + self.paid_once(Sizes.of(self.study, dispatch))
        return Outcome(dispatch, objective, -inf, all(period.feasible for period in periods))

    def paid_once(self, sizes: Sizes) -> float:
        """What the sizes and the peaks add to the objective."""
        units, kind, e, p = self.study.units, self.study.options.objective, sizes.e, sizes.p
        if kind == "capacity":
            return float(e[units.offered].sum()) * self.study.network.base_mva
        yearly = units.capex(e, p) * (units.capital_share + units.upkeep_share) + units.upkeep_p * p
        peaks = self.study.peak_charge.cost @ sizes.peak if kind == "cost" and sizes.peak is not None else 0.0
        return float(yearly[units.offered].sum() + peaks) if kind in ("cost", "investment") else 0.0


def _tried(function: Callable[..., Operated], *arguments: Any) -> Operated | Exception:
    try:
        return function(*arguments)
    except (InfeasibleError, SolverError) as error:
        return error


def broken(periods: list[Operated]) -> list[int]:
    """The periods that break a limit, the worst first."""
    return sorted((k for k, period in enumerate(periods) if not period.feasible), key=lambda k: -periods[k].excess)


def appraised(study: Study, periods: list[Operated], use: PeriodUse | None) -> Appraisal | None:
    """The periods' cuts added up, and their figures side by side. None unless each has a cut."""
    cuts = [period.cut for period in periods if period.cut]
    if len(cuts) < len(periods):
        return None
    operating = np.array([period.dispatch.operating.sum() for period in periods])
    return Appraisal(joined_cuts(study, cuts, use), operating, np.array([period.worth for period in periods]))
