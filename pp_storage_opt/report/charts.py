"""The grid and the storage over time. Each draws on the axes given, or on new ones, and returns them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..results.plan import PlanData
from ..results.record import OTHERS
from ..results.validation import Validation
from .canvas import AFTER, BEFORE, BROKEN, SITE, legend
from .labels import cases, chart_label, site_names
from .measures import tap_positions
from .quantities import grid_units
from .scenario_views import of_one_future
from .time_axis import MOST_POINTS, band, time_axes

_MOST_UNITS = 5
_STRETCH_H = 72


@of_one_future
def plot_voltage(plan: PlanData, ax: Any = None) -> Any:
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


@of_one_future
def plot_loading(plan: PlanData, ax: Any = None) -> Any:
    """The band from the least to the most loaded line or transformer."""
    ax = time_axes(plan, ax, "Least to most loaded branch", "Loading [%]")
    for flow, style in flows(plan):
        band(plan, ax, flow.loading_percent.min(axis=1), flow.loading_percent.max(axis=1), **style)
    if ax.get_ylim()[1] > 50:
        ax.axhline(100, color=BROKEN, linestyle="--", linewidth=1, label="rating")
    return legend(ax)


@of_one_future
def plot_exchange(plan: PlanData, ax: Any = None) -> Any:
    """The power drawn from the external grid."""
    units = grid_units(plan)
    ax = time_axes(plan, ax, "Import (+) and export (−)", f"Power [{units.power}]")
    for flow, style in flows(plan):
        band(plan, ax, flow.slack_p_mw.sum(axis=1, min_count=1) * units.scale, **style)
    return legend(ax)


@of_one_future
def plot_dispatch(plan: PlanData, ax: Any = None) -> Any:
    """The power of the largest new units, and the sum of the others."""
    units = grid_units(plan)
    ax = time_axes(plan, ax, "Charging (+) and discharging (−)", f"Power [{units.power}]")
    for at, (row, label) in enumerate(_largest(plan).items()):
        band(plan, ax, plan.schedule["storage", "p_mw"][row] * units.scale, color=f"C{at}", label=label)
    if others := [row for row in plan.sites.storage if row not in _largest(plan)]:
        band(plan, ax, plan.schedule["storage", "p_mw"][others].sum(axis=1) * units.scale, color=BEFORE, label=OTHERS)
    return legend(ax)


@of_one_future
def plot_soc(plan: PlanData, ax: Any = None) -> Any:
    """The state of charge of the largest new units."""
    ax = time_axes(plan, ax, "State of charge at each step's end", "State of charge [%]")
    for at, (row, label) in enumerate(_largest(plan).items()):
        band(plan, ax, plan.schedule["storage", "soc_percent"][row], color=f"C{at}", label=label)
    ax.set_ylim(-3, 103)
    return legend(ax)


@of_one_future
def plot_demand_response(plan: PlanData, ax: Any = None) -> Any:
    """The load added and removed at each step."""
    units = grid_units(plan)
    ax = time_axes(plan, ax, "Demand shifted", f"Change of load [{units.power}]")
    totals = plan.record.totals * units.scale
    band(plan, ax, totals.load_added_mw * 0, totals.load_added_mw, color=AFTER, label="added")
    band(plan, ax, -totals.load_removed_mw, totals.load_removed_mw * 0, color=SITE, label="removed")
    return legend(ax)


@of_one_future
def plot_taps(plan: PlanData, ax: Any = None) -> Any:
    """The positions of the taps that the plan or a controller moves."""
    ax = time_axes(plan, ax, "Tap positions", "Position")
    for at, (name, positions) in enumerate(tap_positions(plan).iloc[:, :_MOST_UNITS].items()):
        band(plan, ax, positions, color=f"C{at}", label=chart_label(name))
    ax.yaxis.get_major_locator().set_params(integer=True)
    return legend(ax)


def busiest_stretch(plan: PlanData) -> PlanData:
    """The steps in which the new units move most energy, few enough for ``plot_dispatch`` and ``plot_soc`` to show."""
    steps, units = plan.record.steps, plan.sites.storage
    in_a_year = len(steps) // (plan.options.years or 1)
    count = min(int(np.clip(_STRETCH_H / steps.duration_h.mean(), 2, MOST_POINTS)), in_a_year)
    moved = plan.schedule["storage", "p_mw"][units].abs().sum(axis=1).to_numpy() * steps.duration_h.to_numpy()
    moved = np.convolve(moved, np.ones(count), "valid")
    within_a_year = np.arange(len(moved)) % in_a_year + count <= in_a_year
    first = int((moved * within_a_year).argmax())
    part = slice(first, first + count)
    schedule = {key: frame.iloc[part] for key, frame in plan.schedule.items()}
    return replace(plan, schedule=schedule, record=replace(plan.record, steps=steps.iloc[part]))


def flows(plan: PlanData) -> list[tuple[Validation, dict[str, str]]]:
    """The validations without and with storage, each with its colour and label."""
    both = zip((plan.base_validation, plan.validation), (BEFORE, AFTER), cases(plan), strict=True)
    return [(flow, {"color": color, "label": label}) for flow, color, label in both if flow is not None]


def _largest(plan: PlanData) -> dict[int, str]:
    return {row: chart_label(name) for row, name in list(site_names(plan).items())[:_MOST_UNITS]}
