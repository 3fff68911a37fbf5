"""The pricing problem: what one unit would earn at given prices, found without a solver.

For any value μ of stored energy over time, a unit of size (e, p) earns at most ``a·e + b·p``: ``a`` adds up the
rises of μ, and ``b`` each step's best margin. So every μ gives a proof, and the best one the exact value. Finding
it is total-variation denoising, solved here by bisection on level sets (Hochbaum, 2001).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...model.storage import Caps
from ...study.study import Study
from ...study.units import Units
from .balancing_value import headroom_rents
from .emergency_value import emergency_slopes
from .wear import planes_with_wear, surcharges

BARRED = 1e100  # the reduced cost of a direction that a unit may not take
_BISECTIONS = 24  # each halves the error in μ
_GRID = 10  # durations at which μ is found
AROUND = (0.98, 1.02)  # of a likely duration: the planes on both sides give its exact value
_LONGEST_H = 1e6  # stands for no limit on the duration


class Profits(NamedTuple):
    """Upper bounds on what each unit would gain, and a figure to rank them by where those are infinite."""

    rank: np.ndarray
    at_best_size: np.ndarray
    per_energy: np.ndarray  # without the cost of the site


def best_profit(
    study: Study,
    which: np.ndarray,
    costs: Mapping[str, np.ndarray],
    likely_h: np.ndarray,
    noise: float,
    caps: Caps,
) -> Profits:
    """``costs`` has the reduced costs of the model's variables, and ``likely_h`` durations worth an exact value."""
    e_cap, p_cap = (cap[which, None] for cap in caps)
    shortest, longest = duration_range(study.units, which)
    a, b = _planes(study, which, costs, likely_h)
    with np.errstate(divide="ignore", invalid="ignore"):
        # The least of the planes peaks at a duration where two meet, or on an edge of the sizes allowed.
        meet = ((b[:, :, None] - b[:, None, :]) / (a[:, None, :] - a[:, :, None])).reshape(len(which), -1)
        hours = np.clip(np.nan_to_num(np.hstack([meet, shortest, longest, e_cap / p_cap])), shortest, longest)
        per_power = (a[:, :, None] * hours[:, None, :] + b[:, :, None]).min(axis=1)
        most_power = np.fmin(p_cap, e_cap / hours)
        gain = np.where(per_power > noise * (1 + hours), per_power * most_power, 0).max(axis=1)
        per_energy = np.where(per_power > 0, per_power / hours, 0).max(axis=1)
    profit = np.maximum(gain - costs["built"][which], 0)
    return Profits(np.where(np.isfinite(profit), profit, (per_power / (1 + hours)).max(axis=1)), profit, per_energy)


