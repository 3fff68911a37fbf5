"""Changes to a study without a plan, each tried by a search for any plan at all."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from ..errors import InfeasibleError, SolverError
from ..solve.clock import Clock, in_threads
from ..solve.method import method_for
from ..solve.outcome import Outcome
from ..solve.strategy import for_any_plan
from ..study.study import Study

WASTE = "allow_waste=True"
_LEAST_FOR_OTHERS_S = 25.0  # the catalogue needs about 10 s on a medium-voltage grid


@dataclass(frozen=True)
class _Change:
    options: dict[str, Any] = field(default_factory=dict)
    units: dict[str, np.ndarray] = field(default_factory=dict)

    def __or__(self, other: "_Change") -> "_Change":
        return _Change(self.options | other.options, self.units | other.units)


Secure = Callable[[Study, Outcome, Clock], Outcome]  # makes an outcome hold through all outages
_Trial = Callable[[_Change], bool | None]


def try_remedies(
    study: Study, clock: Clock, patience_s: float, other: Callable[[Clock], dict[str, bool | None]],
    secure: Secure | None,
) -> dict[str, bool | None]:
    """Whether each change gives a plan; None if that is still open after ``patience_s``. ``other`` tries some more."""

    def trial(own: Clock) -> _Trial:
        return lambda change: _helps(study, change, own.within(patience_s), secure)

    searches: list[Callable[[Clock], dict[str, bool | None]]] = [
        lambda own: _by_more_freedom(study, trial(own)),
        lambda own: other(own.within(max(patience_s, _LEAST_FOR_OTHERS_S))),
        lambda own: _by_waste(study, trial(own)),
    ]
    proper, others, wasteful = in_threads(lambda search, own: search(own), searches, clock)
    return proper | wasteful | others


def _by_more_freedom(study: Study, helps: _Trial) -> dict[str, bool | None]:
    """More freedom never takes a plan away, so many answers follow from others."""
    liftings, units = _liftings(study), study.units
    lifted = reduce(or_, liftings.values(), _Change())
    together = helps(lifted) if liftings else False
    tried = {name: helps(change) if together and len(liftings) > 1 else together for name, change in liftings.items()}
    if study.options.formulation != "dc" and not study.direct_current and not units.reactive[units.new_storage].all():
        reactive = _Change(units={"reactive": units.reactive | units.new_storage})
        tried["reactive=True on the candidates"] = alone = helps(reactive)
        together = together or alone or (helps(lifted | reactive) if liftings else alone)
    return tried | ({"all of these together": together} if len(tried) > 1 else {})


def _by_waste(study: Study, helps: _Trial) -> dict[str, bool | None]:
    allowed = study.units.may_discharge
    return {} if allowed.all() else {WASTE: helps(_Change({"allow_waste": True}, {"may_discharge": allowed | True}))}


def _liftings(study: Study) -> dict[str, _Change]:
    units, offered = study.units, study.units.offered
    changes = {
        f"lifting {name}": _Change({name: None})
        for name in ("max_sites", "n_units", "max_total_e_mwh", "budget_eur")
        if getattr(study.options, name) is not None and offered.any()
    }
    sizes = {name: np.where(offered, np.inf, getattr(units, name)) for name in ("e_max", "p_max", "bus_e_max")}
    if any((values != getattr(units, name)).any() for name, values in sizes.items()):
        changes["lifting the size limits (max_e_mwh, max_p_mw, max_storage_e_mwh)"] = _Change(units=sizes)
    return changes


def _helps(study: Study, change: _Change, clock: Clock, secure: Secure | None) -> bool | None:
    if clock.expired:
        return None
    options = replace(study.options, objective="investment", **change.options)  # which cannot be unbounded
    study = for_any_plan(replace(study, options=options, reserves=(), units=replace(study.units, **change.units)))
    try:
        outcome = method_for(study)(study, clock=clock.aside())
        outcome = secure(study, outcome, clock.aside()) if secure else outcome
    except InfeasibleError:
        return False
    except SolverError:
        return None
    return None if outcome.timed_out and not outcome.feasible else bool(outcome.feasible)
