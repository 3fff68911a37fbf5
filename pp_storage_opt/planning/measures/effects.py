"""What each measure and each tap does to a state, by a power flow with that one change."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import filterfalse

import numpy as np
from scipy import sparse

from ...grid.powers import Powers
from ...grid.running_costs import running_costs
from ...grid.state import State, state_of
from ...solve.clock import Clock, out_of_time
from ...solve.estimate.linear_state import Options
from ...study.measures import Built, Element
from ...study.taps import Regulator, Taps
from ...study.variants import Variants
from .digs import with_digs

_NEAR = -0.03  # the margin from which a limit counts as in play
_FELT = 1e-6
_SAME_LOADING, _SAME_VM_PU = 0.03, 0.02


def relevant_projects(variants: Variants, built: Built, state: State, cost: np.ndarray) -> np.ndarray:
    """Those that bear on a limit in play, and those whose branch loses more than they cost."""
    net, study, count = state.network, variants.grid(built), len(state.network.reference)
    near_node, near_branch = (
        np.asarray((side > _NEAR).any(axis=1)) for side in (state.margins.voltage, state.margins.loading)
    )
    forest = net.forest
    feeds_node, feeds_branch = (
        forest.downstream(flags * 1) > 0
        for flags in (near_node, np.bincount(net.end, near_branch, count) > 0)
    )
    fed = np.where(forest.parent[net.start] == net.end, net.start, net.end)
    matters = near_branch | feeds_node[fed] | (feeds_branch[fed] & np.char.startswith(net.element, "trafo"))
    closing = (forest.parent[net.start] != net.end) & (forest.parent[net.end] != net.start)
    in_play = np.isin(forest.feeder, forest.feeder[feeds_node | feeds_branch])
    if closing.any():
        matters |= forest.in_loop & (in_play[net.start] | in_play[net.end])

    more = state.table.copy()
    more[state.layout.losses] += 1e-3
    more[state.layout.supply] += 1e-3 * net.reference[:, None] / net.reference.sum() * len(net.node_of_bus)
    price = abs(running_costs(study, State(net, more, state.vm)) - running_costs(study, state)) / 1e-3
    drop = np.where(state.table[state.layout.room] < 1e3, abs(state.current) ** 2, 1.0) * abs(net.z.real[:, None])
    lost = (drop + (net.y_start + net.y_end).real[:, None]) @ price

    def is_relevant(project: int) -> bool:
        if variants.rewires(project):
            return bool(near_node.any() or near_branch.any() or lost.sum() > cost[project])
        own = np.concatenate([variants.branches_of(net, element) for element in variants.measures.changes[project]])
        gain = lost.sum() if variants.touches_transformer(project) else lost[own].sum()
        return bool(matters[own].any() or gain > cost[project])

    return np.array([is_relevant(project) for project in range(len(cost))], dtype=bool)


def prepare(variants: Variants, projects: list[int], clock: Clock) -> None:
    """Convert the projects' branches, one for each element at a time, for as long as there is time."""
    seen, layers = Counter[Element](), defaultdict(list)
    for project in projects:
        seen[element := min(variants.measures.changes[project])] += 1
        layers[seen[element]].append(project)
    for layer in layers.values():
        if not clock.expired:
            variants.prepare(np.array(layer, dtype=int))


@dataclass(frozen=True)
class _Tap:
    """A regulator that exists if ``project`` is built; or, without one, unless any of ``replaced_by`` is."""

    regulator: Regulator
    effect: np.ndarray  # of one position
    project: int | None
    replaced_by: list[int]


