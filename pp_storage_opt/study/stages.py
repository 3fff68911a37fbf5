"""A grid that is built in stages. Its tables have the last one, and frames by step have what was before."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..tables.cells import WINDINGS, set_cells, why_tap_is_idle
from ..tables.grid_candidates import TABLE
from .inputs import Inputs, Key
from .measures import Measures
from .network import DEFAULT_LOADING_PERCENT
from .study import Study

STAGED = ("line", "trafo", "trafo3w", "impedance", "switch", "shunt")
NEW_STORAGE: Key = ("storage", "in_service")
_LABELS = ("std_type", "name", "type", "vector_group")
_IF_EMPTY = {"max_loading_percent": DEFAULT_LOADING_PERCENT, "controllable": 0.0}


def check_staging(inputs: Inputs, study: Study, measures: Measures) -> None:
    """Refuse what cannot be built in stages."""
    options = study.options
    for refused, reason in (
        (study.components, "a coupled net, which is planned in one model"),
        (inputs.tap_controls, "tap controllers, whose moves would depend on every year before"),
        (options.extra, "extra, which may link any years"),
        (options.n_units, "n_units, as units that have to be built would all wait for the last year"),
        (inputs.direct_current, "a DC grid"),
    ):
        if refused:
            raise InputError(f"staged does not go with {reason}")
    for row in measures.rows.itertuples():
        try:
            _cells_before(inputs, row.element, row.element_index, row.cells)
        except InputError as error:
            raise InputError(error.cause, TABLE, row.Index, "changes") from None


def _cells_before(inputs: Inputs, element: str, row: int, cells: dict[str, Any]) -> dict[str, float]:
    """Numbers that make an element with these cells act as it did without them."""
    if element not in STAGED:
        raise InputError(f"a staged plan changes only {', '.join(STAGED)}")
    old = inputs.net[element].loc[row].to_dict()
    if element in WINDINGS and why_tap_is_idle(old) and not why_tap_is_idle(new := old | cells):
        old |= {column: new[column] for column in new if column.startswith("tap_")} | {"tap_pos": new["tap_neutral"]}
        cells = cells | {"tap_pos": new["tap_pos"]}
    before = {}
    for column, value in cells.items():
        was = _IF_EMPTY.get(column) if pd.isna(old.get(column)) else old[column]
        if column in _LABELS or was is None or (was == value and not pd.isna(value)):
            continue
        if isinstance(was, str):
            raise InputError(f"a staged plan cannot change {column}, which is no number")
        before[column] = float(was)
    return before


def staged_frames(inputs: Inputs, measures: Measures, first_years: np.ndarray) -> dict[Key, pd.DataFrame]:
    """The cells that some projects change, at each step. ``inputs`` are those of the grid as it is."""
    columns: dict[Key, dict[int, np.ndarray]] = defaultdict(dict)
    for project in np.flatnonzero((first_years > 0) & (first_years <= inputs.time.year.max())):
        for (element, row), cells in measures.changes[project].items():
            for column, before in _cells_before(inputs, element, row, cells).items():
                after = float(cells[column] if column in cells else inputs.net[element].at[row, column])
                columns[element, column][row] = np.where(inputs.time.year < first_years[project], before, after)
    return {key: pd.DataFrame(series) for key, series in columns.items()}


def moving_taps(inputs: Inputs, element: str, rows: pd.Index) -> np.ndarray:
    """Row × step: whether the plan or a controller moves a transformer's tap."""
    controlled = rows.isin([control.row for control in inputs.tap_controls if control.element == element])
    chosen = inputs.series(element, "controllable")[inputs.net[element].index.get_indexer(rows)] == 1
    return np.broadcast_to(chosen | controlled[:, None], (len(rows), len(inputs.time)))


def stages_of(inputs: Inputs) -> list[tuple[np.ndarray, Inputs]]:
    """The steps of each stage, and its inputs with all in their tables. Taps that move are at their start."""
    frames = dict(inputs.chosen)
    for element in (element for element in WINDINGS if (element, "tap_pos") in frames):
        frame = frames[element, "tap_pos"]
        frames[element, "tap_pos"] = frame.mask(moving_taps(inputs, element, frame.columns).T)
    settings = np.hstack([np.zeros((len(inputs.time), 1)), *(frame.fillna(np.inf) for frame in frames.values())])
    stages = []
    for steps in np.split(np.arange(len(settings)), np.flatnonzero((settings[1:] != settings[:-1]).any(axis=1)) + 1):
        net = pandapowerNet({**inputs.net, **{element: inputs.net[element].copy() for element, _ in frames}})
        for (element, column), frame in frames.items():
            kind = bool if column in ("in_service", "closed", "controllable") else float
            for row, value in frame.iloc[steps[0]].dropna().items():
                set_cells(net[element], row, {column: kind(value)})
        stages.append((steps, replace(inputs, net=net, time=inputs.time.take(steps), chosen={}, notes=[], quiet=True)))
    return stages
