"""The catalogue's measures for a feeder: its far part gets a cable of its own from the busbar, or a new station."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from .added_elements import Additions
from .catalogue import BAY_ITEMS, DIG_ITEMS, STATION_ITEM, Price
from .changes import Grid
from .equipment import Values, has_swapped_sides, number, voltage_level
from .feeder_points import Feeder, Point, find_feeders
from .line_types import NOTICEABLY, LineTypes, lack_lengths
from .offers import Change, Offer
from .routes import Route, Routes
from .runs import Runs
from .supply import Supply
from .transformer_offers import BankOffers

_SPLIT_KM = {"LV": 0.1, "MV": 1.0}  # a shorter feeder is not split
_MOST_SPLITS, _MOST_SPLIT_OFF = 3, 0.9  # points; and share of the feeder's power, as more is only a new cable
_KM_PER_STATION, _MOST_STATIONS = 0.25, 2  # a feeder has a point for each such length
_NEAREST = 0.25  # to the busbar that a point may be, as a share of those lengths
_MVA_PER_MW = 1.25  # a new transformer has room for reactive power and some growth
_ON = {"in_service": True}


class FeederOffers:
    """The split feeders and new stations on offer. ``additions`` gains the elements that they need."""

    def __init__(
        self, grid: Grid, supply: Supply, runs: Runs, types: LineTypes, banks: list[BankOffers], additions: Additions
    ) -> None:
        self.grid, self.supply, self.runs, self.types, self.additions = grid, supply, runs, types, additions
        self.prices, self.routes, self._kv = types.prices, Routes(grid.net, supply), grid.net.bus.vn_kv.to_dict()
        self._banks = {(bank.bank.element, index): bank for bank in banks for index in bank.bank.rows}
        self._stations = defaultdict[int, list[int]](list)  # their buses at medium voltage, by the source of those
        for bus, place in supply.places.items():
            if place.edge[0] == "trafo" and place.parent is not None and voltage_level(self._kv[bus]) == "LV":
                self._stations[supply.places[place.parent].source].append(place.parent)

    def __iter__(self) -> Iterator[Offer]:
        converted = lack_lengths(self.grid.net)
        for feeder in find_feeders(self.grid, self.supply, self.runs):
            level = voltage_level(self._kv[feeder.points[0].bus])
            if level not in _SPLIT_KM or feeder.reach_km < _SPLIT_KM[level] or converted[feeder.line]:
                continue
            for point in feeder.best_points(_MOST_SPLITS, _NEAREST * _SPLIT_KM[level], _MOST_SPLIT_OFF):
                yield from self._splits(feeder, point)
            if level == "LV":
                most = min(int(feeder.reach_km / _KM_PER_STATION), _MOST_STATIONS)
                for point in feeder.best_points(most, _NEAREST * _KM_PER_STATION, 1):
                    yield from self._station(feeder, point)

    def _splits(self, feeder: Feeder, point: Point) -> Iterator[Offer]:
        """With one cable that is as strong as the feeder's first, and with two."""
        kv, words = self._kv[point.bus], f"split the feeder at {self._label(point.bus)}"
        if (std_type := self._cable(kv, self.grid.row("line", feeder.line))) is None:
            return
        route = self.routes.shortest(Route(self._from_busbar(point.bus), point.km), [])
        line = self._add_line(feeder.line, route, point.bus, std_type, f"New feeder to {self._label(point.bus)}")
        bay, dig = (self.prices.of(items[voltage_level(kv)]) for items in (BAY_ITEMS, DIG_ITEMS))
        for count, changes in ((1, _ON), (2, {**_ON, "parallel": 2})):
            price = bay + self.types.price(kv, std_type, count) * _rounded(route)
            yield [Change("line", line, changes, price, dig, words), _opening(point, bay, words)]

    def _station(self, feeder: Feeder, point: Point) -> Iterator[Offer]:
        net, places = self.grid.net, self.supply.places
        present = places[places[point.bus].source]
        if present.edge[0] != "trafo" or present.parent is None or present.edge not in self._banks:
            return
        like, above, label = present.edge[1], present.parent, self._label(point.bus)
        kv, bank = self._kv[above], self._banks[present.edge]
        transformer = bank.for_new_station(like, _MVA_PER_MW * point.peak_mw)
        if transformer is None or voltage_level(kv) != "MV" or (cable := self._cable(kv, {})) is None:
            return
        along = Route([above, *self.supply.path(point.bus)], point.km)
        route = self.routes.shortest(along, self._stations[places[above].source])
        geo = {"geo": net.bus.geo[point.bus]} if "geo" in net.bus else {}
        bus = self.additions.add("bus", route.buses[0], {"name": f"New station at {label}", **geo})
        edges = (places[each].edge for each in reversed(self.supply.path(route.buses[0])))
        neighbour = next((index for kind, index in edges if kind == "line"), feeder.line)
        line = self._add_line(neighbour, route, bus, cable, f"Cable to the new station at {label}", kv)
        sides = ("lv_bus", "hv_bus") if has_swapped_sides(net, "trafo", bank.bank.rows[like]) else ("hv_bus", "lv_bus")
        cells = {"name": f"Transformer of the new station at {label}", sides[0]: bus, sides[1]: point.bus}
        trafo = self.additions.add("trafo", like, cells | transformer.changes)
        station, words = self.prices.of(STATION_ITEM), f"build a station at {label}"
        dig = self.prices.of(DIG_ITEMS["MV"])
        yield [
            Change("bus", bus, _ON, station, None, words),
            Change("line", line, _ON, self.types.price(kv, cable) * _rounded(route), dig, words),
            Change("trafo", trafo, _ON, transformer.price, None, words),
            _opening(point, station, words),
        ]

    def _cable(self, kv: float, line: Values) -> str | None:
        """The thinnest type that is as thick as a line, or else the thickest."""
        names = sorted(self.types.fitting(kv).to_lay, key=self.types.resistance)
        most_ohm = number(line, "r_ohm_per_km", float("inf")) * NOTICEABLY
        return next((name for name in names[::-1] if self.types.resistance(name) <= most_ohm), next(iter(names), None))

    def _from_busbar(self, bus: int) -> list[int]:
        """The buses along a feeder. One that only joins the feeder to its busbar's switch is left out."""
        first, *others = self.supply.path(bus)
        place = self.supply.places[first]
        is_bay = place.edge[0] == "switch" and len(self.supply.graph[first]) == 2
        return [place.parent if is_bay and place.parent is not None else first, *others]

    def _add_line(self, like: int, route: Route, end: int, std_type: str, name: str, kv: float | None = None) -> int:
        net, start = self.grid.net, route.buses[0]
        cells: dict[str, Any] = {
            "name": name, "from_bus": start, "to_bus": end, "length_km": _rounded(route), "std_type": std_type,
        }
        # pandapower draws lines between their buses only while none has geodata.
        if "geo" in net.line and not pd.isna(net.line.geo[like]):
            cells["geo"] = self.routes.geo(route)
        if kv is not None:  # its neighbour may be at low voltage
            cells |= {column: net.bus[column][start] for column in ("voltLvl", "subnet") if column in net.bus}
        return self.additions.add("line", like, cells)

    def _label(self, bus: int) -> str:
        name = self.grid.net.bus.name[bus]
        name = str(bus) if pd.isna(name) or name == "" else str(name)
        return f"bus {name}" if name.isdecimal() else name


def _rounded(route: Route) -> float:
    return round(route.km, 4)


def _opening(point: Point, part_of: Price, words: str) -> Change:
    element, index = point.opening
    changes = {"closed" if element == "switch" else "in_service": False}
    return Change(element, index, changes, replace(part_of, capex_eur=0.0), None, words)
