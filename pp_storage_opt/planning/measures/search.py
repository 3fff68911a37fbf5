"""The order of the search: the grid as it is, measures alone, storage alone, all together, and then the proof."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from math import inf

import numpy as np

from ...errors import InfeasibleError, SolverError, TimeLimitError
from ...grid.taps.controllers import TapWindows, follow_controllers
from ...grid.taps.flows import TapFlows
from ...grid.taps.positions import breaks_more, safe_when_idle
from ...solve.clock import Clock, out_of_time
from ...solve.outcome import announce
from ...solve.strategy import keeps_sites, search_effort
from ...solve.with_and_without import solve_with_and_without
from ...study.inputs import Inputs
from ...study.measures import NOTHING, Built, Measures
from ...study.outages import build_outages, check_outages
from ...study.study import Study
from ...study.taps import Taps, note_tap_controls
from ...study.variants import Variants
from ..trials import Build, Case, Trials
from .capacity import capacity_bound
from .deciding_periods import DecidingPeriods
from .greedy import greedy_sets
from .proposals import Proposal, Proposer
from .trial_log import TrialLog

_WORTH_ONE_MORE = 10  # tolerances, that a trial beyond the effort has to promise
_USED = 0.01  # of the largest unit's power
_FOR_PROPOSALS = 0.75  # of a time limit; the rest is for trying them
_MOST_GREEDY_MEASURES = 40
_MOST_MISSES = 2  # trials in a row that bring no better plan


@dataclass(frozen=True)
class SearchResult:
    """``base`` has neither storage nor measures, and is None if that has no operating point."""

    best: Case
    base: Case | None
    build_s: float
    alone: tuple[Case | None, Case | None] | None = None  # with storage, and with measures, if both are offered


def find_plan(inputs: Inputs, study: Study, measures: Measures, build: Build, clock: Clock) -> SearchResult:
    """The best plan, or the attempt that breaks the limits least. Notes go to ``inputs``."""
    trials = prepared_trials(inputs, study, measures, build, clock)
    if len(measures) or trials.variants.regulators(NOTHING) or trials.guard:
        return search(trials)
    solved = solve_with_and_without(study, inputs, clock)
    base = Case(inputs, study, solved.base) if solved.base else None
    return SearchResult(Case(inputs, solved.study, solved.best), base, solved.build_s)


def prepared_trials(inputs: Inputs, study: Study, measures: Measures, build: Build, clock: Clock) -> Trials:
    """Those of the user's study, with the notes on its taps, outages and measures."""
    variants = Variants(inputs, study, measures)
    note_tap_controls(inputs, variants.regulators(NOTHING))
    if outages := build_outages(inputs):
        check_outages(inputs, study, outages)
    variants.note_objections()
    return Trials(variants, build, clock)


def search(trials: Trials) -> SearchResult:
    """Among measures, taps and storage."""
    return _Search(trials).run()


def find_any_measures(
    inputs: Inputs, study: Study, measures: Measures, build: Build, clock: Clock
) -> tuple[Case | None, bool]:
    """The best case with measures and without new storage, by one descent; and whether the time passed first."""
    search = _Search(Trials(Variants(inputs, study, measures), build, clock))
    with suppress(TimeLimitError):
        search.without_storage()
    return search.ledger.best(offer=False), search.scope.clock.expired


