"""The periods on which measures are proposed: all of a short study, and of a long one those that decide."""

from dataclasses import replace

import numpy as np

from ...grid.limits import HOLDS
from ...grid.powers import Powers
from ...grid.state import State, state_of
from ...grid.taps.flows import TapFlows
from ...solve.clock import Clock
from ...solve.estimate.gridless import GridlessModel
from ...solve.periods.sampling import Sample, clustered
from ...solve.strategy import estimated_periods
from ...study.measures import NOTHING
from ...study.variants import Variants
from ..outages.security import Security
from ..variant import Case

_JOINING = 3  # periods at a time
_NEARLY_WORST = 0.95  # of a limit's worst excess: a period with as much stands for that limit


class DecidingPeriods:
    """``variants``, ``idle`` and ``model`` are for the chosen ``steps``."""

    def __init__(self, whole: Variants, clock: Clock) -> None:
        self.whole, self.clock, study = whole, clock, whole.study
        periods, most = len(study.time.periods), estimated_periods(study)
        self.sample = Sample(study, np.ones(periods))
        if periods > most:
            self.sample = Sample(study, np.zeros(periods)) if study.options.sizes_only else clustered(study, most)
        self._model: GridlessModel | None = None
        self.steps = np.zeros(0, dtype=int)

    @property
    def model(self) -> GridlessModel:
        """Compiled when it is first needed."""
        self._model = self._model or GridlessModel(self.variants.study, self.clock)
        return self._model

    def widen(self, case: Case | None, idle: Powers, security: Security | None) -> bool:
        """Add the periods in which a variant breaks its limits most while all is idle. False if none is new."""
        state, built = None, case.built if case else NOTHING
        if not self.sample.count.all():
            flows = TapFlows(self.whole, built, idle)
            state = flows.at(case.taps.positions if case and case.taps else np.zeros((0, 0)))
        joining = [] if state is None else self._worst_periods(state)
        if security and state is not None:
            worst = [contingency.idle.worst.argmax() for contingency in security.failing(built)]
            periods = np.unique(self.whole.study.time.first.cumsum()[worst] - 1).tolist()
            new = [period for period in periods if not self.sample.count[period] and period not in joining]
            joining += new[:_JOINING]
        if len(self.steps) and not joining:
            return False
        if joining or not self.sample.count.any():
            self.sample = self.sample.requiring(joining or [0])
        study, chosen = self.whole.study, np.flatnonzero(self.sample.count)
        self.steps = np.concatenate([study.time.periods[k] for k in chosen])
        count = np.repeat(self.sample.count, list(map(len, study.time.periods)))[self.steps]
        self.variants, self._model = self.whole.take(self.steps, count), None
        if state is not None and len(study.curtailment) and state.excess.any():
            self._share_allowance(state.excess)
        if state is not None and study.options.sizes_only and state.excess[self.steps].any():
            self._scale_use(state.excess)
        self.idle = state_of(self.variants.grid(NOTHING), Powers.at_set_points(self.variants.study))
        return True

    def _worst_periods(self, state: State) -> list[int]:
        firsts, chosen = np.flatnonzero(self.whole.study.time.first), self.sample.count > 0
        worst = np.maximum.reduceat(state.margins.filled(1e3).values, firsts, axis=1)
        worst = worst[worst.max(axis=1) > HOLDS]
        joining = [int(np.add.reduceat(state.excess, firsts).argmax())] if len(worst) else []
        chosen[joining] = True
        for limit in worst[np.argsort(-worst.max(axis=1), kind="stable")]:
            if len(joining) < _JOINING and limit[chosen].max() < _NEARLY_WORST * limit.max():
                joining.append(int(limit.argmax()))
                chosen[joining] = True
        return [period for period in joining if not self.sample.count[period]]

    def _scale_use(self, excess: np.ndarray) -> None:
        """The chosen periods are the hardest. Over all, a unit cycles as much less as the limits are broken less."""
        whole, part = self.whole.study, self.variants.study
        mean = np.average(excess, weights=whole.time.hours)
        own = np.average(excess[self.steps], weights=part.time.hours)
        if part.units.storage.counts_cycles.any() and np.isfinite(mean):
            self.variants.study = part.used_more(float(mean / own))

    def _share_allowance(self, excess: np.ndarray) -> None:
        """The chosen periods may curtail as much of the cap as they have of the excess."""
        whole, part = self.whole.study, self.variants.study
        share = (excess * whole.time.hours)[self.steps].sum() / (excess @ whole.time.hours)
        energy = (whole.curtailment.allowance * whole.time.hours).sum(axis=1, keepdims=True) * share
        caps = replace(part.curtailment, allowance=energy / whole.time.hours[self.steps].sum(), pool=np.zeros((1, 1)))
        self.variants.study = replace(part, curtailment=caps)
