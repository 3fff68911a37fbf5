"""A plan for all periods: size the storage on a sample, operate every period, and add those that break a limit."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import nan

import numpy as np

from ...model.ageing import PRICE
from ...model.storage import TRIAL_SIZE, trial_caps
from ...study.arrays import take_steps
from ...study.study import Study
from ..one_model import optimise
from ..outcome import Outcome
from ..problem.failures import Unbounded, unbounded_storage
from .free_power import with_free_power, with_used_power
from .passes import PeriodFailed, Periods, broken
from .period import Operated, Sizes
from .rationing import operate_within
from .sampling import Sample
from .use import PeriodUse, Use, years_of_periods
from .use_factor import UseFactor, exact_sample

_JOINING = 2  # of the periods that break a limit, per round; sizes for the worst mostly cure the others
_SAME_SIZES = 0.3  # of the study's gap: the share by which sizes must differ to repay a pass
_GAP_FOR_SAMPLE = 0.4  # of the study's gap; the rest is left for how the other periods differ


@dataclass(frozen=True)
class SamplePlan:
    """An outcome of all periods, each period's part in it, and the sample that it was sized on."""

    outcome: Outcome
    periods: list[Operated]
    sample: Sample
    use: PeriodUse | None  # with which the periods were priced
    sizes: Sizes  # with which the periods were operated


