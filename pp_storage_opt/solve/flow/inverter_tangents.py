"""The laws of the inverters, linearised at a solution."""

import numpy as np

from ...grid.branch_flow import Values, inverter_errors
from ...grid.power_flow import power_flow
from ...grid.powers import Powers
from ...model.inverters import TANGENT_TERMS
from ...study.study import Study
from ..tolerances import NEARLY_EXACT

_NUDGE = 1e-7  # of a voltage, or of a rating


def inverter_tangents(study: Study, values: Values) -> dict[str, np.ndarray]:
    """The series that put each inverter on the piece of its law where it would be with the solution's powers."""
    inverters = study.inverters
    vm = inverters.seen(_voltages(study, values)).clip(0.1)
    # From full power, a power factor that falls with it can make every small cut look harmful.
    p = inverters.p(values.get("device_p", study.devices.p_min)).clip(0)
    q = inverters.q(p, vm)
    by_v = (inverters.q(p, vm + _NUDGE) - q) / (2 * vm * _NUDGE)
    nudge = _NUDGE * inverters.rating * np.where(p > _NUDGE * inverters.rating, -1, 1)  # a plant can only be cut
    by_p = (inverters.q(p + nudge, vm) - q) / nudge * (inverters.device >= 0)[:, None]
    terms = dict(zip(TANGENT_TERMS, (by_v, by_p, q - by_v * vm**2 - by_p * p), strict=True))
    return terms | {"on_line": inverters.present, "in_reach": np.zeros((1, 1), dtype=bool)}


def _voltages(study: Study, values: Values) -> np.ndarray:
    """Far from its curve, a solution's own voltage would have an inverter leap from end to end. The flow's does not."""
    vm = np.sqrt(values["v"].clip(0))
    if "inverter_q" not in values or not (far := inverter_errors(study, values).max(axis=0) > NEARLY_EXACT).any():
        return np.asarray(vm)
    devices, new = study.devices, study.units.offered[:, None]
    vm_set = np.where(devices.holds_voltage[:, None], vm[devices.node, np.arange(vm.shape[1])], np.nan)
    by_units = (values[name] * new for name in ("charge", "discharge", "unit_q"))
    flow = power_flow(study, Powers(study, values["device_p"], values["device_q"], vm_set, values["shift"], *by_units))
    return np.where(far & flow.converged, flow.vm, vm)
