"""The scenarios side by side: their investments over the years, their cost and regret, and their peaks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...results.plan import PlanData
from .. import given
from ..canvas import AFTER, BEFORE, BROKEN, SITE, TIGHT, axes, legend, with_commas
from ..labels import chart_label
from ..quantities import grid_units, number
from ..scenario_views import built_in, has_branches
from ..time_axis import year_axis
from .tree import Event, decision_tree, objective_scale, percent

_AIMS = {"cost": "Cost", "investment": "Cost of what is built", "capacity": "Storage", "losses": "Losses"}
_MARKS: dict[str, dict[str, Any]] = {
    "works": {"marker": "s", "color": AFTER, "markersize": 10},
    "storage": {"marker": "o", "color": SITE, "markersize": 8},
    "arrival": {"marker": "^", "color": TIGHT, "markersize": 7},
}


def plot_tree(plan: PlanData, ax: Any = None) -> Any:
    """What is built and what arrives in each year, along a trunk that branches when the future is known."""
    if not (has_branches(plan) and (years := plan.options.years)):
        raise InputError("the plan has no tree to draw over the years: that needs several scenarios, and years")
    tree, known = decision_tree(plan), plan.options.known_in_year or years + 1
    ax = axes(ax, f"Investments [1,000 {plan.record.currency}]")
    middle, fork, end = (len(tree.branches) - 1) / 2, known - 0.5, years + 1.0
    ax.plot([0.2, fork - 0.3], [middle, middle], color=BEFORE, linewidth=4, solid_capstyle="round")
    _mark_events(ax, built_in(plan, None), tree.trunk, middle)
    for row, branch in enumerate(tree.branches):
        ax.plot([fork - 0.3, fork + 0.1, end], [middle, row, row], color=BEFORE if branch.ok else BROKEN,
                linewidth=1 + 3 * branch.probability)
        # Without a fork within the horizon, a branch has no room for its arrivals.
        events = [event for event in branch.events if (event.year or 1) >= known]
        _mark_events(ax, built_in(plan, branch.name), events, row)
    ax.set_yticks(range(len(tree.branches)), _names(plan), fontsize=9)
    ax.tick_params(axis="y", length=0, labelleft=False, labelright=True)
    ax.spines["left"].set_visible(False)
    ax.set(xlim=(0, end), ylim=(len(tree.branches) - 0.4, -0.8))
    year_axis(ax, years)
    ax.grid(False, axis="y")
    return legend(ax)


def _mark_events(ax: Any, part: PlanData, events: list[Event], row: float) -> None:
    sites, works = (table.assign(year=table.get("year", 1)) for table in (part.sites, part.works))
    years = {"works": works.year, "storage": sites.year, "arrival": [each.year for each in events if not each.is_built]}
    for kind, style in _MARKS.items():
        if at := sorted(set(years[kind])):
            label = None if kind in ax.get_legend_handles_labels()[1] else kind
            ax.plot(at, [row + 0.27 * (kind == "arrival")] * len(at), linestyle="", label=label, zorder=3,
                    markeredgecolor="white", **style)
    spent = sites.groupby("year").capex_eur.sum().add(works.groupby("year").capex_eur.sum(), fill_value=0)
    for year, capex in spent.items():
        ax.annotate(number(capex / 1e3), (year, row), xytext=(0, 6), textcoords="offset points", ha="center", size=8)


def plot_regret(plan: PlanData, ax: Any = None) -> Any:
    """The objective in each scenario, the part of it that is regret, and its expected value."""
    if not has_branches(plan):
        raise InputError("the plan has no regret to draw: that needs several scenarios")
    (factor, unit), rows, aim = objective_scale(plan), plan.scenarios, _AIMS.get(plan.options.objective, "Exchange")
    if plan.options.is_in_euros:
        factor, unit = factor / 1e3, f"1,000 {unit}"
    ax, at = axes(ax, "Regret by scenario", f"{aim} [{unit}]"), np.arange(len(rows))
    ax.barh(at, rows.objective * factor, 0.6, color=AFTER, label="the plan")
    ax.barh(at, -rows.regret * factor, 0.3, rows.objective * factor, color=TIGHT, label="regret")
    ax.axvline(plan.objective * factor, color="black", linestyle="--", linewidth=1, label="expected")
    ax.set_yticks(at, _names(plan), fontsize=9)
    ax.use_sticky_edges = False
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    ax.locator_params(axis="x", nbins=5)
    with_commas(ax.xaxis)
    return legend(ax)


def peak_plots(plan: PlanData) -> list[Callable[..., Any]]:
    """A chart of the yearly peaks of the load, and one of the feed-in, as far as they change."""
    if (plan.options.years or 1) == 1:
        return []
    each = {name: given.totals(own).groupby(own.record.steps.year + 1).max() for name, own in plan.futures.items()}
    plots: list[Callable[..., Any]] = []
    for heading in dict.fromkeys(heading for own in each.values() for heading in own):
        peaks = pd.DataFrame({name: own.get(heading, 0.0) for name, own in each.items()})
        if np.ptp(peaks.to_numpy()) > 0:
            plots.append(partial(_plot_peaks, heading=heading, peaks_mw=peaks))
    return plots


def _plot_peaks(plan: PlanData, ax: Any, heading: str, peaks_mw: pd.DataFrame) -> Any:
    units = grid_units(plan)
    ax = axes(ax, f"{heading}: each year's peak", ylabel=f"Power [{units.power}]")
    for at, (name, peaks) in enumerate(peaks_mw.items()):
        ax.plot(peaks.index, peaks * units.scale, "os^vD"[at % 5] + "-", markersize=4, label=chart_label(name))
    year_axis(ax, plan.options.years or 1)
    return legend(ax, columns=3 if max(map(len, plan.futures)) <= 14 else 2)


def _names(plan: PlanData) -> list[str]:
    return [f"{chart_label(name)}, {percent(share)}" for name, share in plan.scenarios.probability.items()]
