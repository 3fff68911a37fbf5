"""The charts of a plan. Each draws on the axes given, or on new ones, and returns them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..results.plan import Plan
from ..results.validation import Validation
from . import tables
from .canvas import AFTER, BEFORE, BROKEN, SITE, axes, legend
from .labels import bus_label, plain
from .worth import storage_value

MOST_POINTS = 400  # longer series are drawn as the range of each group of steps
_MOST_UNITS, _MOST_BARS = 5, 40
_STRETCH_H = 72


def plot_voltage(plan: Plan, ax: Any = None) -> Any:
    """The band from the lowest to the highest bus voltage."""
    ax = time_axes(plan, ax, "Lowest to highest bus voltage", "Voltage [pu]")
    for flow, style in flows(plan):
        band(plan, ax, flow.vm_pu.min(axis=1), flow.vm_pu.max(axis=1), **style)
    buses = plan.record.buses[~plan.record.buses.ext_grid]
    alike = len(buses[["min_vm_pu", "max_vm_pu"]].drop_duplicates()) == 1
    for limits, label in ((buses.min_vm_pu, "limit" if alike else "commonest limit"), (buses.max_vm_pu, None)):
        for limit in limits[limits.between(0.5, 1.5)].mode()[:1]:
            ax.axhline(limit, color=BROKEN, linestyle="--", linewidth=1, label=label)
    return legend(ax)


def plot_loading(plan: Plan, ax: Any = None) -> Any:
    """The band from the least to the most loaded line or transformer."""
    ax = time_axes(plan, ax, "Least to most loaded branch", "Loading [%]")
    for flow, style in flows(plan):
        band(plan, ax, flow.loading_percent.min(axis=1), flow.loading_percent.max(axis=1), **style)
    if ax.get_ylim()[1] > 50:
        ax.axhline(100, color=BROKEN, linestyle="--", linewidth=1, label="rating")
    return legend(ax)


def plot_exchange(plan: Plan, ax: Any = None) -> Any:
    """The power drawn from the external grid."""
    ax = time_axes(plan, ax, "Import (+) and export (−)", "Power [MW]")
    for flow, style in flows(plan):
        band(plan, ax, flow.slack_p_mw.sum(axis=1, min_count=1), **style)
    return legend(ax)


def plot_dispatch(plan: Plan, ax: Any = None) -> Any:
    """The power of the largest new units, and the sum of the others."""
    ax = time_axes(plan, ax, "Charging (+) and discharging (−)", "Power [MW]")
    for at, (row, label) in enumerate(_largest(plan).items()):
        band(plan, ax, plan.schedule["storage", "p_mw"][row], color=f"C{at}", label=label)
    if others := [row for row in plan.sites.storage if row not in _largest(plan)]:
        band(plan, ax, plan.schedule["storage", "p_mw"][others].sum(axis=1), color=BEFORE, label="all others")
    return legend(ax)


def plot_soc(plan: Plan, ax: Any = None) -> Any:
    """The state of charge of the largest new units."""
    ax = time_axes(plan, ax, "State of charge at each step's end", "State of charge [%]")
    for at, (row, label) in enumerate(_largest(plan).items()):
        band(plan, ax, plan.schedule["storage", "soc_percent"][row], color=f"C{at}", label=label)
    ax.set_ylim(-3, 103)
    return legend(ax)


def plot_demand_response(plan: Plan, ax: Any = None) -> Any:
    """The load added and removed at each step."""
    ax = time_axes(plan, ax, "Demand shifted", "Change of load [MW]")
    totals = plan.record.totals
    band(plan, ax, totals.load_added_mw * 0, totals.load_added_mw, color=AFTER, label="added")
    band(plan, ax, -totals.load_removed_mw, totals.load_removed_mw * 0, color=SITE, label="removed")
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
    names = [bus_label(plan.record, bus) for bus in value.index]
    crowded = len(names) * max(map(len, names), default=0) > 40
    ax.set_xticks(range(len(value)), names, rotation=90 * crowded, fontsize=7 if len(names) > 20 else 9)
    if value.max() >= 1000:
        ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.grid(False, axis="x")
    return ax


def busiest_stretch(plan: Plan) -> Plan:
    """The steps in which the new units move most energy, few enough for ``plot_dispatch`` and ``plot_soc`` to show."""
    steps, units = plan.record.steps, plan.sites.storage
    count = int(np.clip(_STRETCH_H / steps.duration_h.mean(), 2, MOST_POINTS))
    moved = plan.schedule["storage", "p_mw"][units].abs().sum(axis=1).to_numpy() * steps.duration_h.to_numpy()
    first = int(np.convolve(moved, np.ones(count), "valid").argmax())
    part = slice(first, first + count)
    schedule = {key: frame.iloc[part] for key, frame in plan.schedule.items()}
    return replace(plan, schedule=schedule, record=replace(plan.record, steps=steps.iloc[part]))


def flows(plan: Plan) -> list[tuple[Validation, dict[str, str]]]:
    """The validations without and with storage, each with its colour and label."""
    cases = ((plan.base_validation, BEFORE, tables.WITHOUT), (plan.validation, AFTER, tables.WITH))
    return [(flow, {"color": color, "label": label}) for flow, color, label in cases if flow is not None]


def _largest(plan: Plan) -> dict[int, str]:
    sites = plan.sites.sort_values("e_mwh", ascending=False)[:_MOST_UNITS]
    shared = plan.sites.bus.duplicated().any()
    return {
        site.storage: bus_label(plan.record, site.bus) + f" {plain(site.type or site.Index)}" * bool(shared)
        for site in sites.itertuples()
    }


def _edges(plan: Plan) -> tuple[np.ndarray, str]:
    """The steps' edges, with the periods laid end to end."""
    hours = np.r_[0, plan.record.steps.duration_h.cumsum()]
    return (hours, "h") if hours[-1] <= 96 else (hours / 24, "days")


