"""The parts of a grid whose switching the outages rely on, and which the catalogue's offers must not rewire."""

import pandas as pd
from pandapower import pandapowerNet
from scipy.cluster.hierarchy import DisjointSet

from ..tables.cells import WINDINGS
from ..tables.grid_candidates import TABLE
from ..tables.outages import read_outages
from .arrays import names
from .inputs import Inputs

_OPENINGS = ({"closed": False}, {"in_service": False})


def without_unfit_rewiring(inputs: Inputs, rows: pd.DataFrame) -> pd.DataFrame:
    """The candidates, but for the catalogue's projects that open the grid in an area with an outage."""
    net = inputs.net
    if rows.empty or not len(net.get("outage", ())) or (outages := read_outages(net)).empty:
        return rows
    areas = _areas(inputs)
    elements = [(row.element, row.element_index) for row in outages.itertuples()]
    elements += [("switch", index) for switches in outages.close_switches + outages.open_switches for index in switches]
    resupplied = {areas[bus] for element in set(elements) for bus in _buses(net, *element) if bus in areas}
    opening = rows[rows["item"].notna() & rows.changes.map(_OPENINGS.__contains__)]
    projects = [
        row.project for row in opening.itertuples()
        if any(areas[bus] in resupplied for bus in _buses(net, row.element, row.element_index))
    ]
    if (unfit := rows.project.isin(projects) & rows.project.notna()).any():
        inputs.notes.append(
            f"{names(TABLE, rows.index[unfit])}: left out. A moved open point, a split feeder or a new station is not "
            "on offer where there are outages, whose listed switching would no longer fit."
        )
    return rows[~unfit]


def _areas(inputs: Inputs) -> DisjointSet:
    """The buses that lines and switches join, open or not."""
    net = inputs.net
    areas, lines, couplers = DisjointSet(net.bus.index), net.line[inputs.active("line")], net.switch.query("et == 'b'")
    for ends in (zip(lines.from_bus, lines.to_bus, strict=True), zip(couplers.bus, couplers.element, strict=True)):
        for start, end in ends:
            areas.merge(start, end)
    return areas


def _buses(net: pandapowerNet, element: str, index: int) -> list[int]:
    """Those of a switch or a branch; of a transformer, those that it feeds."""
    if element not in WINDINGS:
        return [net[element].at[index, column] for column in ("bus", "from_bus", "to_bus") if column in net[element]]
    buses = [net[element].at[index, f"{side}_bus"] for side in WINDINGS[element]]
    return sorted(buses, key=net.bus.vn_kv.get)[:-1]
