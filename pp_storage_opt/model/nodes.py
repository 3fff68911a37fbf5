"""What the components inject, gathered per node for the network's balance."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .builder import Builder


@dataclass
class Injections:
    """Terms per node. ``drawn`` is the part that pandapower scales with voltage-dependent loads."""

    fed: dict[tuple[str, int], list[Any]] = field(default_factory=lambda: defaultdict(list))
    drawn: dict[tuple[str, int], list[Any]] = field(default_factory=lambda: defaultdict(list))
    drawn_size: dict[tuple[str, int], list[Any]] = field(default_factory=lambda: defaultdict(list))

    def draw(self, kind: str, nodes: np.ndarray, power: Any, size: Any) -> None:
        """Draw active ("p") or reactive ("q") power, whose magnitude is at most ``size``."""
        for node in _distinct(nodes):
            self.drawn[kind, node].append(power)
            self.drawn_size[kind, node].append(size)

    def feed(self, kind: str, nodes: np.ndarray, power: Any) -> None:
        """Feed in power at a bus whose voltage is held."""
        for node in _distinct(nodes):
            self.fed[kind, node].append(power)


def _distinct(nodes: np.ndarray) -> list[int]:
    return np.unique(nodes[nodes >= 0]).tolist()


def excess(b: Builder, name: str, size: int, index: np.ndarray, when: tuple[str, ...], weight: float = 1.0) -> Any:
    """By how much a limit is broken. It is paid for, so that every solve has a solution and a direction."""
    variable = b.variable(f"excess_{name}", size, 0.0, index=index, when=when)
    b.cost(f"penalty_{name}", index, lambda k: weight * variable[k], "penalty", when)
    return variable
