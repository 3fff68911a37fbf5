"""Closing the gap: each pass over all periods adds a Benders cut, and shows which sample stands for them best."""

from contextlib import suppress
from dataclasses import replace
from math import inf

from ...errors import SolverError
from ...model.ageing import PRICE
from ..flow.artefacts import invents_losses
from ..flow.relaxation import relax_or_fail
from ..flow.repair import repair_from_no_flow
from ..outcome import Outcome, announce
from ..problem.choice import Choice
from ..problem.failures import Unbounded
from ..problem.point import ActiveSet
from ..problem.problem import Problem
from ..strategy import operates_by_tangents, sample_periods
from .cuts import Cut
from .master import master_bound
from .passes import Appraisal, appraised
from .period import Sizes
from .sampling import Sample, calibrated
from .sizing import SamplePlan, Sizing
from .use import Use

_MOST_ROUNDS = 5
_MORE_PERIODS = 2  # in the sample of each round
_PASSES_FITTED = 3  # the latest, which a sample has to agree with
_WORTH_REPLANNING = 0.3  # of the tolerance, that the relaxed sizes promise to gain
_WORTH_A_ROUND = 0.25  # of the gap that is left, which the last round must have closed
_BRACKETS = (1.05, 1.5)  # factors on the sizes


class Refinement:
    """The best plan so far, and what all passes have shown."""

    def __init__(self, sizing: Sizing, first: SamplePlan) -> None:
        self.sizing, self.periods, self.study = sizing, sizing.periods, sizing.study
        self.best, self.sample = first.outcome, first.sample
        self.tolerance = self.periods.problem.tolerance(self.best.objective)
        self.by_tangents = all(operates_by_tangents(part.study) for part in self.periods.parts)
        self.latest = first
        self.passes: list[Appraisal] = []
        self.cuts: list[Cut] = []
        self.use = first.use
        self._learn(appraised(self.study, first.periods, first.use))

    @property
    def finished(self) -> bool:
        """Whether the gap is closed, or the time has passed."""
        return self.best.objective - self.best.bound <= self.tolerance or self.best.timed_out

    def run(self) -> Outcome:
        """Raise the bound and better the plan in turn, while a round gains enough."""
        # By tangents a pass that values sizes is as dear as one that operates them, and only whole numbers set the
        # relaxed sizes apart from a plan's.
        plans_alone = self.by_tangents and not _root(self.periods.problem).undecided
        with suppress(SolverError, Unbounded):  # the plan stands without it
            for round_ in range(1, _MOST_ROUNDS + 1):
                if self.finished or not self.passes:
                    break
                before, periods = self.best, sample_periods(self.study) + _MORE_PERIODS * round_
                relaxed = -inf if plans_alone else self._raise_bound(self._fitted(periods))
                if not self.finished and self.best.objective - relaxed > _WORTH_REPLANNING * self.tolerance:
                    self._replan(self._fitted(periods))
                if not self._gained_enough(before):
                    break
            if plans_alone and self.passes and not self.finished:
                self._bracket(replace(self.latest.sizes, use=self.latest.use).to_value(self.study))
        return replace(self.best, timed_out=self.best.timed_out or self.periods.clock.expired)

    def _fitted(self, periods: int) -> Sample:
        base, latest = self.sizing.base_costs, self.passes[-_PASSES_FITTED:]
        savings = [(0 if base is None else base) - each.operating for each in latest]
        return calibrated(self.sample, savings, [each.worth for each in latest], periods)

    def _raise_bound(self, sample: Sample) -> float:
        """A pass at the sizes of the sample's relaxation, where prices prove most. Returns its relaxed objective."""
        sizes = self._relaxed_sizes(sample)
        if sizes is None or (appraisal := self.periods.value(sizes)) is None:
            if self.use:  # at the price of throughput, the plan's own cut only just lets more storage pay
                self._bracket(replace(Sizes.of(self.study, self.best.dispatch), use=self.use).to_value(self.study))
            return -inf
        self._learn(appraisal)
        self._bracket(sizes)
        return appraisal.operating.sum() + self.periods.paid_once(sizes)

    def _bracket(self, sizes: Sizes) -> None:
        """Without caps, a bound needs a cut from sizes so large that no more storage pays anywhere."""
        for growth in _BRACKETS:
            factor = 1 + (growth - 1) * self.study.units.offered
            larger = replace(sizes, e=sizes.e * factor, p=sizes.p * factor, use=sizes.use and sizes.use.scaled(factor))
            if self.best.bound == -inf and (beyond := self.periods.value(larger)):
                self._add_cut(beyond)

    def _relaxed_sizes(self, sample: Sample) -> Sizes | None:
        """None if the relaxation invents losses, or would."""
        problem = Problem.compile(self.sizing.study_of(sample), self.sizing.reference_of(sample), self.periods.clock)
        active, plan = ActiveSet.first(problem.study), self.best.dispatch
        active = active.with_units(active.units | (plan.e + plan.p > 0))
        if self.by_tangents:
            point = repair_from_no_flow(problem, _root(problem), active.units)
        else:
            point = relax_or_fail(problem, _root(problem), active)
        if point is None or point.values_losses or invents_losses(problem.study, point.values):
            return None
        e, p = (point.values[name] * point.built for name in "ep")
        sizes = Sizes(e, p, point.values["peak"]).to_value(self.study)
        if not self.study.units.storage.counts_cycles.any():
            return sizes
        use = Use.from_sample(sample, problem.study, point.values["discharge"], point.reduced_costs[PRICE])
        return replace(sizes, use=use.by_period(self.study))

    def _replan(self, sample: Sample) -> None:
        trial = self.sizing.plan(sample, self.latest)
        self.sample = trial.sample
        if trial.periods is self.latest.periods:
            return
        self.latest = trial
        if trial.outcome.feasible and trial.outcome.objective < self.best.objective:
            self.best = replace(trial.outcome, bound=self.best.bound)
        self._learn(appraised(self.study, trial.periods, trial.use))

    def _gained_enough(self, before: Outcome) -> bool:
        gained, narrowed = before.objective - self.best.objective, self.best.bound - before.bound
        return gained > self.tolerance or gained + narrowed > _WORTH_A_ROUND * (self.best.objective - self.best.bound)

    def _learn(self, appraisal: Appraisal | None) -> None:
        if appraisal:
            self.passes.append(appraisal)
            self._add_cut(appraisal)

    def _add_cut(self, appraisal: Appraisal) -> None:
        self.cuts.append(appraisal.cut)
        bound = master_bound(self.periods.problem, _root(self.periods.problem), self.cuts)
        self.best = replace(self.best, bound=max(self.best.bound, bound))
        announce(self.periods.clock, self.study, self.best, self.periods.problem.reference)


def _root(problem: Problem) -> Choice:
    root = Choice.root(problem.study, problem.counts, with_storage=True)
    assert root is not None  # the first sample had a plan
    return root
