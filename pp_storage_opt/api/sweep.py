"""``sweep``: how does the plan change with one parameter?"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InfeasibleError, InputError, nearest
from ..report.atomic import replacing
from ..report.canvas import AFTER, BROKEN, axes, legend
from ..report.labels import plain
from ..report.plan import Plan
from ..report.spreadsheet import write_sheets
from ..results.works.table import brief_works
from ..tables.provenance import DEFAULT_CURRENCY, read_currency
from .repeated import Parameter, Result, run_each

# The first ending that fits counts.
_UNITS = {
    "_factor": "× present value", "_eur_per_mwh": "EUR/MWh", "_eur_per_mw": "EUR/MW", "_eur_per_mw2": "EUR/(MW² h)",
    "_eur_per_mw_year": "EUR/(MW year)", "_eur_per_site": "EUR", "_eur": "EUR", "_mwh": "MWh", "_mw": "MW", "_h": "h",
    "_s": "s", "years": "years", "_percent": "%", "_percent_per_day": "%/day", "_percent_per_year": "%/year",
    "_percent_per_1000_cycles": "%/1,000 cycles", "_cycles_per_year": "cycles/year",
    **dict.fromkeys(("_rate", "_growth", "inflation"), "fraction/year"),
    **dict.fromkeys(("_efficiency", "gap"), "fraction"), **dict.fromkeys(("_units", "_sites", "_periods"), "number"),
}
_FIGURES = {
    "n_sites": "Sites [number]", "e_mwh": "Storage built [MWh]", "p_mw": "Storage built [MW]",
    "capex_eur": "Investment [EUR]", "cost_eur_per_year": "Total cost [EUR/year]",
    "saving_eur_per_year": "Net saving [EUR/year]", "payback_years": "Payback [years]",
}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The plans of a study that was repeated, side by side. Print it for the table.

    Attributes:
        table: a row per value, with its ``status``, the figures of ``Plan.key_figures``, the ``objective``, the
            ``buses`` with storage, and ``limits_hold``. With grid candidates, ``measures`` has the works in brief.
        plans: each row's plan, or None where the table's ``message`` says why there is none.
        currency: the label of the money, also in the columns whose names say ``eur``.
    """

    table: pd.DataFrame
    plans: list[Plan | None]
    currency: str = DEFAULT_CURRENCY

    def plot(self, column: str = "e_mwh", ax: Any = None) -> Any:
        """Draw a column of the table over the values. Crosses mark values without a plan.

        Args:
            column: one of the figures of ``Plan.key_figures``, such as ``"capex_eur"``.
            ax: the matplotlib axes to draw on; by default new ones.

        Returns:
            The axes.

        Raises:
            InputError: there is no such figure.
        """
        if column not in _FIGURES:
            raise InputError(f"column: expected one of {', '.join(_FIGURES)}.{nearest(column, _FIGURES)}")
        table, label = self.table, _FIGURES[column]
        labels = (text.replace(DEFAULT_CURRENCY, self.currency) for text in (_with_unit(str(table.index.name)), label))
        ax = axes(ax, label.split(" [")[0], *labels)
        if pd.api.types.is_numeric_dtype(table.index):
            table = table.sort_index()
            x = table.index.to_numpy()
            ax.plot(x, table[column], "o-", color=AFTER)
        else:
            x = np.arange(len(table))
            ax.bar(x, table[column], color=AFTER)
            ax.set_xticks(x, [plain(value) for value in table.index])
        if len(failed := x[table.e_mwh.isna().to_numpy()]):
            ax.plot(failed, 0 * failed, "x", color=BROKEN, label="no plan", clip_on=False,
                    transform=ax.get_xaxis_transform())
        return legend(ax)

    def to_image(self, path: str | Path) -> None:
        """Write a picture of the storage built and the yearly cost over the values.

        Args:
            path: the file to write. Its suffix, such as ``.png`` or ``.svg``, gives the format.

        Raises:
            InputError: the file cannot be written.
        """
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 4), layout="constrained")
        for column, ax in zip(("e_mwh", "cost_eur_per_year"), figure.subplots(1, 2), strict=True):
            self.plot(column, ax)
        with replacing(path) as draft:
            figure.savefig(draft, dpi=150)

    def to_excel(self, path: str | Path) -> None:
        """Write the table as an Excel workbook.

        Args:
            path: the file to write. One that exists is replaced.

        Raises:
            InputError: the file cannot be written.
        """
        write_sheets({"Sweep": self._labelled().reset_index(allow_duplicates=True)}, path)

    def _labelled(self) -> pd.DataFrame:
        """The columns' names say ``eur`` in any currency, so another one gets a column."""
        return self.table if self.currency == DEFAULT_CURRENCY else self.table.assign(currency=self.currency)

    def __repr__(self) -> str:
        return self._labelled().drop(columns="message").to_string(float_format="{:,.2f}".format, na_rep="-")

    def _repr_html_(self) -> str:
        return self._labelled().to_html(float_format="{:,.2f}".format, na_rep="-")


def sweep(
    net: pandapowerNet, parameter: Parameter, values: Iterable[Any], *, workers: int | None = None, **options: Any
) -> Sweep:
    """Run ``place`` once for each value of a parameter.

    Args:
        net: a pandapower net with its time steps, profiles and candidates. It does not change.
        parameter: an option of ``place``; a column of ``storage_candidate``; ``"cost_factor"``, ``"grid_cost_factor"``,
            ``"sgen_factor"`` or ``"load_factor"``, which multiply the costs of the storage or of the grid candidates,
            or the elements' size; or ``function(net, value)``, which changes a copy of the net.
        values: the values that the parameter takes.
        workers: the number of processes; by default one per core. 1 runs in this process.
        **options: the options of ``place``.

    Returns:
        A row and a plan per value. A value that is infeasible, or on which the solver fails, is a row without a plan,
        and no error.

    Raises:
        InputError: the parameter, a value, a table or an option is wrong.
    """
    values = [] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
    results = run_each(net, parameter, values, workers, options)
    index = pd.Index(values, name=parameter if isinstance(parameter, str) else "value", tupleize_cols=False)
    table = table_of(results, index, with_measures=len(net.get("grid_candidate", ())) > 0)
    return Sweep(table, [result if isinstance(result, Plan) else None for result in results], read_currency(net))


def _with_unit(parameter: str) -> str:
    return next((f"{parameter} [{unit}]" for end, unit in _UNITS.items() if parameter.endswith(end)), parameter)


def table_of(results: list[Result], index: pd.Index, with_measures: bool) -> pd.DataFrame:
    """The table of a ``Sweep``: a row of key figures for each plan, and the message of each error."""
    table = pd.DataFrame(map(_row, results), index)
    if with_measures:
        measures = [brief_works(result.works) if isinstance(result, Plan) else "" for result in results]
        table.insert(table.columns.get_loc("buses") + 1, "measures", measures)
    return table


def _row(result: Result) -> dict[str, Any]:
    if isinstance(result, Plan):
        buses = " ".join(map(str, sorted(set(result.sites.bus))))
        return {"status": result.status, **result.key_figures(), "objective": result.objective, "buses": buses,
                "limits_hold": result.validation.ok, "message": ""}
    status = "infeasible" if isinstance(result, InfeasibleError) else "failed"
    return {"status": status, **dict.fromkeys([*_FIGURES, "objective"], np.nan), "buses": "", "limits_hold": False,
            "message": str(result)}
