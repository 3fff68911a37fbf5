"""Which of pandapower's DC tables and columns stands for which AC one."""

import re

import pandas as pd
from pandapower import pandapowerNet

DC_TABLES = {"bus": "bus_dc", "line": "line_dc", "load": "load_dc", "ext_grid": "source_dc"}
_DC_COLUMNS = {
    ("line", "from_bus"): "from_bus_dc",
    ("line", "to_bus"): "to_bus_dc",
    ("load", "bus"): "bus_dc",
    ("load", "p_mw"): "p_dc_mw",
    ("ext_grid", "bus"): "bus_dc",
}
_AC_TABLES = {dc: ac for ac, dc in DC_TABLES.items()}
_AC_COLUMNS = {(DC_TABLES[table], dc): ac for (table, ac), dc in _DC_COLUMNS.items()}
_NAMED_ROW = re.compile(rf"\b({'|'.join(DC_TABLES)})(?= -?\d)")


def is_dc_grid(net: object) -> bool:
    """Whether a net has DC buses and no others."""
    return isinstance(net, pandapowerNet) and net.bus.empty and not net.get("bus_dc", pd.DataFrame()).empty


def own_table(net: pandapowerNet, element: str) -> str:
    """The name of the net's table for an AC element: its counterpart in a DC grid."""
    return DC_TABLES.get(element, element) if is_dc_grid(net) else element


def load_buses(net: pandapowerNet) -> pd.Series:
    """The bus of each load, in an AC or a DC grid."""
    return net.load_dc.bus_dc if is_dc_grid(net) else net.load.bus


def dc_name(element: str, column: str) -> tuple[str, str]:
    """The DC table and column for AC ones."""
    return DC_TABLES.get(element, element), _DC_COLUMNS.get((element, column), column)


def dc_text(message: str) -> str:
    """A message in which "line 3" has become "line_dc 3", and so on."""
    return _NAMED_ROW.sub(lambda match: DC_TABLES[match[0]], message)


def ac_name(element: str, column: str) -> tuple[str, str]:
    """The AC table and column for DC ones."""
    return _AC_TABLES.get(element, element), _AC_COLUMNS.get((element, column), column)
