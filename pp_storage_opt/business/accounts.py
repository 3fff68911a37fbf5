"""What a schedule earns and costs its owner, and the cash flow of the investment."""

from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ..options import Options
from ..study.timeline import annuity, investment_shares
from .market import Market
from .program import Schedule

_RATES = (-0.99, 1e3)  # between which an internal rate of return is sought


@dataclass(frozen=True)
class Accounts:
    """Euros at today's prices. Each product's income is by step, as are the others, and costs are negative."""

    market: Market
    trading: np.ndarray
    balancing: np.ndarray
    fees: np.ndarray
    cycling: np.ndarray
    capex_eur: float
    upkeep_eur: float  # today's value, over the whole study

    @classmethod
    def of(cls, market: Market, schedule: Schedule) -> "Accounts":
        """Over the hours that each step stands for."""
        unit, time, charge, discharge = market.unit, market.study.time, schedule.charge, schedule.discharge
        capex = float(unit.capex(np.array([schedule.e]), np.array([schedule.p]))[0])
        cycling = (unit.charge_cost - unit.charge_fee) * charge + unit.discharge_cost * discharge
        return cls(
            market,
            trading=time.hours * (market.sell * discharge - market.buy * charge),
            balancing=market.study.balancing.income(schedule.offers[:, None], time)[:, 0],
            fees=-time.hours * unit.charge_fee * charge,
            cycling=-time.hours * (cycling + unit.discharge_square_cost * discharge**2),
            capex_eur=capex,
            upkeep_eur=float(unit.upkeep_share[0] * capex + unit.upkeep_p[0] * schedule.p),
        )

    @property
    def revenue(self) -> np.ndarray:
        """By step: trading and balancing, less fees."""
        return np.asarray(self.trading + self.balancing.sum(axis=0) + self.fees)

    @property
    def cost_eur(self) -> float:
        """Today's value of the capital and the upkeep that fall on the study."""
        return float(self.market.unit.capital_share[0] * self.capex_eur + self.upkeep_eur)

    @property
    def profit_eur(self) -> float:
        """Today's value of all. With ``years`` it is the net present value."""
        return float((self.revenue + self.cycling) @ self.market.study.time.worth - self.cost_eur)

    def by_year(self, by_step: np.ndarray) -> np.ndarray:
        """The sum over each year's steps."""
        return np.bincount(self.market.study.time.year, by_step)

    def cash_flow(self) -> pd.DataFrame:
        """For a horizon: what is paid at the end of each year from 0, at that year's prices."""
        study = self.market.study
        years = np.arange((study.options.years or 1) + 1)
        upkeep = self.upkeep_eur / investment_shares(study.time, study.options)[1]
        running = {
            "trading_eur": self.by_year(self.trading),
            "balancing_eur": self.by_year(self.balancing.sum(axis=0)),
            "fees_eur": self.by_year(self.fees),
            "operation_eur": self.by_year(self.cycling) - upkeep,
        }
        flow = pd.DataFrame(running, years[1:]).mul((1 + study.options.inflation) ** years[1:], axis=0)
        flow = flow.reindex(pd.Index(years, name="year"), fill_value=0.0)
        purchases, left = _purchases(study.options, float(self.market.unit.storage.lifetime[0]))
        flow["investment_eur"], flow["residual_eur"] = -self.capex_eur * purchases, self.capex_eur * left
        flow["net_eur"] = flow.sum(axis=1)
        flow["discounted_eur"] = flow.net_eur / (1 + study.options.discount_rate) ** years
        return flow + 0.0  # no negative zeros


def _purchases(options: Options, lifetime: float) -> tuple[np.ndarray, np.ndarray]:
    """By year from 0, in shares of the price: the unit and its replacements, and what the last is worth at the end.

    That is the value of the annuities of its years left, so that all adds up to the capital cost of a plan.
    """
    rate, years = options.discount_rate, options.years or 1
    times = lifetime * np.arange(ceil(years / lifetime - 1e-9))
    purchases, left = np.bincount(times.astype(int), (1 + rate) ** -(times % 1), years + 1), np.zeros(years + 1)
    if (years_left := times[-1] + lifetime - years) > 1e-9:
        left[-1] = annuity(rate, lifetime) / annuity(rate, years_left)
    return purchases, left


def internal_rate(payments: np.ndarray) -> float:
    """The discount rate at which yearly payments are worth nothing; NaN unless they begin with an investment."""

    def present_value(rate: float) -> float:
        return float(np.polynomial.polynomial.polyval(1 / (1 + rate), payments))

    is_enclosed = payments[0] < 0 and present_value(_RATES[0]) > 0 > present_value(_RATES[1])
    return float(brentq(present_value, *_RATES)) if is_enclosed else np.nan
