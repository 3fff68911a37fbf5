"""The limits of a grid, and how far a flow is from each. A margin is positive where its limit is broken.

A loading's margin is a share of its limit. A voltage's is scaled by ``PER_PU``, so that the two can be compared.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..study.network import Network

PER_PU = 10.0  # a hundredth of the voltage counts like a tenth of a loading limit
HOLDS = 2e-5  # a margin that may be the solver's noise
NO_LIMIT = -1.0  # the margin where there is no limit


class Kind(IntEnum):
    """The kinds of limit, in the order of their rows in ``Margins``."""

    MAX_VOLTAGE = 0
    MIN_VOLTAGE = 1
    MAX_LOADING = 2


@dataclass(frozen=True)
class Limits:
    """Some limits of a grid, each at one step and with its margin there."""

    network: Network
    rows: np.ndarray  # in ``Margins``
    steps: np.ndarray
    margin: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Limits":
        return Limits(self.network, self.rows[chosen], self.steps[chosen], self.margin[chosen])

    @property
    def kind(self) -> np.ndarray:
        """The ``Kind`` of each."""
        return np.minimum(self.rows // len(self.network.reference), Kind.MAX_LOADING)

    @property
    def on_branch(self) -> np.ndarray:
        """Which of them limit a loading."""
        return np.asarray(self.kind == Kind.MAX_LOADING)

    @property
    def place(self) -> np.ndarray:
        """The branch of a loading limit, and the node of a voltage limit."""
        return np.asarray(self.rows - self.kind * len(self.network.reference))

    def elements(self) -> list[tuple[str, int]]:
        """The table of each limit's element, and its position there. A node goes by the first of its buses."""
        net, first_bus = self.network, np.full(len(self.network.reference) + 1, -1)
        for nodes in net.node_of_bus:
            first_bus[nodes[::-1]] = np.arange(len(nodes))[::-1]
        return [
            (str(net.element[place]), int(net.position[place])) if on_branch else ("bus", int(first_bus[place]))
            for place, on_branch in zip(self.place, self.on_branch, strict=True)
        ]


@dataclass(frozen=True)
class Margins:
    """Every limit at every step. The rows are the upper voltages, the lower voltages, and then the branches."""

    network: Network
    values: np.ndarray

    @classmethod
    def of(cls, network: Network, vm: np.ndarray | None, loading: np.ndarray) -> "Margins":
        """``loading`` is a share of each branch's limit. The DC power flow has no ``vm``."""
        return cls(network, np.vstack([voltage_margins(network, vm, loading.shape[1]), loading - 1]))

    def of_kind(self, kind: Kind) -> np.ndarray:
        """A view of the margins of one kind, by node or by branch."""
        nodes = len(self.network.reference)
        return self.values[kind * nodes : None if kind is Kind.MAX_LOADING else (kind + 1) * nodes]

    @property
    def voltage(self) -> np.ndarray:
        """Each node's margin to the nearer of its two limits."""
        return np.maximum(self.of_kind(Kind.MAX_VOLTAGE), self.of_kind(Kind.MIN_VOLTAGE))

    @property
    def loading(self) -> np.ndarray:
        """Each branch's margin."""
        return self.of_kind(Kind.MAX_LOADING)

    @property
    def excess(self) -> np.ndarray:
        """The sum over the broken limits of each step."""
        return excess_of(self.values)

    def filled(self, margin: float = 0.0) -> "Margins":
        """With a stand-in at the steps whose power flow has no solution."""
        return replace(self, values=np.nan_to_num(self.values, nan=margin))

    def at_voltage_peaks(self) -> "Margins":
        """With 0 for each voltage whose neighbour along the feeder has a higher margin, and so stands for it."""
        peaks, parent = replace(self, values=self.values.copy()), self.network.forest.parent
        for side in map(peaks.of_kind, (Kind.MAX_VOLTAGE, Kind.MIN_VOLTAGE)):
            highest, fed = side.copy(), parent >= 0
            np.maximum.at(highest, parent[fed], side[fed])
            highest[fed] = np.maximum(highest[fed], side[parent[fed]])
            side *= side >= highest
        return peaks

    def pick(self, rows: np.ndarray, steps: np.ndarray) -> Limits:
        """Some limits, each at its own step."""
        return Limits(self.network, rows, steps, self.values[rows, steps])

    def where(self, chosen: np.ndarray) -> Limits:
        """The limits and steps that are flagged."""
        return self.pick(*np.nonzero(chosen))

    def at_worst_steps(self) -> Limits:
        """Every limit once, at the step of its highest margin."""
        return self.pick(np.arange(len(self.values)), self.values.argmax(axis=1))

    def broken(self, tolerance: float = HOLDS) -> Limits:
        """The limits that break at any step, each at its worst, and the worst of them first."""
        limits = self.at_worst_steps()
        return limits[np.argsort(-limits.margin, kind="stable")[: (limits.margin > tolerance).sum()]]

    def broken_by_step(self, most: int, tolerance: float = HOLDS) -> Limits:
        """For each step, so many of the limits that it breaks most. The worst of all steps come first."""
        ranked = np.argsort(-self.values, axis=0, kind="stable")[:most]
        rank, steps = np.nonzero(np.take_along_axis(self.values, ranked, axis=0) > tolerance)
        return self.pick(ranked[rank, steps], steps)


def voltage_margins(network: Network, vm: np.ndarray | None, steps: int) -> np.ndarray:
    """The margins of the upper voltage limits, and below them those of the lower ones."""
    if vm is None:
        return np.full((2 * len(network.reference), steps), NO_LIMIT)
    limited = network.node_present & np.isfinite(network.vm_max)
    beyond = vm - network.vm_max, network.vm_min - vm
    return np.vstack([np.where(limited, PER_PU * side, NO_LIMIT) for side in beyond])


def excess_of(margins: np.ndarray) -> np.ndarray:
    """The sum over the broken limits of each column; NaN without a solution."""
    return np.asarray(np.where(margins <= HOLDS, 0, margins).sum(axis=0))
