"""One stage of a grid as a trader has it: the units, their markets, and the power that each may use."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...business.joint import Bounds, JointProgram
from ...business.market import Market
from ...study.variants import Variants
from ..fleet import Fleet
from .reader import TradingReader


@dataclass(frozen=True)
class Desk:
    """Its study is in MW. ``bounds`` have the levels of units that have not faded."""

    reader: TradingReader
    fleet: Fleet
    markets: list[Market]
    bounds: Bounds

    @classmethod
    def of(cls, variants: Variants, fleet: Fleet, index: pd.Index) -> "Desk":
        """For the rows of ``net.storage`` that the fleet has."""
        study, time, storage = variants.study, variants.study.time, fleet.storage[:, None]
        units = pd.Index(study.units.label).get_indexer(index)
        filling = fleet.e_mwh[:, None] / storage.gain / time.duration_h
        most = np.minimum(fleet.s_max[:, None], filling) * (study.units.node[units] >= 0)
        bounds = Bounds(*np.broadcast_arrays(
            fleet.floor[:, None], fleet.ceiling[:, None], fleet.limits[1].clip(0, most),
            (-fleet.limits[0]).clip(0, most), storage.kept(time.duration_h * fleet.in_service),
        ))
        reader = TradingReader(variants, index, float(np.maximum(bounds.draw, bounds.feed)[:, 0].sum()) or 1.0)
        return cls(reader, fleet, [Market.of(study, unit, time) for unit in units], bounds)

    def rating(self, steps: np.ndarray) -> np.ndarray:
        """Unit × step: the larger of its two powers."""
        return np.asarray(np.maximum(self.bounds.draw[:, steps], self.bounds.feed[:, steps]))

    def program(self, steps: np.ndarray) -> JointProgram:
        """For the prices of some steps."""
        markets = [market.take(steps, 1.0) for market in self.markets]
        return JointProgram(markets, self.fleet.e_mwh, self.rating(steps).max(axis=1))
