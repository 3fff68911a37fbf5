"""A plan as text."""

from textwrap import indent
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .validation import Validation

if TYPE_CHECKING:
    from .plan import Plan

_MOST_SITES = 20
_UNITS = {"cost": "EUR", "investment": "EUR"}


def summarise(plan: "Plan") -> str:
    """Sites, costs, limits with and without the storage, the power flow's verdict, and the notes."""
    options = plan.options
    head = (
        f"Storage plan: {plan.status.replace('_', ' ')} ({options.formulation}, {plan.timings.sum():.1f} s)\n"
        f"Objective ({options.objective}): {_number(plan.objective)} {_UNITS.get(options.objective, 'MWh')}, "
        f"bound {_number(plan.bound)}, gap {plan.gap:.2%}"
    )
    verdict = str(plan.validation)
    if options.formulation != "ac" and not (plan.validation.ok and plan.validation.exact):
        verdict += f"\nThe figures above are those of the {options.formulation} model. formulation='ac' holds in AC."
    without, with_storage = _extremes(plan.base_validation), _extremes(plan.validation)
    limits = pd.DataFrame({"without storage": without, "with storage": with_storage})
    notes = "\n".join(["Notes", *(f"  {note}" for note in plan.notes)]) if plan.notes else ""
    built = [_sites(plan), *map(str, plan.components.values())]
    return "\n\n".join(filter(None, [head, *built, _costs(plan), _table("Limits", limits), verdict, notes]))


def _number(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"


def _table(title: str, table: pd.DataFrame, index: bool = True) -> str:
    return f"{title}\n{indent(table.to_string(index=index, float_format=_number, na_rep='-'), '  ')}"


def _sites(plan: "Plan") -> str:
    sites = plan.sites
    if sites.empty:
        return "No storage is built."
    title = (
        f"Sites: {_number(sites.e_mwh.sum())} MWh and {_number(sites.p_mw.sum())} MW at {sites.bus.nunique()} "
        f"bus{'es' * (sites.bus.nunique() > 1)}, for an investment of {sites.capex_eur.sum():,.0f} EUR"
    )
    shown = sites.nlargest(_MOST_SITES, "e_mwh").drop(columns="discharged_mwh").dropna(axis=1, how="all")
    shown = shown if shown.n_units.any() else shown.drop(columns="n_units")
    more = f"\n  and {len(sites) - len(shown)} smaller ones in plan.sites" if len(sites) > len(shown) else ""
    return _table(title, shown, index=False) + more


def _costs(plan: "Plan") -> str:
    table = pd.DataFrame({"without storage": plan.base_costs, "with storage": plan.costs})
    table = table[(table.abs() > 1e-9).any(axis=1)].rename(index=lambda part: part.replace("_", " "))
    table.loc["total"] = plan.base_cost_eur, plan.cost_eur
    infeasible = np.isnan(plan.base_objective)
    saving = "No operation was found that holds the limits without storage." if infeasible else (
        f"Saving: {_number(plan.saving_eur)} EUR"
    )
    if plan.cash_flow_eur is not None and plan.capex_eur:
        years = plan.discounted_payback_years
        saving += ", the net present value. " + (
            "The horizon ends before the payback." if np.isnan(years) else f"Discounted payback: {years:.1f} years."
        )
    return f"{_table('Costs in EUR over the weighted steps', table)}\n  {saving}"


def _extremes(validation: Validation | None) -> dict[str, str]:
    if validation is None:
        return {}
    vm, loading = validation.vm_pu, validation.loading_percent.max().dropna()
    rows = {}
    if validation.converged.any():
        rows["lowest voltage"] = f"{vm.min().min():.4f} pu (bus {vm.min().idxmin()})"
        rows["highest voltage"] = f"{vm.max().max():.4f} pu (bus {vm.max().idxmax()})"
    for element, peaks in loading.groupby(level=0):
        rows[f"highest {element} loading"] = f"{peaks.max():.1f} % ({element} {peaks.idxmax()[1]})"
    rows["steps beyond a limit"] = f"{validation.violations.step.nunique()} of {len(validation.converged)}"
    return rows
