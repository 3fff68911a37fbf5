"""Proposals by successive mixed-integer programming: estimate around a variant, go to the best, and estimate again.

In a radial grid the effects of single measures add up almost exactly, and each new variant corrects what is left.
A change of topology alters the effects of the others, so the descent settles these before it rewires again.
"""

from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from ...errors import SolverError
from ...grid.powers import Powers
from ...grid.taps.flows import TapFlows
from ...solve.estimate.estimator import Estimate, Estimator
from ...solve.estimate.units import telling_units
from ...solve.strategy import SearchEffort
from ...study.arrays import at_steps
from ...study.measures import NOTHING, Built
from ...study.taps import Taps
from ..trials import Trials
from ..variant import Case
from .deciding_periods import DecidingPeriods
from .effects import Effects, relevant_projects
from .outage_effects import OutageEffects

_FEE, _OF_TOLERANCE = 1e-4, 0.25  # what a measure has to gain: of the cheapest one's cost, or of the tolerance
_EFFECTS_PER_SOLVE = 6  # finding and using so many is about as much work
_LESS_BROKEN = 0.02  # of the penalty, that a variant has to promise while none holds


@dataclass(frozen=True)
class Proposal:
    """A variant and its estimate. ``powers`` and ``taps`` are for the steps of the deciding periods."""

    built: Built
    taps: Taps
    powers: Powers
    holds: bool
    value: float

    @property
    def rank(self) -> tuple[bool, float]:
        """The lowest is the best."""
        return not self.holds, self.value


@dataclass(frozen=True)
class _Prices:
    """What the options cost in an estimate. Fees break ties, so that nothing is done that gains next to nothing."""

    projects: np.ndarray
    move: float
    enough: float  # how near to its optimum an estimate has to be
    scale: float

    @classmethod
    def of(cls, trials: Trials, typical: float, choices: bool, tolerance: float) -> "_Prices":
        """``typical`` is the size of the objective."""
        measures, options = trials.variants.measures, trials.study.options
        paid, fee = measures.cost[measures.cost > 0], _OF_TOLERANCE * tolerance
        if options.objective == "investment":
            fee = _FEE * min(paid.min(initial=inf), typical if choices or not len(paid) else inf)
        # Of equal ones the first is taken, and of those that are free in the objective the cheaper.
        order = np.arange(len(measures)) / max(len(measures), 1)
        by_capex = 4 * measures.capex / (measures.capex.max(initial=0) or 1) * (measures.cost == 0)
        only_measures = options.sizes_only and not choices
        return cls(
            projects=measures.cost + fee * (1 + order + by_capex),
            move=trials.move_price or fee / 10,
            enough=max(fee / 100, _OF_TOLERANCE * tolerance * choices),
            scale=fee / _FEE if only_measures else max(typical / 10, np.median(paid) if len(paid) else 0),
        )


