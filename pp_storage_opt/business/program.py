"""The most profitable size and schedule of one unit: the one storage model, with an envelope in place of the grid."""

from dataclasses import replace
from functools import partial
from math import ceil, floor, inf

import numpy as np

from ..model.balancing import add_balancing, offered_power, read_offers
from ..model.builder import Builder
from ..model.nodes import Injections
from ..model.storage import add_investment, add_storage, size_caps
from ..model.template import Expansion, Program, Series
from ..solve.programs.answer import Answer
from ..solve.programs.highs import solve_mixed
from ..solve.programs.solvers import find_solver
from ..study.balancing import CALLS
from .directions import CHARGES, DISCHARGES, Directions
from .market import Market
from .schedule import NOTHING, Envelope, Schedule, Solution

_TIE = 1e-6  # of what a unit of power is worth: of equally good sizes and schedules, the least wins
_ROOM_TO_GROW = 2  # of the relaxation's power rating, while directions are chosen


class Endless(Exception):
    """Nothing caps the unit's size, and each further part of it pays."""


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
        self._add_directions()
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

    def _add_directions(self) -> None:
        """A binary for the steps at which a direction is chosen, of which there are none at first."""
        b, m, when = self.builder, self.builder.m, ("is_directed",)
        b.mask("is_directed", False)
        charges, most = b.variable("charges", 1, 0.0, 1.0, when=when), b.series("most_power", np.zeros((2, 1)))
        b.constraint("if_charging", [0], lambda k: m.charge[k] <= most[0] * charges[k], when)
        b.constraint("if_discharging", [0], lambda k: m.discharge[k] + most[1] * charges[k] <= most[1], when)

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
        if found is None or found.schedule.p <= NOTHING * self.typical_power:
            return None
        return found if found.profit > NOTHING * found.schedule.p * self.worth_of_power else None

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
        answer = self.answer(expansion.program)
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
        costs = expansion.reduced_costs(("charge", "discharge"), answer.x, answer.z)
        return Solution(schedule, -answer.objective, np.array(value), -costs["charge"][0], -costs["discharge"][0])

    def answer(self, program: Program) -> Answer:
        """The solver sees powers as shares of the unit's own, which may be a small part of the grid's."""
        study, size = self.market.study, self.typical_power
        scaled = replace(program, b=program.b / size, P=program.P * size, squares=program.squares * size**0.5)
        scale = self.worth_of_power / len(study.time)
        answer = find_solver(study.options.solver).solve(replace(scaled, constant=0.0), scale, self.deadline)
        return replace(answer, x=answer.x * size, objective=answer.objective * size + program.constant)

    def _one_way_at_a_time(self, relaxed: Solution, changes: Series) -> Solution | None:
        solve, choose = partial(self._in_directions, changes), partial(self._best_directions, changes)
        return Directions(self.market, solve, choose).held(relaxed)

    def _in_directions(self, changes: Series, direction: np.ndarray) -> Solution | None:
        return self.solve({
            **changes,
            "charge.upper": np.where(direction == DISCHARGES, 0.0, self.envelope.draw)[None, :],
            "discharge.upper": np.where(direction == CHARGES, 0.0, self.envelope.feed)[None, :],
        })

    def _best_directions(
        self, changes: Series, steps: np.ndarray, p: float, enough: float
    ) -> tuple[np.ndarray, float] | None:
        """For some steps, by a mixed-integer program, with its bound on the profit."""
        most = np.fmin(self.envelope, min(size_caps(self.market.study).p[0], _ROOM_TO_GROW * p))
        expansion = Expansion(self.builder.template, {**changes, "is_directed": steps[None, :], "most_power": most})
        scale = self.worth_of_power / len(steps)
        answer = solve_mixed(expansion.program, expansion.columns("charges"), scale, self.deadline, enough, rounds=1)
        if answer.status != "solved":
            return None
        return steps * np.where(expansion.values(answer.x)["charges"][0] > 0.5, CHARGES, DISCHARGES), -answer.bound


def _fixed(**values: float) -> dict[str, np.ndarray]:
    """The changes to the model that hold some variables at these values."""
    return {f"{name}.{side}": np.full((1, 1), value) for name, value in values.items() for side in ("lower", "upper")}
