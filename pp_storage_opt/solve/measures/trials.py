"""A trial: one variant of the grid, with its taps settled, solved as any other study."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ...model.objective import typical_size
from ...options import Options
from ...study.inputs import Inputs
from ...study.measures import NOTHING, Built
from ...study.study import Study
from ...study.taps import Taps, with_margins
from ...study.variants import Variants
from ..clock import Clock
from ..comparison import solve_study
from ..estimate.powers import Powers
from ..estimate.state import running_costs
from ..outcome import Outcome
from ..taps.controllers import Followed, agree, follow_controllers, within_windows
from ..taps.flows import TapFlows
from ..taps.positions import choose_positions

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

    @property
    def powers(self) -> Powers:
        """What it sets."""
        return Powers.of(self.study, self.outcome.dispatch)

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

    def taps_for(self, flows: TapFlows, start: Taps | None = None, priced: bool = True) -> Followed:
        """The positions that suit some powers."""
        start = start or Taps.unmoved(flows.regulators, len(flows.variants.study.time))
        move_price = self.move_price if priced else None
        if not any(regulator.control for regulator in start.regulators):
            free = np.full(start.positions.shape, np.inf)
            return Followed(choose_positions(flows, start, move_price).taps, -free, free)
        if any(regulator.control is None for regulator in start.regulators):
            start = choose_positions(flows, follow_controllers(flows, start).taps, move_price).taps
        return follow_controllers(flows, start)

    def is_ruled_out(self, built: Built) -> bool:
        """For a study without choices: whether power flows show that these measures cannot hold the limits."""
        flows = TapFlows(self.variants, built, self.idle)
        start = Taps.unmoved(flows.regulators, len(self.study.time))
        if any(regulator.control for regulator in start.regulators):
            return False
        if start.regulators:
            return choose_positions(flows, start).hopeless
        state = flows.at(start.positions)
        return bool((state.solved & (state.excess > 0)).any())

    def solve(self, built: Built, offer: bool, first: Followed, sites: np.ndarray | None = None) -> Case:
        """With or without the storage candidates; with ``sites`` only with those, which proves nothing.

        Controllers and dispatch are solved in turn until they agree.
        """
        if not any(regulator.control for regulator in first.taps.regulators):
            return self._solved(built, offer, first, sites)
        followed, case = first, None
        for round_ in range(_FREE_ROUNDS + 2):
            if round_ > _FREE_ROUNDS:
                followed = first
            case = self._solved(built, offer, followed, sites, held=round_ >= _FREE_ROUNDS and self.has_choices(offer))
            flows = TapFlows(self.variants, built, case.powers)
            planned, followed = followed.taps, follow_controllers(flows, followed.taps)
            if not self.has_choices(offer):
                return case
            if agree(flows, planned, followed) and (case.outcome.feasible or round_ < _FREE_ROUNDS):
                return case
        assert case is not None
        return replace(case, outcome=replace(case.outcome, feasible=False))

    def _solved(
        self, built: Built, offer: bool, followed: Followed, sites: np.ndarray | None, held: bool = False
    ) -> Case:
        measures, options, taps = self.variants.measures, self.study.options, followed.taps
        inputs, study = self.variants.inputs_of(built, taps), self.study
        if built or taps.regulators:
            left = options.budget_eur and max(options.budget_eur - measures.capex_of(built), 0.0)
            study = self.build(inputs, replace(options, budget_eur=left))
        study = replace(study, measures=measures.rows_of(built) if len(measures) else None)
        limited = replace(study, network=with_margins(study.network, taps.regulators))
        limited = _at_sites(limited, sites)
        solved = solve_study(within_windows(limited, followed) if held else limited, inputs, self.clock.aside(), offer)
        cost, outcome = measures.cost_of(built), solved.best
        outcome = replace(
            outcome, objective=outcome.objective + cost, bound=outcome.bound + cost, build_s=solved.build_s
        )
        if sites is not None or (taps.regulators and not self._are_settled(built, offer, taps, outcome)):
            outcome = replace(outcome, bound=self.floor(built), proven_infeasible=False)
        units = replace(study.units, may_discharge=solved.study.units.may_discharge)
        return Case(inputs, replace(study, units=units), outcome, built, taps)

    def _are_settled(self, built: Built, offer: bool, taps: Taps, outcome: Outcome) -> bool:
        """Whether what is proven with these positions holds for all: they are the only ones, or none would do."""
        if self.has_choices(offer):
            return False
        if all(regulator.control and not regulator.control.continuous for regulator in taps.regulators):
            return True
        return not outcome.feasible and self.is_ruled_out(built)


def _at_sites(study: Study, sites: np.ndarray | None) -> Study:
    """``sites`` are those of a plan, and so keep ``max_sites``."""
    units = study.units
    if sites is None or len(sites) != len(units):  # a variant may supply other candidates
        return study
    e_max, p_max = np.where(sites | ~units.offered, [units.e_max, units.p_max], 0.0)
    options = replace(study.options, max_sites=None)
    return replace(study, units=replace(units, e_max=e_max, p_max=p_max), options=options)
