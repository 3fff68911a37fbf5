"""Long tables, with a row per time and meter or zone, turned into a column for each."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from .time_columns import Axis, Times
from .units import split_unit
from .words import cell_text, folded, is_remark, is_value

_REPEATED_BY_CLOCKS = 48  # rows that changes of the clocks may repeat


def key_columns(cells: pd.DataFrame, times: Times, labels: Collection[str], told: list[str]) -> list[str]:
    """The columns that tell the rows of one time apart; none if the table is not long. The first holds the names."""
    if times.axis is Axis.ROWS:
        return told
    when, keys = _moments(times), list(told)
    most, repeats = np.bincount(when).max(), _repeats(when, cells[keys])
    if not keys and most == 1:
        return [name for name in cells if _names_one_element(cells[name], labels)][:1]
    options = [name for name in cells if split_unit(name)[1] is None and 1 < cells[name].nunique() <= 2 * most]
    options.sort(key=lambda name: (not is_remark(cells[name]), not _names_elements(cells[name], labels)))
    for name in options:
        is_long = repeats > _REPEATED_BY_CLOCKS or 3 * repeats >= len(cells)
        leaves_values = any(not is_remark(cells[other]) for other in cells if other not in (*keys, name))
        if is_long and leaves_values and (left := _repeats(when, cells[[*keys, name]])) < 0.9 * repeats:
            keys, repeats = [*keys, name], left
    if _repeats(when, cells[keys]) > _REPEATED_BY_CLOCKS * len(cells) / (when.max() + 1):
        return told
    return keys if told else sorted(keys, key=lambda name: not _names_elements(cells[name], labels))


def widened(cells: pd.DataFrame, times: Times, keys: list[str]) -> tuple[dict[tuple[str, ...], pd.DataFrame], Times]:
    """The other columns for each value of the keys, all on the same rows, and the times of those."""
    when, group = _moments(times), _codes(cells[keys])
    # An hour that occurs twice in autumn stays two rows.
    occurrence = pd.Series(when).groupby([when, group]).cumcount().to_numpy()
    row = _codes(pd.DataFrame({"when": when, "occurrence": occurrence}))
    rows = cells.index[np.unique(row, return_index=True)[1]]
    others = cells.drop(columns=keys)
    grid = np.full((group.max() + 1, len(rows), others.shape[1]), None, dtype=object)
    grid[group, row] = others.to_numpy()
    names = cells[keys].to_numpy()[np.unique(group, return_index=True)[1]]
    parts = (pd.DataFrame(part, rows, others.columns) for part in grid)
    return {tuple(map(cell_text, name)): part for name, part in zip(names, parts, strict=True)}, times.of_rows(rows)


def _moments(times: Times) -> np.ndarray:
    parts = (times.text, times.until, times.number, times.zone)
    return _codes(pd.concat([part for part in parts if part is not None], axis=1, ignore_index=True))


def _codes(cells: pd.DataFrame) -> np.ndarray:
    """A number for each distinct row, in the order in which they first occur."""
    codes = np.zeros(len(cells), dtype=np.int64)
    for _, column in cells.items():
        codes = pd.factorize(codes * (len(cells) + 1) + pd.factorize(column)[0] + 1)[0]
    return codes


def _repeats(when: np.ndarray, keys: pd.DataFrame) -> int:
    return int(pd.Index(when * len(when) + _codes(keys)).duplicated().sum())


def _names_elements(column: pd.Series, labels: Collection[str]) -> bool:
    return any(folded(cell_text(cell)) in labels for cell in column.unique())


def _names_one_element(column: pd.Series, labels: Collection[str]) -> bool:
    first = cell_text(column.iloc[0])
    may_be_a_value = is_value(first) and len(first) < 4
    return folded(first) in labels and not may_be_a_value and column.nunique() == 1 and column.name not in labels
