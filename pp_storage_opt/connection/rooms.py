"""The power that one bus can take at each step, up to what is asked."""

from dataclasses import dataclass

import numpy as np

from ..grid.room.continuation import reach_of
from ..grid.room.readings import NO_ROW, UNSUPPLIED, Probes
from ..grid.room.screen import Screen
from .confirmation import confirm
from .situation import NO_CAUSE, Case, Cause, Situation

FEW_STEPS = 8  # so few are all solved, without a screen


@dataclass(frozen=True)
class Request:
    """At a bus, by position and in one direction: the MW that are asked at each step, which may be infinite.

    A Q(U) curve gives a share of ``rating_mw``, or if that is NaN of the power itself.
    """

    bus: int
    direction: int
    asked_mw: np.ndarray
    rating_mw: float = np.nan


@dataclass
class Room:
    """By step: the MW that are granted, and which of the ``causes`` stops more. The first of those is none."""

    granted_mw: np.ndarray
    cause: np.ndarray
    causes: list[Cause]


def rooms_for(situation: Situation, requests: list[Request]) -> list[Room]:
    """Each request alone."""
    rooms = [
        Room(each.asked_mw.astype(float), np.zeros(len(each.asked_mw), dtype=int), [NO_CAUSE]) for each in requests
    ]
    for case in situation.cases():
        for request, room in zip(requests, rooms, strict=True):
            _narrow(case, request, situation.terms.drawn(request.direction), room)
    return rooms


def _narrow(case: Case, request: Request, drawn: complex, room: Room) -> None:
    grid, base = case.grid, case.grid.network.base_mva
    most, rating = room.granted_mw[case.steps] / base, request.rating_mw / base
    steps = np.concatenate(
        [_doubtful(case, Probes.of(request.bus, kind, drawn, rating), most[kind]) for kind in grid.kinds]
    )
    reach = reach_of(grid, probes := Probes.of(request.bus, steps, drawn, rating), most[steps], case.start)
    # An outage that cuts the bus off takes the new element along, and breaks no limit by it.
    binds = np.flatnonzero((reach.row != NO_ROW) & ~((reach.row == UNSUPPLIED) & bool(case.outage)))
    confirm(case, probes[binds], reach.size[binds], reach.taps[..., binds])
    rows, which = np.unique(reach.row[binds], return_inverse=True)
    at = case.steps[steps[binds]]
    room.granted_mw[at], room.cause[at] = reach.size[binds] * base, len(room.causes) + which
    room.causes += [case.cause(row, request.bus) for row in rows.tolist()]


def _doubtful(case: Case, probes: Probes, most: np.ndarray) -> np.ndarray:
    """Those of some alike steps at which a limit may break."""
    grid, steps = case.grid, probes.step
    is_screened = np.isfinite(most) & (most > 0)
    if is_screened.sum() <= FEW_STEPS or (grid.nodes_of(probes) < 0).all():
        return steps[most > 0]
    largest = most[is_screened].max()
    share = np.where(is_screened, most / largest, 0)
    screen = Screen(grid, probes[np.r_[share.argmax()]], np.array([largest]), steps)
    return np.union1d(screen.breaking(share)[0], steps[np.isinf(most)])
