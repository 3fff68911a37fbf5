"""The nodes and links of a wiring while it is intact, or during one outage."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from ..outages import Outage
from ..topology import Forest, span
from .nodes import Nodes
from .tree import Tree
from .ways import Ways

_KEPT_TOPOLOGIES = 16


@dataclass(frozen=True, eq=False)
class Circuit:
    """``links`` are its links' numbers in the whole wiring. ``unit_node`` is -1 for storage outside it."""

    nodes: Nodes
    links: np.ndarray
    start: np.ndarray
    end: np.ndarray
    transforms: np.ndarray  # per link: whether it is a transformer
    ways: Ways
    unit_node: np.ndarray
    outage: Outage | None = None
    switched: tuple[int, ...] = ()  # the links on which the outage acts, as the whole wiring numbers them
    # The projects that rewire the rings on which an outage acts. With other choices of them, it may leave a mesh.
    entangled: frozenset[int] = frozenset()

    @cached_property
    def may_be_on(self) -> np.ndarray:
        """The links that are on in any of their ways."""
        return self.ways.by_link(np.logical_or, self.ways.on)

    @cached_property
    def incidence(self) -> list[sparse.csr_matrix]:
        """Node × link: 1 at each link's start, and the same for its end."""
        count = len(self.links)
        ones, links = np.ones(count), np.arange(count)
        return [sparse.csr_matrix((ones, (nodes, links)), (len(self.nodes), count)) for nodes in (self.start, self.end)]

    def tree(self, on: np.ndarray) -> Tree:
        """The tree of some links that are on."""
        return Tree(self.start, self.end, self.nodes.reference, on, self.may_be_on)

    @cached_property
    def with_plants_cut(self) -> "Circuit":
        """With all that can be cut at nothing."""
        return replace(self, nodes=replace(self.nodes, drawn=self.nodes.drawn + self.nodes.cuttable))

    def topology(self, on: np.ndarray) -> "Topology":
        """The same object for the last few sets of links."""
        return self._topologies(on.tobytes())

    @cached_property
    def _topologies(self) -> Callable[[bytes], "Topology"]:
        return lru_cache(_KEPT_TOPOLOGIES)(lambda on: Topology(self, np.frombuffer(on, dtype=bool)))

    def take(self, links: np.ndarray) -> tuple["Circuit", np.ndarray]:
        """The circuit of some links, and its nodes."""
        nodes, kept = np.union1d(self.start[links], self.end[links]), np.isin(self.ways.link, links)
        number = np.full(len(self.nodes) + 1, -1)
        number[nodes] = np.arange(len(nodes))
        ways = replace(self.ways[kept], link=np.searchsorted(links, self.ways.link[kept]))
        part = replace(
            self,
            nodes=self.nodes[nodes],
            links=self.links[links],
            start=number[self.start[links]],
            end=number[self.end[links]],
            transforms=self.transforms[links],
            ways=ways,
            unit_node=number[self.unit_node],
        )
        return part, nodes


class Topology:
    """A circuit with some links on."""

    def __init__(self, circuit: Circuit, on: np.ndarray) -> None:
        self.circuit, self.on, self.tree = circuit, on, circuit.tree(on)
        self.live = np.flatnonzero(on & self.tree.supplied[circuit.start])
        self.reference = circuit.nodes.reference | ~self.tree.supplied  # a dead node is a grid of its own

    @cached_property
    def forest(self) -> Forest:
        """The live links, as the power flow takes them."""
        start, end, none = self.circuit.start[self.live], self.circuit.end[self.live], np.zeros(len(self.live))
        return span(self.reference, np.zeros(len(self.reference)), start, end, none, none + 1)
