"""Benders cuts: what a period's prices at one set of sizes prove about its cost at all others."""

from dataclasses import dataclass, fields

import numpy as np

from ...study.study import Study
from ..column_generation.valuation import AROUND, duration_range, slopes
from ..problem.point import Point
from ..tolerances import NEGLIGIBLE_SIZE

_USUAL_H = 4.0  # the duration at which a type is valued closely while none of it is built
_SPREAD_DURATIONS = 7
_AROUND = (0.75, 1.3, *AROUND)  # of the likeliest duration; the sampling reads the last two as the closest


@dataclass(frozen=True)
class Cut:
    """With any sizes, operation costs at least ``constant − Σ_units min_planes(per_e·e + per_p·p) − per_peak·peak``."""

    constant: float
    per_e: np.ndarray  # unit × plane
    per_p: np.ndarray
    per_peak: np.ndarray

    def __add__(self, other: "Cut") -> "Cut":
        return Cut(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(Cut)))


def durations_to_value(study: Study, e: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Unit × duration: over the range of a period, and closely around that of the largest unit of each type."""
    units, duration = study.units, study.time.duration_h[study.time.periods[0]]
    likeliest = np.full(len(units), _USUAL_H)
    for k in np.argsort(e, kind="stable"):
        if p[k] > NEGLIGIBLE_SIZE and units.offered[k]:
            likeliest[units.type == units.type[k]] = e[k] / p[k]
    spread = np.tile(np.geomspace(duration.min() / 2, duration.sum(), _SPREAD_DURATIONS), (len(units), 1))
    return np.clip(np.hstack([spread, np.outer(likeliest, _AROUND)]), *duration_range(units, np.arange(len(units))))


def benders_cut(study: Study, relaxed: Point, hours: np.ndarray | None) -> Cut:
    """A plane per unit in the model, from its reduced costs. With ``hours``, every unit has one per duration too."""
    active = (relaxed.active.units & study.units.offered)[:, None]
    own_e, own_p = (-relaxed.reduced_costs[name][:, None] * active for name in "ep")
    constant = relaxed.bound + float(own_e[:, 0] @ relaxed.values["e"] + own_p[:, 0] @ relaxed.values["p"])
    per_peak = -relaxed.reduced_costs["peak"]
    constant += float(per_peak @ relaxed.values["peak"])
    if hours is None:
        return Cut(constant, own_e, own_p, per_peak)
    priced = slopes(study, np.arange(len(study.units)), np.arange(len(study.time)), relaxed.unit_prices, hours)
    # The priced planes leave out a quadratic cost, which only the model's own plane accounts for.
    curved = active & (study.units.discharge_square_cost > 0)[:, None]
    per_e, per_p = (
        np.hstack([np.where(curved, own, planes), np.where(active, own, planes[:, :1])])
        for own, planes in zip((own_e, own_p), priced, strict=True)
    )
    return Cut(constant, per_e, per_p, per_peak)
