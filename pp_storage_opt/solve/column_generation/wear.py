"""What a unit earns at most if its throughput wears it, or is limited: by a price on that throughput."""

from collections.abc import Callable, Mapping

import numpy as np

from ...model.ageing import PRICE
from ...study.study import Study


def like_the_largest(study: Study, price: np.ndarray, use: np.ndarray) -> np.ndarray:
    """Prices of throughput, unit × year. A unit without ``use`` gets those of the busiest that ages as it does."""
    storage, price = study.units.storage, price.copy()
    kind = np.unique([storage.fade_per_cycle, storage.most_cycles], axis=1, return_inverse=True)[1].ravel()
    for alike in (np.flatnonzero(kind == each) for each in np.unique(kind)):
        price[alike[use[alike] <= 1e-6 * use.max()]] = price[alike[use[alike].argmax()]]
    return np.asarray(price * storage.counts_cycles[:, None])


def surcharges(
    study: Study, which: np.ndarray, steps: np.ndarray, price: np.ndarray | None
) -> tuple[float, np.ndarray | float]:
    """To charge and to discharge in one period, as step × unit × duration. ``price`` is unit × year × duration."""
    if price is None:
        return 0.0, 0.0
    years, drain = study.ageing.years, study.units.storage.drain[which, None]
    return 0.0, years.hours[steps, None, None] * drain * price[:, years.of_step[steps[0]]]


def planes_with_wear(
    study: Study, which: np.ndarray, costs: Mapping[str, np.ndarray], by_period: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Earnings per energy and per power, as unit × plane. ``by_period`` gives them at a price, without any wear.

    Every price gives a bound. The first is that of the units in the model, and the second what the wear then costs.
    """
    ageing, planes = study.ageing.of_units(which), []
    price = costs[PRICE][:, ageing.years.first_steps].clip(0)
    price = like_the_largest(study, price, price.sum(axis=1))[which, :, None]
    opens_year = np.flatnonzero(np.diff(ageing.years.of_step[study.time.first], prepend=-1))
    for _ in range(2 if ageing.wear.any() else 1):
        per_e, per_p = by_period(price)
        worth = np.add.reduceat(per_e, opens_year).swapaxes(0, 1) / ageing.left_by_age[:, :, None]
        planes.append((per_e.sum(axis=0) + ageing.most_refunded(price, worth), per_p.sum(axis=0)))
        price = ageing.cost_of_wear(worth)
    per_e, per_p = map(np.hstack, zip(*planes, strict=True))
    return per_e, per_p
