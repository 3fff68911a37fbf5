"""Results and errors of a DC grid's AC equivalent, under the names of the DC tables."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InfeasibleError, InputError
from ..study.dc_grid import DC_PER_AC_CURRENT, RATED_CURRENT
from ..tables.dc_names import DC_TABLES, dc_name, dc_text, is_dc_grid
from .plan import PlanData
from .validation import Validation

Function = TypeVar("Function", bound=Callable[..., Any])


def in_own_terms(function: Function) -> Function:
    """Make a function from a net to a ``Plan`` or a ``Validation`` speak of DC tables if the net is a DC grid."""

    @wraps(function)
    def translated(net: pandapowerNet, *args: Any, **options: Any) -> Any:
        if not is_dc_grid(net):
            return function(net, *args, **options)
        with errors_in_own_terms(net):
            result = function(net, *args, **options)
        return _plan(result) if isinstance(result, PlanData) else _validation(result)

    return cast(Function, translated)


@contextmanager
def errors_in_own_terms(net: pandapowerNet) -> Iterator[None]:
    """Make the errors inside this block speak of DC tables if the net is a DC grid."""
    try:
        yield
    except InputError as error:
        if not is_dc_grid(net) or (error.table in DC_TABLES and len(net[error.table])):  # about a stray AC element
            raise
        table, column = dc_name(error.table or "", error.column or "")
        raise InputError(dc_text(error.cause), table or None, error.row, column or None) from None
    except InfeasibleError as error:
        if not is_dc_grid(net):
            raise
        raise InfeasibleError(dc_text(str(error)), _renamed(error.violations), error.proven, error.remedies) from None


def _plan(plan: PlanData) -> PlanData:
    schedule = {
        dc_name(*key): frame * DC_PER_AC_CURRENT if key == RATED_CURRENT else frame
        for key, frame in plan.schedule.items() if key != ("load", "q_mvar")
    }
    return replace(
        plan,
        schedule=schedule,
        futures={name: _plan(own) for name, own in plan.futures.items()},
        validation=_validation(plan.validation),
        base_validation=plan.base_validation and _validation(plan.base_validation),
        notes=[dc_text(note) for note in plan.notes],
        record=replace(
            plan.record, branches=_renamed(plan.record.branches), load_mw=plan.record.load_mw.rename(columns=dc_text),
            price_eur_per_mwh=plan.record.price_eur_per_mwh.rename(columns=dc_text),
        ),
    )


def _validation(validation: Validation) -> Validation:
    return replace(
        validation,
        violations=_renamed(validation.violations),
        scenarios={name: _validation(own) for name, own in validation.scenarios.items()},
        loading_percent=validation.loading_percent.rename(columns=DC_TABLES, level="element"),
        slack_p_mw=validation.slack_p_mw.rename(columns=DC_TABLES, level="element"),
    )


def _renamed(table: pd.DataFrame) -> pd.DataFrame:
    return table.replace({"element": DC_TABLES})
