"""A few periods that stand for all."""

import numpy as np
from scipy.cluster import hierarchy

from ..study.study import Study


def representatives(study: Study, most: int) -> np.ndarray:
    """For each period, the one that stands for it: the most central of its cluster, by Ward's method."""
    periods, d, t = study.time.periods, study.devices, study.tariffs
    if len(periods) <= most:
        return np.arange(len(periods))
    features = []
    for table in (study.demand.real, d.p_max, t.p_linear, t.kink_rise):
        total = np.broadcast_to(np.where(np.isfinite(table), table, 0).sum(axis=0), len(study.time))
        points = np.linspace(0, 1, 24)
        shapes = np.array([np.interp(points, np.linspace(0, 1, len(steps)), total[steps]) for steps in periods])
        features.append(shapes / (total.std() or 1))
    profile = np.hstack(features)
    cluster = hierarchy.fcluster(hierarchy.ward(profile), most, "maxclust")
    chosen = np.zeros(len(periods), dtype=int)
    for label in np.unique(cluster):
        members = np.flatnonzero(cluster == label)
        chosen[members] = members[((profile[members] - profile[members].mean(axis=0)) ** 2).sum(axis=1).argmin()]
    return chosen


def sample_study(study: Study, standing_for: np.ndarray) -> Study:
    """The study on the representatives alone, each counting for the periods that it stands for."""
    time, chosen = study.time, np.unique(standing_for)
    weight = np.array([(time.hours * time.worth)[steps].sum() for steps in time.periods])
    count = [np.full(len(time.periods[k]), weight[standing_for == k].sum() / weight[k]) for k in chosen]
    return study.take(np.concatenate([time.periods[k] for k in chosen]), np.concatenate(count))
