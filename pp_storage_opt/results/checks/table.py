"""The table of checks."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...options import Options
from ...study.inputs import Inputs
from ...study.study import read_inputs
from ...tables.frames import as_indices, read_added_columns
from ...tables.references import PLAN
from ..operation import Frames
from ..stored import read_plan
from .short_circuit import check_short_circuit
from .subject import CannotCheck, Subject
from .unbalance import check_unbalance
from .verdict import NOT_CHECKED, Verdict

_CHECKS = {"short_circuit": (check_short_circuit, "kA"), "unbalance": (check_unbalance, "%")}


def check_new_elements(
    net: pandapowerNet, new: Mapping[str, Any], steps: np.ndarray | None = None, options: Options | None = None
) -> pd.DataFrame:
    """``run_checks`` for a net, which does not change. A stored plan keeps its schedule, and its own ``options``."""
    if len(net.get(PLAN, ())):
        inputs, _, operation = read_plan(net)
        return run_checks(inputs, new, operation.decisions, steps)
    return run_checks(read_inputs(net, options or Options()), new, {}, steps)


def run_checks(
    inputs: Inputs, new: Mapping[str, Any], decisions: Frames, steps: np.ndarray | None = None
) -> pd.DataFrame:
    """A row per check of a net that holds some ``new`` rows, given by table. No row if nothing is new.

    The columns are ``status``, ``value``, ``limit``, ``unit``, ``bus`` and ``message``. By default all steps count.
    """
    rows = {element: pd.Index(as_indices(indices)) for element, indices in new.items()}
    subject = Subject(inputs, rows, decisions, np.arange(len(inputs.time)) if steps is None else np.unique(steps))
    checks = _CHECKS if any(map(len, rows.values())) else {}
    read_added_columns(inputs.net, "bus")  # a wrong limit is an error, and not missing
    verdicts = [_verdict(check, subject) for check, _ in checks.values()]
    table = pd.DataFrame(verdicts, pd.Index(list(checks), name="check"), Verdict._fields)
    table = table.assign(unit=[unit for _, unit in checks.values()]).astype(dict.fromkeys(("value", "limit"), float))
    table["bus"] = pd.Series([verdict.bus for verdict in verdicts], table.index, object)
    return table[["status", "value", "limit", "unit", "bus", "message"]]


def _verdict(check: Callable[[Subject], Verdict], subject: Subject) -> Verdict:
    try:
        return check(subject)
    except CannotCheck as error:
        return Verdict(NOT_CHECKED, str(error))
