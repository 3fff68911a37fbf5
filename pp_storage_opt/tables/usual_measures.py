"""``create_grid_candidates``: the measures that a planner would consider for each line and transformer."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, StudyWarning
from .anchors import Elements, no_ids_after_error
from .built_changes import as_it_was
from .catalogue import PriceList
from .cells import WINDINGS
from .changes import Grid
from .dc_names import is_dc_grid
from .equipment import number
from .example_types import Types, example_cables, is_example, pandapower_types
from .frames import as_indices, read_table
from .grid_candidates import TABLE, add_grid_candidates
from .line_offers import LineOffers, without_lengths
from .offers import Offer
from .open_points import open_point_offers, switches_at
from .transformer_offers import BankOffers, find_banks

_ELEMENTS = ("line", *WINDINGS)
_MOST_NAMED = 5
_OF_OLD_PANDAPOWER = "v1.4.3 and older"  # ends the names of types that older nets carry
Chosen = dict[str, pd.Index]  # the elements to offer measures for, by table
Library = dict[str, Types]  # standard types, by table


def create_grid_candidates(
    net: pandapowerNet, prices: Any = None, area: str = "rural", lines: Any = None, trafos: Any = None
) -> np.ndarray:
    """Offer the usual measures: parallel and stronger lines and transformers, other taps, and other open points.

    They replace those that an earlier call made for the same elements. Where the net has no standard type for an offer,
    an example is added to its types. A ``StudyWarning`` names what was given and is not used.

    Args:
        net: the pandapower net.
        prices: replace the example prices of ``grid_catalogue``: a dict of ``capex_eur`` by item or standard type, or a
            table like that one.
        area: ``"rural"`` or ``"urban"``, for the example prices of cables.
        lines, trafos: the elements to offer measures for. With neither, all of both, and those of ``trafo3w``.

    Returns:
        The new rows of ``net.grid_candidate``.

    Raises:
        InputError: a price, the area or an element is wrong, or the net is a DC grid.
    """
    indices, notes = offer_usual_measures(net, prices, area, lines, trafos)
    for note in notes:
        warnings.warn(f"catalogue: {note}", StudyWarning, stacklevel=2)
    return indices


def offer_usual_measures(
    net: pandapowerNet, prices: Any = None, area: str = "rural", lines: Any = None, trafos: Any = None
) -> tuple[np.ndarray, list[str]]:
    """Do what ``create_grid_candidates`` does, and return notes in place of its warnings."""
    library = type_library(net)
    grid = Grid(as_it_was(net)[0])
    price_list = PriceList(area, prices, {name: values for types in library.values() for name, values in types.items()})
    chosen, notes = _chosen(grid.net, lines, trafos)
    line_offers = LineOffers(grid, price_list, library["line"])
    banks = [
        BankOffers(grid, price_list, bank) for kind in WINDINGS for bank in find_banks(grid.net, kind, chosen[kind])
    ]
    offers = [
        *(offer for line in chosen["line"] for offer in line_offers.of(line)),
        *(offer for bank in banks for offer in bank),
        *open_point_offers(grid, price_list, chosen["line"]),
    ]
    notes += price_list.unused({source for offer in offers for change in offer for source in change.price.sources})
    notes += [*_undercut(offers, library, price_list), *filter(None, [without_lengths(grid.net, chosen["line"])])]
    notes += [
        f"{bank.bank.element} {', '.join(map(str, bank.bank.rows))}: no type is offered in place of a phase shifter."
        for bank in banks if bank.shifts_phase
    ]
    if lines is None and trafos is None:
        notes += _idle_types(grid.net, offers, price_list)
    earlier, std_types = _earlier(grid.net, chosen), _with_offered_types(net, offers, library)
    with no_ids_after_error(net):
        return add_grid_candidates(net, list(_rows(net, offers)), earlier, std_types=std_types), notes


def type_library(net: pandapowerNet) -> Library:
    """The types that can have a price: the net's own, and the examples for its voltages."""
    if not isinstance(net, pandapowerNet) or is_dc_grid(net):
        raise InputError("the catalogue is for a pandapower net with AC buses; use create_grid_candidate")
    grid, examples = as_it_was(net)[0], {"line": example_cables(), "trafo": {}, "trafo3w": {}}
    for index in _in_service(grid, "trafo"):
        examples["trafo"] |= find_banks(grid, "trafo", pd.Index([index]))[0].example_types()
    return {element: examples[element] | net.std_types.get(element, {}) for element in _ELEMENTS}


def _in_service(net: pandapowerNet, element: str) -> pd.Index:
    return net[element].index[net[element].in_service.astype(bool)]


