"""One set of tables for scenarios that build different things, with frames by step that make each grid from it."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import InputError, SolverError
from ...study.inputs import Key
from ...study.measures import Changes, Element
from ...study.staged_cells import before_and_after
from ...study.timeline import Timeline
from ...study.variants import Variants
from ...tables.cells import Cells
from ..stages.horizon import Horizon
from ..variant import Years, built_by


def joint_cells(
    variants: Variants, horizons: Sequence[Horizon], projects: Sequence[Years], time: Timeline
) -> tuple[Changes, dict[Key, pd.DataFrame]]:
    """The changes that the tables get, and the cells at each step of ``time``. ``projects`` are by scenario.

    Where scenarios change one element in different ways, the tables get the change that fills the most cells.
    """
    versions = defaultdict[Element, dict[int, np.ndarray]](dict)  # by project, the steps at which it is there
    for scenario, years in enumerate(projects):
        for project in sorted(built_by(years, horizons[0].never - 1)):
            there = (time.scenario == scenario) & (time.year >= years[project])
            for element in variants.measures.changes[project]:
                versions[element][project] = versions[element].get(project, False) | there
    changes, columns = Changes(), defaultdict[Key, dict[int, np.ndarray]](dict)
    for element, steps_of in versions.items():
        each = [(variants.measures.changes[project][element], steps) for project, steps in steps_of.items()]
        last = changes[element] = max((cells for cells, _ in each), key=_filled)
        for cells, steps in (({}, ~np.any(list(steps_of.values()), axis=0)), *each):
            numbers = _acting_like(variants, element, cells, last) if cells is not last and steps.any() else {}
            for column, (own, in_table) in numbers.items():
                columns[element[0], column].setdefault(element[1], np.full(len(time), in_table))[steps] = own
    _add_taps(columns, variants.with_changes(changes).net, horizons, projects, time)
    return changes, {key: pd.DataFrame(series) for key, series in columns.items()}


def _filled(cells: Cells) -> tuple[bool, int]:
    return cells.get("tap_side") is not None, sum(value is not None for value in cells.values())


def _acting_like(variants: Variants, element: Element, cells: Cells, last: Cells) -> dict[str, tuple[float, float]]:
    """The numbers with which an element that has the ``last`` cells acts as with some others."""
    given = variants.inputs.net[element[0]].loc[element[1]]
    undone = {column: None if pd.isna(given.get(column)) else given[column] for column in cells}
    try:
        return before_and_after(variants.with_changes({element: cells} if cells else {}), *element, undone | last)
    except InputError as error:
        raise SolverError(f"two scenarios change {element[0]} {element[1]} in ways that share no row") from error


def _add_taps(
    columns: dict[Key, dict[int, np.ndarray]], tables: dict[str, pd.DataFrame], horizons: Sequence[Horizon],
    projects: Sequence[Years], time: Timeline,
) -> None:
    """Each year's taps, as its scenario has them without new storage."""
    for scenario, year in np.unique([time.scenario, time.year], axis=1).T.tolist():
        steps = (time.scenario == scenario) & (time.year == year)
        for key, moves in horizons[scenario].taps_in(year, built_by(projects[scenario], year)).items():
            resting = tables[key[0]].tap_pos.fillna(tables[key[0]].tap_neutral)
            for row, positions in moves.items():
                columns[key].setdefault(row, np.full(len(time), float(resting[row])))[steps] = positions