def time_axes(plan: Plan, ax: Any, title: str, ylabel: str) -> Any:
    """Axes over the plan's steps."""
    edges, unit = _edges(plan)
    steps, since = plan.record.steps, ", periods end to end"
    if steps.time.notna().all() and _is_unbroken(steps):
        since = f" from {tables.stamp(steps.time.iloc[0])}"
    elif steps.period.nunique() == 1:
        since = ""
    ax = axes(ax, title, f"Time{since} [{unit}]", ylabel)
    ax.set_xlim(0, edges[-1])
    if unit == "h" and edges[-1] >= 12:
        ax.set_xticks(np.arange(0, edges[-1] + 1e-9, 3 if edges[-1] <= 24 else 6 if edges[-1] <= 48 else 12))
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def _is_unbroken(steps: pd.DataFrame) -> bool:
    """Whether each step follows the last, apart from an hour of daylight saving."""
    first, last = pd.to_datetime(steps.time.iloc[[0, -1]], format="ISO8601", utc=True)
    return abs((last - first) / pd.Timedelta(hours=1) - steps.duration_h.iloc[:-1].sum()) <= 1


def band(plan: Plan, ax: Any, low: pd.Series, high: pd.Series | None = None, *, color: str, label: str) -> None:
    """A line or a band. Grouping steps keeps every extreme."""
    size, day = -(-len(low) // MOST_POINTS), max(round(24 / plan.record.steps.duration_h.iloc[0]), 1)
    if size > day / 2:  # parts of a day would beat against the daily cycle
        size = -(-size // day) * day
    starts = np.arange(0, len(low), size)
    x = _edges(plan)[0][np.r_[starts, len(low)]]
    bottom = np.fmin.reduceat(low.to_numpy(dtype=float), starts)
    top = np.fmax.reduceat((low if high is None else high).to_numpy(dtype=float), starts)
    bottom, top = np.r_[bottom, bottom[-1]], np.r_[top, top[-1]]
    width = 1.4 if len(starts) == len(low) else 0.7
    ax.step(x, top, where="post", color=color, linewidth=width, label=label)
    if not np.array_equal(bottom, top):
        ax.step(x, bottom, where="post", color=color, linewidth=width)
        ax.fill_between(x, bottom, top, step="post", color=color, alpha=0.2, linewidth=0)
