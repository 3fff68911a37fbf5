"""Bar charts: money by part, year and bus, and broken limits by year."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..results.plan import PlanData
from . import tables
from .breaches import hours_beyond
from .canvas import AFTER, BEFORE, BROKEN, SITE, axes, legend, with_commas
from .charts import flows
from .labels import bus_label, cases
from .quantities import grid_units
from .scenario_views import has_branches, of_one_future
from .time_axis import year_axis
from .worth import storage_value

_MOST_BARS = 12


def plot_costs(plan: PlanData, ax: Any = None) -> Any:
    """The yearly cost by part."""
    title = "Expected yearly cost" if has_branches(plan) else "Yearly cost"
    ax = axes(ax, title, f"Cost [1,000 {plan.record.currency}/year]")
    table = tables.costs(plan)[::-1] / 1e3
    rows = np.arange(len(table))
    for name, offset, color in zip(cases(plan), (0.2, -0.2), (BEFORE, AFTER), strict=True):
        if table[name].notna().any():
            ax.barh(rows + offset, table[name], 0.4, color=color, label=name)
    ax.set_yticks(rows, table.index)
    with_commas(ax.xaxis)
    return legend(ax)


def plot_cash_flow(plan: PlanData, ax: Any = None) -> Any:
    """The discounted savings up to each year's end, less the investment."""
    if plan.cash_flow_eur is None:
        raise InputError("the plan has no cash flow: that needs years, and a grid that can do without storage")
    title = "Discounted savings less investment" + ", expected" * has_branches(plan)
    ax = axes(ax, title, ylabel=f"Balance [1,000 {plan.record.currency}]")
    balance = plan.cash_flow_eur.cumsum() / 1e3
    ax.bar(balance.index, balance, color=np.where(balance < 0, BROKEN, SITE))
    year_axis(ax, len(balance) - 1, first=0)
    with_commas(ax.yaxis)
    return ax


@of_one_future
def plot_breaches_by_year(plan: PlanData, ax: Any = None) -> Any:
    """The modelled hours in which a limit is broken, in each year of the horizon."""
    ax = axes(ax, "Time beyond a limit", ylabel="Modelled time [h]")
    years = plan.record.steps.year + 1
    for at, (flow, style) in enumerate(flows(plan)):
        hours = hours_beyond(plan, flow).groupby(years).sum()
        label = style["label"] + ": none" * flow.ok
        ax.bar(hours.index, hours, 0.8 - 0.4 * at, color=style["color"], label=label)
    year_axis(ax, years.max())
    return legend(ax)


@of_one_future
def plot_storage_value(plan: PlanData, ax: Any = None) -> Any:
    """What one more kWh or MWh of storage would gain a year, at the best buses and the chosen ones."""
    units, value = grid_units(plan), storage_value(plan).dropna().sort_values(ascending=False)
    unit = units.energy
    if plan.options.objective in ("cost", "investment"):
        unit, value = units.currency, value / units.scale
    which = "the next" if plan.record.base_prices is None else "a first"
    chosen = value.index[value.index.isin(plan.sites.bus)][: _MOST_BARS // 2]
    shown = value[value.index.isin([*chosen, *value.index.drop(chosen)[: _MOST_BARS - len(chosen)]])]
    xlabel = f"{len(shown)} of {len(value):,} buses" if len(shown) < len(value) else ""
    ax = axes(ax, f"Worth of {which} {units.energy} of storage", xlabel, f"Worth [{unit}/year]")
    ax.bar(range(len(shown)), shown, color=np.where(shown.index.isin(plan.sites.bus), SITE, BEFORE))
    names = [bus_label(plan.record, bus) for bus in shown.index]
    crowded = len(names) * max(map(len, names), default=0) > 40
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(shown)), names, fontsize=9, **(slanted if crowded else {}))
    with_commas(ax.yaxis)
    if not shown.any():
        ax.set_yticks([0])
        ax.text(0.5, 0.7, "Nothing at any bus", transform=ax.transAxes, ha="center")
    ax.grid(False, axis="x")
    return ax
