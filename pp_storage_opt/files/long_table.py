"""Long tables, with a row per time and meter or zone, turned into a column for each."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from .stamps import split_intervals
from .time_columns import Axis, Times
from .units import split_unit
from .words import cell_text, folded, is_remark, is_value

_REPEATED_BY_CLOCKS = 48  # rows that changes of the clocks may repeat
_LONG_SHARE = 0.19  # of rows that repeat a time: a fifth, where one series is hourly and one has quarter-hours


def key_columns(cells: pd.DataFrame, times: Times, labels: Collection[str], told: list[str]) -> list[str]:
    """The columns that tell the rows of one time apart; none if the table is not long. The first holds the names."""
    if times.axis is Axis.ROWS:
        return told
    when, keys = _moments(_without_ends(times)), list(told)
    most, repeats = np.bincount(when).max(), _repeats(when, cells[keys])
    copies = _repeats(when, cells) if repeats else 0  # rows that are given twice
    repeats -= copies
    if not keys and repeats <= _REPEATED_BY_CLOCKS and repeats < _LONG_SHARE * len(cells):
        return [name for name in cells if labels and _holds_names(cells[name], labels)][:1]
    options = [name for name in cells if split_unit(name)[1] is None and 1 < cells[name].nunique() <= 2 * most]
    options.sort(key=lambda name: (not is_remark(cells[name]), not _names_elements(cells[name], labels)))
    for name in options:
        is_long = repeats > _REPEATED_BY_CLOCKS or repeats >= _LONG_SHARE * len(cells)
        leaves_values = any(not is_remark(cells[other]) for other in cells if other not in (*keys, name))
        if is_long and leaves_values and (left := _repeats(when, cells[[*keys, name]]) - copies) < 0.9 * repeats:
            keys, repeats = [*keys, name], left
    if repeats > _REPEATED_BY_CLOCKS * len(cells) / (when.max() + 1):
        return told
    return keys if told else sorted(keys, key=lambda name: not _names_elements(cells[name], labels))


def widened(cells: pd.DataFrame, times: Times, keys: list[str]) -> tuple[dict[tuple[str, ...], pd.DataFrame], Times]:
    """The other columns for each value of the keys, all on the same rows, and the times of those."""
    when, group = _moments(times), _codes(cells[keys])
    # An hour that occurs twice in autumn stays two rows.
    occurrence = _occurrences(group * len(when) + when)
    row = _codes(pd.DataFrame({"when": when, "occurrence": occurrence}))
    rows = cells.index[np.unique(row, return_index=True)[1]]
    others = cells.drop(columns=keys)
    grid = np.full((group.max() + 1, len(rows), others.shape[1]), None, dtype=object)
    grid[group, row] = others.to_numpy()
    names = cells[keys].to_numpy()[np.unique(group, return_index=True)[1]]
    parts = (pd.DataFrame(part, rows, others.columns) for part in grid)
    return {tuple(map(cell_text, name)): part for name, part in zip(names, parts, strict=True)}, times.of_rows(rows)


def _without_ends(times: Times) -> Times:
    """The rows' starts alone, as series with different steps share their starts but not their ends."""
    if times.text is None:
        return times
    codes, distinct = pd.factorize(times.text)
    starts, _ = split_intervals(pd.Series(distinct), times.axis)
    return times._replace(text=pd.Series(pd.factorize(starts)[0][codes], times.text.index), until=None)


def _moments(times: Times) -> np.ndarray:
    parts = (times.text, times.until, times.number, times.zone)
    return _codes(pd.concat([part for part in parts if part is not None], axis=1, ignore_index=True))


def _codes(cells: pd.DataFrame) -> np.ndarray:
    """A number for each distinct row, in the order in which they first occur."""
    codes = np.zeros(len(cells), dtype=np.int64)
    for _, column in cells.items():
        own, distinct = pd.factorize(column)
        codes = pd.factorize(codes * (len(distinct) + 1) + own + 1)[0]
    return codes


def _occurrences(codes: np.ndarray) -> np.ndarray:
    """How often each code has occurred before."""
    order, counts = np.argsort(codes, kind="stable"), np.empty_like(codes)
    counts[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return counts


def _repeats(when: np.ndarray, keys: pd.DataFrame) -> int:
    # Sorting millions of distinct numbers is quicker than hashing them.
    return int((np.diff(np.sort(when * len(when) + _codes(keys))) == 0).sum())


def _names_elements(column: pd.Series, labels: Collection[str]) -> bool:
    return any(folded(cell_text(cell)) in labels for cell in column.unique())


def _holds_names(column: pd.Series, labels: Collection[str]) -> bool:
    """Whether every cell names an element. Short numbers are more likely values than indices."""
    texts = (folded(cell_text(cell)) for cell in column.unique())
    return all(text in labels and not (is_value(text) and len(text) < 4) for text in texts)
