"""How promising each candidate is as one more site: what it would earn within the room that the grid has left."""

import numpy as np

from ...grid.sensitivity import Sensitivity
from ...model.storage import TRIAL_SIZE
from ..column_generation.pricing import one_direction
from ..column_generation.valuation import duration_range, slopes
from ..problem.point import Point
from ..problem.problem import Problem

_DURATIONS = 8  # that are tried, from two steps or one hour up to half a period
_LONGEST_H = 48.0
_TAKEN = 1e-4  # a limit with less room binds, and counts by its price
_USUAL_ROOM = 75  # percentile over the steps: the largest rating that is tried


def promise(problem: Problem, effect: Sensitivity, point: Point) -> np.ndarray:
    """Per unit, its gain at the point's prices and at the best of a few sizes. An estimate, to rank them by.

    Prices alone know nothing of a line that no site uses yet, so every candidate would promise its full size.
    """
    study, costs = problem.study, one_direction(point.unit_prices)
    which = np.flatnonzero(study.units.new_storage)
    up, down = (room[which] for room in _room(problem, effect, point))
    steps_h = study.time.duration_h[study.time.periods[0]]
    tried = np.geomspace(min(2 * steps_h.min(), 1.0), min(steps_h.sum() / 2, _LONGEST_H), _DURATIONS)
    hours = np.clip(tried, *duration_range(study.units, which))
    usual = np.percentile(np.minimum(np.maximum(up, down), TRIAL_SIZE), _USUAL_ROOM, axis=1)
    p = np.minimum(np.minimum(problem.caps.p[which], usual)[:, None], problem.caps.e[which, None] / hours).clip(1e-9)
    # A unit at full power pays for the losses that it adds: half of what the last of that power does.
    curvature = (abs(effect.power[:, which]) ** 2).T @ np.maximum(point.tangent_price, 0)
    shares = [np.minimum(room.T[:, :, None] / p, 1) for room in (up, down)]
    losses = [curvature.T[:, :, None] * p * share for share in shares]
    per_e, per_p = np.sum(
        [
            slopes(
                study, which, steps, costs, hours, [part[steps] for part in shares], [part[steps] for part in losses]
            )
            for steps in study.time.periods
        ],
        axis=0,
    )
    capex_e, capex_p, site = (point.unit_prices[name][which] for name in ("e", "p", "built"))
    gain = np.full(len(study.units), -np.inf)
    gain[which] = (p * ((per_e - capex_e[:, None]) * hours + per_p - capex_p[:, None])).max(axis=1) - site
    return gain


def _room(problem: Problem, effect: Sensitivity, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Unit × step: how much each may draw, and feed in, before it meets a limit that does not bind yet."""
    net, values = problem.study.network, point.values
    vm, power = np.sqrt(np.maximum(values["v"], 0)), values["P"] + 1j * values["Q"]
    most = np.minimum(net.rating_start * vm[net.start], net.rating_end * vm[net.end]) * net.max_loading
    most_p = np.sqrt(np.maximum(np.where(net.branch_present, most, np.inf) ** 2 - power.imag**2, 0))
    change = np.vstack([effect.power.real, effect.vm])
    rise = np.vstack([most_p - power.real, np.where(net.node_present, net.vm_max - vm, np.inf)])
    fall = np.vstack([most_p + power.real, np.where(net.node_present, vm - net.vm_min, np.inf)])
    per_rise, per_fall = (np.where(room > _TAKEN, 1 / np.maximum(room, _TAKEN), 0) for room in (rise, fall))
    up, down = np.zeros((2, change.shape[1], vm.shape[1]))
    for unit, own in enumerate(change.T):
        felt = np.flatnonzero(own)
        rising, size = (own[felt] > 0)[:, None], abs(own[felt, None])
        for use, (near, far) in ((up, (per_rise, per_fall)), (down, (per_fall, per_rise))):
            use[unit] = (size * np.where(rising, near[felt], far[felt])).max(axis=0, initial=1e-12)
    return 1 / up, 1 / down
