"""The ``grid_candidate`` table: priced changes to the cells of pandapower's own tables."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, nearest
from .anchors import anchored
from .built_changes import as_it_was
from .cells import Cells, as_text, from_text
from .changes import Grid
from .columns import OVER_THE_YEARS
from .frames import appended, new_rows, read_table, store
from .profiles import PROFILE_VARIABLES
from .references import followed_table

TABLE = "grid_candidate"
_ELEMENTS = [element for element in PROFILE_VARIABLES if element not in ("poly_cost", "balancing_product")]


def create_grid_candidate(
    net: pandapowerNet, element: str, element_index: int, changes: Mapping[str, Any], capex_eur: float = 0.0,
    lifetime_years: float = 40.0, opex_percent_per_year: float = 0.0, project: str | None = None,
    name: str | None = None, in_service: bool = True, index: int | None = None, dig_eur: float = 0.0,
) -> int:
    """Offer a change to one element of the grid. At most one candidate per element is built.

    Args:
        net: the pandapower net.
        element, element_index: the table, such as ``"line"`` or ``"trafo"``, and the row to change.
        changes: the new value of each column, such as ``{"parallel": 2}``. A ``std_type`` makes the element anew.
        capex_eur: the investment.
        lifetime_years: the time over which the investment is paid off.
        opex_percent_per_year: the upkeep, as a share of the investment.
        project: a label. Rows with the same one are built together or not at all.
        name: free text.
        in_service: whether the change is on offer.
        index: of the new row; by default the next free one.
        dig_eur: a further investment, which all lines that join up and are laid in one year pay once.

    Returns:
        The new row of ``net.grid_candidate``.

    Raises:
        InputError: the element is not in the net, a change or a value is wrong, or a project changes one element twice.
    """
    row = {
        "element": element, "element_index": element_index, "changes": changes, "capex_eur": capex_eur,
        "lifetime_years": lifetime_years, "opex_percent_per_year": opex_percent_per_year, "project": project,
        "name": name, "in_service": in_service, "dig_eur": dig_eur,
    }
    return int(add_grid_candidates(net, [row], index=index)[0])


def add_grid_candidates(
    net: pandapowerNet, rows: Sequence[Mapping[str, Any]], replacing: Any = (), index: Any = None,
    std_types: Mapping[str, Any] | None = None,
) -> np.ndarray:
    """Check and store rows in place of some others, and return their indices. ``std_types`` become the net's."""
    for row in rows:
        if not isinstance(row["changes"], Mapping) or not all(map(np.isscalar, row["changes"].values())):
            cause = f"expected columns with one new value each, such as {{'parallel': 2}}, got {row['changes']!r}"
            raise InputError(cause, TABLE, column="changes")
    kept = followed_table(net, net.get(TABLE, pd.DataFrame()).drop(list(replacing)), TABLE, "element_index")
    if len(kept) and "dig_eur" not in kept:  # or the new rows would leave NaN, which is no price
        kept = kept.assign(dig_eur=0.0)
    columns = {name: [row.get(name) for row in rows] for name in dict.fromkeys(key for row in rows for key in row)}
    columns["changes"] = [as_text(row["changes"]) for row in rows]
    new = new_rows({TABLE: kept}, TABLE, len(rows), columns, index)
    types = {"std_types": std_types or net.std_types}
    _cells_of(pandapowerNet({**as_it_was(net)[0], **types}), new)
    _check_projects(appended({TABLE: kept}, TABLE, new))
    store(net, grid_candidate=appended({TABLE: kept}, TABLE, anchored(net, new, "element_index")))
    net.update(types)
    return new.index.to_numpy()


def read_grid_candidates(net: pandapowerNet) -> pd.DataFrame:
    """The checked rows on offer, with ``changes`` and all the ``cells`` that these set as dicts.

    A project is on offer only if all its rows are in service.
    """
    table = read_table(net, TABLE)
    withdrawn = table.project[~table.in_service].dropna()
    table = table[table.in_service & ~table.project.isin(withdrawn)]
    _check_projects(table)
    cells, parsed = _cells_of(net, table), cache(from_text)
    changes = [dict(parsed(text)) for text in table.changes]
    return table.assign(changes=pd.Series(changes, table.index, object), cells=pd.Series(cells, table.index, object))


def _cells_of(net: pandapowerNet, table: pd.DataFrame) -> list[Cells]:
    if table.empty:
        return []
    grid, cells, resolved = Grid(net), [], dict[tuple[str, int, str], Cells]()
    for row, element, index, changes in table[["element", "element_index", "changes"]].itertuples():
        if element not in _ELEMENTS:
            raise InputError(
                f"'{element}' is no table of the grid.{nearest(element, _ELEMENTS)}", TABLE, row, "element"
            )
        if (kind := grid.kinds(element).get(index)) is None:
            raise InputError(f"{element} {index} is not in the net", TABLE, row, "element_index")
        if (key := (element, kind, changes)) not in resolved:
            try:
                resolved[key] = grid.resolved(element, index, from_text(changes))
                for column in resolved[key].keys() & OVER_THE_YEARS:
                    raise InputError(f"{column} is no choice of the plan; a scenario can change it")
            except InputError as error:
                raise InputError(error.cause, TABLE, row, "changes") from None
        cells.append(dict(resolved[key]))
    return cells


def _check_projects(table: pd.DataFrame) -> None:
    keys = table.reindex(columns=["project", "element", "element_index"]).dropna()
    if (twice := keys.astype({"project": str}).duplicated()).any():
        project, element, index = keys.loc[twice.idxmax()]
        raise InputError(
            f"project '{project}' contradicts itself: it has two rows for {element} {index:g}, and at most one "
            "candidate per element is built. Put the changes into one row", TABLE, twice.idxmax(), "project",
        )
