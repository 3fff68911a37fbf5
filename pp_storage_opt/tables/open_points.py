"""Where an open point could move to: along its ring, or along the path between two feeds."""

from collections.abc import Iterator
from itertools import islice, pairwise, takewhile

import networkx as nx
import pandas as pd
from pandapower import pandapowerNet

from .catalogue import PriceList
from .changes import Grid
from .offers import Change, Offer
from .supply import Edge, Supply

_MOST_MOVES = 2  # switches along the ring, each way


def switches_at(net: pandapowerNet, lines: pd.Index) -> pd.DataFrame:
    """The switches of some lines, and the bus switches at their ends."""
    switch, ends = net.switch, net.line.loc[lines, ["from_bus", "to_bus"]].to_numpy().ravel()
    at_ends = (switch.et == "b") & (switch.bus.isin(ends) | switch.element.isin(ends))
    return switch[((switch.et == "l") & switch.element.isin(lines)) | at_ends]


def open_point_offers(grid: Grid, supply: Supply, prices: PriceList, lines: pd.Index) -> Iterator[Offer]:
    """The offers that move an open point: each closes it and opens a switch nearby."""
    for closing, opening in _moves(grid.net, supply, lines):
        states = {**dict.fromkeys(closing, True), opening: False}
        if not any("closed" in grid.profiled["switch", switch] for switch in states):
            price = prices.of("open_point") * (1 / len(states))
            yield [Change("switch", switch, {"closed": closed}, price) for switch, closed in states.items()]


def _moves(net: pandapowerNet, supply: Supply, lines: pd.Index) -> Iterator[tuple[list[int], int]]:
    """The switches to close and the one to open.

    That one is on the only path from a feed to one side, so all stays supplied and the two sides stay apart.
    """
    closed: dict[Edge, int] = {}
    opened: dict[Edge, list[int]] = {}
    for switch in switches_at(net, lines).itertuples():
        edge = ("line", switch.element) if switch.et == "l" else ("switch", switch.Index)
        if switch.closed:
            closed.setdefault(edge, switch.Index)
        else:
            opened.setdefault(edge, []).append(switch.Index)
    graph, movable = supply.graph, closed.keys() & supply.bridges
    for (kind, index), switches in opened.items():
        ends = net[kind].loc[index, ["from_bus", "to_bus"] if kind == "line" else ["bus", "element"]].tolist()
        if not all(end in supply.places for end in ends):
            continue
        ring = [next(iter(graph[start][end])) for start, end in pairwise(nx.shortest_path(graph, *ends))]
        nearest: list[Edge] = []
        for side in (ring, ring[::-1]):
            # Beyond a transformer, the move would feed the higher voltage from the lower one.
            feeder = takewhile(lambda edge: edge[0] in ("line", "switch"), side)
            nearest += islice((edge for edge in feeder if edge in movable and edge[0] in ("line", kind)), _MOST_MOVES)
        yield from ((switches, closed[edge]) for edge in dict.fromkeys(nearest))
