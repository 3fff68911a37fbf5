"""A spanning forest of the grid, and what follows from it: feeders, loops and neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


@dataclass(frozen=True)
class Forest:
    """Trees rooted at the reference nodes."""

    order: np.ndarray  # nodes, depth first: each feeder is a run
    parent: np.ndarray  # -1 at a root
    feeding: np.ndarray  # the branch to the parent; -1 at a root
    distance: np.ndarray  # impedance from the root
    in_loop: np.ndarray  # per branch: on a loop, or on a path between two reference nodes
    shift_rad: np.ndarray  # per branch: the phase shift that the angles of its nodes do not absorb

    def downstream(self, values: np.ndarray) -> np.ndarray:
        """For each node, the sum over itself and all that it feeds."""
        total = values.copy()
        for node in self.order[::-1]:
            if self.parent[node] >= 0:
                total[self.parent[node]] += total[node]
        return total

    @cached_property
    def trees(self) -> sparse.csc_matrix:
        """Tree × node: 1 where a node belongs to a tree."""
        tree, count = (self.parent[self.order] < 0).cumsum() - 1, len(self.parent)
        return sparse.csc_matrix((np.ones(count), (tree, self.order)), (tree[-1] + 1, count))

    @cached_property
    def feeder(self) -> np.ndarray:
        """A label per node. A tree's feeders meet only at its reference node; those on loops count as one."""
        label = np.arange(len(self.parent))
        for node in self.order[self.parent[self.order] >= 0]:
            if self.parent[self.parent[node]] >= 0 or self.in_loop[self.feeding[node]]:
                label[node] = label[self.parent[node]]
        return label

    def path(self, node: int) -> list[int]:
        """A node and those that feed it, up to the root."""
        nodes = [node]
        while self.parent[nodes[-1]] >= 0:
            nodes.append(int(self.parent[nodes[-1]]))
        return nodes

    def apart(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The impedance along the trees between each of some nodes and each of the others."""
        own = self.distance - np.where(self.parent < 0, 0, self.distance[self.parent])
        first, second = (self._paths(nodes) for nodes in (some, others))
        shared = (first @ sparse.diags(own) @ second.T).toarray()
        return np.maximum(self.distance[some, None] + self.distance[others] - 2 * shared, 0)

    def _paths(self, nodes: np.ndarray) -> sparse.csr_matrix:
        paths = [self.path(node) for node in nodes]
        ends, columns = np.cumsum([0, *map(len, paths)]), [node for path in paths for node in path]
        return sparse.csr_matrix((np.ones(ends[-1]), columns, ends), (len(nodes), len(self.parent)))


def span(
    reference: np.ndarray, va_rad: np.ndarray, start: np.ndarray, end: np.ndarray, shift_rad: np.ndarray,
    impedance: np.ndarray,
) -> Forest:
    """Feed each node along its path of least impedance."""
    count = len(reference)
    shortest: dict[tuple[int, int], int] = {}
    for branch in np.argsort(-impedance):
        shortest[start[branch], end[branch]] = shortest[end[branch], start[branch]] = branch
    pairs = np.array(list(shortest), dtype=np.int32).reshape(-1, 2).T
    lengths = impedance[np.array(list(shortest.values()), dtype=int)] + 1e-12
    graph = sparse.csr_matrix((lengths, (pairs[0], pairs[1])), shape=(count, count))
    distance, parent, _ = csgraph.dijkstra(
        graph, indices=np.flatnonzero(reference), min_only=True, return_predecessors=True
    )
    parent = np.maximum(parent, -1).astype(int)
    feeding = np.array([shortest.get((node, parent[node]), -1) for node in range(count)])
    # One node above all roots makes the forest a tree.
    tree = sparse.csr_matrix((np.ones(count), (np.where(parent < 0, count, parent), range(count))), (count + 1,) * 2)
    order = csgraph.depth_first_order(tree, count, return_predecessors=False)[1:]

    angle, depth = np.where(reference, va_rad, 0.0), np.zeros(count, dtype=int)
    for node in order[parent[order] >= 0]:
        branch = feeding[node]
        angle[node] = angle[parent[node]] + (-1 if end[branch] == node else 1) * shift_rad[branch]
        depth[node] = depth[parent[node]] + 1
    in_loop = ~np.isin(np.arange(len(start)), feeding)
    for branch in np.flatnonzero(in_loop):
        ends = [start[branch], end[branch]]
        while ends[0] != ends[1] and depth[ends].max() > 0:
            deeper = int(depth[ends].argmax())
            in_loop[feeding[ends[deeper]]] = True
            ends[deeper] = parent[ends[deeper]]
    left = shift_rad - angle[start] + angle[end]
    return Forest(order, parent, feeding, distance, in_loop, (left + np.pi) % (2 * np.pi) - np.pi)
