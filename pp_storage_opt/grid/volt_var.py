"""Inverters whose reactive power follows their voltage, Q(U). Powers are in per unit, and positive if fed in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..study.arrays import at_steps, stack
from ..study.inverters import Inverters

_PER_STEP = ("node", "rating", "q_min", "q_max")
_JUST_PAST_PU = 1e-9


@dataclass(frozen=True)
class VoltVar:
    """A row for each inverter. It feeds in ``clip(rating × curve(vm), q_min, q_max)``, and is flat beyond its curve."""

    vm: np.ndarray  # inverter × point, rising
    share: np.ndarray  # inverter × point, of the rating
    node: np.ndarray  # inverter × step, or × 1 as all that follow; -1 while it is absent
    rating: np.ndarray
    q_min: np.ndarray
    q_max: np.ndarray

    @classmethod
    def of(
        cls, curves: Sequence[np.ndarray], node: np.ndarray, rating: np.ndarray,
        q_min: np.ndarray | float = -np.inf, q_max: np.ndarray | float = np.inf,
    ) -> "VoltVar":
        """From each inverter's curve, as pairs of voltage and share. A 1-D array is the steps of a single inverter."""
        points = max(map(len, curves))
        padded = [
            np.vstack([curve, curve[-1] + np.outer(1 + np.arange(lacking), [1.0, 0.0])])
            if (lacking := points - len(curve)) else curve
            for curve in curves
        ]
        vm, share = np.array(padded, dtype=float).transpose(2, 0, 1)
        tables = map(np.atleast_2d, (node, rating, q_min, q_max))
        return cls(vm, share, *(np.broadcast_to(table, (len(curves), table.shape[1])) for table in tables))

    @classmethod
    def of_inverters(cls, inverters: Inverters, p: np.ndarray) -> "VoltVar":
        """Those of a study, at some active powers."""
        curves = [law.curve for law in inverters.laws]
        return cls.of([curves[law] for law in inverters.law], inverters.node, inverters.rating, *inverters.limits(p))

    def __len__(self) -> int:
        return len(self.vm)

    @property
    def steps(self) -> int:
        """How many columns it has."""
        return int(max(getattr(self, name).shape[1] for name in _PER_STEP))

    def take(self, steps: np.ndarray) -> "VoltVar":
        """At some steps, which may repeat."""
        return replace(self, **{name: at_steps(getattr(self, name), steps) for name in _PER_STEP})

    def joined(self, other: "VoltVar | None") -> "VoltVar":
        """Its inverters, and then those of another at the same steps."""
        if other is None:
            return self
        curves = [curve for part in (self, other) for curve in np.stack([part.vm, part.share], axis=2)]
        return VoltVar.of(curves, *(stack([getattr(self, name), getattr(other, name)]) for name in _PER_STEP))

    def among(self, nodes: np.ndarray, count: int) -> "VoltVar":
        """With its nodes numbered by their place in some of ``count`` nodes. An inverter elsewhere is absent."""
        place = np.full(count + 1, -1)
        place[nodes] = np.arange(len(nodes))
        return replace(self, node=place[self.node])

    def seen(self, at_nodes: np.ndarray) -> np.ndarray:
        """Inverter × step: the value at each one's node, of a table of node × step. It is arbitrary if absent."""
        return np.asarray(at_nodes[self.node, np.arange(at_nodes.shape[1])])

    def summed(self, values: np.ndarray, count: int) -> np.ndarray:
        """Values of inverter × step, added up at each of ``count`` nodes."""
        steps = values.shape[1]
        entries = (self.node + 1) * steps + np.arange(steps)
        return np.bincount(entries.ravel(), values.ravel(), (count + 1) * steps).reshape(-1, steps)[1:]

    @cached_property
    def _share_per_vm(self) -> np.ndarray:
        return np.asarray(np.diff(self.share) / np.diff(self.vm))

    @property
    def steepness(self) -> np.ndarray:
        """The most that each one's power falls per voltage. It is 0 for a curve that rises anywhere."""
        slopes = self._share_per_vm
        falling = -slopes.min(axis=1, initial=0) * (slopes <= 0).all(axis=1)
        return np.asarray(falling[:, None] * self.rating * (self.node >= 0))

    def q(self, vm: np.ndarray, reactance: np.ndarray | float = 0.0) -> np.ndarray:
        """What each feeds in where its voltage is ``vm + reactance × q``."""
        share, lever = np.broadcast_to(self.share[:, :1], vm.shape), reactance * self.rating
        start = self.vm[:, :1] - lever * self.share[:, :1]
        for point in range(1, self.vm.shape[1]):
            end = self.vm[:, point, None] - lever * self.share[:, point, None]
            if (rise := self.share[:, point, None] - self.share[:, point - 1, None]).any():
                share = share + rise * ((vm - start) / (end - start)).clip(0, 1)
            start = end
        return np.where(self.node >= 0, (self.rating * share).clip(self.q_min, self.q_max), 0.0)

    def slope(self, vm: np.ndarray) -> np.ndarray:
        """The change of ``q`` per voltage."""
        passed = (vm[:, None] >= self.vm[:, :, None]).sum(axis=1)
        slope = np.take_along_axis(np.pad(self._share_per_vm, ((0, 0), (1, 1))), passed, axis=1)
        q = self.q(vm)
        return np.where((self.node >= 0) & (q > self.q_min) & (q < self.q_max), slope * self.rating, 0.0)


class Settling:
    """The inverters' reactive power while a power flow iterates.

    Reading it off the curve would swing ever wider where the curve is steep. So each moves to where its curve meets
    a line through its last voltage and power, whose slope ``reactance`` is how its voltage answers.
    """

    def __init__(self, inverters: VoltVar, reactance: np.ndarray) -> None:
        self.inverters, self.reactance = inverters, reactance
        self.q, self._slope = np.zeros((2, *reactance.shape))
        self._vm = np.ones(reactance.shape)

    def move(self, vm: np.ndarray) -> np.ndarray:
        """Answer the voltages of the nodes. It returns by how much each step's powers changed at most."""
        before, self.q = self.q, self.inverters.q(self.inverters.seen(vm) - self.reactance * self.q, self.reactance)
        return np.asarray(abs(self.q - before).max(axis=0))

    def tangent(self, vm: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For Newton's method at some steps: what each node is fed by the curves' next tangents, and its slope.

        A tangent moves on by one piece of its curve at most, as leaps across a steep piece can go on for ever.
        """
        own, reactance = self.inverters.take(steps), self.reactance[:, steps]
        seen = own.seen(vm)
        unfed = seen - reactance * (self.q[:, steps] + self._slope[:, steps] * (seen - self._vm[:, steps]))
        touched = unfed + reactance * own.q(unfed, reactance)
        last, points = self._vm[:, steps], own.vm[:, :, None]
        below = np.where(points <= last[:, None], points, -np.inf).max(axis=1)
        above = np.where(points > last[:, None], points, np.inf).min(axis=1)
        touched = self._vm[:, steps] = touched.clip(below - _JUST_PAST_PU, above + _JUST_PAST_PU)
        q = self.q[:, steps] = own.q(touched)
        slope = self._slope[:, steps] = own.slope(touched)
        return own.summed(q + slope * (seen - touched), len(vm)), own.summed(slope, len(vm))
