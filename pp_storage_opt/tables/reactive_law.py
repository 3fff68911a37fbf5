"""How an inverter's reactive power follows its voltage and its active power. All powers are shares of its rating."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
from pandapower.toolbox.power_factor import cosphi_from_pos

Table = tuple[tuple[float, ...], ...]  # an argument's points, and the values there


@dataclass(frozen=True)
class ReactiveLaw:
    """A curve of the voltage or else a power factor, within an area and the apparent power.

    The fields have the element's own sign, as in pandapower. The methods give what is fed in.
    """

    sign: int  # +1 if the element's positive power feeds the grid
    by_vm: Table = ((1.0,), (0.0,))
    q_per_p: float = 0.0
    cosphi_by_p: Table = ()  # from 0 to 2, as pandapower interpolates it
    area_by_p: Table = ()  # the least and the most reactive power
    s_max: float = inf

    @property
    def follows_voltage(self) -> bool:
        """Whether the voltage has any effect."""
        return len(set(self.by_vm[1])) > 1

    @property
    def is_proportional(self) -> bool:
        """Whether it is a fixed power factor and nothing else."""
        return replace(self, q_per_p=0.0) == ReactiveLaw(self.sign)

    @property
    def curve(self) -> np.ndarray:
        """Pairs of voltage and reactive power, before ``limits`` apply."""
        return np.array(self.by_vm).T * [1, self.sign]

    def limits(self, p: np.ndarray) -> np.ndarray:
        """The least and the most reactive power. They are the same where it follows the active power."""
        limits = np.array([np.full(p.shape, -inf), np.full(p.shape, inf)])
        if self.q_per_p or self.cosphi_by_p:
            limits[:] = p * (self.q_per_p or _tan_phi(np.interp(p, *self.cosphi_by_p[:2])))  # type: ignore[call-overload]
        if self.area_by_p:
            limits = limits.clip(*(np.interp(p, self.area_by_p[0], side) for side in self.area_by_p[1:]))
        room = np.sqrt((self.s_max**2 - p**2).clip(0))
        return np.asarray(self.sign * limits.clip(-room, room)[:: self.sign])

    def q(self, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """The reactive power."""
        return np.asarray(np.clip(np.interp(vm, *self.curve.T), *self.limits(p)))

    def piece(self, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """The voltages below and above ``vm`` between which the reactive power is a straight line."""
        points, shares = self.curve.T
        clipped = np.interp(-self.limits(p), -shares, points)
        kinks = np.concatenate([clipped, np.multiply.outer(points, np.ones(vm.shape))])
        if not self.follows_voltage:
            kinks[:] = 0
        return np.array([np.where(kinks <= vm, kinks, 0).max(axis=0), np.where(kinks > vm, kinks, 2).min(axis=0)])

    def extremes(self, most_p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """Bounds on the reactive power for any active power up to ``most_p``, between the two voltages of ``vm``."""
        values = list(np.interp(vm, *self.curve.T))
        if replace(self, by_vm=ReactiveLaw.by_vm) != ReactiveLaw(self.sign):
            factors = _tan_phi(np.array(self.cosphi_by_p[1])) if self.cosphi_by_p else [self.q_per_p]
            forced = [max(*self.area_by_p[1], 0), min(*self.area_by_p[2], 0)] if self.area_by_p else [0.0]
            values += [self.sign * each for each in (*forced, *(factor * most_p for factor in factors), 0.0)]
        table = np.array(np.broadcast_arrays(*values))
        return np.array([table.min(axis=0), table.max(axis=0)])


def _tan_phi(cosphi_pos: np.ndarray) -> np.ndarray:
    return np.asarray(np.tan(np.arccos(cosphi_from_pos(cosphi_pos.ravel()))).reshape(cosphi_pos.shape))
