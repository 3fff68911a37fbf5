"""What the user should know of the grid candidates on offer, and of those that are built."""

from collections import defaultdict

import networkx as nx
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ..tables.anchors import STUDY
from ..tables.cells import why_tap_is_idle
from ..tables.dc_names import ac_name
from ..tables.equipment import number, tap_steps
from ..tables.grid_candidates import TABLE
from ..tables.line_types import without_lengths
from ..tables.transformer_offers import find_banks
from .arrays import names
from .inputs import Inputs


def note_doubts(net: pandapowerNet, inputs: Inputs, rows: pd.DataFrame) -> None:
    """Of prices and phase shifts that may not be meant, and of projects that ``merge_nets`` may have tied together."""
    if rows.empty:
        return
    if "capex_eur" in net[TABLE] and len(empty := rows.index[net[TABLE].capex_eur[rows.index].isna()]):
        inputs.warn(f"{names(TABLE, empty)}: capex_eur is empty, so the measure costs nothing.")
    from_catalogue = rows.element_index[rows["item"].notna() & (rows.element == "line")]
    inputs.notes += filter(None, [without_lengths(net, pd.Index(from_catalogue.unique()))])
    if len(shifted := _shifted_in_a_bank(net, rows)):
        inputs.warn(
            f"{names(TABLE, shifted)}: the new type has another phase shift than the transformer beside it, so a "
            "current would circle between them. Add the present shift to the changes to keep it."
        )
    if len(net.get(STUDY, ())) > 1:
        for project in _projects_across_islands(net, rows):
            inputs.warn(
                f"{TABLE}: project '{project}' has rows in separate grids, which are built together. If merge_nets "
                "brought two projects of this label together, give one another label."
            )


def _shifted_in_a_bank(net: pandapowerNet, rows: pd.DataFrame) -> list[int]:
    """The candidates whose type alone brings a new phase shift to one of several transformers on a busbar."""
    shifted = {
        row.Index: row.element_index for row in rows[(rows.element == "trafo") & rows.project.isna()].itertuples()
        if "shift_degree" not in row.changes
        and abs((number(row.cells, "shift_degree") - net.trafo.shift_degree[row.element_index]) % 360) > 0
    }
    banks = find_banks(net, "trafo", net.trafo.index[net.trafo.in_service.astype(bool)]) if shifted else []
    return [row for row, index in shifted.items() if any(index in bank.rows and len(bank.rows) > 1 for bank in banks)]


def _projects_across_islands(net: pandapowerNet, table: pd.DataFrame) -> list[str]:
    """The projects whose elements no line, transformer or switch connects."""
    graph = create_nxgraph(net, respect_switches=False, include_out_of_service=True)
    island = {bus: min(buses) for buses in nx.connected_components(graph) for bus in buses}
    islands = defaultdict(set)
    for row in table.dropna(subset="project").itertuples():
        buses = net[row.element].loc[row.element_index].filter(regex="(^|_)bus$")
        islands[row.project].add(island.get(buses.iloc[0] if len(buses) else row.element_index))
    return [project for project, own in islands.items() if len(own) > 1]


def note_side_effects(inputs: Inputs, rows: pd.DataFrame) -> None:
    """What the built changes do beyond what they name: a dormant tap begins to act, or a derating ends."""
    for row in rows.itertuples():
        element = ac_name(row.element, "")[0] if inputs.direct_current else row.element
        before = inputs.net[element].loc[row.element_index].to_dict()
        after, who = before | row.cells, f"{row.element} {row.element_index}"
        is_set = "tap_pos" in row.changes or number(after, "controllable") == 1
        wakes = pd.isna(before.get("tap_changer_type")) and not why_tap_is_idle(after)
        if wakes and tap_steps(before) and tap_steps(after) and not is_set:
            inputs.notes.append(
                f"{who}: its tap_pos of {before['tap_pos']:g} had no effect, and has one with the new type. "
                "Add tap_pos to the changes to choose another."
            )
        if "df" not in row.changes and number(before, "df") < number(after, "df"):
            inputs.notes.append(
                f"{who}: the new one has a df of {after['df']:g}, and the old one had {before['df']:g}. If the "
                "derating belongs to the place, add df to the changes."
            )
