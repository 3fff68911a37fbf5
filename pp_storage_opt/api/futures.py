"""``place`` for a net with scenarios: read each, search them together, check each by power flow, write back."""

import warnings
from copy import deepcopy
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InfeasibleError, InputError, SolverError
from ..model.objective import typical_size
from ..options import Keywords, Options
from ..parallel import on_one_core, run_all, using
from ..planning.futures.searches import Failure, FuturePlans, Searches, no_plan_by_itself
from ..planning.remedies import Remedies, try_remedies
from ..planning.variant import SearchResult
from ..report.plan import Plan
from ..results.assembly import assemble, check_dispatch
from ..results.diagnosis import explain
from ..results.earlier import read_without_plan
from ..results.futures.combined import combine
from ..results.futures.stored import Built, write_futures
from ..results.joined_validation import hardest
from ..results.plan import PlanData
from ..results.side_by_side import side_by_side
from ..results.staging import deferrals, no_deferrals
from ..results.stored import plan_controllers
from ..solve.strategy import scenarios_in_processes
from ..study.arrays import names
from ..study.inputs import Inputs
from ..study.measures import Measures, read_measures
from ..study.scenarios import Future, naming, options_in
from ..study.study import Study, build_study
from ..tables.columns import SCENARIO
from ..tables.scenario_changes import replaced_profiles
from ..tables.scenarios import Scenario, as_in, read_scenarios, without_scenarios
from .progress import watched_clock


def place_for_scenarios(net: Any, keywords: Keywords, remedies: bool, started: float) -> Plan:
    """``started`` is when ``place`` was called."""
    options = keywords.options
    if not isinstance(net, pandapowerNet):
        raise InputError("scenarios do not go with a coupled net yet; plan each by itself", SCENARIO)
    scenarios = read_scenarios(net)
    if options.extra is not None and len(scenarios) > 1:
        raise InputError("scenarios do not go with extra, which may link any steps", SCENARIO)
    futures, studies, measures = _read(net, scenarios, options)
    read_s = monotonic() - started

    with using(keywords.executor), watched_clock(started, options.time_limit_s, keywords.progress) as clock:
        if isinstance(found := Searches(futures, measures, options, clock).run(), Failure):
            raise _explained(futures, found, remedies)
        timings = {"building": read_s, "solving": clock.elapsed_s - read_s}
        clock.report("checking by power flow")
        jobs = [_Check(future, measures.rows, own, timings) for future, own in zip(futures, found.found, strict=True)]
        tasks, heavy = [(_checked, job) for job in jobs], scenarios_in_processes(studies[0])
        checked = list(run_all(on_one_core, tasks, heavy)) if len(jobs) > 1 else [_checked(jobs[0])]
        timings["validating"] = clock.elapsed_s - sum(timings.values())

    probability = pd.Series({future.name: future.probability for future in futures})
    plans, built = (dict(zip(probability.index, each, strict=True)) for each in zip(*checked, strict=True))
    plan = combine(plans, probability, found.own_best, options, found.bound, typical_size(studies[0]), found.timed_out)
    notes = list(dict.fromkeys([*plan.notes, *found.notes, *_notes(net, plan)]))
    plan = replace(plan, notes=notes, timings=pd.Series(timings, name="seconds"))
    plan = _with_comparisons(plan, futures[0].inputs, found)
    write_futures(net, plan, scenarios, built)
    each: dict[str, PlanData] = {name: Plan(**vars(replace(own, shown_scenario=name))) for name, own in plans.items()}
    return Plan(**vars(replace(plan, futures=each, planned_net=deepcopy(net))))


