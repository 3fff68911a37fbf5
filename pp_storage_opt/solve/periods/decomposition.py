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
from .sizing import Sizing


class Decomposition:
    """``optimise`` for a study of many periods. The pass without storage also screens them."""

    def __init__(self, study: Study, clock: Clock) -> None:
        started = monotonic()
        self.study, self.periods = study, Periods(study, clock)
        self.build_s = monotonic() - started
        count = study.options.typical_periods
        self.typical = typical(study, count) if count else None
        self.base: list[Operated] = []

    def optimise(self, offer: bool = True, reference: float = nan) -> Outcome:
        """The best dispatch of all periods, with candidates or without."""
        return self._with_storage(reference) if offer else self._without_storage()

    def _without_storage(self) -> Outcome:
        units = self.study.units
        e, p = (np.where(units.offered, 0, most) for most in (units.e_max, units.p_max))
        try:
            self.base = self.periods.operate(Sizes(e, p))
        except PeriodFailed as failure:
            raise failure.error from None
        outcome = self.periods.joined(self.base, np.zeros(len(units)))
        only_flow = not self.study.flexible and self.study.options.formulation == "ac"
        proven = sum(period.cut.constant for period in self.base if period.cut)
        return replace(
            outcome,
            bound=outcome.objective if only_flow else proven,
            build_s=self.build_s,
            proven_infeasible=only_flow and not outcome.feasible,
        )

    def _with_storage(self, reference: float) -> Outcome:
        self.periods.problem = replace(self.periods.problem, reference=reference)
        sizing = Sizing(self.periods, self.base)
        first = sizing.plan(self._first_sample())
        if self.study.options.sizes_only or not first.outcome.feasible:
            return first.outcome
        refinement = Refinement(sizing, first)
        best = refinement.best if self.typical else refinement.run()
        sizing.refuse_if_unbounded(best)
        return best

    def _first_sample(self) -> Sample:
        """Typical periods, and the one that breaks the limits most. Where only limits count, that one alone."""
        worst = broken(self.base)[:1]
        if self.study.options.sizes_only and not self.typical:
            return Sample(self.study, np.zeros(len(self.periods))).requiring(worst or [0])
        return (self.typical or clustered(self.study, sample_periods(self.study))).requiring(worst)
