"""The searches that know nothing of waiting: each scenario by itself, and one plan for all."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ...errors import InfeasibleError, SolverError
from ...options import Options
from ...solve.clock import Clock
from ...study.decision_tree import DecisionTree
from ...study.inputs import Inputs
from ...study.measures import Measures
from ...study.scenarios import Future, Joined, join
from ...study.study import build_study, check_size
from ...study.variants import Variants
from ..best_plan import find_best_plan
from ..evaluation import Evaluator
from ..reinforcement.proposal import Proposal
from ..stages.horizon import Horizon
from ..trials import Trials
from ..variant import Case, SearchResult, Years
from .branches import timing_of
from .own_case import own_case
from .works import proposal_of

_SEEDS = 2  # of the scenarios' own plans, the dearest


@dataclass(frozen=True)
class Attempt:
    """What a search has ``found``, or its ``error``. ``cases`` has its best one as each of its scenarios has it."""

    found: SearchResult | None = None
    error: SolverError | InfeasibleError | None = None
    cases: tuple[Case, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def holds(self) -> bool:
        """Whether it has a plan."""
        return bool(self.cases and self.cases[0].outcome.feasible)

    @property
    def fails(self) -> bool:
        """Whether it ended without one, and not for an error or for lack of time."""
        outcome = self.cases[0].outcome if self.cases else None
        return bool(outcome and not outcome.feasible and (outcome.proven_infeasible or not outcome.timed_out))


@dataclass(frozen=True)
class OwnSearch:
    """For one scenario by itself. It counts its ``seconds`` from its own start, as it may have to wait for a worker."""

    future: Future
    measures: Measures
    seconds: float
    clock: Clock | None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """The clock reports to this process, and so stays here."""
        return OwnSearch, (self.future, self.measures, self.seconds, None)

    def run(self) -> Attempt:
        """Its plan is a step towards another, and needs no comparisons."""
        clock = (self.clock or Clock()).within(self.seconds).aside().allowing(inf)
        trials = trials_of(self.future.inputs, self.future.options, self.measures, clock)
        return attempted(replace(trials, compares=False))


def attempted(trials: Trials, seeds: Iterable[Proposal] = ()) -> Attempt:
    """The usual search, with the notes that it adds."""
    read = list(trials.variants.inputs.notes)
    try:
        found = find_best_plan(trials, seeds)
    except (SolverError, InfeasibleError) as error:
        return Attempt(error=error)
    notes = (note for note in (*trials.variants.inputs.notes, *found.best.inputs.notes) if note not in read)
    return Attempt(found, None, (found.best,), tuple(dict.fromkeys(notes)))


def one_for_all(trials: Trials, joined: Joined, each: Sequence[Trials], own: Sequence[Case]) -> Attempt:
    """The best plan that builds the same in all scenarios, from the plans of their ``own``.

    Where only sizes count, none costs less than the dearest of those. If that holds in all, it ends the search, unless
    the plan needs its comparisons.
    """
    options, tree = trials.study.options, DecisionTree.of(trials.study)
    own = sorted(own, key=lambda case: -case.outcome.objective)
    timings = [timing_of(case, len(trials.variants.measures)) for case in own]
    borrowed = with_timing(trials, *timings[0]) if own and options.staged and options.sizes_only else None

    def is_as_good(case: Case, other: Case) -> bool:
        return bool(case.outcome.objective <= other.outcome.objective * (1 + options.gap))

    if borrowed and not trials.compares and is_as_good(borrowed, own[0]):
        attempt = Attempt(SearchResult(borrowed, None, 0.0))
    else:
        attempt = attempted(trials, [proposal_of(tree, [projects]) for projects, _ in timings[:_SEEDS]])
        if borrowed and not (attempt.holds and is_as_good(attempt.cases[0], borrowed)):
            attempt = Attempt(_instead(borrowed, attempt.found), notes=attempt.notes)
    if attempt.found is None:
        return attempt
    cases = (_in_scenario(alone, attempt.found.best, joined.steps_of(at)) for at, alone in enumerate(each))
    return replace(attempt, cases=tuple(cases))


def with_timing(trials: Trials, projects: Years, units: Years) -> Case | None:
    """None unless it holds. A timing without storage is solved however late it is."""
    horizon = Horizon(trials)
    if min(units, default=horizon.never) == horizon.never:
        horizon.lift_time_limit()
    with suppress(SolverError, InfeasibleError):
        case = horizon.solve(projects, (*units, *[horizon.never] * (len(trials.study.units) - len(units))))
        if case.outcome.feasible:
            return replace(case, outcome=replace(case.outcome, bound=0.0))
    return None


def _instead(case: Case, found: SearchResult | None) -> SearchResult:
    """A better plan than a search has found, with that one's bound. Its comparisons would be with a dearer one."""
    if found is None or not found.best.outcome.feasible:
        return SearchResult(case, None, 0.0)
    outcome = replace(case.outcome, bound=found.best.outcome.bound, timed_out=found.best.outcome.timed_out)
    return SearchResult(replace(case, outcome=outcome), found.base, found.build_s)


def trials_of(inputs: Inputs, options: Options, measures: Measures, clock: Clock) -> Trials:
    """Of a power net whose notes and warnings the user has had."""
    inputs = replace(inputs, notes=[], quiet=True)
    return Trials.of(Evaluator(Variants(inputs, build_study(inputs, options), measures), build_study, clock))


def joined_years(futures: Sequence[Future], each: Sequence[Trials], common_years: int) -> Joined:
    """A year is the same in two scenarios only if both build the same, and no earlier year has a bearing on it."""
    wears = any((trials.study.units.storage.fade_per_cycle > 0).any() for trials in each)
    joined = join(futures, 0 if wears or futures[0].inputs.tap_controls else common_years)
    check_size(len(joined.inputs.net.bus), joined.inputs.time, for_a_model=True)
    return joined


def _in_scenario(trials: Trials, joint: Case, steps: np.ndarray) -> Case:
    cells = {key: frame.iloc[steps].reset_index(drop=True) for key, frame in joint.inputs.chosen.items()}
    variant, every = replace(joint.variant, tap_windows=None, sites=None), np.ones(len(joint.study.units), dtype=bool)
    return own_case(trials.evaluator, joint, steps, variant, joint.study.measures, cells, every)
