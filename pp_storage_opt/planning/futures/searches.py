"""The searches for a study with scenarios: one plan for all, each scenario's own best, and a plan that waits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, inf, nan
from typing import cast

import numpy as np

from ...errors import InfeasibleError, InputError, SolverError
from ...options import Options
from ...parallel import most_workers, run_side_by_side
from ...solve.clock import Clock, out_of_time
from ...solve.strategy import scenarios_in_processes
from ...solve.tolerances import RESOLUTION
from ...study.inputs import Inputs
from ...study.measures import Measures
from ...study.scenarios import Future, Joined, join
from ...study.study import Study, build_study, check_size
from ...study.variants import Variants
from ..best_plan import find_best_plan
from ..evaluation import Evaluator
from ..trials import Trials
from ..variant import Case, SearchResult
from .branches import Branches
from .own_case import own_case
from .waiting import wait_and_see

_FOR_ONE_PLAN, _BEFORE_WAITING = 0.6, 0.3  # of the time that is left

Attempt = SearchResult | SolverError | InfeasibleError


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

    ``own_best`` is the least objective known for each scenario by itself, and NaN where its search had no time.
    ``at_once`` is the expected objective if all is decided now, and None if this plan does that. ``joint`` is then its
    case for all scenarios together.
    """

    found: list[SearchResult]
    own_best: np.ndarray
    bound: float
    at_once: float | None
    timed_out: bool
    joint: tuple[Inputs, SearchResult] | None = None


@dataclass(frozen=True)
class _Job:
    """One search, which may be sent to another process. It counts its ``seconds`` from its own start."""

    inputs: Inputs
    options: Options
    measures: Measures
    seconds: float
    clock: Clock | None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """The clock reports to this process, and so stays here."""
        return _Job, (self.inputs, self.options, self.measures, self.seconds, None)


def trials_of(inputs: Inputs, study: Study, measures: Measures, clock: Clock) -> Trials:
    """The trials of a power net by itself."""
    return Trials.of(Evaluator(Variants(inputs, study, measures), build_study, clock))


def _attempted(trials: Trials) -> Attempt:
    try:
        return find_best_plan(trials)
    except (SolverError, InfeasibleError) as error:
        return error


def _search(job: _Job) -> Attempt:
    inputs = replace(job.inputs, notes=[], quiet=True)
    clock = (job.clock or Clock()).aside().within(job.seconds).allowing(inf)
    return _attempted(replace(trials_of(inputs, build_study(inputs, job.options), job.measures, clock), compares=False))


def _holds(found: Attempt) -> bool:
    return isinstance(found, SearchResult) and found.best.outcome.feasible


def _fails(found: SearchResult) -> bool:
    """Whether it has no plan, and not only for lack of time."""
    outcome = found.best.outcome
    return not outcome.feasible and (outcome.proven_infeasible or not outcome.timed_out)


def no_plan_by_itself(name: str) -> str:
    """How the error opens that names a scenario."""
    return f"The scenario {name!r} has no plan, even by itself."


