"""Why a study has no plan, and what would give it one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InfeasibleError, SolverError, TimeLimitError
from ..solve.clock import Clock
from ..solve.method import method_for
from ..solve.outcome import Outcome
from ..study.inputs import Inputs
from ..study.study import Study
from .assembly import try_out
from .limits import describe_violations

_LEAST_PATIENCE_S = 10.0
_VERDICTS = {True: "gives a plan", False: "does not help", None: "undecided in the time allowed"}


def explain(inputs: Inputs, study: Study, outcome: Outcome, clock: Clock) -> InfeasibleError | TimeLimitError:
    """The error for an infeasible outcome. Each remedy may take about twice as long as the study did."""
    if outcome.timed_out and not outcome.proven_infeasible:
        return TimeLimitError("time_limit_s passed before there was a plan that holds the limits")
    clock.report("infeasible; trying remedies")
    patience_s = max(_LEAST_PATIENCE_S, 2 * clock.elapsed_s)
    dc = study.options.formulation == "dc"
    violations = try_out(inputs, study, outcome.dispatch, dc).validation.violations
    lines = [
        "No plan can hold the limits; this is proven." if outcome.proven_infeasible
        else "No plan was found that holds the limits; it is not proven that there is none."
    ]
    if len(violations):
        coupled = "".join(f" and the {component.name} flow" for component in study.components)
        lines.append(f"The best attempt still breaks, by {'rundcpp' if dc else 'runpp'}{coupled}:")
        lines += [f"  {line}" for line in describe_violations(violations, len(study.time))]
    else:
        lines.append("The power flow of the best attempt breaks no limit by more than its tolerance.")
    tried = [(change, _helps(changed, clock.within(patience_s))) for change, changed in _remedies(study)]
    if tried:
        lines += ["Changes tried:", *(f"  {change}: {_VERDICTS[helps]}" for change, helps in tried)]
    lines += ["Also consider:", *(f"  {advice}" for advice in _advice(inputs, study, violations))]
    remedies = pd.DataFrame(tried, columns=["change", "helps"])
    return InfeasibleError("\n".join(lines), violations, outcome.proven_infeasible, remedies)


def _remedies(study: Study) -> Iterator[tuple[str, Study]]:
    options, units, offered = study.options, study.units, study.units.offered
    if not offered.any():
        return
    changes: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        f"lifting {name}": ({name: None}, {})
        for name in ("max_sites", "n_units", "max_total_e_mwh", "budget_eur") if getattr(options, name) is not None
    }
    sizes = {name: np.where(offered, np.inf, getattr(units, name)) for name in ("e_max", "p_max", "bus_e_max")}
    if any((values != getattr(units, name)).any() for name, values in sizes.items()):
        changes["lifting the size limits (max_e_mwh, max_p_mw, max_storage_e_mwh)"] = {}, sizes
    if options.formulation != "dc" and not study.direct_current and not units.reactive[units.new_storage].all():
        changes["reactive=True on the candidates"] = {}, {"reactive": units.reactive | units.new_storage}
    if len(changes) > 1:
        changes["all of these together"] = (
            {name: value for change, _ in changes.values() for name, value in change.items()},
            {name: value for _, change in changes.values() for name, value in change.items()},
        )
    for text, (of_options, of_units) in changes.items():
        # Any plan answers the question, so the widest gap will do, and an objective that cannot be unbounded.
        relaxed = replace(options, gap=1.0, objective="investment", **of_options)
        yield text, replace(study, options=relaxed, units=replace(units, **of_units))


def _helps(study: Study, clock: Clock) -> bool | None:
    if clock.expired:
        return None
    try:
        outcome = method_for(study, clock)()
    except InfeasibleError:
        return False
    except SolverError:
        return None
    return None if outcome.timed_out and not outcome.feasible else bool(outcome.feasible)


def _advice(inputs: Inputs, study: Study, violations: pd.DataFrame) -> Iterator[str]:
    if not study.units.offered.any():
        yield "offering storage: the net has no candidates (create_storage_candidates)"
    elif len(np.unique(study.units.bus[study.units.offered])) < len(inputs.net.bus):
        yield "candidates at more buses, at or behind the elements named"
    if (inputs.column("sgen", "controllable") != 1).any():
        yield "curtailment: controllable=True on sgens lets the plan reduce their output"
    broken = np.isin(np.arange(len(study.time)), violations.step)
    if any(broken[steps].all() for steps in study.time.periods):
        yield "reinforcement: a limit is broken throughout a period, and storage only moves energy within one"
    else:
        yield "demand response (create_demand_response), wider limits, or reinforcement"
