"""One convex solve of the compiled model, and the relaxation with only the candidates and limits that matter."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from time import monotonic

import numpy as np

from ..errors import InfeasibleError, InputError, SolverError
from ..model.build import build_model
from ..model.network import power_flow_part
from ..model.objective import TIE_BREAKS, paid_for_losses, typical_size
from ..model.storage import TRIAL_SIZE, size_caps
from ..model.template import Expansion, Program
from ..study.study import Study
from .bridges import bridge
from .choice import Choice
from .conic import Answer, solve_program
from .entering import entering
from .outcome import RESOLUTION
from .physics import flow_error, limit_use
from .reduction import solve_reduced
from .separation import solve_apart
from .valuation import best_profit

Caps = tuple[np.ndarray, np.ndarray]  # each unit's largest energy and power

NEARLY_EXACT = 1e-3  # flow error below which a relaxed point describes a real flow
DUST = 1e-5  # sizes below this share of the net's power are rounding error
_DUST_VOLTAGE = 1e-6  # unless they move the voltage by this, as they can far down a large net
_EXCESS = 2e-6
_PENALTIES = (10.0, 1e3, 1e5)  # per unit of excess, in multiples of the objective's size
_PRICED = ("charge", "discharge", "unit_q", "e", "p", "count", "built")
_GUIDES = (*TIE_BREAKS, "step_p", "step_q")  # costs that only steer the solve
_LARGE_SIZE = 20_000  # node-steps
_SIMULTANEOUS = 1e-6  # charge and discharge above this at once are no rounding error
_FEW = 6  # candidates that are cheaper to hold than to value


@dataclass(frozen=True)
class Setup:
    """What the next solve holds: units, limits, and the price of breaking one."""

    held: np.ndarray
    watched_node: np.ndarray
    watched_branch: np.ndarray
    severity: int = 0


@dataclass(frozen=True)
class Point:
    """The solution of one convex solve."""

    choice: Choice
    setup: Setup
    values: Mapping[str, np.ndarray]
    costs: Mapping[str, np.ndarray]  # reduced costs of the storage variables
    outer_costs: Mapping[str, np.ndarray]  # the same without each unit's own constraints: the prices that it sees
    price: np.ndarray
    curvature: np.ndarray
    operating: np.ndarray  # each step's part of the objective
    extra: float  # the hook's part
    objective: float
    merit: float  # with the penalties
    bound: float
    excess: float  # summed over all limits
    feasible: bool
    built: np.ndarray  # the units of more than rounding-error size

    @property
    def sizeable(self) -> np.ndarray:
        """The units that are not small beside the largest."""
        size = self.values["e"] + self.values["p"]
        return self.built & (size > 1e-3 * size.max(initial=0))


class Problem:
    """A study with its compiled model. Given ``caps`` on the sizes, its relaxation has cuts that rest on them."""

    def __init__(
        self,
        study: Study,
        reference: float,
        deadline: float,
        report: Callable[[str], None] | None,
        caps: Caps | None = None,
    ) -> None:
        self.study, self.reference, self.deadline, self.report = study, reference, deadline, report
        self._halfway = (monotonic() + deadline) / 2
        self.caps = caps or size_caps(study)
        self.template, self.counts = build_model(study, caps and caps[1])
        self.bridge = bridge(study.options.solver)
        # Outside units are valued by multipliers, and by their own constraints alone.
        self.holds_all = study.options.extra is not None or not self.bridge.has_multipliers
        self.large = study.size > _LARGE_SIZE and study.options.formulation == "ac" and not self.holds_all
        self.distance = study.network.distance[study.units.node].max(axis=1, initial=0)
        self.size = typical_size(study)
        self.step_size = self.size / len(study.time)

    @property
    def hurried(self) -> bool:
        """Whether a large study has used half its time, and should settle for the units that it has."""
        return self.large and monotonic() > self._halfway

    def tolerance(self, objective: float) -> float:
        """How far from the bound an objective may be."""
        saving = abs(self.reference - objective) if np.isfinite(self.reference) else abs(objective)
        return max(self.study.options.gap * saving, RESOLUTION * max(abs(objective), 1e-2 * self.size) / 2)

    def first_setup(self) -> Setup:
        """All candidates if they are few, else none; no limits."""
        units, net = self.study.units, self.study.network
        held = ~units.offered | (units.offered.sum() <= _FEW)
        return Setup(held, np.zeros((len(net.reference), 1), dtype=bool), np.zeros((len(net.start), 1), dtype=bool))

    def blank(self, choice: Choice, held: np.ndarray) -> Point:
        """No solution, but a start for a repair that holds these units."""
        setup, zero = replace(self.first_setup(), held=held), np.zeros((1, 1))
        values, price = {"charge": np.zeros((len(held), len(self.study.time)))}, np.zeros(setup.watched_node.shape)
        return Point(choice, setup, values, {}, {}, price, zero, zero, 0, np.inf, np.inf, -np.inf, np.inf, False, held)

    def expand(self, choice: Choice, setup: Setup, changes: Mapping[str, np.ndarray]) -> Expansion:
        """The model of one solve. A relaxation that is paid for losses invents as many as the limits let it."""
        paid = paid_for_losses(self.study) & ("tangent" not in changes)
        return Expansion(
            self.template,
            {
                **choice.series(),
                "held": setup.held[:, None],
                "tidy": np.zeros((1, 1), dtype=bool),
                "tie": np.zeros((1, 1)),
                "watched_node": setup.watched_node | paid,
                "watched_branch": setup.watched_branch | paid,
                "penalty": np.full((1, 1), _PENALTIES[setup.severity] * self.size),
                **changes,
            },
        )

    def solve(self, choice: Choice, setup: Setup, changes: Mapping[str, np.ndarray]) -> Point | None:
        """Solve once. None if the hard constraints contradict each other."""
        held = setup.held | self.holds_all | ~self.study.units.stores  # nodal prices do not tell a converter's value
        setup = replace(setup, held=self._with_required(choice, held & choice.allowed))
        model = self.expand(choice, setup, changes)
        answer = self._answer(model, self.step_size * 100 ** (setup.severity > 0))
        if answer.status == "infeasible":
            everything = (setup.held == choice.allowed).all()
            return None if everything else self.solve(choice, replace(setup, held=choice.allowed), changes)
        x, z, values = answer.x, answer.z, model.values(answer.x)
        if answer.status == "unbounded":
            return self._despite_unbounded(choice, setup, changes, values)
        branches, nodes = len(setup.watched_branch), len(setup.watched_node)
        excesses = [table for name, table in values.items() if name.startswith("excess_")]
        totals = {name: total for name, total in model.totals(x).items() if name not in _GUIDES}
        real = {name: total for name, total in totals.items() if not name.startswith("penalty_")}
        merit, objective = (float(sum(total.sum() for total in part.values())) for part in (totals, real))
        operating = [total for name, total in real.items() if not self.template.rows[name].once]
        feasible = max(table.max(initial=0) for table in excesses) < _EXCESS
        if self.report:
            self.report(f"objective {objective:.6g}")
        return Point(
            choice,
            setup,
            values,
            model.reduced_costs(_PRICED, x, z),
            model.reduced_costs(_PRICED[:3], x, z, ignoring="held"),
            model.duals("balance_p", nodes, x, z),
            model.duals("current_tangent", branches, x, z),
            sum(operating, np.zeros((1, model.steps))),
            float(sum(total.sum() for name, total in real.items() if name.startswith("extra_"))),
            objective,
            objective if feasible else merit,
            answer.bound,
            sum(table.sum() for table in excesses),
            feasible,
            (np.maximum(values["e"], values["p"]) > DUST) | (values["p"] * self.distance > _DUST_VOLTAGE),
        )

    def _answer(self, model: Expansion, scale: float) -> Answer:
        def solve(program: Program) -> Answer:
            return self.bridge.solve(program, scale, self.deadline)

        if self.bridge.solve is not solve_program:
            return solve(model.program)
        # With cones the equations are too few to fix the grid's state, and it stays in the program.
        rows, columns = model.square_part(*power_flow_part(self.study))
        return solve_reduced(model.program, rows, columns, partial(solve_apart, solve=solve))

    def _with_required(self, choice: Choice, held: np.ndarray) -> np.ndarray:
        """Add a member to each set that must have some and has too few in the model."""
        held = held.copy()
        for g in np.flatnonzero(choice.least > 0)[::-1]:
            members = self.counts.members[g]
            lacking = int(choice.least[g] if self.counts.variable[g] == "built" else 1) - held[members].sum()
            held[members[choice.allowed[members] & ~held[members]][::-1][: max(lacking, 0)]] = True
        return held

    def _despite_unbounded(
        self, choice: Choice, setup: Setup, changes: Mapping[str, np.ndarray], ray: Mapping[str, np.ndarray]
    ) -> Point | None:
        """Rule out each cause of an unbounded solve that lies in the method. What is left lies in the study."""
        if not setup.watched_branch.all():
            nodes, branches = setup.watched_node | True, setup.watched_branch | True
            return self.solve(choice, replace(setup, watched_node=nodes, watched_branch=branches), changes)
        if setup.severity == 0:
            return self.solve(choice, replace(setup, severity=1), changes)
        units = self.study.units
        growth = np.where(units.offered, ray["p"] + ray["e"] - 1e-6 * abs(ray["device_p"]).max(), 0)
        if "e.upper" in changes or not (growth > 0).any():
            raise Unbounded("the profit is unbounded: give the elements with a cost or a price min_p_mw and max_p_mw")
        # The profit may come from charging and discharging at once, which the repair goes on to rule out.
        caps = {f"{name}.upper": cap[:, None] for name, cap in zip("ep", trial_caps(self.study), strict=True)}
        point = self.solve(choice, setup, {**changes, **caps})
        if point is None or not burning(point).any():
            raise unbounded_storage(self.study, int(growth.argmax()))
        return replace(point, bound=-np.inf)

    def excludes(self, point: Point) -> bool:
        """Whether the relaxation of the point's choice is infeasible, with no limit broken at any price."""
        hard = {f"{name}.upper": np.zeros((1, 1)) for name in self.template.variables if name.startswith("excess_")}
        with suppress(SolverError):
            return self.solve(point.choice, replace(point.setup, severity=0), hard) is None
        return False

    def unwatched(self, point: Point) -> Setup | None:
        """The setup with the limits added that the point breaks or nears, or None if it breaks none unwatched."""
        setup, (nodes, branches) = point.setup, limit_use(self.study, point.values)
        if not (
            ((nodes > 1 + 1e-6) & ~setup.watched_node).any() or ((branches > 1 + 1e-6) & ~setup.watched_branch).any()
        ):
            return None
        return replace(
            setup,
            watched_node=setup.watched_node | (nodes > 0.9),
            watched_branch=setup.watched_branch | (branches > 0.85),
        )

    def valued(
        self,
        point: Point,
        costs: Mapping[str, np.ndarray],
        resting: np.ndarray | bool = False,
        caps: Caps | None = None,
    ) -> tuple[np.ndarray, float]:
        """Each unit's worth, 0 unless it is outside and would pay, and the most that they could save together."""
        outside = np.flatnonzero(point.choice.allowed & ~point.setup.held & ~np.asarray(resting))
        worth = np.zeros(len(self.study.units))
        if not len(outside):
            return worth, 0.0
        e, p = point.values["e"], point.values["p"]
        largest = [k for k in np.argsort(-e)[:2] if p[k] > DUST]
        rank, profit, per_energy = best_profit(
            self.study, outside, costs, e[largest] / p[largest], 1e-7 * self.size, caps or self.caps
        )
        options = self.study.options
        most = min(len(outside) if cap is None else cap for cap in (options.max_sites, options.n_units))
        saving, total = float(np.sort(profit)[::-1][:most].sum()), options.max_total_e_mwh
        if total is not None and not isinstance(total, Mapping) and 0 < total < np.inf:
            saving = min(saving, total / self.study.network.base_mva * per_energy.max())
        worth[outside] = np.where(profit > 0, np.maximum(rank, 1e-300), 0)
        return worth, saving

    def full(self, point: Point) -> np.ndarray:
        """The units at their largest energy or power."""
        return (point.values["e"] > 0.999 * self.caps[0]) | (point.values["p"] > 0.999 * self.caps[1])

    def entered(self, point: Point, setup: Setup, worth: np.ndarray) -> Setup:
        """The setup with some of the paying units."""
        held = setup.held.copy()
        held[entering(self.study, worth, point.built, self.full(point))] = True
        return replace(setup, held=held)

    def stricter(self, point: Point, excess_before: float) -> Setup | None:
        """The setup with a higher penalty, unless the point holds its limits or the last rise did not help."""
        nothing_to_choose = not (self.study.flexible or point.choice.allowed.any())
        if (
            point.feasible
            or nothing_to_choose
            or point.setup.severity + 1 == len(_PENALTIES)
            or point.excess > 0.9 * excess_before
        ):
            return None
        return replace(point.setup, severity=point.setup.severity + 1)

    def is_rough(self, point: Point) -> bool:
        """Whether an AC study's point invents losses. Angles around loops are not looked at."""
        study = self.study
        return study.options.formulation == "ac" and flow_error(study, point.values, angles=False) > NEARLY_EXACT

    def relax(
        self, choice: Choice, setup: Setup, cutoff: float = np.inf, enough: float = 0.0, most_solves: float = np.inf
    ) -> Point | None:
        """Solve the convex relaxation. Its ``bound`` holds for all units allowed; within ``enough`` will do."""
        bound, excess, merit = -np.inf, np.inf, np.inf
        while (point := self.solve(choice, setup, {})) is not None:
            if (most_solves := most_solves - 1) <= 0:
                return replace(point, bound=max(bound, point.bound - self.valued(point, point.costs)[1]))
            # The limits that invented flows break say little of the real ones, and a bound holds without them.
            rough = self.is_rough(point)
            if not rough and (watching := self.unwatched(point)):
                setup = watching
                continue
            worth, saving = self.valued(point, point.costs)
            bound = max(bound, point.bound - saving)
            if bound < cutoff and point.bound - bound > max(enough, 0.2 * self.tolerance(point.merit)) and worth.any():
                # Empty units leave only while there is progress, so that the loop ends.
                progress, merit = merit - point.merit > 0.2 * self.tolerance(point.merit), point.merit
                held = point.sizeable | ~self.study.units.offered if progress else point.setup.held
                setup = self.entered(point, replace(point.setup, held=held), worth)
            elif bound < cutoff and not rough and (stricter := self.stricter(point, excess)):
                setup, excess = stricter, point.excess
            else:
                return replace(point, bound=bound)
        return None

    def relaxed_root(self, choice: Choice, setup: Setup) -> Point:
        """``relax``, where no solution is the end of the study."""
        if (point := self.relax(choice, setup)) is None:
            raise contradiction()
        return point


