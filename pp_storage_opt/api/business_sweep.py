"""``sweep_business_case``: how does a battery's business case change with one parameter?"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..options import OF_ONE_UNIT, Options
from ..report.business import BusinessCase
from ..tables.provenance import DEFAULT_CURRENCY, read_currency
from .business import business_case
from .repeated import Failure, Parameter, run_each
from .sweep_scenarios import is_probability
from .sweep_table import SweepTable, listed

_FIGURES = {
    "e_mwh": "Best size [MWh]", "p_mw": "Best size [MW]", "revenue_eur": "Income [EUR]",
    "profit_eur": "Profit, with years the NPV [EUR]", "lost_to_grid_eur": "Lost to the grid's limits [EUR]",
    "npv_eur": "Net present value [EUR]", "irr": "Internal rate of return [fraction/year]",
}
_WITHOUT_EFFECT = ("grid_cost_factor", *(each.name for each in fields(Options) if each.name not in OF_ONE_UNIT))


@dataclass(frozen=True, eq=False, repr=False)
class BusinessSweep(SweepTable):
    """A business case that was repeated, by its best candidate. Print it for the table.

    Attributes:
        table: a row per value, with its ``status``: ``"pays"``, ``"does not pay"`` or ``"failed"``. It has the best
            ``candidate`` and its ``bus``, if any pays, and the chief figures of its row in ``BusinessCase.table``.
        cases: each row's ``BusinessCase``, or None where the table's ``message`` says why there is none.
        currency: the label of the money, also in the columns whose names say ``eur``.
    """

    table: pd.DataFrame
    cases: list[BusinessCase | None]
    currency: str = DEFAULT_CURRENCY

    _figures, _pictured, _failure = _FIGURES, ("e_mwh", "profit_eur"), "failed"


def sweep_business_case(
    net: pandapowerNet, parameter: Parameter, values: Iterable[Any], *, workers: int | None = None, **options: Any
) -> BusinessSweep:
    """Run ``business_case`` once for each value of a parameter.

    Args:
        net: a pandapower net with its time steps, profiles, prices and storage candidates. It does not change.
        parameter: as for ``sweep``, such as ``"charge_fee_eur_per_mwh"``, ``"cost_factor"`` or ``"discount_rate"``.
        values: the values that the parameter takes.
        workers: the number of processes; by default one per core. 1 runs in this process.
        **options: the keywords of ``business_case``.

    Returns:
        A row and a business case per value. A value on which the solver fails is a row without one, and no error.

    Raises:
        InputError: a value, a table or an option is wrong, or the parameter has no bearing on a business case.
    """
    if parameter in _WITHOUT_EFFECT or is_probability(parameter):
        raise InputError(f"cannot sweep {parameter!r}: a business case does not use it")
    values, index = listed(parameter, values)
    results = run_each(net, parameter, values, workers, options, business_case, keeps_plan=True)
    table = pd.DataFrame(map(_row, results), index).astype(dict.fromkeys(("candidate", "bus"), "Int64"))
    cases = [result if isinstance(result, BusinessCase) else None for result in results]
    return BusinessSweep(table, cases, read_currency(net))


def _row(result: BusinessCase | Failure) -> dict[str, Any]:
    nowhere = {"candidate": None, "bus": None}
    if not isinstance(result, BusinessCase):
        return {"status": "failed", **nowhere, **dict.fromkeys(_FIGURES, np.nan), "message": str(result)}
    best = result.table.iloc[0]
    found = {"status": "pays", "candidate": best.name, "bus": best.bus, **best[list(_FIGURES)], "message": ""}
    return found if best.p_mw else found | nowhere | {"status": "does not pay"}
