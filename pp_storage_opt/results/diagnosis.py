"""Why a study has no plan, and what would give it one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InfeasibleError
from ..planning.remedies import WASTE, Remedies
from ..planning.variant import Case
from ..solve.flow.artefacts import dwarfs_the_grid
from ..solve.outcome import Dispatch
from ..study.inputs import Inputs
from ..study.study import Study
from ..tables.provenance import DEFAULT_CURRENCY
from .assembly import check_dispatch
from .limits import UNSUPPLIED, describe_violations
from .works.table import work_table

_MOST_WORKS = 6
_VERDICTS = {True: "gives a plan", False: "does not help", None: "undecided with the effort allowed"}
_RUNAWAY = (
    "The search ended with storage of far more power than all loads and generators together. "
    "Still more might hold the limits, by the losses that it causes."
)


def explain(inputs: Inputs, attempt: Case, remedies: Remedies) -> InfeasibleError:
    """The error for a study without a plan: what its best attempt breaks, and what would help."""
    study, outcome = attempt.study, attempt.outcome
    dc = study.options.formulation == "dc"
    ruled = not study.units.may_discharge.all()
    # What such storage breaks on its way says nothing of the grid's own problem.
    ran_away = ruled and not outcome.proven_infeasible and dwarfs_the_grid(study, outcome.dispatch.p)
    dispatch = _without_new_storage(study, outcome.dispatch) if ran_away else outcome.dispatch
    violations = check_dispatch(attempt.inputs, study, dispatch, dc).validation.violations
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
        if attempt.built and study.measures is not None:
            lines += ["The best attempt has these works:", *_listed(work_table(inputs.net, study.measures))]
        subject = "Without that storage, the grid" if ran_away else "The best attempt still"
        lines.append(f"{subject} breaks, by {'rundcpp' if dc else 'runpp'}{coupled}:")
        lines += [f"  {line}" for line in describe_violations(violations, len(study.time))]
    else:
        lines.append("The power flow of the best attempt breaks no limit by more than its tolerance.")
    if tried := remedies.verdicts:
        lines += ["Changes tried:", *(f"  {change}: {_VERDICTS[helps]}" for change, helps in tried.items())]
    if (catalogue := remedies.catalogue) and (rows := catalogue.measures) is not None:
        lines.append(
            f"The cheapest help found in the catalogue costs {np.round(rows.capex_eur.sum()):,.0f} {DEFAULT_CURRENCY} "
            "at its example prices:"
        )
        lines += [*_listed(work_table(catalogue.net, rows)), *filter(None, [catalogue.caveat])]
    if tried.get(WASTE):
        lines.append("As the study stands, only waste holds the limits: units that discharge into the surplus.")
    lines += ["Also consider:", *(f"  {advice}" for advice in _advice(inputs, study, violations))]
    table = pd.DataFrame(list(tried.items()), columns=["change", "helps"])
    return InfeasibleError("\n".join(lines), violations, outcome.proven_infeasible, table)


def _listed(works: pd.DataFrame) -> list[str]:
    lines = [f"  {action}" for action in works.action]
    if len(lines) > _MOST_WORKS:
        lines[_MOST_WORKS - 1 :] = [f"  and {len(lines) - _MOST_WORKS + 1:,} smaller works"]
    return lines


def _without_new_storage(study: Study, dispatch: Dispatch) -> Dispatch:
    kept = ~study.units.new_storage
    names = ("e", "p", "count", "charge", "discharge", "unit_q", "energy")
    return replace(dispatch, **{name: (getattr(dispatch, name).T * kept).T for name in names})


def _advice(inputs: Inputs, study: Study, violations: pd.DataFrame) -> Iterator[str]:
    if violations.constraint.astype(str).str.startswith(UNSUPPLIED).any():
        yield "switches that re-supply those loads (close_switches), or a new line; storage runs no island"
    if not study.units.offered.any():
        yield "offering storage: the net has no candidates (create_storage_candidates)"
    elif len(np.unique(study.units.bus[study.units.offered])) < inputs.net.bus.in_service.sum():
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
