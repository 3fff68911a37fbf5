"""All sets of measures in the order of their cost without digs."""

import heapq
from collections.abc import Iterator

import numpy as np

from ...study.measures import Built, Measures


def cheapest_first(measures: Measures, offered: np.ndarray, budget: float | None) -> Iterator[Built]:
    """Those within the budget in which no two projects exclude each other, from the empty one on."""
    order = [project for project in np.lexsort((measures.capex, measures.cost)).tolist() if offered[project]]
    most = np.inf if budget is None else budget * (1 + 1e-9)

    def extensions(built: Built, first: int) -> Iterator[tuple[float, float, list[int], int, Built]]:
        """The cheapest set that adds one project from ``first`` on; its successors replace that by the next."""
        for at in range(first, len(order)):
            larger = built | {order[at]}
            if not measures.rivals(order[at], built) and (capex := measures.capex[sorted(larger)].sum()) <= most:
                yield measures.least_cost_of(larger), capex, sorted(larger), at, built
                return

    yield frozenset()
    heap = list(extensions(frozenset(), 0))
    while heap:
        *_, at, without = heapq.heappop(heap)
        yield (built := without | {order[at]})
        for entry in (*extensions(built, at + 1), *extensions(without, at + 1)):
            heapq.heappush(heap, entry)
