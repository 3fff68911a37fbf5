"""One candidate's income, cash flow and capacity, and a day of its schedule."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..study.balancing import CALLS
from ..tables.balancing import read_balancing_products
from ..tables.time_steps import read_time_steps
from . import clock
from .business_words import Candidate, income_span, sources
from .calendar_map import day_cells
from .canvas import AFTER, BEFORE, BROKEN, SITE, TIGHT, axes, legend, with_commas
from .labels import chart_label
from .time_axis import day_axes, year_axis

_PRODUCT_COLOURS = (SITE, TIGHT, "#7b52ab", "#2fa8c0", "#8c564b", "#d670b0")
_AT_THE_LIMIT = 1e-3  # of the unit's power
_MOST_TICKS = 12


def by_month(candidate: Candidate) -> pd.DataFrame:
    """The income from the sources that have any, with months such as "Jul 2030"."""
    income = candidate.case.income.loc[candidate.label].sort_index().round(2)
    months = pd.to_datetime(income.index, format="%Y-%m", errors="coerce")
    if months.notna().all():
        income.index = [f"{clock.MONTHS[month.month - 1]} {month.year}" for month in months]
    return income.loc[:, income.any()]


def plot_income(candidate: Candidate, ax: Any = None) -> Any:
    """A stack for each month, or a bar for each source if there is only one month."""
    income, words = by_month(candidate), sources(candidate.case)
    ax = axes(ax, f"Income {income_span(candidate.case)}", ylabel=f"Income [{candidate.units.currency}]")
    colours = dict(zip(list(words)[1:], np.resize(_PRODUCT_COLOURS, len(words) - 1), strict=True))
    colours |= {"trading_eur": AFTER, "fees_eur": BROKEN}
    names, above, below = [chart_label(words[column]) for column in income], 0.0, 0.0
    if len(income) == 1:
        ax.bar(range(len(names)), income.iloc[0], 0.6, color=[colours[column] for column in income])
        ax.set_xticks(range(len(names)), names, fontsize=9, rotation=20 * (len(names) > 4))
        ax.set_xlim(len(names) / 2 - 0.5 + np.array([-1, 1]) * max(len(names) / 2, 1.5))
    else:
        for name, (column, values) in zip(names, income.items(), strict=True):
            bottom = np.where(values < 0, below, above)
            ax.bar(range(len(income)), values, bottom=bottom, color=colours[column], label=name)
            above, below = above + values.clip(lower=0), below + values.clip(upper=0)
        at = range(0, len(income), -(-len(income) // _MOST_TICKS))
        ax.set_xticks(at, income.index[at].str[:3], fontsize=9)
        ax.set_xlabel(f"{income.index[0]} to {income.index[-1]}")
        ax.use_sticky_edges = False
    ax.grid(False, axis="x")
    with_commas(ax.yaxis)
    return legend(ax, columns=4 if len("".join(names)) < 36 else 2)


def plot_cash_flow(candidate: Candidate, ax: Any = None) -> Any:
    """The payments as bars, and their discounted sum as a line."""
    if candidate.case.cash_flow is None:
        raise InputError("the business case has no cash flow: that needs years")
    flow = candidate.case.cash_flow.loc[candidate.label] / 1e3
    ax = axes(ax, "Cash flow", ylabel=f"Amount [1,000 {candidate.units.currency}]")
    for part, colour, label in ((flow[flow.net_eur < 0], BROKEN, "paid"), (flow[flow.net_eur > 0], SITE, "earned")):
        if len(part):
            ax.bar(part.index, part.net_eur, color=colour, label=label)
    ax.plot(flow.discounted_eur.cumsum(), ".-", color="black", linewidth=1.2, label="discounted sum")
    year_axis(ax, len(flow) - 1, first=0)
    with_commas(ax.yaxis)
    return legend(ax)


def plot_capacity(candidate: Candidate, ax: Any = None) -> Any:
    """At the end of each year, below the rated energy."""
    case, index, row, units = candidate
    if not case.options.years:
        raise InputError("the business case has no capacity by year: that needs years")
    capacity = case.years.capacity_mwh.loc[index] * units.scale
    ax = axes(ax, "Capacity at each year's end", ylabel=f"Energy [{units.energy}]")
    ax.bar(capacity.index, capacity, color=AFTER, label="left")
    ax.axhline(row.e_mwh * units.scale, color=BEFORE, linestyle="--", linewidth=1, label="rated")
    year_axis(ax, len(capacity))
    return legend(ax)


def plot_day(candidate: Candidate, ax: Any = None) -> Any:
    """The power, how far a call of its offers would move it, and where the grid has no room."""
    units, (steps, day) = candidate.units, _day(candidate)
    title = "Its best day of trading{}" if len(day) < len(steps) and day.earned.sum() > 0 else "Its schedule{}"
    title = "Its most limited day{}" if len(day) < len(steps) and day.limited_h.any() else title
    ax, edges = day_axes(ax, title, f"Charging (+), discharging (−) [{units.power}]", steps, day.index)
    powers = day.filter(regex="_mw$").loc[day.index.repeat(2)] * units.scale
    top = 1.15 * candidate.row.p_mw * units.scale or 1.0
    ax.plot(edges, powers.p_mw, color=AFTER, linewidth=1.6, label="schedule", zorder=3)
    if (day.down_mw - day.up_mw).max() > _AT_THE_LIMIT * candidate.row.p_mw:
        ax.fill_between(edges, powers.up_mw, powers.down_mw, color=SITE, alpha=0.3, linewidth=0, label="if called")
    label: str | None = "no room in the grid"
    for sign, limit in ((1, powers.max_draw_mw), (-1, powers.max_feed_mw)):
        if (limit < top).any():
            ax.fill_between(edges, sign * limit.clip(upper=top), sign * top, color=BROKEN, alpha=0.3, lw=0, label=label)
            label = None
    ax.set_ylim(-top, top)
    return legend(ax)


def plot_day_prices(candidate: Candidate, ax: Any = None) -> Any:
    """The price on the same day, and the energy stored at the end of each step."""
    units, (steps, day) = candidate.units, _day(candidate)
    ax, edges = day_axes(ax, "Price and level on that day", f"Price [{units.currency}/MWh]", steps, day.index)
    ax.plot(edges, day.price_eur_per_mwh.repeat(2), color=TIGHT, linewidth=1.6, label="price")
    ax.plot([], [], ".-", color=AFTER, label="energy stored")
    level = ax.twinx()
    level.plot(edges[1::2], day.e_mwh * units.scale, ".-", color=AFTER, markersize=3, linewidth=1.2)
    level.set(ylabel=f"Energy [{units.energy}]", ylim=(0, 1.05 * candidate.row.e_mwh * units.scale or None))
    level.spines["top"].set_visible(False)
    return legend(ax)


def _day(candidate: Candidate) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All steps, and the schedule of the day that is longest at a limit or else trades best.

    That has the power if the offers are called, as ``up_mw`` and ``down_mw``.
    """
    case, index, row, _ = candidate
    steps, schedule = read_time_steps(case.net).reset_index(drop=True), case.schedules[index].copy()
    directions = read_balancing_products(case.net).direction
    for way, sign in CALLS.items():
        offers = [f"offer_{product}_mw" for product in directions.index[directions.isin([way, "both"])]]
        schedule[f"{way}_mw"] = schedule.p_mw + sign * schedule[offers].sum(axis=1)
    room = np.minimum(schedule.max_draw_mw - schedule.down_mw, schedule.max_feed_mw + schedule.up_mw)
    schedule["limited_h"] = (room <= _AT_THE_LIMIT * row.p_mw) * steps.duration_h
    schedule["earned"] = -schedule.p_mw * schedule.price_eur_per_mwh * steps.duration_h
    days = day_cells(steps).groupby(["row", "day"]).ngroup()
    merits = schedule[["limited_h", "earned"]].join(steps.duration_h).groupby(days).sum().round(6)
    return steps, schedule[days == merits.sort_values(list(merits), ascending=False, kind="stable").index[0]]
