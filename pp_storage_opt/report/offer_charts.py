"""When a flexible connection is cut: on which days, and how on the worst."""

from typing import Any

import numpy as np
import pandas as pd

from ..connection.offer import OfferData
from .calendar_map import FEWEST_DAYS, day_cells, draw_days
from .canvas import AFTER, BROKEN, axes, legend
from .offer_words import units_of
from .quantities import count
from .time_axis import day_axes


def has_calendar(offer: OfferData) -> bool:
    """Whether the steps touch enough days for one."""
    return len(_worst_year(offer)[["row", "day"]].drop_duplicates()) >= FEWEST_DAYS


def plot_cut_days(offer: OfferData, ax: Any = None) -> Any:
    """A cell per modelled day, coloured by its lost energy."""
    steps, units = _worst_year(offer), units_of(offer)
    by_day = steps.groupby(["row", "day"]).lost_mwh.sum() * units.scale
    ax = axes(ax, f"Cut on {(by_day > 0).sum():,} of {count(len(by_day), 'day')}{_year(offer, steps)}")
    draw_days(ax, steps, by_day, by_day.max() or 1.0, f"Lost energy [{units.energy}]", "not cut")
    return legend(ax)


def plot_worst_day(offer: OfferData, ax: Any = None) -> Any:
    """What is granted, and above it what is cut."""
    steps, units = _worst_year(offer), units_of(offer)
    day = steps[steps.groupby(["row", "day"]).ngroup() == steps.groupby(["row", "day"]).lost_mwh.sum().argmax()]
    title = "The day that loses most{}" + _year(offer, steps)
    ax, edges = day_axes(ax, title, f"Power [{units.power}]", steps, day.index)
    asked, granted = (np.repeat(each.to_numpy(), 2) * units.scale for each in (day.asked_mw, day.asked_mw - day.cut_mw))
    ax.fill_between(edges, granted, color=AFTER, alpha=0.35, linewidth=0, label="granted")
    ax.fill_between(edges, granted, asked, color=BROKEN, linewidth=0, label="cut")
    ax.set_ylim(0, None)
    return legend(ax)


def _worst_year(offer: OfferData) -> pd.DataFrame:
    """Its steps, each with its cell of the calendar and the energy that it loses."""
    steps = offer.steps
    steps = steps[steps.year == (steps.cut_mw * steps.hours).groupby(steps.year).sum().idxmax()]
    return steps.join(day_cells(steps)).assign(lost_mwh=steps.cut_mw * steps.duration_h)


def _year(offer: OfferData, steps: pd.DataFrame) -> str:
    return f", year {steps.year.iloc[0] + 1}" * (len(steps) < len(offer.steps))
