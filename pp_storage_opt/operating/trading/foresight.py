"""The best that the same units could have done with all prices and profiles known. No run can earn more."""

from dataclasses import replace

import numpy as np

from ...business.joint import Budget, Schedules, SharedLimits
from .day_plan import yearly_throughput
from .trader import Traded

_SLACK = 1e-7  # of a unit's size; it leaves an interior for the solver


def as_run(run: Traded) -> Schedules:
    """What the units did."""
    p_mw = run.course.settings[: len(run.left)]
    return Schedules(p_mw.clip(0), (-p_mw).clip(0), run.course.levels[:, 1:])


def with_foresight(run: Traded) -> Schedules:
    """Each stretch starts and ends at the run's levels. A limit that the run broke may be broken as far."""
    desk, own, limits = run.desk, as_run(run), SharedLimits.joined(run.limits)
    fleet, years = desk.fleet, desk.reader.study.ageing.years
    used = (limits.slopes * (own.charge - own.discharge).T[limits.step]).sum(axis=1)
    room = np.maximum(limits.room, used) + _SLACK * desk.rating(limits.step).max(axis=0)

    before, ceiling = run.course.levels[:, :-1], fleet.ceiling[:, None] * run.left
    lowest, highest = np.minimum(fleet.floor[:, None] * run.left, own.level), np.maximum(ceiling, own.level)
    ends = [days[-1].steps[-1] for days in run.stretches]
    lowest[:, ends] = highest[:, ends] = own.level[:, ends]
    unfaded = np.divide(ceiling, before, out=np.ones(before.shape), where=before > 0).clip(max=1)
    slack, every = _SLACK * fleet.e_mwh[:, None], np.arange(len(years.of_step))
    bounds = desk.bounds(every, every, lowest - slack, highest + slack)
    bounds, parts = replace(bounds, kept=bounds.kept * unfaded), []
    for steps in np.split(every, years.first_steps[1:]):
        rows, hours = np.isin(limits.step, steps), years.hours[steps]
        shared = SharedLimits(limits.step[rows] - steps[0], limits.slopes[rows], room[rows])
        most = np.maximum(yearly_throughput(desk) / fleet.storage.drain, own.discharge[:, steps] @ hours * (1 + _SLACK))
        program, level = desk.program(steps), before[:, steps[0]]
        parts.append(program.solve(0, level, bounds.take(steps), shared, [Budget(hours, most)], may_stray=False))
    return Schedules(*(np.hstack(part) for part in zip(*parts, strict=True)))
