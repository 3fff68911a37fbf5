"""The most that devices and new storage can take off what a limit demands."""

from dataclasses import dataclass

import numpy as np

from ...study.units import Units
from ...study.wiring.tree import Tree
from .boxes import parts
from .lagrangian import Demands, Multipliers

_RUNAWAY = 0.999  # where losses could rise as fast as the flow, nothing useful is known


@dataclass(frozen=True)
class Slopes:
    """Per power drawn at a node, a limit's sum moves by between ``low`` and ``high``: P and Q × node × limit.

    Beyond that it may fall by ``slack`` times the power's size, for the losses that the power changes.
    """

    low: np.ndarray
    high: np.ndarray
    slack: np.ndarray

    @classmethod
    def at_present(cls, multipliers: Multipliers, tree: Tree) -> "Slopes":
        """Those of the present flow, which prove nothing."""
        slopes = parts(multipliers.of_balance) * tree.supplied[:, None]
        return cls(slopes, slopes, np.zeros(slopes.shape[1:]))

    @classmethod
    def in_any_plan(cls, demands: Demands) -> "Slopes":
        """Power drawn at a node passes the links above it, whichever ways they have."""
        family, ways, tree, terms = demands.family, demands.family.ways, demands.family.tree, demands.terms
        signed = parts(terms.power * tree.sign[ways.link, None])
        along = np.array(
            [[tree.above @ ways.by_link(pick, part) for part in signed] for pick in (np.minimum, np.maximum)]
        )
        lowest, highest = family.behind_taps[:, :, None]
        tangent = abs(demands.multipliers.power / demands.multipliers.behind_taps)[ways.link]
        reach = 3 * demands.distance + tangent * highest + family.most_current[:, None] * np.sqrt(highest)
        size = ways.by_link(np.maximum, abs(terms.power))
        felt = size + ways.by_link(np.maximum, (-terms.curvature).clip(0) * reach / lowest)
        # The losses of each link on the way enlarge a change of power by at most this logarithm.
        rate = ways.by_link(np.maximum, 2 * abs(ways.z) * family.most_current / np.sqrt(lowest[:, 0]))
        growth = -np.log1p(-np.minimum(rate, _RUNAWAY))
        grown = np.minimum(tree.above @ growth, 30)
        enlarged = np.exp(grown)[:, None] * (tree.above @ (felt * np.exp(-grown[tree.parent[tree.child]])[:, None]))
        plain = tree.above @ size

        of_node, of_link = family.cluster
        for cluster in range(of_node.max() + 1):
            nodes, links = of_node == cluster, of_link == cluster
            ends = np.r_[family.circuit.start[links], family.circuit.end[links]]
            feeds, spread = ends[family.fixed[ends]], size[links].sum(axis=0)
            along[0][:, nodes] = along[0][:, feeds].min(axis=1, keepdims=True) - spread
            along[1][:, nodes] = along[1][:, feeds].max(axis=1, keepdims=True) + spread
            factor = np.exp(min(growth[links].sum(), 30))
            slack = (factor * enlarged[feeds] - plain[feeds]).max(axis=0) + factor * felt[links].sum(axis=0) - spread
            enlarged[nodes], plain[nodes] = slack, 0
        low, high = (parts(demands.multipliers.of_balance) + along) * family.reached[:, None]
        return cls(low, high, (enlarged - plain).clip(0) * family.reached[:, None])

    def by_devices(self, less: np.ndarray, more: np.ndarray, cuttable: np.ndarray, q_per_p: np.ndarray) -> np.ndarray:
        """For each limit: with every device at the end of its range that helps most."""
        less, more = parts(less), parts(more)
        relief = np.maximum((self.slack - self.low) * more, -(self.high + self.slack) * less).clip(0)
        by_cutting = [
            self.slack * np.hypot(1, ratio) - self.low[0] - np.minimum(self.low[1] * ratio, self.high[1] * ratio)
            for ratio in q_per_p.T[:, :, None]
        ]
        return np.asarray(relief.sum(axis=(0, 1)) + (np.max(by_cutting, axis=0).clip(0) * cuttable.real).sum(axis=0))

    def by_storage(self, units: Units, nodes: np.ndarray, spans: "Spans") -> tuple[np.ndarray, np.ndarray]:
        """Unit × limit: per energy and per power that is built."""
        low, high, slack = self.low[:, nodes], self.high[:, nodes], self.slack[nodes]
        storage, share = units.storage[:, None], np.maximum(units.charge_share, units.discharge_share)[:, None]
        giving, taking, both = high[0].clip(0), (-low[0]).clip(0), storage.drain + storage.gain
        at_once = (
            np.maximum(giving * units.discharge_share[:, None], taking * units.charge_share[:, None]) + slack * share
        )
        # Over time a unit gives no more than its level falls, and takes no more than it rises or loses by cycling.
        leak = storage.ceiling * -np.log(np.maximum(storage.kept(1.0), 1e-9))
        per_energy = np.maximum(
            np.minimum(2 * giving / both, (giving + slack) / storage.drain) * storage.usable * spans.per_hour,
            2 * taking / both * (storage.usable * spans.per_hour + leak),
        )
        per_power = (slack - low[0] * (storage.drain - storage.gain) / both).clip(0) * share
        reactive = (np.maximum(high[1], -low[1]) + slack) * units.reactive[:, None]
        is_there = (nodes >= 0)[:, None]
        return per_energy * spans.lasting * is_there, (
            np.where(spans.lasting, per_power, at_once) + reactive
        ) * is_there


@dataclass(frozen=True)
class Spans:
    """For each limit, whether it is ``lasting`` or at one moment, and 1 over its hours: 0 for a whole period."""

    lasting: np.ndarray
    per_hour: np.ndarray
