"""Why a study has no plan, and what would give it one."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..errors import InfeasibleError, TimeLimitError
from ..planning.catalogue_remedy import CatalogueRemedy
from ..planning.outages.security import Security
from ..planning.remedies import WASTE, try_remedies
from ..planning.trials import Build, Case, secured
from ..solve.clock import Clock
from ..solve.flow.physics import dwarfs_the_grid
from ..solve.outcome import Dispatch, Outcome
from ..solve.with_and_without import WithAndWithout
from ..study.inputs import Inputs
from ..study.measures import Built, Measures
from ..study.outages import build_outages
from ..study.study import Study
from ..study.variants import Variants
from ..tables.provenance import DEFAULT_CURRENCY
from .assembly import try_out
from .limits import UNSUPPLIED, describe_violations
from .measures import listed_measures

_LEAST_PATIENCE_S = 8.0
_VERDICTS = {True: "gives a plan", False: "does not help", None: "undecided in the time allowed"}
_RUNAWAY = (
    "The search ended with storage of far more power than all loads and generators together. "
    "Still more might hold the limits, by the losses that it causes."
)


def explain(
    inputs: Inputs, attempt: Case, measures: Measures, build: Build, clock: Clock, with_remedies: bool
) -> InfeasibleError | TimeLimitError:
    """The error for a study without a plan. Each remedy may take about as long as the study did."""
    study, outcome = attempt.study, attempt.outcome
    if outcome.timed_out and not outcome.proven_infeasible:
        return TimeLimitError("time_limit_s passed before there was a plan that holds the limits")
    clock.report("infeasible; trying remedies")
    patience_s = max(_LEAST_PATIENCE_S, clock.elapsed_s)
    dc = study.options.formulation == "dc"
    ruled = not study.units.may_discharge.all()
    # What such storage breaks on its way says nothing of the grid's own problem.
    ran_away = ruled and not outcome.proven_infeasible and dwarfs_the_grid(study, outcome.dispatch.p)
    dispatch = _without_new_storage(study, outcome.dispatch) if ran_away else outcome.dispatch
    violations = try_out(attempt.inputs, study, dispatch, dc).validation.violations
    lines = [
        "No plan can hold the limits; this is proven." if outcome.proven_infeasible
        else "No plan was found that holds the limits; it is not proven that there is none."
    ]
    if ruled:
        lines.append("That is under the rule against waste: no new unit discharges into a surplus that breaks a limit.")
    if ran_away:
        lines.append(_RUNAWAY)
    if len(violations):
        coupled = "".join(f" and the {component.name} flow" for component in study.components)
        if attempt.built:
            lines.append(f"The best attempt builds: {listed_measures(inputs.net, measures.rows_of(attempt.built))}.")
        subject = "Without that storage, the grid" if ran_away else "The best attempt still"
        lines.append(f"{subject} breaks, by {'rundcpp' if dc else 'runpp'}{coupled}:")
        lines += [f"  {line}" for line in describe_violations(violations, len(study.time))]
    else:
        lines.append("The power flow of the best attempt breaks no limit by more than its tolerance.")
    catalogue = CatalogueRemedy(inputs, replace(study.options, budget_eur=None), measures, build)
    secure = None
    if outages := build_outages(inputs):
        variants = Variants(inputs, build(inputs, study.options), measures)
        secure = partial(_secured, Security(variants, outages, clock), attempt.built)
    tried = list(try_remedies(study, clock, patience_s, catalogue.helps, secure).items()) if with_remedies else []
    if tried:
        lines += ["Changes tried:", *(f"  {change}: {_VERDICTS[helps]}" for change, helps in tried)]
    if (rows := catalogue.found) is not None:
        lines.append((
            f"The cheapest help found in the catalogue costs {np.round(rows.capex_eur.sum()):,.0f} {DEFAULT_CURRENCY} "
            f"at its example prices: {listed_measures(inputs.net, rows)}. {catalogue.caveat}"
        ).strip())
    if dict(tried).get(WASTE):
        lines.append("As the study stands, only waste holds the limits: units that discharge into the surplus.")
    lines += ["Also consider:", *(f"  {advice}" for advice in _advice(inputs, study, violations))]
    remedies = pd.DataFrame(tried, columns=["change", "helps"])
    return InfeasibleError("\n".join(lines), violations, outcome.proven_infeasible, remedies)


def _without_new_storage(study: Study, dispatch: Dispatch) -> Dispatch:
    kept = ~study.units.new_storage
    names = ("e", "p", "count", "charge", "discharge", "unit_q", "energy")
    return replace(dispatch, **{name: (getattr(dispatch, name).T * kept).T for name in names})


def _secured(guard: Security, built: Built, study: Study, outcome: Outcome, clock: Clock) -> Outcome:
    guard = copy(guard)
    guard.clock, guard.watched = clock, list(guard.watched)
    return secured(guard, [guard.stage(built)], WithAndWithout(study, outcome, None), True, clock).outcome


def _advice(inputs: Inputs, study: Study, violations: pd.DataFrame) -> Iterator[str]:
    if violations.constraint.astype(str).str.startswith(UNSUPPLIED).any():
        yield "switches that re-supply those loads (close_switches), or a new line; storage runs no island"
    if not study.units.offered.any():
        yield "offering storage: the net has no candidates (create_storage_candidates)"
    elif len(np.unique(study.units.bus[study.units.offered])) < len(inputs.net.bus):
        yield "candidates at more buses, at or behind the elements named"
    if (inputs.column("sgen", "controllable") != 1).any():
        yield "curtailment: controllable=True or max_curtailment_percent on sgens lets the plan reduce their output"
    if len(inputs.net.trafo) and not (inputs.tap_controls or (inputs.column("trafo", "controllable") == 1).any()):
        yield "tap changers: controllable=True on a transformer lets the plan move its tap"
    broken = np.isin(np.arange(len(study.time)), violations.step)
    if any(broken[steps].all() for steps in study.time.periods):
        yield "reinforcement: a limit is broken throughout a period, and storage only moves energy within one"
    else:
        yield "demand response (create_demand_response), wider limits, or reinforcement"
