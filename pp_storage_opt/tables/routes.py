"""The way of a new cable: along a feeder, or across country where the geodata agree with the lines' lengths."""

import json
from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet

from .supply import Supply

DETOUR = 1.4  # a route's length per straight line
KM_PER_DEGREE = 111.2
_PLAUSIBLE, _MOST_OF_THEM = (0.9, 2.0), 0.8  # a line's length per straight line, and the share of the km with such
_SHORTEST_KM = 0.02


class Route(NamedTuple):
    """``buses`` are those that it passes, from the first to the last."""

    buses: list[int]
    km: float


class Routes:
    """The geodata of a grid count if they are degrees or metres. Those of a diagram are neither."""

    def __init__(self, net: pandapowerNet, supply: Supply) -> None:
        self.supply = supply
        self._xy = {bus: xy for bus, cell in net.bus.get("geo", {}).items() if (xy := _point(cell))}
        lines = defaultdict(list)
        for bus, place in supply.places.items():
            if place.edge[0] == "line" and place.parent is not None:
                lines[place.source].append((bus, place.parent, place.km - supply.places[place.parent].km))
        self._in_degrees = {source: self._unit(*zip(*own, strict=True)) for source, own in lines.items()}

    def _unit(self, starts: Any, ends: Any, lengths: Any) -> bool | None:
        """Whether the coordinates of some lines are degrees; None if they are not metres either."""
        km = np.array(lengths)
        for in_degrees in (True, False):
            straight = self._apart(starts, ends, in_degrees)
            if km[(km >= _PLAUSIBLE[0] * straight) & (km <= _PLAUSIBLE[1] * straight)].sum() > _MOST_OF_THEM * km.sum():
                return in_degrees
        return None

    def _apart(self, starts: Any, ends: Any, in_degrees: bool) -> np.ndarray:
        """The straight lines between buses in km; NaN without geodata."""
        first, second = (np.array([self._xy.get(bus, (np.nan,) * 2) for bus in buses]) for buses in (starts, ends))
        east, north = (first - second).T
        if in_degrees:
            return np.asarray(np.hypot(east * np.cos(np.radians(first[:, 1])), north) * KM_PER_DEGREE)
        return np.asarray(np.hypot(east, north) / 1e3)

    def shortest(self, along: Route, starts: list[int]) -> Route:
        """A route, or a shorter one across country to its end, from its first bus or from one of other ``starts``."""
        places, end = self.supply.places, along.buses[-1]
        if (unit := self._in_degrees.get(places[end].source)) is None:
            return along
        starts = [along.buses[0], *(bus for bus in starts if self._in_degrees.get(places[bus].source) == unit)]
        km = np.nan_to_num(np.maximum(self._apart(starts, [end], unit) * DETOUR, _SHORTEST_KM), nan=np.inf)
        return Route([starts[int(km.argmin())], end], float(km.min())) if km.min() < along.km else along

    def geo(self, route: Route) -> str | None:
        """As a line's GeoJSON, if its ends have a place."""
        if route.buses[0] not in self._xy or route.buses[-1] not in self._xy:
            return None
        points = [self._xy[bus] for bus in route.buses if bus in self._xy]
        return json.dumps({"coordinates": points, "type": "LineString"})


def _point(cell: Any) -> tuple[float, float] | None:
    with suppress(ValueError, TypeError, KeyError):
        x, y, *_ = (json.loads(cell) if isinstance(cell, str) else cell)["coordinates"]
        return (float(x), float(y)) if np.isfinite(x + y) else None
    return None
