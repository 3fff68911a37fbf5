"""The most profitable size and schedule of one unit: the one storage model, with an envelope in place of the grid."""

from dataclasses import dataclass, replace
from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np

from ..model.balancing import add_balancing, offered_power, read_offers
from ..model.builder import Builder
from ..model.nodes import Injections
from ..model.storage import add_investment, add_storage, size_caps
from ..model.template import Expansion, Program, Series
from ..solve.programs.answer import Answer
from ..solve.programs.solvers import find_solver
from ..study.balancing import CALLS
from .market import Market

_TIE = 1e-6  # of what a unit of power is worth: of equally good sizes and schedules, the least wins
_NOTHING = 1e-5  # of a unit's power, or of the worth of that
_DIRECTION_ROUNDS = 3  # after which every step is held to one direction


class Envelope(NamedTuple):
    """By step, the most that a unit may draw and feed in. Either may be infinite."""

    draw: np.ndarray
    feed: np.ndarray

    @classmethod
    def unlimited(cls, steps: int) -> "Envelope":
        """That of a bus without limits."""
        return cls(np.full(steps, inf), np.full(steps, inf))

    def take(self, steps: np.ndarray) -> "Envelope":
        """At some steps."""
        return Envelope(self.draw[steps], self.feed[steps])


@dataclass(frozen=True)
class Schedule:
    """A size, and by step the two powers, the level at the step's end and the offers of each product."""

    e: float
    p: float
    charge: np.ndarray
    discharge: np.ndarray
    level: np.ndarray
    offers: np.ndarray

    @classmethod
    def nothing(cls, market: Market) -> "Schedule":
        """That of a unit that is not built."""
        idle = np.zeros(len(market.buy))
        return cls(0.0, 0.0, idle, idle, idle, np.zeros((len(market.study.balancing), len(idle))))

    @classmethod
    def joined(cls, parts: list["Schedule"]) -> "Schedule":
        """One after the other, with the size of the first."""
        by_step = ("charge", "discharge", "level", "offers")
        return cls(parts[0].e, parts[0].p, *(np.hstack([getattr(part, name) for part in parts]) for name in by_step))


class Endless(Exception):
    """Nothing caps the unit's size, and each further part of it pays."""


@dataclass(frozen=True)
class Solution:
    """``profit`` is today's value, after the size's cost. ``capacity_value`` is its slope in each year's capacity."""

    schedule: Schedule
    profit: float
    capacity_value: np.ndarray


