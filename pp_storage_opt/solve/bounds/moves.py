"""All that a plan can change at a step, as moves ≥ 0 from the operating point with the most feed-in."""

from dataclasses import dataclass

import numpy as np

from ...study.arrays import stack
from ...study.study import Study


@dataclass(frozen=True)
class Moves:
    """A row per move. It draws ``direction × x``, where ``x = sign × (variable − origin)`` is at most ``cap``.

    A unit's reactive power has two moves, each the positive part of that.
    """

    variable: np.ndarray
    element: np.ndarray
    sign: np.ndarray
    node: np.ndarray  # per step, like the rest
    direction: np.ndarray
    origin: np.ndarray
    cap: np.ndarray
    reach: np.ndarray  # all moves together have Σ x / reach ≤ 1


def most_feed_in(study: Study) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``device_p``, ``device_q`` and ``shift`` before any move; 0 where the power flow decides."""
    d = study.devices
    feeds = d.sign[:, None] > 0
    p, q = np.where(feeds, d.p_max, d.p_min), np.where(feeds, d.q_max, d.q_min)
    p, q = (np.where(d.present & ~decided[:, None], own, 0) for own, decided in ((p, d.slack), (q, d.holds_voltage)))
    return p, q, -study.shifts.most


def list_moves(study: Study, most_power: np.ndarray, affordable_power: np.ndarray) -> Moves:
    """``most_power`` is each unit's largest rating. Existing units move as the devices that they are.

    The ratings have ``Σ p / affordable_power ≤ 1``. A unit's moves add up to ``p``, or ``√2 p`` with reactive power.
    """
    u, d, shifts, (p, q, shift) = study.units, study.devices, study.shifts, most_feed_in(study)
    rating, zero, one = most_power[:, None], np.zeros((1, 1)), np.ones((1, 1))
    reach, free = (affordable_power * np.where(u.reactive, np.sqrt(2), 1))[:, None], np.inf * one
    kinds = (
        ("charge", u.offered, 1, u.node, one, zero, rating, reach),
        ("discharge", u.new_storage, 1, u.node, -one, zero, np.where(u.may_discharge, rating, 0), reach),
        ("unit_q", u.offered & u.reactive, 1, u.node, -1j * one, zero, rating, reach),
        ("unit_q", u.offered & u.reactive, -1, u.node, 1j * one, zero, rating, reach),
        ("device_p", ~d.slack, -d.sign, d.node, one, p, d.p_max - d.p_min, free),
        ("device_q", ~d.holds_voltage, -d.sign, d.node, 1j * one, q, d.q_max - d.q_min, free),
        ("shift", shifts.position >= 0, 1, shifts.node, 1 + 1j * shifts.q_per_p, shift, 2 * shifts.most, free),
    )
    blocks = []
    for name, chosen, sign, *tables in kinds:
        count = len(chosen)
        per_step = (np.broadcast_to(table, (count, table.shape[1]))[chosen] for table in tables)
        signs = np.broadcast_to(sign, count)[chosen]
        blocks.append((np.full(len(signs), name), np.flatnonzero(chosen), signs, *per_step))
    return Moves(*(stack(list(column)) for column in zip(*blocks, strict=True)))
