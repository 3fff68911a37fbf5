"""A trial: one variant of the grid, with its taps settled, solved as any other study."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ..grid.powers import Powers
from ..grid.state import running_costs
from ..grid.taps.controllers import TapWindows, agree, follow_controllers, within_windows
from ..grid.taps.flows import TapFlows
from ..grid.taps.positions import choose_positions
from ..grid.taps.suited import suited_taps
from ..model.objective import typical_size
from ..options import Options
from ..solve.clock import Clock
from ..solve.method import method_for
from ..solve.outcome import Outcome
from ..solve.with_and_without import WithAndWithout, solve_with_and_without
from ..study.inputs import Inputs
from ..study.measures import NOTHING, Built
from ..study.outages import build_outages
from ..study.study import Study
from ..study.taps import Taps, with_margins
from ..study.variants import Variants
from .outages.contingency import Stage
from .outages.security import Secured, Security

Build = Callable[[Inputs, Options], Study]
_FREE_ROUNDS = 3  # in which the controllers follow the dispatch; then the dispatch has to follow them


@dataclass(frozen=True)
class Case:
    """A variant with its outcome, whose objective and bound count the measures."""

    inputs: Inputs
    study: Study  # under the rule against waste, unless that is lifted
    outcome: Outcome
    built: Built = NOTHING
    taps: Taps | None = None
    outage_excess: float = 0.0  # by how much the outages that bind break the limits

    @property
    def powers(self) -> Powers:
        """What it sets."""
        return self.outcome.dispatch.powers(self.study)

    @property
    def moves(self) -> float:
        """Of its taps."""
        return self.taps.moves if self.taps else 0.0


class Trials:
    """``build`` makes the study of a variant's inputs."""

    def __init__(self, variants: Variants, build: Build, clock: Clock) -> None:
        self.variants, self.build, self.clock = variants, build, clock
        self.study, self.idle = variants.study, Powers.at_set_points(variants.study)
        self.move_price = self._move_price()
        self.offered = np.ones(len(variants.measures), dtype=bool)
        self.offers_storage = bool(self.study.units.offered.any())
        self.guard = Security(variants, outages, clock) if (outages := build_outages(variants.inputs)) else None

    def take(self, steps: np.ndarray, count: float) -> "Trials":
        """For some whole periods as a study of their own, without new storage."""
        part = copy(self)
        part.variants, part.guard = self.variants.take(steps, count), self.guard and self.guard.take(steps)
        part.study = part.variants.study = self.build(part.variants.inputs_of(NOTHING), self.study.options)
        part.idle, part.clock, part.offers_storage = Powers.at_set_points(part.study), self.clock.aside(), False
        part.move_price = part._move_price()
        return part

    def among(self, projects: Built) -> "Trials":
        """With only these on offer."""
        part = copy(self)
        part.offered = np.isin(np.arange(len(self.offered)), sorted(projects))
        return part

    def _move_price(self) -> float | None:
        """A move that no limit needs has to gain ``gap`` of a period's running costs."""
        if self.study.options.sizes_only or not (len(self.variants.measures) or self.variants.regulators(NOTHING)):
            return None
        first = self.study.time.periods[0]
        state = TapFlows(self.variants, NOTHING, self.idle, linear=True).at(np.zeros((0, 0)), first)
        size = abs(running_costs(self.study.take(first), state)).sum() or typical_size(self.study.take(first))
        return max(self.study.options.gap, 1e-6) * float(size)

    def has_choices(self, offer: bool) -> bool:
        """Whether anything but measures and taps is chosen."""
        return self.study.flexible or bool((offer | ~self.study.units.offered).any())

    def floor(self, built: Built) -> float:
        """A bound that needs no solve."""
        options = self.study.options
        never_negative = options.objective in ("investment", "capacity", "exchange") and not options.extra
        return self.variants.measures.cost_of(built) if never_negative else -inf

    def taps_for(self, flows: TapFlows, start: Taps | None = None, priced: bool = True) -> TapWindows:
        """The positions that suit some powers."""
        return suited_taps(flows, start, self.move_price if priced else None)

    def is_ruled_out(self, built: Built) -> bool:
        """For a study without choices: whether power flows show that these measures cannot hold the limits."""
        failing = self.guard.failing([self.guard.stage(built)]) if self.guard else []
        if any(emergency.loads_lost or emergency.needs_storage for emergency in failing):
            return True
        flows = TapFlows(self.variants, built, self.idle)
        start = Taps.unmoved(flows.regulators, len(self.study.time))
        if any(regulator.control for regulator in start.regulators):
            return False
        if start.regulators:
            return choose_positions(flows, start).hopeless
        state = flows.at(start.positions)
        return bool((state.solved & (state.excess > 0)).any())

    def solve(
        self, built: Built, offer: bool, first: TapWindows, sites: np.ndarray | None = None, to_beat: float = inf
    ) -> Case:
        """With or without the storage candidates; with ``sites`` only with those, which proves nothing.

        Controllers and dispatch are solved in turn until they agree. A case gets less effort for its outages once it
        is far dearer than ``to_beat``.
        """
        if not any(regulator.control for regulator in first.taps.regulators):
            return self._solved(built, offer, first, sites, to_beat, held=False)
        followed, case = first, None
        for round_ in range(_FREE_ROUNDS + 2):
            if round_ > _FREE_ROUNDS:
                followed = first
            held = round_ >= _FREE_ROUNDS and self.has_choices(offer)
            case = self._solved(built, offer, followed, sites, to_beat, held)
            flows = TapFlows(self.variants, built, case.powers)
            planned, followed = followed.taps, follow_controllers(flows, followed.taps)
            if not self.has_choices(offer):
                return case
            if agree(flows, planned, followed) and (case.outcome.feasible or round_ < _FREE_ROUNDS):
                return case
        assert case is not None
        return replace(case, outcome=replace(case.outcome, feasible=False))

    def _solved(
        self, built: Built, offer: bool, followed: TapWindows, sites: np.ndarray | None, to_beat: float, held: bool
    ) -> Case:
        measures, options, taps = self.variants.measures, self.study.options, followed.taps
        inputs, study = self.variants.inputs_of(built, taps), self.study
        if built or taps.regulators:
            left = options.budget_eur and max(options.budget_eur - measures.capex_of(built), 0.0)
            study = self.build(inputs, replace(options, budget_eur=left))
        study = replace(study, measures=measures.rows_of(built) if len(measures) else None)
        limited = replace(study, network=with_margins(study.network, taps.regulators))
        if sites is not None and len(sites) == len(study.units):  # a variant may supply other candidates
            limited = limited.at_sites(sites)
        solved = solve_with_and_without(
            within_windows(limited, followed) if held else limited, inputs, self.clock.aside(), offer
        )
        stages, cost = [self.guard.stage(built)] if self.guard else [], measures.cost_of(built)
        ruled, outcome, outage_excess = secured(self.guard, stages, solved, offer, self.clock.aside(), to_beat - cost)
        outcome = replace(outcome, objective=outcome.objective + cost, bound=outcome.bound + cost)
        if sites is not None or (taps.regulators and not self._are_settled(built, offer, taps, outcome)):
            outcome = replace(outcome, bound=self.floor(built), proven_infeasible=False)
        units = replace(study.units, may_discharge=ruled.units.may_discharge)
        return Case(inputs, replace(study, units=units, reserves=ruled.reserves), outcome, built, taps, outage_excess)

    def _are_settled(self, built: Built, offer: bool, taps: Taps, outcome: Outcome) -> bool:
        """Whether what is proven with these positions holds for all: they are the only ones, or none would do."""
        if self.has_choices(offer):
            return False
        if all(regulator.control and not regulator.control.continuous for regulator in taps.regulators):
            return True
        return not outcome.feasible and self.is_ruled_out(built)


def secured(
    guard: Security | None, stages: list[Stage], solved: WithAndWithout, offer: bool, clock: Clock, to_beat: float = inf
) -> Secured:
    """The outcome that holds through all outages too, if there are any."""
    outcome = replace(solved.best, build_s=solved.build_s)
    if guard is None:
        return Secured(solved.study, outcome)

    def solve(study: Study) -> Outcome:
        return method_for(study)(study, clock=clock, offer=offer)

    has_storage = (offer | ~solved.study.units.offered).any()
    return guard.secured(stages, solved.study, outcome, solve if has_storage else None, to_beat)
