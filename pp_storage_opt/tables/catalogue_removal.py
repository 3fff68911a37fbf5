"""Taking out of a net what the catalogue has put into it."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, StudyWarning
from .added_elements import ADDED, ADDED_TO, buses_in_use, is_added
from .anchors import REFERENCES, follow
from .built_changes import CHANGES, as_it_was
from .cells import WINDINGS, from_text
from .combined_types import laid_beside
from .example_types import is_example
from .frames import read_table
from .grid_candidates import TABLE
from .references import results_without

_TYPED = ("line", *WINDINGS)
_SWITCHED = {"bus": "b", "line": "l", "trafo": "t"}


def remove_grid_candidates(net: pandapowerNet) -> None:
    """Undo ``create_grid_candidates``: remove its candidates, and the elements and standard types that it added.

    Your own candidates stay, and so does what the net's plan has built. An added element also stays if one of your
    candidates, or another element, needs it. A ``StudyWarning`` names storage candidates and outages that go with one.

    Args:
        net: the pandapower net.

    Raises:
        InputError: ``net`` is no pandapower net, or its candidates are wrong.
    """
    if not isinstance(net, pandapowerNet):
        raise InputError(f"expected a pandapower net, got {type(net).__name__}")
    draft = pandapowerNet({**net, TABLE: net.get(TABLE, pd.DataFrame())[read_table(net, TABLE)["item"].isna()]})
    notes, used = drop_unused_elements(draft), types_in_use(draft)
    draft.std_types = {
        element: {name: values for name, values in types.items() if name in used or not is_example(values)}
        for element, types in net.std_types.items()
    }
    net.update(draft)
    if net[TABLE].empty:
        del net[TABLE]
    for note in notes:
        warnings.warn(f"catalogue: {note}", StudyWarning, stacklevel=2)


def types_in_use(net: pandapowerNet, but: Any = ()) -> set[str]:
    """The names of the types that an element has, had before the plan, or gets from a candidate ``but`` some."""
    used = {name for each in (net, as_it_was(net)[0]) for element in _TYPED for name in each[element].std_type}
    for text in set(read_table(net, TABLE).changes.drop(list(but))):
        with suppress(InputError):  # place names the row
            used.add(str(from_text(text).get("std_type")))
    laid = (laid_beside(values) for name, values in net.std_types["line"].items() if name in used)
    return used | {each.std_type for each in laid if each}


def drop_unused_elements(net: pandapowerNet) -> list[str]:
    """Give the net tables without the added elements that nothing needs. Returns notes on what went with them."""
    before, notes = as_it_was(net)[0], []
    needing = [follow(net, net[name], "element_index")[0] for name in (TABLE, CHANGES) if len(net.get(name, ()))]
    for element in (element for element in ADDED_TO if ADDED in net[element]):
        table, switch = net[element], net.switch
        # One that is in service by no plan is part of the grid now.
        added = is_added(table) & ~before[element].in_service.astype(bool).to_numpy()
        needed = {*switch.element[switch.et == _SWITCHED[element]], *table.index[table.in_service.astype(bool)]}
        needed.update(*(rows.element_index[rows.element == element] for rows in needing))
        if element == "bus":
            needed |= buses_in_use(net).union(*(net.line[end] for end in ("from_bus", "to_bus")), net.trafo.hv_bus)
        table = table.assign(**{ADDED: table[ADDED].where(added, None)})
        if len(unused := table.index[added & ~table.index.isin(needed)]):
            notes += _drop_references(net, element, unused)
        table = table.drop(unused)
        net[element] = table if is_added(table).any() else table.drop(columns=ADDED)
    return notes


def _drop_references(net: pandapowerNet, element: str, rows: pd.Index) -> list[str]:
    notes = []
    net.update(results_without(net, element, rows))
    for name in ("profile_link", "outage", "storage_candidate", "scenario_change"):
        if not len(net.get(name, ())):
            continue
        table, lost = follow(net, net[name], column := REFERENCES[name])
        theirs = table[column].isin(rows) & (table.element == element if column != "bus" else element == "bus")
        if (theirs := theirs.to_numpy() & ~np.isin(np.arange(len(table)), list(lost))).any():
            net[name] = net[name][~theirs]
            if name != "profile_link":
                notes.append(f"{name} {', '.join(map(str, table.index[theirs]))}: removed with its added {element}.")
    return notes
