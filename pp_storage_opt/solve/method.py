"""The choice between one model and a model per period."""

from collections.abc import Callable
from functools import partial

from ..errors import InputError
from ..model.storage import without_useless_power
from ..study.study import Study
from .components import settle
from .decomposition import Decomposition
from .optimise import optimise
from .outcome import Outcome

_SINGLE_SIZE = 15_000  # node-steps up to which one model is faster


def solver_for(study: Study, deadline: float, report: Callable[[str], None]) -> Callable[..., Outcome]:
    """``optimise`` for this study, in one model or by period. It takes ``offer`` and ``reference``."""
    study = without_useless_power(study)
    if _should_decompose(study):
        return Decomposition(study, deadline, report).optimise
    if study.components:
        return partial(settle, partial(optimise, deadline=deadline, report=report), study)
    return partial(optimise, study, deadline=deadline, report=report)


def _should_decompose(study: Study) -> bool:
    """Follow ``method``, or choose by size."""
    options = study.options
    asked = options.method == "decomposed" or options.typical_periods is not None
    if asked and options.method == "single":
        raise InputError("typical_periods needs method='auto' or 'decomposed'")
    linked = options.extra is not None or study.components or study.devices.committable.any()
    if linked or options.solver not in (None, "clarabel"):
        if asked:
            raise InputError(
                "a study with extra, commitment, a coupled net or another solver is solved in one model: "
                "use method='auto'"
            )
        return False
    return len(study.time.periods) > 1 and (asked or (options.method == "auto" and study.size > _SINGLE_SIZE))
