"""Controllers that replay a plan in pandapower's ``run_timeseries``."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from ..errors import InputError
from ..study.inputs import SCALED
from ..tables.anchors import ID, Elements, LostElementError, parse_anchor
from ..tables.built_changes import LAYOUT, layout_of, layout_record
from ..tables.dc_names import is_dc_grid
from ..tables.profiles import SWITCHES
from ..tables.references import relinked_tables
from .operation import Frames
from .stored import plan_controllers, read_plan


class PlanControl(ConstControl):
    """Sets one column for a step, and puts the table's values back afterwards.

    Profiles multiply those values, so leaving the last step in the tables would change the study.
    """

    saved: list[Any] | None = None
    anchors: Sequence[str] = ()  # of its elements; those of format 1 have none

    def time_step(self, net: pandapowerNet, time: int) -> None:
        """Write the step's values."""
        self.applied = False
        rows = self._rows(net)
        if self.saved is None:
            self.saved = net[self.element].loc[rows, self.variable].tolist()
        write_column(net[self.element], self.variable, rows, self.data_source.df.loc[time, self.profile_name].tolist())

    def finalize_step(self, net: pandapowerNet, time: int) -> None:
        """Restore the table, once the step's results are logged."""
        if self.saved is not None:
            write_column(net[self.element], self.variable, self._rows(net), self.saved)
            self.saved = None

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


def write_column(table: pd.DataFrame, column: str, rows: Any, values: Any) -> None:
    """Set some cells. A column of flags or of whole numbers stays one, as far as the values let it."""
    cells = table[column].to_numpy(dtype=bool if column in SWITCHES else float, copy=True)
    cells[table.index.get_indexer(rows)] = values
    kind = table[column].dtype
    table[column] = cells.astype(kind) if kind.kind in "biu" and (cells == cells.round()).all() else cells


def create_controllers(net: pandapowerNet) -> pd.Index:
    """Make ``run_timeseries`` replay the net's plan, and return the rows of ``net.controller``.

    They replace those of an earlier call. A later ``place`` removes them.
    """
    if is_dc_grid(net):
        raise InputError("run_timeseries cannot solve a DC grid; validate(net) replays its plan", "bus_dc")
    inputs, _, operation = read_plan(net)
    schedule = inputs.schedule(operation.decisions)
    for control in inputs.tap_controls:  # they act by themselves
        if (key := (control.element, "tap_pos")) in inputs.chosen:
            schedule[key] = schedule[key].drop(columns=control.row, errors="ignore")
    with replace_controllers(net, schedule):
        pass
    return plan_controllers(net)


@contextmanager
def replace_controllers(net: pandapowerNet, schedule: Frames) -> Iterator[None]:
    """Put controllers for a schedule in place of those of an earlier call. Further ones may be created within."""
    for element, variables in SCALED.items():
        if scaled := [schedule[element, name] for name in variables if (element, name) in schedule]:
            rows = pd.concat(scaled, axis=1).columns.unique()
            schedule[element, "scaling"] = pd.DataFrame(1.0, index=scaled[0].index, columns=rows)
    net.update(relinked_tables(net))
    net.controller = net.controller.drop(plan_controllers(net))
    layout = layout_of(net)
    for (element, variable), frame in schedule.items():
        if variable in net[element] and not frame.empty:
            indices, values = frame.columns.tolist(), DFData(frame.astype(float))
            # After the user's own ConstControls, whose order is -1.
            control = PlanControl(net, element, variable, indices, indices, values, recycle=False, order=0)
            anchors = Elements(net, element).anchors()
            control.anchors = [anchors[index] for index in indices]
    yield
    net[LAYOUT] = layout_record(net, layout, layout_of(net))  # pandapower adds a column
    net.controller.loc[plan_controllers(net), "recycle"] = False
