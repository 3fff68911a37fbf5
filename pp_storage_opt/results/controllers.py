"""Controllers that replay a plan in pandapower's ``run_timeseries``."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from ..errors import InputError
from ..study.inputs import LEAST_SCALING, SCALED, Inputs, Key
from ..tables.anchors import ID, Elements, LostElementError, parse_anchor
from ..tables.built_changes import LAYOUT, layout_of, layout_record
from ..tables.controller_table import CONTROLLER_DATA, with_readable_levels
from ..tables.dc_names import is_dc_grid
from ..tables.references import relinked_tables
from .control_loop import ControlLoop, Step, StepControl
from .inverter_control import InverterControl, der_controls
from .operation import Frames
from .overwrites import overwrite
from .stored import plan_controllers, read_plan

_BEFORE_ALL_OTHERS = -1000  # so it finds the table's own values, and not those of a ConstControl
# Excel saves a controller in one cell of at most 32,767 characters.
_MOST_ELEMENTS, _MOST_VALUES = 200, 500


class PlanControl(StepControl, ConstControl):
    """Sets one column for a step, and puts the table's values back afterwards.

    Profiles multiply those values, so leaving the last step in the tables would change the study.
    """

    keeps_later_writes = False
    anchors: Sequence[str] = ()  # of its elements; those of format 1 have none
    overrules = True  # the data that other controllers write for a step, whatever their level
    starts_taps = False  # it only says where the taps of tap controllers stand as a run begins
    data_in_table = False  # they are too many for its data source

    def begin_step(self, net: pandapowerNet, step: Step) -> None:
        """Write the step's values."""
        if step.time is None:
            return
        self.applied = False
        if not self.starts_taps:
            self._write_step(net, step.time)
        elif step.series and not step.series.steps_done:  # the series puts these back at its end
            overwrite(net, self.element, self.variable, self._rows(net), self._values(net, step.time))

    def prepare_flow(self, net: pandapowerNet, loop: ControlLoop | None) -> None:
        """Write them again, now that all other controllers have written theirs."""
        if self.overrules and self.overwrites and self.step:
            self._write_step(net, self.step.time)

    def end_step(self, net: pandapowerNet, finished: bool) -> None:
        """An earlier release kept the table's values in ``saved``, if its run was broken off."""
        if (saved := self.__dict__.pop("saved", None)) is not None:
            overwrite(net, self.element, self.variable, self._rows(net), saved)
        super().end_step(net, finished)

    def _write_step(self, net: pandapowerNet, time: Any) -> None:
        self.write(net, self.element, self.variable, self._rows(net), self._values(net, time))

    def _values(self, net: pandapowerNet, time: Any) -> pd.Series:
        data = net.get(CONTROLLER_DATA, pd.DataFrame()) if self.data_in_table else self.data_source.df
        if self.profile_name[0] not in data:
            cause = f"its data are not in net.{CONTROLLER_DATA}. Call create_controllers again"
            raise InputError(cause, "controller", self.index)
        if time not in data.index:
            raise InputError(f"expected a time step from 0 to {len(data) - 1}, got {time}", "controller", self.index)
        return data.loc[time, self.profile_name]

    def _rows(self, net: pandapowerNet) -> list[int]:
        return followed_rows(net, self.element, list(self.element_index), self.anchors, self.index)


def followed_rows(
    net: pandapowerNet, element: str, rows: list[int], anchors: Sequence[str], controller: int
) -> list[int]:
    """The present indices of a controller's elements."""
    table = net[element]
    if not anchors or ID not in table or table[ID].reindex(rows).tolist() == list(anchors):
        return rows
    elements, by_row = Elements(net, element), {own.row: own for own in map(parse_anchor, anchors) if own}
    try:
        return [elements.find(row, by_row.get(row)) for row in rows]
    except LostElementError as error:
        cause = f"the plan has lost an element, as {error}. Call place and create_controllers again"
        raise InputError(cause, "controller", controller) from None


