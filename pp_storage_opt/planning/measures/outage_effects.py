"""What each measure does during the outages that bind, for an estimate around one variant."""

from collections import defaultdict
from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy import sparse

from ...grid.limits import HOLDS
from ...grid.state import State, limit_weights
from ...solve.estimate.linear_state import Options
from ...solve.estimate.outage_rows import LinearOutage
from ...study.measures import NOTHING, Built
from ...study.outages import Outage
from ...study.reserves import Reserve
from ..outages.contingency import Contingency
from ..outages.security import Security
from .deciding_periods import DecidingPeriods
from .effects import Effects, relevant_projects

_WORST_STEPS = 4  # of an outage, where no storage has to last through it


@dataclass(frozen=True)
class _Centre:
    """A contingency at the few ``steps`` of its stage that decide."""

    contingency: Contingency
    steps: np.ndarray
    state: State
    effects: Effects


class OutageEffects:
    """For the ``steps`` of the deciding periods, and the outages that are watched when a descent begins."""

    def __init__(self, security: Security, periods: DecidingPeriods, with_storage: bool) -> None:
        self.security, self.steps, self.clock, self.with_storage = security, periods.steps, periods.clock, with_storage
        self.outages, projects = list(security.watched), len(security.grids.intact.measures)
        self.relevant: dict[Outage, np.ndarray] = defaultdict(lambda: np.zeros(projects, dtype=bool))
        self._centres: list[_Centre] = []
        self._measured: dict[tuple[Outage, bytes], Effects] = {}  # by steps, the last that were measured in full
        self.centre_on(NOTHING)

    def _contingency(self, built: Built, outage: Outage) -> Contingency:
        return self.security.contingency(self.security.stage(built, self.steps), outage)

    def needs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each outage in the grid as it is: its broken limits' margins, and how far each unit relieves them."""
        needs = []
        for contingency in (self._contingency(NOTHING, outage) for outage in self.outages):
            limits = contingency.idle.margins.broken()
            needs.append((limits.margin, contingency.unit_slopes(contingency.powers, limits).real.clip(0)))
        return needs

    def centre_on(self, built: Built) -> np.ndarray:
        """Move to a variant, and return the projects that have borne on any outage so far."""
        self._centres = [self._centre(built, outage) for outage in self.outages]
        relevant = np.zeros(len(self.security.grids.intact.measures), dtype=bool)
        for centre in self._centres:
            own, variants = self.relevant[centre.contingency.outage], centre.effects.variants
            own |= relevant_projects(variants, built, centre.state, np.full(len(relevant), inf))
            if centre.contingency.loads_lost:
                own |= np.array([variants.rewires(project) for project in range(len(own))], dtype=bool)
            relevant |= own
        return relevant

    def _centre(self, built: Built, outage: Outage) -> _Centre:
        contingency, as_it_is = self._contingency(built, outage), self._contingency(NOTHING, outage)
        steps = np.union1d(self._deciding(contingency), self._deciding(as_it_is))
        variants = contingency.variants.take(steps)
        whole, powers = contingency.idle.state, contingency.powers.take(steps)
        effects = Effects(variants, built, powers, linear=False, clock=self.clock)
        if not effects.centre.solved.all():
            effects = Effects(variants, built, powers, linear=True, clock=self.clock)
        state = State(effects.centre.network, whole.table[:, steps], whole.vm[:, steps])
        return _Centre(contingency, steps, state, effects)

    def _deciding(self, contingency: Contingency) -> np.ndarray:
        flow = contingency.idle
        if self.with_storage and (broken := flow.worst > HOLDS).any():
            return np.flatnonzero(broken)
        margins = flow.state.margins.filled()
        limits = margins.broken() or margins.broken(tolerance=-inf)[:1]
        return np.array(list(dict.fromkeys(limits.steps))[:_WORST_STEPS])

    def linearised(self, projects: list[int], options: Options) -> list[LinearOutage]:
        """``projects`` are the first of the options."""
        return [self._linearised(centre, projects, options) for centre in self._centres]

    def _linearised(self, centre: _Centre, projects: list[int], options: Options) -> LinearOutage:
        contingency, state, effects = centre.contingency, centre.state, centre.effects
        relevant, key = self.relevant[contingency.outage], (contingency.outage, centre.steps.tobytes())
        if not (near := key in self._measured and effects.is_near(self._measured[key])):
            self._measured[key] = effects
        offered = relevant & np.isin(np.arange(len(relevant)), projects)
        effects.measure_projects(offered, self._measured[key].columns if near else None)
        none = sparse.csc_matrix((state.table.size, 1))
        columns = (effects.columns.get(project, none) for project in projects)
        table = sparse.hstack([*columns, none[:, :0]], format="csr")
        limits = state.margins.filled().where(np.ones(state.margins.values.shape, dtype=bool))
        weights = limit_weights(state, limits, state.current).tocoo()
        at = weights.row, weights.col * len(centre.steps) + limits.steps[weights.row]
        by_projects = sparse.csr_matrix((weights.data, at), (len(limits), state.table.size)) @ table
        present = options.present[: len(projects)]
        may_break = limits.margin + (by_projects @ sparse.diags(1 - 2 * present)).maximum(0).sum(axis=1).A1 > HOLDS / 4
        limits = replace(limits, steps=centre.steps[limits.steps])[may_break]
        slopes = np.zeros((len(limits) + 1, len(contingency.grid.units)), dtype=complex)
        if self.with_storage:
            slopes[:-1] = contingency.unit_slopes(contingency.powers, limits)
        # The last cut keeps every load supplied.
        by_projects = sparse.vstack([by_projects[may_break], self._by_lost_loads(centre, projects)], format="csr")
        margins = np.r_[limits.margin, contingency.loads_lost] - by_projects @ present
        rows, steps = np.r_[limits.rows, -1], np.r_[limits.steps, 0]
        reserve = Reserve(contingency.outage.duration_h, rows, steps, margins, slopes)
        return LinearOutage(reserve, by_projects)

    def _by_lost_loads(self, centre: _Centre, projects: list[int]) -> sparse.csr_matrix:
        """How many more loads each project cuts off. One without which the grid collapses counts as saving one."""
        contingency, effects, row = centre.contingency, centre.effects, np.zeros((1, len(projects)))
        variants, built = contingency.variants, effects.built
        for at, project in enumerate(projects):
            other = (built - variants.measures.rivals(project, built)) ^ {project}
            if variants.rewires(project) and not variants.objection(other, with_budget=False):
                lost = self.security.grids.cut_off_rows(variants.grid(other).network, contingency.stage.steps)
                row[0, at] = (sum(map(len, lost.values())) - contingency.loads_lost) * (-1 if project in built else 1)
            if project in built and project not in effects.columns:
                row[0, at] = min(row[0, at], -1)
        return sparse.csr_matrix(row)
