"""The SimBench population with the whole catalogue and its tap changers: ``python -m benchmarks.measures [NAME ...]``.

The names are those of ``benchmarks.population``, and ``GRID.year``. A study fails if its plan does not replay, or is
dearer than the greedy rule or than any single kind of measure.
"""

from copy import deepcopy
from math import inf
from time import perf_counter
from typing import Any

import pandapower as pp

import pp_storage_opt as pso
from benchmarks.population import GRIDS, NAMES, study_named
from benchmarks.runner import run
from pp_storage_opt.api.place import place_without_remedies
from pp_storage_opt.grid.taps.flows import TapFlows
from pp_storage_opt.options import Options
from pp_storage_opt.planning.evaluation import Evaluator
from pp_storage_opt.planning.measures.greedy import greedy_sets
from pp_storage_opt.planning.trials import Trials
from pp_storage_opt.results.earlier import read_as_it_was
from pp_storage_opt.solve.clock import Clock
from pp_storage_opt.study.study import build_study
from pp_storage_opt.study.variants import Variants
from tests import cases
from tests.replay import assert_confirmed

_NOISE = 1e-6  # of an objective


def greedy_objective(net: pp.pandapowerNet, **options: Any) -> float:
    """The baseline: the measure with the most relief per euro, until the limits hold. Infinite if that gets stuck."""
    checked = Options(**options)
    inputs, measures = read_as_it_was(net, checked)
    variants = Variants(inputs, build_study(inputs, checked), measures)
    trials = Trials.of(Evaluator(variants, build_study, Clock())).without_storage()
    *_, (built, holds) = greedy_sets(trials, variants)
    if not holds:
        return inf
    outcome = trials.run(built, trials.taps_for(TapFlows(variants, built, trials.idle))).outcome
    return outcome.objective if outcome.feasible else inf


def alone(net: pp.pandapowerNet, kind: str, options: dict[str, Any]) -> float:
    """The objective with one kind of measure; infinite without a plan."""
    net = deepcopy(net)
    for table in {"storage_candidate", "grid_candidate"} - {kind}:
        del net[table]
    if kind != "taps":
        net.trafo["controllable"] = False
    try:
        return place_without_remedies(net, **options).objective
    except pso.InfeasibleError:
        return inf


def measure(name: str, _: float) -> list[str]:
    """``place`` with its default options. The time includes making the catalogue."""
    if is_year := name.endswith(".year"):
        net, options = cases.simbench_day(f"1-{name.removesuffix('.year')}--2-sw")
        pso.drop_profiles(net)
        pso.set_simbench_profiles(net)
    else:
        net, options = study_named(name)[:2]
    del net["profiles"]
    started = perf_counter()
    pso.set_simbench_tap_changers(net)
    pso.create_grid_candidates(net, area="urban" if "-urban" in name else "rural")
    offered = deepcopy(net)
    plan = pso.place(net, **options)
    seconds = perf_counter() - started

    others = [greedy_objective(offered, **options)]
    others += [alone(offered, kind, options) for kind in ("storage_candidate", "grid_candidate", "taps")]
    assert plan.objective <= min(others) + _NOISE * abs(plan.objective), (plan.objective, others)
    if not is_year:
        assert_confirmed(net, plan)
    figures = ["-" if value == inf else f"{value:.6g}" for value in (plan.objective, *others)]
    return [f"{seconds:.1f}", *figures, str(len(plan.measures)), str(len(plan.sites))]


if __name__ == "__main__":
    header = [
        "study",
        "seconds",
        "objective",
        "greedy",
        "storage alone",
        "grid alone",
        "taps alone",
        "measures",
        "sites",
    ]
    years = [f"{grid}.year" for grid in GRIDS]
    run("benchmarks.measures", [*NAMES, years[0]], header, measure, limit=400, on_request=years)
