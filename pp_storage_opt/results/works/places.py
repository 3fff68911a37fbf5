"""Where a work is: buses, elements and routes by the names that the net has for them."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import networkx as nx
import numpy as np
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ...study.works import joined
from ..words import as_name, by_index, kind_name, listing, named_bus, some
from .changes import ENDS, Change

_MOST_NAMED = 3
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


class Places:
    """``net`` is the private copy of the grid as it was."""

    def __init__(self, net: pandapowerNet) -> None:
        self.net = net

    def bus(self, bus: int) -> str:
        """Such as "Mill (bus 4)"."""
        return named_bus(bus, as_name(self.net.bus.at[bus, "name"]))

    def element(self, element: str, index: int) -> str:
        """Such as "line 3 (Mill Lane)"."""
        return f"{kind_name(element)} {_with_name(element, index, as_name(self.net[element].at[index, 'name']))}"

    def elements(self, changes: Sequence[Change]) -> str:
        """Some elements of one table. One that has no name is told by its buses."""
        first, names = changes[0], [as_name(change.before.get("name")) for change in changes]
        if len(changes) > _MOST_NAMED:
            return by_index((change.table, change.index) for change in changes)
        if first.element == "bus":
            return listing([self.bus(change.index) for change in changes])
        own = [_with_name(change.table, change.index, name) for change, name in zip(changes, names, strict=True)]
        text = f"{kind_name(first.table, len(own) > 1)} {listing(own)}"
        if first.element in ("line", "impedance", "dcline"):
            return text if len(own) > 1 else f"{text} {self.route(changes)}"
        buses = {change.ends[1] for change in changes}
        return text if all(names) or len(buses) > 1 else f"{text} at {self.bus(first.ends[1])}"

    def switch(self, change: Change) -> str:
        """Such as "switch 2 on line 5 at Mill (bus 4)"."""
        name, bus, other = self.element("switch", change.index), self.bus(change.ends[0]), int(change.before["element"])
        if (element := _SWITCHED.get(change.before["et"])) is None:
            return f"{name} between {bus} and {self.bus(other)}"
        is_named = name != f"switch {change.index}"
        return f"{name} on {f'{kind_name(element)} {other}' if is_named else self.element(element, other)} at {bus}"

    def switched(self, change: Change) -> tuple[int, int]:
        """A switch's bus, and the one that it leads to."""
        bus, other = change.ends[0], int(change.before["element"])
        if (element := _SWITCHED.get(change.before["et"])) is None:
            return bus, other
        return bus, next((int(end) for end in self.net[element].loc[other, list(ENDS[element])] if end != bus), bus)

    def stretches(self, lines: Sequence[Change]) -> list[list[Change]]:
        """Some lines by those that join up, the nearest to the supply first."""
        numbers = joined(line.places for line in lines)
        stretches: list[list[Change]] = [[] for _ in range(numbers.max(initial=-1) + 1)]
        for number, line in zip(numbers, lines, strict=True):
            stretches[number].append(line)
        return sorted(stretches, key=lambda own: self.hops(self.start(own)))

    def start(self, lines: Sequence[Change]) -> int:
        """The bus of some lines that is nearest to the supply."""
        return min((bus for line in lines for bus in line.ends), key=self.hops)

    def ends(self, lines: Sequence[Change]) -> list[int]:
        """Where a stretch leads from its start, the farthest first. A ring leads to its farthest bus."""
        place_of = {bus: place for line in lines for bus, place in zip(line.ends, line.places, strict=True)}
        meeting, start = Counter(place for line in lines for place in line.places), self.start(lines)
        buses = sorted(place_of.keys() - {start}, key=lambda bus: (-self.hops(bus), bus))
        return [bus for bus in buses if meeting[place_of[bus]] == 1] or buses[:1] or [start]

    def route(self, lines: Sequence[Change]) -> str:
        """Such as "from A to B", or "from A to B, C and 4 more ends" where it branches."""
        routes = []
        for stretch in (stretches := self.stretches(lines))[:2]:
            ends = [self.bus(bus) for bus in self.ends(stretch)]
            named = listing(ends) if len(ends) <= _MOST_NAMED else some(ends, 2, "more ends")
            routes.append(f"from {self.bus(self.start(stretch))} to {named}")
        if len(stretches) > 2:
            return f"{routes[0]} and in {len(stretches) - 1} more stretches"
        return " and ".join(routes)

    def hops(self, bus: int) -> float:
        """How many branches lie between a bus and the supply; infinite for one that is not supplied yet."""
        return self._hops.get(bus, np.inf)

    def is_station(self, bus: int) -> bool:
        """Whether a transformer stands at a bus, or at one that a closed switch joins to it."""
        return bus in self._stations

    @cached_property
    def _graph(self) -> nx.MultiGraph:
        return create_nxgraph(self.net)

    @cached_property
    def _hops(self) -> dict[int, int]:
        net = self.net
        feeds = (net.ext_grid, net.gen[net.gen.slack.eq(True)])
        slacks = {bus for table in feeds for bus in table.bus[table.in_service.eq(True)] if bus in self._graph}
        return {bus: hops for hops, layer in enumerate(nx.bfs_layers(self._graph, list(slacks))) for bus in layer}

    @cached_property
    def _stations(self) -> set[int]:
        edges = [(start, end, key[0]) for start, end, key in self._graph.edges(keys=True)]
        fed = {bus for *ends, element in edges if element.startswith("trafo") for bus in ends}
        busbars = nx.connected_components(nx.Graph([ends for *ends, element in edges if element == "switch"]))
        return fed.union(*(buses for buses in busbars if not fed.isdisjoint(buses)))


def _with_name(element: str, index: int, name: str) -> str:
    says_nothing = name.lower() in ("", str(index), f"{element} {index}", f"{kind_name(element)} {index}")
    return str(index) if says_nothing else f"{index} ({name})"
