"""``create_grid_candidates``: the measures that a planner would consider for each line and transformer."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, StudyWarning
from .added_elements import Additions, is_added
from .anchors import Elements, no_ids_after_error
from .built_changes import as_it_was
from .catalogue import STATION_ITEM, PriceList
from .catalogue_removal import drop_unused_elements, types_in_use
from .cells import WINDINGS
from .changes import Grid
from .combined_types import laid_beside
from .dc_names import is_dc_grid
from .equipment import number
from .example_types import Types, example_cables, is_example, pandapower_types
from .feeder_offers import FeederOffers
from .frames import as_indices, read_table
from .grid_candidates import TABLE, add_grid_candidates
from .line_offers import LineOffers
from .line_types import LineTypes, without_lengths
from .offers import Offer
from .open_points import open_point_offers, switches_at
from .runs import Runs
from .supply import Supply
from .transformer_offers import BankOffers, find_banks

_ELEMENTS = ("line", *WINDINGS)
_MOST_NAMED = 5
_OF_OLD_PANDAPOWER = "v1.4.3 and older"  # ends the names of types that older nets carry
Chosen = dict[str, pd.Index]  # the elements to offer measures for, by table
Library = dict[str, Types]  # standard types, by table


def create_grid_candidates(
    net: pandapowerNet, prices: Any = None, area: str = "rural", lines: Any = None, trafos: Any = None
) -> np.ndarray:
    """Offer the usual works: more and stronger lines and transformers, taps, open points, split feeders and stations.

    They replace those that an earlier call made for the same elements. The net gains the buses, lines and transformers
    that they need, out of service, and the standard types; ``remove_grid_candidates`` takes all that out again.
    A ``StudyWarning`` names what was given and is not used.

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
    earlier = _earlier(grid.net, chosen)
    notes += _left_without(earlier, chosen) if lines is not None else []
    line_types = LineTypes(grid.net, price_list, library["line"])
    line_offers = LineOffers(grid, line_types, _combined_types(net, earlier.index))
    banks = [
        BankOffers(grid, price_list, bank) for kind in WINDINGS for bank in find_banks(grid.net, kind, chosen[kind])
    ]
    supply, runs = Supply(grid.net), Runs(grid, chosen["line"])
    additions = Additions(net, grid.net, library)
    offers = [
        *(offer for run in runs for offer in line_offers.of(run)),
        *(offer for bank in banks for offer in bank),
        *open_point_offers(grid, supply, price_list, chosen["line"]),
        *FeederOffers(grid, supply, runs, line_types, banks, additions),
    ]
    paid = [price for offer in offers for change in offer for price in (change.price, change.dig) if price]
    notes += price_list.unused({source for price in paid for source in price.sources})
    notes += [*_undercut(offers, library, price_list), *filter(None, [without_lengths(grid.net, chosen["line"])])]
    notes += [
        f"{bank.bank.element} {', '.join(map(str, bank.bank.rows))}: no type is offered in place of a phase shifter."
        for bank in banks if bank.shifts_phase
    ]
    needed = _needed_types(offers, line_offers.combined_types) | additions.std_types
    if lines is None and trafos is None:
        notes += _idle_types(grid.net, {name for _, name in needed}, price_list)
    std_types = _with_types(net, needed, library, line_offers.combined_types)
    draft = pandapowerNet({**net, **additions.tables()})
    with no_ids_after_error(net):
        indices = add_grid_candidates(draft, list(_rows(draft, offers)), earlier.index, std_types=std_types)
        notes += drop_unused_elements(draft)
    net.update(draft)
    return indices, notes