class Sizing:
    """``base`` is each period without new storage, or empty if that is not known."""

    def __init__(self, periods: Periods, base: list[Operated], with_storage: bool = True) -> None:
        self.periods, self.base, self.study, self.with_storage = periods, base, periods.study, with_storage
        self.capped = False  # a sample's profit was unbounded, which that of all periods need not be
        self.use_factor = UseFactor(self.study, is_exact=self.needed_periods is not None)

    @cached_property
    def needed_periods(self) -> Sample | None:
        """Where throughput links the periods, a sample that has all of it, if there is one."""
        return exact_sample(self.study, broken(self.base)) if self.base else None

    @property
    def base_costs(self) -> np.ndarray | None:
        """Each period's objective without storage, if all hold their limits so."""
        if not self.base or broken(self.base):
            return None
        return np.array([period.dispatch.operating.sum() for period in self.base])

    def reference_of(self, sample: Sample) -> float:
        """The sample's objective without storage."""
        costs = self.base_costs
        if costs is None:
            return nan
        # A peak charge is in the objective of all periods, and in no period's own.
        return float((sample.count - 1) @ costs) + self.periods.problem.reference

    def study_of(self, sample: Sample, share_of_gap: float = 1.0) -> Study:
        """The study on the sample's periods."""
        study = replace(sample.taken, options=replace(self.study.options, gap=share_of_gap * self.study.options.gap))
        study = study.used_more(self.use_factor.factor)
        if not self.capped:
            return study
        caps = trial_caps(self.study)
        return replace(study, units=replace(study.units, e_max=caps.e, p_max=caps.p))

    def plan(self, sample: Sample, known: SamplePlan | None = None) -> SamplePlan:
        """Repeat until every period holds its limits, or the sample itself has no plan.

        Sizes that are as good as those of a ``known`` plan get that plan, and no pass of their own.
        """
        bound, factor, same = 0.0, self.use_factor, _SAME_SIZES * self.study.options.gap
        while True:
            sized = self._on_sample(sample)
            if not sized.feasible and factor.dropped():
                continue
            use = self._use(sized, sample)
            sizes = with_free_power(self.study, Sizes.of(sample.taken, sized.dispatch))
            if known and not use and known.outcome.feasible and sizes.are_near(known.sizes, same):
                return replace(known, sample=sample)
            try:
                periods, actual = self._operated(sized, sizes, sample, use)
            except PeriodFailed as failure:
                sample = sample.requiring([failure.period])
                continue
            outcome = self.periods.joined(periods, sized.dispatch.count)
            dispatch = with_used_power(self.study, outcome.dispatch, sizes.p, sized.dispatch.p)
            outcome = replace(outcome, dispatch=dispatch, timed_out=sized.timed_out)
            if not sized.feasible:
                proven = sized.proven_infeasible and not outcome.feasible and not self.capped and factor.is_relaxation
                outcome = replace(outcome, proven_infeasible=proven)
            elif self.study.options.sizes_only:  # holding the limits of some periods is a relaxation of holding all
                outcome = replace(outcome, bound=(bound := sized.bound if factor.is_relaxation else bound))
            if use and actual and outcome.feasible:
                if factor.refitted(sized.dispatch.e, use, actual):
                    continue
                outcome = replace(outcome, feasible=use.covers(self.study, sized.dispatch.e, actual))
            if not (sized.feasible and broken(periods)):
                return SamplePlan(outcome, periods, sample, use.by_period(self.study) if use else None, sizes)
            sample = sample.requiring(broken(periods)[:_JOINING])

    def refuse_if_unbounded(self, best: Outcome) -> None:
        """A plan at the trial size is no answer if a hundred times that size pays more over all periods."""
        e, p = best.dispatch.e, best.dispatch.p
        endless = np.isinf(np.minimum(*self.periods.problem.caps)) & (np.maximum(e, p) > TRIAL_SIZE / 2)
        if self.capped and endless.any():
            factor = np.where(endless, 100, 1)
            with suppress(PeriodFailed):
                use = Use.of(self.study, best.dispatch.discharge * factor[:, None])
                periods, _ = self._within(Sizes(e * factor, p * factor), use, {}, {})
                larger = self.periods.joined(periods, best.dispatch.count)
                if larger.feasible and larger.objective < best.objective:
                    raise unbounded_storage(self.study, int(endless.argmax()))

    def _on_sample(self, sample: Sample) -> Outcome:
        study = self.study_of(sample, 1.0 if self.study.options.sizes_only else _GAP_FOR_SAMPLE)
        try:
            reference, clock = self.reference_of(sample), self.periods.clock.aside()
            return optimise(study, with_storage=self.with_storage, reference=reference, clock=clock)
        except Unbounded:
            if self.capped or (sample.count == 1).all():
                raise
        self.capped = True
        return self._on_sample(sample)

    def _use(self, sized: Outcome, sample: Sample) -> Use | None:
        """What the sample's plan expects of the units that count their cycles, if any do."""
        if not self.study.units.storage.counts_cycles.any():
            return None
        price = sized.dispatch.others[PRICE] * (not self.study.options.sizes_only)
        return Use.from_sample(sample, self.study_of(sample), sized.dispatch.discharge, price)

    def _within(
        self, sizes: Sizes, use: Use | None, known: dict[int, Operated], spare: dict[int, Operated]
    ) -> tuple[list[Operated], Use | None]:
        if use and self.study.units.storage.counts_cycles.any():
            return operate_within(self.periods, sizes, use, known, spare)
        return self.periods.operate(sizes, known, spare), None

    def _operated(
        self, sized: Outcome, sizes: Sizes, sample: Sample, use: Use | None
    ) -> tuple[list[Operated], Use | None]:
        """Where operation costs nothing, any dispatch that holds the limits will do, and known ones are kept."""
        e, p, own = sized.dispatch.e, sized.dispatch.p, _split(sized, sample)
        if not self.study.options.sizes_only:
            return self._within(sizes.to_value(self.study), use, {}, own)
        return self._within(Sizes(e, p), use, self._idle(e, p, use) | (own if sized.feasible else {}), own)

    def _idle(self, e: np.ndarray, p: np.ndarray, use: Use | None) -> dict[int, Operated]:
        """The periods that hold without the new storage, unless it must be charged to keep its level."""
        units, year = self.study.units, years_of_periods(self.study)
        capacity = e[:, None] * self.study.ageing.left_by_age - (use.worn if use else 0)
        level = ((units.resting_level * units.offered)[:, None] * capacity)[:, year]
        if level[units.storage.kept_per_day < 1].any() or units.storage.counts_cycles[~units.offered].any():
            return {}
        return {
            k: Operated(replace(period.dispatch, e=e, p=p, energy=period.dispatch.energy + level[:, [k]]), True, 0.0)
            for k, period in enumerate(self.base)
            if period.feasible
        }


def _split(sized: Outcome, sample: Sample) -> dict[int, Operated]:
    """The sample's dispatch, each period counting once."""
    parts = {}
    for k, steps in zip(np.flatnonzero(sample.count).tolist(), sample.taken.time.periods, strict=True):
        part = take_steps(sized.dispatch, steps)
        parts[k] = Operated(replace(part, operating=part.operating / sample.count[k]), sized.feasible, 0.0)
    return parts