class TradingProgram:
    """The linear program of a market within an envelope. ``deadline`` is a reading of ``time.monotonic``."""

    def __init__(self, market: Market, envelope: Envelope, deadline: float = inf) -> None:
        self.market, self.envelope, self.deadline, study = market, envelope, deadline, market.study
        weight, prices = study.time.hours * study.time.worth, (market.buy, market.sell, *study.balancing.price)
        self.typical_price = max(float(np.average(abs(price), weights=weight)) for price in prices) or 1.0
        self.worth_of_power = self.typical_price * weight.sum()
        most = (*np.ravel(size_caps(study)), max(limit.max() for limit in envelope))
        self.typical_power = min(own for own in (*most, 1.0) if own > 0)
        self.builder = b = Builder(study.time.previous)
        b.series("duration", study.time.duration_h[None, :])
        add_storage(b, study, Injections())
        add_investment(b, study)
        add_balancing(b, study)
        self._add_envelope()
        self._add_trading(weight)
        for name in ("set_has_floor", "set_has_ceiling", "set_is_fixed"):  # those of the search among many sites
            b.mask(name, False)

    def _add_envelope(self) -> None:
        """The scheduled power keeps within it, also when all offers are called."""
        b, study, m = self.builder, self.market.study, self.builder.m
        for way, power, limit in (("down", "charge", self.envelope.draw), ("up", "discharge", self.envelope.feed)):
            b.template.series[f"{power}.upper"] = limit[None, :]
            if len(study.balancing.called(way)):
                b.mask(f"has_room_{way}", np.isfinite(limit))
                room = b.series(f"room_{way}", np.where(np.isfinite(limit), limit, 0.0)[None, :])
                called = CALLS[way] * (m.charge[0] - m.discharge[0]) + offered_power(b, study, way, 0) <= room[0]
                b.constraint(f"called_{way}", [0], [called].__getitem__, (f"has_room_{way}",))

    def _add_trading(self, weight: np.ndarray) -> None:
        b, m, unit, tie = self.builder, self.builder.m, self.market.unit, _TIE * self.typical_price
        b.template.series.update(
            charge_weight=weight * (unit.charge_cost[:, None] + self.market.buy + tie),
            discharge_weight=weight * (unit.discharge_cost[:, None] - self.market.sell + tie),
            square_weight=weight * unit.discharge_square_cost[:, None],
            investment_weight=np.ones((1, 1)),
            size_weight=np.full((1, 1), _TIE * self.worth_of_power),
        )
        b.cost("charging", [0], m.charge.__getitem__, "charge_weight")
        b.cost("discharging", [0], m.discharge.__getitem__, "discharge_weight")
        if unit.discharge_square_cost[0]:
            b.cost("square_discharge", [0], m.discharge.__getitem__, "square_weight", squared=True)
        b.cost("tie_size", [0], lambda k: m.e[k] + m.p[k], "size_weight", once=True)

    def best(self) -> Solution | None:
        """With the most profitable size; None if none pays. Raises ``Endless`` if there is no such size."""
        unit = self.market.unit
        found = self.solve(sizes := _fixed(built=1.0) | self._size_that_is_paid_for())
        if found and unit.lumped[0]:  # the profit is concave in the number of units
            count = np.nan_to_num(np.fmax(found.schedule.e / unit.e_unit[0], found.schedule.p / unit.p_unit[0]))
            tried = [sizes | _fixed(count=whole) for whole in sorted({max(floor(count), 1), max(ceil(count), 1)})]
            solved = [(own, each) for each in tried if (own := self.solve(each))]
            found, sizes = max(solved, key=lambda pair: pair[0].profit, default=(None, sizes))
        found = found and self._one_way_at_a_time(found, sizes)
        if found is None or found.schedule.p <= _NOTHING * self.typical_power:
            return None
        return found if found.profit > _NOTHING * found.schedule.p * self.worth_of_power else None

    def at_size(self, e: float, p: float, changes: Series | None = None) -> Solution | None:
        """With a size that is given, and some series of the model replaced; None if the level cannot be kept."""
        sizes = {**_fixed(built=1.0, e=e, p=p), **(changes or {})}
        found = self.solve(sizes)
        return found and self._one_way_at_a_time(found, sizes)

    def _size_that_is_paid_for(self) -> dict[str, np.ndarray]:
        """A unit that costs nothing has its full size, unless it must buy energy only to keep its level."""
        unit, (e, p) = self.market.unit, size_caps(self.market.study)
        leaks = (unit.storage.kept_per_day < 1) & ((unit.storage.floor > 0) | (unit.soc_initial > 0))
        is_full = (unit.capex_e + unit.capex_p + unit.upkeep_p == 0) & np.isfinite(e + p) & ~unit.lumped & ~leaks
        return _fixed(e=e[0], p=p[0]) if is_full[0] else {}

    def solve(self, changes: Series) -> Solution | None:
        """The relaxation, in which a step may both charge and discharge; None if it is infeasible."""
        study, expansion = self.market.study, Expansion(self.builder.template, changes)
        answer = self._answer(expansion.program)
        if answer.status == "unbounded":
            raise Endless
        if answer.status == "infeasible":
            return None
        values = expansion.values(answer.x)
        schedule = Schedule(
            max(float(values["e"][0]), 0.0), max(float(values["p"][0]), 0.0),
            values["charge"][0].clip(0, self.envelope.draw), values["discharge"][0].clip(0, self.envelope.feed),
            values["energy"][0].clip(0), read_offers(study, values)[:, 0],
        )
        years = range(len(study.ageing.years))
        value = [-expansion.duals(f"wear{year}", 1, answer.x, answer.z)[0, 0] for year in years]
        return Solution(schedule, -answer.objective, np.array(value))

    def _answer(self, program: Program) -> Answer:
        """The solver sees powers as shares of the unit's own, which may be a small part of the grid's."""
        study, size = self.market.study, self.typical_power
        scaled = replace(program, b=program.b / size, P=program.P * size, squares=program.squares * size**0.5)
        scale = self.worth_of_power / len(study.time)
        answer = find_solver(study.options.solver).solve(replace(scaled, constant=0.0), scale, self.deadline)
        return replace(answer, x=answer.x * size, objective=answer.objective * size + program.constant)

    def _one_way_at_a_time(self, found: Solution, changes: Series) -> Solution | None:
        """A real unit cannot do both at once to lose energy. Steps at which that would pay get one direction."""
        storage, direction = self.market.unit.storage[0], np.zeros(len(self.market.buy))
        for round_ in range(_DIRECTION_ROUNDS + 2):
            schedule = found.schedule
            drawn = storage.power_for(storage.stored(schedule.charge, schedule.discharge))
            wastes = schedule.charge - schedule.discharge - drawn > _NOTHING * schedule.p
            if not wastes.any():
                break
            held = (direction == 0) & (wastes | (self.market.buy < 0) | (round_ >= _DIRECTION_ROUNDS))
            direction[held] = _directions(schedule, drawn, wastes & (self.market.buy < 0))[held]
            barred = {
                "charge.upper": np.where(direction < 0, 0.0, self.envelope.draw)[None, :],
                "discharge.upper": np.where(direction > 0, 0.0, self.envelope.feed)[None, :],
            }
            if (solved := self.solve({**changes, **barred})) is None:
                return None
            found = solved
        return replace(found, schedule=replace(schedule, charge=drawn.clip(0), discharge=(-drawn).clip(0)))


def _directions(schedule: Schedule, drawn: np.ndarray, taking_turns: np.ndarray) -> np.ndarray:
    """1 to charge and -1 to discharge, as the level moves. Some steps take turns instead, by sum-up rounding."""
    direction, owed = np.where(drawn < -_NOTHING * schedule.p, -1, 1), 0.0
    for step in np.flatnonzero(taking_turns):
        share = schedule.charge[step] / (schedule.charge[step] + schedule.discharge[step])
        owed = owed * taking_turns[step - 1] + share
        direction[step] = 1 if owed >= 0.5 else -1
        owed -= direction[step] > 0
    return direction


def _fixed(**values: float) -> dict[str, np.ndarray]:
    """The changes to the model that hold some variables at these values."""
    return {f"{name}.{side}": np.full((1, 1), value) for name, value in values.items() for side in ("lower", "upper")}