class Searches:
    """``studies`` are those of the ``futures``, and ``options`` the user's."""

    def __init__(
        self, futures: Sequence[Future], studies: Sequence[Study], measures: Measures, options: Options, clock: Clock
    ) -> None:
        self.futures, self.measures, self.options, self.clock = futures, measures, options, clock
        self.probability = np.array([future.probability for future in futures])
        self.trials = [
            trials_of(future.inputs, study, measures, clock) for future, study in zip(futures, studies, strict=True)
        ]
        self.notes, self.is_hopeless = list[str](), False  # the latter: it is proven that no plan can wait
        if len({tuple(study.units.label[study.units.offered]) for study in studies}) > 1:
            raise InputError("a candidate's bus is supplied in some scenarios and not in others", "storage_candidate")

    def run(self) -> FuturePlans | Failure:
        """The best plan, or why there is none."""
        if len(self.futures) == 1:
            return self._for_the_only_one()
        waits, options = bool(self.options.known_in_year), replace(self.options, known_in_year=None)
        joined = self._joined(options.years or 1)
        clock = self.clock.within((_BEFORE_WAITING if waits else _FOR_ONE_PLAN) * self.clock.remaining_s)
        trials = trials_of(joined.inputs, build_study(joined.inputs, options), self.measures, clock)
        read = list(joined.inputs.notes)  # each scenario's own study has these
        at_once = _attempted(replace(trials, compares=not waits))
        own = self._own_plans(_BEFORE_WAITING if waits else 1.0)
        if not (isinstance(at_once, SearchResult) and _holds(at_once)):
            failure = self._failure_by_itself(own)
            return failure or (waits and self._waiting(None, own)) or self._failure_together(joined, trials, at_once)
        self.notes += [note for note in (*joined.inputs.notes, *at_once.best.inputs.notes) if note not in read]
        outcome, cases = at_once.best.outcome, self._split(joined, at_once.best)
        if not waits:
            plans = self._plans(cases, own, outcome.bound, None, outcome.timed_out)
            return replace(plans, joint=(joined.inputs, at_once))
        del joined, trials, at_once  # which are as large as all scenarios together
        return cast(FuturePlans, self._waiting(cases, own))

    def _waiting(self, at_once: list[Case] | None, own: Sequence[Attempt]) -> FuturePlans | None:
        """The best plan that waits, if there is any. ``at_once`` is the best that does not."""
        joined = self._joined((self.options.known_in_year or 1) - 1)
        trials = trials_of(joined.inputs, build_study(joined.inputs, self.options), self.measures, self.clock)
        branches = Branches(replace(trials, compares=False), joined, self.trials)
        alone = [found.best if isinstance(found, SearchResult) and _holds(found) else None for found in own]
        now = branches.together(at_once) if at_once else None
        best, bound = wait_and_see(branches, now, alone)
        self.is_hopeless = bound == inf
        if best is None:
            return None
        expected = None if best is now else now.outcome.objective if now else inf
        timed_out = self.clock.expired or any(case.outcome.timed_out for case in (best, *(at_once or ())))
        return self._plans(list(best.by_scenario), own, bound, expected, timed_out)

    def _for_the_only_one(self) -> FuturePlans | Failure:
        found = _attempted(self.trials[0])
        if failure := self._failure_by_itself([found]):
            return failure
        if not (isinstance(found, SearchResult) and _holds(found)):
            raise found if isinstance(found, Exception) else out_of_time()
        outcome = found.best.outcome
        return FuturePlans([found], np.array([outcome.objective]), outcome.bound, None, outcome.timed_out)

    def _joined(self, common_years: int) -> Joined:
        """A year is the same in two scenarios only if both build the same, and no earlier year has a bearing on it."""
        wears = any((trials.study.units.storage.fade_per_cycle > 0).any() for trials in self.trials)
        has_past = wears or bool(self.futures[0].inputs.tap_controls)
        joined = join(self.futures, 0 if has_past else common_years)
        check_size(len(joined.inputs.net.bus), joined.inputs.time, for_a_model=True)
        return joined

    def _own_plans(self, share: float) -> list[Attempt]:
        """Each scenario's best plan by itself, side by side, in a ``share`` of the time that is left."""
        self.clock.report("each scenario by itself")
        seconds = share * self.clock.remaining_s / ceil(len(self.futures) / most_workers())
        jobs = [_Job(future.inputs, future.options, self.measures, seconds, self.clock) for future in self.futures]
        heavy = scenarios_in_processes(self.trials[0].study) and not self.clock.expired
        return run_side_by_side(_search, jobs, heavy)

    def _failure_by_itself(self, own: Sequence[Attempt]) -> Failure | None:
        """Of the first scenario that has no plan even by itself."""
        for at, found in enumerate(own):
            if isinstance(found, InfeasibleError):
                message = f"{no_plan_by_itself(self.futures[at].name)}\n{found}"
                raise InfeasibleError(message, found.violations, found.proven, found.remedies)
            if isinstance(found, SearchResult) and _fails(found):
                return Failure(at, self.trials[at], found.best, {at: found.best})
        return None

    def _failure_together(self, joined: Joined, trials: Trials, found: Attempt) -> Failure:
        if not (isinstance(found, SearchResult) and _fails(found)):
            raise found if isinstance(found, Exception) else out_of_time()
        attempt = found.best
        if self.options.known_in_year:
            if self.clock.expired and not self.is_hopeless:
                raise out_of_time()
            attempt = replace(attempt, outcome=replace(attempt.outcome, proven_infeasible=self.is_hopeless))
        return Failure(None, trials, attempt, dict(enumerate(self._split(joined, attempt))))

    def _split(self, joined: Joined, joint: Case) -> list[Case]:
        """A case that builds the same in all scenarios, in each of them."""
        cases, variant = [], replace(joint.variant, tap_windows=None, sites=None)
        for at, trials in enumerate(self.trials):
            steps, every = joined.steps_of(at), np.ones(len(joint.study.units), dtype=bool)
            cells = {key: frame.iloc[steps].reset_index(drop=True) for key, frame in joint.inputs.chosen.items()}
            cases.append(own_case(trials.evaluator, joint, steps, variant, joint.study.measures, cells, every))
        return cases

    def _plans(
        self, cases: list[Case], own: Sequence[Attempt], bound: float, at_once: float | None, timed_out: bool
    ) -> FuturePlans:
        """No plan for all is better in a scenario than that one's own best, so their bounds add up to one."""
        found, best, bounds = [], np.full(len(cases), nan), np.full(len(cases), -inf)
        for at, (case, result) in enumerate(zip(cases, own, strict=True)):
            objective, base = case.outcome.objective, result.base if isinstance(result, SearchResult) else None
            if isinstance(result, SearchResult) and _holds(result):
                best[at], bounds[at] = result.best.outcome.objective, min(result.best.outcome.bound, objective)
                best[at] = objective if best[at] > objective - RESOLUTION * abs(objective) else best[at]
                timed_out |= result.best.outcome.timed_out
            else:
                self.notes.append(
                    f"The scenario {self.futures[at].name!r} could not be planned by itself, so its regret is not known"
                    + (f": {result}" if isinstance(result, Exception) else ".")
                )
            case = replace(case, outcome=replace(case.outcome, bound=bounds[at]))
            found.append(SearchResult(case, base, case.outcome.build_s))
        return FuturePlans(found, best, max(bound, float(self.probability @ bounds)), at_once, timed_out)
