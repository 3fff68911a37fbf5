"""Profiles from a net's ``ConstControl`` controllers."""

import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl

from ..errors import InputError
from ..results.controllers import PlanControl
from ..tables.frames import as_indices
from ..tables.profiles import create_profile
from .readers import all_or_nothing
from .series import on_time_steps


def profiles_from_controllers(net: pandapowerNet) -> list[int]:
    """Make profiles of the ``ConstControl`` controllers in service, and return their rows of ``net.controller``.

    A net without time steps takes those of the first data source.
    """
    taken = []
    with all_or_nothing(net) as draft:
        for row, control in net.controller.object[net.controller.in_service.astype(bool)].items():
            if not isinstance(control, ConstControl) or isinstance(control, PlanControl) or control.data_source is None:
                continue
            if not isinstance(data := getattr(control.data_source, "df", None), pd.DataFrame):
                raise InputError("expected a DFData as the data source", "controller", row)
            elements, names = as_indices(control.element_index), as_indices(control.profile_name)
            if missing := [name for name in names if name not in data]:
                raise InputError(f"the data source has no column {missing[0]!r}", "controller", row)
            if len(names) not in (1, len(elements)):
                raise InputError(f"there are {len(names)} profiles for {len(elements)} elements", "controller", row)
            values = data[names * (len(elements) // len(names))].set_axis(elements, axis=1) * control.scale_factor
            values = on_time_steps(draft, values, f"controller {row}")
            create_profile(draft, control.element, control.variable, values)
            taken.append(row)
    if not taken:
        raise InputError("no ConstControl with a data source is in service", "controller")
    return taken
