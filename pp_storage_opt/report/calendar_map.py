"""The days on which limits break, laid out as a calendar."""

from typing import Any

import numpy as np
import pandas as pd

from ..results.plan import PlanData
from . import clock
from .breaches import hours_beyond
from .canvas import TIGHT, axes, legend
from .charts import flows
from .labels import cases
from .quantities import count
from .scenario_views import of_one_future

FEWEST_DAYS = 7
_DAYS_IN_A_ROW = 30  # for steps without dates
_MOST_ROW_LABELS = 14
_HOLDS = "#cfe8dc"


def is_long(plan: PlanData) -> bool:
    """Whether the steps touch enough days for a calendar."""
    return len(day_cells(clock.one_year(plan)).drop_duplicates()) >= FEWEST_DAYS


@of_one_future
def plot_calendar(plan: PlanData, ax: Any = None, before: bool = False) -> Any:
    """A cell per modelled day, coloured by its hours beyond a limit. Of a horizon, the year with most of them."""
    steps, case = plan.record.steps, cases(plan)[not before]
    hours = pd.DataFrame({style["label"]: hours_beyond(plan, flow) for flow, style in flows(plan)})
    year = hours.sum(axis=1).groupby(steps.year).sum()[::-1].idxmax()
    steps = steps[steps.year == year]
    cells = day_cells(steps)
    by_day = hours.loc[steps.index].groupby([cells.row, cells.day]).sum()
    title = case.capitalize() + f", year {year + 1}" * bool(plan.options.years)
    if case not in by_day:
        return axes(ax, f"{title}: no operating point")
    days = (by_day[case] > 0).sum()
    ax = axes(ax, f"{title}: " + (f"broken on {count(days, 'day')}" if days else "all limits hold"))
    most = max(by_day.max(axis=None), 1)
    rows = draw_days(ax, steps, by_day[case], most, "Time beyond a limit [h]", "limits hold")
    totals = plan.record.base_totals if before else plan.record.totals
    if totals is not None:
        curtailed = totals.curtailed_mw[steps.index] > 1e-3 * max(plan.record.feed_in_mw.max().max(), 0.01)
        if len(marked := cells[curtailed].drop_duplicates()):
            ax.plot(marked.day, rows.get_indexer(marked.row), ".", color=TIGHT, markersize=4, label="curtailment")
    return legend(ax)


def draw_days(ax: Any, steps: pd.DataFrame, by_day: pd.Series, most: float, label: str, none: str) -> pd.Index:
    """Colour each cell by its value up to ``most``, and green if it has ``none``. Returns the calendar's rows."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    grid = by_day.unstack().reindex(columns=range(1, 32))
    reds = ListedColormap(colormaps["Reds"](np.linspace(0.35, 1, 64))).with_extremes(under=_HOLDS)
    mesh = ax.pcolormesh(
        np.arange(32) + 0.5, np.arange(len(grid) + 1) - 0.5, grid.to_numpy(), cmap=reds, vmin=1e-9, vmax=most,
        edgecolors="white", linewidth=0.6,
    )
    ax.figure.colorbar(mesh, ax=ax, label=label, aspect=30, pad=0.02).solids.set_rasterized(False)
    ax.plot([], [], "s", color=_HOLDS, label=none)
    _label(ax, grid.index, dated=clock.wall_times(steps) is not None)
    return grid.index


def day_cells(steps: pd.DataFrame) -> pd.DataFrame:
    """Each step's row, which is a month, and its day in that row."""
    if (times := clock.wall_times(steps)) is not None:
        return pd.DataFrame({"row": 12 * times.dt.year + times.dt.month - 1, "day": times.dt.day})
    day = (clock.hours_elapsed(steps) // 24).astype(int)
    return pd.DataFrame({"row": day // _DAYS_IN_A_ROW, "day": day % _DAYS_IN_A_ROW + 1})


def _label(ax: Any, rows: pd.Index, dated: bool) -> None:
    names = [f"{clock.MONTHS[row % 12]} {row // 12}" if dated else f"{row * _DAYS_IN_A_ROW} +" for row in rows]
    every = -(-len(rows) // _MOST_ROW_LABELS)
    ax.set_yticks(range(0, len(rows), every), names[::every], fontsize=9)
    ax.set_xticks([1, 5, 10, 15, 20, 25, 30])
    ax.set(xlabel="Day of the month" if dated else "Day of the study", ylim=(max(len(rows), 6) - 0.5, -0.5))
    ax.grid(False)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
