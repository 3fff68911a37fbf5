"""The tables that the page, the workbook and sweeps share."""

from dataclasses import fields

import numpy as np
import pandas as pd

from ..options import Options
from ..results.plan import Plan
from ..results.validation import Validation
from ..study.timeline import HOURS_PER_YEAR
from ..tables.columns import TABLES
from . import labels

WITHOUT, WITH = "without storage", "with storage"


def per_year(plan: Plan) -> float:
    """The factor from the study's euros to a year's; over a horizon, to a levelised year's."""
    return HOURS_PER_YEAR / float(plan.record.steps.hours @ plan.record.steps.worth)


def stamp(time: str) -> str:
    """A step's start, to the minute."""
    return time[:16].replace("T", " ")


def key_figures(plan: Plan) -> pd.Series:
    """The decision in numbers. Payback is the investment over the yearly saving before capital cost."""
    saving = plan.saving_eur * per_year(plan)
    cash = saving + plan.costs.filter(regex="_capital$").sum() * per_year(plan)
    return pd.Series({
        "n_sites": plan.sites.bus.nunique(), "e_mwh": plan.sites.e_mwh.sum(), "p_mw": plan.sites.p_mw.sum(),
        "capex_eur": plan.capex_eur, "cost_eur_per_year": plan.cost_eur * per_year(plan),
        "saving_eur_per_year": saving,
        "payback_years": plan.capex_eur / cash if cash > 0 and (len(plan.sites) or plan.capex_eur) else np.nan,
    }, dtype=float)


def sites(plan: Plan) -> pd.DataFrame:
    """What to build where, largest first."""
    table = plan.sites.assign(name=plan.sites.bus.map(plan.record.buses["name"])).sort_values("e_mwh", ascending=False)
    headers = {"bus": "Bus", "name": "Name", "type": "Type", "n_units": "Units", "e_mwh": "Energy [MWh]",
               "p_mw": "Power [MW]", "capex_eur": "Investment [EUR]"}
    shown = [column for column in headers if column not in ("name", "type", "n_units") or table[column].any()]
    return table[shown].rename(columns=headers)


def costs(plan: Plan) -> pd.DataFrame:
    """Euros a year, by part."""
    table = pd.DataFrame({WITHOUT: plan.base_costs, WITH: plan.costs})
    table = table[(table.abs() > 1e-9).any(axis=1)]
    table = table.rename(index=lambda part: labels.COST_PARTS.get(part, part.replace("_", " ")))
    table.loc["total"] = plan.base_cost_eur, plan.cost_eur
    return (table * per_year(plan)).rename_axis("Cost [EUR/year]")


def effects(plan: Plan) -> pd.DataFrame:
    """Extremes, peaks and yearly energies, without and with the storage."""
    record = plan.record
    hours = record.steps.hours * HOURS_PER_YEAR / record.steps.hours.sum()

    def column(flow: Validation | None, totals: pd.DataFrame | None) -> pd.Series:
        if flow is None or totals is None:
            return pd.Series(dtype=float)
        exchange = flow.slack_p_mw.sum(axis=1, min_count=1)
        return pd.Series({
            "Lowest voltage [pu]": flow.vm_pu.min().min(), "Highest voltage [pu]": flow.vm_pu.max().max(),
            "Highest loading [%]": flow.loading_percent.max().max(),
            "Steps beyond a limit": flow.violations.step.nunique(),
            "Peak import [MW]": exchange.clip(lower=0).max(), "Peak export [MW]": (-exchange).clip(lower=0).max(),
            "Losses [MWh/year]": totals.losses_mw @ hours, "Curtailed [MWh/year]": totals.curtailed_mw @ hours,
            "Demand shifted [MWh/year]": totals.load_added_mw @ hours,
        })

    after = column(plan.validation, record.totals)
    before = column(plan.base_validation, record.base_totals).reindex(after.index)
    return pd.DataFrame({WITHOUT: before, WITH: after}).rename_axis("Quantity")


def options(plan: Plan) -> pd.DataFrame:
    """Every option of ``place``, and whether it is the default."""
    rows = []
    for field in fields(Options):
        value = getattr(plan.options, field.name)
        text = "none" if value is None else "a function" if callable(value) else str(value)
        if np.ndim(value):
            text = f"{np.min(value):g} to {np.max(value):g}, by step"
        source = "default" if not np.ndim(value) and value == field.default else "set"
        rows.append((field.name, text, source, labels.OPTIONS.get(field.name, "")))
    return pd.DataFrame(rows, columns=["Option", "Value", "Source", "Meaning"])


def inputs(frame: pd.DataFrame, table: str) -> pd.DataFrame:
    """Each column of an input table: its values or their range, its default and its meaning."""
    rows = []
    for name, column in TABLES[table].items():
        if name in ("name", "in_service"):
            continue
        given = frame.loc[frame.in_service, name]
        values = sorted(given.dropna().unique())
        shown = [f"{value:,.6g}" if column.kind is float else str(value) for value in values]
        text = f"{len(shown)} values from {shown[0]} to {shown[-1]}" if len(shown) > 6 else "; ".join(shown)
        text = "; ".join(filter(None, [text, "none" * bool(given.isna().any())]))
        default = "none" if pd.isna(column.default) else str(column.default)
        rows.append((name, text, default, column.meaning.replace("`", "")))
    return pd.DataFrame(rows, columns=["Column", "Value", "Default", "Meaning"])
