"""The tree along which a wiring is fed, as sparse matrices for sums up and down it."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_OFF = 1e6  # the length of a link that is off, so that the tree takes it only to a node that nothing else reaches


def components(nodes: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A label per node, the same for those that some links join."""
    graph = sparse.csr_matrix((np.ones(len(start)), (start, end)), (nodes, nodes))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1])


class Tree:
    """Of the links that are ``on`` and close no loop. It reaches other nodes by those that ``may_be_on``."""

    def __init__(
        self, start: np.ndarray, end: np.ndarray, roots: np.ndarray, on: np.ndarray, may_be_on: np.ndarray
    ) -> None:
        self.start, self.end, self.on, count = start, end, on, len(roots)
        ends = start[may_be_on].astype(np.int32), end[may_be_on].astype(np.int32)
        graph = sparse.csr_matrix((np.where(on, 1, _OFF)[may_be_on], ends), (count, count))
        depth, parent, _ = csgraph.dijkstra(graph, False, np.flatnonzero(roots), True, min_only=True)
        self.parent, self.order = np.maximum(parent, -1), np.argsort(depth, kind="stable")
        self.supplied, self.reached = depth < _OFF, np.isfinite(depth)
        # +1 for a link of the tree that points away from the root, -1 for one that points to it, and 0 for the others.
        self.sign = (self.parent[end] == start).astype(int) - (self.parent[start] == end)
        self.child = np.where(self.sign < 0, start, end)
        self.feeding = np.full(count, -1)
        self.feeding[self.child[self.sign != 0]] = np.flatnonzero(self.sign)

    @property
    def closing(self) -> np.ndarray:
        """The links that are on, and close a loop in the supplied grid."""
        return np.flatnonzero(self.on & (self.sign == 0) & self.supplied[self.start])

    @cached_property
    def above(self) -> sparse.csr_matrix:
        """Node × link: 1 on the way from the root to the node."""
        paths: list[list[int]] = [[] for _ in self.parent]
        parent, feeding = self.parent.tolist(), self.feeding.tolist()
        for node in self.order[self.parent[self.order] >= 0].tolist():
            paths[node] = [*paths[parent[node]], feeding[node]]
        ends, links = np.cumsum([0, *map(len, paths)]), [link for path in paths for link in path]
        return sparse.csr_matrix((np.ones(ends[-1]), links, ends), (len(paths), len(self.sign)))

    @cached_property
    def below(self) -> sparse.csr_matrix:
        """Link × node: 1 for each node that the link feeds."""
        return self.above.T.tocsr()

    def cycles(self, links: np.ndarray) -> sparse.csr_matrix:
        """Some links outside the tree × all: the flow that a unit of flow in each makes in the tree's links."""
        flows = (self.above[self.start[links]] - self.above[self.end[links]]) @ sparse.diags(self.sign.astype(float))
        flows.eliminate_zeros()
        return flows.tocsr()

    def heads(self, are_heads: np.ndarray) -> np.ndarray:
        """For each node, the nearest at or above it that is one of some heads, or else its root."""
        head = np.where(are_heads | (self.parent < 0), np.arange(len(self.parent)), self.parent)
        while not np.array_equal(higher := head[head], head):
            head = higher
        return head
