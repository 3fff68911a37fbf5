"""The sizes that a better plan can pay for."""

import numpy as np

from ...model.storage import Caps
from ...study.study import Study
from ..problem.point import Point


def affordable(study: Study, plan: Point) -> Caps:
    """What each unit could have for the whole of a plan's investment. Infinite unless that is the objective."""
    options, u = study.options, study.units
    if options.objective != "investment" or options.extra or not plan.feasible:
        return Caps(*np.full((2, len(u)), np.inf))
    share, money = u.capital_share + u.upkeep_share, max(plan.objective, 0.0)
    per_e, per_p = u.capex_e * share, (u.capex_p + u.capex_e * u.shortest_h) * share + u.upkeep_p
    return Caps(*(np.divide(money, cost, out=np.full(len(u), np.inf), where=cost > 0) for cost in (per_e, per_p)))
