"""pandapower's time series with its results as frames, and a controller such as a user writes."""

import pandas as pd
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import OutputWriter, run_timeseries


class Setter(Controller):
    """Sets a cell in its control step, so only once its level is reached. Each time step finds the table's value."""

    def __init__(self, net, element, row, column, value, **placing):
        super().__init__(net, **placing)
        self.element, self.row, self.column = element, row, column
        self.value, self.usual = value, net[element].at[row, column]

    def is_converged(self, net):
        return net[self.element].at[self.row, self.column] == self.value

    def control_step(self, net):
        net[self.element].at[self.row, self.column] = self.value

    def finalize_step(self, net, time):
        net[self.element].at[self.row, self.column] = self.usual


def logged(net, steps, *names, **options):
    """The results of ``run_timeseries`` for names such as ``res_bus.vm_pu``: a frame, or a list of several."""
    writer = OutputWriter(net, steps, output_path=None, log_variables=[tuple(name.split(".")) for name in names])
    run_timeseries(net, steps, verbose=False, numba=False, **options)
    frames = [writer.output[name] for name in names]
    return frames if len(frames) > 1 else frames[0]


def element_tables(net):
    """Copies of all but the results."""
    return {
        name: table.copy() for name, table in net.items()
        if isinstance(table, pd.DataFrame) and not name.startswith(("res_", "_", "output_writer"))
    }


def assert_tables_are(net, tables):
    for name, table in tables.items():
        pd.testing.assert_frame_equal(net[name], table, check_exact=True, obj=name)
