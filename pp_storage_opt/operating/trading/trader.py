"""The days of a run one after the other: each is planned, run by the rule, and then learnt from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from ...business.joint import SharedLimits
from ...grid.limits import HOLDS
from ...study.taps import Positions
from ...study.timeline import HOURS_PER_YEAR
from ..built_plan import BuiltPlan
from ..fleet import Reach
from ..projection import least_action
from ..rule import Action
from ..stepping import Course, rule_for, settled_action
from .day_plan import DayPlan, PastDay, yearly_throughput
from .days import Day, stretches_of
from .desk import Desk
from .reader import TradingReader
from .room import room_at
from .terms import first_readiness

_REVISED_EVERY_H = 1.0  # at most
_IN_CORRIDOR = 5e-4  # of a unit's energy
_RETREATS = (1.0, 0.5, 0.25, 0.1)  # the shares of a trade that are tried, if the rule cannot settle on it


@dataclass(frozen=True)
class _Trading(Reach):
    """Units that follow their plan where they are not needed, and add to what is needed if that is their way too."""

    planned: np.ndarray

    @property
    def returning(self) -> np.ndarray:
        """The power of the plan."""
        return self.planned

    def beside(self, p_mw: np.ndarray, q_mvar: np.ndarray, slopes: np.ndarray, room: np.ndarray) -> np.ndarray:
        """What each would add. Where that is more than the room, those give way that load the limit most."""
        most = np.sqrt((self.fleet.s_max**2 - q_mvar**2).clip(0))
        more = self.planned.clip(-most, most) - p_mw
        more *= (p_mw * self.planned >= 0) * (more * self.planned > 0)
        beyond = slopes @ more - room.clip(0)
        if np.count_nonzero(more) < 2 or beyond.max() <= 0:
            return np.asarray(more)
        less = least_action(slopes, beyond, (-more).clip(max=0), (-more).clip(0), np.tile(abs(more), (2, 1)))
        return np.asarray(more + less)


@dataclass(frozen=True)
class Traded:
    """One stage as it was run. ``left`` is the share of each unit's energy that had not faded, by step."""

    desk: Desk
    course: Course
    stretches: list[list[Day]]
    left: np.ndarray
    limits: list[SharedLimits]


