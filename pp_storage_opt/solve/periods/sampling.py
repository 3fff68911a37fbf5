"""A few periods that stand for all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.optimize import nnls

from ...errors import import_extra
from ...study.study import Study

_POINTS = 24  # that describe a period's shape
_SPREAD_WEIGHT = 30.0  # where storage goes hangs on differences in worth that are small beside the worth itself
_FAR_DURATION_WEIGHT = 0.3  # of a duration that is not one of the two likeliest
_NO_GAIN = 1e-7  # of the totals, which are scaled to 1
_LEAST_COUNT = 1e-6  # a period that counts less leaves the sample
_TRIES_PER_PERIOD = 3  # as a period that joins can push out another


@dataclass(frozen=True)
class Sample:
    """How often each of a study's periods counts. The ``required`` ones hold a limit, and stay in every sample."""

    study: Study
    count: np.ndarray
    required: tuple[int, ...] = ()

    @cached_property
    def taken(self) -> Study:
        """The study on these periods alone."""
        periods, chosen = self.study.time.periods, np.flatnonzero(self.count)
        count = np.repeat(self.count[chosen], [len(periods[k]) for k in chosen])
        return self.study.take(np.concatenate([periods[k] for k in chosen]), count)

    def requiring(self, periods: list[int]) -> "Sample":
        """The sample with these periods too, and the same hours in all."""
        count, hours = self.count.copy(), self.study.time.period_hours
        count[periods] = np.maximum(count[periods], 1)
        return Sample(self.study, count * hours.sum() / (count @ hours), tuple({*self.required, *periods}))


def _shapes(study: Study) -> dict[str, np.ndarray]:
    """Demand, available power and prices over the whole grid, and the age of units that fade, as period × point."""
    shapes, points = {}, np.linspace(0, 1, _POINTS)
    tariffs = study.tariffs
    for name, table in (
        ("demand", study.demand.real), ("available", study.devices.p_max),
        ("price", tariffs.p_linear), ("spread", tariffs.kink_rise),
        *([("balancing", study.balancing.price)] if study.plans_balancing else []),
    ):
        total = np.broadcast_to(np.where(np.isfinite(table), table, 0).sum(axis=0), len(study.time))
        curves = [np.interp(points, np.linspace(0, 1, len(steps)), total[steps]) for steps in study.time.periods]
        shapes[name] = np.array(curves) / (total.std() or 1)
    if study.units.storage.fades.any() and study.options.years:
        age = study.ageing.age.max(axis=0)[study.ageing.years.of_step[study.time.first]]
        shapes["age"] = np.outer(age / (age.std() or 1), np.ones(_POINTS))
    return shapes


def _standing_for(study: Study, chosen: np.ndarray) -> Sample:
    hours = study.time.period_hours
    return Sample(study, np.bincount(chosen, hours, len(hours)) / np.where(hours > 0, hours, 1))


def clustered(study: Study, most: int) -> Sample:
    """The most central period of each cluster, by Ward's method."""
    chosen = np.arange(len(study.time.periods))
    if len(chosen) > most:
        profile = np.hstack(list(_shapes(study).values()))
        cluster = hierarchy.fcluster(hierarchy.ward(profile), most, "maxclust")
        for label in np.unique(cluster):
            members = np.flatnonzero(cluster == label)
            chosen[members] = members[((profile[members] - profile[members].mean(axis=0)) ** 2).sum(axis=1).argmin()]
    return _standing_for(study, chosen)


def typical(study: Study, count: int) -> Sample:
    """tsam's typical periods, and the extreme ones: the highest and lowest net demand, and the most available."""
    tsam, shapes = import_extra("tsam", "tsam"), _shapes(study)
    chosen = np.arange(len(study.time.periods))
    varying = {name: shape.ravel() for name, shape in shapes.items() if np.ptp(shape) > 0}
    if len(chosen) > count and varying:
        found = tsam.aggregate(
            pd.DataFrame(varying, pd.date_range("2001-01-01", periods=len(chosen) * _POINTS, freq="h")),
            count,
            period_duration=_POINTS,
            cluster=tsam.ClusterConfig("hierarchical", "medoid"),
            preserve_column_means=False,
        ).clustering
        chosen = np.array(found.cluster_centers)[list(found.cluster_assignments)]
    peaks = [shapes["demand"], -shapes["demand"], shapes["available"]]
    extremes = [int(peak.max(axis=1).argmax()) for peak in peaks if np.ptp(peak) > 0]
    chosen[extremes] = extremes
    return _standing_for(study, chosen).requiring(extremes)


def calibrated(sample: Sample, savings: list[np.ndarray], worths: list[np.ndarray], most: int) -> Sample:
    """Up to ``most`` more than the required periods, weighted so that they add up to what all periods showed.

    That is each pass's saving, and the worth of every candidate at each duration. Periods are added by orthogonal
    matching pursuit.
    """
    figures, chosen = _figures(sample.study.time.period_hours, savings, worths), list(sample.required)
    count = np.isin(np.arange(len(figures)), chosen).astype(float)
    left = target = figures.sum(axis=0) - count @ figures
    extra = np.zeros(0)
    for _ in range(_TRIES_PER_PERIOD * most):
        gain = _gains(figures, chosen, left)
        if len(chosen) >= most + len(sample.required) or gain.max() <= _NO_GAIN:
            break
        chosen.append(int(gain.argmax()))
        extra = nnls(figures[chosen].T, target, maxiter=100 * len(chosen))[0]
        left, kept = target - extra @ figures[chosen], (extra > _LEAST_COUNT) | np.isin(chosen, sample.required)
        chosen, extra = np.array(chosen)[kept].tolist(), extra[kept]
    if not len(extra):
        return sample
    count[chosen] += extra
    return replace(sample, count=count)


def _gains(figures: np.ndarray, chosen: list[int], left: np.ndarray) -> np.ndarray:
    """How much of what is left each period would explain, by the part of it that the chosen ones do not span."""
    basis = np.linalg.qr(figures[chosen].T)[0] if chosen else np.zeros((figures.shape[1], 0))
    new = np.linalg.norm(figures - figures @ basis @ basis.T, axis=1)
    rounding = 1e-9 * np.linalg.norm(figures, axis=1) + np.finfo(float).tiny
    gain = figures @ left / np.maximum(new, rounding)
    gain[chosen] = 0
    return gain


def _figures(hours: np.ndarray, savings: list[np.ndarray], worths: list[np.ndarray]) -> np.ndarray:
    """Period × figure, scaled to its total: the hours, the savings, the mean worth, and how sites differ from it."""
    columns = [hours[:, None] / hours.sum(), *(saving[:, None] / (abs(saving).sum() or 1) for saving in savings)]
    for worth in worths:
        worth = worth / np.maximum(abs(worth).mean(axis=1, keepdims=True).sum(axis=0), 1e-300)
        level = worth.mean(axis=1, keepdims=True)
        spread = (worth - level)[:, :, -2:] * _SPREAD_WEIGHT / np.sqrt(2 * worth.shape[1])
        by_duration = np.r_[np.full(level.shape[2] - 2, _FAR_DURATION_WEIGHT), 1, 1]
        columns += [level[:, 0] * by_duration, spread.reshape(len(hours), -1)]
    return np.hstack(columns)