def _chosen(net: pandapowerNet, lines: Any, trafos: Any) -> tuple[Chosen, list[str]]:
    """The elements to offer measures for, and a note on those that were named and are out of service."""
    chosen, notes = {element: _in_service(net, element) for element in _ELEMENTS}, list[str]()
    if lines is None and trafos is None:
        return chosen, notes
    for element, indices in zip(_ELEMENTS, (lines, trafos, None), strict=True):
        wanted = pd.Index([] if indices is None else as_indices(indices))
        for index in wanted.difference(net[element].index):
            raise InputError(f"{element} {index} is not in the net", TABLE, column="element_index")
        if len(idle := wanted.difference(chosen[element])):
            notes.append(f"{element} {', '.join(map(str, idle))}: out of service, so no measure is on offer.")
        chosen[element] = chosen[element][chosen[element].isin(wanted)]
    return chosen, notes


def _earlier(net: pandapowerNet, chosen: Chosen) -> pd.Index:
    table, chosen = read_table(net, TABLE), {**chosen, "switch": switches_at(net, chosen["line"]).index}
    theirs = [index in chosen.get(element, ()) for element, index in table[["element", "element_index"]].to_numpy()]
    theirs = table["item"].notna() & np.array(theirs, dtype=bool)
    return table.index[theirs | table.project.isin(table.project[theirs].dropna())]


def _rows(net: pandapowerNet, offers: list[Offer]) -> Iterator[dict[str, Any]]:
    """The offers as rows. A project's label has an element's id, so that it stays its own after ``merge_nets``."""
    projects = [offer for offer in offers if len(offer) > 1]
    ids = {element: Elements(net, element).anchors() for element in {offer[0].element for offer in projects}}
    counts = defaultdict[str, int](int)
    for offer in offers:
        label = None
        if len(offer) > 1:
            first = ids[offer[0].element][offer[0].row]
            counts[first] += 1
            label = f"catalogue: {first}, measure {counts[first]}"
        for element, index, changes, price in offer:
            yield {
                "element": element, "element_index": index, "changes": changes, "project": label, "item": price.item,
                "capex_eur": price.capex_eur, "example_capex_eur": price.capex_eur if price.is_example else None,
                "lifetime_years": price.lifetime_years, "opex_percent_per_year": price.opex_percent_per_year,
            }


def _with_offered_types(net: pandapowerNet, offers: list[Offer], library: Library) -> Library:
    std_types = {element: dict(types) for element, types in net.std_types.items()}
    for change in (change for offer in offers for change in offer if "std_type" in change.changes):
        name = change.changes["std_type"]
        std_types[change.element].setdefault(name, library[change.element][name])
    return std_types


def _idle_types(net: pandapowerNet, offers: list[Offer], prices: PriceList) -> Iterator[str]:
    """A note on the user's types that no element has and no offer takes. A SimBench grid brings all of SimBench's."""
    offered = {change.changes.get("std_type") for offer in offers for change in offer}
    for element in _ELEMENTS if "voltLvl" not in net.bus else ():
        known = {*offered, *net[element].std_type, *pandapower_types(element), *prices.own}
        types = net.std_types.get(element, {})
        known |= {name for name in types if is_example(types[name]) or name.endswith(_OF_OLD_PANDAPOWER)}
        if idle := [name for name in types if name not in known]:
            more = f" and {len(idle) - _MOST_NAMED} more" * (len(idle) > _MOST_NAMED)
            yield (
                f"no offer takes the {element} type {', '.join(idle[:_MOST_NAMED])}{more}. A type with a price is on "
                "offer in place of every weaker element at its voltage."
            )


def _undercut(offers: list[Offer], library: Library, prices: PriceList) -> Iterator[str]:
    """A note where an example price makes a stronger type cheaper than one that the user has priced."""
    rivals = defaultdict[tuple[str, int], dict[tuple[str, bool], tuple[float, float]]](dict)
    for element, index, changes, price in (change for offer in offers for change in offer):
        if (name := changes.get("std_type")) and (price.is_example or prices.has_price(name)):
            values = library[element][name]
            strength = np.nanmax([number(values, column) for column in ("max_i_ka", "sn_mva", "sn_hv_mva")])
            priced_as = price.item if price.is_example and price.item.startswith("regulated") else name
            rivals[element, index].setdefault((priced_as, price.is_example), (strength, price.capex_eur))
    pairs = {
        (name, own): None for types in rivals.values()
        for (name, by_example), (strength, capex_eur) in types.items() if by_example
        for (own, also_example), (own_strength, own_eur) in types.items()
        if not also_example and strength >= own_strength and capex_eur < own_eur
    }
    for name, own in pairs:
        yield f"{name} has an example price, and undercuts your price of {own}. Give it a price too."
