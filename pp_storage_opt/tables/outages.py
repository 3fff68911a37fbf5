"""The ``outage`` table: elements that may fail, and the switching that follows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, nearest
from .anchors import anchored
from .built_changes import as_it_was
from .columns import TABLES
from .dc_names import is_dc_grid
from .frames import appended, checked, new_rows, read_table, store
from .references import followed_outages
from .switch_lists import LISTS, OUTAGE, SWITCH, listed_switches, with_switches

BRANCHES = ("line", "trafo", "trafo3w", "impedance")


def create_outage(
    net: pandapowerNet, element: str, element_index: int, duration_h: float, close_switches: Any = (),
    open_switches: Any = (), name: str | None = None, in_service: bool = True, index: int | None = None,
) -> int:
    """Have every plan hold its limits through the loss of an element, whenever that begins.

    Args:
        net: the pandapower net.
        element: ``"line"``, ``"trafo"``, ``"trafo3w"`` or ``"impedance"``.
        element_index: the row that fails, with all its parallel systems.
        duration_h: how long the outage lasts. Storage has to last so long, without being recharged.
        close_switches, open_switches: the switching that re-supplies what the outage cuts off.
        name: free text.
        in_service: whether plans have to hold through it.
        index: of the new row; by default the next free one.

    Returns:
        The new row of ``net.outage``.

    Raises:
        InputError: the element or a switch is not in the net, a switch to close is closed already, a value is wrong, or
            the net is a DC grid.
    """
    row = {
        "element": element, "element_index": element_index, "duration_h": duration_h, "close_switches": close_switches,
        "open_switches": open_switches, "name": name, "in_service": in_service,
    }
    return int(add_outages(net, [row], index)[0])


def add_outages(net: pandapowerNet, rows: Sequence[Mapping[str, Any]], index: Any = None) -> np.ndarray:
    """Check and store rows, and return their indices."""
    kept = {OUTAGE: followed_outages(net, net.get(OUTAGE, pd.DataFrame()))}
    names = dict.fromkeys(key for row in rows for key in row)
    columns = {name: pd.Series([row.get(name) for row in rows], dtype=object) for name in names}
    new = new_rows(kept, OUTAGE, len(rows), columns, index)
    _check(net, new)
    _check_switching(as_it_was(net)[0], new)
    new = with_switches(anchored(net, new, "element_index"), anchored(net, listed_switches(new), SWITCH))
    store(net, outage=appended(kept, OUTAGE, new))
    return new.index.to_numpy()


def check_duration(duration_h: Any) -> None:
    """Refuse a duration that a row of ``outage`` could not have."""
    checked(pd.DataFrame({"duration_h": [duration_h]}), OUTAGE, {"duration_h": TABLES[OUTAGE]["duration_h"]})


def read_outages(net: pandapowerNet) -> pd.DataFrame:
    """The checked rows that are in service, of a net whose tables have followed their elements."""
    table = read_table(net, OUTAGE)
    _check(net, table[table.in_service])
    return table[table.in_service]


def _check(net: pandapowerNet, table: pd.DataFrame) -> None:
    if len(table) and is_dc_grid(net):
        raise InputError("outages are not planned in a DC grid, as runpp cannot check them", OUTAGE, table.index[0])
    for label, outage in table.iterrows():
        if outage.element not in BRANCHES:
            cause = f"expected one of {', '.join(BRANCHES)}, got {outage.element!r}.{nearest(outage.element, BRANCHES)}"
            raise InputError(cause, OUTAGE, label, "element")
        if outage.element_index not in net[outage.element].index:
            cause = f"{outage.element} {outage.element_index} is not in the net"
            raise InputError(cause, OUTAGE, label, "element_index")
        for column in LISTS:
            if missing := [row for row in outage[column] if row not in net.switch.index]:
                raise InputError(f"switch {missing[0]} is not in the net", OUTAGE, label, column)
        if both := sorted(set(outage.close_switches) & set(outage.open_switches)):
            raise InputError(f"switch {both[0]} is to be closed and opened", OUTAGE, label, "open_switches")


def _check_switching(net: pandapowerNet, table: pd.DataFrame) -> None:
    """Refuse to close a switch that is closed already, unless a profile opens it at times."""
    links = read_table(net, "profile_link")
    closed = net.switch.index[net.switch.closed.astype(bool)].difference(links.element_index[links.element == SWITCH])
    for label, switches in table.close_switches.items():
        if idle := [row for row in switches if row in closed]:
            cause = f"switch {idle[0]} is closed already, so it re-supplies nothing"
            raise InputError(cause, OUTAGE, label, "close_switches")
