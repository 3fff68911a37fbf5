"""The rule run through the steps of a stage, and by how much its storage would have to grow to hold them all."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np

from ..results.limits import LOADING_TOLERANCE_PERCENT
from ..study.taps import Positions
from .fleet import Fleet, Reach
from .grid_reader import GridReader
from .rule import Action, Rule, act_until_settled

_BROKEN = LOADING_TOLERANCE_PERCENT / 100  # the margin that the validation accepts
_LARGEST_FACTOR, _ACCURACY = 32.0, 1.002


@dataclass(frozen=True)
class Course:
    """What the rule did, with a column per step. ``levels`` and ``positions`` have one more, for the start."""

    settings: np.ndarray
    levels: np.ndarray
    positions: np.ndarray
    worst: np.ndarray
    rested: np.ndarray  # all units were at their ready level, and no limit was broken

    @classmethod
    def at_rest(cls, reader: GridReader, level: np.ndarray, taps: Positions) -> "Course":
        """One to fill in, which starts from these levels and taps."""
        count = len(reader.study.time)
        return cls(
            np.zeros((2 * len(level) + len(reader.cuttable), count)), np.tile(level[:, None], count + 1),
            np.outer(taps, np.ones(count + 1)), np.zeros(count), np.zeros(count, dtype=bool),
        )

    @property
    def is_broken(self) -> np.ndarray:
        """The steps that are further beyond a limit than the validation accepts."""
        return self.worst > _BROKEN


def rule_for(reader: GridReader) -> Rule:
    """It leaves the taps of tap controllers alone."""
    ranges = [(inf, -inf) if each.control else (each.lowest, each.highest) for each in reader.regulators]
    return Rule(ranges, has_curves=len(reader.study.inverters) > 0)


def _walk(
    reader: GridReader, fleet: Fleet, steps: range, level: np.ndarray, positions: Positions
) -> Iterator[tuple[Action | None, np.ndarray, Positions]]:
    """Each step's action, if there is any, and the level and the taps after it. Tap controllers go first."""
    hours, rest = reader.study.time.duration_h.tolist(), np.zeros(2 * len(level) + len(reader.cuttable))
    rule = rule_for(reader)
    for step in steps:
        reach, positions = fleet.at(step, level, hours[step]), reader.settled_taps(step, rest, positions)
        if reader.holds(step, positions) and not reach.returning.any():
            yield None, (level := reach.level), positions
            continue
        action = settled_action(reader, rule, reach, positions)
        level, positions = reach.after(action.setting[: len(level)]), action.positions
        yield action, level, positions


def settled_action(reader: GridReader, rule: Rule, reach: Reach, positions: Positions) -> Action:
    """What the rule does once the tap controllers have answered it."""
    step, actions, controlled = reach.step, [], [regulator.control is not None for regulator in reader.regulators]

    def act() -> bool:
        read = partial(reader.read, step)
        actions.append(rule.act(read, reader.wiring(step), reach, reader.cuttable[:, step], positions))
        return actions[-1].differs_from_rest(positions)

    def answer() -> bool:
        nonlocal positions
        moved = reader.settled_taps(step, actions[-1].setting, actions[-1].positions)
        positions = tuple(np.where(controlled, moved, positions).tolist())
        return moved != actions[-1].positions

    act_until_settled(act, answer)
    return actions[-1]


def run_rule(reader: GridReader, fleet: Fleet, level: np.ndarray, start: Positions) -> Course:
    """Run the rule through all steps, from these levels and taps."""
    count, course = len(reader.study.time), Course.at_rest(reader, level, start)
    for step, (action, after, positions) in enumerate(_walk(reader, fleet, range(count), level, start)):
        course.levels[:, step + 1], course.rested[step] = after, action is None
        course.positions[:, step + 1] = positions
        if action:
            course.settings[:, step], course.worst[step] = action.setting, action.worst
    return course


def needed_factor(reader: GridReader, fleet: Fleet, course: Course, grows: np.ndarray, at_least: float = 1.0) -> float:
    """The least factor on the units that ``grows`` marks with which no limit breaks; infinite if there is none.

    Only the stretches between two rests in which a limit broke are run again, the worst first.
    """
    stretch, factor = np.cumsum(course.rested), at_least
    excess = np.bincount(stretch, np.where(course.is_broken, np.minimum(course.worst, 1e3), 0))
    for own in np.argsort(-excess, kind="stable")[: np.count_nonzero(excess)]:
        steps = np.flatnonzero((stretch == own) & course.is_broken)
        first = int(np.searchsorted(stretch, own))
        holds = partial(_holds, reader, fleet, course, range(first, int(steps[-1]) + 1), grows)
        low, high = factor, factor
        while high < inf and not holds(high):
            low, high = high, 2 * high if high < _LARGEST_FACTOR and grows.any() else inf
        while inf > high > low * _ACCURACY:
            low, high = (low, middle) if holds(middle := float(np.sqrt(low * high))) else (middle, high)
        if (factor := high) == inf:
            break
    return factor


def _holds(reader: GridReader, fleet: Fleet, course: Course, steps: range, grows: np.ndarray, factor: float) -> bool:
    factors = np.where(grows, factor, 1.0)
    level, positions = course.levels[:, steps.start] * factors, tuple(course.positions[:, steps.start])
    walked = _walk(reader, fleet.scaled(factors), steps, level, positions)
    return all(action is None or action.worst <= _BROKEN / 2 for action, *_ in walked)
