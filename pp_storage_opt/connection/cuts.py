"""What a request loses on a flexible connection, and when."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..study.timeline import HOURS_PER_YEAR, Timeline
from ..tables.columns import EXPORT_PRICE, IMPORT_PRICE
from .application import Application
from .firm import ways_of
from .rooms import Request, rooms_for
from .situation import Cause, Situation

_NOISE = 1e-6  # of the rating


@dataclass(frozen=True)
class Cuts:
    """Direction × step, with drawing first. Of a horizon, the figures are those of the year that loses most."""

    time: Timeline
    directions: list[int]
    asked_mw: np.ndarray
    cut_mw: np.ndarray
    by_limit: pd.DataFrame

    @property
    def worst(self) -> tuple[int, np.ndarray]:
        """The direction that loses the largest share, and the hours of each step in the year in which it does."""
        cut, whole = (
            np.array([np.bincount(self.time.year, self.time.hours * each) for each in powers])
            for powers in (self.cut_mw, self.asked_mw)
        )
        way, year = np.unravel_index(np.argmax(cut / np.where(whole > 0, whole, 1)), cut.shape)
        return int(way), self.time.hours * (self.time.year == year)

    @property
    def percent(self) -> float:
        """The share of the energy that is lost."""
        way, hours = self.worst
        return float(100 * (self.cut_mw[way] @ hours) / (self.asked_mw[way] @ hours or 1))

    def figures(self, joins: np.ndarray) -> dict[str, float]:
        """``joins`` says of each step whether it follows the one before it without a gap."""
        (way, hours), is_cut = self.worst, self.cut_mw.any(axis=0)
        stretch = np.cumsum(~(is_cut & joins & np.roll(is_cut, 1)))
        return {
            "cut_percent": self.percent,
            "cut_mwh": float(self.cut_mw[way] @ hours),
            "cut_hours": float(is_cut @ hours),
            "longest_cut_h": float(np.bincount(stretch, is_cut * self.time.duration_h).max()),
        }

    def yearly_cost(self, price: np.ndarray) -> float:
        """The worth of the lost energy in a year; over a horizon, in a levelised one. NaN without a price."""
        lost, weight = self.cut_mw[self.worst[0]], self.time.hours * self.time.worth
        return float(np.where(lost > 0, lost * price[self.time.source], 0) @ weight * HOURS_PER_YEAR / weight.sum())


def cuts_of(situation: Situation, application: Application, bus: int, is_firm: bool) -> Cuts:
    """``bus`` is a position."""
    time, rating = situation.time, application.p_mw
    ways = dict(ways_of(application.element, application.profile[time.source]))
    requests = [Request(bus, direction, rating * share, rating) for direction, share in ways.items()]
    asked, limits = np.array([request.asked_mw for request in requests]), []
    cut = np.zeros(asked.shape)
    for own, wanted, room in zip(cut, asked, [] if is_firm else rooms_for(situation, requests), strict=False):
        own[:] = np.where(wanted - room.granted_mw > _NOISE * rating, wanted - room.granted_mw, 0)
        for number in np.unique(room.cause[own > 0]).tolist():
            by_it = own * (room.cause == number)
            limits.append((*room.causes[number], by_it @ time.hours, by_it.max(), by_it.argmax()))
    table = pd.DataFrame(limits, columns=[*Cause._fields, "cut_mwh", "deepest_mw", "step"])
    table = table.astype({"element_index": "Int64", "outage": "Int64", "cut_mwh": float, "deepest_mw": float})
    by_limit = (
        table.sort_values("deepest_mw")
        .groupby(list(Cause._fields), dropna=False, as_index=False)
        .agg(share_percent=("cut_mwh", "sum"), deepest_mw=("deepest_mw", "last"), step=("step", "last"))
    )
    by_limit["share_percent"] *= 100 / (table.cut_mwh.sum() or 1)
    return Cuts(time, list(ways), asked, cut, by_limit.sort_values("share_percent", ascending=False, ignore_index=True))


def joined_steps(steps: pd.DataFrame, time: Timeline) -> np.ndarray:
    """Whether each step follows the one before it. Periods do by their dates, or without any if they count once."""
    starts = pd.to_datetime(steps.time, format="ISO8601", utc=True, errors="coerce")
    gap_h = (starts.diff() / pd.Timedelta(hours=1) - steps.duration_h.shift()).abs()
    follows = (gap_h < 1e-6) if starts.notna().all() else (steps.weight == 1) & (steps.weight.shift() == 1)
    return np.asarray(~time.first | follows.to_numpy()[time.source])


def price_in_net(situation: Situation, element: str) -> np.ndarray:
    """For each of the net's steps, what the energy of a plant sells for or that of a load costs; else NaN."""
    inputs, steps = situation.inputs, situation.time.source.max() + 1
    bought, sold = (inputs.series("ext_grid", name)[inputs.active("ext_grid")] for name in (IMPORT_PRICE, EXPORT_PRICE))
    prices = np.where(np.isnan(sold), bought, sold) if element == "sgen" else bought
    if element == "storage" or not len(prices := prices[np.isfinite(prices).all(axis=1)]):
        return np.full(steps, np.nan)
    return np.broadcast_to(prices.mean(axis=0), len(situation.time))[:steps].clip(0)
