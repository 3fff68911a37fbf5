"""The best schedules of some built units that start from given levels, and share linear limits on their powers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import SolverError
from ..model.template import Expansion, Program
from .market import Market
from .program import TradingProgram
from .schedule import Envelope

_ASTRAY = 20.0  # times the dearest price: what energy beyond a corridor costs at each step


class SharedLimits(NamedTuple):
    """A row per limit: at its ``step``, ``slopes @ drawn ≤ room``, with a slope for each unit."""

    step: np.ndarray
    slopes: np.ndarray
    room: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["SharedLimits"]) -> "SharedLimits":
        """The rows of all."""
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def repeated(self, sources: np.ndarray, steps: np.ndarray) -> "SharedLimits":
        """The rows of each of the ``sources``, at the step beside it."""
        at, row = np.nonzero(sources[:, None] == self.step)
        return SharedLimits(steps[at], self.slopes[row], self.room[row])


class Budget(NamedTuple):
    """Each unit feeds in at most so much energy, with each step counting for some ``hours``."""

    hours: np.ndarray
    most: np.ndarray


@dataclass(frozen=True)
class Bounds:
    """Unit × step: the corridor for the level at the step's end, the most power, and the share that outlasts it."""

    lowest: np.ndarray
    highest: np.ndarray
    draw: np.ndarray
    feed: np.ndarray
    kept: np.ndarray

    def take(self, steps: np.ndarray) -> "Bounds":
        """At some steps."""
        return Bounds(*(getattr(self, each.name)[:, steps] for each in fields(self)))


class _BuiltUnit(TradingProgram):
    """Its first step only holds the level that it starts from. A corridor takes the place of its range and its fade."""

    def __init__(self, market: Market, e: float) -> None:
        none, one, steps = np.zeros(1), np.ones(1), np.r_[0, np.arange(len(market.buy))]
        p = e / (market.unit.storage.gain[0] * market.study.time.duration_h.min())  # each solve has its own, below this
        storage = replace(
            market.unit.storage, floor=none, ceiling=one, fade_per_year=none, fade_per_cycle=none,
            most_cycles=one * np.inf,
        )
        market = market.take(steps, 1.0).with_unit(
            storage=storage, device=np.array([-1]), e_max=e * one, p_max=p * one, soc_initial=one * np.nan,
            charge_share=one, discharge_share=one, bus_e_max=one * np.inf,
        )
        time = replace(market.study.time, period=np.zeros(len(steps), dtype=int))
        super().__init__(replace(market, study=replace(market.study, time=time)), Envelope.unlimited(len(steps)))
        b, m, rows = self.builder, self.builder.m, self.builder.template.rows
        rows["energy_balance"] = replace(rows["energy_balance"], when=("is_ahead",))
        astray, ends = b.variable("astray", 1, 0.0), b.series("corridor", np.zeros((2, 1)))
        b.constraint("corridor_floor", [0], lambda k: ends[0] - m.energy[k] <= astray[k], ("is_ahead",))
        b.constraint("corridor_ceiling", [0], lambda k: m.energy[k] - ends[1] <= astray[k], ("is_ahead",))
        b.cost("straying", [0], astray.__getitem__, "astray_weight")
        prices = (market.buy, market.sell, market.unit.charge_cost, market.unit.discharge_cost, one)
        dearest = max(abs(price).max() for price in prices) + 2 * p * market.unit.discharge_square_cost[0]
        b.template.series["astray_weight"] = np.full((1, 1), _ASTRAY * dearest * (time.hours / time.duration_h).max())
        b.template.series["e.lower"] = np.full((1, 1), e)

    def expanded(self, bounds: Bounds, k: int, now: int, level: float, may_stray: bool) -> Expansion:
        """From a step on, as unit ``k`` of the bounds."""
        is_ahead = np.arange(len(self.market.buy))[None, :] > now
        lowest, highest, draw, feed, kept = (np.r_[0, row[k]] * is_ahead for row in vars(bounds).values())
        rating = np.full((1, 1), max(draw.max(), feed.max()))
        return Expansion(self.builder.template, {
            "p.lower": rating, "p.upper": rating,
            "is_ahead": is_ahead, "kept": kept, "corridor": np.vstack([lowest, highest]),
            "charge.upper": draw, "discharge.upper": feed, "astray.upper": np.where(is_ahead & may_stray, np.inf, 0),
            "energy.lower": np.where(is_ahead, -np.inf, level), "energy.upper": np.where(is_ahead, np.inf, level),
        })