def burning(point: Point) -> np.ndarray:
    """Where a unit charges and discharges at once, which wastes energy as no real unit can."""
    return np.minimum(point.values["charge"], point.values["discharge"]) > _SIMULTANEOUS


def trial_caps(study: Study) -> Caps:
    """Each unit's own limits, and ``TRIAL_SIZE`` where the study leaves a candidate without one."""
    units, (e_cap, p_cap) = study.units, size_caps(study)
    return np.where(np.isinf(e_cap), TRIAL_SIZE, units.e_max), np.where(np.isinf(p_cap), TRIAL_SIZE, units.p_max)


class Unbounded(InputError):
    """The study's profit grows without end."""


def contradiction() -> InfeasibleError:
    """The error for hard constraints that exclude each other."""
    return InfeasibleError(
        "No plan exists, whatever the grid's limits (proven): the sizes, counts and caps contradict each other, "
        "an existing storage cannot keep its level, or the grid cannot carry its load at any voltage.",
        proven=True,
    )


def unbounded_storage(study: Study, unit: int) -> Unbounded:
    """The error for a candidate whose profit grows without end."""
    cause = "the profit is unbounded, as more storage always pays. Set max_e_mwh, max_p_mw, a capex or a budget"
    if not study.units.stores[unit]:
        cause = "the profit is unbounded, as a larger size always pays. Set max_p_mw or a budget"
        return Unbounded(cause, study.units.table[unit], study.units.label[unit], "max_p_mw")
    return Unbounded(cause, "storage_candidate", study.units.label[unit], "max_e_mwh")
