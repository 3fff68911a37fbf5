"""Why a study has no plan, and what would give it one."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import InfeasibleError, TimeLimitError
from ..solve.clock import Clock
from ..solve.outcome import Outcome
from ..study.inputs import Inputs
from ..study.study import Study
from .assembly import try_out
from .limits import describe_violations
from .remedies import WASTE, try_remedies

_LEAST_PATIENCE_S = 8.0
_VERDICTS = {True: "gives a plan", False: "does not help", None: "undecided in the time allowed"}


def explain(inputs: Inputs, study: Study, outcome: Outcome, clock: Clock) -> InfeasibleError | TimeLimitError:
    """The error for an infeasible outcome. Each remedy may take about as long as the study did."""
    if outcome.timed_out and not outcome.proven_infeasible:
        return TimeLimitError("time_limit_s passed before there was a plan that holds the limits")
    clock.report("infeasible; trying remedies")
    patience_s = max(_LEAST_PATIENCE_S, clock.elapsed_s)
    dc = study.options.formulation == "dc"
    violations = try_out(inputs, study, outcome.dispatch, dc).validation.violations
    lines = [
        "No plan can hold the limits; this is proven." if outcome.proven_infeasible
        else "No plan was found that holds the limits; it is not proven that there is none."
    ]
    if not study.units.may_discharge.all():
        lines.append("That is under the rule against waste: no new unit discharges into a surplus that breaks a limit.")
    if len(violations):
        coupled = "".join(f" and the {component.name} flow" for component in study.components)
        lines.append(f"The best attempt still breaks, by {'rundcpp' if dc else 'runpp'}{coupled}:")
        lines += [f"  {line}" for line in describe_violations(violations, len(study.time))]
    else:
        lines.append("The power flow of the best attempt breaks no limit by more than its tolerance.")
    tried = list(try_remedies(study, clock, patience_s).items())
    if tried:
        lines += ["Changes tried:", *(f"  {change}: {_VERDICTS[helps]}" for change, helps in tried)]
    if dict(tried).get(WASTE):
        lines.append("As the study stands, only waste holds the limits: units that discharge into the surplus.")
    lines += ["Also consider:", *(f"  {advice}" for advice in _advice(inputs, study, violations))]
    remedies = pd.DataFrame(tried, columns=["change", "helps"])
    return InfeasibleError("\n".join(lines), violations, outcome.proven_infeasible, remedies)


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
