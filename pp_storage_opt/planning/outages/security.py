"""Plans that are secure, by constraint generation: check all outages, and solve again with cuts for those that bind."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import lru_cache
from math import inf

import numpy as np

from ...errors import InfeasibleError, InputError, SolverError
from ...solve.clock import Clock, out_of_time
from ...solve.strategy import for_any_plan, holds_a_reserve, kept_contingencies
from ...study.measures import Built
from ...study.outages import Outage, OutageGrids
from ...study.reserves import Reserve
from ...study.study import Study
from ...study.variants import Variants
from ..evaluation import Evaluator
from ..variant import Case, Timing, built_by
from .contingency import Contingency, Stage
from .emergency_dispatch import HOLDS_IN_OUTAGE, EmergencyDispatch, PlannedStorage, emergency_dispatch
from .taps import contingency_with_best_taps

_MOST_ROUNDS = 20
_NEARLY = 0.01  # a margin that the sites of a plan can mostly cure themselves
_WORTH_OTHER_SITES = 0.01  # of what security costs: a greater rise at the same sites
_FAR_DEARER = 2  # times what it could spend on security and still win
_EXACT_ROUNDS = 3  # in a row that nearly hold; then the cuts ask for more than the limits, as cutting planes tail off

Reserves = dict[tuple[Stage, Outage], Reserve]


class Security:
    """The N-1 check of a study.

    ``watched`` are the outages that have bound so far. They are checked first, and measures are chosen for them.
    """

    def __init__(self, variants: Variants, outages: tuple[Outage, ...]) -> None:
        self.grids, self.outages = OutageGrids(variants, outages), outages
        self.steps = np.arange(len(variants.study.time))
        self.watched: list[Outage] = []
        self.contingency = lru_cache(kept_contingencies(variants.study))(contingency_with_best_taps)

    def take(self, steps: np.ndarray) -> "Security":
        """The check for a study of some of the steps. What is watched, and what is known, is shared."""
        part = copy(self)
        part.steps = self.steps[steps]
        return part

    def apart(self) -> "Security":
        """A check that watches its own outages from now on."""
        other = copy(self)
        other.watched = list(self.watched)
        return other

    def stage(self, built: Built, steps: np.ndarray | None = None) -> Stage:
        """A variant at some steps, or at all."""
        at = np.arange(len(self.steps)) if steps is None else steps
        return Stage(self.grids, built, self.steps[at], at)

    def upsetting_projects(self) -> np.ndarray:
        """Whether each project moves a switch that a re-supply counts on."""
        named = {("switch", row) for outage in self.outages for row in (*outage.closing, *outage.opening)}
        return np.array([not named.isdisjoint(changes) for changes in self.grids.intact.measures.changes], dtype=bool)

    def failing(self, built: Built) -> list[Contingency]:
        """Among the watched outages, those that a variant does not hold without storage."""
        contingencies = (self.contingency(self.stage(built), outage) for outage in self.watched)
        return [contingency for contingency in contingencies if not contingency.holds]

    def secure(self, evaluator: Evaluator, intact: Case, timing: Timing | None = None, to_beat: float = inf) -> Case:
        """From a case that knows no outages to one that is feasible only if it holds them all. Its bound stays.

        Once it is far dearer than ``to_beat``, it is finished at the sites that it has, if they will do at any price.
        """
        if timing is None:
            return self.secure_stages(evaluator, intact, [self.stage(intact.built)], to_beat)
        time = self.grids.intact.study.time
        grids = [built_by(timing.projects, year) for year in range(time.year.max() + 1)] * len(time.probability)
        steps = np.flatnonzero(np.isin(time.year[self.steps], timing.years))
        return self.secure_stages(evaluator, intact, self.stages(steps, grids), to_beat)

    def secure_stages(self, evaluator: Evaluator, intact: Case, stages: list[Stage], to_beat: float = inf) -> Case:
        """The same for a case whose grid is that of each of some stages at its steps."""
        if len(intact.posed.units) != len(self.grids.intact.study.units):
            raise SolverError("a measure supplies further storage, whose part in an outage is not modelled")
        first = intact.outcome
        case, build_s, reserves, near_misses = intact, first.build_s, Reserves(), 0
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            failed = self._failed(stages, case, reserves, evaluator.clock)
            lost = any(dispatch.contingency.loads_lost for dispatch in failed)
            if not failed or not case.outcome.feasible or lost or not case.has_storage or not rounds_left:
                break
            near_misses = (near_misses + 1) * all(dispatch.worst < _NEARLY for dispatch in failed)
            for dispatch in failed:
                if reserve := dispatch.reserve:
                    beyond = dispatch.worst if near_misses > _EXACT_ROUNDS else 0.0
                    reserves[dispatch.contingency.stage, dispatch.contingency.outage] = reserve.stricter(beyond)
            study, kept = _with_reserves(intact.posed, reserves, case), None
            for_security = abs(case.outcome.objective - first.objective)
            if for_security > _FAR_DEARER * (to_beat - first.objective):
                kept = _at_its_sites(evaluator, case, for_any_plan(study) if study.options.sizes_only else study)
            elif near_misses:
                kept = _at_its_sites(evaluator, case, study, case.outcome.objective + _WORTH_OTHER_SITES * for_security)
            case = kept or evaluator.reevaluate(case, study)
            build_s += case.outcome.build_s
        hopeless = not case.has_storage and any(dispatch.contingency.needs_storage for dispatch in failed)
        outcome = replace(
            case.outcome, bound=min(first.bound, case.outcome.objective), feasible=case.outcome.feasible and not failed,
            proven_infeasible=first.proven_infeasible or lost or hopeless, build_s=build_s,
        )
        return replace(case, outcome=outcome, outage_excess=sum(dispatch.excess for dispatch in failed))

    def stages(self, steps: np.ndarray, grids: list[Built]) -> list[Stage]:
        """Each grid that stands at some steps, with those. ``grids`` are for each year of each scenario."""
        year = self.grids.intact.study.time.scenario_year[self.steps]
        kinds, solved = np.array([grids.index(grid) for grid in grids])[year[steps]], self.take(steps)
        return [solved.stage(grids[kind], np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)]

    def _failed(self, stages: Sequence[Stage], case: Case, reserves: Reserves, clock: Clock) -> list[EmergencyDispatch]:
        """The failures that bind. The other outages are checked only for a plan that holds the watched ones."""
        planned, ageing = case.outcome.dispatch, case.posed.ageing
        capacity = ageing.by_step(ageing.capacity(planned.e, planned.discharge))
        storage = PlannedStorage(capacity, planned.p, planned.energy)

        def failed(outages: Iterable[Outage]) -> Iterator[EmergencyDispatch]:
            for outage in outages:
                for stage in stages:
                    if clock.expired:
                        raise out_of_time()
                    known = reserves.get((stage, outage))
                    dispatch = emergency_dispatch(self.contingency(stage, outage), case.posed, storage, known)
                    clock.report("")
                    if not dispatch.holds:
                        yield dispatch

        if (failures := list(failed(self.watched))) or (self.watched and not case.outcome.feasible):
            return failures
        failures = _worst_for_each_limit(failed([outage for outage in self.outages if outage not in self.watched]))
        self.watched += dict.fromkeys(dispatch.contingency.outage for dispatch in failures)
        return failures


def _with_reserves(study: Study, reserves: Reserves, last: Case) -> Study:
    """The study with these reserves, whose solver starts from the last case's sites."""
    if not holds_a_reserve(study):
        raise InputError(
            f"a reserve for outages is planned in one model, for which {len(study.time):,} steps of this grid are too "
            "many. Choose the hardest days, and check the plan on all with simulate", "outage",
        )
    sites = study.units.offered & (last.outcome.dispatch.e + last.outcome.dispatch.p > 0)
    return replace(study, reserves=tuple(reserves.values()), likely_sites=tuple(np.flatnonzero(sites)))


