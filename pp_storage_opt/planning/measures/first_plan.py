"""A plan from a few power flows, for a search that may run out of time: all weak branches are strengthened at once.

It is rarely the cheapest. It knows neither off-load taps nor changes of topology, and builds no storage.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ...errors import InfeasibleError, SolverError
from ...grid.limits import HOLDS
from ...grid.state import State
from ...grid.taps.flows import TapFlows
from ...solve.strategy import FIRST_PLAN_ABOVE
from ...study.measures import NOTHING, Built, Element
from ...study.variants import Variants
from ..trials import Trials
from ..variant import Case

_MOST_ROUNDS = 30
_LESS_IMPEDANCE = 0.8  # that a branch on the way to a broken voltage is left with, at most
_OF_THE_DROP = 0.5  # the branches with so much of the drop on those ways are strengthened in one round
_SAME_RATIO = 0.01


class _Strength(NamedTuple):
    """Of the weakest of an element's branches."""

    room: float
    admittance: float
    ratio: float


def first_plan(trials: Trials) -> Case | None:
    """None without a time limit, with few measures, if the idle grid holds, or if the rule gets stuck."""
    if trials.clock.remaining_s == inf or trials.offered.sum() <= FIRST_PLAN_ABOVE:
        return None
    trials = replace(trials.without_storage(), security=trials.security and trials.security.apart())
    with suppress(InfeasibleError, SolverError):
        return _strengthened(trials)
    return None


def _strengthened(trials: Trials) -> Case | None:
    upgrades, built = _Upgrades(trials), NOTHING
    for _ in range(_MOST_ROUNDS):
        if not (states := _broken_states(trials, built)) and (built or trials.security):
            if (case := trials.run(built, trials.first_taps(built))).outcome.feasible:
                return case
            states = _broken_states(trials, built)  # of the outages that the trial has found to bind
        before = built
        for state in states:
            built = upgrades.for_state(state, before, built)
        if built == before or trials.clock.expired or trials.variants.objection(built):
            break
    return None


def _broken_states(trials: Trials, built: Built) -> list[State]:
    """Of the intact grid and of the watched outages. Beyond collapse, the linear flow stands in."""
    flows, positions = TapFlows(trials.variants, built, trials.idle), trials.first_taps(built).taps.positions
    if not (intact := flows.at(positions)).solved.all():
        intact = replace(flows, linear=True).at(positions)
    outages = [contingency.idle.state for contingency in trials.security.failing(built)] if trials.security else []
    return [state for state in (intact, *outages) if (state.margins.values > HOLDS).any()]


class _Upgrades:
    """``offers`` has, for each element, the projects that change it in its place, the cheapest first."""

    def __init__(self, trials: Trials) -> None:
        self.variants, self.clock, measures = trials.variants, trials.clock, trials.variants.measures
        self.offers: dict[Element, list[int]] = defaultdict(list)
        for project in np.lexsort((measures.capex, measures.cost)).tolist():
            if trials.offered[project] and not self.variants.rewires(project):
                for element in measures.changes[project]:
                    self.offers[element].append(project)

    def for_state(self, state: State, before: Built, built: Built) -> Built:
        """``built`` with what a state of the variant ``before`` asks for."""
        net, loading = state.network, state.margins.loading.max(axis=1) + 1
        voltages = state.margins.voltage > HOLDS
        feeds = net.forest.feeding[(net.forest.downstream(voltages.sum(axis=1)) > 0) & (net.forest.feeding >= 0)]
        drop = np.zeros(len(loading))
        drop[feeds] = abs(net.z[feeds]) * abs(state.current[feeds][:, voltages.any(axis=0)]).max(axis=1, initial=0)
        weak = [branch for branch in np.argsort(-drop).tolist() if drop[branch] > 0 or loading[branch] > 1 + HOLDS]
        elements = {branch: self._element(state, branch) for branch in weak}
        self.variants.prepare(np.unique([each for element in elements.values() for each in self.offers[element][:3]]))
        left = _OF_THE_DROP * drop.sum()
        for branch, element in elements.items():
            is_wanted = left > 0 or loading[branch] > 1 + HOLDS
            if is_wanted and not self.clock.expired and (now := _strength(self.variants, before, element)):
                admittance = now.admittance / (_LESS_IMPEDANCE if left > 0 and drop[branch] else 1)
                built = self._with(built, element, now._replace(room=now.room * loading[branch], admittance=admittance))
                left -= drop[branch] * (_strength(self.variants, built, element) != now)
        return built

    def _element(self, state: State, branch: int) -> Element:
        name = str(state.network.element[branch])
        return name, int(self.variants.inputs.net[name].index[state.network.position[branch]])

    def _with(self, built: Built, element: Element, needed: _Strength) -> Built:
        """With the cheapest project that is strong enough, or else the strongest."""

        def share(projects: Built) -> float:
            own = _strength(self.variants, projects, element)
            if own is None or abs(own.ratio - needed.ratio) > _SAME_RATIO:
                return 0.0
            return min(own.room / needed.room if 0 < needed.room < inf else inf, own.admittance / needed.admittance)

        best, most = None, share(built)
        for project in self.offers[element]:
            if most >= 1:
                break
            if (own := share(Built({project}))) > most:
                best, most = project, own
        return built if best is None else (built - self.variants.measures.rivals(best, built)) | {best}


def _strength(variants: Variants, built: Built, element: Element) -> _Strength | None:
    """None if the intact grid has no branch for it."""
    net = variants.grid(Built(project for project in built if element in variants.measures.changes[project])).network
    if not len(own := variants.branches_of(net, element)):
        return None
    room = np.minimum(net.rating_start[own], net.rating_end[own]) * net.max_loading[own]
    return _Strength(float(room.min()), 1 / max(float(abs(net.z[own]).max()), 1e-12), float(abs(net.ratio[own]).max()))
