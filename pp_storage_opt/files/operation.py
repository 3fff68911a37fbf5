"""The keys of a study file that let the plan move taps and curtail."""

import warnings
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, StudyWarning
from ..tables.cells import set_cells, why_tap_is_idle
from ..tables.columns import ADDED_COLUMNS
from ..tables.dc_names import own_table
from ..tables.frames import checked
from .names import Elements
from .simbench import set_simbench_tap_changers


def set_taps(net: pandapowerNet, taps: Any, where: str) -> None:
    """Make some transformers controllable. True means SimBench's regulating ones, or else all whose tap acts."""
    if taps is True and "autoTap" in net.trafo:
        rows = list(set_simbench_tap_changers(net))
    else:
        acting = [row for row, cells in net.trafo.iterrows() if not why_tap_is_idle(cells)]
        rows = acting if taps is True else Elements(net, "trafo").find_all(taps, f"{where} taps")
        for row in rows:
            set_cells(net.trafo, row, {"controllable": True})
    if not rows:
        warnings.warn("taps: the grid has no transformer that regulates", StudyWarning, stacklevel=2)


def set_curtailment(
    net: pandapowerNet, max_curtailment_percent: float, curtailment_cost_eur_per_mwh: float | None = None,
    element: str = "sgen", elements: Any = None,
) -> None:
    """Set the columns of these names on some sgens or loads; by default on all sgens."""
    if element not in ("sgen", "load"):
        raise InputError(f"element: expected sgen or load, got {element!r}", "[curtailment]")
    if curtailment_cost_eur_per_mwh is not None and pd.isna(curtailment_cost_eur_per_mwh):
        raise InputError("expected a number, got nan", "[curtailment]", column="curtailment_cost_eur_per_mwh")
    name = own_table(net, element)
    rows = net[name].index if elements is None else Elements(net, name).find_all(elements, "[curtailment] elements")
    cells = {
        "max_curtailment_percent": max_curtailment_percent,
        "curtailment_cost_eur_per_mwh": curtailment_cost_eur_per_mwh,
    }
    for row in rows:
        set_cells(net[name], row, {column: value for column, value in cells.items() if value is not None})
    checked(net[name], name, ADDED_COLUMNS["load"])
