"""What a small store would earn at each bus's nodal prices."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ..results.plan import PlanData
from ..study.timeline import HOURS_PER_YEAR

EFFICIENCY = 0.95  # each way
# Less than this, per MWh and year, is left in the prices by the solver and by the rule that settles ties.
_NOISE = {"cost": 1.0, "investment": 10.0}
_ENERGY_NOISE_MWH = 1e-3


def storage_value(plan: PlanData) -> pd.Series:
    """The yearly gain in the objective from 1 MWh that fills in an hour, before its own cost, by bus.

    It holds for a store too small to move the prices. They are those without storage, or the plan's where the grid
    is infeasible without. Steps under an hour are traded in quarter-hours.
    """
    record, steps = plan.record, plan.record.steps
    prices = plan.prices if record.base_prices is None else record.base_prices
    weighted = prices.fillna(0).to_numpy() * (steps.hours / steps.duration_h).to_numpy()[:, None]
    durations = steps.duration_h.to_numpy()
    levels = 1 if durations.min() >= 1 else 4
    by_length = defaultdict(list)
    for at in steps.groupby("period").indices.values():
        block = weighted[at] if levels == 1 else _quarter_hours(weighted[at], durations[at])
        by_length[len(block)].append(block)
    total = sum(_arbitrage(np.stack(blocks, axis=1), levels).sum(axis=0) for blocks in by_length.values())
    value = pd.Series(total * HOURS_PER_YEAR / steps.hours.sum(), prices.columns, name="per_mwh_and_year")
    value[value < _NOISE.get(plan.options.objective, _ENERGY_NOISE_MWH)] = 0.0
    return value.where(prices.notna().any()).rename_axis("bus")


def _quarter_hours(prices: np.ndarray, durations: np.ndarray) -> np.ndarray:
    if (durations == 0.25).all():
        return prices
    ends = np.r_[0, durations.cumsum()]
    grid = np.linspace(0, ends[-1], max(round(4 * ends[-1]), 1) + 1)
    sums = [np.interp(grid, ends, np.r_[0, (column * durations).cumsum()]) for column in prices.T]
    return np.diff(sums).T / grid[1]


def _arbitrage(prices: np.ndarray, levels: int) -> np.ndarray:
    """The best profit of a closed cycle that moves at most one level a step. ``prices`` is step × period × bus."""
    states = np.arange(levels + 1)
    profit = np.full((levels + 1, levels + 1, *prices.shape[1:]), -np.inf)  # present level × first level
    profit[states, states] = 0
    for price in prices / levels:
        charged, discharged = profit[:-1] - price / EFFICIENCY, profit[1:] + price * EFFICIENCY
        np.maximum(profit[1:], charged, out=profit[1:])
        np.maximum(profit[:-1], discharged, out=profit[:-1])
    return profit[states, states].max(axis=0)
