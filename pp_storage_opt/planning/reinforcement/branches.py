"""A master problem that is hard is split by what becomes of a transformer.

That choice moves every voltage below it. Once it is made, the solver tightens all cuts to what is really lacking.
"""

from dataclasses import dataclass

import numpy as np

from ...study.measures import NOTHING, Built
from ...study.wiring.circuit import Circuit
from .offer import Offer


@dataclass(eq=False)
class Branch:
    """The plans with some projects ``there`` in the end, and others ``absent``. None costs less than ``floor``."""

    there: Built = NOTHING
    absent: Built = NOTHING
    floor: float = 0.0

    def split(self, offer: Offer, circuit: Circuit) -> list["Branch"]:
        """One for each version of the open transformer with the most of them; none if there is no such.

        Scenarios may each have their own version, so a tree that branches is not split.
        """
        if offer.tree.branches:
            return []
        wiring, offered, ways = offer.wiring, Built(offer.projects.tolist()) - self.absent, circuit.ways
        choices = []
        for link in np.flatnonzero(circuit.transforms & ~wiring.is_switched[circuit.links]):
            versions = [Built(wiring.versions[each][1]) for each in np.unique(ways.version[ways.link == link])]
            choices.append([own for own in versions if own <= offered and own >= self.there & Built().union(*versions)])
        versions = max(choices, key=len, default=[])
        every, costs = Built().union(*versions), dict(zip(offer.projects.tolist(), offer.costs[:, -1], strict=True))
        return [
            Branch(
                self.there | own, self.absent | (every - own), max(self.floor, sum(costs[k] for k in self.there | own))
            )
            for own in versions
            if len(versions) > 1
        ]
