"""Controllers that replay a plan in pandapower's ``run_timeseries``."""

from typing import Any

import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from ..errors import InputError
from ..study.inputs import SCALED
from ..tables.dc_names import is_dc_grid
from ..tables.profiles import SWITCHES
from .stored import plan_controllers, read_plan


class PlanControl(ConstControl):
    """Sets one column for a step, and puts the table's values back afterwards.

    Profiles multiply those values, so leaving the last step in the tables would change the study.
    """

    saved: list[Any] | None = None

    def time_step(self, net: pandapowerNet, time: int) -> None:
        """Write the step's values."""
        self.applied = False
        if self.saved is None:
            self.saved = net[self.element].loc[self.element_index, self.variable].tolist()
        self._write(net, self.data_source.df.loc[time].tolist())

    def finalize_step(self, net: pandapowerNet, time: int) -> None:
        """Restore the table, once the step's results are logged."""
        if self.saved is not None:
            self._write(net, self.saved)
            self.saved = None

    def _write(self, net: pandapowerNet, values: list[Any]) -> None:
        table, kind = net[self.element], bool if self.variable in SWITCHES else float
        column = table[self.variable].to_numpy(dtype=kind, copy=True)
        column[table.index.get_indexer(self.element_index)] = values
        table[self.variable] = column


def create_controllers(net: pandapowerNet) -> pd.Index:
    """Make ``run_timeseries`` replay the net's plan, and return the rows of ``net.controller``.

    They replace those of an earlier call. A later ``place`` removes them.
    """
    if is_dc_grid(net):
        raise InputError("run_timeseries cannot solve a DC grid; validate(net) replays its plan", "bus_dc")
    inputs, _, operation = read_plan(net)
    schedule = inputs.schedule(operation.decisions)
    for element, variables in SCALED.items():
        if scaled := [schedule[element, name] for name in variables if (element, name) in schedule]:
            rows = pd.concat(scaled, axis=1).columns.unique()
            schedule[element, "scaling"] = pd.DataFrame(1.0, index=scaled[0].index, columns=rows)
    net.controller = net.controller.drop(plan_controllers(net))
    for (element, variable), frame in schedule.items():
        if variable in net[element]:
            indices = frame.columns.tolist()
            # After the user's own ConstControls, whose order is -1.
            PlanControl(net, element, variable, indices, indices, DFData(frame.astype(float)), recycle=False, order=0)
    created = plan_controllers(net)
    net.controller.loc[created, "recycle"] = False
    return created
