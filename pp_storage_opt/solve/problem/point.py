"""What goes into one solve, and what comes out of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...study.study import Study
from ..strategy import COUPLED_UNITS, FEW_CANDIDATES
from ..tolerances import NEGLIGIBLE_POWER
from .choice import Choice

# The price of breaking a limit, per unit of excess and in multiples of the objective's size. The lowest that makes
# the limits hold is used, since a higher one costs the solver accuracy.
PENALTIES = (10.0, 1e3, 1e5)
_NOTABLE = 1e-3  # of the largest multiplier
_SIZEABLE = 1e-3  # of the largest unit


@dataclass(frozen=True)
class ActiveSet:
    """The part of the model that is in a solve. Column generation adds units to it, and lazy constraints limits."""

    units: np.ndarray
    node_limits: np.ndarray  # node × step
    branch_limits: np.ndarray  # branch × step
    penalty_level: int = 0  # in ``PENALTIES``
    work: int = 0  # of the repairs that led here: see ``Effort``

    @classmethod
    def first(cls, study: Study) -> "ActiveSet":
        """The existing units, the candidates that are likely or few, and no limits."""
        offered, net = study.units.offered, study.network
        nodes, branches = (np.zeros((len(rows), 1), dtype=bool) for rows in (net.reference, net.start))
        likely = np.isin(np.arange(len(offered)), study.likely_sites)
        return cls(~offered | likely | (offered.sum() <= FEW_CANDIDATES), nodes, branches)

    def with_units(self, units: np.ndarray) -> "ActiveSet":
        """A copy with these units and no others."""
        return replace(self, units=units)

    def with_all_limits(self) -> "ActiveSet":
        """A copy with every limit at every step."""
        return replace(self, node_limits=self.node_limits | True, branch_limits=self.branch_limits | True)

    def with_work_counted(self, steps: int) -> "ActiveSet":
        """A copy that counts one more solve of its units."""
        units = int(self.units.sum())
        return replace(self, work=self.work + units * min(units, COUPLED_UNITS) * steps)

    def with_penalty_level(self, level: int) -> "ActiveSet":
        """A copy with another price on breaking a limit."""
        return replace(self, penalty_level=level)


@dataclass(frozen=True)
class Point:
    """The solution of one convex solve."""

    choice: Choice
    active: ActiveSet
    values: Mapping[str, np.ndarray]  # of each variable, as element × step
    reduced_costs: Mapping[str, np.ndarray]  # of the storage variables and the peaks; the price of throughput
    unit_prices: Mapping[str, np.ndarray]  # the same without each unit's own constraints: the prices that it sees
    price: np.ndarray  # the multipliers of the nodes' active balances
    tangent_price: np.ndarray  # those of the branches' tangents; 0 in a relaxation
    operating: np.ndarray  # each step's part of the objective
    extra: float  # the hook's part
    objective: float
    merit: float  # the objective with the penalties for broken limits
    bound: float
    excess: float  # summed over all limits
    feasible: bool
    built: np.ndarray  # the units of more than negligible size

    @property
    def by_tangents(self) -> bool:
        """Whether it solves the linearised flow, as in the repair, and not the cone relaxation."""
        return bool(self.tangent_price.any())

    @property
    def values_losses(self) -> bool:
        """Whether more losses would help somewhere, as against a surplus. The relaxation then invents them."""
        return bool(self.tangent_price.min(initial=0) < -_NOTABLE * abs(self.tangent_price).max(initial=0))

    @property
    def size(self) -> np.ndarray:
        """Each unit's energy and power added up, to compare units by."""
        return self.values["e"] + self.values["p"]

    @property
    def sizeable(self) -> np.ndarray:
        """The units that are not small beside the largest."""
        return self.built & (self.size > _SIZEABLE * self.size.max(initial=0))

    @property
    def drawn(self) -> np.ndarray:
        """What each unit takes from the grid at each step."""
        return self.values["charge"] - self.values["discharge"]

    @property
    def simultaneous(self) -> np.ndarray:
        """Where a unit charges and discharges at once, which wastes energy as no real unit can."""
        return np.minimum(self.values["charge"], self.values["discharge"]) > NEGLIGIBLE_POWER

    def beats(self, other: "Point | None") -> bool:
        """Holding the limits counts first, and then the merit."""
        return other is None or (not self.feasible, self.merit) < (not other.feasible, other.merit)
