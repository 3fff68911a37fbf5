"""What the nodes of a wiring draw at each step, and how far devices can change that."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ..devices import element_nodes, is_controllable
from ..inputs import Inputs
from ..network import Network
from ..outages import LOADS
from ..study import Study
from ..variants import SUPPLIED, on_network
from .ways import UNRATED

_HIGHEST_VOLTAGE = 2.0  # is assumed of a node without a limit


@dataclass(frozen=True)
class Nodes:
    """Arrays by node, and powers and set points by step too. Powers are complex, and positive where they are drawn."""

    reference: np.ndarray
    is_fed: np.ndarray  # a reference that belongs to a grid above, which answers for its limits
    is_free: np.ndarray  # one that a proof has to allow any voltage within them
    needs_supply: np.ndarray
    shunt: np.ndarray
    vm_min: np.ndarray
    vm_max: np.ndarray
    vm_set: np.ndarray  # NaN but at the references
    drawn: np.ndarray  # with all at their set points
    less: np.ndarray  # how far devices can take the active and the reactive power down from there
    more: np.ndarray
    cuttable: np.ndarray  # the power of plants that are cut at their power factor
    q_per_p: np.ndarray  # node × 2: the lowest and the highest among those

    def __len__(self) -> int:
        return len(self.reference)

    def __getitem__(self, at: np.ndarray) -> "Nodes":
        return Nodes(*(getattr(self, field.name)[at] for field in fields(self)))

    @cached_property
    def are_flexible(self) -> bool:
        """Whether any device has a range."""
        return bool(self.less.any() or self.more.any() or self.cuttable.any())


def build_nodes(study: Study, inputs: Inputs, network: Network, in_outage: bool) -> Nodes:
    """The elements of some inputs at the nodes of a network. In an outage, only loads have to stay supplied."""
    if network is not study.network:
        study = on_network(study, inputs, network)
    devices, count = study.devices, len(network.reference)
    needs_supply = np.zeros(count + 1, dtype=bool)
    for element in LOADS if in_outage else SUPPLIED:
        needs_supply[element_nodes(inputs, network, element).max(axis=1, initial=-1)] = True
    is_dimmed = (devices.element == "sgen") & (devices.p_set >= 0).all(axis=1)
    is_dimmed[is_dimmed] = ~is_controllable(inputs, "sgen")[devices.position[is_dimmed]]
    drawn, less, more = _ranges(study, is_dimmed, in_outage)
    holders = network.sum_at_nodes(devices.node, np.isfinite(devices.vm_set) * 1.0)
    return Nodes(
        reference=network.reference,
        is_fed=np.zeros(count, dtype=bool),
        is_free=np.zeros(count, dtype=bool),
        needs_supply=needs_supply[:-1],
        shunt=network.shunt,
        vm_min=network.vm_min[:, 0],
        vm_max=np.minimum(network.vm_max[:, 0], _HIGHEST_VOLTAGE),
        vm_set=network.sum_at_nodes(devices.node, np.nan_to_num(devices.vm_set)) / np.where(holders, holders, np.nan),
        drawn=drawn,
        less=less,
        more=more,
        cuttable=network.sum_at_nodes(devices.node[is_dimmed], (devices.p_set + 1j * devices.q_set)[is_dimmed]),
        q_per_p=_power_factors(study, is_dimmed),
    )


def _ranges(study: Study, is_dimmed: np.ndarray, in_outage: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What each node draws, and how much less and more the other devices and demand response can make of that."""
    network, devices, shifts = study.network, study.devices, study.shifts
    weight = np.where(devices.holds_voltage, 0, -devices.sign)[:, None]
    shifted = network.sum_at_nodes(shifts.node, shifts.most * (1 + 1j * abs(shifts.q_per_p))) if len(shifts) else 0
    drawn, less, more = study.demand, -shifted, shifted
    for unit, wanted, low, high, may_be_cut in (
        (1, devices.p_set, devices.p_min, devices.p_max, (devices.element == "sgen") & in_outage),
        (1j, devices.q_set, devices.q_min, devices.q_max, np.zeros(len(devices), dtype=bool)),
    ):
        usual = np.clip(wanted, low, high)
        is_off = devices.committable[:, None] | (may_be_cut[:, None] & (usual > 0))
        ends = np.array(np.broadcast_arrays(low, high, usual * ~is_off)).clip(-UNRATED, UNRATED)
        moves = weight * (ends - usual) * ~is_dimmed[:, None]
        drawn = drawn + unit * network.sum_at_nodes(devices.node, weight * usual)
        less = less + unit * network.sum_at_nodes(devices.node, moves.min(axis=0))
        more = more + unit * network.sum_at_nodes(devices.node, moves.max(axis=0))
    return drawn, np.asarray(less), np.asarray(more)


def _power_factors(study: Study, is_dimmed: np.ndarray) -> np.ndarray:
    devices, nodes = study.devices, study.devices.node[is_dimmed].max(axis=1, initial=-1)
    p, q = np.broadcast_arrays(devices.p_set[is_dimmed], devices.q_set[is_dimmed])
    ratios = np.divide(q, p, out=np.full(p.shape, np.nan), where=p > 0)
    extremes = np.full((2, len(study.network.reference) + 1), np.nan)
    for own, pick in zip(extremes, (np.fmin, np.fmax), strict=True):
        pick.at(own, nodes, pick.reduce(ratios, axis=1))
    return np.nan_to_num(extremes[:, :-1].T)
