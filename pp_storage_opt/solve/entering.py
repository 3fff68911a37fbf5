"""Which of the candidates that would pay enter the model next."""

import numpy as np

from ..study.study import Study

_HELD_STEPS = 300  # new units × steps in a round; the solver's time grows with the square of the units held


def entering(study: Study, worth: np.ndarray, built: np.ndarray, full: np.ndarray) -> np.ndarray:
    """For each feeder that is independent of the others: those worth most, and those that would grow largest.

    A unit's worth at the margin falls with its size, the faster the farther it is from the next site or the slack.
    So it gains about worth² ÷ impedance, which keeps neighbours from entering together. Where most sites are
    ``full``, at their largest size, many more are needed.
    """
    forest, node = study.network.forest, study.units.node.max(axis=1)
    feeder, chosen = forest.feeder[node], []
    for each in np.unique(feeder[worth > 0]):
        paying, sites = (np.flatnonzero(flags & (feeder == each)) for flags in (worth > 0, built))
        count = max(3, min(len(sites), _HELD_STEPS // len(study.time)))
        most_worth = 3 * len(sites) if 2 * full[sites].sum() > max(len(sites), 10) else 3
        chosen += paying[np.argsort(-worth[paying], kind="stable")[:most_worth]].tolist()
        near, floor = forest.distance[node[paying]], 1e-3 * forest.distance.max() + 1e-12
        near = np.minimum(near, forest.apart(node[paying], node[sites]).min(axis=1, initial=np.inf))
        own = worth[paying] / worth.max()
        for _ in range(min(count, len(paying))):
            chosen.append(best := paying[(own**2 / (near + floor)).argmax()])
            # Beside a unit that enters, only another type adds anything.
            apart = forest.apart(node[paying], node[[best]])[:, 0]
            own = own * np.where(study.units.type[paying] == study.units.type[best], apart / (apart + near + floor), 1)
    return np.array(chosen, dtype=int)