class Schedules(NamedTuple):
    """Unit × step: the two powers, and the level at the step's end."""

    charge: np.ndarray
    discharge: np.ndarray
    level: np.ndarray


class JointProgram:
    """The programs of some units side by side, over the same steps.

    ``markets`` are by position among the rated energies ``e``. A unit without one rests.
    """

    def __init__(self, markets: Mapping[int, Market], e: np.ndarray) -> None:
        self.units = {k: _BuiltUnit(market, e[k]) for k, market in markets.items() if e[k] > 0}
        for k, unit in self.units.items():
            unit.typical_power = float(e[k])

    def solve(
        self, now: int, level: np.ndarray, bounds: Bounds, limits: SharedLimits, budgets: Sequence[Budget],
        may_stray: bool,
    ) -> Schedules:
        """From a step on. It is the relaxation, in which a step may both charge and discharge.

        With ``may_stray``, a unit that cannot be within its corridor gets there as soon as it can.
        """
        idle, which = np.zeros(bounds.draw.shape), list(self.units)
        found = Schedules(idle.copy(), idle.copy(), idle + level[:, None])
        if not which:
            return found
        parts = [unit.expanded(bounds, k, now, level[k], may_stray) for k, unit in self.units.items()]
        program = _side_by_side([part.program for part in parts], *_shared_rows(parts, which, limits, budgets))
        largest = max(self.units.values(), key=lambda unit: unit.typical_power)
        if (answer := largest.answer(program)).status != "solved":
            raise SolverError(f"the program for the units' trade is {answer.status}")
        ends = np.cumsum([len(part.program.q) for part in parts])
        values = [part.values(x) for part, x in zip(parts, np.split(answer.x, ends[:-1]), strict=True)]
        for table, name in zip(found, ("charge", "discharge", "energy"), strict=True):
            table[which] = np.array([own[name][0, 1:] for own in values]).clip(0)
        return found


def _shared_rows(
    parts: list[Expansion], which: list[int], limits: SharedLimits, budgets: Sequence[Budget]
) -> tuple[sparse.csr_matrix, np.ndarray]:
    """The limits and the budgets as ``matrix @ x ≤ room``, for the programs of some units."""
    charge, discharge = (dict(zip(which, _selections(parts, name), strict=True)) for name in ("charge", "discharge"))
    rows = [sum((charge[k] - discharge[k])[limits.step].multiply(limits.slopes[:, [k]]) for k in which)]
    room = [limits.room]
    for budget in budgets:
        for k in (k for k in which if np.isfinite(budget.most[k])):
            rows.append(sparse.csr_matrix(budget.hours / budget.hours.sum()) @ discharge[k])
            room.append(budget.most[[k]] / budget.hours.sum())
    matrix = sparse.vstack(rows, format="csr")
    is_used = np.diff(matrix.indptr) > 0
    return matrix[is_used], np.concatenate(room)[is_used]


def _selections(parts: list[Expansion], name: str) -> list[sparse.csr_matrix]:
    """For each unit, the matrix that picks a power at each step from the variables of all units."""
    firsts, matrices = np.cumsum([0, *(len(part.program.q) for part in parts)]), []
    for part, first in zip(parts, firsts, strict=False):
        columns = part.column_numbers(name)[0, 1:]
        steps = np.flatnonzero(columns >= 0)
        entries = np.ones(len(steps)), (steps, first + columns[steps])
        matrices.append(sparse.csr_matrix(entries, (len(columns), firsts[-1])))
    return matrices


def _side_by_side(programs: list[Program], shared: sparse.csr_matrix, room: np.ndarray) -> Program:
    """Programs without cones as one, in which also ``shared @ x ≤ room``."""
    is_equality = np.concatenate([np.arange(len(each.b)) < each.equalities for each in programs])
    order = np.argsort(~is_equality, kind="stable")
    return Program(
        P=sparse.block_diag([each.P for each in programs], format="csc"),
        q=np.concatenate([each.q for each in programs]),
        constant=0.0,
        A=sparse.vstack([sparse.block_diag([each.A for each in programs], format="csr")[order], shared]).tocsc(),
        b=np.r_[np.concatenate([each.b for each in programs])[order], room],
        equalities=int(is_equality.sum()),
        inequalities=int((~is_equality).sum()) + len(room),
        cones=[],
        squares=sparse.block_diag([each.squares for each in programs], format="csr"),
    )
