"""The baseline for grid measures: add the one with the most relief per euro, until the limits hold."""

from math import inf
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_storage_opt.options import Options
from pp_storage_opt.results.earlier import read_as_it_was
from pp_storage_opt.solve.clock import Clock
from pp_storage_opt.solve.measures.effects import relevant_projects
from pp_storage_opt.solve.measures.trials import Trials
from pp_storage_opt.solve.taps.flows import TapFlows
from pp_storage_opt.study.measures import Built
from pp_storage_opt.study.study import build_study
from pp_storage_opt.study.variants import Variants

_STEPS_JUDGED = 12  # of those that break a limit


def greedy_objective(net: pandapowerNet, **options: Any) -> float:
    """Without storage, and with the taps at their best after each measure. Infinite if the rule gets stuck.

    Relief is the fall of the summed excess over all limits. A measure may take the place of one on the same element.
    """
    checked = Options(**options)
    inputs, measures = read_as_it_was(net, checked)
    variants = Variants(inputs, build_study(inputs, checked), measures)
    trials, built = Trials(variants, build_study, Clock()), Built()
    variants.prepare(np.arange(len(measures)))
    while True:
        flows = TapFlows(variants, built, trials.idle)
        taps = trials.taps_for(flows).taps
        state = flows.at(taps.positions)
        if not state.excess.any():
            outcome = trials.solve(built, False, trials.taps_for(flows)).outcome
            return outcome.objective if outcome.feasible else inf
        broken = np.flatnonzero(state.excess)
        steps = np.union1d(broken[:: -(-len(broken) // _STEPS_JUDGED)], [state.excess.argmax()])
        best, best_ratio = built, 0.0
        for project in np.flatnonzero(relevant_projects(variants, built, state, np.full(len(measures), inf))).tolist():
            tried = (built - measures.rivals(project, built)) | {project}
            if project in built or variants.objection(tried):
                continue
            flows = TapFlows(variants, tried, trials.idle)
            own = taps if flows.regulators == taps.regulators else trials.taps_for(flows).taps
            relief = state.excess[steps].sum() - flows.at(own.positions[:, steps], steps).excess.sum()
            ratio = relief / max(measures.cost_of(tried) - measures.cost_of(built), 1e-3)
            if relief > 1e-6 and ratio > best_ratio:
                best, best_ratio = tried, ratio
        if best == built:
            return inf
        built = best