class _Search:
    """``offer`` says whether a stage or a trial may build storage."""

    def __init__(self, trials: Trials) -> None:
        self.trials, self.variants, self.clock, self.study = trials, trials.variants, trials.clock, trials.study
        self.measures, self.options, self.effort = self.variants.measures, self.study.options, search_effort(self.study)
        self.ledger = TrialLog(trials)
        self.scope = DecidingPeriods(self.variants, self.clock.within(_FOR_PROPOSALS * self.clock.remaining_s))
        self.failures: list[Exception] = []
        self.build_s, self.by_capacity = 0.0, -inf

    def run(self) -> SearchResult:
        """If the time passes, the best trial so far stands."""
        ledger, offer = self.ledger, self.ledger.offers_storage
        with suppress(TimeLimitError):
            self.without_storage()
            self._from_greedy_rule()
            self._with_storage()
            self._prove()
        if (best := ledger.best(offer)) is None:
            raise self.failures[-1] if self.failures and not self.clock.expired else out_of_time()
        self._note_failures()
        bound, final = max(ledger.bound(), self.by_capacity), self._with_fewest_moves(best)
        final = replace(final, outcome=replace(
            final.outcome, bound=min(bound, final.outcome.objective), timed_out=self.scope.clock.expired,
            proven_infeasible=bound == inf and not final.outcome.feasible,
        ))
        if not (len(self.measures) or offer):  # only taps were chosen, so the plan is its own base
            return SearchResult(final, final, self.build_s)
        alone = (ledger.best(True, with_measures=False), ledger.best(False)) if len(self.measures) and offer else None
        return SearchResult(final, ledger.base, self.build_s, alone)

    def without_storage(self) -> None:
        """The grid as it is, and then with measures."""
        self.clock.report("the grid as it is")
        self._try_afresh(NOTHING, False)
        if self.variants.regulators(NOTHING) and self.trials.has_choices(False):
            self._improve(False, with_measures=False)
        if len(self.measures):
            self.clock.report("grid measures")
            self._improve(False)

    def _from_greedy_rule(self) -> None:
        """A second start, which is given up once it costs as much as the best plan."""
        among_all = len(self.measures) and self.trials.offered.all()
        if not among_all or self.options.objective != "investment" or self._needs_nothing(False):
            return
        best = self.ledger.best(False)
        most = best.outcome.objective if best and best.outcome.feasible else inf
        for built, holds in islice(greedy_sets(self.trials, self.scope.variants), _MOST_GREEDY_MEASURES + 1):
            if self.scope.clock.expired or self.measures.cost_of(built) >= most:
                return
            if holds and (case := self._try(built, False)) and case is self.ledger.best(False):
                self._improve(False)

    def _with_storage(self) -> None:
        if not self.ledger.offers_storage or self._needs_nothing(True):
            return
        self.clock.report("storage")
        alone, with_measures = self._try_afresh(NOTHING, True), self.ledger.best(False)
        if with_measures and self.trials.floor(with_measures.built) < self.ledger.cutoff():
            # Storage may finish what measures alone cannot. And where it earns, the estimates need a plan with some.
            none_earns = not (self.options.sizes_only or (alone and alone.outcome.feasible))
            if with_measures.built and (none_earns or not with_measures.outcome.feasible):
                self._try_afresh(with_measures.built, True)
        if len(self.measures) or self.variants.regulators(NOTHING):
            self.clock.report("storage and grid measures")
            self._improve(True)

    def _needs_nothing(self, offer: bool) -> bool:
        base = self.ledger.base
        return bool(base and self.ledger.is_plan(base, offer) and base.outcome.objective <= self.trials.floor(NOTHING))

    def _try_afresh(self, built: Built, offer: bool) -> Case | None:
        """Without a proposal. Taps that do best alone can hinder a dispatch, which then gets them unmoved too."""
        case, flows = self._try(built, offer), TapFlows(self.variants, built, self.trials.idle)
        if all(regulator.control for regulator in flows.regulators) or not self.trials.has_choices(offer):
            return case
        unmoved = follow_controllers(flows, Taps.unmoved(flows.regulators, len(self.study.time)))
        if not (case and case.taps and case.outcome.feasible) or breaks_more(flows, case.taps, unmoved.taps):
            self._solve(built, offer, unmoved)
        return self.ledger.cases.get((built, offer))

    def _try(
        self, built: Built, offer: bool, proposal: Proposal | None = None, start: Case | None = None
    ) -> Case | None:
        """Solve a variant with the taps and sites that suit a proposal."""
        sites = self._sites(proposal, start) if offer else None
        return self._solve(built, offer, self._taps(built, offer, proposal, start), sites)

    def _solve(self, built: Built, offer: bool, followed: TapWindows, sites: np.ndarray | None = None) -> Case | None:
        """None if that fails, or if the variant was solved with the same taps before."""
        if self.clock.expired:
            raise out_of_time()
        ledger = self.ledger
        known = ledger.cases.get((built, offer))
        if known and known.taps and np.array_equal(known.taps.positions, followed.taps.positions):
            return None
        try:
            case = self.trials.solve(built, offer, followed, sites, ledger.cutoff())
        except TimeLimitError:
            raise
        except (InfeasibleError, SolverError) as error:
            proven = isinstance(error, InfeasibleError) and error.proven and not followed.taps.regulators
            ledger.bounds[built, offer] = inf if proven else self.trials.floor(built)
            self.failures.append(error)
            return None
        self.build_s += case.outcome.build_s
        ledger.enter(case, offer)
        if (best := ledger.best(ledger.offers_storage)) and ledger.is_plan(best):
            announce(self.clock, self.study, replace(best.outcome, bound=ledger.bound()), ledger.reference)
        return case

    def _sites(self, proposal: Proposal | None, start: Case | None) -> np.ndarray | None:
        """Where choosing a few sites again would take most of a trial: those of a plan, if the proposal keeps them."""
        if not (proposal and start and self.ledger.is_plan(start) and keeps_sites(self.study)):
            return None
        sites, powers = start.outcome.dispatch.p > 0, proposal.powers
        used = (powers.charge + powers.discharge).max(axis=1) > _USED * start.outcome.dispatch.p.max()
        if len(sites) != len(used) or (used & ~sites).any():
            return None
        return sites if (sites & self.study.units.offered).sum() == self.options.max_sites else None

    def _taps(self, built: Built, offer: bool, proposal: Proposal | None, start: Case | None) -> TapWindows:
        """For a proposal's powers. Without one, storage gets the taps as near to the net's own as the limits allow."""
        trials, taps = self.trials, Taps.unmoved(self.variants.regulators(built), len(self.study.time))
        if proposal is None or not taps.regulators:
            return trials.taps_for(TapFlows(self.variants, built, trials.idle), priced=not trials.has_choices(offer))
        elsewhere = trials.idle
        if start and start.outcome.feasible and not self.options.sizes_only:
            elsewhere = start.powers.fitted(self.study)
        taps.positions[:, self.scope.steps] = proposal.taps.positions
        powers = elsewhere.with_steps(self.scope.steps, proposal.powers)
        followed = trials.taps_for(TapFlows(self.variants, built, powers), taps)
        if self.options.sizes_only or not offer or any(regulator.control for regulator in taps.regulators):
            return followed
        return followed._replace(taps=safe_when_idle(TapFlows(self.variants, built, trials.idle), followed.taps))

    def _improve(self, offer: bool, with_measures: bool = True) -> None:
        """Solve the best proposal, and propose again from the best case, for as long as that promises anything."""
        exact, last, misses = not self.trials.has_choices(offer), None, 0
        for round_ in range(self.effort.cheap_trials if exact else self.effort.trials + 1):
            best = self.ledger.best(offer, with_measures) or self.ledger.best(False, with_measures)
            misses = misses + 1 if last and last is not best and self.ledger.is_plan(best, offer) else 0
            if self._needs_nothing(offer) or (misses == _MOST_MISSES and not exact):
                return
            widened = self.scope.widen(last or best, self.trials.idle, self.trials.guard)
            if exact and last and last.outcome.feasible and not widened:
                return
            offered = self.trials.offered & with_measures
            if self.trials.guard:
                offered &= ~self.trials.guard.upset_by()
            if best and self.ledger.is_plan(best, offer) and self.options.objective == "investment":
                offered &= self.measures.cost < best.outcome.objective
            patience = _WORTH_ONE_MORE if round_ == self.effort.trials else 1
            if (last := self._try_proposed(best, offer, offered, patience)) is None:
                return

    def _try_proposed(self, start: Case | None, offer: bool, offered: np.ndarray, tolerances: float) -> Case | None:
        """The first proposal that is new, if it promises so many tolerances more than a plan that it starts from."""
        tolerance, solved = self.ledger.tolerance(start), {built for built, kind in self.ledger.bounds if kind == offer}
        proposer = Proposer(self.trials, self.scope, start, offer, offered, tolerance)
        proposals = proposer.descend(solved, self.effort)
        needed = tolerances * tolerance if self.trials.has_choices(offer) else proposer.prices.enough
        for proposal in proposals:
            promising = proposal.holds and proposal.value <= proposer.reference - needed
            if start and self.ledger.is_plan(start, offer) and not promising:
                # Storage that earns is worth a solve even with the same measures.
                return None if start.built in solved or self.options.sizes_only else self._try(start.built, offer)
            if case := self._try(proposal.built, offer, proposal, start):
                return case if proposal.holds or case.outcome.feasible else None
        return None

    def _prove(self) -> None:
        """By the capacity of branches; or else by trying every set that might be better, if they are few."""
        ledger, offer = self.ledger, self.ledger.offers_storage
        if ledger.bound() < ledger.cutoff():
            self.by_capacity = capacity_bound(self.variants, self.trials.guard)
        choices = self.trials.has_choices(offer)
        most = self.effort.sets_by_flows if self.options.sizes_only and not choices else self.effort.sets_solved
        if self.by_capacity >= ledger.cutoff() or len(list(islice(ledger.open_sets(), most + 1))) > most:
            return
        self.clock.report("proof")
        for built in ledger.open_sets():
            if self.variants.objection(built) or (not choices and self.trials.is_ruled_out(built)):
                ledger.bounds[built, offer] = inf
            else:
                self._try(built, offer)

    def _with_fewest_moves(self, best: Case) -> Case:
        """The taps were chosen for estimated powers. The solved ones may do with fewer moves."""
        offer = best is self.ledger.cases.get((best.built, True))
        if not (best.taps and best.outcome.feasible and best.moves and self.trials.has_choices(offer)):
            return best
        followed = self.trials.taps_for(TapFlows(self.variants, best.built, best.powers), best.taps)
        with suppress(InfeasibleError, SolverError):
            if followed.taps.moves < best.moves:
                case = self.trials.solve(best.built, offer, followed, sites=best.outcome.dispatch.p > 0)
                dearer_by = case.outcome.objective - best.outcome.objective
                if case.outcome.feasible and dearer_by <= self.ledger.tolerance(best):
                    return case
        return best

    def _note_failures(self) -> None:
        notes, failed = self.variants.inputs.notes, [each for each in self.failures if isinstance(each, SolverError)]
        if self.ledger.base is None:
            notes.append("The grid as it is could not be solved, so there is no comparison.")
        if len(failed) > (self.ledger.base is None):
            notes.append(
                f"The solver failed on {len(failed)} variants of the grid, which were passed over: {failed[-1]}"
            )
