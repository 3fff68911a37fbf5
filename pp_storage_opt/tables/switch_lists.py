"""The switches that the rows of ``outage`` list, as a table with a row each, which can follow its elements."""

import pandas as pd

from .anchors import SEPARATOR, anchor_cells, anchor_column, parse_anchor
from .columns import TABLES
from .frames import checked

OUTAGE, SWITCH = "outage", "switch"
LISTS = ("close_switches", "open_switches")


def listed_switches(outages: pd.DataFrame) -> pd.DataFrame:
    """By outage: the ``switch``, its anchor, the ``list`` that it is in, and whether the outage is in service."""
    table, rows = checked(outages, OUTAGE, {name: TABLES[OUTAGE][name] for name in (*LISTS, "in_service")}), []
    for (label, outage), cell in zip(table.iterrows(), anchor_cells(outages, SWITCH), strict=True):
        anchors = {own.row: str(own) for own in map(parse_anchor, str(cell).split(SEPARATOR)) if own}
        rows += [(label, row, anchors.get(row), name, outage.in_service) for name in LISTS for row in outage[name]]
    return pd.DataFrame(rows, columns=[OUTAGE, SWITCH, anchor_column(SWITCH), "list", "in_service"]).set_index(OUTAGE)


def with_switches(outages: pd.DataFrame, switches: pd.DataFrame) -> pd.DataFrame:
    """The outages with these switches in their lists; the same object if that changes nothing."""
    if switches.to_numpy().tolist() == listed_switches(outages).to_numpy().tolist():
        return outages
    own = [switches[switches.index == label] for label in outages.index]
    lists = {name: [rows[SWITCH][rows["list"] == name].tolist() for rows in own] for name in LISTS}
    anchors = [SEPARATOR.join(rows[anchor_column(SWITCH)].dropna()) or None for rows in own]
    cells = {**lists, anchor_column(SWITCH): anchors}
    return outages.assign(**{name: pd.Series(values, outages.index, object) for name, values in cells.items()})
