"""A built candidate beside its element as it was, and the clause of an order that some of them make."""

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import pandas as pd
from pandapower import pandapowerNet

from ...study.works import NOWHERE
from ...tables.cells import WINDINGS
from ...tables.dc_names import ac_name
from ...tables.equipment import Values, filled_cells
from ..words import as_name, listing, some

# The kinds of work. One that holds several takes the first.
STATION, SPLIT, NEW_LINE, LINE, TRANSFORMER, OPEN_POINT, TAP, OTHER = KINDS = (
    "new station", "split feeder", "new line", "line reinforcement", "transformer upgrade", "moved open point",
    "tap setting", "other change",
)
ENDS = {
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    **dict.fromkeys(WINDINGS, ("hv_bus", "lv_bus")),
}
_Key = TypeVar("_Key", bound=Hashable)


class Clause(NamedTuple):
    """A part of an order, in full and in a few words."""

    kind: str
    action: str
    summary: str


@dataclass(frozen=True, eq=False)
class Change:
    """``table`` is the user's, and ``element`` its AC counterpart. ``given`` are the candidate's own changes."""

    table: str
    element: str
    index: int
    given: Values
    before: Values
    after: Values
    project: int
    item: str
    ends: tuple[int, int]
    places: tuple[int, int]  # the same for buses that a closed switch joins

    @property
    def is_new(self) -> bool:
        """Whether the element is put into service."""
        return self._turns("in_service", True)

    @property
    def opens(self) -> bool:
        """Whether a switch is opened, or a line taken out of service."""
        return self._turns("closed", False) or (self.element == "line" and self._turns("in_service", False))

    @property
    def closes(self) -> bool:
        """Whether a switch is closed."""
        return self._turns("closed", True)

    @property
    def length_km(self) -> float:
        """Of a line that is worked on; else 0."""
        return float(self.after["length_km"]) if self.element == "line" and not self.opens else 0.0

    @property
    def added(self) -> int:
        """How many more run in parallel."""
        return max(int(self.after.get("parallel", 1) - self.before.get("parallel", 1)), 0)

    def _turns(self, column: str, value: bool) -> bool:
        return self.given.get(column) == value and bool(self.before.get(column, not value)) != value


def read_changes(net: pandapowerNet, rows: pd.DataFrame) -> list[Change]:
    """One for each of some built candidates. ``net`` is the private copy of the grid as it was."""
    elements = {table: table if len(net.get(table, ())) else ac_name(table, "")[0] for table in set(rows.element)}
    earlier = {
        table: net[element].loc[rows.element_index[rows.element == table].unique()].to_dict("index")
        for table, element in elements.items()
    }
    changes = []
    for row in rows.itertuples():
        element, index = elements[row.element], int(row.element_index)
        before = earlier[row.element][index]
        start, end = (index if element == "bus" else int(before[name]) for name in ENDS.get(element, ("bus", "bus")))
        places = (start, end) if row.from_place == NOWHERE else (row.from_place, row.to_place)
        changes.append(Change(
            row.element, element, index, row.changes, filled_cells(before), filled_cells(before | row.cells),
            row.position, as_name(row.item), (start, end), places,
        ))
    return changes


def grouped(changes: Iterable[Change], key: Callable[[Change], _Key]) -> dict[_Key, list[Change]]:
    """Changes by a key, in the order in which they come."""
    groups: dict[_Key, list[Change]] = {}
    for change in changes:
        groups.setdefault(key(change), []).append(change)
    return groups


def settings(changes: Sequence[Change], said: Collection[str] = ()) -> str:
    """Such as "df to 0.9 and max_i_ka to 0.3": the given cells that other words have not ``said``."""
    values: dict[str, dict[Any, None]] = {}
    for change in changes:
        for column, value in change.given.items():
            if column not in said:
                values.setdefault(column, {})[value] = None
    return listing([f"{column} to {_values(list(own))}" for column, own in values.items()])


def with_settings(changes: Sequence[Change], said: Collection[str]) -> str:
    """The same as the end of a clause, so that an order leaves no change out."""
    return f", and set {rest}" if (rest := settings(changes, said)) else ""


def _values(values: list[Any]) -> str:
    if not all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
        return some(list(map(str, values)))
    return f"{values[0]:g}" if len(values) == 1 else f"between {min(values):g} and {max(values):g}"
