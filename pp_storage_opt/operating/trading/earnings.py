"""What the units earned on each day, beside what perfect foresight would have."""

import numpy as np
import pandas as pd

from ...business.accounts import Accounts
from ...business.joint import Schedules
from ...business.schedule import Schedule
from .foresight import as_run, with_foresight
from .trader import Traded

_MONEY = ["trading_eur", "fees_eur", "stock_eur", "revenue_eur", "cycle_cost_eur"]
_PERFECT = ["perfect_revenue_eur", "perfect_cycle_cost_eur"]
_NOTHING_EUR = 5e-3


def earnings_by_day(runs: list[Traded], index: pd.Index) -> pd.DataFrame:
    """A row per day and unit, over the hours that its steps stand for."""
    if not runs:
        return pd.DataFrame(columns=["year", "day", "date", "storage", *_MONEY, *_PERFECT], dtype=float)
    table = pd.concat([_of_stage(run, index) for run in runs], ignore_index=True)
    table.insert(1, "day", table.groupby(["year", "storage"]).cumcount() + 1)
    return table.sort_values(["year", "day", "storage"], ignore_index=True)


def _of_stage(run: Traded, index: pd.Index) -> pd.DataFrame:
    days, best = [day for days in run.stretches for day in days], with_foresight(run)
    firsts, parts = [day.steps[0] for day in days], []
    for k, row in enumerate(index):
        own, perfect = (_by_step(run, k, schedules) for schedules in (as_run(run), best))
        own |= {name: perfect[name.removeprefix("perfect_")] for name in _PERFECT}
        parts.append(pd.DataFrame({
            "year": run.desk.reader.study.time.year[firsts] + 1, "date": [day.date or None for day in days],
            "storage": row, **{name: np.add.reduceat(values, firsts) + 0.0 for name, values in own.items()},
        }))
    return pd.concat(parts)


def _by_step(run: Traded, k: int, schedules: Schedules) -> dict[str, np.ndarray]:
    if (market := run.desk.markets.get(k)) is None:
        return dict.fromkeys(_MONEY, np.zeros(run.left.shape[1]))
    powers = {name: values[k] for name, values in schedules._asdict().items()}
    accounts, stock = Accounts.of(market, Schedule(**vars(Schedule.nothing(market)) | powers)), _stock(run, k)
    values = accounts.trading, -accounts.fees, stock, accounts.revenue + stock, -accounts.cycling
    return dict(zip(_MONEY, values, strict=True))


def _stock(run: Traded, k: int) -> np.ndarray:
    """At each stretch's last step, the worth of the energy that a unit has gained or lost since its first.

    What is missing costs the most that it could be sold for, and what is left earns the least that it could be bought
    for, so that neither pays.
    """
    market, storage, levels = run.desk.markets[k], run.desk.fleet.storage[k], run.course.levels[k]
    time, stock = market.study.time, np.zeros(len(market.buy))
    for days in run.stretches:
        steps = days[-1].steps
        gained = levels[steps[-1] + 1] - levels[days[0].steps[0]]
        price = market.buy[steps].min() / storage.gain if gained > 0 else market.sell[steps].max() / storage.drain
        stock[steps[-1]] = gained * max(price, 0) * time.hours[steps].sum() / time.duration_h[steps].sum()
    return stock


def earnings_by_unit(days: pd.DataFrame) -> pd.DataFrame:
    """Over the first year in which any unit has a revenue, with or without foresight."""
    earning = days.year[days[["revenue_eur", "perfect_revenue_eur"]].abs().max(axis=1) > _NOTHING_EUR]
    first = days[days.year == (earning.min() if len(earning) else 1)]
    table = first.groupby("storage")[[*_MONEY, *_PERFECT]].sum()
    return table.assign(capture_percent=[capture_percent(table.loc[[row]]) for row in table.index])


def capture_percent(table: pd.DataFrame) -> float:
    """Of some rows together, after the costs of cycling; NaN if even perfect foresight earns nothing."""
    own = (table.revenue_eur - table.cycle_cost_eur).sum()
    best = (table.perfect_revenue_eur - table.perfect_cycle_cost_eur).sum()
    if best <= _NOTHING_EUR:
        return np.nan
    return 100.0 if np.isclose(own, best, rtol=1e-5, atol=0) else float(100 * own / best)
