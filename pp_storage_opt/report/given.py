"""The loads, feed-in and prices that a study was given, so that a misread shows."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..results.plan import PlanData
from ..results.record import OTHERS
from . import clock
from .canvas import axes, legend
from .labels import chart_label
from .quantities import grid_units, in_grid_units
from .scenario_views import of_one_future
from .tables import yearly_hours
from .time_axis import MOST_POINTS, band, time_axes


@of_one_future
def plot_loads(plan: PlanData, ax: Any = None) -> Any:
    """The sum of the loads, and the largest ones."""
    return _plot_powers(plan, ax, "Loads", plan.record.load_mw)


@of_one_future
def plot_feed_in(plan: PlanData, ax: Any = None) -> Any:
    """The sum of the feed-in before curtailment, and the largest plants."""
    return _plot_powers(plan, ax, "Feed-in available", plan.record.feed_in_mw)


@of_one_future
def plot_fixed_storage(plan: PlanData, ax: Any = None) -> Any:
    """The existing storage that follows its own schedule."""
    return _plot_powers(plan, ax, "Existing storage, charging (+)", plan.record.fixed_storage_mw)


@of_one_future
def plot_prices(plan: PlanData, ax: Any = None) -> Any:
    """The prices at the external grids."""
    ax = time_axes(plan, ax, "Prices", f"Price [{plan.record.currency}/MWh]")
    _draw(plan, ax, plan.record.price_eur_per_mwh)
    return legend(ax)


@of_one_future
def plot_mean_day_powers(plan: PlanData, ax: Any = None) -> Any:
    """The load and the feed-in by time of day, where a wrong time zone shows."""
    units = grid_units(plan)
    ax = axes(ax, "Load and feed-in on the mean day", ylabel=f"Power [{units.power}]")
    return _draw_mean_day(plan, ax, totals(plan) * units.scale)


@of_one_future
def plot_mean_day_prices(plan: PlanData, ax: Any = None) -> Any:
    """The prices by time of day."""
    ax = axes(ax, "Prices on the mean day", ylabel=f"Price [{plan.record.currency}/MWh]")
    return _draw_mean_day(plan, ax, plan.record.price_eur_per_mwh)


def plots(plan: PlanData) -> list[Callable[..., Any]]:
    """The charts that have something to show."""
    record = plan.record
    shown = {
        plot_loads: record.load_mw, plot_feed_in: record.feed_in_mw, plot_fixed_storage: record.fixed_storage_mw,
        plot_prices: record.price_eur_per_mwh,
    }
    if len(record.steps) > MOST_POINTS:  # the charts above then hide the course of a day
        shown |= {plot_mean_day_powers: totals(plan), plot_mean_day_prices: record.price_eur_per_mwh}
    return [plot for plot, frame in shown.items() if not frame.empty]


def totals(plan: PlanData) -> pd.DataFrame:
    """The sum of the loads and of the feed-in at each step, in MW, where there are any."""
    frames = {"Load": plan.record.load_mw, "Feed-in available": plan.record.feed_in_mw}
    return pd.DataFrame({name: frame.sum(axis=1) for name, frame in frames.items() if not frame.empty})


def peaks(plan: PlanData) -> pd.DataFrame:
    """The peak and the yearly energy of the loads and of the feed-in."""
    rows = [
        (name, power.max(), clock.moment(plan, power.argmax()), power @ yearly_hours(plan))
        for name, power in totals(plan).items()
    ]
    return in_grid_units(plan, pd.DataFrame(rows, columns=["Sum", "Peak [MW]", "When", "Energy [MWh/year]"]))


def files(plan: PlanData) -> pd.DataFrame:
    """The files that were read, and what for."""
    return plan.record.files.reindex(columns=["file", "role"]).set_axis(["File", "Read as"], axis=1)


def _plot_powers(plan: PlanData, ax: Any, title: str, p_mw: pd.DataFrame) -> Any:
    units = grid_units(plan)
    ax = time_axes(plan, ax, title, f"Power [{units.power}]")
    if p_mw.shape[1] > 1:
        band(plan, ax, p_mw.sum(axis=1) * units.scale, color="black", label="sum")
    _draw(plan, ax, p_mw.drop(columns=OTHERS, errors="ignore") * units.scale)
    ax.update_datalim([(0, 0)], updatex=False)
    ax.autoscale_view(scalex=False)
    return legend(ax)


def _draw(plan: PlanData, ax: Any, frame: pd.DataFrame) -> None:
    for at, (name, values) in enumerate(frame.items()):
        band(plan, ax, values, color=f"C{at}", label=chart_label(name))


def _draw_mean_day(plan: PlanData, ax: Any, frame: pd.DataFrame) -> Any:
    steps = plan.record.steps
    mean = frame.groupby(clock.hour_of_day(steps).round(6)).mean()
    for name, values in mean.items():
        ax.stairs(values, [*mean.index, 24], baseline=None, linewidth=1.4, label=chart_label(name))
    ax.set(xlabel=", ".join(filter(None, ["Time of day [h]", clock.zone(steps)])), xlim=(0, 24), xticks=range(0, 25, 3))
    return legend(ax)
