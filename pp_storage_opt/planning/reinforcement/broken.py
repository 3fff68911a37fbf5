"""Which broken limits get a cut, and over which steps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...grid.limits import HOLDS
from ...study.measures import Built
from ...study.reserves import outage_hours
from ...study.timeline import Timeline
from ...study.wiring.wiring import Wiring
from .grids import Flow, Grid
from .lagrangian import Points, mean_over
from .relief import Spans

_GRADES = 3
_NEARLY_WORST = 0.2  # of its margin, by which a limit's step may fall short of its worst
_LOADED = 0.3


@dataclass(frozen=True)
class Wanted:
    """Limits, each as a mean over ``steps`` with its column of ``weights``, and with its margin so."""

    points: Points
    steps: np.ndarray
    weights: np.ndarray
    spans: Spans
    margins: np.ndarray
    worst_steps: np.ndarray

    def mean(self, table: np.ndarray) -> np.ndarray:
        """A table with all steps of the study, for each limit."""
        return mean_over(table, self.steps, self.weights)

    def __getitem__(self, at: np.ndarray) -> "Wanted":
        points, spans = self.points[at], Spans(self.spans.lasting[at], self.spans.per_hour[at])
        used = self.weights[:, at].any(axis=1)
        return Wanted(
            points, self.steps[used], self.weights[used][:, at], spans, self.margins[at], self.worst_steps[at]
        )


@dataclass(frozen=True)
class Broken:
    """Some rows of a flow's margins."""

    grid: Grid
    flow: Flow
    rows: np.ndarray

    def wanted(self, time: Timeline, lasting: bool) -> Wanted:
        """Each at its worst step. For storage also the ``lasting`` stretches that take the most energy."""
        flow, rows, worst = self.flow, self.rows.tolist(), self._worst_steps()
        for row, at in dict.fromkeys(self._opposing(sorted(set(worst)))).keys() - set(zip(rows, worst, strict=True)):
            rows, worst = [*rows, row], [*worst, at]
        count = len(rows)
        hours, per_hour = [np.arange(len(flow.steps)) == at for at in worst], [0.0] * count
        for at in np.flatnonzero(flow.are_broken[self.rows] & lasting).tolist():
            for own, is_whole in self._stretches(time, flow.margins[rows[at]], worst[at]):
                rows, worst = [*rows, rows[at]], [*worst, worst[at]]
                hours, per_hour = [*hours, own], [*per_hour, 0.0 if is_whole else 1 / own.sum()]
        weights = np.array(hours, dtype=float).T
        weights /= weights.sum(axis=0)
        spans, used = Spans(np.arange(len(rows)) >= count, np.array(per_hour)), weights.any(axis=1)
        below_taps = spans.lasting & (len(self.grid.regulated) > 0)
        points = Points(np.array(rows), flow.ways[:, worst], flow.vm @ weights, flow.power @ weights, below_taps)
        margins = (flow.margins[rows] * weights.T).sum(axis=1)
        return Wanted(points, flow.steps[used], weights[used], spans, margins, flow.steps[worst])

    def _worst_steps(self) -> list[int]:
        """A tap needs variables for every step with a cut, so limits share a step that is nearly their worst."""
        margins = self.flow.margins[self.rows]
        worst = margins.argmax(axis=1)
        if len(self.grid.regulated):
            chosen: list[int] = []
            for at in np.argsort(-margins.max(axis=1), kind="stable"):
                nearly = [
                    step
                    for step in chosen
                    if margins[at].max() - margins[at, step] <= _NEARLY_WORST * abs(margins[at].max())
                ]
                chosen.append(nearly[0] if nearly else worst[at])
                worst[at] = chosen[-1]
        return list(worst.tolist())

    def _opposing(self, columns: list[int]) -> Iterator[tuple[int, int]]:
        """At some steps, the voltages that keep each tap from moving further: its busbar's, and its zone's extremes."""
        grid, count = self.grid, len(self.grid.circuit.nodes)
        for head in grid.tree.child[grid.regulated]:
            nodes = np.flatnonzero(grid.zones == head)
            for rows in (nodes, count + nodes, np.array([head]), np.array([count + head])):
                yield from zip(rows[self.flow.margins[rows][:, columns].argmax(axis=0)].tolist(), columns, strict=True)

    def _stretches(self, time: Timeline, margins: np.ndarray, worst: int) -> Iterator[tuple[np.ndarray, bool]]:
        """The hours at each step of the flow, and whether they are a whole period."""
        steps, outage = self.flow.steps, self.grid.circuit.outage
        if outage:
            hours = outage_hours(time, outage.duration_h, steps[margins > 0])[:, steps]
            yield hours[(hours @ margins).argmax()].toarray()[0], False
            return
        durations = time.duration_h[steps] * (time.period[steps] == time.period[steps[worst]])
        period = np.flatnonzero(durations)
        if margins @ durations > 0:
            yield durations, True
        # The stretch with the largest sum, around the period's end if need be.
        sums = np.r_[0, np.tile((margins * durations)[period], 2).cumsum()]
        if sums[len(period)] <= 0:
            last = int((sums - np.minimum.accumulate(sums)).argmax())
            yield (
                durations
                * np.isin(np.arange(len(steps)), np.tile(period, 2)[sums[:last].argmin() : last][-len(period) :]),
                False,
            )


