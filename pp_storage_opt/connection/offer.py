"""The figures of an answer to a connection request. ``report.offer.ConnectionOffer`` adds the ways of showing them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from .capacity import CapacityData

FLEXIBLE, BY_WORKS, BY_STORAGE, MIX = WAYS = "flexible", "works", "storage", "mix"
POSSIBLE, NOT_NEEDED, OVER_THE_CAP, NO_SUPPLY = "possible", "not needed", "over the cap", "no supply"
NO_CANDIDATES, NO_PLAN, TIME_LIMIT, ERROR = "no candidates", "no plan", "time limit", "error"


@dataclass(frozen=True, eq=False, repr=False)
class OfferData:
    """See ``ConnectionOffer``."""

    element: str
    bus: int
    p_mw: float
    firm_mw: float
    firm: CapacityData
    cut_percent: float
    cut_mwh: float
    cut_hours: float
    longest_cut_h: float
    steps: pd.DataFrame
    limits: pd.DataFrame
    table: pd.DataFrame
    plans: dict[str, Any]
    nets: dict[str, pandapowerNet]
    base_plan: Any
    checks: pd.DataFrame
    notes: list[str]
    currency: str
