"""The trials of a search so far: which is the best, and what they prove together."""

from collections.abc import Iterator
from math import inf, nan

import numpy as np

from ...grid.rise import with_rise_limits
from ...model.objective import typical_size
from ...solve.tolerances import RESOLUTION
from ...study.measures import NOTHING, Built
from ..trials import Trials
from ..variant import Case
from .enumeration import cheapest_first

_LEAST_SAVING = 0.01  # of the objective; ``gap`` is a share of at least so much
_AS_GOOD = 0.25  # of the tolerance: plans that differ by less are told apart by what they build
_EXACTLY = 1e-3  # of the tolerance, where the objective is what they build


class TrialLog:
    """The trials so far. Each is known by its measures, and by whether it may build storage."""

    def __init__(self, trials: Trials) -> None:
        self.trials, self.study, self.measures = trials, trials.study, trials.variants.measures
        self.offers_storage, self.size = trials.with_storage, typical_size(self.study)
        self.cases: dict[tuple[Built, bool], Case] = {}
        self.bounds: dict[tuple[Built, bool], float] = {}
        self.failures: list[Exception] = []
        self.build_s = 0.0

    @property
    def base(self) -> Case | None:
        """The case with neither storage nor measures."""
        return self.cases.get((NOTHING, False))

    @property
    def reference(self) -> float:
        """The base's objective, if it holds the limits."""
        return self.base.outcome.objective if self.base and self.base.outcome.feasible else nan

    def enter(self, case: Case) -> None:
        """Keep a case, unless the same variant has a better one."""
        key, outcome = (case.built, case.variant.with_storage), case.outcome
        self.build_s += outcome.build_s
        proven = inf if outcome.proven_infeasible else outcome.bound if outcome.feasible else -inf
        self.bounds[key] = max(proven, self.trials.floor(case.built))
        if key not in self.cases or self._beats(case, self.cases[key]):
            self.cases[key] = case

    def is_plan(self, case: Case | None, with_storage: bool = True) -> bool:
        """One without storage is no plan of the whole study where units must be built, or a hook may ask for any."""
        if case is None or not case.outcome.feasible:
            return False
        options = self.study.options
        needs_storage = with_storage and self.offers_storage and (options.n_units or options.extra)
        return not (needs_storage and not case.variant.with_storage)

    def best(self, with_storage: bool = True, with_measures: bool = True) -> Case | None:
        """A plan if there is one, and else the attempt that breaks the limits least."""
        best = None
        for case in self.cases.values():
            counts = (with_storage or not case.variant.with_storage) and (with_measures or not case.built)
            if counts and (self.is_plan(case, with_storage) or not case.outcome.feasible):
                best = case if best is None or self._beats(case, best) else best
        return best

    def tolerance(self, case: Case | None) -> float:
        """``gap`` of the saving, as in a single study."""
        objective = case.outcome.objective if case and case.outcome.feasible else self.size
        saving = abs(self.reference - objective) if np.isfinite(self.reference) else abs(objective)
        return max(self.study.options.gap * max(saving, _LEAST_SAVING * abs(objective)), RESOLUTION * self.size / 100)

    def _beats(self, case: Case, other: Case) -> bool:
        if not (case.outcome.feasible and other.outcome.feasible):
            return case.outcome.feasible or (not other.outcome.feasible and _excess(case) < _excess(other))
        gain = other.outcome.objective - case.outcome.objective
        if abs(gain) > self.tolerance(case) * (_EXACTLY if self.study.options.objective == "investment" else _AS_GOOD):
            return gain > 0
        return self._effort(case) < self._effort(other)

    def _effort(self, case: Case) -> tuple[float, ...]:
        return self.measures.capex_of(case.built), len(case.built), case.moves, case.outcome.objective

    def cutoff(self) -> float:
        """A bound above this leaves no room for a better plan."""
        best = self.best()
        return best.outcome.objective - _EXACTLY * self.tolerance(best) if best and self.is_plan(best) else inf

    def open_sets(self) -> Iterator[Built]:
        """The unsolved sets of measures that might give a better plan, the cheapest first."""
        for built in cheapest_first(self.measures, self.trials.offered, self.study.options.budget_eur):
            if self.trials.floor(built) >= self.cutoff() and not self._may_tie(built):
                return
            if (built, self.offers_storage) not in self.bounds:
                yield built

    def _may_tie(self, built: Built) -> bool:
        """Where measures cost nothing in the objective, a set of less investment may be as good."""
        best = self.best()
        free = self.study.options.objective not in ("cost", "investment")
        return bool(free and best and self.measures.capex_of(built) < self.measures.capex_of(best.built))

    def bound(self) -> float:
        """The least over the sets that were solved, and over the floors of the others."""
        best, cheapest = self.best(), next(self.open_sets(), None)
        rest = best.outcome.objective if best and self.is_plan(best) else inf
        solved = (bound for (_, kind), bound in self.bounds.items() if kind == self.offers_storage)
        return min(rest, inf if cheapest is None else self.trials.floor(cheapest), *solved)


def _excess(case: Case) -> float:
    """By how much a case breaks the limits, in the intact grid and in outages."""
    return case.outage_excess + float(case.outcome.dispatch.margins(with_rise_limits(case.study)).excess.sum())