def rewiring_projects(grid: Grid, rows: np.ndarray, wiring: Wiring) -> Iterator[Built]:
    """For each of some limits, the projects that rewire its feeder or the way there."""
    circuit, tree, known = grid.circuit, grid.tree, dict[int, Built]()
    switching = wiring.switching[circuit.links]
    ties = np.flatnonzero(wiring.is_switched[circuit.links] & (tree.sign == 0))
    loops, feeder = abs(tree.cycles(ties)), feeders_of(grid)
    for head in feeder[nodes_of(grid, rows)].tolist():
        if head not in known:
            links = (tree.above[head].toarray()[0] > 0) | ((feeder[tree.child] == head) & (tree.sign != 0))
            links[ties] = loops @ links > 0
            known[head] = Built(switching[links].indices.tolist()) - Built(np.flatnonzero(wiring.foreign).tolist())
        yield known[head]


def with_nearest_limits(broken: Broken, wiring: Wiring) -> Broken:
    """Also those that hold now, and that another tap or a moved open point would be the first to break."""
    grid, margins, count = broken.grid, broken.flow.margins.max(axis=1), len(broken.grid.circuit.nodes)
    circuit, live = grid.circuit, np.flatnonzero(grid.tree.supplied & ~grid.circuit.nodes.reference)
    ties, feeders = np.flatnonzero(wiring.is_switched[circuit.links] & (grid.tree.sign == 0)), feeders_of(grid)
    ties = ties[
        (feeders[circuit.start[ties]] != circuit.start[ties]) & (feeders[circuit.end[ties]] != circuit.end[ties])
    ]
    ends, on_loops = (
        np.intersect1d(live, [circuit.start[ties], circuit.end[ties]]),
        np.unique(grid.tree.cycles(ties).indices),
    )
    rows = [broken.rows]
    for side, own in enumerate(margins[: 2 * count].reshape(2, count)):
        rows.append(side * count + np.union1d(_highest(live, own, feeders, 1), ends))
    for side, own in enumerate(margins[2 * count :].reshape(2, -1)):
        loaded = on_loops[own[on_loops] > _LOADED - 1]
        rows.append(2 * count + side * len(own) + _highest(loaded, own, wiring.choice[circuit.links], 1))
    return Broken(grid, broken.flow, np.unique(np.concatenate(rows)))


def worst_limits(flows: Iterable[tuple[Grid, Flow]], wiring: Wiring) -> list[Broken]:
    """Each limit in the grid that breaks it most, unless a neighbour stands for it."""
    worst: dict[int, tuple[float, Grid, Flow]] = {}
    for grid, flow in flows:
        margins = flow.margins.max(axis=1)
        for row in _telling(grid, margins, wiring).tolist() if margins.max() > HOLDS else ():
            if margins[row] > worst.get(row, (0.0,))[0]:
                worst[row] = margins[row], grid, flow
    grids = {id(grid): (grid, flow) for _, grid, flow in worst.values()}
    return [
        Broken(grid, flow, np.array([row for row, (_, own, _) in worst.items() if own is grid]))
        for grid, flow in grids.values()
    ]


def _telling(grid: Grid, margins: np.ndarray, wiring: Wiring) -> np.ndarray:
    """The rows of the voltage's highest peaks along each feeder, and of the worst link among those with one choice."""
    circuit, count = grid.circuit, len(grid.circuit.nodes)
    lasting = grid.topology.on & ~wiring.is_switched[circuit.links]
    ends = circuit.start[lasting], circuit.end[lasting]
    rows = []
    for side, own in enumerate(margins[: 2 * count].reshape(2, count)):
        is_peak = own > HOLDS
        is_peak[np.where(own[ends[0]] < own[ends[1]], *ends)] = False
        peaks, feeders = np.flatnonzero(is_peak), feeders_of(grid)
        highest = np.full(count, HOLDS)
        np.maximum.at(highest, feeders[peaks], own[peaks])
        # Of peaks that are about as high, that behind the fewest switches keeps its cut when an open point moves.
        grade = np.floor((1 - own / highest[feeders]) * _GRADES).clip(0, _GRADES).astype(int)
        switches = grid.tree.above @ wiring.is_switched[circuit.links]
        lasting_ones = _highest(peaks, 1e-3 * own - switches, feeders * (_GRADES + 1) + grade, 1)
        rows.append(side * count + np.union1d(lasting_ones, _highest(peaks, own, feeders, 1)))
    for side, own in enumerate(margins[2 * count :].reshape(2, -1)):
        rows.append(
            2 * count + side * len(own) + _highest(np.flatnonzero(own > HOLDS), own, wiring.choice[circuit.links], 1)
        )
    return np.concatenate(rows)


def _highest(among: np.ndarray, margins: np.ndarray, groups: np.ndarray, most: int) -> np.ndarray:
    ranked = among[np.lexsort((-margins[among], groups[among]))]
    return ranked[np.arange(len(ranked)) - np.searchsorted(groups[ranked], groups[ranked]) < most]


def nodes_of(grid: Grid, rows: np.ndarray) -> np.ndarray:
    """The node of a voltage limit, and that which a loaded link feeds."""
    count = len(grid.circuit.nodes)
    return np.r_[np.arange(count), np.arange(count), grid.tree.child, grid.tree.child][rows]


def feeders_of(grid: Grid) -> np.ndarray:
    """Each node's first after a busbar; a busbar is its own."""
    tree = grid.tree
    busbar = (tree.parent < 0) | grid.circuit.transforms[tree.feeding]
    return tree.heads(busbar | busbar[tree.parent])
