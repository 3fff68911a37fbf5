"""The limits on what the power flow itself decides: the slacks' active power, and the reactive power that holds a
voltage. The elements of one node count together."""

from dataclasses import dataclass

import numpy as np

from ..study.study import Study


@dataclass(frozen=True)
class SupplyLimits:
    """Each is ``Re(weight × supply) ≤ most`` at its node, in per unit."""

    node: np.ndarray
    weight: np.ndarray
    most: np.ndarray  # limit × step

    @classmethod
    def of(cls, study: Study) -> "SupplyLimits":
        """Those that are finite at any step."""
        net, d, parts = study.network, study.devices, []
        reactive = d.holds_voltage & (study.options.formulation != "dc") & (not study.direct_current)
        for weight, who, limit in (
            (1, d.slack, d.p_max), (-1, d.slack, -d.p_min), (-1j, reactive, d.q_max), (1j, reactive, -d.q_min)
        ):
            is_held = net.sum_at_nodes(d.node[who], np.ones((who.sum(), 1))) > 0
            most = np.where(is_held, net.sum_at_nodes(d.node[who], limit[who]), np.inf)
            nodes = np.flatnonzero(np.isfinite(most).any(axis=1))
            parts.append((nodes, np.full(len(nodes), weight + 0j), most[nodes] * np.ones(len(study.time))))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def margins(self, supply: np.ndarray) -> np.ndarray:
        """Limit × step, positive where broken. ``supply`` is complex, per node, and without the gens' active power."""
        return np.asarray((self.weight[:, None] * supply[self.node]).real - self.most)
