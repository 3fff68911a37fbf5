"""Warnings of what the net's controllers would do in ``run_timeseries``, and the plan does not."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables.dc_names import ac_name
from .arrays import names
from .controller_data import StepMatcher, data_controllers, is_plain_const_control, written_values
from .dc_grid import DC_PER_AC_CURRENT, RATED_CURRENT
from .inputs import Inputs, Key

_NOT_RUN = "controllers are not run; taps and set points stay as they are."
_NOT_TAKEN = "controllers are not run; profiles_from_controllers makes profiles of their data."
_DIFFERENT = (
    "the data differ from the net's profiles, which the plan follows. "
    "Call profiles_from_controllers again, or set the controller out of service."
)


def warn_of_controllers(inputs: Inputs) -> None:
    """A controller needs no warning if the profiles hold its data. That is compared anew, as either may change."""
    if inputs.net.controller.empty:
        return
    matcher = StepMatcher(inputs.net)
    written: set[tuple[Key, int]] = set()  # by the controllers that come later
    found: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row, control in inputs.net.controller.object[inputs.net.controller.in_service.astype(bool)].items():
        # A PlanControl, from create_controllers, replays a plan and is no input.
        if (kind := type(control).__name__) != "PlanControl" and not is_plain_const_control(control):
            found[kind, _NOT_RUN].append(row)
    for row, control in reversed(data_controllers(inputs.net).items()):
        key = ac_name(control.element, control.variable)
        try:
            values = matcher.on_steps(written_values(control, row), row)
        except InputError:
            has_profile = key in inputs.profiles and inputs.profiles[key].columns.isin(np.ravel(control.element_index))
            text: str | None = _DIFFERENT if np.any(has_profile) else _NOT_RUN
        else:
            values = values[[index for index in values if (key, index) not in written]]
            written.update((key, index) for index in values)
            if inputs.direct_current and key == RATED_CURRENT:
                values = values / DC_PER_AC_CURRENT
            text = _mismatch(values, inputs.profiles.get(key, pd.DataFrame()))
        if text:
            found[type(control).__name__, text].append(row)
    for (kind, text), rows in sorted(found.items()):
        inputs.warn(f"{names('controller', sorted(rows))} ({kind}): {text}")


def _mismatch(values: pd.DataFrame, profile: pd.DataFrame) -> str | None:
    if values.empty:  # later controllers overwrite all that it writes
        return None
    if not (known := values.columns.isin(profile.columns)).any():
        return _NOT_TAKEN
    taken = profile.reindex(columns=values.columns)
    same = known.all() and taken.shape == values.shape and np.allclose(taken, values, rtol=1e-9, atol=1e-12)
    return None if same else _DIFFERENT
