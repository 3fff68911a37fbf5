"""Boxes for the flows of a tree that may be switched: a tie that closes takes the flow of the link that opens."""

import numpy as np
from scipy import sparse

from ...study.wiring.circuit import Circuit
from ...study.wiring.tree import Tree
from ...study.wiring.ways import Ways
from ...study.wiring.wiring import Wiring
from .boxes import SignedSums, hulls, or_zero, signed, times, within

_PASSES = 3


class Ties:
    """The ``links`` outside the tree that may be on, and the ``ways`` in which they are.

    Two sums bound each flow. One runs over all that the tree's link feeds, less what the ties take. The other ends at
    the next links that may be off, and so does not count twice what two ties could each take.
    """

    def __init__(
        self,
        wiring: Wiring,
        circuit: Circuit,
        tree: Tree,
        ways: Ways,
        reached: np.ndarray,
        may_rest: np.ndarray,
        cluster: tuple[np.ndarray, np.ndarray],
    ) -> None:
        self.tree, self.may_rest = tree, may_rest
        self.links = np.flatnonzero(ways.by_link(np.logical_or, ways.on) & (tree.sign == 0) & reached[circuit.start])
        self.ways = np.flatnonzero(np.isin(ways.link, self.links) & ways.on)
        if not len(self.links):
            return
        cycles, tie = tree.cycles(self.links), np.searchsorted(self.links, ways.link[self.ways])
        switched = np.flatnonzero(ways.by_link(np.logical_or, ~ways.on) & (tree.sign != 0))
        on_loop = cycles[:, switched].toarray()[tie]
        opening = wiring.leaving_off[ways.version[self.ways]]
        forced = opening[:, circuit.links[switched]].toarray() * on_loop != 0
        chosen = np.where(forced.any(axis=1, keepdims=True), forced, on_loop != 0)
        # A pair is a way and a link that may be off in its place. A way with no such link would close a loop.
        way, column = np.nonzero(np.column_stack([chosen, ~chosen.any(axis=1)]))
        self.tie, self.opened = tie[way], np.r_[switched, 0][column]
        self.sign = np.column_stack([on_loop, np.zeros(len(tie))])[way, column]
        self.first_of_way, self.first_of_tie = (np.flatnonzero(np.diff(each, prepend=-1)) for each in (way, tie))
        self.in_cluster = sparse.csr_matrix(
            (cluster[1][self.links, None] == cluster[0]) & (cluster[0] >= 0), dtype=float
        )
        self.through = SignedSums(cycles.T)
        beside = (opening[:, circuit.links[self.links]].toarray() == 0)[way] & (
            self.tie[:, None] != np.arange(len(self.links))
        )
        self.besides = SignedSums(sparse.csr_matrix(cycles[:, self.opened].T.multiply(beside)))

        part = tree.heads(np.isin(np.arange(len(reached)), tree.child[switched]))
        below = tree.below.tocoo()
        kept = part[tree.child[below.row]] == part[below.col]
        self.in_part = sparse.csr_matrix((below.data[kept], (below.row[kept], below.col[kept])), below.shape)
        leaving = (circuit.incidence[0] - circuit.incidence[1]).tocsc()  # node × link: the power that its flow draws
        onward = self.in_part @ leaving[:, switched].multiply(leaving[:, switched].multiply(tree.sign[switched]) > 0)
        by_ties = (self.in_part @ leaving[:, self.links]).toarray()
        self.is_direct = by_ties[self.opened, self.tie] != 0
        # While a link is on, a tie that only closes in its place is off.
        by_ties[switched] *= ~np.logical_and.reduceat(forced, self.first_of_tie).T
        self.counted = by_ties[self.opened, self.tie] * tree.sign[self.opened]
        self.switched, self.beyond = switched, SignedSums(sparse.hstack([onward, sparse.csr_matrix(by_ties)]))

    def flows(self, consumed: np.ndarray, before: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """From the boxes of what the nodes draw: those of all links and of the ties' ways, within any ``before``."""
        sign = self.tree.sign
        in_tree = signed(sign, times(self.tree.below, consumed))
        if not len(self.links):
            return or_zero(in_tree, self.may_rest), in_tree[:, :, :0]
        most, in_part = (
            times(self.in_cluster, abs(consumed).max(axis=0, keepdims=True))[0],
            times(self.in_part, consumed),
        )
        ties = np.array([-most, most])
        ties = ties if before is None else within(ties, before[:, :, self.links])
        links = or_zero(in_tree + self.through(ties), self.may_rest) if before is None else before
        for _ in range(_PASSES):
            whole, own = in_tree + self.through(ties), ties[:, :, self.tie]
            near = signed(sign, in_part + self.beyond(np.concatenate([links[:, :, self.switched], ties], axis=2)))
            links = or_zero(within(near, whole), self.may_rest)
            others = in_tree[:, :, self.opened] + self.besides(ties)
            nearby = near[:, :, self.opened] - signed(self.counted, own)
            others = np.where(self.is_direct[:, None], within(others, nearby), others)
            of_ways = hulls(within(signed(-self.sign, others), own), self.first_of_way)
            ties = or_zero(hulls(of_ways, self.first_of_tie))
        links[:, :, self.links] = ties
        return links, of_ways
