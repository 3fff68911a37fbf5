"""Power that costs nothing. A sample builds only what its own periods use, and others may use more.

So all periods are operated with the most that is allowed, and the plan keeps what they have used.
"""

from dataclasses import replace

import numpy as np

from ...study.study import Study
from ..outcome import Dispatch
from .period import Sizes


def with_free_power(study: Study, sizes: Sizes) -> Sizes:
    """The sizes with the most power that each built unit can have at no cost."""
    units = study.units
    with np.errstate(divide="ignore", invalid="ignore"):
        most = np.fmin(units.p_max, sizes.e / units.shortest_h)
    return replace(sizes, p=np.where(_is_free(study) & (sizes.e > 0) & np.isfinite(most), most, sizes.p))


def with_used_power(study: Study, dispatch: Dispatch, operated: np.ndarray, sized: np.ndarray) -> Dispatch:
    """Of the power that was ``operated`` beyond what was ``sized``, the dispatch keeps what it uses."""
    units, charge, discharge = study.units, dispatch.charge, dispatch.discharge
    used = (charge / units.charge_share[:, None] + discharge / units.discharge_share[:, None]).max(axis=1)
    if len(study.balancing):  # offers take power too
        used = operated
    return replace(dispatch, p=np.where(operated > sized, np.clip(used, sized, operated), dispatch.p))


def _is_free(study: Study) -> np.ndarray:
    units = study.units
    plain = units.new_storage & ~units.lumped & ~units.reactive & (not study.options.sizes_only)
    return np.asarray(plain & (units.capex_p == 0) & (units.upkeep_p == 0))
