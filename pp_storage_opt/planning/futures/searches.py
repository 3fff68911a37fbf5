"""The searches for a study with scenarios: one plan for all, each scenario's own best, and a plan that waits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, inf, nan
from typing import cast

import numpy as np

from ...errors import InfeasibleError
from ...options import Options
from ...parallel import most_workers, run_side_by_side
from ...solve.clock import Clock, out_of_time
from ...solve.strategy import scenarios_in_processes
from ...solve.tolerances import RESOLUTION
from ...study.measures import Measures
from ...study.scenarios import Future
from ..trials import Trials
from ..variant import Case, SearchResult
from .attempts import Attempt, OwnSearch, attempted, joined_years, one_for_all, trials_of, with_timing
from .branches import Branches, timing_of
from .waiting import wait_and_see

_FOR_EACH, _BEFORE_WAITING = 0.4, 0.5  # of the time that is left


@dataclass(frozen=True)
class Failure:
    """There is no plan: for one scenario by itself, or if that is None, for all together.

    ``cases`` has the best attempt in each scenario that it is about.
    """

    scenario: int | None
    trials: Trials
    attempt: Case
    cases: dict[int, Case]


@dataclass(frozen=True)
class FuturePlans:
    """The plan as each scenario has it. ``bound`` is on the expected objective.

    ``own_best`` is the least objective known for each scenario by itself, and NaN where its search gave none.
    ``at_once`` is the expected objective if all is decided now, and None if this plan does that. ``joint`` is the
    result for all scenarios together, where nothing may wait.
    """

    found: list[SearchResult]
    own_best: np.ndarray
    bound: float
    timed_out: bool
    notes: list[str]
    at_once: float | None = None
    joint: SearchResult | None = None


def no_plan_by_itself(name: str) -> str:
    """How the error opens that names a scenario."""
    return f"The scenario {name!r} has no plan, even by itself."


class Searches:
    """``options`` are the user's."""

    def __init__(self, futures: Sequence[Future], measures: Measures, options: Options, clock: Clock) -> None:
        self.futures, self.measures, self.options, self.clock = futures, measures, options, clock
        self.trials = [trials_of(future.inputs, future.options, measures, clock) for future in futures]
        self.is_hopeless: bool | None = None  # once it is searched: whether it is proven that no plan can wait

    def run(self) -> FuturePlans | Failure:
        """The best plan, or why there is none."""
        if len(self.futures) == 1:
            return self._for_the_only_one()
        own, waits = self._own_plans(), bool(self.options.known_in_year)
        if failure := self._failure_by_itself(own, only_if_proven=True):
            return failure
        joined = joined_years(self.futures, self.trials, self.options.years or 1)
        clock = self.clock.within((_BEFORE_WAITING if waits else 1) * self.clock.remaining_s)
        trials = trials_of(joined.inputs, replace(self.options, known_in_year=None), self.measures, clock)
        clock.report("one plan for all")
        alone = [attempt.cases[0] for attempt in own if attempt.holds]
        for_all = one_for_all(replace(trials, compares=not waits), joined, self.trials, alone)
        if not for_all.holds:
            failure = self._failure_by_itself(own)
            plans = self._waiting(for_all, own) if waits and not failure else None
            return failure or plans or self._failure_together(trials, for_all)
        bound = cast(SearchResult, for_all.found).best.outcome.bound
        if waits:
            for_all = replace(for_all, found=None)
            del joined, trials  # which are as large as all scenarios together
            plans = self._with_hardest_for_all(cast(FuturePlans, self._waiting(for_all, own)))
            return self._with_doubt(plans, bound)
        return replace(self._plans(for_all.cases, bound, for_all, own), joint=for_all.found)

    def _for_the_only_one(self) -> FuturePlans | Failure:
        attempt = attempted(self.trials[0])
        if not (attempt.holds and attempt.found):
            return self._failure_by_itself([attempt]) or self._failure_together(self.trials[0], attempt)
        outcome = attempt.found.best.outcome
        objective, notes = np.array([outcome.objective]), list(attempt.notes)
        return FuturePlans([attempt.found], objective, outcome.bound, outcome.timed_out, notes)

    def _own_plans(self) -> list[Attempt]:
        """Each scenario's best plan by itself, side by side."""
        self.clock.report("each scenario by itself")
        heavy = scenarios_in_processes(self.trials[0].study)
        seconds = _FOR_EACH * self.clock.remaining_s / ceil(len(self.futures) / (most_workers() if heavy else 1))
        searches = [OwnSearch(future, self.measures, seconds, self.clock) for future in self.futures]
        return run_side_by_side(OwnSearch.run, searches, heavy)

    def _waiting(self, for_all: Attempt, own: Sequence[Attempt]) -> FuturePlans | None:
        """The best plan that may wait, if there is any."""
        joined = joined_years(self.futures, self.trials, (self.options.known_in_year or 1) - 1)
        trials = replace(trials_of(joined.inputs, self.options, self.measures, self.clock), compares=False)
        branches = Branches(trials, joined, self.trials)
        now = branches.together(for_all.cases) if for_all.holds else None
        best, bound = wait_and_see(branches, now, [each.cases[0] if each.holds else None for each in own])
        self.is_hopeless = bound == inf
        if best is None:
            return None
        plans = self._plans(best.by_scenario, bound, for_all, own)
        at_once = None if best is now else now.outcome.objective if now else inf if for_all.fails else nan
        timed_out = plans.timed_out or best.outcome.timed_out or self.clock.expired
        return replace(plans, at_once=at_once, timed_out=timed_out)

    def _with_hardest_for_all(self, plans: FuturePlans) -> FuturePlans:
        """What the dearest scenario builds may hold in all, for less than the plan that was to decide all now."""
        dearest = max((found.best for found in plans.found), key=lambda case: case.outcome.objective)
        to_beat = (plans.at_once or 0.0) * (1 - self.options.gap)
        if not self.options.sizes_only or dearest.outcome.objective >= to_beat or self.clock.expired:
            return plans
        joined = joined_years(self.futures, self.trials, self.options.years or 1)
        trials = trials_of(joined.inputs, replace(self.options, known_in_year=None), self.measures, self.clock)
        case = with_timing(replace(trials, compares=False), *timing_of(dearest, len(self.measures)))
        return replace(plans, at_once=case.outcome.objective) if case and case.outcome.objective < to_beat else plans

    def _with_doubt(self, plans: FuturePlans, bound_at_once: float) -> FuturePlans:
        """A note if a better plan that decides all now may exist. Where only sizes count, it pays for each future."""
        outcomes = [found.best.outcome for found in plans.found]
        least = max(bound_at_once, plans.bound, *(each.bound for each in outcomes if self.options.sizes_only))
        if plans.at_once is None or plans.at_once - least <= self.options.gap * abs(plans.at_once):
            return plans
        expected = np.dot([future.probability for future in self.futures], [each.objective for each in outcomes])
        note = (
            "The plan that decides all now is not proven to be the best, so waiting may be worth less than is said: "
            f"{max(least - expected, 0.0):,.0f} at the least."
        )
        return replace(plans, notes=[*plans.notes, note])

    def _failure_by_itself(self, own: Sequence[Attempt], only_if_proven: bool = False) -> Failure | None:
        """Of the first scenario that has no plan even by itself."""
        for at, attempt in enumerate(own):
            if isinstance(error := attempt.error, InfeasibleError) and (error.proven or not only_if_proven):
                message = f"{no_plan_by_itself(self.futures[at].name)}\n{error}"
                raise InfeasibleError(message, error.violations, error.proven, error.remedies)
            if attempt.fails and (attempt.cases[0].outcome.proven_infeasible or not only_if_proven):
                return Failure(at, self.trials[at], attempt.cases[0], {at: attempt.cases[0]})
        return None

    def _failure_together(self, trials: Trials, for_all: Attempt) -> Failure:
        """What is proven of the plans that decide all now says nothing of those that wait."""
        cases = dict(enumerate(for_all.cases))
        if not (for_all.fails and for_all.found) or (self.clock.expired and self.is_hopeless is False):
            raise for_all.error or out_of_time()
        for at, case in cases.items() if self.is_hopeless is not None else ():
            cases[at] = replace(case, outcome=replace(case.outcome, proven_infeasible=bool(self.is_hopeless)))
        return Failure(None, trials.by_clock(self.clock), for_all.found.best, cases)

    def _plans(self, cases: Sequence[Case], bound: float, for_all: Attempt, own: Sequence[Attempt]) -> FuturePlans:
        """No plan is better in a scenario than that one's own best, so their bounds add up to one."""
        found, notes = [], [*for_all.notes, *(note for note in own[0].notes if all(note in each.notes for each in own))]
        best, bounds = np.full(len(cases), nan), np.full(len(cases), -inf)
        for at, (case, attempt) in enumerate(zip(cases, own, strict=True)):
            objective, others = case.outcome.objective, [*attempt.cases, *for_all.cases[at:][:1]]
            if attempt.holds:
                least = min(other.outcome.objective for other in others if other.outcome.feasible)
                best[at] = objective if least > objective - RESOLUTION * abs(objective) else least
                bounds[at] = min(others[0].outcome.bound, objective)
            else:
                cause = f": {attempt.error}" if attempt.error else "."
                notes.append(f"The regret of {self.futures[at].name!r} is unknown, as it got no plan by itself{cause}")
            case = replace(case, outcome=replace(case.outcome, bound=bounds[at]))
            found.append(SearchResult(case, attempt.found.base if attempt.found else None, case.outcome.build_s))
        expected = float(np.dot([future.probability for future in self.futures], bounds))
        timed_out = any(each.cases[0].outcome.timed_out for each in (for_all, *own) if each.cases)
        return FuturePlans(found, best, max(bound, expected), timed_out, notes)
