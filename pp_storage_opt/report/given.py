"""The loads, feed-in and prices that a study was given, so that a misread shows."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..results.plan import PlanData
from ..results.record import OTHERS
from . import clock
from .canvas import legend
from .labels import chart_label
from .quantities import grid_units, in_grid_units
from .tables import yearly_hours
from .time_axis import band, time_axes


def plot_loads(plan: PlanData, ax: Any = None) -> Any:
    """The sum of the loads, and the largest ones."""
    return _plot_powers(plan, ax, "Loads", plan.record.load_mw)


def plot_feed_in(plan: PlanData, ax: Any = None) -> Any:
    """The sum of the feed-in before curtailment, and the largest plants."""
    return _plot_powers(plan, ax, "Feed-in available", plan.record.feed_in_mw)


def plot_prices(plan: PlanData, ax: Any = None) -> Any:
    """The prices at the external grids."""
    ax = time_axes(plan, ax, "Prices", f"Price [{plan.record.currency}/MWh]")
    _draw(plan, ax, plan.record.price_eur_per_mwh)
    return legend(ax)


def plots(plan: PlanData) -> list[Callable[..., Any]]:
    """The charts that have something to show."""
    record = plan.record
    shown = {plot_loads: record.load_mw, plot_feed_in: record.feed_in_mw, plot_prices: record.price_eur_per_mwh}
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
