"""Many changed copies of a small net in one ``runpp``. They share only the slack's bus, so none feels another."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd

_ENDS = {
    "bus": [], "line": ["from_bus", "to_bus"], "trafo": ["hv_bus", "lv_bus"], "switch": ["bus"], "load": ["bus"],
    "sgen": ["bus"],
}
_EMPTY = pp.create_empty_network()
_AT_ONCE = 400  # beyond that, each copy takes longer


class Copies:
    """``cells[table][column]`` is an array of copy × row. The net's tables count their rows from 0."""

    def __init__(self, net, cells):
        self.net, self.cells = net, cells

    @classmethod
    def of(cls, net, count):
        return cls(net, {
            table: {column: np.tile(values.to_numpy(), (count, 1)) for column, values in net[table].items()}
            for table in _ENDS
        })

    def __len__(self):
        return len(self.cells["bus"]["vn_kv"])

    def take(self, at):
        return Copies(self.net, {
            table: {column: values[at] for column, values in own.items()} for table, own in self.cells.items()
        })

    def change(self, table, row, changes, at=slice(None)):
        """A ``std_type`` brings its values, as by ``change_std_type``."""
        of_type = self.net.std_types[table][changes["std_type"]] if "std_type" in changes else {}
        for column, value in (of_type | changes).items():
            if column in changes or column in self.cells[table]:
                self.cells[table][column][at, row] = value

    def flows(self):
        """``vm_pu`` by bus and the loading by ``line`` and ``trafo``, each copy × row. All NaN without a solution."""
        if len(self) > _AT_ONCE:
            return self._in_parts(len(self) // _AT_ONCE + 1)
        net = self._as_one_net()
        try:
            pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            if len(self) > 1:
                return self._in_parts(2)
            return {table: np.full((1, len(self.net[table])), np.nan) for table in ("bus", "line", "trafo")}
        results = {"bus": net.res_bus.vm_pu} | {name: net[f"res_{name}"].loading_percent for name in ("line", "trafo")}
        flows = {table: values.to_numpy().reshape(len(self), -1).copy() for table, values in results.items()}
        flows["bus"][:, self.net.ext_grid.bus] = self.net.ext_grid.vm_pu
        return flows

    def _in_parts(self, count):
        parts = [self.take(at).flows() for at in np.array_split(np.arange(len(self)), count)]
        return {table: np.vstack([part[table] for part in parts]) for table in parts[0]}

    def loops(self, flows):
        """By how many the live connections of each copy exceed those of a tree."""
        cells, live, switches = self.cells, np.isfinite(flows["bus"]), self.net.switch
        lines, closed = cells["line"]["in_service"] & live[:, self.net.line.from_bus], cells["switch"]["closed"]
        for switch, line in switches.element[switches.et == "l"].items():
            lines[:, line] &= closed[:, switch]
        couplers = closed & (switches.et == "b").to_numpy() & live[:, switches.bus]
        trafos = cells["trafo"]["in_service"] & live[:, self.net.trafo.hv_bus]
        return lines.sum(axis=1) + couplers.sum(axis=1) + trafos.sum(axis=1) - live.sum(axis=1) + len(self.net.ext_grid)

    def _as_one_net(self):
        small, net, number = self.net, deepcopy(_EMPTY), np.arange(len(self))[:, None]

        def buses(own):
            return own + number * len(small.bus) * ~np.isin(own, small.ext_grid.bus)

        for table, ends in _ENDS.items():
            columns = self.cells[table] | {end: buses(self.cells[table][end]) for end in ends}
            if table == "switch":
                own = columns["element"]
                columns["element"] = np.where(columns["et"] == "b", buses(own), own + number * len(small.line))
            net[table] = pd.DataFrame({column: values.ravel() for column, values in columns.items()})
        net.ext_grid = small.ext_grid.copy()
        return net