@dataclass
class Effects:
    """Around the variant ``built``. The options are the projects, each tap's position and move, and the digs."""

    variants: Variants
    built: Built
    powers: Powers
    linear: bool
    clock: Clock
    projects: list[int] = field(default_factory=list)  # those whose effect is known
    taps: list[_Tap] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.centre = state_of(self.variants.grid(self.built), self.powers, self.linear)
        self.columns: dict[int, sparse.csc_matrix] = {}

    def _table(self, built: Built, positions: list[float] | tuple[()] = ()) -> np.ndarray | None:
        if self.clock.expired:
            raise out_of_time()
        if self.variants.objection(built, with_budget=False):
            return None
        state = state_of(self.variants.grid(built, positions), self.powers, self.linear)
        return state.onto(self.centre) if state.solved.all() else None

    def measure_projects(self, offered: np.ndarray, known: Mapping[int, sparse.csc_matrix] | None = None) -> None:
        """Find the effects of the built projects and of those on offer. ``known`` ones are reused if they can be."""
        measures, centre = self.variants.measures, self.centre.table
        wanted = [*sorted(self.built), *(k for k in np.flatnonzero(offered).tolist() if k not in self.built)]
        prepare(self.variants, wanted, self.clock)
        for project in wanted:
            rivals = measures.rivals(project, self.built)
            untouched = not (rivals or project in self.built or self.variants.rewires(project))
            if untouched and known and project in known:
                self.columns[project] = known[project]
                continue
            if not rivals <= self.columns.keys() or (table := self._table((self.built - rivals) ^ {project})) is None:
                continue
            change = _column(centre - table if project in self.built else table - centre)
            self.columns[project] = sum((self.columns[rival] for rival in rivals), change)
        self.projects = sorted(self.columns)

    def is_near(self, other: "Effects") -> bool:
        """Whether a project does much the same around both, for the same steps and powers."""
        mine, theirs = self.centre, other.centre
        if mine.network.node_of_bus is not theirs.network.node_of_bus or self.linear != other.linear:
            return False
        same_flows = abs(mine.current - theirs.current) <= _SAME_LOADING * mine.table[mine.layout.room]
        return bool(same_flows.all() and abs(mine.vm - theirs.vm).max() <= _SAME_VM_PU)

    def measure(self, offered: np.ndarray, unfelt: np.ndarray) -> None:
        """Find the effects of projects and of their taps. Lines that are ``unfelt`` count as having none."""
        lines = filterfalse(self.variants.touches_transformer, np.flatnonzero(unfelt).tolist())
        self.measure_projects(offered, dict.fromkeys(lines, sparse.csc_matrix((self.centre.table.size, 1))))
        measures = self.variants.measures
        on_transformers = [project for project in self.projects if self.variants.touches_transformer(project)]
        self._add_taps(self.built - set(on_transformers), None, on_transformers)
        for project in on_transformers:
            self._add_taps((self.built - measures.rivals(project, self.built)) | {project}, project, [])

    def _add_taps(self, built: Built, project: int | None, others: list[int]) -> None:
        regulators, changes = self.variants.regulators(built), self.variants.measures.changes
        for at, regulator in enumerate(regulators):
            own = set(regulator.transformers)
            if regulator.control or not (project is None or own & changes[project].keys()):
                continue
            positions, way = [each.start for each in regulators], 1 if regulator.start < regulator.highest else -1
            here = self._table(built, positions)
            positions[at] += way
            if here is not None and (there := self._table(built, positions)) is not None:
                replacing = [other for other in others if own & changes[other].keys()]
                self.taps.append(_Tap(regulator, way * (there - here), project, replacing))

    def options(self, taps: Taps, cost: np.ndarray, move_price: float) -> Options:
        """``taps`` are the centre's. A tap's variable counts from its start."""
        measures, steps, count = self.variants.measures, taps.positions.shape[1], len(self.projects)
        at = {project: column for column, project in enumerate(self.projects)}
        width, rows = count + 2 * steps * len(self.taps), list[tuple[sparse.spmatrix, np.ndarray]]()
        present, lower, upper, whole, costs, capex = np.zeros((6, width))
        present[:count], upper[:count], whole[:count] = [project in self.built for project in self.projects], 1, 1
        costs[:count], capex[:count] = cost[self.projects], measures.capex[self.projects]
        effects, identity = [self.columns[project] for project in self.projects], sparse.identity(width, format="csr")

        def any_of(projects: list[int]) -> sparse.csr_matrix:
            own = [at[project] for project in projects if project in at]
            return sparse.csr_matrix((np.ones(len(own)), own, [0, len(own)]), (1, width))

        for group in measures.exclusive:
            if (row := any_of(group)).nnz:
                rows.append((row, np.array([1.0 - len(self.built.intersection(group) - at.keys())])))
        for number, tap in enumerate(self.taps):
            regulator, own = tap.regulator, count + 2 * steps * number + np.arange(steps)
            reach = regulator.lowest - regulator.start, regulator.highest - regulator.start
            lower[own], upper[own], whole[own] = *reach, 1
            upper[own + steps], costs[own + steps] = np.inf, move_price
            if self._exists(tap, self.built) and regulator in taps.regulators:
                present[own] = taps.positions[taps.regulators.index(regulator)] - regulator.start
            effects += [_by_step(tap.effect), sparse.csc_matrix((tap.effect.size, steps))]
            moved, every = identity[own[1:]] - identity[own[:-1]], sparse.csr_matrix(np.ones((steps, 1)))
            for way, most in ((-1, -reach[0]), (1, reach[1])):
                rows.append((way * moved - identity[own[1:] + steps], np.zeros(steps - 1)))
                if tap.project is not None:
                    rows.append((way * identity[own] - most * every @ any_of([tap.project]), np.zeros(steps)))
                for other in tap.replaced_by:
                    rows.append((way * identity[own] + most * every @ any_of([other]), np.full(steps, most)))
        options = Options(
            sparse.hstack([sparse.csc_matrix((self.centre.table.size, 0)), *effects], format="csr"),
            present, lower, upper, whole > 0, costs, capex,
            sparse.vstack([identity[:0], *(matrix for matrix, _ in rows)], format="csr"),
            np.concatenate([np.zeros(0), *(most for _, most in rows)]),
        )
        return with_digs(options, self.variants, self.projects)

    @property
    def rewiring(self) -> list[int]:
        """Those of ``projects`` that change the topology."""
        return [project for project in self.projects if self.variants.rewires(project)]

    @staticmethod
    def _exists(tap: _Tap, built: Built) -> bool:
        return built.isdisjoint(tap.replaced_by) if tap.project is None else tap.project in built

    def projects_in(self, options: np.ndarray) -> Built:
        """The projects that some values of the options build."""
        chosen = {project for project, value in zip(self.projects, options, strict=False) if value > 0.5}
        return (self.built - set(self.projects)) | chosen

    def read(self, options: np.ndarray, steps: int) -> tuple[Built, Taps]:
        """The projects and the taps that some values of the options stand for."""
        count, built = len(self.projects), self.projects_in(options)
        taps = Taps.unmoved(self.variants.regulators(built), steps)
        of_taps = options[count : count + 2 * steps * len(self.taps)]
        for tap, moved in zip(self.taps, of_taps.reshape(-1, 2, steps)[:, 0], strict=True):
            if self._exists(tap, built) and tap.regulator in taps.regulators:
                taps.positions[taps.regulators.index(tap.regulator)] = tap.regulator.start + moved.round()
        return built, taps


def _column(table: np.ndarray) -> sparse.csc_matrix:
    felt = np.flatnonzero(abs(table) > _FELT)
    return sparse.csc_matrix((table.ravel()[felt], felt, [0, len(felt)]), (table.size, 1))


def _by_step(table: np.ndarray) -> sparse.csc_matrix:
    """A column for each step, with the entries of that step."""
    felt = np.flatnonzero(abs(table) > _FELT)
    return sparse.csc_matrix((table.ravel()[felt], (felt, felt % table.shape[1])), (table.size, table.shape[1]))
