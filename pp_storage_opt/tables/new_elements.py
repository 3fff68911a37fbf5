"""Adding loads and sgens to a net without touching the rows that it has."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

_USUAL = {"scaling": 1.0, "in_service": True, "type": "wye", "current_source": True}


def append_elements(net: pandapowerNet, element: str, rows: Sequence[Mapping[str, Any]]) -> pd.Index:
    """Replace the table by a longer one. ``create_sgen`` would turn other rows' empty ``controllable`` into True."""
    table = net[element]
    first = int(table.index.max()) + 1 if len(table) else 0
    usual: dict[str, Any] = dict.fromkeys(table.select_dtypes(bool), False)
    usual |= dict.fromkeys(table.filter(regex="^const_[zi]_"), 0.0)
    usual |= {name: value for name, value in _USUAL.items() if name in table}
    new = pd.DataFrame([{**usual, **cells} for cells in rows], list(range(first, first + len(rows))))
    net[element] = pd.concat([table, new]) if len(table) else new.reindex(columns=list({**table, **new}))
    return new.index
