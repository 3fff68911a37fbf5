"""Many periods with one investment: size on a few, operate all apart, and prove the bound by their prices."""

from dataclasses import replace
from math import nan
from time import monotonic

import numpy as np

from ...study.study import Study
from ..clock import Clock
from ..outcome import Outcome
from ..strategy import sample_periods
from .passes import PeriodFailed, Periods, broken
from .period import Operated, Sizes
from .refinement import Refinement
from .sampling import Sample, clustered, typical
from .screening import screened
from .sizing import Sizing


class Decomposition:
    """``optimise`` for a study of many periods. The pass without storage also screens them."""

    study: Study
    periods: Periods

    def __init__(self) -> None:
        self.base: list[Operated] = []

    def optimise(self, study: Study, *, clock: Clock, with_storage: bool = True, reference: float = nan) -> Outcome:
        """The best dispatch of all periods, with candidates or without."""
        started = monotonic()
        self.study, self.periods = study, Periods(study, reference, clock)
        build_s = monotonic() - started
        return replace(self._with_storage() if with_storage else self._without_storage(), build_s=build_s)

    def _without_storage(self) -> Outcome:
        units = self.study.units
        if (units.storage.counts_cycles & ~units.offered).any():
            return self._with_linked_periods()
        e, p = (np.where(units.offered, 0, most) for most in (units.e_max, units.p_max))
        try:
            self.base = self.periods.operate(Sizes(e, p), known=screened(self.study))
        except PeriodFailed as failure:
            raise failure.error from None
        if self.study.flexible and self._charges_peak and not broken(self.base):
            return self._with_linked_periods()
        outcome = self.periods.joined(self.base, np.zeros(len(units)))
        only_flow = not self.study.flexible and self.study.options.formulation == "ac"
        proven = sum(period.cut.constant for period in self.base if period.cut)
        return replace(
            outcome,
            bound=outcome.objective if only_flow else proven,
            proven_infeasible=only_flow and not outcome.feasible,
        )

    def _with_linked_periods(self) -> Outcome:
        """A peak, or the throughput of an existing unit, links the periods as a size does, and is chosen like one."""
        if not self.study.units.offered.any():
            return self._with_storage()
        sizing = Sizing(self.periods, self.base, with_storage=False)
        plan = sizing.plan(self._first_sample(sizing))
        self.base = plan.periods
        return plan.outcome

    @property
    def _charges_peak(self) -> bool:
        return len(self.study.peak_charge) > 0 and self.study.options.objective == "cost"

    def _periods_of_the_peaks(self) -> list[int]:
        charge, time = self.study.peak_charge, self.study.time
        if not (self._charges_peak and self.base):
            return []
        imports = np.hstack([period.dispatch.device_p[charge.device] for period in self.base])
        steps = np.where(charge.steps(time), imports, -np.inf).argmax(axis=1)
        return np.unique(time.first.cumsum()[steps] - 1).tolist()

    def _with_storage(self) -> Outcome:
        sizing = Sizing(self.periods, self.base)
        first = sizing.plan(self._first_sample(sizing))
        if self.study.options.sizes_only or not first.outcome.feasible:
            return first.outcome
        refinement = Refinement(sizing, first)
        best = refinement.best if self.study.options.typical_periods else refinement.run()
        sizing.refuse_if_unbounded(best)
        return best

    def _first_sample(self, sizing: Sizing) -> Sample:
        """The period that breaks the limits most; and where operation counts, typical ones and those of the peaks."""
        study, worst = self.study, broken(self.base)[:1] + self._periods_of_the_peaks()
        if sizing.needed_periods:
            return sizing.needed_periods
        if count := study.options.typical_periods:
            return typical(study, count).requiring(worst)
        if study.options.sizes_only:
            return Sample(study, np.zeros(len(self.periods))).requiring(worst or [0])
        return clustered(study, sample_periods(study)).requiring(worst)
