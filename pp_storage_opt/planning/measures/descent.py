"""Trials that improve on the best case so far, each proposed by an estimate around it."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ...errors import InfeasibleError, SolverError, TimeLimitError
from ...grid.taps.controllers import TapWindows, follow_controllers
from ...grid.taps.flows import TapFlows
from ...grid.taps.positions import breaks_more, safe_when_idle
from ...solve.clock import out_of_time
from ...solve.outcome import announce
from ...solve.strategy import keeps_sites, search_effort
from ...study.measures import NOTHING, Built
from ...study.taps import Taps
from ..trials import Trials
from ..variant import Case
from .deciding_periods import DecidingPeriods
from .proposals import Proposal, Proposer
from .trial_log import TrialLog

_WORTH_ONE_MORE = 10  # tolerances, that a trial beyond the effort has to promise
_USED = 0.01  # of the largest unit's power
_MOST_MISSES = 2  # trials in a row that bring no better plan


@dataclass(frozen=True)
class Descent:
    """It builds storage if its ``trials`` do, and enters every case into the ``log``."""

    trials: Trials
    log: TrialLog
    periods: DecidingPeriods

    def is_plan(self, case: Case | None) -> bool:
        """Whether a case holds the limits, and has all that these trials must build."""
        return self.log.is_plan(case, self.trials.with_storage)

    @property
    def needs_nothing(self) -> bool:
        """Whether no plan can be better than the grid as it is."""
        base = self.log.base
        return bool(base and self.is_plan(base) and base.outcome.objective <= self.trials.floor(NOTHING))

    def try_afresh(self, built: Built) -> Case | None:
        """Try some measures without a proposal. Taps that do best alone can hinder a dispatch, so it tries both."""
        trials, case = self.trials, self.try_measures(built)
        flows = TapFlows(trials.variants, built, trials.idle)
        if all(regulator.control for regulator in flows.regulators) or not trials.has_choices:
            return case
        unmoved = follow_controllers(flows, Taps.unmoved(flows.regulators, len(trials.study.time)))
        if not (case and case.taps and case.outcome.feasible) or breaks_more(flows, case.taps, unmoved.taps):
            self._run(built, unmoved)
        return self.log.cases.get((built, trials.with_storage))

    def try_measures(self, built: Built) -> Case | None:
        """Try some measures with the taps that suit the idle grid."""
        return self._run(built, self.trials.first_taps(built))

    def improve(self, with_measures: bool = True) -> None:
        """Solve the best proposal, and propose again from the best case, for as long as that promises anything."""
        trials, log, effort = self.trials, self.log, search_effort(self.trials.study)
        last, misses = None, 0
        for round_ in range(effort.trials + 1 if trials.has_choices else effort.cheap_trials):
            best = log.best(trials.with_storage, with_measures) or log.best(False, with_measures)
            misses = misses + 1 if last and last is not best and self.is_plan(best) else 0
            is_spent = self.periods.clock.expired or (misses == _MOST_MISSES and trials.has_choices)
            if is_spent or self.needs_nothing:
                return
            widened = self.periods.widen(last or best, trials.idle, trials.security)
            if not trials.has_choices and last and last.outcome.feasible and not widened:
                return
            patience = _WORTH_ONE_MORE if round_ == effort.trials else 1
            if (last := self._try_proposed(best, self._worth_proposing(best) & with_measures, patience)) is None:
                return

    def _worth_proposing(self, best: Case | None) -> np.ndarray:
        trials, offered = self.trials, self.trials.offered
        if trials.security:
            offered = offered & ~trials.security.upsetting_projects()
        if best and self.is_plan(best) and trials.study.options.objective == "investment":
            offered = offered & (trials.variants.measures.cost < best.outcome.objective)
        return offered

    def _try_proposed(self, start: Case | None, offered: np.ndarray, tolerances: float) -> Case | None:
        """The first proposal that is new, if it promises so many tolerances more than a plan that it starts from."""
        trials, tolerance = self.trials, self.log.tolerance(start)
        solved = {built for built, with_storage in self.log.bounds if with_storage == trials.with_storage}
        proposer = Proposer(trials, self.periods, start, offered, tolerance)
        needed = tolerances * tolerance if trials.has_choices else proposer.prices.enough
        for proposal in proposer.descend(solved, search_effort(trials.study)):
            promising = proposal.holds and proposal.value <= proposer.reference - needed
            if start and self.is_plan(start) and not promising:
                # Storage that earns is worth a solve even with the same measures.
                is_done = start.built in solved or trials.study.options.sizes_only
                return None if is_done else self.try_measures(start.built)
            if case := self._run(proposal.built, self._taps(proposal, start), self._sites(proposal, start)):
                return case if proposal.holds or case.outcome.feasible else None
        return None

    def _sites(self, proposal: Proposal, start: Case | None) -> np.ndarray | None:
        """Where choosing a few sites again would take most of a trial: those of a plan, if the proposal keeps them."""
        study = self.trials.study
        if not (self.trials.with_storage and start and self.is_plan(start) and keeps_sites(study)):
            return None
        sites, powers = start.outcome.dispatch.p > 0, proposal.powers
        used = (powers.charge + powers.discharge).max(axis=1) > _USED * start.outcome.dispatch.p.max()
        if len(sites) != len(used) or (used & ~sites).any():
            return None
        return sites if (sites & study.units.offered).sum() == study.options.max_sites else None

    def _taps(self, proposal: Proposal, start: Case | None) -> TapWindows:
        """The positions that suit a proposal's powers, at all steps of the study."""
        trials, study, built = self.trials, self.trials.study, proposal.built
        taps = Taps.unmoved(trials.variants.regulators(built), len(study.time))
        if not taps.regulators:
            return trials.first_taps(built)
        elsewhere = trials.idle
        if start and start.outcome.feasible and not study.options.sizes_only:
            elsewhere = start.powers.fitted(study)
        taps.positions[:, self.periods.steps] = proposal.taps.positions
        powers = elsewhere.with_steps(self.periods.steps, proposal.powers)
        suited = trials.taps_for(TapFlows(trials.variants, built, powers), taps)
        if study.options.sizes_only or not trials.with_storage or any(each.control for each in taps.regulators):
            return suited
        return suited._replace(taps=safe_when_idle(TapFlows(trials.variants, built, trials.idle), suited.taps))

    def _run(self, built: Built, taps: TapWindows, sites: np.ndarray | None = None) -> Case | None:
        """None if the trial fails, or if the variant was solved with the same taps before."""
        trials, log, key = self.trials, self.log, (built, self.trials.with_storage)
        if trials.clock.expired:
            raise out_of_time()
        if (known := log.cases.get(key)) and known.taps and np.array_equal(known.taps.positions, taps.taps.positions):
            return None
        try:
            case = trials.run(built, taps, sites, log.cutoff())
        except TimeLimitError:
            raise
        except (InfeasibleError, SolverError) as error:
            proven = isinstance(error, InfeasibleError) and error.proven and not taps.taps.regulators
            log.bounds[key] = inf if proven else trials.floor(built)
            log.failures.append(error)
            return None
        log.enter(case)
        if (best := log.best()) and log.is_plan(best):
            announce(trials.clock, trials.study, replace(best.outcome, bound=log.bound()), log.reference)
        return case
