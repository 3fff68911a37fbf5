"""The laws of the inverters, linearised at a solution."""

import numpy as np

from ...grid.branch_flow import Values, inverter_errors
from ...grid.power_flow import power_flow
from ...grid.powers import Powers
from ...model.inverters import PIECE_ENDS, TANGENT_TERMS
from ...study.study import Study
from ..tolerances import EXACT, NEARLY_EXACT

_NUDGE = 1e-7  # of a voltage, or of a rating
_MOST_MISSES = 3
_AT_THE_END_PU = 1e-6


class Confinement:
    """Keeps inverters on one piece of their curves for a round, once their tangents have missed too often.

    Where the best voltage is at a kink, the tangent on each side of it leads far to the other.
    """

    def __init__(self, study: Study) -> None:
        self.study, self.misses = study, np.zeros(len(study.time), dtype=int)
        self.ends = np.full((2, 1, 1), np.nan)

    def count(self, values: Values) -> None:
        """Note the steps at which a solution has left a curve."""
        if "inverter_q" in values:
            self.misses += inverter_errors(self.study, values).max(axis=0) > EXACT / len(self.study.inverters)

    def series(self, values: Values) -> dict[str, np.ndarray]:
        """The changes for the round after a solution. One that has reached the end of its piece gets the next."""
        inverters, confined = self.study.inverters, self.misses >= _MOST_MISSES
        if not confined.any():
            return {}
        p, vm = _operating_point(self.study, values)
        for end, way in zip(self.ends, (-1, 1), strict=True):
            vm = np.where(confined & (abs(vm - end) < _AT_THE_END_PU), end + way * 2 * _NUDGE, vm)
        self.ends = inverters.pieces(p, vm)
        ends = dict(zip(PIECE_ENDS, self.ends**2, strict=True))
        return _tangents(self.study, p, vm) | ends | {"confined": confined & inverters.present}


def inverter_tangents(study: Study, values: Values) -> dict[str, np.ndarray]:
    """The series that put each inverter on the piece of its law where it would be with the solution's powers."""
    return _tangents(study, *_operating_point(study, values))


def _operating_point(study: Study, values: Values) -> tuple[np.ndarray, np.ndarray]:
    # From full power, a power factor that falls with it can make every small cut look harmful.
    p = study.inverters.p(values.get("device_p", study.devices.p_min)).clip(0)
    return p, study.inverters.seen(_voltages(study, values)).clip(0.1)


def _tangents(study: Study, p: np.ndarray, vm: np.ndarray) -> dict[str, np.ndarray]:
    inverters = study.inverters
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
