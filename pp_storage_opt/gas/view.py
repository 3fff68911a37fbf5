"""The gas side of the report and the workbook."""

from typing import Any

import pandas as pd

from ..errors import InputError
from ..report.canvas import legend
from ..report.charts import flows
from ..report.components import ComponentView, Plot
from ..report.labels import cases
from ..report.quantities import grid_units, in_grid_units
from ..report.tables import built
from ..report.time_axis import band, time_axes
from ..results.plan import PlanData
from ..study.timeline import HOURS_PER_YEAR
from .results import NAME, GasCheck, GasPlan
from .tables import CANDIDATES

_COST_PARTS = {
    "gas": "gas used", "p2g_gas_sales": "gas from new electrolysers", "p2g_capital": "electrolyser annuity",
    "p2g_upkeep": "electrolyser upkeep",
}
_QUANTITIES = {
    "p_bar": ("pressure", "bar"), "v_m_per_s": ("velocity", "m/s"), "mdot_kg_per_s": ("gas flow", "kg/s"),
    "m_stored_kg": ("stored gas", "kg"), "cycle_gap_kg": ("gap in the cycle", "kg"),
}
_EXTREMES = {
    "min_p_bar": "Lowest pressure [bar]", "max_p_bar": "Highest pressure [bar]",
    "max_v_m_per_s": "Highest velocity [m/s]",
    "min_import_kg_per_s": "Least import [kg/s]", "max_import_kg_per_s": "Peak import [kg/s]",
}


def measure(plan: PlanData) -> str:
    """A sentence on how much power-to-gas to build; empty if none."""
    p_mw = plan.components[NAME].sites.p_mw
    return f"Build {grid_units(plan).of_power(p_mw.sum())} of power-to-gas." if len(p_mw) else ""


def sites(plan: PlanData) -> pd.DataFrame:
    """The electrolysers to build, largest first."""
    gas = plan.components[NAME]
    table = gas.sites.assign(gas_mwh=gas.sites.gas_mwh * _per_year(plan)).sort_values("p_mw", ascending=False)
    return built(plan, table, {"junction": "Gas junction", "p_mw": "Electrolyser [MW]", "gas_mwh": "Gas [MWh/year]"})


def effects(plan: PlanData) -> pd.DataFrame:
    """The extremes of ``pipeflow``, without and with what is built."""
    columns = {style["label"]: flow.components[NAME].extremes for flow, style in flows(plan)}
    return pd.DataFrame(columns).reindex(columns=list(cases(plan))).rename(index=_EXTREMES).rename_axis("Quantity")


def balance(plan: PlanData) -> pd.DataFrame:
    """Where a year's gas comes from (+) and goes to (−)."""
    energy = (plan.components[NAME].energy_mwh * _per_year(plan)).round(3)
    return in_grid_units(plan, energy[energy != 0].rename_axis("Gas balance").to_frame("Energy [MWh/year]"))


def sheets(plan: PlanData) -> dict[str, pd.DataFrame]:
    """The workbook's sheets."""
    gas, pressure = plan.components[NAME], plan.validation.components[NAME].p_bar
    steps = gas.flows.add_suffix("_kg_per_s").assign(min_p_bar=pressure.min(axis=1), max_p_bar=pressure.max(axis=1))
    return {"Electrolysers": gas.sites.reset_index(), "Gas": steps.rename_axis("step").reset_index()}


def plots(plan: PlanData) -> list[Plot]:
    """The charts that have something to show."""
    stores = ("mass_storage", "m_stored_kg") in plan.components[NAME].schedule
    return [plot_flows, plot_pressure, *[plot_stores] * stores]


def plot_flows(plan: PlanData, ax: Any = None) -> Any:
    """The gas that enters and leaves the net, by kind of element."""
    ax = _axes(plan, ax, "Gas fed in (+) and drawn (−)", "Mass flow [kg/s]")
    table = plan.components[NAME].flows
    for at, (name, flow) in enumerate(table.items()):
        if flow.abs().max() > 1e-5 * table.abs().max(axis=None):
            band(plan, ax, flow, color=f"C{at}", label=name)
    return legend(ax)


def plot_pressure(plan: PlanData, ax: Any = None) -> Any:
    """The band from the lowest to the highest junction pressure."""
    ax = _axes(plan, ax, "Lowest to highest gas pressure", "Gauge pressure [bar]")
    for flow, style in flows(plan):
        pressure = flow.components[NAME].p_bar
        band(plan, ax, pressure.min(axis=1), pressure.max(axis=1), **style)
    return legend(ax)


def plot_stores(plan: PlanData, ax: Any = None) -> Any:
    """The gas in all stores together."""
    ax = _axes(plan, ax, "Stored gas at each step's end", "Mass [kg]")
    stored = plan.components[NAME].schedule["mass_storage", "m_stored_kg"].sum(axis=1)
    band(plan, ax, stored, color="C3", label="stores")
    return ax


def _axes(plan: PlanData, ax: Any, title: str, ylabel: str) -> Any:
    if NAME not in plan.components:
        raise InputError("the plan has no gas side: place was given a power net, not a multinet")
    return time_axes(plan, ax, title, ylabel)


def _per_year(plan: PlanData) -> float:
    return HOURS_PER_YEAR / float(plan.record.steps.hours.sum())


VIEW = ComponentView(
    name=NAME,
    saved_classes=(GasPlan, GasCheck),
    heading="Gas",
    sites_heading="Electrolysers",
    candidates_heading="Power-to-gas candidates",
    simulation="pipeflow",
    cost_parts=_COST_PARTS,
    quantities=_QUANTITIES,
    candidates_table=CANDIDATES,
    candidates=lambda plan: plan.components[NAME].candidates,
    sites=sites,
    measure=measure,
    effects=effects,
    balance=balance,
    sheets=sheets,
    plots=plots,
    plan_plots={"plot_gas": plot_flows, "plot_pressure": plot_pressure},
)
