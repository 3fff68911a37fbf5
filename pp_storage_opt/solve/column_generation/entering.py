"""Which of the candidates that would pay enter the model next."""

import numpy as np

from ...study.study import Study
from ..problem.point import Point
from ..problem.problem import Problem
from ..strategy import ENTERING_AT_ONCE

_FULL = 0.999  # of a unit's cap
_LEAST_ENTERING = 3  # per feeder, of each kind below
_MANY_FULL = 5  # sites; with more, and most of a feeder's, the number of sites may triple in a round


def at_their_caps(problem: Problem, point: Point) -> np.ndarray:
    """The units at their largest energy or power."""
    return (point.values["e"] > _FULL * problem.caps.e) | (point.values["p"] > _FULL * problem.caps.p)


def entering(problem: Problem, point: Point, worth: np.ndarray) -> np.ndarray:
    """For each feeder that is independent of the others: those worth most, and those that would grow largest.

    The first enter around each slack of a mesh. After them it counts as one feeder, as all its units are coupled.
    """
    study, full, chosen = problem.study, at_their_caps(problem, point), np.zeros(len(worth), dtype=bool)
    feeder = (study.network.mesh if point.built.any() else study.network.forest.feeder)[study.units.node.max(axis=1)]
    for each in np.unique(feeder[worth > 0]):
        paying, sites = (np.flatnonzero(flags & (feeder == each)) for flags in (worth > 0, point.built))
        mostly_full = full[sites].sum() > max(len(sites) / 2, _MANY_FULL)
        count = _LEAST_ENTERING * (len(sites) if mostly_full else 1)
        chosen[paying[np.argsort(-worth[paying], kind="stable")[:count]]] = True
        chosen[_growing_largest(study, paying, worth[paying] / worth.max(), sites)] = True
    return chosen


def _growing_largest(study: Study, paying: np.ndarray, worth: np.ndarray, sites: np.ndarray) -> list[int]:
    """A unit's worth at the margin falls with its size, the faster the farther it is from the next site or the slack.

    So it gains about worth² ÷ impedance, which keeps neighbours from entering together.
    """
    forest, node, kind = study.network.forest, study.units.node.max(axis=1), study.units.type
    count, chosen = max(_LEAST_ENTERING, min(len(sites), ENTERING_AT_ONCE // len(study.time))), []
    to_site = forest.apart(node[paying], node[sites]).min(axis=1, initial=np.inf)
    floor = 1e-3 * forest.distance.max() + 1e-12  # so that a candidate at a site does not gain without end
    near = np.minimum(forest.distance[node[paying]], to_site) + floor
    for _ in range(min(count, len(paying))):
        chosen.append(best := paying[(worth**2 / near).argmax()])
        # Beside a unit that enters, only another type adds anything.
        apart = forest.apart(node[paying], node[[best]])[:, 0]
        worth = worth * np.where(kind[paying] == kind[best], apart / (apart + near), 1)
    return chosen
