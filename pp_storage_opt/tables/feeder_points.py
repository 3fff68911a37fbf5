"""The points of each feeder at which it is worth feeding it anew, by the load and the feed-in along it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet

from .changes import Grid
from .frames import read_table, to_numbers
from .runs import Runs
from .supply import Edge, Supply

_PHASES = ("p_a_mw", "p_b_mw", "p_c_mw")
# By table, the columns of what is drawn, and of what is fed in.
_POWERS: tuple[dict[str, tuple[str, ...]], ...] = (
    {"load": ("p_mw",), "asymmetric_load": _PHASES, "motor": ("pn_mech_mw",)},
    {"sgen": ("p_mw",), "asymmetric_sgen": _PHASES, "gen": ("p_mw",)},
)
_MINOR = 0.2  # load or feed-in below this share of the other gets no point of its own
_LEAST_SHARE, _ALIKE = 0.1, 0.1


class Point(NamedTuple):
    """A bus that a feeder's far part hangs on."""

    bus: int
    km: float  # from the busbar
    opening: Edge  # the switch or the line that cuts the feeder before it
    load_mw: float  # the sum of the peaks, here and beyond
    feed_mw: float

    @property
    def peak_mw(self) -> float:
        """The larger of the two."""
        return max(self.load_mw, self.feed_mw)


class Feeder(NamedTuple):
    """All that one line from a busbar supplies."""

    line: int
    reach_km: float
    load_mw: float
    feed_mw: float
    points: list[Point]

    def best_points(self, most: int, least_km: float, most_share: float) -> list[Point]:
        """Those that take most off the voltage drop, halve the load or the feed-in, or cut off one or two thirds."""
        peak_mw = max(self.load_mw, self.feed_mw)
        points = [
            point for point in self.points
            if point.km >= least_km and _LEAST_SHARE * peak_mw < point.peak_mw <= most_share * peak_mw
        ]
        if not points:
            return []
        aims = [(name, mw / 2) for name in ("load_mw", "feed_mw") if (mw := getattr(self, name)) > _MINOR * peak_mw]
        aims += [("peak_mw", peak_mw * share) for share in (2 / 3, 1 / 3)]
        best = [max(points, key=lambda point: round(point.km * point.peak_mw, 9))]
        for name, mw in aims:
            new = points[int(np.argmin([abs(getattr(point, name) - mw) for point in points]))]
            if all(
                abs(new.km - old.km) > _ALIKE * self.reach_km or abs(new.peak_mw - old.peak_mw) > _ALIKE * peak_mw
                for old in best
            ):
                best.append(new)
        return best[:most]


def find_feeders(grid: Grid, supply: Supply, runs: Runs) -> Iterator[Feeder]:
    """A point ends a run that is its only supply, and all lines on the way to it are among those of the ``runs``."""
    net, places, chosen = grid.net, supply.places, set(runs.lines.tolist())
    load, feed = (_peaks_beyond(net, supply, columns) for columns in _POWERS)
    switches = {
        (switch.element, switch.bus): switch.Index for switch in net.switch[net.switch.et == "l"].itertuples()
        if "closed" not in grid.profiled.get(("switch", switch.Index), ())
    }

    def opening(bus: int) -> Edge | None:
        """The nearest switch in the run before a bus, or else its last line."""
        last, end = places[bus].edge, bus
        while end == bus or end in runs.joints:
            start, (_, line) = places[end].parent, places[end].edge
            for at in (end, start):
                if (line, at) in switches:
                    return "switch", switches[line, at]
            if start is None:
                break
            end = start
        return None if "in_service" in grid.profiled.get(last, ()) else last

    heads, reach, points, barred = dict[int, int](), defaultdict[int, float](float), defaultdict(list), set()
    for bus, place in places.items():
        if place.feeder is None:
            continue
        heads.setdefault(place.feeder, bus)
        reach[place.feeder] = max(reach[place.feeder], place.km)
        kind, index = place.edge
        if place.parent in barred or (kind == "line" and index not in chosen):
            barred.add(bus)
        elif kind == "line" and place.edge in supply.bridges and bus not in runs.joints and (edge := opening(bus)):
            points[place.feeder].append(Point(bus, place.km, edge, load[bus], feed[bus]))
    for line in sorted(points):
        yield Feeder(line, reach[line], load[heads[line]], feed[heads[line]], points[line])


def _peaks_beyond(net: pandapowerNet, supply: Supply, powers: dict[str, tuple[str, ...]]) -> dict[int, float]:
    """For each bus, the sum of the peaks of some elements at it and at all that it supplies."""
    total, links = defaultdict[int, float](float), read_table(net, "profile_link")
    stored = {str(name): values for name, values in net.get("profile_value", {}).items()}
    links = links[links.element.isin(list(powers))].drop_duplicates(["element", "element_index", "variable"])
    highest = {name: np.fmax.reduce(abs(to_numbers(stored[name])), initial=0) for name in {*links.series} & {*stored}}
    links = links.assign(peak=links.series.map(highest).astype(float).fillna(1) * links.factor.abs())

    def peak(element: str, column: str) -> np.ndarray:
        own = links[(links.element == element) & (links.variable == column)].set_index("element_index").peak
        profiled = own.reindex(net[element].index).to_numpy()
        return np.nan_to_num(np.where(np.isnan(profiled), abs(to_numbers(net[element][column])), profiled))

    for element, columns in powers.items():
        if len(net[element]):
            mw = sum(peak(element, column) for column in columns) * peak(element, "in_service")
            scaling = peak(element, "scaling")
            for bus, each in zip(net[element].bus.tolist(), (mw * np.where(scaling, scaling, 1)).tolist(), strict=True):
                total[bus] += each
    for bus, place in reversed(supply.places.items()):
        if place.parent is not None:
            total[place.parent] += total[bus]
    return total
