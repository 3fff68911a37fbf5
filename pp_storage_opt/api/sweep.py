"""What-if studies: ``place`` repeated on copies of a net."""

from collections.abc import Callable, Iterable
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from tqdm import tqdm

from ..errors import InfeasibleError, InputError, SolverError, nearest
from ..options import Options
from ..parallel import most_workers, run_studies
from ..report.atomic import replacing
from ..report.canvas import AFTER, BROKEN, axes, legend
from ..report.labels import plain
from ..report.plan import Plan
from ..report.spreadsheet import write_sheets
from ..results.measures import brief_measures
from ..tables.built_changes import as_it_was
from ..tables.columns import TABLES
from ..tables.provenance import DEFAULT_CURRENCY, read_currency
from .place import place
from .relink import relink
from .scaling import FACTORS, apply_factor, warn_if_without_effect

Parameter = str | Callable[[pandapowerNet, Any], Any]
Result = Plan | InfeasibleError | SolverError

_CANDIDATES = "storage_candidate"
_DIED = "its worker process died, also when it ran alone; the system may have ended it for lack of memory"
_OPTIONS = [field.name for field in fields(Options)]
# The first ending that fits counts.
_UNITS = {
    "_factor": "× present value", "_eur_per_mwh": "EUR/MWh", "_eur_per_mw": "EUR/MW", "_eur_per_mw2": "EUR/(MW² h)",
    "_eur_per_mw_year": "EUR/(MW year)", "_eur_per_site": "EUR", "_eur": "EUR", "_mwh": "MWh", "_mw": "MW", "_h": "h",
    "_s": "s", "years": "years", "_percent": "%", "_percent_per_day": "%/day", "_percent_per_year": "%/year",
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
    """``table`` has a row per value. ``plans`` holds each row's plan, or None where ``message`` says why not."""

    table: pd.DataFrame
    plans: list[Plan | None]
    currency: str = DEFAULT_CURRENCY

    def plot(self, column: str = "e_mwh", ax: Any = None) -> Any:
        """A column of the table over the values. Crosses mark values without a plan."""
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
        """Write the storage built and the yearly cost, in the format of the path's suffix."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 4), layout="constrained")
        for column, ax in zip(("e_mwh", "cost_eur_per_year"), figure.subplots(1, 2), strict=True):
            self.plot(column, ax)
        with replacing(path) as draft:
            figure.savefig(draft, dpi=150)

    def to_excel(self, path: str | Path) -> None:
        """Write the table."""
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
    """Run ``place`` once per value. The net does not change.

    Args:
        parameter: an option of ``place``; a column of ``storage_candidate``; ``"cost_factor"``, ``"grid_cost_factor"``,
            ``"sgen_factor"`` or ``"load_factor"``, which multiply the costs of the storage or of the grid candidates,
            or the elements' size; or ``function(net, value)``.
        workers: processes; by default one per core. 1 runs in this process.
        options: for ``place``.
    """
    values = [] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
    results = run_each(net, parameter, values, workers, options)
    index = pd.Index(values, name=parameter if isinstance(parameter, str) else "value", tupleize_cols=False)
    table = table_of(results, index, with_measures=len(net.get("grid_candidate", ())) > 0)
    return Sweep(table, [result if isinstance(result, Plan) else None for result in results], read_currency(net))


def run_each(
    net: pandapowerNet, parameter: Parameter, values: list[Any], workers: int | None, options: dict[str, Any],
    planner: Callable[..., Plan] = place,
) -> list[Result]:
    """The plan for each value, or the error that came in its place."""
    if not values:
        raise InputError("values: expected a list of one or more")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers: expected a whole number from 1, got {workers!r}")
    if not isinstance(net, pandapowerNet):
        raise InputError(f"expected a pandapower net, got {type(net).__name__}")
    progress, run = options.get("progress"), partial(run_one, planner=planner)
    known = [*_OPTIONS, *TABLES[_CANDIDATES], *FACTORS]
    if not callable(parameter) and (parameter not in known or parameter == "std_type"):
        hint = "" if parameter == "std_type" else nearest(parameter, known)
        raise InputError(f"cannot sweep {parameter!r}: expected an option, a candidate's value or a factor.{hint}")
    if parameter in _OPTIONS:  # refuse a bad value before any solve
        for value in values:
            Options(**{"years": 1, str(parameter): value})
    if parameter in FACTORS:
        warn_if_without_effect(net, str(parameter))
    if options.get("executor") is not None:  # it takes each study's periods, and cannot be sent to a process
        workers = 1
    workers = min(workers or most_workers(), len(values))
    jobs = [(net, parameter, value, options) for value in values]
    bar = {"desc": "sweep", "total": len(jobs), "leave": False, "disable": None if progress is None else not progress}
    with closing(run_studies(run, jobs, workers)) as results:
        return [SolverError(_DIED) if result is None else result for result in tqdm(results, **bar)]


def compare(net: pandapowerNet, *, workers: int | None = None, **options: Any) -> Sweep:
    """The study with no flexibility, storage alone, demand response alone, and both. Savings are against the first."""

    def keep(copy: pandapowerNet, case: str) -> None:
        for table, label in ((_CANDIDATES, "storage"), ("demand_response", "demand response")):
            if case not in (label, "both") and table in copy:
                copy[table]["in_service"] = False

    without_storage = {**options, "n_units": None}
    plain = sweep(net, keep, ["none", "demand response"], workers=workers, **without_storage)
    stored = sweep(net, keep, ["storage", "both"], workers=workers, **options)
    table = pd.concat([plain.table, stored.table]).iloc[[0, 2, 1, 3]].rename_axis("flexibility")
    table["saving_eur_per_year"] = table.cost_eur_per_year["none"] - table.cost_eur_per_year
    return Sweep(table, [plain.plans[0], stored.plans[0], plain.plans[1], stored.plans[1]], plain.currency)


def _with_unit(parameter: str) -> str:
    return next((f"{parameter} [{unit}]" for end, unit in _UNITS.items() if parameter.endswith(end)), parameter)


def run_one(job: tuple[pandapowerNet, Parameter, Any, dict[str, Any]], planner: Callable[..., Plan] = place) -> Result:
    """Plan a copy of the net, with one value of a parameter."""
    net, parameter, value, options = job
    options = {**options, "progress": False}
    net = deepcopy(net)
    relink(net)  # so that the changes below meet the present indices
    net = as_it_was(net)[0]
    if callable(parameter):
        parameter(net, value)
    elif parameter in _OPTIONS:
        options[parameter] = value
    elif parameter in FACTORS:
        apply_factor(net, parameter, value)
    elif len(net.get(_CANDIDATES, ())):
        net[_CANDIDATES][parameter] = value
    else:
        raise InputError(f"there are no candidates whose {parameter} could be set", _CANDIDATES)
    try:
        return planner(net, **options)
    except (InfeasibleError, SolverError) as error:
        return error
    except MemoryError:
        return SolverError("the study needs more memory than there is")


def table_of(results: list[Result], index: pd.Index, with_measures: bool) -> pd.DataFrame:
    """A row for each result."""
    table = pd.DataFrame(map(_row, results), index)
    if with_measures:
        measures = [
            brief_measures(result.measures, result.record.measures) if isinstance(result, Plan) else ""
            for result in results
        ]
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
