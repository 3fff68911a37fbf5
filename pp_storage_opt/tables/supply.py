"""How each bus is supplied: by which branch, along which feeder, and from which busbar."""

from typing import NamedTuple

import networkx as nx
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

Edge = tuple[str, int]  # a line, a bus switch or another branch, as pandapower's graph names it
_UPSTREAM = "upstream"  # a node that joins all slacks, so that a path between two feeds is a ring too


class Place(NamedTuple):
    """A bus on its shortest path from a slack."""

    parent: int | None  # None at a slack
    edge: Edge  # from the parent
    source: int  # the bus at which a slack or a transformer feeds its grid
    feeder: int | None  # the first line after that; None on the busbar
    km: float  # from the busbar


class Supply:
    """``places`` has each supplied bus after its parent. ``bridges`` are the branches that nothing stands in for."""

    def __init__(self, net: pandapowerNet) -> None:
        self.graph = graph = create_nxgraph(net, include_dclines=False)
        graph.add_node(_UPSTREAM)
        for feeds in (net.ext_grid, net.gen[net.gen.slack.eq(True)]):
            for bus in feeds.bus[feeds.in_service.eq(True) & feeds.bus.isin(list(graph))]:
                graph.add_edge(_UPSTREAM, bus, key=(_UPSTREAM, bus), weight=0)
        self.bridges: set[Edge] = {next(iter(graph[start][end])) for start, end in nx.bridges(graph)}
        parents, distances = nx.dijkstra_predecessor_and_distance(graph, _UPSTREAM, weight=_length)
        self.places: dict[int, Place] = {}
        for bus in list(distances)[1:]:
            parent = parents[bus][0]
            edge = next(iter(graph[parent][bus]))
            if edge[0] in ("line", "switch"):
                above = self.places[parent]
                feeder = edge[1] if above.feeder is None and edge[0] == "line" else above.feeder
                self.places[bus] = Place(parent, edge, above.source, feeder, distances[bus] - distances[above.source])
            else:
                self.places[bus] = Place(None if parent == _UPSTREAM else parent, edge, bus, None, 0.0)

    def path(self, bus: int) -> list[int]:
        """The buses along a feeder, from its busbar to this one."""
        buses = [bus]
        while (place := self.places[buses[-1]]).feeder is not None and place.parent is not None:
            buses.append(place.parent)
        return buses[::-1]


def _length(_start: int, _end: int, edges: dict[Edge, dict[str, float]]) -> float:
    """A length that is missing or negative is refused where the line is priced."""
    return max(0, next(iter(edges.values()))["weight"])
