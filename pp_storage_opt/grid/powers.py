"""All that a plan sets at each step, in a form that carries over from one variant of the grid to another."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..study.study import Study

_TABLES = ("device_p", "device_q", "vm_set", "shift", "charge", "discharge", "unit_q")
_DEVICE_TABLES = ("dcline", "ext_grid", "gen", "load", "sgen", "storage", "xward")  # in order


@dataclass(frozen=True)
class Powers:
    """Element × step, named as the model's variables are. Only candidates count among the units."""

    study: Study  # whose elements the rows are
    device_p: np.ndarray
    device_q: np.ndarray
    vm_set: np.ndarray
    shift: np.ndarray
    charge: np.ndarray
    discharge: np.ndarray
    unit_q: np.ndarray

    @classmethod
    def at_set_points(cls, study: Study) -> "Powers":
        """The powers while nothing is shifted, cut or stored."""
        d, none = study.devices, np.zeros((len(study.units), 1))
        tables = [np.clip(d.p_set, d.p_min, d.p_max), np.clip(d.q_set, d.q_min, d.q_max), d.vm_set]
        tables += [np.zeros((len(study.shifts), 1)), none, none, none]
        return cls(study, *(np.broadcast_to(table, (len(table), len(study.time))) for table in tables))

    def at_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """What each node draws at 1 pu, and what the devices that hold its voltage feed in."""
        study, net, devices, shifts = self.study, self.study.network, self.study.devices, self.study.shifts
        holds, sign = devices.holds_voltage[:, None], devices.sign[:, None]
        by_devices = np.where(holds, 0, -sign * (self.device_p + 1j * self.device_q))
        drawn = study.demand + net.sum_at_nodes(devices.node, by_devices)
        drawn = drawn + net.sum_at_nodes(shifts.node, self.shift * (1 + 1j * shifts.q_per_p))
        if len(used := np.flatnonzero((by_units := self.drawn_by_units).any(axis=1))):
            drawn = drawn + net.sum_at_nodes(study.units.node[used], by_units[used])
        fed = net.sum_at_nodes(devices.node, np.where(holds & ~devices.slack[:, None], sign * self.device_p, 0))
        return np.broadcast_to(drawn, (len(drawn), len(study.time))), fed

    @property
    def drawn_by_units(self) -> np.ndarray:
        """The complex power that each storage unit draws."""
        return np.asarray(self.charge - self.discharge - 1j * self.unit_q)

    def take(self, steps: np.ndarray) -> "Powers":
        """The powers at some steps."""
        return replace(self, **{name: getattr(self, name)[:, steps] for name in _TABLES})

    def with_steps(self, steps: np.ndarray, part: "Powers") -> "Powers":
        """A copy with other powers at some steps."""
        tables = {name: getattr(self, name).copy() for name in _TABLES}
        for name, table in tables.items():
            table[:, steps] = getattr(part, name)
        return replace(self, **tables)

    def fitted(self, study: Study) -> "Powers":
        """The powers in another variant of the grid. An element that only that one has keeps its set point."""
        if study is self.study:
            return self
        mine, theirs = _rows(self.study), _rows(study)
        scale = self.study.network.base_mva / study.network.base_mva
        if scale == 1 and all(np.array_equal(mine[name], theirs[name]) for name in _TABLES):
            return replace(self, study=study)
        default, tables = Powers.at_set_points(study), {}
        for name in _TABLES:
            at, tables[name] = pd.Index(mine[name]).get_indexer(theirs[name]), getattr(default, name).copy()
            tables[name][at >= 0] = getattr(self, name)[at[at >= 0]] * (1 if name == "vm_set" else scale)
        return Powers(study, **tables)


def _rows(study: Study) -> dict[str, np.ndarray]:
    """A number for each row that is the same in every variant."""
    d, u = study.devices, study.units
    kind = np.searchsorted(_DEVICE_TABLES, d.element)
    devices = (d.position * len(_DEVICE_TABLES) + kind) * 2 + (d.sign > 0)  # a dcline has a device of each sign
    units = u.label * 4 + 2 * u.offered + u.stores
    return dict(zip(_TABLES, (*[devices] * 3, study.shifts.position, *[units] * 3), strict=True))
