"""What the solving hands on: plain arrays in per unit, element × step."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..grid.limits import Margins
from ..grid.powers import Powers
from ..model.objective import typical_size
from ..study.study import Study
from .clock import Clock
from .tolerances import RESOLUTION


@dataclass(frozen=True)
class Dispatch:
    """Sizes and operation, as the model sees them."""

    e: np.ndarray  # per unit of storage; 0 if not built
    p: np.ndarray
    count: np.ndarray  # whole units; 0 where sizes are free
    charge: np.ndarray
    discharge: np.ndarray
    unit_q: np.ndarray  # fed into the grid; an existing unit's is its device's
    energy: np.ndarray  # at the step's end
    device_p: np.ndarray
    device_q: np.ndarray
    on: np.ndarray  # per device; 1 unless absent or switched off by its commitment
    shift: np.ndarray  # added to the load
    vm: np.ndarray  # per node
    loading: np.ndarray  # per branch, as a share of its limit; negative while power flows from its end to its start
    losses: np.ndarray  # 1 × step, in branches and shunts
    price: np.ndarray  # per node: objective per unit of energy drawn there
    operating: np.ndarray  # 1 × step, its part of the objective
    offers: np.ndarray  # for balancing: a row per unit for the first product, then for the next; or none
    others: Mapping[str, np.ndarray] = field(default_factory=dict)  # components' variables; the price of throughput
    extra: float = 0.0  # the hook's term of the objective

    def margins(self, study: Study) -> Margins:
        """How far it is from each limit of the grid."""
        return Margins.of(study.network, None if study.options.formulation == "dc" else self.vm, abs(self.loading))

    def offers_by_product(self, study: Study) -> np.ndarray:
        """Product × unit × step."""
        shape = len(study.balancing), len(study.units), len(study.time)
        return self.offers.reshape(shape) if len(self.offers) else np.broadcast_to(0.0, shape)

    def powers(self, study: Study) -> Powers:
        """What it sets, for a power flow."""
        d, new = study.devices, study.units.offered[:, None]
        vm_set = np.where(d.vm_free[:, None], self.vm[d.node, np.arange(len(study.time))], d.vm_set)
        return Powers(
            study, self.device_p, self.device_q, np.where(self.on > 0.5, vm_set, np.nan), self.shift,
            self.charge * new, self.discharge * new, self.unit_q * new,
        )


@dataclass(frozen=True)
class Outcome:
    """The best dispatch found, and what is proven about it."""

    dispatch: Dispatch
    objective: float
    bound: float
    feasible: bool  # if not, the dispatch is the one that breaks the limits least
    proven_infeasible: bool = False
    timed_out: bool = False
    build_s: float = 0.0


def announce(clock: Clock, study: Study, outcome: Outcome, reference: float) -> None:
    """Show an outcome in the progress line, if it is a plan."""
    if outcome.feasible:
        clock.announce(
            outcome.objective, relative_gap(outcome.objective, outcome.bound, reference, typical_size(study))
        )


def relative_gap(objective: float, bound: float, reference: float, size: float) -> float:
    """What is left open, as a share of the saving; of the objective where there is no reference.

    ``size`` is the order of magnitude of the objective's terms, which the solver's noise follows even if they cancel.
    """
    open_ = objective - bound
    if open_ <= RESOLUTION * max(abs(objective), size):
        return 0.0
    if not np.isfinite(bound):
        return np.inf
    return open_ / max(abs(reference - bound) if np.isfinite(reference) else abs(objective), open_)
