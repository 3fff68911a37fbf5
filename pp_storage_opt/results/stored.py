"""A plan in the net's tables: writing it, and checking it again later."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, StudyWarning
from ..options import Options
from ..study.inputs import Inputs
from ..study.study import build_study, read_inputs
from ..tables.dc_names import ac_name, dc_name, is_dc_grid
from ..tables.frames import FORMAT_VERSION, check_format
from .dc_terms import in_own_terms
from .operation import Frames, Operation
from .plan import PlanData
from .sites import planned_rows
from .validation import Validation, check_operation

_SCHEDULE, _PLAN = "res_storage_schedule", "res_storage_plan"
_EXPECTED = "res_"  # before the element, on columns that the power flow should reproduce
_SHAPING = ("formulation", "years", "load_growth", "inflation", "discount_rate")


def plan_controllers(net: pandapowerNet) -> pd.Index:
    """The rows of ``net.controller`` that replay a plan."""
    mine = [type(controller).__name__ == "PlanControl" for controller in net.controller.object]
    return net.controller.index[np.array(mine, dtype=bool)]


def write_back(
    net: pandapowerNet, plan: PlanData, storage: pd.DataFrame, operation: Operation,
    also: Sequence[tuple[Any, Any]] = (),
) -> None:
    """Replace the earlier plan, and drop its controllers. ``also`` pairs nets with further tables for them."""
    frames = [
        frame.add_prefix(f"{prefix}{'.'.join(dc_name(*key) if is_dc_grid(net) else key)}.")
        for prefix, part in (("", operation.decisions), (_EXPECTED, operation.expected)) for key, frame in part.items()
    ]
    tables = {
        "res_storage_candidate": _candidate_results(net, plan),
        _SCHEDULE: pd.concat(frames, axis=1),
        _PLAN: _plan_row(plan),
    }
    if len(earlier := planned_rows(net.storage).index) or len(plan.sites):
        tables["storage"] = storage
    if net.res_storage.index.isin(earlier).any():
        tables["res_storage"] = net.res_storage.drop(earlier, errors="ignore")
    if len(stale := plan_controllers(net)):
        tables["controller"] = net.controller.drop(stale)
    list(starmap(dict.update, [(net, tables), *also]))  # one call into C, which Ctrl-C cannot split


def _candidate_results(net: pandapowerNet, plan: PlanData) -> pd.DataFrame:
    index = net.get("storage_candidate", pd.DataFrame()).index
    table = plan.sites.drop(columns=["bus", "type"]).astype(float).reindex(index)
    return table.fillna({name: 0.0 for name in table if name != "storage"})


def _plan_row(plan: PlanData) -> pd.DataFrame:
    row: dict[str, Any] = {"format_version": FORMAT_VERSION, "status": plan.status, "objective_value": plan.objective}
    row.update(cost_eur=plan.cost_eur, base_cost_eur=plan.base_cost_eur, capex_eur=plan.capex_eur)
    for field in fields(plan.options):
        value = getattr(plan.options, field.name)
        if isinstance(value, Mapping):
            row[field.name] = json.dumps({str(kind): float(cap) for kind, cap in value.items()})
        elif np.isscalar(value) and value != np.inf:
            row[field.name] = value
    return pd.DataFrame([row])


def read_plan(net: pandapowerNet) -> tuple[Inputs, Options, Operation]:
    """The net as it is now, with the options and the operation of its plan."""
    if not isinstance(net, pandapowerNet):
        raise InputError(f"expected a pandapower net, got {type(net).__name__}")
    if not (len(net.get(_PLAN, ())) and len(net.get(_SCHEDULE, ()))):
        raise InputError("the net holds no plan: call place(net) first, and save the net with its results")
    row, table = net[_PLAN].iloc[0].dropna(), net[_SCHEDULE].sort_index()
    check_format(row.get("format_version", FORMAT_VERSION))
    options = Options(**{name: row[name] for name in _SHAPING if name in row})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # place gave them already
        inputs = read_inputs(net, options)
    if len(table) != len(inputs.time):
        raise InputError(f"the plan has {len(table)} steps and the net {len(inputs.time)}: call place again", _SCHEDULE)
    columns: dict[tuple[str, str], dict[int, np.ndarray]] = {}
    for name in table:
        try:
            element, variable, index = str(name).split(".")
            known = int(index) in net[element.removeprefix(_EXPECTED)].index
            values = table[name].to_numpy(dtype=float)
        except (ValueError, KeyError) as error:
            raise InputError("expected numbers under element.variable.index", _SCHEDULE, column=str(name)) from error
        if not known:
            cause = f"the plan needs {element.removeprefix(_EXPECTED)} {index}, which is not in the net"
            raise InputError(f"{cause}: call place again", _SCHEDULE, column=name)
        columns.setdefault((element, variable), {})[int(index)] = values
    decisions: Frames = {}
    expected: Frames = {}
    for (element, variable), series in columns.items():
        frames = expected if element.startswith(_EXPECTED) else decisions
        frames[ac_name(element.removeprefix(_EXPECTED), variable)] = pd.DataFrame(series)
    if ("bus", "vm_pu") not in expected:
        raise InputError("the model's voltages are missing: call place again", _SCHEDULE)
    return inputs, options, Operation(decisions, expected)


@in_own_terms
def validate(net: pandapowerNet) -> Validation:
    """Run the net's plan through ``runpp`` at every step, with the net's present data. The net does not change."""
    inputs, options, operation = read_plan(net)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)
        study = build_study(inputs, options)
    return check_operation(inputs, study, operation)
