"""Branch and cut on a few binaries of a cone program.

HiGHS's own search takes no cuts on the way, and would have to start again whenever its solution needs some.
"""

import heapq
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ...errors import SolverError
from ...model.template import Program
from ..programs.outer_approximation import OuterApproximation

_MOST_BRANCHES = 60  # then one last dive
_CUT, _WHOLE = 1e-4, 1e-5  # how far outside a cone, and from 0 or 1, a solution may be
# Rounds of cuts. Those at the root serve every node, and only a whole solution needs to be accurate.
_ROOT_ROUNDS, _NODE_ROUNDS, _MOST_ROUNDS = 12, 2, 30


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    low: np.ndarray = field(compare=False)
    high: np.ndarray = field(compare=False)
    at: np.ndarray = field(compare=False)  # marks the binary, or the sum, to branch on


class BranchAndCut:
    """``relaxed`` solves the program with fractions. Columns are fixed where ``given`` is a number.

    Binaries with the same ``group`` can stand in for each other. Where less than one of them is needed, ruling out
    each in turn would only pass the fraction on to the next, so the search asks first whether any is 1.
    """

    def __init__(
        self, program: Program, relaxed: np.ndarray, binary: np.ndarray, group: np.ndarray, given: np.ndarray,
        scale: float, deadline: float,
    ) -> None:
        self.outer, self.binary = OuterApproximation(program, scale, deadline), binary
        self.outer.set(primal_feasibility_tolerance=1e-7)
        members = np.unique(group, return_inverse=True)[1]
        self.sums = sparse.csr_matrix((np.ones(len(binary)), (members, binary)), (len(set(members)), len(relaxed)))
        self.rows = self.outer.add_rows(self.sums, np.full(self.sums.shape[0], np.inf))
        self.outer.cut(np.r_[relaxed, np.full(len(self.outer.weights), -1.0)], -np.inf)
        fixed = np.flatnonzero(np.isfinite(given))
        self.outer.limit(fixed, given[fixed], given[fixed])
        self.floor, self.best, self.chosen = self.outer.objective(relaxed), np.inf, relaxed
        self.branches = 0

    def search(self, enough: float) -> tuple[np.ndarray, float]:
        """The best solution found, or else the relaxed one, and the least that whole numbers add to the cost."""
        count, bound = len(self.binary) + len(self.rows), self.floor
        with suppress(SolverError):  # the bound so far still holds
            heap = self._open(self.floor, np.zeros(count), np.ones(count), _ROOT_ROUNDS)
            while heap and heap[0].bound < self.best - enough and self.branches <= _MOST_BRANCHES:
                bound = heap[0].bound
                self._explore(heap, dive=self.best == np.inf or self.branches == _MOST_BRANCHES)
            bound = heap[0].bound if heap else self.best
        bound = min(bound, self.best)
        return self.chosen, max(bound - self.floor, 0.0) if bound < np.inf else 0.0

    def _explore(self, heap: list[_Node], dive: bool) -> None:
        """Branch on the best node. A dive goes on with the better child until it is whole, for an incumbent."""
        node: _Node | None = heapq.heappop(heap)
        while node:
            self.branches += 1
            children = sorted([
                *self._open(node.bound, node.low, node.high * ~node.at, _NODE_ROUNDS),
                *self._open(node.bound, node.low + node.at, node.high, _NODE_ROUNDS),
            ])
            node = children.pop(0) if dive and children else None
            for child in children:
                heapq.heappush(heap, child)

    def _open(self, bound: float, low: np.ndarray, high: np.ndarray, rounds: int) -> list[_Node]:
        """Solve a node, and list it if it needs branching. Only a whole solution is cut until it is accurate."""
        outer, count = self.outer, len(self.binary)
        outer.limit(self.binary, low[:count], high[:count])
        for row, least, any_ in zip(self.rows, low[count:], high[count:], strict=True):
            outer.highs.changeRowBounds(row, least, np.inf if any_ else 0.0)
        for round_ in range(1, _MOST_ROUNDS + 1):
            if (x := outer.run()) is None:
                return []
            if (bound := max(bound, outer.bound)) >= self.best:
                return []
            apart = abs(x[self.binary] - x[self.binary].round())
            whole = apart.max(initial=0) < _WHOLE
            if not outer.cut(x, _CUT) or (round_ >= rounds and not whole):
                break
        assert x is not None
        if not whole:
            sums = self.sums @ x[: outer.width]
            urgency = np.r_[apart, np.where(abs(sums - 0.5) < 0.5 - _WHOLE, 1 + np.minimum(sums, 1 - sums), 0)]
            return [_Node(bound, low, high, np.arange(len(low)) == urgency.argmax())]
        self.best, self.chosen = bound, x[: outer.width]
        return []
