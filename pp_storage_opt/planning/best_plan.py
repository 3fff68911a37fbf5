"""The planning as a whole: which searches a study needs."""

from collections.abc import Iterable
from dataclasses import replace
from math import inf

from ..errors import InfeasibleError, SolverError
from ..grid.rise import with_rise_limits
from ..solve.tolerances import RESOLUTION
from ..solve.with_and_without import solve_with_and_without
from ..study.arrays import names
from ..study.measures import NOTHING
from ..study.outages import check_outages
from ..study.stages import check_staging
from ..study.taps import note_tap_controls
from .measures.search import choose_measures
from .reinforcement.proposal import Proposal
from .reinforcement.search import Finding, least_investment
from .stages.search import choose_years
from .trials import Trials
from .variant import Case, SearchResult, Variant

_BEFORE_THE_LAST_SOLVE = 0.75  # of a time limit; a staged plan needs the rest to solve all its years together


def find_best_plan(trials: Trials, seeds: Iterable[Proposal] = ()) -> SearchResult:
    """The best plan, or the attempt that breaks the limits least. Notes go to the study's inputs.

    ``seeds`` are works that are worth a look first, such as those of a like study.
    """
    _check(trials)
    options, has_measures = trials.study.options, len(trials.variants.measures) > 0
    if options.objective != "investment" or not (has_measures or options.staged or trials.security):
        return _by_general_search(trials)
    finding = least_investment(trials, seeds=seeds)
    found = finding.result if finding.result and finding.is_conclusive else _with_general_search(trials, finding)
    best, outcome = found.best, found.best.outcome
    bound = min(max(outcome.bound, finding.bound), outcome.objective) if outcome.feasible else outcome.bound
    if finding.obstacle and has_measures and outcome.feasible and bound < outcome.objective * (1 - options.gap):
        trials.variants.inputs.notes.append(
            f"There is no bound from the grid's flows on what works can save, as {finding.obstacle}."
        )
    is_hopeless = not outcome.feasible and (outcome.proven_infeasible or finding.bound == inf)
    if bound == outcome.bound and is_hopeless == outcome.proven_infeasible:
        return found
    return replace(found, best=replace(best, outcome=replace(outcome, bound=bound, proven_infeasible=is_hopeless)))


def _with_general_search(trials: Trials, finding: Finding) -> SearchResult:
    """The better of what both searches find, with the general one's bound."""
    if finding.result is None:
        return _by_general_search(trials)
    own = finding.result.best
    try:
        found = _by_general_search(trials)
    except (InfeasibleError, SolverError):
        return finding.result
    other = found.best.outcome
    if other.feasible and other.objective <= own.outcome.objective * (1 + RESOLUTION):
        return found
    outcome = replace(own.outcome, bound=other.bound if other.feasible else 0.0, timed_out=other.timed_out)
    alone = found.alone and (found.alone[0], found.alone[1] if own.variant.with_storage else own)
    return replace(found, best=replace(own, outcome=outcome), alone=alone)


def _by_general_search(trials: Trials) -> SearchResult:
    variants, clock = trials.variants, trials.clock
    if trials.study.options.staged:
        trials = trials.by_clock(clock.within(_BEFORE_THE_LAST_SOLVE * clock.remaining_s))
        return choose_years(trials, choose_measures(trials))
    if len(variants.measures) or variants.regulators(NOTHING) or trials.security:
        return choose_measures(trials)
    return _storage_alone(trials)


def _check(trials: Trials) -> None:
    """Refuse what does not go together, and note what may surprise."""
    variants, inputs = trials.variants, trials.variants.inputs
    _note_balancing(trials)
    if trials.study.options.staged:
        check_staging(inputs, trials.study, variants.measures)
    note_tap_controls(inputs, variants.regulators(NOTHING))
    if trials.security:
        check_outages(inputs, trials.study, trials.security.outages)
    variants.note_objections()


def _note_balancing(trials: Trials) -> None:
    study, inputs = trials.study, trials.variants.inputs
    if not len(study.balancing):
        return
    products = names("balancing_product", study.balancing.label)
    if study.options.objective != "cost":
        inputs.warn(f"{products}: nothing is offered, as income counts only with objective='cost'.")
    elif not study.plans_balancing:
        inputs.warn(f"{products}: nothing is offered, as there is neither a candidate nor a controllable storage.")
    elif trials.security:
        inputs.notes.append("The grid holds through each outage, and under full activation, but not in both at once.")


def _storage_alone(trials: Trials) -> SearchResult:
    """There is one variant, so its solver reports to the user directly."""
    inputs, study = trials.variants.inputs, with_rise_limits(trials.study)
    solved = solve_with_and_without(study, inputs, trials.clock)
    base = Case(Variant(with_storage=False), inputs, study, solved.base, study) if solved.base else None
    return SearchResult(Case(Variant(), inputs, solved.study, solved.best, solved.study), base, solved.build_s)
