"""Many periods with one investment: size on a few, operate all apart, and prove the bound by their prices."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf, nan
from time import monotonic

import numpy as np

from ..errors import SolverError
from ..model.storage import TRIAL_SIZE
from ..study.arrays import take_steps
from ..study.study import Study
from .choice import Choice
from .master import master_bound
from .optimise import optimise
from .outcome import Dispatch, Outcome
from .passes import Appraisal, PeriodFailed, Periods, appraised
from .period import Cut, Operated, Sizes, sizes_to_value
from .problem import Problem, Unbounded, trial_caps, unbounded_storage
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
        self.capped = False  # a sample's profit was unbounded, which that of all periods need not be

    def optimise(self, offer: bool = True, reference: float = nan) -> Outcome:
        """The best dispatch of all periods, with candidates or without."""
        if not offer:
            return self._without_storage()
        self.periods.problem.reference = reference
        best, periods, sample = self._planned(self._first_sample())
        if self.holding_limits or not best.feasible:
            return best
        if appraisal := appraised(periods):
            best = self._improved(best, appraisal, sample)
        if self.capped:
            self._refuse_if_unbounded(best)
        return best

    def _without_storage(self) -> Outcome:
        units = self.study.units
        e, p = (np.where(units.offered, 0, most) for most in (units.e_max, units.p_max))
        try:
            self.base = self.periods.operate(Sizes(e, p), {}, {})
        except PeriodFailed as failure:
            raise failure.error from None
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
            sized = self._sized_on(sample)
            e, p, own = sized.dispatch.e, sized.dispatch.p, _parts(sized, sample)
            try:
                if self.holding_limits:
                    periods = self.periods.operate(Sizes(e, p), self._idle(e, p) | (own if sized.feasible else {}), own)
                else:
                    periods = self.periods.operate(sizes_to_value(self.study, e, p), {}, own)
            except PeriodFailed as failure:
                sample = sample.requiring([failure.period])
                continue
            outcome = replace(self.periods.joined(periods, sized.dispatch.count), timed_out=sized.timed_out)
            if not sized.feasible:
                outcome = replace(outcome, proven_infeasible=sized.proven_infeasible and not outcome.feasible)
            elif self.holding_limits:  # holding the limits of some periods is a relaxation of holding those of all
                outcome = replace(outcome, bound=min(sized.bound, outcome.objective))
            if outcome.feasible or not sized.feasible:
                return outcome, periods, sample
            sample = sample.requiring(_broken(periods)[:2])

    def _sized_on(self, sample: Sample) -> Outcome:
        try:
            study, reference = self._study_of(sample), self._base_of(sample)
            return optimise(study, reference=reference, deadline=self.deadline, report=self.report)
        except Unbounded:
            if self.capped or (sample.count == 1).all():
                raise
        self.capped = True
        return self._sized_on(sample)

    def _study_of(self, sample: Sample) -> Study:
        if not self.capped:
            return sample.taken
        e_max, p_max = trial_caps(self.study)
        return replace(sample.taken, units=replace(sample.taken.units, e_max=e_max, p_max=p_max))

    def _refuse_if_unbounded(self, best: Outcome) -> None:
        """A plan at the trial size is no answer if a hundred times that size pays more over all periods."""
        e, p = best.dispatch.e, best.dispatch.p
        endless = np.isinf(np.minimum(*self.periods.problem.caps)) & (np.maximum(e, p) > TRIAL_SIZE / 2)
        if endless.any():
            factor = np.where(endless, 100, 1)
            with suppress(PeriodFailed):
                periods = self.periods.operate(Sizes(e * factor, p * factor), {}, {})
                larger = self.periods.joined(periods, best.dispatch.count)
                if larger.feasible and larger.objective < best.objective:
                    raise unbounded_storage(self.study, int(endless.argmax()))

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

        with suppress(SolverError, Unbounded):  # the plan stands without it
            for round_ in range(1, 0 if self.typical else _MOST_ROUNDS + 1):
                before, hoped = best, -inf
                sizes = None if closed() else self._relaxed_sizes(fitted(round_), best.dispatch)
                if sizes and (valued := self.periods.value(sizes)):
                    seen.append(valued)
                    hoped = seen[-1].operating.sum() + self.periods.investment(sizes.e, sizes.p)
                    best = self._bracketed(self._proven(best, seen[-1]), sizes)
                if not closed() and best.objective - hoped > 0.3 * tolerance:
                    trial, periods, sample = self._planned(fitted(round_))
                    if trial.feasible and trial.objective < best.objective:
                        best = replace(trial, bound=best.bound)
                    if valued := appraised(periods):
                        seen.append(valued)
                        best = self._proven(best, valued)
                gained, narrowed = before.objective - best.objective, best.bound - before.bound
                if closed() or not (gained > tolerance or gained + narrowed > 0.25 * (best.objective - best.bound)):
                    break
        return replace(best, timed_out=best.timed_out or monotonic() > self.deadline)

    def _relaxed_sizes(self, sample: Sample, plan: Dispatch) -> Sizes | None:
        """The sizes of the sample's relaxation, at which the prices prove most. None if it invents losses."""
        problem = Problem(self._study_of(sample), self._base_of(sample), self.deadline, self.report)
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
                if valued := self.periods.value(replace(sizes, e=sizes.e * factor, p=sizes.p * factor)):
                    best = self._proven(best, valued)
        return best

    def _root(self, problem: Problem) -> Choice:
        root = Choice.root(self.study, problem.counts, offer=True)
        assert root is not None  # the first sample had a plan
        return root


def _broken(periods: list[Operated]) -> list[int]:
    """The periods that break a limit, the worst first."""
    return sorted((k for k, period in enumerate(periods) if not period.feasible), key=lambda k: -periods[k].excess)


def _parts(sized: Outcome, sample: Sample) -> dict[int, Operated]:
    """The sample's dispatch by period, each counting once."""
    parts = {}
    for k, steps in zip(np.flatnonzero(sample.count).tolist(), sample.taken.time.periods, strict=True):
        part = take_steps(sized.dispatch, steps)
        parts[k] = Operated(replace(part, operating=part.operating / sample.count[k]), sized.feasible, 0.0)
    return parts
