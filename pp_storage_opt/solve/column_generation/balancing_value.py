"""What a unit would earn by balancing beside its trade, as an upper bound.

Any multipliers on its headroom give one, if they pay for what an offer earns in each block. They are first taken from
the rents that trading has on the rating and on the level anyway. Only the rest is added, to the scarcer of the two.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...model.balancing import may_offer, offer_name
from ...study.balancing import CALLS
from ...study.study import Study


class Rents(NamedTuple):
    """The multipliers on the headroom in power, by way, and what those on the energy add for each unit of capacity."""

    up: np.ndarray | float = 0.0
    down: np.ndarray | float = 0.0
    per_energy: np.ndarray | float = 0.0


def headroom_rents(
    study: Study, which: np.ndarray, steps: np.ndarray, costs: Mapping[str, np.ndarray], hours: np.ndarray,
    margins: tuple[np.ndarray, np.ndarray], change: np.ndarray,
) -> Rents:
    """For one period. Arrays are step × unit × duration.

    ``margins`` are what a unit of power earns by charging and by discharging. ``change`` is the rise in the value of
    stored energy after each step, which is the multiplier on the level's ceiling, or on its floor if it is negative.
    """
    if offer_name(0) not in costs:
        return Rents()
    products, storage, (charging, discharging) = study.balancing.take(steps), study.units.storage[which, None], margins
    on_power = {"up": np.minimum(discharging, -charging).clip(0), "down": np.minimum(charging, -discharging).clip(0)}
    on_level = {"up": (-change).clip(0), "down": change.clip(0)}
    per_offer, added = {"up": storage.drain, "down": storage.gain}, np.zeros(change.shape)
    allowed = may_offer(study, steps)[:, which]

    def mean(j: int, values: np.ndarray) -> np.ndarray:
        return np.asarray(products.over_blocks(j, values.T).T / products.over_blocks(j, np.ones(1))[:, None, None])

    for j in np.argsort(products.direction == "both", kind="stable"):
        ways, ratio = [way for way in CALLS if j in products.called(way)], products.power_ratio[j]
        needs = {way: products.hold_h[j] * per_offer[way] for way in ways}
        earned = (-costs[offer_name(j)][np.ix_(which, steps)] * allowed[j]).T[:, :, None]
        paid = sum(ratio * on_power[way] + needs[way] * (on_level[way] + added) for way in ways)
        rest, energy = mean(j, earned - paid).clip(0), sum(needs.values())
        by_energy = storage.usable * hours * ratio < energy
        added = added + np.where(by_energy, rest / np.maximum(energy, 1e-300), 0)
        for way in ways:
            on_power[way] = on_power[way] + np.where(by_energy, 0, rest / (ratio * len(ways)))
    return Rents(on_power["up"], on_power["down"], storage.usable * added.sum(axis=0))
