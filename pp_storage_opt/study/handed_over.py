"""What a moved open point hands over to another feeder goes as it is: the other ties of that part stay open.

So the flows of the catalogue's moves add up, without which the least investment could not be proven.
"""

from collections import defaultdict
from typing import Any

import networkx as nx
import pandas as pd
from pandapower import pandapowerNet

from ..tables.supply import Edge, Supply

_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "switch": ("bus", "element")}
Cells = dict[tuple[str, int], dict[str, Any]]


def ties_kept_open(net: pandapowerNet, rows: pd.DataFrame) -> dict[int, Cells]:
    """For each of the catalogue's moves by position, the cells of its other offers that it needs as they are."""
    rows = rows[rows["item"].notna() & rows.element.isin(list(_ENDS))]
    moves = rows[(rows["item"] == "open_point") & rows.changes.map({"closed": False}.__eq__)]
    if moves.empty:
        return {}
    supply, closing, ends = Supply(net), defaultdict[int, Cells](dict), defaultdict[int, set[int]](set)
    for row in rows.itertuples():
        if closed := {column: False for column in ("closed", "in_service") if row.changes.get(column)}:
            closing[row.position][row.element, row.element_index] = closed
            ends[row.position] |= supply.places.keys() & _buses(net, _edge(net, row.element, row.element_index))
    feeding = nx.DiGraph([(place.parent, bus) for bus, place in supply.places.items() if place.parent is not None])
    fed_by, kept = {place.edge: bus for bus, place in supply.places.items()}, {}
    for move in moves.itertuples():
        if (top := fed_by.get(_edge(net, move.element, move.element_index))) is not None:
            part, own = {top, *nx.descendants(feeding, top)}, closing[move.position].keys()
            kept[move.position] = {
                element: cells
                for project, buses in ends.items()
                if buses & part and own.isdisjoint(closing[project])
                if buses - part
                for element, cells in closing[project].items()
            }
    return kept


def _edge(net: pandapowerNet, element: str, index: int) -> Edge:
    is_on_a_line = element == "switch" and net.switch.et[index] == "l"
    return ("line", int(net.switch.element[index])) if is_on_a_line else (element, index)


def _buses(net: pandapowerNet, edge: Edge) -> set[int]:
    return {int(net[edge[0]].at[edge[1], column]) for column in _ENDS[edge[0]]}
