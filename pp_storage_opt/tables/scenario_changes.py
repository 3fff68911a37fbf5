"""What a scenario may change in an element, and the tables and profiles with those changes."""

from collections import defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, nearest
from .anchors import follow
from .cells import Cells, from_text, set_rows
from .columns import ADDED_COLUMNS, EXPORT_PRICE, IMPORT_PRICE, OVER_THE_YEARS, SCENARIO_CHANGE
from .frames import checked, read_table, to_numbers
from .profiles import PROFILE_VARIABLES, SWITCHES, Link, add_links
from .time_steps import read_time_steps

_GROWING = ("load", "sgen", "load_dc")
_FACTOR = "factor"


class Change(NamedTuple):
    """A row of ``scenario_change``."""

    label: int
    element: str
    row: int
    cells: Cells

    def error(self, cause: str, column: str = "changes") -> InputError:
        """For what is wrong with it."""
        return InputError(cause, SCENARIO_CHANGE, self.label, column)


def read_change(net: pandapowerNet, row: Any) -> Change:
    """The checked change in a row of the table."""
    change, element = Change(row.Index, row.element, int(row.element_index), {}), row.element
    if element not in PROFILE_VARIABLES:
        cause = f"a scenario cannot change {element!r}, but only {', '.join(PROFILE_VARIABLES)}."
        raise change.error(cause + nearest(element, PROFILE_VARIABLES), "element")
    if change.row not in net.get(element, pd.DataFrame()).index:
        raise change.error(f"{element} {change.row} is not in the net", "element_index")
    try:
        cells = from_text(row.changes)
        for column, value in cells.items():
            _check_cell(net[element], element, column, value)
    except InputError as error:
        raise change.error(error.cause) from None
    return change._replace(cells=cells)


def _check_cell(table: pd.DataFrame, element: str, column: str, value: Any) -> None:
    allowed = (*PROFILE_VARIABLES[element], *(OVER_THE_YEARS if element in _GROWING else ()))
    if column not in allowed:
        choices = f"A scenario can change {', '.join(allowed)}."
        if column in table or column in ADDED_COLUMNS.get(element, ()):
            raise InputError(f"{element}.{column} cannot differ by scenario. {choices}")
        raise InputError(f"{element} has no column {column!r}. {choices}{nearest(column, allowed)}")
    values = value if isinstance(value, list) else [value]
    if column in OVER_THE_YEARS:
        is_valid, expected = value is None or _is_number(value), "a number, or None"
    elif column in SWITCHES:
        is_valid, expected = all(each in (True, False) for each in values), "True or False, or one per time step"
    else:
        values = [value[_FACTOR]] if isinstance(value, dict) and set(value) == {_FACTOR} else values
        is_valid, expected = all(map(_is_number, values)), 'a number, one per time step, or {"factor": 1.2}'
    if not is_valid:
        raise InputError(f"{column}: expected {expected}, got {str(value)[:80]}")
    if column in OVER_THE_YEARS:
        try:
            checked(pd.DataFrame({column: [value]}), element, OVER_THE_YEARS)
        except InputError as error:
            raise InputError(f"{column}: {error.cause}") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def changed_tables(net: pandapowerNet, changes: Sequence[Change]) -> dict[str, Any]:
    """The entries that put some changes into a net, which itself stays as it is."""
    draft = pandapowerNet({**net, **{element: net[element].copy() for element in {each.element for each in changes}}})
    links = read_table(net, "profile_link")
    linked = dict(zip(zip(links.element, links.element_index, links.variable, strict=True), links.index, strict=True))
    rows, series, seen = defaultdict[str, dict[int, Cells]](dict), list[Link](), set[tuple[str, int, str]]()
    for change in changes:
        element, row = change.element, change.row
        for column, value in _with_export_price(change, links, linked).items():
            if (key := (element, row, column)) in seen:
                raise change.error(f"the scenario changes {column} of {element} {row} twice")
            seen.add(key)
            factor = value[_FACTOR] if isinstance(value, dict) else None
            if isinstance(value, list):
                series.append(Link(*key, _by_step(net, change, column, value)))
            elif key not in linked:
                rows[element].setdefault(row, {})[column] = _new_cell(net[element], change, column, value)
            elif factor is not None or column == "scaling":
                links.loc[linked[key], "factor"] *= value if factor is None else factor
            else:
                links.loc[linked[key], ["series", "factor"]] = None, float(value)
                if column in net[element]:
                    rows[element].setdefault(row, {})[column] = _new_cell(net[element], change, column, value)
    for element, cells in rows.items():
        set_rows(draft[element], cells)
    if seen & linked.keys():
        present = follow(net, net.profile_link, "element_index")[0]
        draft["profile_link"] = present.assign(series=links.series, factor=links.factor)
    if series:
        add_links(draft, series)
    return {key: value for key, value in draft.items() if value is not net.get(key)}


def _with_export_price(change: Change, links: pd.DataFrame, linked: dict[Any, int]) -> Cells:
    """Where export earns the price of import, it goes on doing so."""
    prices = [linked.get((change.element, change.row, name)) for name in (IMPORT_PRICE, EXPORT_PRICE)]
    is_alone = IMPORT_PRICE in change.cells and EXPORT_PRICE not in change.cells
    if is_alone and None not in prices and len(links.loc[prices, ["series", "factor"]].drop_duplicates()) == 1:
        return change.cells | {EXPORT_PRICE: change.cells[IMPORT_PRICE]}
    return change.cells


def _by_step(net: pandapowerNet, change: Change, column: str, values: list[float]) -> np.ndarray:
    if len(values) != (steps := len(read_time_steps(net))):
        raise change.error(f"{column} has {len(values)} values, but the net has {steps} time steps")
    return np.array(values, dtype=float)


def _new_cell(table: pd.DataFrame, change: Change, column: str, value: Any) -> Any:
    if not isinstance(value, dict):
        return bool(value) if column in SWITCHES else np.nan if value is None else float(value)
    if np.isnan(cell := to_numbers(table.reindex(index=[change.row], columns=[column])[column])[0]):
        raise change.error(f"{change.element} {change.row} has no {column} that a factor could scale")
    return float(cell * value[_FACTOR])


def replaced_profiles(net: pandapowerNet, changes: Sequence[Change]) -> list[tuple[str, int, str]]:
    """The cells whose time series a single number replaces, which may be meant as a factor."""
    links = read_table(net, "profile_link").dropna(subset="series")
    varying = set(zip(links.element, links.element_index, links.variable, strict=True))
    return [
        (change.element, change.row, column) for change in changes for column, value in change.cells.items()
        if (change.element, change.row, column) in varying and column != "scaling" and _is_number(value) and value
    ]
