"""The choice of measures: the grid as it is, measures alone, storage alone, all together, and then the proof."""

from contextlib import suppress
from dataclasses import replace
from itertools import islice
from math import inf

from ...errors import InfeasibleError, SolverError, TimeLimitError
from ...grid.taps.flows import TapFlows
from ...solve.clock import out_of_time
from ...solve.strategy import search_effort
from ...study.measures import NOTHING
from ..trials import Trials
from ..variant import Case, SearchResult
from .capacity import capacity_bound
from .deciding_periods import DecidingPeriods
from .descent import Descent
from .first_plan import first_plan
from .greedy import greedy_sets
from .trial_log import TrialLog

_FOR_PROPOSALS = 0.75  # of a time limit; the rest is for trying them
_MOST_GREEDY_MEASURES = 40


def choose_measures(trials: Trials) -> SearchResult:
    """The best measures, taps and storage, all built at once. If the time passes, the best trial so far stands."""
    grid_alone, together = _descents(trials)
    bound, in_reserve = -inf, first_plan(trials)
    with suppress(TimeLimitError):
        _try_without_storage(grid_alone)
        _try_greedy_rule(grid_alone)
        _try_with_storage(together)
        bound = _bound_by_capacity(together)
        _try_all_that_might_be_better(together, bound)
    if in_reserve:  # only now, as it is a poor start for a descent
        together.log.enter(in_reserve)
    return _result(together, bound)


def cheapest_measures(trials: Trials) -> tuple[Case | None, bool]:
    """The best case with measures and without new storage, by one descent; and whether the time passed first."""
    grid_alone = _descents(trials)[0]
    with suppress(TimeLimitError):
        _try_without_storage(grid_alone)
    return grid_alone.log.best(with_storage=False), grid_alone.periods.clock.expired


def _descents(trials: Trials) -> tuple[Descent, Descent]:
    """One without storage and one with all on offer, which share what they learn."""
    log, clock = TrialLog(trials), trials.clock
    periods = DecidingPeriods(trials.variants, clock.within(_FOR_PROPOSALS * clock.remaining_s))
    return Descent(trials.without_storage(), log, periods), Descent(trials, log, periods)


def _try_without_storage(descent: Descent) -> None:
    """The grid as it is, and then with measures."""
    trials = descent.trials
    trials.clock.report("the grid as it is")
    descent.try_afresh(NOTHING)
    if trials.variants.regulators(NOTHING) and trials.has_choices:
        descent.improve(with_measures=False)
    if len(trials.variants.measures):
        trials.clock.report("grid measures")
        descent.improve()


def _try_greedy_rule(descent: Descent) -> None:
    """A second start, which is given up once it costs as much as the best plan."""
    trials, measures = descent.trials, descent.trials.variants.measures
    among_all = len(measures) and trials.offered.all()
    if not among_all or trials.study.options.objective != "investment" or descent.needs_nothing:
        return
    best = descent.log.best(with_storage=False)
    most = best.outcome.objective if best and best.outcome.feasible else inf
    sets = greedy_sets(trials.by_clock(descent.periods.clock), descent.periods.variants)
    for built, holds in islice(sets, _MOST_GREEDY_MEASURES + 1):
        if descent.periods.clock.expired or measures.cost_of(built) >= most:
            return
        if holds and (case := descent.try_measures(built)) and case is descent.log.best(with_storage=False):
            descent.improve()


def _try_with_storage(descent: Descent) -> None:
    """Storage alone, and then together with measures."""
    trials, log = descent.trials, descent.log
    if not trials.with_storage or descent.needs_nothing:
        return
    trials.clock.report("storage")
    alone, by_measures = descent.try_afresh(NOTHING), log.best(with_storage=False)
    if by_measures and by_measures.built and trials.floor(by_measures.built) < log.cutoff():
        # Storage may finish what measures alone cannot. And where it earns, the estimates need a plan with some.
        none_earns = not (trials.study.options.sizes_only or (alone and alone.outcome.feasible))
        if none_earns or not by_measures.outcome.feasible:
            descent.try_afresh(by_measures.built)
    if len(trials.variants.measures) or trials.variants.regulators(NOTHING):
        trials.clock.report("storage and grid measures")
        descent.improve()


def _bound_by_capacity(descent: Descent) -> float:
    is_open = descent.log.bound() < descent.log.cutoff() and not descent.trials.clock.expired
    return capacity_bound(descent.trials.variants, descent.trials.security) if is_open else -inf


def _try_all_that_might_be_better(descent: Descent, bound: float) -> None:
    """A proof by enumeration, if few sets of measures are left."""
    trials, log, effort = descent.trials, descent.log, search_effort(descent.trials.study)
    most = effort.sets_by_flows if trials.study.options.sizes_only and not trials.has_choices else effort.sets_solved
    if bound >= log.cutoff() or len(list(islice(log.open_sets(), most + 1))) > most:
        return
    trials.clock.report("proof")
    for built in log.open_sets():
        if trials.clock.expired:
            raise out_of_time()
        if trials.variants.objection(built) or (not trials.has_choices and trials.is_ruled_out(built)):
            log.bounds[built, trials.with_storage] = inf
        else:
            descent.try_measures(built)


def _result(descent: Descent, by_capacity: float) -> SearchResult:
    trials, log, has_measures = descent.trials, descent.log, len(descent.trials.variants.measures) > 0
    if (best := log.best()) is None:
        raise log.failures[-1] if log.failures and not trials.clock.expired else out_of_time()
    _note_failures(log)
    bound, best = max(log.bound(), by_capacity), _with_fewest_moves(descent, best)
    best = replace(best, outcome=replace(
        best.outcome, bound=min(bound, best.outcome.objective), timed_out=descent.periods.clock.expired,
        proven_infeasible=bound == inf and not best.outcome.feasible,
    ))
    if not (has_measures or trials.with_storage):  # only taps were chosen, so the plan is its own base
        return SearchResult(best, best, log.build_s)
    alone = log.best(with_measures=False), log.best(with_storage=False)
    return SearchResult(best, log.base, log.build_s, alone if has_measures and trials.with_storage else None)


def _with_fewest_moves(descent: Descent, best: Case) -> Case:
    """The taps were chosen for estimated powers. The solved ones may do with fewer moves."""
    trials = descent.trials if best.variant.with_storage else descent.trials.without_storage()
    if not (best.taps and best.outcome.feasible and best.moves and trials.has_choices):
        return best
    suited = trials.taps_for(TapFlows(trials.variants, best.built, best.powers), best.taps)
    with suppress(InfeasibleError, SolverError):
        if suited.taps.moves < best.moves:
            case = trials.run(best.built, suited, sites=best.outcome.dispatch.p > 0)
            if case.outcome.feasible and case.outcome.objective - best.outcome.objective <= descent.log.tolerance(best):
                return case
    return best


def _note_failures(log: TrialLog) -> None:
    notes, failed = log.trials.variants.inputs.notes, [each for each in log.failures if isinstance(each, SolverError)]
    if log.base is None:
        notes.append("The grid as it is could not be solved, so there is no comparison.")
    if len(failed) > (log.base is None):
        notes.append(f"The solver failed on {len(failed)} variants of the grid, which were passed over: {failed[-1]}")
