"""Elements whose reactive power a controller sets from their voltage and their active power."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..tables.reactive_law import ReactiveLaw
from .arrays import compact, stack
from .devices import Devices, element_nodes
from .inputs import LEAST_SCALING, Inputs
from .network import Network


@dataclass(frozen=True)
class Inverters:
    """Their reactive power is in no other part of a study. It is in per unit, and positive if fed in.

    A fixed power factor is a set point like any other, and has no row here unless the element is controllable.
    """

    laws: tuple[ReactiveLaw, ...]
    law: np.ndarray  # among those
    element: np.ndarray
    position: np.ndarray  # in the element's table
    device: np.ndarray  # -1 unless its active power is chosen
    node: np.ndarray  # per step; -1 while out of service or not supplied
    rating: np.ndarray  # per step, as scaling multiplies it
    p_set: np.ndarray  # in the element's own sign

    def __len__(self) -> int:
        return len(self.law)

    @property
    def present(self) -> np.ndarray:
        """Whether an inverter takes part in a step."""
        return self.node >= 0

    @property
    def sign(self) -> np.ndarray:
        """+1 if the element's own positive power feeds the grid."""
        return np.array([law.sign for law in self.laws], dtype=int)[self.law]

    def p(self, device_p: np.ndarray) -> np.ndarray:
        """Their active power, given that of the devices."""
        return np.where(self.device[:, None] >= 0, device_p[self.device], self.p_set)

    def seen(self, at_nodes: np.ndarray) -> np.ndarray:
        """Inverter × step: the value at each one's node. It is arbitrary while absent."""
        return np.asarray(at_nodes[self.node, np.arange(at_nodes.shape[1])])

    def q(self, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """Their reactive power at some active powers and voltages."""
        return self._powers(ReactiveLaw.q, p, vm)

    def limits(self, p: np.ndarray) -> np.ndarray:
        """The least and the most reactive power at some active powers, whatever their curves ask for."""
        return self._powers(ReactiveLaw.limits, p)

    def pieces(self, p: np.ndarray, vm: np.ndarray) -> np.ndarray:
        """The voltages between which each stays on the straight piece of its curve that it is on."""
        return self._by_law(ReactiveLaw.piece, p, vm)

    def reach(self, devices: Devices, vm_min: np.ndarray, vm_max: np.ndarray) -> np.ndarray:
        """The least and the most reactive power in any plan that keeps the nodes between these voltages."""
        p, high, low = self.p(devices.p_max), self.seen(vm_max), self.seen(vm_min)
        loose = self._powers(lambda law, most, *vm: law.extremes(most, np.array(vm)), p, high, low)
        return np.where(self.device[:, None] >= 0, loose, np.broadcast_arrays(self.q(p, high), self.q(p, low)))

    def _powers(self, shares: Callable[..., np.ndarray], p: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return np.where(self.present, self._by_law(shares, p, *more) * self.rating, 0.0)

    def _by_law(self, method: Callable[..., np.ndarray], p: np.ndarray, *more: np.ndarray) -> np.ndarray:
        tables = np.broadcast_arrays(p.clip(0) / self.rating, *more)
        parts = [method(law, *(table[self.law == at] for table in tables)) for at, law in enumerate(self.laws)]
        return np.concatenate(parts, axis=-2)


def build_inverters(inputs: Inputs, network: Network, devices: Devices) -> Inverters:
    """The rows are in the order of their laws, and the same in every variant of the grid."""
    controls = [control for control in inputs.der_controls if not control.is_fixed_factor]
    tables = {
        element: (
            element_nodes(inputs, network, element), inputs.scaled(element, "p_mw"),
            inputs.applied_scaling(element).clip(LEAST_SCALING),
        )
        for element in {control.element for control in controls}
    }
    none, no_steps = np.zeros(0, dtype=int), np.zeros((0, 1), dtype=int)
    blocks = [(none, none.astype(str), none, none, no_steps, no_steps, no_steps)]
    for law, control in enumerate(controls):
        at, own = inputs.net[control.element].index.get_indexer(control.rows), devices.of(control.element)
        node, p_mw, scaling = (table[at] for table in tables[control.element])
        device = np.r_[own, -1][pd.Index(devices.position[own]).get_indexer(at)]
        powers = (np.nan_to_num(mva) / network.base_mva for mva in (np.c_[list(control.sn_mva)] * scaling, p_mw))
        blocks.append((np.full(len(at), law), np.full(len(at), control.element), at, device, node, *powers))  # type: ignore[arg-type]
    *rows, node, rating, p_set = (stack(list(column)) for column in zip(*blocks, strict=True))
    laws = tuple(control.law for control in controls)
    return Inverters(laws, *rows, compact(node), compact(np.where(rating > 0, rating, 1.0)), p_set)  # type: ignore[call-arg]