def create_controllers(net: pandapowerNet) -> pd.Index:
    """Make ``run_timeseries`` replay the net's plan, and return the rows of ``net.controller``.

    They replace those of an earlier call. A later ``place`` removes them.
    """
    if is_dc_grid(net):
        raise InputError("run_timeseries cannot solve a DC grid; validate(net) replays its plan", "bus_dc")
    inputs, _, operation = read_plan(net)
    schedule = inputs.schedule(operation.decisions)
    tap_starts = _split_off_controlled_taps(inputs, schedule)
    for element, variables in SCALED.items():
        if scaled := [schedule[element, name] for name in variables if (element, name) in schedule]:
            rows = pd.concat(scaled, axis=1).columns.unique()
            schedule[element, "scaling"] = pd.DataFrame(1.0, index=scaled[0].index, columns=rows)
    _unfold_scaling(inputs, schedule)
    with replacing_controllers(net):
        add_plan_controls(net, {key: frame for key, frame in schedule.items() if key[1] in net[key[0]]})
        add_plan_controls(net, tap_starts, starts_taps=True)
    return plan_controllers(net)


def _unfold_scaling(inputs: Inputs, schedule: Frames) -> None:
    """A ``DERController`` works on the powers before scaling, which so has to stay what it is."""
    for element in {control.element for control in inputs.der_controls}:
        rows = inputs.der_rows(element)
        scaling = inputs.applied_scaling(element)[inputs.net[element].index.get_indexer(rows)].clip(LEAST_SCALING).T
        schedule[element, "scaling"][rows] *= scaling
        for variable in SCALED[element]:
            schedule[element, variable][rows] /= scaling


def _split_off_controlled_taps(inputs: Inputs, schedule: Frames) -> Frames:
    """Tap controllers act by themselves. Take their taps out of a schedule, and return where each step finds them."""
    starts: dict[Key, pd.DataFrame] = {}
    for element in dict.fromkeys(control.element for control in inputs.tap_controls):
        if (key := (element, "tap_pos")) in inputs.chosen:
            rows = [control.row for control in inputs.tap_controls if control.element == element]
            table, planned = inputs.net[element], schedule[key].filter(rows)
            starts[key] = planned.shift().fillna(table.tap_pos.astype(float)).fillna(table.tap_neutral.astype(float))
            schedule[key] = schedule[key].drop(columns=planned.columns)
    return starts


def add_plan_controls(net: pandapowerNet, schedule: Frames, **attributes: bool) -> None:
    """A controller for each column of a table that the schedule sets."""
    for (element, variable), frame in schedule.items():
        anchors = Elements(net, element).anchors()
        for first in range(0, frame.shape[1], _MOST_ELEMENTS):
            data = frame.iloc[:, first : first + _MOST_ELEMENTS].astype(float)
            indices, in_table = data.columns.tolist(), data.size > _MOST_VALUES
            if in_table:
                data = data.add_prefix(f"{element}.{variable}.")
                net[CONTROLLER_DATA] = pd.concat([net.get(CONTROLLER_DATA), data], axis=1)
            names = data.columns.tolist()
            control = PlanControl(net, element, variable, indices, names, DFData(data), level=_BEFORE_ALL_OTHERS)
            control.__dict__.update(attributes, anchors=[anchors[index] for index in indices])
            if in_table:
                control.data_in_table, control.steps = True, len(data)
                del control.data_source


@contextmanager
def replacing_controllers(net: pandapowerNet) -> Iterator[None]:
    """The controllers that are created within take the place of those of an earlier call."""
    others = with_readable_levels(net.controller.drop(plan_controllers(net)))
    net.pop(CONTROLLER_DATA, None)
    net.update(relinked_tables(net))
    net.controller, layout = others, layout_of(net)
    yield
    if der_controls(net):  # it is the last to put the tables back
        InverterControl(net, level=_BEFORE_ALL_OTHERS - 1)
    net[LAYOUT] = layout_record(net, layout, layout_of(net))  # pandapower adds a column