class Trader:
    """It keeps what the days so far have shown, also from one stage to the next."""

    def __init__(self, plan: BuiltPlan) -> None:
        self.plan, self.readiness = plan, first_readiness(plan)
        self.yesterday: PastDay | None = None
        years = len(plan.aged.ageing.years)
        self._throughput, self._hours = np.zeros((len(plan.ready_percent), years)), np.zeros(years)

    def run(self, desk: Desk, steps: np.ndarray, level: np.ndarray, taps: Positions) -> Traded:
        """A stage, which has these ``steps`` of the whole run."""
        course = Course.at_rest(desk.reader, level, taps)
        run = Traded(desk, course, stretches_of(desk.reader.variants.inputs), np.ones((len(level), len(steps))), [])
        for days in run.stretches:
            for day in days:
                year = int(self.plan.aged.ageing.years.of_step[steps[day.steps[0]]])
                run.left[:, day.steps] = (left := self._left(desk, year))[:, None]
                closing = course.levels[:, days[0].steps[0]] if day is days[-1] else None
                self._run_day(DayPlan(desk, day, left, self.readiness, self.yesterday, closing), course, year)
                run.limits.append(self._learn(desk, day, course))
        return run

    def _left(self, desk: Desk, year: int) -> np.ndarray:
        """Units fade by the plan's cycles, or by their own at the rate so far, if those are more."""
        aged, index, known = self.plan.aged, self.plan.ready_percent.index, self._hours > 0
        own = self._throughput * HOURS_PER_YEAR / np.where(known, self._hours, inf)
        own[:, ~known] = own[:, [max(known.sum() - 1, 0)]]
        cycles = (own / np.where(desk.fleet.e_mwh > 0, desk.fleet.e_mwh, inf)[:, None])[index.get_indexer(aged.index)]
        return replace(aged, cycles=np.maximum(aged.cycles, cycles)).left_of(index)[:, year]

    def _run_day(self, plan: DayPlan, course: Course, year: int) -> None:
        desk, reader, steps = plan.desk, plan.desk.reader, plan.day.steps
        fleet, rule, count = replace(desk.fleet, left=plan.left[:, None]), rule_for(reader), len(plan.left)
        hours, of_year = reader.study.time.duration_h, reader.study.ageing.years.hours
        rest, used, since = np.zeros(len(course.settings)), np.zeros((2, count)), inf
        was_overridden = False
        self._hours[year] += of_year[steps].sum()
        allowed = yearly_throughput(desk) * self._hours[year] / HOURS_PER_YEAR
        for now, step in enumerate(steps.tolist()):
            level = np.minimum(course.levels[:, step], fleet.ceiling * plan.left)
            taps = reader.settled_taps(step, rest, tuple(course.positions[:, step].tolist()))
            is_blind = plan.yesterday is None
            if since >= _REVISED_EVERY_H and (is_blind or plan.is_outdated(now, level)):
                present = _present_limits(desk, step, taps) if now or is_blind else None
                plan.revise(now, level, present, used, allowed - self._throughput[:, year])
                since = 0.0
            reach = _following(plan, now, fleet.at(step, level, hours[step]))
            is_needed, action = not reader.holds(step, taps), Action(np.r_[reach.planned, rest[count:]], taps, 0.0)
            # Most steps are like the one before, and one power flow shows that there is room for the plan.
            if is_needed or (reach.planned.any() and (was_overridden or not _has_room(reader, step, action))):
                action = _within_limits(reach, partial(settled_action, reader, rule, positions=taps))
            p_mw = action.setting[:count]
            was_overridden = not np.allclose(p_mw, reach.planned)
            course.settings[:, step], course.worst[step] = action.setting, action.worst
            course.levels[:, step + 1], course.positions[:, step + 1] = reach.after(p_mw), action.positions
            moved = np.array([(-p_mw).clip(0) * fleet.storage.drain, p_mw.clip(0) * fleet.storage.gain])
            self._throughput[:, year] += moved[0] * of_year[step]
            since += hours[step]
            if is_needed:
                plan.keep_ready(used := used + moved * hours[step])

    def _learn(self, desk: Desk, day: Day, course: Course) -> SharedLimits:
        steps, storage, taps = day.steps, desk.fleet.storage, course.positions[:, day.steps + 1]
        room = room_at(desk.reader, steps, course.settings[:, steps], taps, desk.rating(steps))
        per_mw = np.array([storage.drain, storage.gain])[..., None] * desk.reader.study.time.duration_h[steps]
        self.readiness.learn(day.clock, room.needed * per_mw)
        self.yesterday = PastDay(day, room.limits)
        return room.limits


def _has_room(reader: TradingReader, step: int, action: Action) -> bool:
    """Whether the limits hold with an action, and no tap controller answers it."""
    holds = reader.read(step, action.setting[:, None], action.positions).margins.max() <= 0
    return bool(holds) and reader.settled_taps(step, action.setting, action.positions) == action.positions


def _present_limits(desk: Desk, step: int, taps: Positions) -> SharedLimits:
    steps, rest = np.array([step]), np.zeros((2 * len(desk.draw) + len(desk.reader.cuttable), 1))
    return room_at(desk.reader, steps, rest, np.array(taps)[:, None], desk.rating(steps)).limits


def _following(plan: DayPlan, now: int, reach: Reach) -> _Trading:
    """The plan's power, as far as it keeps each unit in its corridor. One that is outside goes back at once."""
    desk, step, near = plan.desk, reach.step, _IN_CORRIDOR * reach.fleet.e_mwh
    lowest, highest = plan.lowest[:, now], plan.highest[:, now]
    lowest = np.where(reach.level < lowest - near, lowest, np.minimum(lowest, reach.level))
    highest = np.where(reach.level > highest + near, highest, np.maximum(highest, reach.level))
    p_mw = plan.p_mw[:, now].clip(reach.power_to(lowest), reach.power_to(highest))
    return _Trading(**vars(reach), planned=p_mw.clip(-desk.feed[:, step], desk.draw[:, step]))


def _within_limits(reach: _Trading, act: Callable[[Reach], Action]) -> Action:
    """No trade may leave the grid further beyond a limit than it would be without, such as by a collapse."""
    if (action := act(reach)).worst <= HOLDS or not reach.planned.any():
        return action
    without = act(replace(reach, planned=0 * reach.planned))
    tried = (act(replace(reach, planned=share * reach.planned)) if share < 1 else action for share in _RETREATS)
    return next((own for own in tried if own.worst <= max(without.worst, 0) + HOLDS), without)