class Proposer:
    """One descent from a solved case. All its power flows have that case's powers, so its estimates compare."""

    def __init__(
        self,
        trials: Trials,
        periods: DecidingPeriods,
        start: Case | None,
        offered: np.ndarray,
        tolerance: float,
    ) -> None:
        self.trials, self.periods, self.variants = trials, periods, periods.variants
        self.start, self.offered, self.has_choices = start, offered, trials.has_choices
        # The dispatch of a failed search can be far from anything real.
        self.from_a_plan = bool(start and start.outcome.feasible)
        powers = start.powers if start and self.from_a_plan else trials.idle
        self.powers = powers.fitted(trials.study).take(periods.steps).fitted(self.variants.study)
        typical = periods.model.problem.scale
        if start and self.from_a_plan and trials.study.options.sizes_only and start.outcome.objective > 0:
            typical = min(typical, 10 * start.outcome.objective)
        self.prices = _Prices.of(trials, typical, self.has_choices, tolerance)
        self.relevant = offered.copy()
        if periods.idle.solved.all():
            self.relevant = relevant_projects(self.variants, NOTHING, periods.idle, self.prices.projects)
        self.visited: dict[Built, Proposal] = {}  # each with the estimate around itself
        self.settled: set[Built] = set()  # sets of rewiring projects with which nothing better is left
        self.rewired: Proposal | None = None  # the best first move of all, while one in the same topology is followed
        self.reference = inf  # the estimate of the plan that it starts from, with its taps as they are
        self.outages = trials.security and OutageEffects(trials.security, periods, trials.has_storage)
        self._lay_out_model()

    def _lay_out_model(self) -> None:
        study, periods, powers, changes = self.variants.study, self.periods, self.powers, {}
        if self.start and len(self.start.study.units) == len(study.units):
            allowed = at_steps(self.start.study.units.may_discharge, periods.steps)
            changes["discharge.upper"] = np.where(allowed, periods.model.problem.template.series["discharge.upper"], 0)
        sizes = (powers.charge + powers.discharge + abs(powers.unit_q)).max(axis=1)
        needs = self.outages.needs() if self.outages and self.trials.with_storage else []
        periods.model.use(telling_units(study, periods.idle, sizes, needs) & self.trials.with_storage, changes)

    def descend(self, solved: set[Built], effort: SearchEffort) -> list[Proposal]:
        """The variants visited, the best first. Those that are ``solved`` are not gone to again."""
        with suppress(SolverError):  # what has been visited stands, also if the time passes
            self._descend(solved, effort)
        return sorted(self.visited.values(), key=lambda proposal: proposal.rank)

    def _descend(self, solved: set[Built], effort: SearchEffort) -> None:
        built, taps = NOTHING, Taps.unmoved(self.variants.regulators(NOTHING), len(self.periods.steps))
        if self.start and self.start.taps:
            built, taps = self.start.built, self.start.taps.take(self.periods.steps)
        for left in reversed(range(effort.visits_with_choices if self.has_choices else effort.visits)):
            if self.periods.clock.expired or (around := self._around(built, taps)) is None:
                return
            self._visit(*around, effort)
            if not left or (following := self._following(*around, solved, effort) or self._other_way()) is None:
                return
            del around  # in a mesh its effects take hundreds of megabytes, and so will the next
            built = following.built
            taps = self.trials.taps_for(TapFlows(self.variants, built, following.powers), following.taps).taps

    def _around(self, built: Built, taps: Taps) -> tuple[Effects, Estimator] | None:
        """The estimate around a variant, if the effort allows it. Beyond collapse, the linear flow stands in."""
        for linear in (False, True):
            state = TapFlows(self.variants, built, self.powers, linear).at(taps.positions)
            effects = Effects(self.variants, built, self.powers, linear, self.periods.clock)
            if state.solved.all() and effects.centre.solved.all():
                break
        else:
            return None
        self.relevant |= relevant_projects(self.variants, built, state, self.prices.projects)
        for_outages = ~self.relevant & (self.outages.centre_on(built) if self.outages else False)
        # Where losses cost nothing, a line that bears on no limit of the intact grid does nothing there.
        unfelt = for_outages & self.variants.study.options.sizes_only
        wanted, clock = (self.relevant | for_outages) & self.offered, self.periods.clock
        clock.count(wanted.sum() * self.variants.study.size / _EFFECTS_PER_SOLVE)
        if clock.expired:
            return None
        effects.measure(wanted, unfelt)
        options = effects.options(taps, self.prices.projects, self.prices.move)
        grid = self.variants.grid(built)
        outages = self.outages.linearised(effects.projects, options) if self.outages else []
        return effects, Estimator(self.periods.model, grid, state, self.powers, options, self.prices.scale, outages)

    def _visit(self, effects: Effects, estimator: Estimator, effort: SearchEffort) -> None:
        """Estimate the variant that is the centre."""
        options, is_first = estimator.options, not self.visited

        def with_fixed(fixed: np.ndarray) -> Proposal | None:
            estimate = estimator.solve(fixed, self.prices.enough, effort.nodes)
            return self._proposal(effects, estimate) if estimate else None

        if own := with_fixed(np.arange(len(options.present)) < len(effects.projects)):
            self.visited[own.built] = own
        if is_first and self.from_a_plan and (held := with_fixed(options.whole) if effects.taps else own):
            self.reference = held.value

    def _proposal(self, effects: Effects, estimate: Estimate) -> Proposal:
        built, taps = effects.read(estimate.options, len(self.periods.steps))
        kept = self.prices.projects[sorted(built - set(effects.projects))].sum()
        return Proposal(built, taps, estimate.powers, estimate.holds, estimate.value + kept)

    def _following(
        self, effects: Effects, estimator: Estimator, solved: set[Built], effort: SearchEffort
    ) -> Proposal | None:
        """The first move that promises anything: with the taps as they are, in the same topology, or any."""
        if not effects.projects:
            return None
        column, rewiring = np.arange(len(estimator.options.present)), effects.rewiring
        _exclude(effects, estimator, solved | self.visited.keys() | {effects.built}, effects.projects)
        # A descent with storage has few visits, and its moves with free taps are slow and rough.
        is_first = self.has_choices and self.from_a_plan and len(self.visited) <= 1
        if is_first and effects.taps:
            taps = estimator.options.whole & (column >= len(effects.projects))
            if proposal := self._next(effects, estimator, taps, effort):
                return proposal
        elif rewiring and not is_first and not self._is_best_topology(effects):
            topology = np.isin(column, np.searchsorted(effects.projects, rewiring))
            if proposal := self._next(effects, estimator, topology, effort):
                if len(self.visited) <= 1:
                    self.rewired = self._next(effects, estimator, column < 0, effort)
                return proposal
            self.settled.add(effects.built.intersection(rewiring))
        _exclude(effects, estimator, self.settled, rewiring)
        return self._next(effects, estimator, column < 0, effort)

    def _other_way(self) -> Proposal | None:
        """A split feeder or a new station may do in place of many cables, which no estimate around those shows."""
        other, self.rewired, best = self.rewired, None, self._best
        return other if other and other.built not in self.visited and not (best and best.rank <= other.rank) else None

    @property
    def _best(self) -> Proposal | None:
        return min(self.visited.values(), key=lambda proposal: proposal.rank, default=None)

    def _is_best_topology(self, effects: Effects) -> bool:
        best = self._best
        return bool(best and best.holds and (best.built ^ effects.built).isdisjoint(effects.rewiring))

    def _next(self, effects: Effects, estimator: Estimator, fixed: np.ndarray, effort: SearchEffort) -> Proposal | None:
        """The best variant that is not excluded, if it promises more than the best so far."""
        best = self._best.rank if self._best else (True, inf)
        for _ in range(effort.visits):
            estimate = estimator.solve(fixed, self.prices.enough, effort.nodes, below=inf if best[0] else best[1])
            if estimate is None:
                break
            if self.variants.objection(built := effects.projects_in(estimate.options)):
                _exclude(effects, estimator, {built}, effects.projects)
                continue
            proposal = self._proposal(effects, estimate)
            needed = self.prices.enough if proposal.holds else _LESS_BROKEN * abs(proposal.value)
            return proposal if (not proposal.holds, proposal.value + needed) < best else None
        return None


def _exclude(effects: Effects, estimator: Estimator, variants: set[Built], among: list[int]) -> None:
    """No-good cuts: at least one project ``among`` some has to differ from each of the variants."""
    known, columns = set(effects.projects), np.searchsorted(effects.projects, among)
    for built in sorted(variants, key=sorted):
        if built - known == effects.built - known:
            row = np.zeros(len(estimator.options.present))
            row[columns] = [1 if project in built else -1 for project in among]
            estimator.add_rows(sparse.csr_matrix(row), np.array([len(built.intersection(among)) - 1.0]))
