"""The planning as a whole: which searches a study needs."""

from ..solve.with_and_without import solve_with_and_without
from ..study.measures import NOTHING
from ..study.outages import check_outages
from ..study.stages import check_staging
from ..study.taps import note_tap_controls
from .measures.search import choose_measures
from .stages.search import choose_years
from .trials import Trials
from .variant import Case, SearchResult, Variant

_BEFORE_THE_LAST_SOLVE = 0.75  # of a time limit; a staged plan needs the rest to solve all its years together


def find_best_plan(trials: Trials) -> SearchResult:
    """The best plan, or the attempt that breaks the limits least. Notes go to the study's inputs."""
    variants, clock = trials.variants, trials.clock
    _check(trials)
    if trials.study.options.staged:
        trials = trials.by_clock(clock.within(_BEFORE_THE_LAST_SOLVE * clock.remaining_s))
        return choose_years(trials, choose_measures(trials))
    if len(variants.measures) or variants.regulators(NOTHING) or trials.security:
        return choose_measures(trials)
    return _storage_alone(trials)


def _check(trials: Trials) -> None:
    """Refuse what does not go together, and note what may surprise."""
    variants, inputs = trials.variants, trials.variants.inputs
    if trials.study.options.staged:
        check_staging(inputs, trials.study, variants.measures)
    note_tap_controls(inputs, variants.regulators(NOTHING))
    if trials.security:
        check_outages(inputs, trials.study, trials.security.outages)
    variants.note_objections()


def _storage_alone(trials: Trials) -> SearchResult:
    """There is one variant, so its solver reports to the user directly."""
    inputs, study = trials.variants.inputs, trials.study
    solved = solve_with_and_without(study, inputs, trials.clock)
    base = Case(Variant(with_storage=False), inputs, study, solved.base, study) if solved.base else None
    return SearchResult(Case(Variant(), inputs, solved.study, solved.best, solved.study), base, solved.build_s)
