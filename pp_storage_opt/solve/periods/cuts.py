"""Benders cuts: what a period's prices at one set of sizes prove about its cost at all others."""

from dataclasses import dataclass, fields, replace
from functools import reduce
from operator import add

import numpy as np

from ...model.ageing import worn_name
from ...study.study import Study
from ..column_generation.valuation import AROUND, duration_range, slopes
from ..problem.point import Point
from ..tolerances import NEGLIGIBLE_SIZE
from .use import PeriodUse, years_of_periods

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
    per_worn: np.ndarray  # unit × plane: what a period's unit earns less per capacity that use has taken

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
    own_worn = relaxed.reduced_costs.get(worn_name(0), np.zeros(len(active)))[:, None]
    constant -= float(own_worn[:, 0] @ relaxed.values.get(worn_name(0), np.zeros(len(active))))
    if hours is None:
        return Cut(constant, own_e, own_p, per_peak, own_worn)
    priced = slopes(study, np.arange(len(study.units)), np.arange(len(study.time)), relaxed.unit_prices, hours)
    # The priced planes leave out a quadratic cost, which only the model's own plane accounts for.
    curved = active & (study.units.discharge_square_cost > 0)[:, None]
    by_wear = priced[0] / study.ageing.left_by_age * (study.units.storage.fade_per_cycle > 0)[:, None]
    per_e, per_p, per_worn = (
        np.hstack([np.where(curved, own, planes), np.where(active, own, planes[:, :1])])
        for own, planes in zip((own_e, own_p, own_worn), (*priced, by_wear), strict=True)
    )
    return Cut(constant, per_e, per_p, per_peak, np.where(study.units.offered[:, None], per_worn, own_worn))


def joined_cuts(study: Study, cuts: list[Cut], use: PeriodUse | None) -> Cut:
    """The cut of all periods. Where they paid a price for throughput, it holds without that, for any wear."""
    cut, units, year = reduce(add, cuts), study.units, years_of_periods(study)
    if use is None:
        return cut
    per_worn = np.zeros((len(study.ageing.years), *cut.per_worn.shape))
    np.add.at(per_worn, year, [each.per_worn for each in cuts])
    price = use.price[:, np.unique(year, return_index=True)[1], None]
    refund = study.ageing.most_refunded(price, per_worn.swapaxes(0, 1))
    of_existing = refund[~units.offered, -1] @ units.e_max[~units.offered]
    return replace(cut, constant=cut.constant - of_existing, per_e=cut.per_e + refund * units.offered[:, None])