def _planes(
    study: Study, which: np.ndarray, costs: Mapping[str, np.ndarray], likely_h: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``a`` and ``b`` over all periods, less what the sizes cost, as unit × duration."""
    u, time = study.units, study.time
    shortest, longest = duration_range(u, which)
    grid = np.append(np.geomspace(time.duration_h.min() / 2, time.duration_h.sum(), _GRID), np.outer(likely_h, AROUND))
    hours = shortest if (shortest == longest).all() else np.clip(np.sort(grid), shortest, longest)

    def by_period(price: np.ndarray | None) -> np.ndarray:
        """``a`` and ``b`` × period × unit × duration."""
        priced = ((steps, surcharges(study, which, steps, price)) for steps in time.periods)
        return np.swapaxes([slopes(study, which, steps, costs, hours, surcharge=own) for steps, own in priced], 0, 1)

    counts_cycles = u.storage.counts_cycles[which].any()
    a, b = planes_with_wear(study, which, costs, by_period) if counts_cycles else by_period(None).sum(axis=1)
    per_count, by_energy = costs["count"][which, None], np.isfinite(u.e_unit[which, None])
    a = a - costs["e"][which, None] - np.where(by_energy, per_count / u.e_unit[which, None], 0)
    b = b - costs["p"][which, None] - np.where(by_energy, 0, np.nan_to_num(per_count / u.p_unit[which, None]))
    return a, b


def duration_range(units: Units, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shortest and longest duration that some units may have, as finite columns."""
    ratio = (units.e_unit / units.p_unit)[which, None]
    shortest = np.where(np.isfinite(ratio), ratio, units.shortest_h[which, None])
    longest = np.minimum(units.longest_h[which, None], np.maximum(_LONGEST_H, shortest))
    return shortest, np.where(np.isfinite(ratio), ratio, longest)


def slopes(
    study: Study,
    which: np.ndarray,
    steps: np.ndarray,
    costs: Mapping[str, np.ndarray],
    hours: np.ndarray,
    usable: Sequence[np.ndarray | float] = (1.0, 1.0),
    surcharge: Sequence[np.ndarray | float] = (0.0, 0.0),
) -> tuple[np.ndarray, np.ndarray]:
    """``a`` and ``b`` for one period, per unit and duration. Arrays inside are step × unit × duration.

    To charge and to discharge, ``usable`` is the share of the rating that the grid takes, and ``surcharge`` a cost.
    """
    u, duration = study.units, study.time.duration_h[steps, None, None]
    connected = np.broadcast_to(u.node >= 0, costs["charge"].shape)
    allowed = np.where(u.may_discharge, costs["discharge"], BARRED)
    charge, discharge, reactive, live = (
        table[np.ix_(which, steps)].T[:, :, None]
        for table in (costs["charge"], allowed, costs["unit_q"], connected)
    )
    storage, ageing = u.storage[which, None], study.ageing
    left = ageing.left_by_age[which, ageing.years.of_step[steps[0]], None]
    hours = hours * left
    gain, drain, low, high = duration * storage.gain, duration * storage.drain, storage.floor, storage.ceiling
    initial, in_share, out_share = (each[which, None] for each in (u.soc_initial, u.charge_share, u.discharge_share))
    # The margin with reactive power is bounded as if the whole rating could charge or discharge.
    in_share, out_share = (np.where(u.reactive[which, None], 1.0, share) * live for share in (in_share, out_share))
    in_share, out_share = np.minimum(in_share, usable[0]), np.minimum(out_share, usable[1])
    charge, discharge = np.broadcast_arrays(charge + surcharge[0], discharge + surcharge[1])

    def margin(value: np.ndarray, for_drawing: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        up = in_share * (gain * value - (charge - for_drawing))
        down = out_share * (-drain * value - (discharge + for_drawing))
        best = np.maximum(np.maximum(up, down), 0)
        total = np.hypot(best, reactive * live)
        return total, np.where(up > down, in_share * gain, -out_share * drain) * best / np.maximum(total, 1e-300)

    start = np.where(np.isnan(initial), low, initial)
    linked = np.ones((len(steps), len(which), 1))
    linked[-1] = np.isnan(initial)  # a fixed level at the end cuts the ring
    rise, fall = linked * (high - start) * hours, linked * (start - low) * hours
    turning = np.concatenate([charge / gain, -discharge / drain])
    turning = np.where(abs(turning) < np.sqrt(BARRED), turning, 0)
    value = np.broadcast_to((turning.max(axis=0) + turning.min(axis=0)) / 2, rise.shape).copy()
    reach = np.ptp(turning, axis=0) / 2
    for _ in range(_BISECTIONS):
        ahead = np.roll(value, -1, axis=0) - value
        pull = np.where(ahead > 0, rise, np.where(ahead < 0, -fall, 0))
        reach = reach / 2
        above = _level_set(margin(value)[1] - pull + np.roll(pull, 1, axis=0), rise * (ahead == 0), fall * (ahead == 0))
        value += np.where(above, reach, -reach)
    change = np.roll(value * u.kept(study.time, steps)[which].T[:, :, None], -1, axis=0) - value
    per_e = np.where(linked > 0, np.maximum(high * change, low * change), start * change)
    in_outages = emergency_slopes(study, which, steps, costs, hours)
    margins = gain * value - charge, -drain * value - discharge
    rents = headroom_rents(study, which, steps, costs, hours, margins, change * linked)
    per_e = per_e.sum(axis=0) + in_outages[0] + rents.per_energy
    per_p = margin(value, rents.up - rents.down)[0] + out_share * rents.up + in_share * rents.down
    # Wear leaves a unit any capacity up to what its age does.
    per_e = np.where(storage.fade_per_cycle > 0, np.maximum(per_e, 0), per_e) * left
    return per_e, per_p.sum(axis=0) + in_outages[1]


def _level_set(slope: np.ndarray, rise: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """The 0/1 sequence on a ring that minimises its slopes plus the cost of its rises and falls."""
    count = len(slope)
    # lead[t, s]: what being 1 at step t costs more than being 0, if the ring starts in state s.
    lead = np.empty((count, 2, *slope.shape[1:]))
    lead[0, 0], lead[0, 1] = np.inf, -np.inf
    for t in range(1, count):
        lead[t] = np.minimum(np.maximum(lead[t - 1], -fall[t - 1]), rise[t - 1]) + slope[t]
    states = np.empty(lead.shape, dtype=bool)
    state = np.broadcast_to(np.array([False, True])[:, None, None], lead.shape[1:])
    for t in range(count - 1, -1, -1):
        state = states[t] = lead[t] < np.where(state, rise[t], -fall[t])
    following = np.roll(states, -1, axis=0)
    cost = (states * slope[:, None] + (following > states) * rise[:, None] + (following < states) * fall[:, None]).sum(
        axis=0
    )
    return np.where(cost[1] < cost[0], states[:, 1], states[:, 0])
