"""The capacity of a flexible connection: the rating at which the cuts take a given share of its energy."""

from collections import Counter

import numpy as np
from scipy.optimize import brentq

from ..grid.room.continuation import TOLERANCE
from ..study.timeline import Timeline
from .firm import Capacities, ways_of
from .rooms import Request, Room, rooms_for
from .situation import Cause, Situation

_GROWTH = 1.6  # times the rating so far, up to which the room is looked for
_LEAST, _ENDLESS = 0.01, 1e5  # of the net's own size
_MOST_ROUNDS = 60
_ENTRIES_AT_ONCE = 10_000_000  # buses × steps


def cut_share(time: Timeline, asked: np.ndarray, granted: np.ndarray) -> float:
    """Of the weighted energy, in the year in which it is largest."""
    cut, whole = (np.bincount(time.year, time.hours * each) for each in ((asked - granted).clip(0), asked))
    return float((cut[whole > 0] / whole[whole > 0]).max(initial=0))


def make_flexible(situation: Situation, found: Capacities, element: str, profile: np.ndarray, cap: float) -> None:
    """Raise firm capacities to where the cuts in each direction take at most the share ``cap``."""
    ways, finite = list(ways_of(element, profile)), np.flatnonzero(np.isfinite(found.p_mw))
    for batch in np.array_split(finite, 1 + len(finite) * len(profile) // _ENTRIES_AT_ONCE):
        going = {at: _Bus(situation, int(found.buses[at]), found.p_mw[at], ways, cap) for at in batch.tolist()}
        for _ in range(_MOST_ROUNDS):
            rooms = iter(rooms_for(situation, [request for bus in going.values() for request in bus.requests()]))
            for at, bus in list(going.items()):
                if bus.settles([next(rooms) for _ in ways]):
                    del going[at]
                    if bus.rating > found.p_mw[at]:
                        found.p_mw[at], (found.causes[at], found.step[at]) = bus.rating, bus.most_cutting()
            if not going:
                break


class _Bus:
    """Its ``rooms`` are known where they are less than the rating that was ``tried`` asks for."""

    def __init__(
        self, situation: Situation, bus: int, firm_mw: float, ways: list[tuple[int, np.ndarray]], cap: float
    ) -> None:
        self.time, self.bus, self.ways, self.cap, self.base = situation.time, bus, ways, cap, situation.base_mva
        self.rating, self.has_curve = firm_mw, situation.terms.q_curve is not None
        self.rooms: list[Room] = []

    @property
    def tried(self) -> float:
        return max(_GROWTH * self.rating, _LEAST * self.base)

    def requests(self) -> list[Request]:
        """Steps whose room is known ask for nothing. A Q(U) curve changes all rooms with the rating."""
        asked = [self.tried * share for _, share in self.ways]
        for own, room in zip(asked, () if self.has_curve else self.rooms, strict=False):
            own[room.cause > 0] = 0
        return [
            Request(self.bus, direction, own, self.rating) for (direction, _), own in zip(self.ways, asked, strict=True)
        ]

    def settles(self, rooms: list[Room]) -> bool:
        """Take the answers to its requests, and say whether its rating is final."""
        for room, earlier in zip(rooms, self.rooms * (not self.has_curve), strict=False):
            known = earlier.cause > 0
            room.granted_mw[known], room.cause[known] = (
                earlier.granted_mw[known],
                earlier.cause[known] + len(room.causes),
            )
            room.causes += earlier.causes
        self.rooms, tried, before = rooms, self.tried, self.rating
        if self._beyond_cap(tried) <= 0:
            self.rating = tried if tried < _ENDLESS * self.base else np.inf
            return self.rating == np.inf
        least = tried * 1e-9
        self.rating = (
            0.0 if self._beyond_cap(least) > 0 else brentq(self._beyond_cap, least, tried, rtol=1e-9) * (1 - 1e-8)
        )
        return not self.has_curve or abs(self.rating - before) <= TOLERANCE * before

    def _beyond_cap(self, rating: float) -> float:
        shares = [
            cut_share(self.time, rating * share, room.granted_mw)
            for (_, share), room in zip(self.ways, self.rooms, strict=True)
        ]
        return max(shares) - self.cap

    def most_cutting(self) -> tuple[Cause, int]:
        """The limit that costs the most energy, and the step of its deepest cut."""
        lost, deepest = Counter[Cause](), dict[Cause, tuple[float, int]]()
        for (_, share), room in zip(self.ways, self.rooms, strict=True):
            cut = (min(self.rating, _ENDLESS * self.base) * share - room.granted_mw).clip(0)
            for number in np.unique(room.cause[room.cause > 0]).tolist():
                cause, own = room.causes[number], cut * (room.cause == number)
                lost[cause] += own @ self.time.hours
                deepest[cause] = max(deepest.get(cause, (-1.0, 0)), (own.max(), int(own.argmax())))
        cause = max(lost, key=lost.__getitem__)
        return cause, deepest[cause][1]
