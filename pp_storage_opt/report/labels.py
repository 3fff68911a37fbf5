"""The planner's words for elements, options and parts of the cost."""

import re
from typing import Any

from ..results.plan import PlanData
from ..results.record import Record
from ..results.words import kind_name, named_bus
from .components import views_of

_BUSES = ("bus", "bus_dc")
_LONGEST_NAME = 24
_LISTED_BUSES = re.compile(r"\bbus(?:_dc)? (\d+(?:, \d+)*)")
_COST_PARTS = {
    "grid": "energy bought less sold", "storage_capital": "storage annuity", "start_up": "generator starts",
    "measures_capital": "annuity of grid measures", "measures_upkeep": "upkeep of grid measures",
    "losses": "charge on losses", "extra": "own cost term (extra)", "storage_fees": "fees on charging",
    "balancing": "balancing offers",
}
OBJECTIVES = {
    "cost": "the lowest total cost", "investment": "the least investment that holds the limits",
    "losses": "the least losses", "exchange": "the least exchange with the external grid",
    "capacity": "the least storage that holds the limits",
}


def title(plan: PlanData) -> str:
    """What kind of plan it is, and for which future."""
    kind = "Grid plan" if len(plan.record.grid_candidates) else "Storage plan"
    if len(plan.futures) > 1:
        return f"{kind} for {len(plan.futures)} scenarios"
    return f"{kind} in the scenario '{plan.shown_scenario}'" if plan.shown_scenario else kind


def cases(plan: PlanData) -> tuple[str, str]:
    """The words for the grid without the plan, and with it."""
    what = "the plan" if len(plan.record.grid_candidates) else "storage"
    return f"without {what}", f"with {what}"


def bus_name(record: Record, bus: Any) -> str:
    """A bus by its name and its index, such as "Mill (bus 4)"."""
    return named_bus(bus, record.buses["name"][bus])


def bus_label(record: Record, bus: Any) -> str:
    """A bus's name for a chart."""
    return chart_label(bus_name(record, bus))


def chart_label(name: str) -> str:
    """A name for a chart. A long one loses its middle, as names tend to differ at their ends, and keeps its index."""
    name, bracket, index = name.partition(" (bus ")
    half = _LONGEST_NAME // 2
    short = name if len(name) <= _LONGEST_NAME else f"{name[:half - 1]}…{name[-half:]}"
    return plain(short + bracket + index)


def site_names(plan: PlanData) -> dict[int, str]:
    """The new units by their row in ``net.storage``, largest first. Those that share a bus also say which they are."""
    sites = plan.sites.sort_values("e_mwh", ascending=False)
    shared, alike = sites.duplicated("bus", keep=False), sites.duplicated(["bus", "type"], keep=False)
    return {
        site.storage: bus_name(plan.record, site.bus)
        + f" {site.Index if alike[site.Index] or not site.type else site.type}" * bool(shared[site.Index])
        for site in sites.itertuples()
    }


def cost_part(plan: PlanData, part: str) -> str:
    """A part of the cost in words, such as "storage annuity" for ``storage_capital``."""
    of_components = {key: words for view in views_of(plan) for key, words in view.cost_parts.items()}
    return (_COST_PARTS | of_components).get(part, part.replace("_", " "))


def element_name(record: Record, element: str, index: int) -> str:
    """A bus by name and index, and any other element by its kind and index."""
    return bus_name(record, index) if element in _BUSES else f"{kind_name(element)} {index}"


def element_place(record: Record, element: str, index: int) -> str:
    """As ``element_name``, and for a branch also its own name or else its buses."""
    name, branches = element_name(record, element, index), record.branches
    rows = branches[(branches.element == element) & (branches.element_index == index)]
    if rows.empty:
        return name
    branch = rows.iloc[0]
    ends = f"{bus_name(record, branch.from_bus)} to {bus_name(record, branch.to_bus)}"
    return f"{name} ({branch.get('name') or ends})"


def notes(plan: PlanData) -> list[str]:
    """The plan's notes, with the names of the buses that they list by index."""
    names = plan.record.buses["name"]

    def with_names(listed: re.Match[str]) -> str:
        known = [names.get(int(bus), "") for bus in listed[1].split(", ")]
        return f"{listed[0]} ({', '.join(known)})" if all(name and not name.isdigit() for name in known) else listed[0]

    return [_LISTED_BUSES.sub(with_names, note) for note in plan.notes]


def plain(text: Any) -> str:
    """Text that matplotlib takes neither for a formula nor, by a leading underscore, for a label to hide."""
    return str(text).replace("$", r"\$").lstrip("_")
