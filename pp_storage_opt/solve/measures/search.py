"""The order of the search: the grid as it is, measures alone, storage alone, all together, and then the proof."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from math import inf, nan

import numpy as np

from ...errors import InfeasibleError, SolverError, TimeLimitError
from ...model.objective import typical_size
from ...study.inputs import Inputs
from ...study.measures import Built, Measures
from ...study.study import Study
from ...study.taps import Taps, note_tap_controls
from ...study.variants import Variants
from ..clock import Clock, out_of_time
from ..comparison import solve_study
from ..estimate.state import State
from ..outcome import announce
from ..strategy import search_effort
from ..taps.controllers import Followed
from ..taps.flows import TapFlows
from ..tolerances import RESOLUTION
from .capacity import capacity_bound
from .enumeration import cheapest_first
from .proposals import Proposal, Proposer
from .scope import Scope
from .trials import Build, Case, Trials

NOTHING: Built = frozenset()
_WORTH_ONE_MORE = 10  # tolerances, that a trial beyond the effort has to promise
_LEAST_SAVING = 0.01  # of the objective; ``gap`` is a share of at least so much


@dataclass(frozen=True)
class Found:
    """``base`` has neither storage nor measures, and is None if that has no operating point."""

    best: Case
    base: Case | None
    build_s: float
    alone: tuple[Case | None, Case | None] | None = (
        None  # the best with storage, and with measures, if both are offered
    )


def find_plan(inputs: Inputs, study: Study, measures: Measures, build: Build, clock: Clock) -> Found:
    """The best plan, or the attempt that breaks the limits least. Notes go to ``inputs``."""
    variants = Variants(inputs, study, measures)
    note_tap_controls(inputs, variants.regulators(NOTHING))
    if len(measures) or variants.regulators(NOTHING):
        return _Search(Trials(variants, build, clock)).run()
    solved = solve_study(study, inputs, clock)
    best = Case(inputs, solved.study, solved.best)
    return Found(best, Case(inputs, study, solved.base) if solved.base else None, solved.build_s)


def find_any_measures(inputs: Inputs, study: Study, measures: Measures, build: Build, clock: Clock) -> Case | None:
    """The best case with measures and without new storage that is found in the time, with no proof."""
    search = _Search(Trials(Variants(inputs, study, measures), build, clock))
    with suppress(TimeLimitError):
        search.without_storage()
    return search.best(offer=False)


class _Search:
    """Every trial is kept, by its measures and whether it may build storage."""

    def __init__(self, trials: Trials) -> None:
        self.trials, self.variants, self.clock, self.study = trials, trials.variants, trials.clock, trials.study
        self.measures, self.options, self.effort = self.variants.measures, self.study.options, search_effort(self.study)
        self.offers_storage = bool(self.study.units.offered.any())
        self.scope = Scope(self.variants, self.clock)
        self.cases: dict[tuple[Built, bool], Case] = {}
        self.bounds: dict[tuple[Built, bool], float] = {}
        self.failure: Exception = out_of_time()
        self.build_s, self.by_capacity = 0.0, -inf

    def run(self) -> Found:
        """If the time passes, the best trial so far stands."""
        with suppress(TimeLimitError):
            self.without_storage()
            self._with_storage()
            self._prove()
        best = self.best(self.offers_storage)
        if best is None:
            raise self.failure
        best = self._with_fewest_moves(best)
        bound, base = self._bound(), self.cases.get((NOTHING, False))
        outcome = replace(
            best.outcome, bound=min(bound, best.outcome.objective), timed_out=self.clock.expired,
            proven_infeasible=bound == inf and not best.outcome.feasible,
        )
        alone = (
            (self.best(True, measures=False), self.best(False)) if len(self.measures) and self.offers_storage else None
        )
        final = replace(best, outcome=outcome)
        return Found(
            final,
            final if best is base and not (len(self.measures) or self.offers_storage) else base,
            self.build_s,
            alone,
        )

    def without_storage(self) -> None:
        """The grid as it is, and then with measures."""
        everything = np.ones(len(self.measures), dtype=bool)
        self.clock.report("the grid as it is")
        self._try(NOTHING, False)
        if self.variants.regulators(NOTHING) and self.trials.has_choices(False):
            self._improve(False, ~everything)
        if len(self.measures):
            self.clock.report("grid measures")
            self._improve(False, everything)

    def _with_storage(self) -> None:
        base = self.cases.get((NOTHING, False))
        if self.offers_storage and not (base and base.outcome.feasible and self._is_settled(base, True)):
            self.clock.report("storage")
            self._try(NOTHING, True)
            best = self.best(True)
            if best and best.outcome.feasible and not self.options.sizes_only and not self._holds(NOTHING, True):
                self._try(best.built, True)
            self.clock.report("storage and grid measures")
            self._improve(True, np.ones(len(self.measures), dtype=bool))

    def _holds(self, built: Built, offer: bool) -> bool:
        return (built, offer) in self.cases and self.cases[built, offer].outcome.feasible

    def _is_plan(self, case: Case) -> bool:
        """One without storage is none where units must be built, or where a hook may ask for any."""
        ruled = self.offers_storage and (self.options.n_units or self.options.extra)
        return case.outcome.feasible and not (ruled and case is self.cases.get((case.built, False)))

    def _try(
        self, built: Built, offer: bool, proposal: Proposal | None = None, start: Case | None = None
    ) -> Case | None:
        """Solve a variant, and keep the case unless the same variant has a better one."""
        if self.clock.expired:
            raise out_of_time()
        key, followed = (built, offer), self._taps(built, offer, proposal, start)
        known = self.cases.get(key)
        if known and known.taps and np.array_equal(known.taps.positions, followed.taps.positions):
            return None
        try:
            case = self.trials.solve(built, offer, followed)
        except (InfeasibleError, SolverError) as error:
            if isinstance(error, TimeLimitError):
                raise
            proven = isinstance(error, InfeasibleError) and error.proven and not followed.taps.regulators
            self.failure, self.bounds[key] = error, inf if proven else self.trials.floor(built)
            return None
        outcome, self.build_s = case.outcome, self.build_s + case.outcome.build_s
        bound = inf if outcome.proven_infeasible else outcome.bound if outcome.feasible else -inf
        self.bounds[key] = max(bound, self.trials.floor(built))
        if known is None or self._beats(case, known):
            self.cases[key] = case
        if (best := self.best(self.offers_storage)) and self._is_plan(best):
            announce(self.clock, self.study, replace(best.outcome, bound=self._bound()), self._reference)
        return case

    def _taps(self, built: Built, offer: bool, proposal: Proposal | None, start: Case | None) -> Followed:
        """For the proposal's powers. Without one, storage first gets the taps as near to the net's own as may be."""
        trials, taps = self.trials, Taps.unmoved(self.variants.regulators(built), len(self.study.time))
        if proposal is None or not taps.regulators:
            return trials.taps_for(TapFlows(self.variants, built, trials.idle), priced=not trials.has_choices(offer))
        powers = (
            start.powers.fitted(self.study)
            if start and start.outcome.feasible and not self.options.sizes_only
            else trials.idle
        )
        taps.positions[:, self.scope.steps] = proposal.taps.positions
        return trials.taps_for(
            TapFlows(self.variants, built, powers.with_steps(self.scope.steps, proposal.powers)), taps
        )

    @property
    def _reference(self) -> float:
        return self.cases[NOTHING, False].outcome.objective if self._holds(NOTHING, False) else nan

    def _tolerance(self, case: Case | None) -> float:
        """``gap`` of the saving, as in a single study."""
        size = typical_size(self.study)
        objective = case.outcome.objective if case and case.outcome.feasible else size
        saving = abs(self._reference - objective) if np.isfinite(self._reference) else abs(objective)
        return max(self.options.gap * max(saving, _LEAST_SAVING * abs(objective)), RESOLUTION * size / 100)

    def _beats(self, case: Case, other: Case) -> bool:
        """Of two plans that are as good, the one with less built and fewer moves."""
        if not (case.outcome.feasible and other.outcome.feasible):
            return case.outcome.feasible or (not other.outcome.feasible and _excess(case) < _excess(other))
        gain = other.outcome.objective - case.outcome.objective
        if abs(gain) > self._tolerance(case) * (1e-3 if self.options.objective == "investment" else 0.25):
            return gain > 0
        effort = [
            (self.measures.capex_of(each.built), len(each.built), each.moves, each.outcome.objective)
            for each in (case, other)
        ]
        return effort[0] < effort[1]

    def best(self, offer: bool, measures: bool = True) -> Case | None:
        """Of the trials so far, with or without storage and measures."""
        best = None
        for (built, with_storage), case in self.cases.items():
            counts = (offer or not with_storage) and (measures or not built)
            if counts and (not offer or self._is_plan(case) or not case.outcome.feasible):
                best = case if best is None or self._beats(case, best) else best
        return best

    def _improve(self, offer: bool, offered: np.ndarray) -> None:
        """Solve the best proposal, and propose again from the best case, for as long as that promises anything."""
        exact, last = not self.trials.has_choices(offer), None
        for round_ in range(self.effort.cheap_trials if exact else self.effort.trials + 1):
            best = self.best(offer, bool(offered.any())) or self.best(False)
            if best is None or (best.outcome.feasible and self._is_settled(best, offer)):
                return
            widened = self.scope.widen(None if self.scope.is_whole else self._idle_state(last or best))
            if exact and last and last.outcome.feasible and not widened:
                return
            if best.outcome.feasible and self.options.objective == "investment":
                offered = offered & (self.measures.cost < best.outcome.objective)
            if (
                last := self._try_proposed(best, offer, offered, _WORTH_ONE_MORE if round_ == self.effort.trials else 1)
            ) is None:
                return

    def _is_settled(self, best: Case, offer: bool) -> bool:
        return (
            not best.built
            and (self._is_plan(best) or not offer)
            and best.outcome.objective <= self.trials.floor(NOTHING)
        )

    def _idle_state(self, case: Case) -> State:
        assert case.taps
        return TapFlows(self.variants, case.built, self.trials.idle).at(case.taps.positions)

    def _try_proposed(self, start: Case, offer: bool, offered: np.ndarray, tolerances: float) -> Case | None:
        """The first proposal that is new, unless the start is a plan that promises as much."""
        tolerance = self._tolerance(start)
        try:
            proposer = Proposer(self.trials, self.scope, start, offer, offered, tolerance)
            proposals = proposer.descend({built for built, kind in self.bounds if kind == offer}, self.effort)
        except SolverError as error:
            if isinstance(error, TimeLimitError):
                raise
            return None
        is_plan = start.outcome.feasible and (self._is_plan(start) or not offer)
        needed = tolerances * tolerance if self.trials.has_choices(offer) else proposer.enough
        solved_so = (start.built, offer) in self.bounds
        for proposal in proposals:
            if is_plan and (not proposal.holds or proposal.value > proposer.reference - needed):
                return None if solved_so or self.options.sizes_only else self._try(start.built, offer)
            if case := self._try(proposal.built, offer, proposal, start):
                return case if proposal.holds or case.outcome.feasible else None
        return None

    def _open_sets(self, offer: bool, most: int) -> tuple[list[Built], float]:
        """Up to so many unsolved sets that might give a better plan, and a bound on all that follow."""
        best = self.best(offer)
        cutoff = best.outcome.objective - self._tolerance(best) * 1e-3 if best and self._is_plan(best) else inf
        sets = cheapest_first(self.measures, self.options.budget_eur)
        # Where measures cost nothing in the objective, a cheaper set may be as good.
        ties = self.options.objective == "capacity" and best is not None

        def matters(built: Built) -> bool:
            return self.trials.floor(built) < cutoff or bool(
                ties and best and self.measures.capex_of(built) < self.measures.capex_of(best.built)
            )

        found = list(
            islice((built for built in takewhile(matters, sets) if (built, offer) not in self.bounds), most + 1)
        )
        return found[:most], self.trials.floor(found[most]) if len(
            found
        ) > most else inf if cutoff == inf else best.outcome.objective if best else inf

    def _prove(self) -> None:
        """By the capacity of branches; or else try every set that might be better, if they are few."""
        offer, best = self.offers_storage, self.best(self.offers_storage)
        if self.options.objective == "investment" and not self.options.extra:
            self.by_capacity = capacity_bound(self.variants)
        if best and self._is_plan(best) and best.outcome.objective - self.by_capacity <= self._tolerance(best) * 1e-3:
            return
        by_flows = not self.trials.has_choices(offer) and self.options.sizes_only
        most = self.effort.sets_by_flows if by_flows else self.effort.sets_solved
        if len(self._open_sets(offer, most + 1)[0]) > most:
            return
        self.clock.report("proof")
        while open_sets := self._open_sets(offer, 1)[0]:
            built = open_sets[0]
            if self.variants.objection(built) or (
                not self.trials.has_choices(offer) and self.trials.is_ruled_out(built)
            ):
                self.bounds[built, offer] = inf
            else:
                self._try(built, offer)
                self.bounds.setdefault((built, offer), self.trials.floor(built))

    def _bound(self) -> float:
        """The least over the sets that were solved, and over the floors of the others."""
        offer = self.offers_storage
        rest = self._open_sets(offer, 0)[1]
        by_sets = min([rest, *(bound for (_, kind), bound in self.bounds.items() if kind == offer)])
        return max(by_sets, self.by_capacity)

    def _with_fewest_moves(self, best: Case) -> Case:
        """The taps were chosen for estimated powers. The solved ones may do with fewer moves."""
        offer = best is self.cases.get((best.built, True))
        if not (best.taps and best.outcome.feasible and best.moves and self.trials.has_choices(offer)):
            return best
        followed = self.trials.taps_for(TapFlows(self.variants, best.built, best.powers), best.taps)
        with suppress(InfeasibleError, SolverError):
            if followed.taps.moves < best.moves:
                case = self.trials.solve(best.built, offer, followed)
                if case.outcome.feasible and case.outcome.objective <= best.outcome.objective + self._tolerance(best):
                    return case
        return best


def _excess(case: Case) -> float:
    """By how much a case without a plan breaks the grid's limits."""
    net, dispatch = case.study.network, case.outcome.dispatch
    voltage = np.maximum(dispatch.vm - net.vm_max, net.vm_min - dispatch.vm) * net.node_present
    voltage = voltage * (case.study.options.formulation != "dc")
    return float(10 * np.nan_to_num(voltage).clip(0).sum() + (abs(dispatch.loading) - 1).clip(0).sum())