def _read(
    net: pandapowerNet, scenarios: list[Scenario], options: Options
) -> tuple[list[Future], list[Study], Measures]:
    """Each scenario as a study of its own, and the measures on offer in them all. Each warning is given once."""
    futures, studies, measures, of_measures = list[Future](), list[Study](), Measures.none(), list[str]()
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        for scenario in scenarios:
            own, changed = options_in(scenario, options), without_scenarios(as_in(net, scenario))
            with naming(scenario.name):
                inputs, grid = read_without_plan(changed, own)
                studies.append(build_study(inputs, own))
            if not futures:
                measures = read_measures(grid, replace(inputs, notes=of_measures), own)
            inputs.notes += of_measures
            _check_against_measures(scenario, measures)
            inputs.notes += _replaced_in_words(net, scenario)
            overridden = [name for name in scenario.growth if getattr(options, name)]
            inputs.notes += [f"The scenario's own {name} takes the place of the option." for name in overridden]
            futures.append(Future(scenario.name, scenario.probability, inputs, own))
    if len({tuple(study.units.label[study.units.offered]) for study in studies}) > 1:
        raise InputError("a candidate's bus is supplied in some scenarios and not in others", "storage_candidate")
    for warning in {(each.category, str(each.message)): each for each in given}.values():
        warnings.warn(warning.message, stacklevel=2)
    return futures, studies, measures


def _check_against_measures(scenario: Scenario, measures: Measures) -> None:
    """A measure's new cell would be the same in every scenario."""
    changes = {(change.element, change.row): change for change in scenario.changes}
    for row in measures.rows.itertuples() if changes else ():
        change = changes.get((row.element, row.element_index))
        for column in sorted(change.cells.keys() & row.cells) if change else ():
            cause = f"grid candidate {row.Index} changes {column} of {row.element} {row.element_index} too"
            raise changes[row.element, row.element_index].error(f"{cause}; only one of them can")


def _replaced_in_words(net: pandapowerNet, scenario: Scenario) -> list[str]:
    cells = pd.DataFrame(replaced_profiles(net, scenario.changes), columns=["element", "row", "column"])
    return [
        f'One number replaces the profile on {column} of {names(element, rows.row)}; {{"factor": ...}} would scale it.'
        for (element, column), rows in cells.groupby(["element", "column"])
    ]


class _Check(NamedTuple):
    future: Future
    offered: pd.DataFrame
    found: SearchResult
    timings: dict[str, float]


def _checked(job: _Check) -> tuple[PlanData, Built]:
    try:
        plan, checked = assemble(job.future.inputs, job.future.options, job.offered, job.found, job.timings)
    except SolverError as error:
        raise SolverError(f"In the scenario {job.future.name!r}: {error}") from None
    return plan, Built(checked.inputs, checked.operation, job.found.best.study.measures)


def _with_comparisons(plan: PlanData, inputs: Inputs, found: FuturePlans) -> PlanData:
    """With deciding everything now, and with each kind of measure alone."""
    saved = 0.0 if found.at_once is None else float(np.maximum(found.at_once - plan.objective, 0.0))
    plan = replace(plan, value_of_waiting_eur=saved if plan.options.is_in_euros or not saved else np.nan)
    if found.joint:
        return replace(plan, alternatives=side_by_side(inputs, found.joint), deferrals=deferrals(inputs, found.joint))
    return plan if len(plan.futures) == 1 else replace(plan, alternatives=None, deferrals=no_deferrals())


def _notes(net: pandapowerNet, plan: PlanData) -> list[str]:
    notes = ["The earlier plan's controllers are removed."] if len(plan_controllers(net)) else []
    if len(plan.futures) > 1:
        notes.append(
            f"Objective and costs are the expected ones of {len(plan.futures)} scenarios. Schedule, power flows and "
            f"charts are those of {plan.shown_scenario!r}; plan.futures has each scenario's own."
        )
    return notes


def _explained(futures: list[Future], failure: Failure, remedies: bool) -> InfeasibleError:
    """The error of the scenario that has no plan, or of that in which the best attempt for all breaks the most."""
    if (at := failure.scenario) is None:
        is_dc = failure.attempt.study.options.formulation == "dc"
        flows = {
            futures[at].name: check_dispatch(case.inputs, case.study, case.outcome.dispatch, is_dc).validation
            for at, case in failure.cases.items()
        }
        at = [future.name for future in futures].index(hardest(flows))
        opening = f"No one plan holds in all scenarios together. The best attempt fails in {futures[at].name!r}."
    else:
        opening = no_plan_by_itself(futures[at].name)
    tried = try_remedies(failure.trials, failure.attempt) if remedies else Remedies()
    error = explain(futures[at].inputs, failure.cases[at], tried)
    violations = error.violations.assign(scenario=futures[at].name)
    return InfeasibleError(f"{opening}\n{error}", violations, error.proven, error.remedies)
