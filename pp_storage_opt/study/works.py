"""Which grid candidates make one piece of work, and the dig that its lines pay for once."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.cluster.hierarchy import DisjointSet

NOWHERE = -1
_TAKEN_OUT = {"in_service": False}


def with_places(net: pandapowerNet, rows: pd.DataFrame) -> pd.DataFrame:
    """With the ``from_place`` and ``to_place`` of each line that is laid. Buses with a closed switch are one place."""
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    places = DisjointSet(net.bus.index)
    for bus, other in zip(couplers.bus, couplers.element, strict=True):
        if bus in places and other in places:
            places.merge(bus, other)
    is_laid = np.array([changes != _TAKEN_OUT for changes in rows.changes], dtype=bool)
    is_laid &= (rows.element == "line").to_numpy()
    ends = np.full((2, len(rows)), NOWHERE)
    for end, column in zip(ends, ("from_bus", "to_bus"), strict=True):
        end[is_laid] = [places[bus] for bus in net.line[column].loc[rows.element_index[is_laid]].tolist()]
    return rows.assign(from_place=ends[0], to_place=ends[1])


def joined(members: Iterable[Iterable[Hashable]]) -> np.ndarray:
    """A number for each of some sets, from 0, which is the same for those that are linked by common members."""
    sets, links = [list(own) for own in members], DisjointSet()
    for at, own in enumerate(sets):
        links.add(at)
        for member in own:
            links.add((member,))
            links.merge(at, (member,))
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(links[at], len(numbers)) for at in range(len(sets))], dtype=int)


def work_numbers(rows: pd.DataFrame) -> np.ndarray:
    """Each built candidate's work: the rows of a project, and the lines that join up and are laid in one year."""
    ends = _ends(rows.from_place.to_numpy(), rows.to_place.to_numpy(), first_years(rows))
    return joined([project, *own] for project, own in zip(rows.position.tolist(), ends, strict=True))


def dig_shares(dig_eur: np.ndarray, capex_eur: np.ndarray, places: np.ndarray, years: np.ndarray) -> np.ndarray:
    """What each built candidate pays of the digs.

    Lines with a ``dig_eur`` that join up and are laid in one year pay the highest of them once, each by its capex.
    """
    shares = np.zeros(len(dig_eur))
    if len(digging := np.flatnonzero(dig_eur > 0)):
        dig = joined(_ends(places[digging, 0], places[digging, 1], years[digging]))
        price, weight = np.zeros(dig.max() + 1), np.maximum(capex_eur[digging], 1e-9)
        np.maximum.at(price, dig, dig_eur[digging])
        shares[digging] = price[dig] * weight / np.bincount(dig, weight)[dig]
    return shares


def first_years(rows: pd.DataFrame) -> np.ndarray:
    """The year in which each of some candidates is built, from 1."""
    return np.asarray(rows["year"]) if "year" in rows else np.ones(len(rows), dtype=int)


def _ends(starts: np.ndarray, ends: np.ndarray, years: np.ndarray) -> list[list[tuple[int, int]]]:
    return [
        [(place, year) for place in places if place != NOWHERE]
        for *places, year in zip(starts.tolist(), ends.tolist(), years.tolist(), strict=True)
    ]
