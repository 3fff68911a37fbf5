"""Where a net's buses and lines lie, and whether that is on the earth."""

import json
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..results.record import branch_table, bus_points
from ..tables.routes import KM_PER_DEGREE
from .grid_map import tree_layout

_FAR_LONGER = 10  # times the lines' lengths, from which coordinates are taken for those of a diagram


class Layout(NamedTuple):
    """``points`` by bus, with x to the right and y upwards. The ``branches`` have a ``route`` of points each.

    ``guessed`` are the buses without geodata that stand with a neighbour. A ``schematic`` layout uses no geodata.
    """

    points: pd.DataFrame
    branches: pd.DataFrame
    guessed: pd.Index
    schematic: bool


def could_be_degrees(points: pd.DataFrame) -> bool:
    """Whether all are within the range of longitude and latitude."""
    return not ((points.x.abs() > 180) | (points.y.abs() > 90)).any()


def is_diagram(net: pandapowerNet, points: pd.DataFrame) -> bool:
    """Whether the points, read as degrees, lie far further apart than the lines between them are long."""
    start, end = (points.reindex(net.line[side]).to_numpy() for side in ("from_bus", "to_bus"))
    east, north = (start - end).T
    km = KM_PER_DEGREE * np.hypot(east * np.cos(np.radians(start[:, 1])), north)
    known = np.isfinite(km)
    return bool(known.any() and (km > _FAR_LONGER * net.line.length_km.to_numpy(float))[known].mean() > 0.5)


def layout_of(net: pandapowerNet, needed: pd.Index) -> Layout:
    """Of the ``needed`` buses and all that a branch reaches: by the geodata if most have some, else as a tree."""
    branches = branch_table(net, net)
    roots = pd.Index(net.ext_grid.bus[net.ext_grid.in_service.eq(True)].unique())
    buses = net.bus.index[net.bus.index.isin([*needed, *roots, *branches.from_bus, *branches.to_bus])]
    points = bus_points(net).loc[buses]
    guessed = buses[points.x.isna()]
    schematic = 2 * len(guessed) > len(buses) or len(points.dropna().drop_duplicates()) <= 1
    if schematic:
        points, guessed, stretch = tree_layout(branches, buses, roots).loc[buses], buses[:0], (1.0, -1.0)
    else:
        is_on_earth = could_be_degrees(points) and not is_diagram(net, points)
        stretch = (np.cos(np.radians(points.y.mean())) if is_on_earth else 1.0, 1.0)
        points = _with_neighbours(points, branches)
    ends = np.stack([points.loc[branches[side]].to_numpy() for side in ("from_bus", "to_bus")], axis=1)
    cells = {} if schematic else net.line.get("geo", {})
    routes = [
        _route(cells.get(index) if element == "line" else None, own) * stretch
        for element, index, own in zip(branches.element, branches.element_index, ends, strict=True)
    ]
    branches["route"] = pd.Series(routes, branches.index, dtype=object)
    return Layout(points * stretch, branches, guessed, schematic)


def _with_neighbours(points: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """A bus without geodata stands with the nearest that has some, or else in a corner."""
    graph = nx.Graph(zip(branches.from_bus, branches.to_bus, strict=True))
    stands_with = {bus: bus for bus in points.dropna().index}
    queue = deque(stands_with)
    while queue:
        for other in graph.adj.get(bus := queue.popleft(), ()):
            if other not in stands_with:
                stands_with[other] = stands_with[bus]
                queue.append(other)
    return points.loc[[stands_with.get(bus, bus) for bus in points.index]].set_axis(points.index).fillna(points.min())


def _route(cell: Any, ends: np.ndarray) -> np.ndarray:
    """A line's own course from bus to bus, if it has one near them; else the straight way."""
    with suppress(TypeError, ValueError, KeyError, IndexError):
        course = np.array((json.loads(cell) if isinstance(cell, str) else cell)["coordinates"], dtype=float)[:, :2]
        gap, course = min(((abs(way[[0, -1]] - ends).sum(), way) for way in (course, course[::-1])), key=lambda x: x[0])
        if np.isfinite(course).all() and gap <= abs(ends[0] - ends[1]).sum():
            return np.vstack([ends[:1], course, ends[1:]])
    return ends
