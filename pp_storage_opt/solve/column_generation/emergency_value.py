"""What a unit would earn by its emergency power, at the prices of the outages' cuts. It is an upper bound.

The steps with a price are split into runs that one outage can span. In each the unit spends its whole store on the
dearest, which is a continuous knapsack.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from ...model.reserve import power_name
from ...study.reserves import WAYS
from ...study.study import Study


def emergency_slopes(
    study: Study, which: np.ndarray, steps: np.ndarray, costs: Mapping[str, np.ndarray], hours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What a unit earns in one period per energy and per power, as unit × duration."""
    u, duration = study.units, study.time.duration_h[steps]
    per_e, per_p = np.zeros((2, len(which), hours.shape[1]))
    storage, shares = u.storage[which, None], {"discharge": u.discharge_share, "charge": u.charge_share}
    for number, reserve in enumerate(study.reserves):
        for way in (way for way in WAYS if power_name(number, way) in costs):
            price = np.maximum(-costs[power_name(number, way)][np.ix_(which, steps)], 0)
            if way not in shares:
                per_p += price.sum(axis=1, keepdims=True)
                continue
            share, loss = shares[way][which, None], storage.way(way).per_energy
            for run in _runs(np.flatnonzero(price.any(axis=0)), duration, reserve.duration_h):
                spent, gain = share * loss * np.minimum(duration[run], reserve.duration_h), share * price[:, run]
                worth = _marginal_worth(gain, spent, storage.usable * hours)
                per_e += worth * storage.usable
                per_p += np.maximum(gain[:, None] - worth[:, :, None] * spent[:, None], 0).sum(axis=2)
    return per_e, per_p


def _runs(steps: np.ndarray, duration: np.ndarray, longest_h: float) -> Iterator[np.ndarray]:
    ends = duration.cumsum()
    while len(steps):
        count = max(1, int((ends[steps] - ends[steps[0]] + duration[steps[0]] <= longest_h * (1 + 1e-9)).sum()))
        yield steps[:count]
        steps = steps[count:]


def _marginal_worth(gain: np.ndarray, spent: np.ndarray, stores: np.ndarray) -> np.ndarray:
    """Unit × store: the gain per energy of the first step that no longer fits."""
    order = np.argsort(-gain / spent, axis=1)
    rates, taken = (np.take_along_axis(table, order, axis=1) for table in (gain / spent, spent))
    fitting = (taken.cumsum(axis=1)[:, None] <= stores[:, :, None]).sum(axis=2)
    return np.take_along_axis(np.c_[rates, np.zeros(len(rates))], fitting, axis=1)
