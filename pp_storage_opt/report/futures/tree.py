"""The decision tree: what is decided now, and what follows in each future."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...results.plan import PlanData
from ...study.timeline import HOURS_PER_YEAR
from .. import decision, tables
from ..arrivals import arrivals_in_words
from ..measures import taps_in_words
from ..quantities import amount, grid_units, number, percent_a_year
from ..scenario_views import built_in, each_future
from ..stages import builds

_MOST_BUILT = 6  # lines of the trunk or of a branch


class Event(NamedTuple):
    """What is built or arrives. ``year`` is None without a horizon, and ``capex_eur`` NaN for an arrival."""

    year: int | None
    what: str
    capex_eur: float = np.nan

    @property
    def is_built(self) -> bool:
        """Otherwise it arrives."""
        return not np.isnan(self.capex_eur)


class Branch(NamedTuple):
    """One scenario. ``remarks`` are on its growth, its taps and what it curtails. Cost and regret are in words."""

    name: str
    probability: float
    events: list[Event]
    remarks: list[str]
    cost: str
    regret: str
    ok: bool


class Tree(NamedTuple):
    """The ``trunk`` is what all futures have in common."""

    trunk: list[Event]
    branches: list[Branch]


class Scale(NamedTuple):
    """How the study's figures become those that are shown."""

    factor: float
    unit: str

    def text(self, value: float) -> str:
        """Such as "1,053 EUR"."""
        digits = number if "Wh" in self.unit else amount
        return "not known" if np.isnan(value) else f"{digits(value * self.factor)} {self.unit}"


def money_scale(plan: PlanData) -> Scale:
    """Today's value over the horizon, or without one, a year's money."""
    currency = plan.record.currency
    return Scale(1.0, currency) if plan.options.years else Scale(tables.per_year(plan), f"{currency}/year")


def objective_scale(plan: PlanData) -> Scale:
    """That of the objective, and so of the regret."""
    if plan.options.is_in_euros:
        return money_scale(plan)
    units = grid_units(plan)
    if plan.options.objective == "capacity":
        return Scale(units.scale, units.energy)
    return Scale(units.scale * HOURS_PER_YEAR / plan.record.steps.hours.sum(), f"{units.energy}/year")


def decision_tree(plan: PlanData) -> Tree:
    """What arrives in every future before any is known is in the trunk."""
    futures, units = each_future(plan), grid_units(plan)
    arrivals = {name: own.record.arrivals for name, own in futures.items()}
    rows = pd.concat([table for table in arrivals.values() if len(table)] or [plan.record.arrivals])
    times = rows.groupby(list(rows.columns)).size().reindex(pd.MultiIndex.from_frame(rows)).to_numpy()
    common = rows[(times == len(futures)) & (rows.year < (plan.options.known_in_year or np.inf))].drop_duplicates()

    def events(name: str | None, arriving: pd.DataFrame) -> list[Event]:
        found = [Event(year, text) for year, text in arrivals_in_words(arriving, units)] + _built(built_in(plan, name))
        return sorted(found, key=lambda event: event.year or 0)

    branches = []
    for name, row in plan.scenarios.iterrows():
        own = futures[name]
        arriving = arrivals[name][~pd.MultiIndex.from_frame(arrivals[name]).isin(pd.MultiIndex.from_frame(common))]
        branches.append(Branch(
            name, row.probability, events(name, arriving),
            list(filter(None, [_own_growth(plan, own), taps_in_words(own), decision.in_operation(own)])),
            money_scale(plan).text(row.cost_eur), objective_scale(plan).text(row.regret), bool(row.ok),
        ))
    return Tree(events(None, common), branches)


def _own_growth(plan: PlanData, own: PlanData) -> str:
    """As far as it differs between the scenarios."""
    return ", ".join(
        f"{what} changes by {percent_a_year(getattr(own.options, name), plan.options.years or 1, '+')}"
        for what, name in (("load", "load_growth"), ("feed-in", "sgen_growth"))
        if any(getattr(other.options, name) != getattr(own.options, name) for other in plan.futures.values())
    )


def _built(part: PlanData) -> list[Event]:
    """Where there are many, a year's smaller ones share a line."""
    rows = sorted(builds(part), key=lambda row: -row[2])
    named = rows if len(rows) <= _MOST_BUILT else rows[: _MOST_BUILT - 1]
    for year in sorted({row[0] for row in rows[len(named) :]}):
        rest = [row for row in rows if row[0] == year and row not in named]
        named += rest if len(rest) == 1 else [(year, "further sites or works", sum(row[2] for row in rest))]
    return [Event(int(year) if part.options.years else None, what, capex) for year, what, capex in named]


def percent(probability: float) -> str:
    """Such as "30 %". One that is not 0 or 1 never reads so."""
    digits = next((digits for digits in range(3, 8) if f"{100 * probability:.{digits}g}" != "100"), 3)
    return f"{100 * probability:.{digits}g} %"
