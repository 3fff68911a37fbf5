"""The columns of a list of connection requests, under the headers that planners give them."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..errors import InputError, nearest
from .header import Layout
from .names import find_columns
from .notes import listed, note, skipped
from .sheet import lines_of
from .units import split_unit
from .words import folded, is_value

_HEADERS = {
    "bus": r"(bus|busbar|node)( (name|id|index|no|number))?|(grid )?connection point|point of connection|poc"
           r"|(netz)?(knoten|anschlusspunkt|verknüpfungspunkt)|sammelschiene",
    "kind": r"kind|type|element|technology|(connection|request) type|(anlagen|anschluss)?(art|typ)|technologie",
    "power": r"((requested|rated|installed|active|connection|peak|max(imum)?) )?(p|s|sn|power|capacity|rating|size)"
             r"|(anschluss|nenn|wirk|schein)?leistung",
    "year": r"((first|start|connection|commissioning|in service) )?(year|date)|(year|date) of connection|commissioning"
            r"|(anschluss|inbetriebnahme|ibn )?(jahr|datum|termin)|inbetriebnahme|ibn",
    "name": r"((project|customer) )?name|project|customer|applicant|projekt|kunde|antragsteller|bezeichnung",
    "power_factor": r"power factor|pf|cos ?\(?(phi|φ|ϕ)\)?|leistungsfaktor",
    "q": r"q|reactive power|blindleistung",
    "growth": r"(((annual|yearly) )?growth( rate)?|wachstum|zuwachs)( (per year|a year|pro jahr|p ?a))?",
    "profile": r"(load )?profile|follows|(last)?profil",
    "status": r"status|in service|active",
}
_PER_YEAR = re.compile(r"(?i)(?<=%) ?(/ ?(a|yr?|year|jahr)|(per|a) year|pro jahr|p\. ?a\.?)(?=[\])]?$)")
_PEAK_OR_ELECTRIC = re.compile(r"(?i)(?<![^\W\d_])([kmg]?w) ?_?(p|el?|peak)\b")
_NEEDED = ("bus", "power", "year")


def plain_units(cell: Any) -> Any:
    """A header or a cell with ``kWp`` as ``kW``, and ``% a year`` as ``%``."""
    return _PEAK_OR_ELECTRIC.sub(r"\1", _PER_YEAR.sub("", cell)) if isinstance(cell, str) else cell


def label_and_unit(header: str) -> tuple[str, str | None]:
    """The words of a header, and any unit."""
    label, unit = split_unit(text := plain_units(header))
    if re.fullmatch(_HEADERS["power_factor"], folded(text)):  # cos(phi)
        label, unit = text, None
    return folded(re.sub(r"[_.:*-]", " ", label)), unit


def _role(header: str) -> str | None:
    return next((role for role, known in _HEADERS.items() if re.fullmatch(known, label_and_unit(header)[0])), None)


def request_layout(buses: set[str], named: Mapping[str, str]) -> Layout:
    """What the header looks like. ``buses`` are their labels, and ``named`` is as for ``by_role``."""
    if not isinstance(named, Mapping) or not all(isinstance(header, str) for header in named.values()):
        raise InputError(f'columns: expected a header for each, such as {{"power": "Demand"}}, got {named!r}')
    for role in named.keys() - _HEADERS.keys():
        raise InputError(f"columns: expected one of {', '.join(_HEADERS)}, got {role!r}.{nearest(role, _HEADERS)}")
    key = re.escape(folded(named["bus"]).replace("_", " ")) if "bus" in named else f"({_HEADERS['bus']})[.:*]?$"
    own = {label_and_unit(header)[0] for header in named.values()}
    return Layout(
        re.compile(key), lambda label: bool(_role(label)) or label_and_unit(label)[0] in own,
        lambda cell: not is_value(cell) and folded(cell) in buses,
    )


def by_role(cells: pd.DataFrame, named: Mapping[str, str], file: str) -> dict[str, pd.Series]:
    """The columns that are read. ``named`` gives the header of some roles. Of several names, the first counts."""
    found = {role: find_columns(cells, header, f"columns.{role}", file, False) for role, header in named.items()}
    taken = {header for headers in found.values() for header in headers}
    for header in cells:
        if header not in taken and (role := _role(header)) and role not in named:
            found.setdefault(role, []).append(header)
    for role in _NEEDED:
        if role not in found:
            cause = f"there is no column for the {role} among {listed(cells, 30)}"
            raise InputError(f'{cause}; name it, as in columns = {{ {role} = "its header" }}', file)
    for role, headers in found.items():
        if len(headers) > 1 and role not in ("name", "kind"):
            cause = f"{' and '.join(headers)} may each be the {role}"
            raise InputError(f'{cause}; name one, as in columns = {{ {role} = "{headers[0]}" }}', file)
    columns = {role: cells[headers[0]] for role, headers in found.items()}
    if len(kinds := found.get("kind", [])) > 1:  # such as Generation and PV
        columns["kind"] = pd.Series(lines_of(cells[kinds].to_numpy()), cells.index, name=" and ".join(kinds))
    for header in cells.columns.difference([*kinds, *(column.name for column in columns.values())], sort=False):
        missing = [role for role in _HEADERS if role not in columns]
        if hint := nearest(label_and_unit(header)[0].replace(" ", "_"), missing):
            note(file, f"column {header} is not read.{hint} Then name it in columns.")
        else:
            skipped(file, f"column {header or 1}", "a request has no such value")
    return columns
