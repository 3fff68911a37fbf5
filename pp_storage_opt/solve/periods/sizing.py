"""A plan for all periods: size the storage on a sample, operate every period, and add those that break a limit."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from ...model.storage import TRIAL_SIZE, trial_caps
from ...study.arrays import take_steps
from ...study.study import Study
from ..one_model import optimise
from ..outcome import Outcome
from ..problem.failures import Unbounded, unbounded_storage
from .passes import PeriodFailed, Periods, broken
from .period import Operated, Sizes
from .sampling import Sample

_JOINING = 2  # of the periods that break a limit, per round; sizes for the worst mostly cure the others
_GAP_FOR_SAMPLE = 0.4  # of the study's gap; the rest is left for how the other periods differ


@dataclass(frozen=True)
class SamplePlan:
    """An outcome of all periods, each period's part in it, and the sample that it was sized on."""

    outcome: Outcome
    periods: list[Operated]
    sample: Sample


class Sizing:
    """``base`` is each period without new storage, or empty if that is not known."""

    def __init__(self, periods: Periods, base: list[Operated], with_storage: bool = True) -> None:
        self.periods, self.base, self.study, self.with_storage = periods, base, periods.study, with_storage
        self.capped = False  # a sample's profit was unbounded, which that of all periods need not be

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
        if not self.capped:
            return study
        caps = trial_caps(self.study)
        return replace(study, units=replace(study.units, e_max=caps.e, p_max=caps.p))

    def plan(self, sample: Sample) -> SamplePlan:
        """Repeat until every period holds its limits, or the sample itself has no plan."""
        while True:
            sized = self._on_sample(sample)
            try:
                periods = self._operated(sized, sample)
            except PeriodFailed as failure:
                sample = sample.requiring([failure.period])
                continue
            outcome = replace(self.periods.joined(periods, sized.dispatch.count), timed_out=sized.timed_out)
            if not sized.feasible:
                proven = sized.proven_infeasible and not outcome.feasible and not self.capped
                outcome = replace(outcome, proven_infeasible=proven)
            elif self.study.options.sizes_only:  # holding the limits of some periods is a relaxation of holding all
                outcome = replace(outcome, bound=sized.bound)
            if outcome.feasible or not sized.feasible:
                return SamplePlan(outcome, periods, sample)
            sample = sample.requiring(broken(periods)[:_JOINING])

    def refuse_if_unbounded(self, best: Outcome) -> None:
        """A plan at the trial size is no answer if a hundred times that size pays more over all periods."""
        e, p = best.dispatch.e, best.dispatch.p
        endless = np.isinf(np.minimum(*self.periods.problem.caps)) & (np.maximum(e, p) > TRIAL_SIZE / 2)
        if self.capped and endless.any():
            factor = np.where(endless, 100, 1)
            with suppress(PeriodFailed):
                larger = self.periods.joined(self.periods.operate(Sizes(e * factor, p * factor)), best.dispatch.count)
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

    def _operated(self, sized: Outcome, sample: Sample) -> list[Operated]:
        """Where operation costs nothing, any dispatch that holds the limits will do, and known ones are kept."""
        e, p, own = sized.dispatch.e, sized.dispatch.p, _split(sized, sample)
        if not self.study.options.sizes_only:
            return self.periods.operate(Sizes.of(sample.taken, sized.dispatch).to_value(self.study), spare=own)
        return self.periods.operate(Sizes(e, p), known=self._idle(e, p) | (own if sized.feasible else {}), spare=own)

    def _idle(self, e: np.ndarray, p: np.ndarray) -> dict[int, Operated]:
        """The periods that hold without the new storage, unless it must be charged to keep its level."""
        units = self.study.units
        level = np.where(np.isnan(units.soc_initial), units.storage.floor, units.soc_initial) * e * units.offered
        if (level * (units.storage.kept_per_day < 1)).any():
            return {}
        return {
            k: Operated(replace(period.dispatch, e=e, p=p, energy=period.dispatch.energy + level[:, None]), True, 0.0)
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
