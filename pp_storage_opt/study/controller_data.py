"""What a net's ``ConstControl`` controllers write at each step, read as ``run_timeseries`` reads it."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl
from pandapower.control.run_control import get_controller_order
from pandapower.timeseries import DFData

from ..errors import InputError
from ..tables.controller_table import read_levels
from ..tables.der_controls import as_const_control, is_der_control
from ..tables.frames import as_indices, to_numbers
from ..tables.time_steps import read_time_steps

_HOUR = pd.Timedelta(hours=1)


def is_plain_const_control(control: Any) -> bool:
    """Whether a controller only writes its data. A subclass with steps of its own may do anything."""
    steps = ("time_step", "control_step")
    return all(getattr(type(control), step, None) is getattr(ConstControl, step) for step in steps)


def data_controllers(net: pandapowerNet) -> dict[int, ConstControl]:
    """The plain ``ConstControl`` controllers in service that have data, by row, in the order in which they write.

    A ``DERController`` with a ``p_profile`` counts as one.
    """
    table = net.controller.astype({"in_service": bool})
    rows = {
        id(control): row for row, control in table.object[table.in_service].items()
        if (is_plain_const_control(control) and control.data_source is not None)
        or (is_der_control(control) and as_const_control(control))
    }
    if not rows:
        return {}
    table["level"] = read_levels(table)
    writes = [control for level in get_controller_order(net, table)[1] for control, _ in level if id(control) in rows]
    last_first = {rows[id(control)]: control for control in reversed(writes)}  # one may be on several levels
    return {row: as_const_control(each) if is_der_control(each) else each for row, each in reversed(last_first.items())}


def written_values(control: ConstControl, row: int) -> pd.DataFrame:
    """A column per element, and the rows of the data source in the order of their labels."""
    source, name = control.data_source, control.profile_name
    if not isinstance(data := getattr(source, "df", None), pd.DataFrame) or data.empty:
        raise InputError("expected a DFData with data as the data source", "controller", row)
    if (twice := data.index.duplicated()).any():
        raise InputError(f"the data source has the step {data.index[twice][0]} twice", "controller", row)
    elements, names = as_indices(control.element_index), [name] if isinstance(name, tuple) else as_indices(name)
    if missing := [name for name in names if name not in data]:
        raise InputError(f"the data source has no column {missing[0]!r}", "controller", row)
    values = data[names]
    if values.shape[1] not in (1, len(elements)):
        raise InputError(f"there are {values.shape[1]} profiles for {len(elements)} elements", "controller", row)
    if type(source).get_time_step_value is not DFData.get_time_step_value:
        steps = [np.ravel(source.get_time_step_value(step, name, control.scale_factor)) for step in data.index]
        values, factor = pd.DataFrame(steps, data.index), 1.0
    else:  # DFData scales only what it finds to be numbers, which a row beside text or flags is not
        numeric = np.issubdtype(np.asarray(data.loc[data.index[0], name]).dtype, np.number)
        factor = control.scale_factor if numeric else 1.0
    numbers = np.column_stack([to_numbers(column) for _, column in values.items()]) * np.asarray(factor)
    values = pd.DataFrame(np.broadcast_to(numbers, (len(data), len(elements))).copy(), _dated(data.index), elements)
    are_words = values.index.inferred_type in ("string", "mixed", "mixed-integer")  # which have no order of their own
    return values if are_words else values.sort_index()


def _dated(labels: pd.Index) -> pd.Index:
    """Labels as timestamps if they stand for some, so that a quarter of an hour does not become an hour."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if _were_dates(labels):
        return pd.to_datetime(labels, unit="ms")
    if labels.inferred_type == "string" and labels.str.match(r"\d{4}-\d\d-\d\d").all():
        with suppress(ValueError):
            return pd.to_datetime(labels, format="ISO8601", utc=pd.Timestamp(labels[0]).tz is not None)
    return labels


def _were_dates(labels: pd.Index) -> bool:
    """pandapower's files give timestamps back as milliseconds since 1970, and those with a time zone in UTC."""
    return labels.inferred_type == "integer" and bool(labels.min() > 1e11 and labels.max() < 9e12)


class StepMatcher:
    """Lays the data of a net's controllers on its time steps."""

    def __init__(self, net: pandapowerNet) -> None:
        self._steps = read_time_steps(net)
        self._labels: pd.Index | None = None  # of the first data without dates

    def on_steps(self, control: ConstControl, row: int) -> pd.DataFrame:
        """A row per step: by date if both have dates, and else by the labels, which all data must share."""
        values = written_values(control, row)
        if isinstance(values.index, pd.DatetimeIndex) and self._steps.time.notna().all():
            has_zone = pd.Timestamp(self._steps.time.iloc[0]).tz is not None
            if has_zone and _were_dates(control.data_source.df.index):
                values = values.tz_localize("UTC")
            if has_zone != (values.index.tz is not None):
                raise InputError("either the data source or the net's steps lack a time zone", "controller", row)
            return self._by_date(values, row)
        if len(values) != len(self._steps):
            cause = f"there are {len(values)} rows, but the net has {len(self._steps)} time steps"
            raise InputError(cause, "controller", row)
        if self._labels is None:
            self._labels = values.index
        if len(odd := self._labels.symmetric_difference(values.index, sort=False)):
            raise InputError(f"the data sources differ in their steps: only some have {odd[0]}", "controller", row)
        return values.loc[self._labels]

    def _by_date(self, values: pd.DataFrame, row: int) -> pd.DataFrame:
        """A step gets the mean over its span, so energy is kept. Uneven data have no spans, and must fit the steps."""
        stamps, times = values.index, self._steps.time
        starts = pd.DatetimeIndex(pd.to_datetime(times, format="ISO8601", utc=stamps.tz is not None))
        if len(widths := stamps.diff()[1:].unique()) != 1:
            if (absent := ~starts.isin(stamps)).any():
                raise InputError(f"no value for the step at {starts[absent][0]}", "controller", row)
            return values.loc[starts]
        first = ((starts - stamps[0]) / widths[0]).to_numpy()
        last = first + self._steps.duration_h.to_numpy() * (_HOUR / widths[0])
        if (outside := (first < 0) | (last > len(values) + 1e-9)).any():
            covered = f"the data cover {stamps[0]} to {stamps[-1] + widths[0]}"
            raise InputError(f"no value for the step at {starts[outside][0]}; {covered}", "controller", row)
        rows = np.floor(first).astype(int)
        if (last <= rows + 1 + 1e-9).all():
            return values.iloc[rows]
        edges = np.arange(len(values) + 1)
        sums = np.vstack([np.zeros(values.shape[1]), values.to_numpy().cumsum(axis=0)])
        means = [(np.interp(last, edges, total) - np.interp(first, edges, total)) / (last - first) for total in sums.T]
        return pd.DataFrame(np.column_stack(means), columns=values.columns)
