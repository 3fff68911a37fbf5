"""From a study to the function that solves it."""

from collections.abc import Callable
from functools import partial

from ..model.storage import without_useless_power
from ..study.study import Study
from . import strategy
from .clock import Clock
from .components import until_accepted
from .one_model import optimise
from .outcome import Outcome
from .periods.decomposition import Decomposition


def method_for(study: Study, clock: Clock) -> Callable[..., Outcome]:
    """``optimise`` for this study, in one model or by period. It takes ``offer`` and ``reference``."""
    study = without_useless_power(study)
    if strategy.by_period(study):
        return Decomposition(study, clock).optimise
    if study.components:
        return partial(until_accepted, partial(optimise, clock=clock), study)
    return partial(optimise, study, clock=clock)
