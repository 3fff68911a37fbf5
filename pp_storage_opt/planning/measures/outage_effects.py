"""What each measure does during the outages that bind, for an estimate around one variant."""

from collections import defaultdict
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from ...grid.state import HOLDS, State, limit_weights
from ...solve.estimate.linear_state import Options
from ...solve.estimate.outage_rows import LinearOutage
from ...study.measures import NOTHING, Built
from ...study.outages import Outage
from ...study.reserves import Reserve
from ..outages.contingency import Contingency
from ..outages.security import Security
from .effects import Effects, relevant_projects

_WORST_STEPS = 4  # of an outage, where no storage has to last through it


@dataclass(frozen=True)
class _Centre:
    """An emergency at the few ``steps`` of its stage that decide."""

    emergency: Contingency
    steps: np.ndarray
    state: State
    effects: Effects


class OutageEffects:
    """For the ``steps`` of a scope, and the outages that are watched when a descent begins."""

    def __init__(self, guard: Security, steps: np.ndarray, with_storage: bool) -> None:
        self.guard, self.steps, self.with_storage, self.outages = guard, steps, with_storage, list(guard.watched)
        self.relevant: dict[Outage, np.ndarray] = defaultdict(lambda: np.zeros(len(guard.grids.intact.measures), bool))
        self._centres: list[_Centre] = []
        self._measured: dict[tuple[Outage, bytes], Effects] = {}  # by steps, the last that were measured in full
        self.centre_on(NOTHING)

    def _emergency(self, built: Built, outage: Outage) -> Contingency:
        return self.guard.emergency(self.guard.stage(built, self.steps), outage)

    def needs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each outage in the grid as it is: its broken limits' margins, and how far each unit relieves them."""
        needs = []
        for emergency in (self._emergency(NOTHING, outage) for outage in self.outages):
            margins = emergency.idle.margins
            limits = np.flatnonzero(margins.max(axis=1) > HOLDS)
            slopes = emergency.unit_slopes(emergency.powers, limits, margins[limits].argmax(axis=1))
            needs.append((margins[limits].max(axis=1), slopes.real.clip(0)))
        return needs

    def centre_on(self, built: Built) -> np.ndarray:
        """Move to a variant, and return the projects that have borne on any outage so far."""
        self._centres = [self._centre(built, outage) for outage in self.outages]
        relevant = np.zeros(len(self.guard.grids.intact.measures), dtype=bool)
        for centre in self._centres:
            own, variants = self.relevant[centre.emergency.outage], centre.effects.variants
            own |= relevant_projects(variants, built, centre.state, np.full(len(relevant), inf))
            if centre.emergency.loads_lost:
                own |= np.array([variants.rewires(project) for project in range(len(own))], dtype=bool)
            relevant |= own
        return relevant

    def _centre(self, built: Built, outage: Outage) -> _Centre:
        emergency, as_it_is = self._emergency(built, outage), self._emergency(NOTHING, outage)
        steps = np.union1d(self._deciding(emergency), self._deciding(as_it_is))
        variants = emergency.variants.take(steps)
        whole, powers = emergency.idle.state, emergency.powers.take(steps)
        effects = Effects(variants, built, powers, linear=False)
        if not effects.centre.solved.all():
            effects = Effects(variants, built, powers, linear=True)
        state = State(effects.centre.network, whole.table[:, steps], whole.vm[:, steps])
        return _Centre(emergency, steps, state, effects)

    def _deciding(self, emergency: Contingency) -> np.ndarray:
        strain = emergency.idle
        if self.with_storage and (broken := strain.worst > HOLDS).any():
            return np.flatnonzero(broken)
        margins = np.nan_to_num(strain.state.margins)
        worst = np.argsort(-margins.max(axis=1), kind="stable")[: max(1, (margins.max(axis=1) > HOLDS).sum())]
        return np.array(list(dict.fromkeys(margins[worst].argmax(axis=1)))[:_WORST_STEPS])

    def linearised(self, projects: list[int], options: Options) -> list[LinearOutage]:
        """``projects`` are the first of the options."""
        return [self._linearised(centre, projects, options) for centre in self._centres]

    def _linearised(self, centre: _Centre, projects: list[int], options: Options) -> LinearOutage:
        emergency, state, effects = centre.emergency, centre.state, centre.effects
        relevant, key = self.relevant[emergency.outage], (emergency.outage, centre.steps.tobytes())
        if not (near := key in self._measured and effects.is_near(self._measured[key])):
            self._measured[key] = effects
        offered = relevant & np.isin(np.arange(len(relevant)), projects)
        effects.measure_projects(offered, self._measured[key].columns if near else None)
        none = sparse.csc_matrix((state.table.size, 1))
        columns = (effects.columns.get(project, none) for project in projects)
        table = sparse.hstack([*columns, none[:, :0]], format="csr")
        limits, steps = np.divmod(np.arange(state.margins.size), len(centre.steps))
        weights = limit_weights(state, limits, steps, state.current).tocoo()
        at = weights.row, weights.col * len(centre.steps) + steps[weights.row]
        by_projects = sparse.csr_matrix((weights.data, at), (len(limits), state.table.size)) @ table
        present, margins = options.present[: len(projects)], np.nan_to_num(state.margins).ravel()
        may_break = margins + (by_projects @ sparse.diags(1 - 2 * present)).maximum(0).sum(axis=1).A1 > HOLDS / 4
        limits, steps = limits[may_break], centre.steps[steps[may_break]]
        slopes = np.zeros((len(limits) + 1, len(emergency.grid.units)), dtype=complex)
        if self.with_storage:
            slopes[:-1] = emergency.unit_slopes(emergency.powers, limits, steps)
        # The last cut keeps every load supplied.
        by_projects = sparse.vstack([by_projects[may_break], self._by_lost_loads(centre, projects)], format="csr")
        margins = np.r_[margins[may_break], emergency.loads_lost] - by_projects @ present
        reserve = Reserve(emergency.outage.duration_h, np.r_[limits, -1], np.r_[steps, 0], margins, slopes)
        return LinearOutage(reserve, by_projects)

    def _by_lost_loads(self, centre: _Centre, projects: list[int]) -> sparse.csr_matrix:
        """How many more loads each project cuts off. One without which the grid collapses counts as saving one."""
        emergency, effects, row = centre.emergency, centre.effects, np.zeros((1, len(projects)))
        variants, built = emergency.variants, effects.built
        for at, project in enumerate(projects):
            other = (built - variants.measures.rivals(project, built)) ^ {project}
            if variants.rewires(project) and not variants.objection(other, with_budget=False):
                lost = self.guard.grids.cut_off_rows(variants.grid(other).network, emergency.stage.steps)
                row[0, at] = (sum(map(len, lost.values())) - emergency.loads_lost) * (-1 if project in built else 1)
            if project in built and project not in effects.columns:
                row[0, at] = min(row[0, at], -1)
        return sparse.csr_matrix(row)
