"""Many periods with one investment: size on a few, operate all apart, and prove the bound by their prices."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf, nan
from time import monotonic

import numpy as np

from ..errors import SolverError
from ..study.arrays import take_steps
from ..study.study import Study
from .choice import Choice
from .master import master_bound
from .optimise import optimise
from .outcome import Dispatch, Outcome
from .passes import Appraisal, Periods, appraised
from .period import Cut, Operated, Sizes, sizes_to_value
from .problem import Problem
from .sampling import Sample, calibrated, clustered, typical

_SAMPLE_SIZE = 10_000  # node-steps
_MOST_ROUNDS = 5


class Decomposition:
    """``optimise`` for a study of many periods. The pass without storage also screens them."""

    def __init__(self, study: Study, deadline: float, report: Callable[[str], None]) -> None:
        started = monotonic()
        self.study, self.deadline, self.report = study, deadline, report
        self.periods = Periods(study, deadline, report)
        self.build_s = monotonic() - started
        self.holding_limits = study.options.sizes_only
        self.sample_periods = max(2, _SAMPLE_SIZE * len(self.periods) // study.size)
        count = study.options.typical_periods
        self.typical = typical(study, count) if count else None
        self.base: list[Operated] = []
        self.cuts: list[Cut] = []

    def optimise(self, offer: bool = True, reference: float = nan) -> Outcome:
        """The best dispatch of all periods, with candidates or without."""
        if not offer:
            return self._without_storage()
        self.periods.problem.reference = reference
        best, periods, sample = self._planned(self._first_sample())
        if self.holding_limits or not best.feasible:
            return best
        return self._improved(best, appraised(periods), sample)

    def _without_storage(self) -> Outcome:
        units = self.study.units
        e, p = (np.where(units.offered, 0, most) for most in (units.e_max, units.p_max))
        self.base = self.periods.operate(Sizes(e, p), {})
        outcome = self.periods.joined(self.base, np.zeros(len(units)))
        fixed = not self.study.flexible and self.study.options.formulation == "ac"
        proven = sum(period.cut.constant for period in self.base if period.cut)
        return replace(
            outcome,
            bound=outcome.objective if fixed else min(proven, outcome.objective),
            build_s=self.build_s,
            proven_infeasible=fixed and not outcome.feasible,
        )

    def _first_sample(self) -> Sample:
        """Typical periods, and the one that breaks the limits most. Where only limits count, that one alone."""
        if self.holding_limits and not self.typical:
            sample = Sample(self.study, np.zeros(len(self.periods)))
            return sample.requiring(_broken(self.base)[:1] or [0])
        return (self.typical or clustered(self.study, self.sample_periods)).requiring(_broken(self.base)[:1])

    def _planned(self, sample: Sample) -> tuple[Outcome, list[Operated], Sample]:
        """Size on the sample and operate all periods. Those that break a limit join the sample, until none does."""
        while True:
            sized = optimise(sample.taken, reference=self._base_of(sample), deadline=self.deadline, report=self.report)
            e, p = sized.dispatch.e, sized.dispatch.p
            own = _parts(sized.dispatch, sample) if sized.feasible else {}
            if self.holding_limits:
                periods = self.periods.operate(Sizes(e, p), {**self._idle(e, p), **own})
            else:
                periods = self.periods.operate(sizes_to_value(self.study, e, p), {})
                # With sizes that only just suffice, a period alone may not find the sample's dispatch again.
                for k in own.keys() & _broken(periods):
                    periods[k] = replace(own[k], cut=periods[k].cut, worth=periods[k].worth)
            outcome = replace(self.periods.joined(periods, sized.dispatch.count), timed_out=sized.timed_out)
            if not sized.feasible:
                outcome = replace(outcome, proven_infeasible=sized.proven_infeasible and not outcome.feasible)
            elif self.holding_limits:  # holding the limits of some periods is a relaxation of holding those of all
                outcome = replace(outcome, bound=min(sized.bound, outcome.objective))
            if outcome.feasible or not sized.feasible:
                return outcome, periods, sample
            sample = sample.requiring(_broken(periods)[:2])

    def _base_of(self, sample: Sample) -> float:
        """The sample's objective without storage."""
        if not self.base or _broken(self.base):
            return nan
        return float(sample.count @ [period.dispatch.operating.sum() for period in self.base])

    def _idle(self, e: np.ndarray, p: np.ndarray) -> dict[int, Operated]:
        """The periods that hold without the new storage, unless it must be charged to keep its level."""
        units = self.study.units
        level = np.where(np.isnan(units.soc_initial), units.soc_min, units.soc_initial) * e * units.offered
        if (level * (units.kept_per_day < 1)).any():
            return {}
        return {
            k: Operated(replace(period.dispatch, e=e, p=p, energy=period.dispatch.energy + level[:, None]), True, 0.0)
            for k, period in enumerate(self.base)
            if period.feasible
        }

    def _improved(self, best: Outcome, appraisal: Appraisal, sample: Sample) -> Outcome:
        """While the gap is open, fit the sample to what all periods have shown, and solve it again."""
        tolerance = self.periods.problem.tolerance(best.objective)
        seen, best = [appraisal], self._proven(best, appraisal)

        def closed() -> bool:
            return best.objective - best.bound <= tolerance or best.timed_out

        def fitted(round_: int) -> Sample:
            base = [period.dispatch.operating.sum() for period in self.base] if not _broken(self.base) else []
            savings = [(np.array(base) if base else 0) - each.operating for each in seen[-3:]]
            return calibrated(sample, savings, [each.worth for each in seen[-3:]], self.sample_periods + 2 * round_)

        with suppress(SolverError):  # the plan stands without it
            for round_ in range(1, 0 if self.typical else _MOST_ROUNDS + 1):
                before, hoped = best, -inf
                if not closed() and (sizes := self._relaxed_sizes(fitted(round_), best.dispatch)):
                    seen.append(self.periods.value(sizes))
                    hoped = seen[-1].operating.sum() + self.periods.investment(sizes.e, sizes.p)
                    best = self._bracketed(self._proven(best, seen[-1]), sizes)
                if not closed() and best.objective - hoped > 0.3 * tolerance:
                    trial, periods, sample = self._planned(fitted(round_))
                    seen.append(appraised(periods))
                    if trial.feasible and trial.objective < best.objective:
                        best = replace(trial, bound=best.bound)
                    best = self._proven(best, seen[-1])
                gained, narrowed = before.objective - best.objective, best.bound - before.bound
                if closed() or not (gained > tolerance or gained + narrowed > 0.25 * (best.objective - best.bound)):
                    break
        return replace(best, timed_out=best.timed_out or monotonic() > self.deadline)

    def _relaxed_sizes(self, sample: Sample, plan: Dispatch) -> Sizes | None:
        """The sizes of the sample's relaxation, at which the prices prove most. None if it invents losses."""
        problem = Problem(sample.taken, self._base_of(sample), self.deadline, self.report)
        setup = problem.first_setup()
        point = problem.relaxed_root(self._root(problem), replace(setup, held=setup.held | (plan.e + plan.p > 0)))
        if problem.is_rough(point):
            return None
        return sizes_to_value(self.study, point.values["e"] * point.built, point.values["p"] * point.built)

    def _proven(self, best: Outcome, appraisal: Appraisal) -> Outcome:
        """With the bound that this cut and the earlier ones give."""
        self.cuts.append(appraisal.cut)
        bound = master_bound(self.periods.problem, self._root(self.periods.problem), self.cuts)
        return replace(best, bound=min(best.objective, max(best.bound, bound)))

    def _bracketed(self, best: Outcome, sizes: Sizes) -> Outcome:
        """Without caps, a bound needs a cut from sizes so large that no more storage pays anywhere."""
        for growth in (0.05, 0.5):
            if best.bound == -inf:
                factor = 1 + growth * self.study.units.offered
                best = self._proven(best, self.periods.value(replace(sizes, e=sizes.e * factor, p=sizes.p * factor)))
        return best

    def _root(self, problem: Problem) -> Choice:
        root = Choice.root(self.study, problem.counts, offer=True)
        assert root is not None  # the first sample had a plan
        return root


def _broken(periods: list[Operated]) -> list[int]:
    """The periods that break a limit, the worst first."""
    return sorted((k for k, period in enumerate(periods) if not period.feasible), key=lambda k: -periods[k].excess)


def _parts(dispatch: Dispatch, sample: Sample) -> dict[int, Operated]:
    """The sample's dispatch by period, each counting once."""
    parts = {}
    for k, steps in zip(np.flatnonzero(sample.count).tolist(), sample.taken.time.periods, strict=True):
        part = take_steps(dispatch, steps)
        parts[k] = Operated(replace(part, operating=part.operating / sample.count[k]), True, 0.0)
    return parts
