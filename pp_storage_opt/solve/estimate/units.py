"""The few storage candidates that stand for all in an estimate."""

from collections.abc import Sequence

import numpy as np

from ...grid.limits import HOLDS
from ...grid.sensitivity import sensitivity, unit_places
from ...grid.state import State
from ...study.study import Study
from ..strategy import FEW_CANDIDATES

_NEARLY_AS_GOOD = 0.7  # of the best relief: a limit that a chosen unit relieves so much needs none of its own
_IF_CAPPED = 3  # units for a limit, where one may be too small
_USUAL_H = 4.0


def telling_units(
    study: Study, idle: State, sizes: np.ndarray, in_outages: Sequence[tuple[np.ndarray, np.ndarray]] = ()
) -> np.ndarray:
    """The largest of a plan, and for each broken limit the one that relieves it most for its price.

    ``in_outages`` has further limits: their margins, and each unit's relief.
    """
    u = study.units
    if u.new_storage.sum() <= FEW_CANDIDATES:
        return u.new_storage
    chosen = np.zeros(len(u), dtype=bool)
    chosen[np.argsort(-sizes * u.new_storage, kind="stable")[:FEW_CANDIDATES]] = True
    chosen &= (sizes > 0) & u.new_storage
    effect, worst = sensitivity(study, unit_places(study)), idle.margins.filled().values.max(axis=1)
    price = (_USUAL_H * u.capex_e + u.capex_p) * (u.capital_share + u.upkeep_share) + u.upkeep_p
    worst = np.concatenate([worst, *(margins for margins, _ in in_outages)])
    relief = abs(np.vstack([effect.vm, effect.vm, effect.power.real, *(own for _, own in in_outages)])) * u.new_storage
    worth = relief / (price + 1e-3 * price.max() + 1e-12)
    most = chosen.sum() + FEW_CANDIDATES + len(in_outages)
    capped = np.isfinite(np.fmin.reduce([u.e_max, u.p_max, u.bus_e_max]))
    for limit in np.argsort(-worst, kind="stable")[: (worst > HOLDS).sum()]:
        ranked = np.argsort(-worth[limit], kind="stable")
        wanted = _IF_CAPPED if capped[ranked[0]] else 1
        if (worth[limit, chosen] >= _NEARLY_AS_GOOD * worth[limit].max()).sum() < wanted and chosen.sum() < most:
            chosen[ranked[:wanted]] = True
    return np.asarray(chosen & u.new_storage)
