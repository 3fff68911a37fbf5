"""Many steps as islands of one net. A call of ``runpp`` costs about as much as solving some hundred buses."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.pypower.idx_brch import F_BUS, T_BUS

from .conversion import nodes_of
from .network import Network
from .study import working_copy

_TABLES = (
    "bus", "switch", "line", "trafo", "trafo3w", "impedance", "dcline", "ext_grid", "gen", "sgen", "load", "storage",
    "motor", "asymmetric_load", "asymmetric_sgen", "shunt", "ward", "xward",
)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def copies_agree(net: pandapowerNet, network: Network) -> bool:
    """Whether pandapower solves a copy among others as it solves the net alone."""
    # Of fused buses with voltage-dependent loads it lets one decide, and picks that by its index.
    return not (len(network.voltage_dependent) and (net.switch.et == "b").any())


def side_by_side(net: pandapowerNet, copies: int) -> pandapowerNet:
    """A net whose tables hold the rows of all copies in turn. A single copy keeps its indices."""
    joined = working_copy(net)
    if copies == 1:
        return joined

    def renumbered(element: str, labels: pd.Series) -> np.ndarray:
        return (net[element].index.get_indexer(labels) + len(net[element]) * np.arange(copies)[:, None]).ravel()

    for name, table in net.items():
        if name in _TABLES:
            joined[name] = table.iloc[np.tile(np.arange(len(table)), copies)].reset_index(drop=True)
            for column in table.columns.intersection(_BUS_COLUMNS):
                joined[name][column] = renumbered("bus", table[column])
        elif isinstance(table, pd.DataFrame) and (name.startswith("res_") or "in_service" in table):
            joined[name] = table.iloc[:0]  # elements that are not modelled are out of service
    for kind, element in _SWITCHED.items():
        joined.switch["element"] = np.where(
            joined.switch.et == kind, renumbered(element, net.switch.element), joined.switch.element
        )
    return joined


def places(joined: pandapowerNet, copies: int, network: Network, state: int) -> tuple[np.ndarray, np.ndarray]:
    """Where the last power flow has a switching state's nodes and branches, as node × copy and branch × copy."""
    internal = joined._ppc["internal"]
    copy = np.zeros(len(internal["branch_is"]), dtype=int)
    for element, (first, last) in joined._pd2ppc_lookups["branch"].items():
        per_copy = len(joined.trafo3w) // copies if element == "trafo3w" else (last - first) // copies
        copy[first:last] = np.arange(last - first) // max(per_copy, 1) % copies
    branches = np.argsort(copy[internal["branch_is"]], kind="stable").reshape(copies, -1).T
    mine = network.node_state == state
    nodes = np.zeros((len(mine) + 1, copies), dtype=int)
    nodes[network.node_of_bus[state]] = nodes_of(joined, joined.bus.index.to_numpy()).reshape(copies, -1).T
    # The nodes that pandapower adds are all ends of branches.
    for ends, column in ((network.start, F_BUS), (network.end, T_BUS)):
        nodes[ends[mine[network.start]]] = internal["branch"].real[branches, column]
    return nodes[:-1][mine], branches
