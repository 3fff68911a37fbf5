"""How the throughput of a sample stands for that of all periods."""

import numpy as np

from ...study.study import Study
from ..strategy import LINKED_BY_USE_UP_TO
from .sampling import Sample
from .use import Use, years_of_periods

_MOST_FITS = 6
_MARGIN = 1e-3  # of the throughput, which doubles with each fit, so that they end
_TOO_CAREFUL = 0.02  # of the throughput: a sample that expects so much too much is fitted again


def exact_sample(study: Study, needing: list[int]) -> Sample | None:
    """The periods that need storage, and of each year one that does not, for all the others.

    It is exact where operation costs nothing and only candidates count their cycles. None if it is not, or too large.
    """
    units, hours, year = study.units, study.time.period_hours, years_of_periods(study)
    counted = units.storage.counts_cycles
    rest_otherwise = (units.offered & ~units.leaks_at_rest)[counted].all()
    if not (study.options.sizes_only and counted.any() and rest_otherwise):
        return None
    count = np.isin(np.arange(len(hours)), needing).astype(float)
    for idle in (np.flatnonzero((year == each) & (count == 0)) for each in np.unique(year)):
        count[idle[:1]] = hours[idle].sum() / hours[idle[:1]]
    is_small = np.count_nonzero(count) / len(count) * study.size <= LINKED_BY_USE_UP_TO
    return Sample(study, count, tuple(needing)) if is_small else None


def _floor_leaks(study: Study) -> bool:
    """Whether wear lowers a level that self-discharge feeds on, so that leaving it out is no relaxation."""
    return bool((study.units.leaks_at_rest & (study.units.storage.fade_per_cycle > 0)).any())


class UseFactor:
    """Per unit, how many times its throughput in the sample counts. A sample of the hardest periods starts with 0."""

    def __init__(self, study: Study, is_exact: bool) -> None:
        self.study, self.fits = study, 0
        self.is_exact = is_exact or not study.units.storage.counts_cycles.any()
        self.factor = np.full(len(study.units), float(self.is_exact or not study.options.sizes_only))

    @property
    def is_relaxation(self) -> bool:
        """Whether every plan for all periods is one for the sample."""
        return self.is_exact or not (self.factor.any() or _floor_leaks(self.study))

    def dropped(self) -> bool:
        """For a sample without a plan, which may be due to too much use expected: start from 0. Whether it did."""
        if self.is_exact or self.fits or not self.factor.any():
            return False
        self.factor = 0 * self.factor
        return True

    def refitted(self, e: np.ndarray, use: Use, actual: Use) -> bool:
        """Fit it to the actual use, if the sample's plan expected too little or far too much. Whether it did."""
        study, covered = self.study, use.covers(self.study, e, actual)
        may_shrink = study.options.sizes_only and 0 < self.fits < _MOST_FITS // 2
        if self.is_exact or self.fits >= _MOST_FITS or (covered and not may_shrink):
            return False
        wears, used = study.units.storage.fade_per_cycle[:, None] > 0, (e > 0) & study.units.storage.counts_cycles
        limited = np.isfinite(study.units.storage.most_cycles)[:, None]
        needed = np.maximum(
            _ratio(actual.worn * wears, study.ageing.worn(use.sampled)), _ratio(actual.expected * limited, use.sampled)
        )
        used &= needed > 0
        if not used.any() or (covered and (needed > self.factor * (1 - _TOO_CAREFUL))[used].all()):
            return False
        self.factor = np.where(used, needed, needed[used].mean()) * (1 + _MARGIN * 2**self.fits)
        self.fits += 1
        return True


def _ratio(actual: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Per unit, the largest over the years in which the sample uses it."""
    notable = sampled > 1e-3 * sampled.max(axis=1, keepdims=True)
    return np.asarray(np.divide(actual, sampled, out=np.zeros(actual.shape), where=notable).max(axis=1))
