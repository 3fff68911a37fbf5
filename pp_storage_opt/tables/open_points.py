"""Where the open point of a ring could move to."""

from collections.abc import Iterator
from itertools import islice, pairwise

import networkx as nx
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

_MOST_MOVES = 2  # switches along the ring, each way


def moved_open_points(net: pandapowerNet, lines: pd.Index) -> Iterator[tuple[int, int]]:
    """Pairs of an open line switch to close and a closed one to open, which leave every bus supplied."""
    switches = net.switch[(net.switch.et == "l") & net.switch.element.isin(lines)]
    closed = switches.closed.astype(bool)
    graph, on_line = create_nxgraph(net), switches.index[closed].groupby(switches.element[closed])
    for switch, line in switches.element[~closed].drop_duplicates(keep=False).items():
        ends = net.line.loc[line, ["from_bus", "to_bus"]].tolist()
        if not (all(end in graph for end in ends) and nx.has_path(graph, *ends)):
            continue
        ring = [list(graph[start][end]) for start, end in pairwise(nx.shortest_path(graph, *ends))]
        others = [
            on_line[edges[0][1]][0]
            for edges in ring
            if len(edges) == 1 and edges[0][0] == "line" and edges[0][1] in on_line
        ]
        nearest = (islice(side, _MOST_MOVES) for side in (others, reversed(others)))
        yield from ((int(switch), int(other)) for other in dict.fromkeys(other for side in nearest for other in side))