def _at_its_sites(evaluator: Evaluator, case: Case, study: Study, at_most: float = inf) -> Case | None:
    """A plan at a case's sites for ``at_most``, if there is one. Cuts are exact only there, so others miss anew."""
    if 0 < len(study.likely_sites) < study.units.offered.sum():
        with suppress(InfeasibleError, SolverError):
            kept = evaluator.reevaluate(case, study.at_sites(np.isin(np.arange(len(study.units)), study.likely_sites)))
            if kept.outcome.feasible and kept.outcome.objective <= at_most:
                return kept
    return None


def _worst_for_each_limit(failures: Iterable[EmergencyDispatch]) -> list[EmergencyDispatch]:
    """What holds an element through its worst outage mostly holds it through the others."""
    worst: dict[object, tuple[float, EmergencyDispatch]] = {}
    for dispatch in failures:
        # Not only the peaks of the voltage: each outage along a feeder has its own.
        margins, contingency = dispatch.flow.state.margins.filled(), dispatch.contingency
        limits = margins.broken(HOLDS_IN_OUTAGE)
        names, sums = zip(limits.kind, limits.elements(), strict=True), margins.values[limits.rows].clip(0).sum(axis=1)
        broken: dict[object, float] = dict(zip(names, sums, strict=True))
        if contingency.loads_lost or not broken:
            broken[contingency.outage] = np.inf
        for limit, excess in broken.items():
            if excess > worst.get((contingency.stage, limit), (0.0,))[0]:
                worst[contingency.stage, limit] = excess, dispatch
    return list({id(dispatch): dispatch for _, dispatch in worst.values()}.values())
