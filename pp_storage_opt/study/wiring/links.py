"""The links between the nodes of the union, and the versions that projects and outages make of each."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...tables.equipment import number
from ..measures import Changes, Element, Measures
from ..network import Network
from .union import Form, Forms, Union, convert_forms
from .ways import Members, Ways, in_parallel

Version = tuple[int, ...]  # the projects that are built on a link
_MOST_VERSIONS = 2000
_ENDS = {"line": ("from_bus", "to_bus"), "impedance": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
_TAP = ("tap_min", "tap_max", "tap_neutral", "tap_step_percent", "tap_step_degree", "tap_side")
_NOTHING: dict[str, Any] = {}


class Unsupported(Exception):
    """The study is not of a kind that a wiring describes. The message says why."""


def _connects(cells: dict[str, Any]) -> bool | None:
    """None if some changes switch nothing."""
    return cells.get("closed", cells.get("in_service"))


@dataclass(frozen=True)
class Branch:
    """A member of a link. ``gates`` are the elements that must be closed or in service to connect each of its ends."""

    element: Element
    winding: int
    flipped: bool
    gates: tuple[tuple[Element, ...], tuple[Element, ...]]


@dataclass
class Links:
    """Branches between the same two nodes are one link. ``switched`` says what is connected in the net as it is."""

    union: Union
    network: Network
    measures: Measures
    offered: np.ndarray
    switched: dict[Element, bool]
    branches: list[list[Branch]] = field(default_factory=list)
    versions: list[tuple[int, Version]] = field(default_factory=list)
    unlike_taps: set[int] = field(default_factory=set)  # versions whose taps do not move alike

    def __post_init__(self) -> None:
        self.start, self.end = self._group()
        self.on_element = defaultdict[Element, set[int]](set)
        for link, branches in enumerate(self.branches):
            for branch in branches:
                for element in (branch.element, *branch.gates[0], *branch.gates[1]):
                    self.on_element[element].add(link)
        self._of_link = self._enumerate_versions()
        self._trafos = self.union.inputs.net.trafo.to_dict("index")
        self._forms: dict[tuple[Element, int, float], int] = {}
        self._wanted: list[Form] = []
        self._rows: list[tuple[int, int, float]] = []
        self._members: list[tuple[int, Branch, int, bool, bool]] = []

    def _group(self) -> np.ndarray:
        net, network, gates = self.union.inputs.net, self.network, self._gates()
        links, seen = dict[tuple[int, int], int](), defaultdict[Element, int](int)
        index = {name: net[name].index.tolist() for name in set(network.element.tolist())}
        columns = network.start, network.end, network.element, network.position
        for start, end, name, position in zip(*(column.tolist() for column in columns), strict=True):
            element = name, index[name][position]
            seen[element] += 1
            if start == end:
                continue
            flipped = (end, start) in links
            if (link := links.setdefault((end, start) if flipped else (start, end), len(links))) == len(self.branches):
                self.branches.append([])
            own = tuple(gates.get((element, 0), ())), tuple(gates.get((element, 1), ()))
            self.branches[link].append(Branch(element, seen[element] - 1, flipped, own[::-1] if flipped else own))
        return np.array(list(links), dtype=int).reshape(-1, 2).T

    def _gates(self) -> dict[tuple[Element, int], list[Element]]:
        net, gates = self.union.inputs.net, defaultdict[tuple[Element, int], list[Element]](list)
        switches = net.switch.loc[[row for name, row in self.switched if name == "switch"]]
        for row, bus, index, kind in switches[["bus", "element", "et"]].itertuples():
            if kind != "b":
                name = "line" if kind == "l" else "trafo"
                gates[(name, index), int(bus != net[name].at[index, _ENDS[name][0]])].append(("switch", row))
        buses = [row for name, row in self.switched if name == "bus"]
        for name, ends in _ENDS.items():
            for end, column in enumerate(ends):
                for row, bus in net[name][column][net[name][column].isin(buses)].items():
                    for side in [end] if name == "line" else (0, 1):  # only a line hangs open at a dead bus
                        gates[(name, row), side].append(("bus", bus))
        own = {element: element for element in self.switched if element[0] not in ("switch", "bus")}
        own |= {("impedance", row): ("switch", switch) for row, switch in self.union.stand_ins.items()}
        for element, gate in own.items():
            for side in (0, 1):
                gates[element, side].append(gate)
        return gates

    def _enumerate_versions(self) -> list[range]:
        changes, projects, ranges = self.measures.claims, defaultdict[int, dict[int, None]](dict), []
        closing = defaultdict[Element, list[int]](list)
        for project in np.flatnonzero(self.offered).tolist():
            for element, cells in changes[project].items():
                closing[element] += [project] * bool(_connects(cells))
                for link in self.on_element.get(element, ()):
                    projects[link][project] = None
        # What a link carries while it stays on depends on where else its ring is opened, so its versions say that.
        for rivals in (own for own in closing.values() if len(own) > 1):
            opened = [
                element
                for project in rivals
                for element, cells in changes[project].items()
                if element in self.switched and _connects(cells) is False
            ]
            for link in {
                link for element in opened if self.switched[element] for link in self.on_element.get(element, ())
            }:
                projects[link] |= dict.fromkeys(rivals)
        for link in range(len(self.branches)):
            versions: list[Version] = [()]
            for project in sorted(projects.get(link, ())):
                own = changes[project].keys()
                versions += [
                    (*each, project) for each in versions if all(own & changes[k].keys() == set() for k in each)
                ]
                if len(versions) > _MOST_VERSIONS:
                    raise Unsupported("too many measures combine on parallel branches")
            ranges.append(range(len(self.versions), len(self.versions) + len(versions)))
            self.versions += [(link, version) for version in versions]
        return ranges

    def of_elements(self, changes: Changes) -> list[int]:
        """The links on which some changes act."""
        return sorted({link for element in changes for link in self.on_element.get(element, ())})

    def describe(self, links: list[int] | range, during: Changes) -> slice:
        """Note the ways of some links, with some elements switched as given. Returns their rows in ``ways``."""
        first = len(self._rows)
        for link in links:
            for version in self._of_link[link]:
                self._describe_version(link, version, during)
        return slice(first, len(self._rows))

    def _describe_version(self, link: int, version: int, during: Changes) -> None:
        changes, projects = self.measures.claims, self.versions[version][1]

        def project_on(element: Element) -> int:
            return next((project for project in projects if element in changes[project]), -1)

        def is_open(gate: Element) -> bool:
            cells = during.get(gate) or (changes[project][gate] if (project := project_on(gate)) >= 0 else _NOTHING)
            return not cells.get("closed" if gate[0] == "switch" else "in_service", self.switched[gate])

        members, movers = list[tuple[Branch, int, bool, bool]](), {}
        for branch in self.branches[link]:
            (name, row), (at_start, at_end) = branch.element, (not any(map(is_open, gates)) for gates in branch.gates)
            members.append((branch, project := project_on(branch.element), at_start, at_end))
            cells = self._trafos[row] | self._cells(branch.element, project) if name == "trafo" else _NOTHING
            if cells and at_start and at_end and number(cells, "controllable") == 1:
                movers[branch.element] = cells
        for position in self._positions(version, list(movers.values())):
            for branch, project, at_start, at_end in members:
                form = self._form(branch.element, project, position if branch.element in movers else np.nan)
                self._members.append((len(self._rows), branch, form, at_start, at_end))
            self._rows.append((link, version, position))

    def _cells(self, element: Element, project: int) -> dict[str, Any]:
        return self.measures.claims[project][element] if project >= 0 else _NOTHING

    def _positions(self, version: int, taps: list[dict[str, Any]]) -> Iterator[float]:
        """From the net's own position outwards."""
        if not taps:
            yield np.nan
            return
        lowest, highest, neutral = (number(taps[0], name) for name in _TAP[:3])
        if len({tuple(str(cells.get(name)) for name in _TAP) for cells in taps}) > 1 or not lowest <= highest:
            self.unlike_taps.add(version)
            lowest = highest = 0
        present = number(taps[0], "tap_pos", neutral)
        yield from sorted(np.arange(np.ceil(lowest), np.floor(highest) + 1).tolist(), key=lambda at: abs(at - present))

    def _form(self, element: Element, project: int, position: float) -> int:
        """The place among the wanted forms; -1 for the net's own."""
        moves = position == position
        if project < 0 and not moves:
            return -1
        if (key := (element, project, position if moves else np.inf)) not in self._forms:
            self._forms[key] = len(self._wanted)
            cells = (
                self._cells(element, project) | {"in_service": True} | ({"tap_pos": position} if moves else _NOTHING)
            )
            self._wanted.append((element, cells))
        return self._forms[key]

    def ways(self, vm_max: np.ndarray) -> tuple[Ways, Ways]:
        """All that were described: with the ratings of the intact grid, and with those of an outage."""
        forms = convert_forms(self.union.inputs, self._wanted, self.network.base_mva)
        rows = [
            (way, self._place(forms, branch, form), branch.flipped, *ends) for way, branch, form, *ends in self._members
        ]
        way, form, *flags = np.array(rows, dtype=int).reshape(-1, 5).T
        members = Members(way, form, *(flag.astype(bool) for flag in flags))
        link, version, position = np.array(self._rows).reshape(-1, 3).T
        link, version = link.astype(int), version.astype(int)
        at_ends = vm_max[np.array([self.start[link], self.end[link]])]
        intact, in_outage = (
            Ways(link, version, position, **in_parallel(forms, members, own, at_ends)) for own in forms.ratings
        )
        return intact, in_outage

    @staticmethod
    def _place(forms: Forms, branch: Branch, form: int) -> int:
        name, row = branch.element
        return forms.places[name, forms.rows[form] if form >= 0 else row, branch.winding]
