"""pandapower's tap controllers in a net, as plain data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower import pandapowerNet
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from ..errors import InputError
from .controller_table import read_levels
from .frames import as_indices


@dataclass(frozen=True)
class TapControl:
    """What one controller does with one transformer: it keeps the bus at ``side`` between two voltages."""

    controller: int
    element: str
    row: int
    side: str
    lowest_pu: float
    highest_pu: float
    continuous: bool
    within_range: bool  # it stops at tap_min and tap_max
    levels: tuple[float, ...]


def is_tap_control(control: Any) -> bool:
    """Whether a controller acts as pandapower's tap controllers do. A subclass with steps of its own may not."""
    steps = ("control_step", "is_converged", "time_step")
    kinds = (DiscreteTapControl, ContinuousTapControl)
    return any(all(getattr(type(control), step, None) is getattr(kind, step) for step in steps) for kind in kinds)


def read_tap_controls(net: pandapowerNet) -> list[TapControl]:
    """The tap controllers in service, an entry for each transformer that they control."""
    table, found = net.controller[net.controller.in_service.astype(bool)], dict[tuple[str, int], TapControl]()
    table = table[np.array(list(map(is_tap_control, table.object)), dtype=bool)]
    for row, control, levels in zip(table.index, table.object, map(tuple, read_levels(table)), strict=True):
        continuous, indices = isinstance(control, ContinuousTapControl), as_indices(control.element_index)
        if continuous:
            band = [np.asarray(control.vm_set_pu, dtype=float) / (1 + way * control.tol) for way in (1, -1)]
        else:
            band = [np.asarray(limit, dtype=float) for limit in (control.vm_lower_pu, control.vm_upper_pu)]
        for index, lowest, highest in zip(*np.broadcast_arrays(indices, *band), strict=True):
            key = control.element, int(index)
            if index not in net[control.element].index:
                raise InputError(f"{control.element} {index} is not in the net", "controller", row)
            if not lowest < highest:
                raise InputError(f"expected a band of voltages, got {lowest:g} to {highest:g} pu", "controller", row)
            if key in found:
                cause = f"controller {found[key].controller} moves the tap of {control.element} {index} too"
                raise InputError(cause, "controller", row)
            within_range = bool(getattr(control, "check_tap_bounds", True))
            found[key] = TapControl(row, *key, control.side, lowest, highest, continuous, within_range, levels)
    return list(found.values())
