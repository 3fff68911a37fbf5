"""From a study to the function that solves it."""

from collections.abc import Callable
from functools import partial

from ..model.storage import without_useless_power
from ..study.study import Study
from . import strategy
from .allowances import with_shared_allowance
from .components import until_accepted
from .one_model import optimise
from .outcome import Outcome
from .periods.decomposition import Decomposition


def method_for(study: Study) -> Callable[..., Outcome]:
    """``optimise`` in one model or by period. It takes the study, ``clock``, ``with_storage`` and ``reference``.

    Between two calls the study may change in its candidates, but not otherwise.
    """
    solve: Callable[..., Outcome] = optimise
    if strategy.by_period(study):
        solve = with_shared_allowance if len(study.curtailment) else Decomposition().optimise
    elif study.components:
        solve = partial(until_accepted, optimise)
    return lambda study, **how: solve(without_useless_power(study), **how)
