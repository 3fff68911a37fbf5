"""The power that one bus can take at each step, up to what is asked."""

from dataclasses import dataclass, replace

import numpy as np

from ..grid.room.continuation import reach_of
from ..grid.room.readings import NO_ROW, UNSUPPLIED, Probes
from ..grid.room.screen import Screen
from .confirmation import confirm
from .situation import NO_CAUSE, Case, Cause, Situation
from .terms import Terms

FEW_STEPS = 8  # so few are all solved, without a screen
_PROBES_AT_ONCE = 500_000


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
        together = max(1, _PROBES_AT_ONCE // len(case.steps))
        for first in range(0, len(requests), together):
            _narrow(case, situation.terms, requests[first : first + together], rooms[first : first + together])
    return rooms


def _narrow(case: Case, terms: Terms, requests: list[Request], rooms: list[Room]) -> None:
    """The requests share their power flows, and one confirmation."""
    grid, base = case.grid, case.grid.network.base_mva
    asked = np.array([room.granted_mw[case.steps] for room in rooms]) / base
    each = Probes.of(
        np.array([own.bus for own in requests]), 0, np.array([terms.drawn(own.direction) for own in requests]),
        np.array([own.rating_mw for own in requests]) / base,
    )
    doubtful = [
        np.concatenate([_doubtful(case, _at_steps(each, at, kind), most[kind]) for kind in grid.kinds])
        for at, most in enumerate(asked)
    ]
    owner = np.repeat(np.arange(len(requests)), [len(steps) for steps in doubtful])
    probes = _at_steps(each, owner, np.concatenate(doubtful))
    reach = reach_of(grid, probes, asked[owner, probes.step], case.start)
    # An outage that cuts the bus off takes the new element along, and breaks no limit by it.
    binds = (reach.row != NO_ROW) & ~((reach.row == UNSUPPLIED) & bool(case.outage))
    confirm(case, probes[binds], reach.size[binds], reach.taps[..., binds])
    for at, (request, room) in enumerate(zip(requests, rooms, strict=True)):
        own = binds & (owner == at)
        rows, which = np.unique(reach.row[own], return_inverse=True)
        steps = case.steps[probes.step[own]]
        room.granted_mw[steps], room.cause[steps] = reach.size[own] * base, len(room.causes) + which
        room.causes += [case.cause(row, request.bus) for row in rows.tolist()]


def _at_steps(probes: Probes, at: np.ndarray | int, steps: np.ndarray) -> Probes:
    return replace(probes[np.broadcast_to(at, len(steps))], step=steps)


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
