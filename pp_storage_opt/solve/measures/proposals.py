"""Proposals by successive mixed-integer programming: estimate around a variant, go to the best, and estimate again.

In a radial grid the effects of single measures add up almost exactly, and each new variant corrects what is left.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from ...study.measures import Built
from ...study.taps import Taps
from ..estimate.model import Estimate, Estimator
from ..estimate.powers import Powers
from ..estimate.units import telling_units
from ..strategy import SearchEffort
from ..taps.flows import TapFlows
from .effects import Effects, relevant_projects
from .scope import Scope
from .trials import Case, Trials

_OPTIMISM = 0.02  # of each measure's effect, once a variant holds: one that just fails in the estimate is looked at
_FEE, _OF_TOLERANCE = 1e-4, 0.25  # what a measure has to gain: of the cheapest one's cost, or of the tolerance


@dataclass(frozen=True)
class Proposal:
    """A variant, with the estimate around itself. ``powers`` and ``taps`` are for the steps of the scope."""

    built: Built
    taps: Taps
    powers: Powers
    holds: bool
    value: float

    @property
    def rank(self) -> tuple[bool, float]:
        """The lowest is the best."""
        return not self.holds, self.value


class Proposer:
    """One descent from a solved case. All its power flows have that case's powers, so its estimates compare."""

    def __init__(
        self, trials: Trials, scope: Scope, start: Case, offer: bool, offered: np.ndarray, tolerance: float
    ) -> None:
        self.trials, self.scope, self.start, self.offer, self.offered = trials, scope, start, offer, offered
        self.variants, study = scope.variants, scope.variants.study
        # The dispatch of a failed search can be far from anything real.
        powers = start.powers if start.outcome.feasible else trials.idle
        self.powers = powers.fitted(trials.study).take(scope.steps).fitted(study)
        self._set_prices(tolerance)
        self._lay_out_model()
        self.relevant = (
            relevant_projects(self.variants, scope.idle, self.cost) if scope.idle.solved.all() else offered.copy()
        )
        self.visited: dict[Built, Proposal] = {}
        self.reference = inf  # the start's own estimate, with its taps as they are

    def _set_prices(self, tolerance: float) -> None:
        """Fees break ties: a measure or a move that gains next to nothing is not made."""
        measures, study = self.variants.measures, self.variants.study
        typical, paid = self.scope.model.problem.scale, measures.cost[measures.cost > 0]
        self.fee = _OF_TOLERANCE * tolerance
        if study.options.objective == "investment":
            self.fee = _FEE * min(
                paid.min(initial=inf), typical if self.trials.has_choices(self.offer) or not len(paid) else inf
            )
        order = np.arange(len(measures)) / max(len(measures), 1)
        by_capex = 4 * measures.capex / (measures.capex.max(initial=0) or 1) * (measures.cost == 0)
        self.cost = measures.cost + self.fee * (1 + order + by_capex)
        self.enough = max(self.fee / 100, _OF_TOLERANCE * tolerance * self.trials.has_choices(self.offer))
        self.scale = (
            max(typical / 10, np.median(paid) if len(paid) else 0)
            if self.trials.has_choices(self.offer) or not study.options.sizes_only
            else 1e4 * self.fee
        )

    def _lay_out_model(self) -> None:
        study, scope, start = self.variants.study, self.scope, self.start
        sizes = (self.powers.charge + self.powers.discharge + abs(self.powers.unit_q)).max(axis=1)
        units = telling_units(study, scope.idle, sizes) & self.offer
        changes = {}
        if len(start.study.units) == len(study.units) and start.study.units.may_discharge.shape[1] > 1:
            allowed = start.study.units.may_discharge[:, scope.steps]
            changes["discharge.upper"] = np.where(allowed, scope.model.problem.template.series["discharge.upper"], 0)
        scope.model.use(units, changes)

    def descend(self, solved: set[Built], effort: SearchEffort) -> list[Proposal]:
        """The variants visited, the best first. Those that are ``solved`` are not proposed again."""
        taps = self.start.taps or Taps.unmoved((), len(self.trials.study.time))
        built, taps = self.start.built, Taps(taps.regulators, taps.positions[:, self.scope.steps])
        visits = effort.visits_with_choices if self.trials.has_choices(self.offer) else effort.visits
        for visit in range(visits):
            if (around := self._around(built, taps)) is None:
                break
            effects, estimator = around
            options, count = estimator.options, len(effects.projects)
            if not visit and self.start.outcome.feasible and effects.taps:
                fixed = np.where(options.whole > 0, options.present, [options.lower, options.upper])
                held = estimator.solve(fixed[0], fixed[1], self.enough, effort.nodes)
                self.reference = held.value if held else inf
            fixed = np.where(np.arange(len(options.present)) < count, options.present, [options.lower, options.upper])
            if own := estimator.solve(fixed[0], fixed[1], self.enough, effort.nodes):
                self.visited[built] = self._proposal(effects, own)
            if not visit and self.start.outcome.feasible and not effects.taps and own:
                self.reference = own.value
            if not count or visit == visits - 1:
                break
            best = min((each.rank for each in self.visited.values()), default=(True, inf))
            if (following := self._next(effects, estimator, solved | {built}, best, effort)) is None:
                break
            built = following.built
            taps = self.trials.taps_for(TapFlows(self.variants, built, following.powers), following.taps).taps
        return sorted(self.visited.values(), key=lambda proposal: proposal.rank)

    def _around(self, built: Built, taps: Taps) -> tuple[Effects, Estimator] | None:
        """Beyond voltage collapse, the linear flow stands in."""
        for linear in (False, True):
            state = TapFlows(self.variants, built, self.powers, linear).at(taps.positions)
            effects = Effects(self.variants, built, self.powers, linear)
            if state.solved.all() and effects.centre.solved.all():
                break
        else:
            return None
        self.relevant |= relevant_projects(self.variants, state, self.cost)
        effects.measure(self.relevant & self.offered)
        options = effects.options(taps, self.cost, self.trials.move_price or self.fee / 10)
        grid = self.variants.grid(built)
        return effects, Estimator(self.scope.model, grid, state, self.powers, options, self.scale)

    def _proposal(self, effects: Effects, estimate: Estimate) -> Proposal:
        built, taps = effects.read(estimate.options, len(self.scope.steps))
        kept = self.cost[sorted(built - set(effects.projects))].sum()
        return Proposal(built, taps, estimate.powers, estimate.holds, estimate.value + kept)

    def _next(
        self, effects: Effects, estimator: Estimator, known: set[Built], best: tuple[bool, float], effort: SearchEffort
    ) -> Proposal | None:
        """The best new variant, if it promises more than the best so far."""
        options = estimator.options
        if not best[0] and not self.trials.has_choices(self.offer):
            estimator.optimism = _OPTIMISM
        excluded = known | self.visited.keys()
        for _ in range(effort.visits):
            self._exclude(effects, estimator, excluded)
            estimate = estimator.solve(options.lower, options.upper, self.enough, effort.nodes)
            if estimate is None:
                return None
            if self.variants.objection(built := effects.projects_in(estimate.options)):
                excluded = {built}
                continue
            proposal = self._proposal(effects, estimate)
            needed = self.enough if proposal.holds else 0.02 * abs(best[1])
            return proposal if (not proposal.holds, proposal.value + needed) < best else None
        return None

    @staticmethod
    def _exclude(effects: Effects, estimator: Estimator, variants: set[Built]) -> None:
        """No-good cuts: at least one project has to differ from each of the variants."""
        free, width = set(effects.projects), len(estimator.options.present)
        for built in variants:
            if built - free == effects.built - free:
                row = np.zeros(width)
                row[: len(free)] = [1 if project in built else -1 for project in effects.projects]
                estimator.add_rows(sparse.csr_matrix(row), np.array([len(built & free) - 1.0]))
