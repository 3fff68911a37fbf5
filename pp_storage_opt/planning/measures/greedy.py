"""The planner's rule: add the measure with the most relief per euro, until the limits hold.

It judges each measure by a power flow with all those before it, and so finds chains of moved open points, whose
effects do not add up in an estimate.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from ...grid.powers import Powers
from ...grid.state import State
from ...grid.taps.flows import TapFlows
from ...study.measures import NOTHING, Built
from ...study.taps import Taps
from ...study.variants import Variants
from ..trials import Trials
from .effects import prepare, relevant_projects

_STEPS_JUDGED = 12  # of those that break a limit
_LEAST_RELIEF, _LEAST_COST = 1e-6, 1e-3


def greedy_sets(trials: Trials, variants: Variants) -> Iterator[tuple[Built, bool]]:
    """The rule's sets, from the empty one, and whether each holds the limits. It ends if one does, or if it is stuck.

    The taps are at their best after each measure, and nothing else is flexible. ``variants`` may have fewer steps.
    It also ends when the time passes.
    """
    built: Built | None = NOTHING
    idle = Powers.at_set_points(variants.study)
    while built is not None:
        flows = TapFlows(variants, built, idle)
        taps = trials.taps_for(flows).taps
        state = flows.at(taps.positions)
        yield built, not state.excess.any()
        built = _with_most_relief(trials, flows, taps, state) if state.excess.any() else None


def _with_most_relief(trials: Trials, flows: TapFlows, taps: Taps, state: State) -> Built | None:
    """Relief is the fall of the summed excess. A measure may take the place of one on the same element."""
    variants, built, measures = flows.variants, flows.built, flows.variants.measures
    broken = np.flatnonzero(state.excess)
    steps = np.union1d(broken[:: -(-len(broken) // _STEPS_JUDGED)], [state.excess.argmax()])
    relevant = np.flatnonzero(relevant_projects(variants, built, state, np.full(len(measures), inf))).tolist()
    prepare(variants, relevant, trials.clock)
    sets = [(built - measures.rivals(project, built)) | {project} for project in relevant if project not in built]
    cost, excess = measures.cost_of(built), state.excess[steps].sum()
    more = {tried: max(measures.cost_of(tried) - cost, _LEAST_COST) for tried in sets}
    best, best_ratio = None, 0.0
    for tried in sorted(sets, key=more.__getitem__):
        if trials.clock.expired:
            return None
        if excess / more[tried] <= best_ratio:  # even a full cure would be too dear
            break
        if variants.objection(tried):
            continue
        flows = TapFlows(variants, tried, flows.powers)
        own = taps if flows.regulators == taps.regulators else trials.taps_for(flows).taps
        relief = excess - flows.at(own.positions[:, steps], steps).excess.sum()
        if relief > _LEAST_RELIEF and relief / more[tried] > best_ratio:
            best, best_ratio = tried, relief / more[tried]
    return best
