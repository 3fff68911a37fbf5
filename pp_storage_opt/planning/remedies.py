"""Changes to a study without a plan, each tried by a search for any plan at all.

Each gets as much work as the study took, so that the answers are the same on a fast and a slow machine.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import or_
from typing import Any

import numpy as np

from ..errors import InfeasibleError, SolverError
from ..solve.clock import Clock, in_threads
from ..solve.strategy import for_any_plan
from ..study.study import Study
from .catalogue_remedy import CatalogueHelp, try_catalogue
from .trials import Trials
from .variant import Case

WASTE = "allow_waste=True"
CATALOGUE = "grid measures from the catalogue (create_grid_candidates, or --reinforce)"
_LEAST_WORK, _LEAST_FOR_THE_CATALOGUE = 300_000, 1_500_000  # nodes × steps

Verdicts = dict[str, bool | None]  # whether each change gives a plan; None if that is still open


@dataclass(frozen=True)
class Remedies:
    """The changes that were tried, and what the catalogue offers."""

    verdicts: Verdicts = field(default_factory=dict)
    catalogue: CatalogueHelp | None = None


@dataclass(frozen=True)
class _Change:
    options: dict[str, Any] = field(default_factory=dict)
    units: dict[str, Any] = field(default_factory=dict)

    def __or__(self, other: "_Change") -> "_Change":
        return _Change(self.options | other.options, self.units | other.units)


_Trial = Callable[[_Change], bool | None]


def try_remedies(trials: Trials, attempt: Case) -> Remedies:
    """Lift each restriction on the storage of the best attempt, and offer the catalogue, side by side."""
    work, study = trials.clock.work.done, attempt.study
    trials.clock.report("infeasible; trying remedies")

    def helps(clock: Clock) -> _Trial:
        return partial(_helps, trials.by_clock(clock), attempt, max(work, _LEAST_WORK))

    searches: list[Callable[[Clock], Any]] = [
        lambda clock: _by_more_freedom(study, helps(clock)),
        lambda clock: try_catalogue(trials.by_clock(clock.allowing(max(work, _LEAST_FOR_THE_CATALOGUE))).evaluator),
        lambda clock: _by_waste(study, helps(clock)),
    ]
    proper, catalogue, wasteful = in_threads(lambda search, clock: search(clock), searches, trials.clock)
    return Remedies(proper | wasteful | ({CATALOGUE: catalogue.helps} if catalogue else {}), catalogue)


def _by_more_freedom(study: Study, helps: _Trial) -> Verdicts:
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


def _by_waste(study: Study, helps: _Trial) -> Verdicts:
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
    if np.isfinite(units.storage.most_cycles).any():
        unlimited = replace(units.storage, most_cycles=np.full(len(units), np.inf))
        changes["lifting max_cycles_per_year"] = _Change(units={"storage": unlimited})
    return changes


def _helps(trials: Trials, attempt: Case, work: float, change: _Change) -> bool | None:
    if trials.clock.expired:
        return None
    study, evaluator = attempt.study, trials.by_clock(trials.clock.allowing(work)).evaluator
    options = replace(study.options, objective="investment", **change.options)  # which cannot be unbounded
    study = for_any_plan(replace(study, options=options, reserves=(), units=replace(study.units, **change.units)))
    try:
        case = evaluator.reevaluate(replace(attempt, variant=replace(attempt.variant, with_storage=True)), study)
        outcome = (trials.security.apart().secure(evaluator, case) if trials.security else case).outcome
    except InfeasibleError:
        return False
    except SolverError:
        return None
    return None if outcome.timed_out and not outcome.feasible else bool(outcome.feasible)
