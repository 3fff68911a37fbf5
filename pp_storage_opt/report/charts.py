"""The charts of a plan. Each draws on the axes given, or on new ones, and returns them."""

from typing import Any

import numpy as np
import pandas as pd

from ..results.plan import Plan
from ..results.validation import Validation
from . import tables
from .canvas import AFTER, BEFORE, BROKEN, SITE, axes, legend
from .worth import storage_value

MOST_POINTS = 400  # longer series are drawn as the range of each group of steps
_MOST_UNITS, _MOST_BARS = 5, 40


def plot_voltage(plan: Plan, ax: Any = None) -> Any:
    """The band from the lowest to the highest bus voltage."""
    ax = _time_axes(plan, ax, "Lowest to highest bus voltage", "Voltage [pu]")
    for flow, style in _flows(plan):
        _band(plan, ax, flow.vm_pu.min(axis=1), flow.vm_pu.max(axis=1), **style)
    buses = plan.record.buses[~plan.record.buses.ext_grid]
    for limits, label in ((buses.min_vm_pu, "most common limit"), (buses.max_vm_pu, None)):
        for limit in limits[limits.between(0.5, 1.5)].mode()[:1]:
            ax.axhline(limit, color=BROKEN, linestyle="--", linewidth=1, label=label)
    return legend(ax)


def plot_loading(plan: Plan, ax: Any = None) -> Any:
    """The band from the least to the most loaded line or transformer."""
    ax = _time_axes(plan, ax, "Least to most loaded branch", "Loading [%]")
    for flow, style in _flows(plan):
        _band(plan, ax, flow.loading_percent.min(axis=1), flow.loading_percent.max(axis=1), **style)
    if ax.get_ylim()[1] > 50:
        ax.axhline(100, color=BROKEN, linestyle="--", linewidth=1, label="rating")
    return legend(ax)


def plot_exchange(plan: Plan, ax: Any = None) -> Any:
    """The power drawn from the external grid."""
    ax = _time_axes(plan, ax, "Import (+) and export (−)", "Power [MW]")
    for flow, style in _flows(plan):
        _band(plan, ax, flow.slack_p_mw.sum(axis=1, min_count=1), **style)
    return legend(ax)


def plot_dispatch(plan: Plan, ax: Any = None) -> Any:
    """The power of the largest new units, and the sum of the others."""
    ax = _time_axes(plan, ax, "Charging (+) and discharging (−)", "Power [MW]")
    for at, (row, label) in enumerate(_largest(plan).items()):
        _band(plan, ax, plan.schedule["storage", "p_mw"][row], color=f"C{at}", label=label)
    if others := [row for row in plan.sites.storage if row not in _largest(plan)]:
        _band(plan, ax, plan.schedule["storage", "p_mw"][others].sum(axis=1), color=BEFORE, label="all others")
    return legend(ax)


def plot_soc(plan: Plan, ax: Any = None) -> Any:
    """The state of charge of the largest new units."""
    ax = _time_axes(plan, ax, "State of charge at each step's end", "State of charge [%]")
    for at, (row, label) in enumerate(_largest(plan).items()):
        _band(plan, ax, plan.schedule["storage", "soc_percent"][row], color=f"C{at}", label=label)
    ax.set_ylim(-3, 103)
    return legend(ax)


def plot_demand_response(plan: Plan, ax: Any = None) -> Any:
    """The load added and removed at each step."""
    ax = _time_axes(plan, ax, "Demand shifted", "Change of load [MW]")
    totals = plan.record.totals
    _band(plan, ax, totals.load_added_mw * 0, totals.load_added_mw, color=AFTER, label="added")
    _band(plan, ax, -totals.load_removed_mw, totals.load_removed_mw * 0, color=SITE, label="removed")
    return legend(ax)


def plot_costs(plan: Plan, ax: Any = None) -> Any:
    """The yearly cost by part."""
    ax = axes(ax, "Yearly cost", "Cost [1,000 EUR/year]")
    table = tables.costs(plan)[::-1] / 1e3
    rows = np.arange(len(table))
    for name, offset, color in ((tables.WITHOUT, 0.2, BEFORE), (tables.WITH, -0.2, AFTER)):
        if table[name].notna().any():
            ax.barh(rows + offset, table[name], 0.4, color=color, label=name)
    ax.set_yticks(rows, table.index)
    return legend(ax)


def plot_storage_value(plan: Plan, ax: Any = None) -> Any:
    """What one more MWh of storage would gain a year, at the best buses."""
    unit = "EUR" if plan.options.objective in ("cost", "investment") else "MWh"
    value = storage_value(plan).dropna().sort_values(ascending=False)
    which = "the next" if plan.record.base_prices is None else "a first"
    xlabel = f"Bus (best {_MOST_BARS} of {len(value)})" if len(value) > _MOST_BARS else "Bus"
    ax = axes(ax, f"Worth of {which} MWh of storage", xlabel, f"Worth [{unit}/year]")
    value = value[:_MOST_BARS]
    ax.bar(range(len(value)), value, color=np.where(value.index.isin(plan.sites.bus), SITE, BEFORE))
    ax.set_xticks(range(len(value)), value.index, rotation=90 * (len(value) > 15), fontsize=7)
    ax.grid(False, axis="x")
    return ax


def _flows(plan: Plan) -> list[tuple[Validation, dict[str, str]]]:
    cases = ((plan.base_validation, BEFORE, tables.WITHOUT), (plan.validation, AFTER, tables.WITH))
    return [(flow, {"color": color, "label": label}) for flow, color, label in cases if flow is not None]


def _largest(plan: Plan) -> dict[int, str]:
    sites = plan.sites.sort_values("e_mwh", ascending=False)[:_MOST_UNITS]
    shared = plan.sites.bus.duplicated().any()
    return {
        site.storage: f"bus {site.bus}" + f" {site.type or site.Index}".replace("$", r"\$") * bool(shared)
        for site in sites.itertuples()
    }


def _edges(plan: Plan) -> tuple[np.ndarray, str]:
    """The steps' edges, with the periods laid end to end."""
    hours = np.r_[0, plan.record.steps.duration_h.cumsum()]
    return (hours, "h") if hours[-1] <= 96 else (hours / 24, "days")


def _time_axes(plan: Plan, ax: Any, title: str, ylabel: str) -> Any:
    edges, unit = _edges(plan)
    steps = plan.record.steps
    start = f" from {steps.time[0][:16].replace('T', ' ')}" if isinstance(steps.time[0], str) else ""
    ax = axes(ax, title, f"Time{', periods end to end' if steps.period.nunique() > 1 else start} [{unit}]", ylabel)
    ax.set_xlim(0, edges[-1])
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def _band(plan: Plan, ax: Any, low: pd.Series, high: pd.Series | None = None, *, color: str, label: str) -> None:
    """A line or a band. Grouping steps keeps every extreme."""
    starts = np.arange(0, len(low), -(-len(low) // MOST_POINTS))
    x = _edges(plan)[0][np.r_[starts, len(low)]]
    bottom = np.fmin.reduceat(low.to_numpy(dtype=float), starts)
    top = np.fmax.reduceat((low if high is None else high).to_numpy(dtype=float), starts)
    bottom, top = np.r_[bottom, bottom[-1]], np.r_[top, top[-1]]
    width = 1.4 if len(starts) == len(low) else 0.7
    ax.step(x, top, where="post", color=color, linewidth=width, label=label)
    if not np.array_equal(bottom, top):
        ax.step(x, bottom, where="post", color=color, linewidth=width)
        ax.fill_between(x, bottom, top, step="post", color=color, alpha=0.2, linewidth=0)
