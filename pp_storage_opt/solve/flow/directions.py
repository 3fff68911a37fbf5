"""Complementarity: a unit charges or discharges at a step, and never both. Where both would pay, one is barred."""

from math import inf

import numpy as np

from ...model.template import Series
from ..problem.point import Point
from ..problem.problem import Problem
from ..tolerances import NEGLIGIBLE_POWER, NO_PROGRESS, WORTH_A_SOLVE

_CHARGES, _FREE, _DISCHARGES = 1, 0, -1
_NOTABLE_PRICE = 1e-3  # of a typical nodal price
_IDLE = 10 * NEGLIGIBLE_POWER


class Directions:
    """The direction that each unit is held to at each step, if any."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.merit_at_flip = problem, inf
        self.sign = np.full((len(problem.study.units), len(problem.study.time)), _FREE)
        self.may_discharge = problem.study.units.may_discharge

    def series(self) -> Series:
        """The changes to the model that bar the other direction."""
        series, stores = self.problem.template.series, self.problem.study.units.stores[:, None]
        return {
            "charge.upper": np.where((self.sign == _DISCHARGES) & stores, 0, series["charge.upper"]),
            "discharge.upper": np.where(self.sign == _CHARGES, 0, series["discharge.upper"]),
        }

    def fix(self, point: Point, at_all_steps: bool = False) -> None:
        """Keep a point's net direction where it does both, or where that would pay, as it does at a negative price."""
        price = point.price[self.problem.study.units.node, np.arange(point.price.shape[1])]
        both = point.simultaneous.any(axis=1, keepdims=True) if at_all_steps else point.simultaneous
        needed = both | (price < -_NOTABLE_PRICE * self.problem.typical_price)
        kept = np.where(point.built[:, None], self.sign, _FREE)
        net = np.where(point.drawn < -NEGLIGIBLE_POWER, _DISCHARGES, _CHARGES)
        self.sign = np.where(needed & (kept == _FREE), net, kept)

    def take_turns(self, point: Point) -> None:
        """Where one unit would waste by doing both at once, let all in the model do it by charging each other."""
        units, steps = np.flatnonzero(point.active.units), np.flatnonzero(point.simultaneous.any(axis=0))
        turn = np.arange(len(units))[:, None] + steps
        self.sign[np.ix_(units, steps)] = np.where(turn % 2, _DISCHARGES, _CHARGES)

    def flip(self, point: Point, tolerance: float) -> bool:
        """Turn the idle steps at which the barred direction would pay, if the last such turn gained anything.

        The point stays feasible, since it uses neither direction there.
        """
        if point.merit >= self.merit_at_flip - NO_PROGRESS * tolerance:
            return False
        values, costs, power = point.values, point.reduced_costs, point.values["p"][:, None]
        idle = (values["charge"] + values["discharge"] < _IDLE) & point.built[:, None] & (self.sign != _FREE)
        gain = -np.where(self.sign == _CHARGES, costs["discharge"], costs["charge"]) * power * idle * self.may_discharge
        paying = gain > _NOTABLE_PRICE * self.problem.typical_price * power
        if not paying.any() or gain.clip(0).sum() <= WORTH_A_SOLVE * tolerance:
            return False
        self.sign, self.merit_at_flip = np.where(paying, -self.sign, self.sign), point.merit
        return True
