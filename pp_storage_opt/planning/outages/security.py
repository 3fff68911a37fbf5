"""Plans that are secure, by constraint generation: check all outages, and solve again with cuts for those that bind."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from ...errors import InfeasibleError, InputError, SolverError
from ...solve.clock import Clock, out_of_time
from ...solve.outcome import Outcome
from ...solve.strategy import for_any_plan, holds_a_reserve, kept_emergencies
from ...study.measures import Built
from ...study.outages import Outage, OutageGrids
from ...study.reserves import Reserve
from ...study.study import Study
from ...study.variants import Variants
from .contingency import Contingency, Stage
from .emergency_dispatch import HOLDS_IN_OUTAGE, EmergencyDispatch, PlannedStorage, emergency_dispatch
from .taps import contingency_with_best_taps

_MOST_ROUNDS = 20
_NEARLY = 0.01  # a margin that the sites of a plan can mostly cure themselves
_WORTH_OTHER_SITES = 0.01  # of what security costs: a greater rise at the same sites
_FAR_DEARER = 2  # times what it could spend on security and still win
_EXACT_ROUNDS = 3  # in a row that nearly hold; then the cuts ask for more than the limits, as cutting planes tail off

Reserves = dict[tuple[Stage, Outage], Reserve]


class Secured(NamedTuple):
    """An outcome that is feasible only if it is secure; its study with the reserves; by how much outages break it."""

    study: Study
    outcome: Outcome
    excess: float = 0.0


class Security:
    """``watched`` are the outages that have bound so far. They are checked first, and measures are chosen for them."""

    def __init__(self, variants: Variants, outages: Sequence[Outage], clock: Clock) -> None:
        self.grids, self.outages, self.clock = OutageGrids(variants), outages, clock
        self.steps = np.arange(len(variants.study.time))
        self.watched: list[Outage] = []
        self.emergency = lru_cache(kept_emergencies(variants.study))(contingency_with_best_taps)

    def take(self, steps: np.ndarray) -> "Security":
        """For a study of some of the steps. What is watched, and what is known, is shared."""
        part = copy(self)
        part.steps = self.steps[steps]
        return part

    def stage(self, built: Built, steps: np.ndarray | None = None) -> Stage:
        """A variant at some steps, or at all."""
        at = np.arange(len(self.steps)) if steps is None else steps
        return Stage(self.grids, built, self.steps[at], at)

    def upset_by(self) -> np.ndarray:
        """Per project, whether it moves a switch that a re-supply counts on."""
        named = {("switch", row) for outage in self.outages for row in (*outage.closing, *outage.opening)}
        return np.array([not named.isdisjoint(changes) for changes in self.grids.intact.measures.changes], dtype=bool)

    def failing(self, stages: Sequence[Stage]) -> list[Contingency]:
        """Among the watched outages, those that the grid does not hold without storage."""
        emergencies = (self.emergency(stage, outage) for stage in stages for outage in self.watched)
        return [emergency for emergency in emergencies if not emergency.holds]

    def secured(
        self, stages: Sequence[Stage], study: Study, first: Outcome, solve: Callable[[Study], Outcome] | None,
        to_beat: float = inf,
    ) -> Secured:
        """From the outcome without outages, whose bound stays. ``solve`` is None where there is no storage.

        Once it is far dearer than ``to_beat``, it is finished at the sites that it has, if they will do at any price.
        """
        if len(study.units) != len(self.grids.intact.study.units):
            raise SolverError("a measure supplies further storage, whose part in an outage is not modelled")
        outcome, build_s, reserves, near_misses = first, first.build_s, Reserves(), 0
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            failed = self._failed(stages, study, outcome, reserves)
            lost = any(ride.emergency.loads_lost for ride in failed)
            if not failed or not outcome.feasible or lost or solve is None or not rounds_left:
                break
            near_misses = (near_misses + 1) * all(ride.worst < _NEARLY for ride in failed)
            for ride in failed:
                if ride.reserve:
                    beyond = ride.worst if near_misses > _EXACT_ROUNDS else 0.0
                    reserves[ride.emergency.stage, ride.emergency.outage] = ride.reserve.stricter(beyond)
            _check_size(study := replace(study, reserves=tuple(reserves.values())))
            hinted, kept = _with_likely_sites(study, outcome), None
            for_security = abs(outcome.objective - first.objective)
            if for_security > _FAR_DEARER * (to_beat - first.objective):
                kept = _at_likely_sites(for_any_plan(hinted) if study.options.sizes_only else hinted, solve)
            elif near_misses:
                kept = _at_likely_sites(hinted, solve, at_most=outcome.objective + _WORTH_OTHER_SITES * for_security)
            outcome = kept or solve(hinted)
            build_s += outcome.build_s
        proven = first.proven_infeasible or lost or (solve is None and any(r.emergency.needs_storage for r in failed))
        outcome = replace(
            outcome, bound=min(first.bound, outcome.objective), feasible=outcome.feasible and not failed,
            proven_infeasible=proven, build_s=build_s,
        )
        return Secured(study, outcome, sum(ride.excess for ride in failed))

    def _failed(
        self, stages: Sequence[Stage], study: Study, outcome: Outcome, reserves: Reserves
    ) -> list[EmergencyDispatch]:
        """The failed rides that bind. The other outages are checked only for a plan that holds the watched ones."""
        stores = PlannedStorage(outcome.dispatch.e, outcome.dispatch.p, outcome.dispatch.energy)

        def failed(outages: Iterable[Outage]) -> Iterable[EmergencyDispatch]:
            for outage in outages:
                for stage in stages:
                    if self.clock.expired:
                        raise out_of_time()
                    ride = emergency_dispatch(
                        self.emergency(stage, outage), study, stores, reserves.get((stage, outage))
                    )
                    self.clock.report("")
                    if not ride.holds:
                        yield ride

        if (rides := list(failed(self.watched))) or (self.watched and not outcome.feasible):
            return rides
        rides = _worst_for_each_limit(failed([outage for outage in self.outages if outage not in self.watched]))
        self.watched += dict.fromkeys(ride.emergency.outage for ride in rides)
        return rides


def _with_likely_sites(study: Study, last: Outcome) -> Study:
    sites = study.units.offered & (last.dispatch.e + last.dispatch.p > 0)
    return replace(study, likely_sites=tuple(np.flatnonzero(sites)))


def _at_likely_sites(study: Study, solve: Callable[[Study], Outcome], at_most: float = inf) -> Outcome | None:
    """A plan there for ``at_most``, if there is one. Cuts are exact only at those sites, so others miss anew."""
    if 0 < len(study.likely_sites) < study.units.offered.sum():
        with suppress(InfeasibleError, SolverError):
            outcome = solve(study.at_sites(np.isin(np.arange(len(study.units)), study.likely_sites)))
            if outcome.feasible and outcome.objective <= at_most:
                return outcome
    return None


def _worst_for_each_limit(rides: Iterable[EmergencyDispatch]) -> list[EmergencyDispatch]:
    """What holds an element through its worst outage mostly holds it through the others."""
    worst: dict[object, tuple[float, EmergencyDispatch]] = {}
    for ride in rides:
        # Not only the local extremes of the voltage: each outage along a feeder has its own.
        net, margins = ride.strain.state.network, np.nan_to_num(ride.strain.state.margins).clip(0)
        count = len(net.reference)
        broken: dict[object, float] = {}
        for limit in np.flatnonzero(margins.max(axis=1) > HOLDS_IN_OUTAGE):
            if (branch := limit - 2 * count) >= 0:
                broken[net.element[branch], net.position[branch]] = margins[limit].sum()
            else:  # a node has another number in each outage, and its first bus has not
                buses = [np.flatnonzero(nodes == limit % count) for nodes in net.node_of_bus]
                broken[limit // count, *np.concatenate(buses)[:1]] = margins[limit].sum()
        if ride.emergency.loads_lost or not broken:
            broken[ride.emergency.outage] = np.inf
        for place, excess in broken.items():
            if excess > worst.get((ride.emergency.stage, place), (0.0,))[0]:
                worst[ride.emergency.stage, place] = excess, ride
    return list({id(ride): ride for _, ride in worst.values()}.values())


def _check_size(study: Study) -> None:
    if not holds_a_reserve(study):
        raise InputError(
            f"a reserve for outages is planned in one model, for which {len(study.time):,} steps of this grid are too "
            "many. Choose the hardest days, and check the plan on all with simulate", "outage",
        )
