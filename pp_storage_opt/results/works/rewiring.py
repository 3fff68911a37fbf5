"""Orders for a project that changes what is connected: a new station, a split feeder, a new line, an open point."""

from collections.abc import Collection, Sequence

from ...tables.cells import WINDINGS
from ...tables.equipment import voltage_level
from ..words import by_index, distance, listing, some
from .changes import NEW_LINE, OPEN_POINT, OTHER, SPLIT, STATION, Change, Clause, grouped, with_settings
from .lines import new_lines
from .places import Places
from .transformers import new_transformer, rating, said_of


def rewiring_clauses(project: Sequence[Change], places: Places) -> tuple[list[Clause], list[Change]]:
    """The clauses for the rows of a project that rewire the grid, and its other rows."""
    lines = [change for change in project if change.is_new and change.element == "line"]
    stations = [
        change for change in project
        if change.is_new and change.element in WINDINGS and not places.is_station(change.ends[1])
    ]
    opened, closed = ([change for change in project if getattr(change, how)] for how in ("opens", "closes"))
    reached = {bus for change in (*lines, *stations) for bus in change.ends}
    # A bus that a new branch ends at comes with it.
    buses = [change for change in project if change.is_new and change.element == "bus" and change.index in reached]
    buses = [change for change in buses if len(change.given) == 1]
    said = {*lines, *stations, *opened, *closed, *buses}
    switching = [*_switched("close", closed, places, reached), *_switched("open", opened, places, reached)]
    rest = with_settings([*opened, *closed], ("closed", "in_service"))
    if stations:
        kind, action, summary = _station(stations, lines, places)
        clause = Clause(kind, "; ".join([action, *switching]) + rest, summary)
    elif lines:
        kind, action, summary = _new_line(lines, opened, places)
        clause = Clause(kind, ", and ".join([action, *switching]) + rest, summary)
    elif opened and closed:
        where = [some([_point(change, places, ()) for change in own]) for own in (closed, opened)]
        summary = f"the open point moved to {_indices(opened)}"
        clause = Clause(OPEN_POINT, f"move the open point from {where[0]} to {where[1]}{rest}", summary)
    elif switching:
        summary = f"{_indices([*opened, *closed])} {'opened' if opened else 'closed'}"
        clause = Clause(OTHER, ", and ".join(switching) + rest, summary)
    else:
        return [], list(project)
    return [clause], [change for change in project if change not in said]


def _station(stations: list[Change], lines: list[Change], places: Places) -> Clause:
    parts = [new_transformer(change) for change in stations]
    levels = grouped(lines, lambda line: voltage_level(places.net.bus.vn_kv[line.ends[0]]))
    own_buses = {change.ends[0] for change in stations}
    for level, own in levels.items():
        leads_here = len(places.stretches(own)) == 1 and own_buses.issuperset(places.ends(own))
        route = f"from {places.bus(places.start(own))}" if leads_here else places.route(own)
        parts.append(f"{new_lines(own, level)} {route}")
    buses = list(dict.fromkeys(change.ends[1] for change in stations))
    action = f"build a new station at {some([places.bus(bus) for bus in buses])} with {listing(parts)}"
    action += with_settings(stations, said_of(stations[0]))
    return Clause(STATION, action, f"a new station of {rating(stations[0])} at bus {buses[0]}")


def _new_line(lines: list[Change], opened: list[Change], places: Places) -> Clause:
    end = places.ends(places.stretches(lines)[-1])[0]
    reach = f"{distance(sum(line.length_km for line in lines))} to bus {end}"
    laid, ends = f"{new_lines(lines)} {places.route(lines)}", {bus for line in lines for bus in line.ends}
    # A line that goes out of service between the same buses is replaced, and one elsewhere may be anything.
    if any(change.element == "switch" or len(ends.intersection(change.ends)) == 1 for change in opened):
        return Clause(SPLIT, f"split the feeder: lay {laid}", f"a split feeder of {reach}")
    return Clause(NEW_LINE, f"lay a new line: {laid}", f"a new line of {reach}")


def _switched(verb: str, changes: list[Change], places: Places, reached: Collection[int]) -> list[str]:
    """Switches, and lines that are opened where a new branch ends. Any other line is taken out of service."""
    points = [change for change in changes if change.element == "switch" or len({*change.ends} & {*reached}) == 1]
    texts = [f"{verb} {some([_point(change, places, reached) for change in points])}"] if points else []
    removed = [change for change in changes if change not in points]
    return texts + ([f"take {places.elements(removed)} out of service"] if removed else [])


def _point(change: Change, places: Places, reached: Collection[int]) -> str:
    if change.element == "switch":
        return places.switch(change)
    if at := [bus for bus in change.ends if bus in reached]:
        return f"{places.element('line', change.index)} before {places.bus(at[0])}"
    return places.elements([change])


def _indices(changes: Sequence[Change]) -> str:
    return by_index(((change.table, change.index) for change in changes), 2)
