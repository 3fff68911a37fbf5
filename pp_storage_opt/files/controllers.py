"""Profiles from a net's ``ConstControl`` controllers."""

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..study.controller_data import StepMatcher, data_controllers, written_values
from ..tables.profiles import create_profile
from ..tables.time_steps import set_time_steps
from .readers import all_or_nothing


def profiles_from_controllers(net: pandapowerNet) -> list[int]:
    """Make profiles of the net's ``ConstControl`` controllers that are in service.

    Rows are taken by their labels, and of two controllers on one value the later in ``level`` and ``order`` counts.

    Args:
        net: the pandapower net. If it has no time steps, it takes those of the first data source.

    Returns:
        The rows of ``net.controller`` that were read.

    Raises:
        InputError: there is no such controller, or its data do not fit the steps or cannot be a profile. The net is
            then unchanged.
    """
    if not (controllers := data_controllers(net)):
        raise InputError("no ConstControl with a data source is in service", "controller")
    rows = sorted(controllers)
    with all_or_nothing(net) as draft:
        if not len(draft.get("time_step", ())):
            labels = written_values(controllers[rows[0]], rows[0]).index
            set_time_steps(draft, labels if isinstance(labels, pd.DatetimeIndex) else len(labels))
        matcher = StepMatcher(draft)
        values = {row: matcher.on_steps(controllers[row], row) for row in rows}
        for row, control in controllers.items():
            try:
                create_profile(draft, control.element, control.variable, values[row])
            except InputError as error:
                raise InputError(error.cause, "controller", row) from error
    return rows
