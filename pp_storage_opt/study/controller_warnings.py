"""Warnings of what the net's controllers would do in ``run_timeseries``, and the plan does not."""

from collections import defaultdict

import numpy as np
import pandas as pd
from pandapower.control import ConstControl

from ..errors import InputError
from ..tables.dc_names import ac_name
from ..tables.der_controls import is_der_control
from ..tables.frames import as_indices
from ..tables.profiles import PROFILE_VARIABLES
from ..tables.tap_controls import is_tap_control
from .arrays import names
from .controller_data import StepMatcher, data_controllers, is_plain_const_control
from .dc_grid import DC_PER_AC_CURRENT, RATED_CURRENT
from .inputs import Inputs, Key

_NOT_RUN = "controllers of this kind are not run; what they would set stays as it is."
_NOT_TAKEN = "controllers are not run; profiles_from_controllers makes profiles of the data in a DFData."
_POWER_NOT_TAKEN = "its p_profile is not used; profiles_from_controllers makes profiles of the data in a DFData."
_DIFFERENT = (
    "the data differ from the net's profiles, which the plan follows. "
    "Call profiles_from_controllers again, or set the controller out of service."
)

# From create_controllers: they run a plan, and are no input.
OWN_CONTROLLERS = ("PlanControl", "RuleControl", "InverterControl")


def warn_of_controllers(inputs: Inputs) -> None:
    """A controller needs no warning if the profiles hold its data. That is compared anew, as either may change."""
    if inputs.net.controller.empty:
        return
    matcher = StepMatcher(inputs.net)
    written: set[tuple[Key, int]] = set()  # by the controllers that come later
    found: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row, control in inputs.net.controller.object[inputs.net.controller.in_service.astype(bool)].items():
        if (kind := type(control).__name__) not in OWN_CONTROLLERS and not (
            is_plain_const_control(control) or is_tap_control(control) or is_der_control(control)
        ):
            found[kind, _NOT_RUN].append(row)
    for row, control in reversed(data_controllers(inputs.net).items()):
        key, kind = ac_name(control.element, control.variable), type(inputs.net.controller.object[row]).__name__
        own = [index for index in as_indices(control.element_index) if (key, index) not in written]
        written.update((key, index) for index in own)
        profile = inputs.profiles.get(key, pd.DataFrame())
        if own and not profile.columns.isin(own).any():
            can_be_taken = control.variable in PROFILE_VARIABLES.get(control.element, ())
            not_taken = _POWER_NOT_TAKEN if is_der_control(inputs.net.controller.object[row]) else _NOT_TAKEN
            found[kind, not_taken if can_be_taken else _NOT_RUN].append(row)
        elif own:
            factor = DC_PER_AC_CURRENT if inputs.direct_current and key == RATED_CURRENT else 1.0
            if not _agrees(matcher, control, row, profile.reindex(columns=own) * factor):
                found[kind, _DIFFERENT].append(row)
    for (kind, text), rows in sorted(found.items()):
        inputs.warn(f"{names('controller', sorted(rows))} ({kind}): {text}")


def _agrees(matcher: StepMatcher, control: ConstControl, row: int, profile: pd.DataFrame) -> bool:
    try:
        values = matcher.on_steps(control, row)
    except InputError:
        return False
    values = values.loc[:, ~values.columns.duplicated(keep="last")]
    # pandapower's files keep ten decimals of a data source.
    rounding = 1e-9 * max(1.0, np.abs(control.scale_factor).max())
    return bool(np.allclose(values[profile.columns], profile, rtol=1e-9, atol=rounding))
