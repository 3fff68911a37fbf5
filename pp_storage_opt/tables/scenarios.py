"""The tables ``scenario`` and ``scenario_change``: the futures that a plan has to hold in."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, nearest
from .anchors import anchored
from .columns import OVER_THE_YEARS, SCENARIO, SCENARIO_CHANGE
from .frames import appended, as_indices, checked, new_rows, read_table, store, to_numbers
from .references import followed_table
from .scenario_changes import Change, changed_tables, read_change

RATES = ("load_growth", "sgen_growth")
_ONE = 1e-6  # by which the probabilities may miss it

Growth = float | tuple[float, ...]


@dataclass(frozen=True)
class Scenario:
    """One row of ``scenario``. ``growth`` has the options that it replaces, by name."""

    name: str
    probability: float
    growth: dict[str, Growth]
    changes: list[Change]
    row: int


def create_scenario(
    net: pandapowerNet, name: str, probability: float, load_growth: Any = None, sgen_growth: Any = None,
    changes: Iterable[tuple[str, Any, Mapping[str, Any]]] = (), index: int | None = None,
) -> int:
    """Add a future that may come. ``place`` then finds a plan that holds in each, at the least expected cost.

    Args:
        net: the pandapower net.
        name: tells it from the others.
        probability: above 0. Those of all scenarios add up to 1.
        load_growth, sgen_growth: in place of the options of ``place``: a fraction per year, or one from each year to
            the next.
        changes: what differs from the net, each as ``(element, index, {column: value})``. The index may be a list, or
            ``None`` for all rows. The column is one that can follow a profile, or ``first_year`` or ``growth``. The
            value is a number, one per time step, or ``{"factor": 1.2}`` to scale the cell or its profile, such as a
            price. A number for ``scaling`` scales a profile on it, too.
        index: of the new row; by default the next free one.

    Returns:
        The new row of ``net.scenario``. Its changes are rows of ``net.scenario_change``.

    Raises:
        InputError: the name is taken, a value is wrong, or a change names an element or a column that is not there.
    """
    if not isinstance(net, pandapowerNet):
        raise InputError(f"expected a pandapower net, got {type(net).__name__}")
    row = new_rows(net, SCENARIO, 1, {"name": name, "probability": probability}, index)
    label, name = int(row.index[0]), row["name"].iloc[0]
    _check_names(pd.concat([read_table(net, SCENARIO)["name"], row["name"]]))
    for column, given in zip(RATES, (load_growth, sgen_growth), strict=True):
        rates = _growth(given, label, column)
        row[column] = json.dumps(rates) if isinstance(rates, tuple) else np.nan if rates is None else rates
    kept = followed_table(net, net.get(SCENARIO_CHANGE, pd.DataFrame()), SCENARIO_CHANGE, "element_index")
    cells = pd.DataFrame(list(_listed(net, changes)), columns=["element", "element_index", "changes"])
    new = new_rows({SCENARIO_CHANGE: kept}, SCENARIO_CHANGE, len(cells), {"scenario": name, **cells})
    changed_tables(net, [read_change(net, each) for each in new.itertuples()])
    if len(new):
        new = anchored(net, new, "element_index")
        store(net, scenario_change=appended({SCENARIO_CHANGE: kept}, SCENARIO_CHANGE, new))
    store(net, scenario=appended(net, SCENARIO, row))
    return label


def _listed(net: pandapowerNet, changes: Any) -> Iterator[tuple[str, Any, str]]:
    """A row for each element, with its cells as text."""
    for change in changes if isinstance(changes, Iterable) else [] if changes is None else [changes]:
        is_triple = isinstance(change, tuple | list) and len(change) == 3
        if not (is_triple and isinstance(change[0], str) and isinstance(change[2], Mapping)):
            cause = f"expected a list of (element, index, {{column: value}}), which holds {change!r}"
            raise InputError(cause, SCENARIO, column="changes")
        element, rows, cells = change
        try:
            text = json.dumps(dict(cells), default=lambda values: values.tolist())
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"expected numbers for {element}, got {cells!r}", SCENARIO, column="changes") from None
        if rows is None and not len(rows := getattr(net.get(element), "index", ())):
            raise InputError(f"the net has no {element}", SCENARIO, column="changes")
        yield from ((element, row, text) for row in as_indices(rows))


def _growth(cell: Any, row: int, column: str) -> Growth | None:
    """A fraction, or one for each year. Those come as text from a saved net."""
    if cell is None or (np.ndim(cell) == 0 and pd.isna(cell)):
        return None
    try:
        given = json.loads(cell.replace("(", "[").replace(")", "]")) if isinstance(cell, str) else cell
    except ValueError:
        given = cell
    entries = as_indices(given)
    if not entries or any(isinstance(each, bool) or np.ndim(each) or pd.isna(each) for each in entries):
        raise InputError(f"expected a fraction, or one from each year to the next, got {cell!r}", SCENARIO, row, column)
    kind = {column: replace(OVER_THE_YEARS["growth"], name=column)}
    rates = [float(checked(pd.DataFrame({column: [each]}, [row]), SCENARIO, kind).iat[0, 0]) for each in entries]
    return tuple(rates) if np.ndim(given) else rates[0]


def _check_names(names: pd.Series) -> None:
    for wrong, cause in ((names.str.strip() == "", "is empty"), (names.duplicated(), "is taken by another scenario")):
        if wrong.any():
            raise InputError(f"the name {names[wrong].iloc[0]!r} {cause}", SCENARIO, wrong.idxmax(), "name")


def has_scenarios(net: Any) -> bool:
    """Whether a net has any, or changes that are meant for one."""
    return isinstance(net, pandapowerNet) and any(len(net.get(table, ())) for table in (SCENARIO, SCENARIO_CHANGE))


def read_scenarios(net: pandapowerNet) -> list[Scenario]:
    """The checked scenarios, with the present indices of what they change."""
    table = read_table(net, SCENARIO)
    _check_names(table["name"])
    followed_table(net, net.get(SCENARIO_CHANGE, pd.DataFrame()), SCENARIO_CHANGE, "element_index")
    changes, names = read_table(net, SCENARIO_CHANGE), table["name"].tolist()
    for row, name in changes.scenario[~changes.scenario.isin(names)].items():
        raise InputError(f"there is no scenario {name!r}.{nearest(name, names)}", SCENARIO_CHANGE, row, "scenario")
    if len(table) and abs((total := to_numbers(table.probability).sum()) - 1) > _ONE:
        raise InputError(f"the probabilities add up to {total:.7g}, and not to 1", SCENARIO, column="probability")
    return [
        Scenario(
            row.name, row.probability / total,
            {name: own for name in RATES if (own := _growth(getattr(row, name), row.Index, name)) is not None},
            [read_change(net, each) for each in changes[changes.scenario == row.name].itertuples()], row.Index,
        )
        for row in table.itertuples()
    ]


def find_scenario(net: pandapowerNet, name: Any) -> Scenario:
    """The scenario of that name."""
    by_name = {scenario.name: scenario for scenario in read_scenarios(net)}
    if str(name) not in by_name:
        known = f"It has {', '.join(map(repr, by_name))}" if by_name else "It has none: see create_scenario"
        raise InputError(f"the net has no scenario {name!r}. {known}")
    return by_name[str(name)]


def without_scenarios(net: pandapowerNet) -> pandapowerNet:
    """A shallow copy of the net as its own tables have it."""
    return pandapowerNet({key: value for key, value in net.items() if key not in (SCENARIO, SCENARIO_CHANGE)})


def as_in(net: pandapowerNet, scenario: Scenario) -> pandapowerNet:
    """A shallow copy with a scenario's changes. No element holds its growth, so for that it stays, as the only one."""
    changed = pandapowerNet({**without_scenarios(net), **changed_tables(net, scenario.changes)})
    if scenario.growth:
        changed[SCENARIO] = net[SCENARIO].loc[[scenario.row]].assign(probability=1.0)
    return changed


def only_scenario(net: pandapowerNet) -> Scenario:
    """For a question about one future. A net that has several is refused."""
    first, *others = read_scenarios(net)
    if others:
        raise InputError(
            f"this works on one future at a time, and the net has {len(others) + 1} scenarios. Give it "
            f"in_scenario(net, {first.name!r}), or plan.net({first.name!r}), and likewise for the others", SCENARIO,
        )
    return first
