"""A pass over all periods in which ageing units keep to the throughput that their sizes were chosen for."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...study.study import Study
from .passes import Periods, broken
from .period import Operated, Sizes
from .use import Use, years_of_periods

_MOST_ROUNDS = 3
_UNUSED = 0.005  # of a throughput that has a price: with more left over, sharing it out repays a pass
_TRACE = 1e-5  # of a throughput, or of the rated energy for a level
_MOST_RAISED = 10.0


def operate_within(
    periods: Periods, sizes: Sizes, use: Use, known: Mapping[int, Operated], spare: Mapping[int, Operated]
) -> tuple[list[Operated], Use]:
    """Each period's dispatch, and their actual use. That is more than expected if the limits of the grid need it."""
    study, priced = periods.study, replace(sizes, use=use.by_period(periods.study))
    done = periods.operate(priced, known, spare)
    if not (broken(done) or study.options.sizes_only):  # without running costs, the units do only what is needed
        done = _rationed(periods, sizes, use, done)
    actual = _actual(study, done)
    holds = not broken(done) and use.covers(study, sizes.e, actual)
    if holds and _leaks_otherwise(study, sizes.e, use.worn - actual.worn):
        moved = _at_wear(study, done, use, actual)
        done = _with_allowance(periods, sizes, actual, _used(study, done) * (1 + _TRACE), moved)
        use, actual = actual, _actual(study, done)
    return _at_wear(study, done, use, actual), actual


def _rationed(periods: Periods, sizes: Sizes, use: Use, done: list[Operated]) -> list[Operated]:
    """The periods share each year's throughput as they used it at its price. One that needs more keeps that."""
    study, needy = periods.study, np.zeros(len(done), dtype=bool)
    year, allowed = years_of_periods(study), use.allowed(study, sizes.e)
    in_year = year[:, None] == np.arange(allowed.shape[1])
    for round_ in range(_MOST_ROUNDS):
        used = _used(study, done)
        total, free = used @ in_year, (used * ~needy) @ in_year
        lost = (use.price * (allowed - total).clip(0, _MOST_RAISED * total)).sum()
        unused = round_ == 0 and lost > max(_UNUSED * (use.price * total).sum(), _TRACE * periods.problem.scale)
        if not unused and use.covers(study, sizes.e, _actual(study, done)):
            break
        factor = ((allowed * (1 - _TRACE) - (total - free)) / np.maximum(free, 1e-300)).clip(0, _MOST_RAISED)
        allowance = np.where(np.isinf(allowed)[:, year], np.inf, used * factor[:, year])
        again = _with_allowance(periods, sizes, use, allowance, done, np.flatnonzero(needy).tolist())
        needy |= [new.dispatch is old.dispatch for new, old in zip(again, done, strict=True)]
        done = again
    return done


def _with_allowance(
    periods: Periods, sizes: Sizes, use: Use, allowance: np.ndarray, done: list[Operated], kept: list[int] | None = None
) -> list[Operated]:
    """A period that fails keeps its dispatch. All keep their cuts, as one under an allowance proves nothing."""
    limited = replace(sizes, hours=None, use=use.by_period(periods.study).limited_to(allowance))
    again = periods.operate(limited, {k: done[k] for k in kept or ()}, dict(enumerate(done)))
    return [replace(new, cut=old.cut, worth=old.worth) for new, old in zip(again, done, strict=True)]


def _discharge(done: list[Operated]) -> np.ndarray:
    return np.hstack([period.dispatch.discharge for period in done])


def _actual(study: Study, done: list[Operated]) -> Use:
    return Use.of(study, _discharge(done))


def _used(study: Study, done: list[Operated]) -> np.ndarray:
    """Unit × period: its part of the year's throughput."""
    leaving = _discharge(done) * study.units.storage.drain[:, None] * study.ageing.years.hours
    return np.add.reduceat(leaving, np.flatnonzero(study.time.first), axis=1)


def _at_wear(study: Study, done: list[Operated], assumed: Use, actual: Use) -> list[Operated]:
    """The same powers at the actual capacity, with which the lowest and the initial level move."""
    rise = study.units.resting_level[:, None] * (assumed.worn - actual.worn)
    return [
        replace(period, dispatch=replace(period.dispatch, energy=period.dispatch.energy + rise[:, [year]]))
        for period, year in zip(done, years_of_periods(study), strict=True)
    ]


def _leaks_otherwise(study: Study, e: np.ndarray, regained: np.ndarray) -> bool:
    """Whether levels that move with the capacity would lose notably more by self-discharge within a period."""
    units, time = study.units, study.time
    lost = 1 - units.storage.kept(np.add.reduceat(time.duration_h, np.flatnonzero(time.first)).max())
    return bool((units.resting_level * lost * abs(regained).max(axis=1) > _TRACE * e).any())