def type_library(net: pandapowerNet) -> Library:
    """The types that can have a price: the net's own, and the examples for its voltages."""
    if not isinstance(net, pandapowerNet) or is_dc_grid(net):
        raise InputError("the catalogue is for a pandapower net with AC buses; use create_grid_candidate")
    grid, examples = as_it_was(net)[0], {"line": example_cables(), "trafo": {}, "trafo3w": {}}
    for bank in find_banks(grid, "trafo", _in_service(grid, "trafo")):
        examples["trafo"] |= bank.example_types()
    library = {element: examples[element] | net.std_types.get(element, {}) for element in _ELEMENTS}
    return library | {"line": {name: values for name, values in library["line"].items() if not laid_beside(values)}}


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
        added = net[element].index[is_added(net[element])]
        if len(idle := wanted.difference(chosen[element]).difference(added)):
            notes.append(f"{element} {', '.join(map(str, idle))}: out of service, so no measure is on offer.")
        chosen[element] = chosen[element][chosen[element].isin(wanted)]
    return chosen, notes


def _earlier(net: pandapowerNet, chosen: Chosen) -> pd.DataFrame:
    """The rows that an earlier call made for some elements. A new station is for a feeder and its transformer."""
    table, chosen = read_table(net, TABLE), {**chosen, "switch": switches_at(net, chosen["line"]).index}
    theirs = pd.Series(False, table.index)
    for element, indices in chosen.items():
        theirs |= (table.element == element) & table.element_index.isin(indices) & table["item"].notna()
    if chosen["trafo"].empty:
        theirs &= table["item"] != STATION_ITEM
    return table[theirs | table.project.isin(table.project[theirs].dropna())]


def _left_without(earlier: pd.DataFrame, chosen: Chosen) -> list[str]:
    """A note on the lines whose offers go, as they were for a longer run than is named now."""
    laid = earlier[(earlier.element == "line") & ~earlier.changes.str.contains('"in_service"')]
    if not (others := sorted(set(laid.element_index).difference(chosen["line"]))):
        return []
    return [f"line {', '.join(map(str, others))}: no longer on offer, as the rest of the run is offered anew."]


def _combined_types(net: pandapowerNet, replaced: pd.Index) -> Types:
    """Those that stay in use when some candidates are gone."""
    types = {name: values for name, values in net.std_types["line"].items() if laid_beside(values)}
    used = types_in_use(net, replaced) if types else set()
    return {name: values for name, values in types.items() if name in used}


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
        for element, index, changes, price, dig, name in offer:
            yield {
                "element": element, "element_index": index, "changes": changes, "project": label, "item": price.item,
                "capex_eur": price.capex_eur, "example_capex_eur": price.capex_eur if price.is_example else None,
                "lifetime_years": price.lifetime_years, "opex_percent_per_year": price.opex_percent_per_year,
                "dig_eur": dig.capex_eur if dig else 0.0, "name": name,
                "example_dig_eur": dig.capex_eur if dig and dig.is_example else None,
            }


def _needed_types(offers: list[Offer], combined_types: Types) -> set[tuple[str, str]]:
    """The table and the name of each type that the offers install."""
    changes = (change for offer in offers for change in offer if "std_type" in change.changes)
    laid = filter(None, map(laid_beside, combined_types.values()))
    needed = {(change.element, change.changes["std_type"]) for change in changes}
    return needed | {("line", each.std_type) for each in laid}


def _with_types(net: pandapowerNet, needed: set[tuple[str, str]], library: Library, combined_types: Types) -> Library:
    std_types = {element: dict(types) for element, types in net.std_types.items()}
    std_types["line"] = {name: values for name, values in std_types["line"].items() if not laid_beside(values)}
    for element, name in sorted(needed):
        if name in library[element]:
            std_types[element].setdefault(name, library[element][name])
    return std_types | {"line": std_types["line"] | combined_types}


def _idle_types(net: pandapowerNet, offered: set[str], prices: PriceList) -> Iterator[str]:
    """A note on the user's types that no element has and no offer takes. A SimBench grid brings all of SimBench's."""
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
    if not prices.own:
        return
    rivals = defaultdict[tuple[str, int], dict[tuple[str, bool], tuple[float, float]]](dict)
    for element, index, changes, price, *_ in (change for offer in offers for change in offer):
        name = changes.get("std_type", "")
        if name in library.get(element, ()) and (price.is_example or prices.has_price(name)):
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
