"""Runs of lines: segments that follow each other with nothing connected in between, and so carry one current."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from .added_elements import buses_in_use, is_added
from .changes import Grid
from .frames import read_table


class Runs:
    """The runs among some ``lines`` in service. ``joints`` are the buses inside them."""

    def __init__(self, grid: Grid, lines: pd.Index) -> None:
        net, self.lines = grid.net, lines
        table = net.line[net.line.in_service.astype(bool) | ~is_added(net.line)]
        at_bus = defaultdict[int, list[int]](list)
        for column in ("from_bus", "to_bus"):
            for line, bus in zip(table.index.tolist(), table[column].tolist(), strict=True):
                at_bus[bus].append(line)
        chosen, ends = set(lines.tolist()), _ends(grid)
        self._pairs = {
            bus: pair for bus, pair in at_bus.items() if len(pair) == 2 and bus not in ends and chosen.issuperset(pair)
        }
        self.joints = self._pairs.keys()

    def __iter__(self) -> Iterator[list[int]]:
        runs = DisjointSet(self.lines.tolist())
        for pair in self._pairs.values():
            runs.merge(*pair)
        return map(sorted, runs.subsets())


def _ends(grid: Grid) -> set[int]:
    """The buses with something besides lines and their switches, or with a switch that is open at times."""
    net, switch = grid.net, grid.net.switch
    moving = [index for (element, index), columns in grid.profiled.items() if element == "switch" and columns]
    moving += [index for switches in read_table(net, "outage").open_switches for index in switches]
    matters = (switch.et != "l") | ~switch.closed.astype(bool) | switch.index.isin(moving)
    buses = np.r_[switch.bus[matters], switch.element[switch.et == "b"], read_table(net, "storage_candidate").bus]
    return buses_in_use(net, but=("line", "switch")) | set(buses.astype(int).tolist())
