"""From some broken limits to cuts: proven ones for a family of plans, and estimates around the one that broke them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...study.measures import Built
from ...study.units import Units
from ...study.wiring.ways import Ways
from ...study.wiring.wiring import Wiring
from .additive import Additive
from .broken import Wanted
from .cuts import Cut, Linear, Tap
from .grids import Grid
from .intervals import Family
from .lagrangian import Demands, Multipliers
from .proposal import Proposal
from .relief import Slopes

_DROPPED, _MOST_DROPPED = 0.3, 0.01  # of what is missing, and as a voltage's margin: what a cut gives up to be sparse
_DROPPED_BY_ESTIMATES, _DROPPED_BY_LOADINGS, _SWITCHES_COUNT = 0.02, 0.8, 8


@dataclass(frozen=True)
class Failure:
    """The limits that a proposal breaks in one grid and year."""

    wiring: Wiring
    grid: Grid
    wanted: Wanted
    proposal: Proposal
    year: int
    units: Units

    @cached_property
    def multipliers(self) -> Multipliers:
        """Those of its flows."""
        return Multipliers(self.grid, self.wanted.points)

    @cached_property
    def additive(self) -> Additive:
        """For all ways."""
        return Additive(self.wiring, self.grid.circuit.ways, self.grid)

    @cached_property
    def taps(self) -> dict[int, tuple[tuple[int, ...], Linear]]:
        """For each regulated link: the versions whose taps are like its own, and whether it has one of them."""
        alike = {link: self.grid.alike_versions(link) for link in self.grid.regulated.tolist()}
        versions = self.grid.circuit.ways.version[self.additive.firsts]
        return {link: ((*own,), self.additive(np.isin(versions, own)[:, None] * 1.0)[0]) for link, own in alike.items()}

    @cached_property
    def is_rigid(self) -> bool:
        """Whether no device and no storage can change what the nodes draw."""
        return self.proposal.sizes is None and not self.grid.circuit.nodes.are_flexible

    @cached_property
    def estimates(self) -> "Rows":
        """Exact at its flows, with the first-order effect of every change."""
        multipliers, ways = self.multipliers, self.grid.circuit.ways
        of_ways = multipliers.at_point(ways)
        constant = self.wanted.margins - np.take_along_axis(of_ways, self.wanted.points.ways, axis=0).sum(axis=0)
        slopes = None if self.is_rigid else Slopes.at_present(multipliers, self.grid.tree)
        return Rows(self, ways, self.wanted.points.ways, constant, of_ways, slopes, is_proven=False)

    def proofs(self, family: Family, at: np.ndarray, are_local: np.ndarray) -> "Rows":
        """What some of the limits demand of every plan in a family."""
        part = replace(self, wanted=self.wanted[at])
        steps, weights, present = (
            part.wanted.steps,
            part.wanted.weights,
            np.searchsorted(family.allowed, part.wanted.points.ways),
        )
        real, imaginary = family.hulls(steps, weights > 0).mean(axis=0)[:, present, np.arange(len(at))]
        demands = Demands(
            self.multipliers.of(at, real + 1j * imaginary, are_local), family, steps, weights, self.is_rigid
        )
        slopes = None if self.is_rigid else Slopes.in_any_plan(demands)
        return Rows(part, family.ways, present, demands.constant, demands.of_ways, slopes, is_proven=True)


@dataclass(frozen=True)
class Rows:
    """A column per limit: ``constant`` and one of ``of_ways`` for each link add up to no more than the relief."""

    failure: Failure
    ways: Ways
    present: np.ndarray  # each link's way in the limit's flow
    constant: np.ndarray
    of_ways: np.ndarray
    slopes: Slopes | None
    is_proven: bool

    @cached_property
    def by_devices(self) -> np.ndarray:
        """The most that devices take off each."""
        nodes, wanted = self.failure.grid.circuit.nodes, self.failure.wanted
        if self.slopes is None:
            return np.zeros(len(self.constant))
        less, more, cuttable = map(wanted.mean, (nodes.less, nodes.more, nodes.cuttable))
        return self.slopes.by_devices(less, more, cuttable, nodes.q_per_p)

    @cached_property
    def by_storage(self) -> np.ndarray | None:
        """Per energy and per power × unit × limit."""
        failure = self.failure
        if self.slopes is None or failure.proposal.sizes is None:
            return None
        return np.array(self.slopes.by_storage(failure.units, failure.grid.circuit.unit_node, failure.wanted.spans))

    @cached_property
    def missing(self) -> np.ndarray:
        """By how much the proposal misses each."""
        sizes = self.failure.proposal.sizes
        missing = self.constant + np.take_along_axis(self.of_ways, self.present, axis=0).sum(axis=0) - self.by_devices
        if sizes is not None and self.by_storage is not None:
            missing -= np.tensordot(sizes[..., self.failure.year], self.by_storage, 2)
        return np.asarray(missing)

    def cuts(self, at: np.ndarray, held: Built) -> list[Cut]:
        """Those of some limits, for the plans in which the ``held`` projects are as in the proposal.

        Each is stated as what is lacking with the worst ways, and what every other way gains. That way no gain need
        be more than all that is lacking, which makes the master's relaxation tighter.
        """
        additive, is_switched = self._additive, self._is_switched[self._additive.link]
        values, penalties = self._by_version(at, additive.firsts)
        if not self.is_proven:
            return self._cuts(at, held, values, penalties)
        # What is worse than now would only swell what is lacking. A voltage keeps that much of it as is no project's.
        present, on_loading = values[additive.present], self.on_loading[at]
        bare = values[np.flatnonzero(np.diff(additive.link, prepend=-1))]
        covering = np.minimum(
            values, np.where(on_loading, present, np.maximum(present, bare) if held else np.inf)[additive.link]
        )
        # But the harm of a switching has to be known too, or each cut would be met by one that breaks another.
        whole = np.where(is_switched[:, None], values, covering)
        differs = (whole - covering).max(axis=0) > _DROPPED * self.missing[at]
        chosen = ((covering, on_loading), (whole, differs | ~on_loading))
        return [
            cut
            for table, own in chosen
            if own.any()
            for cut in self._cuts(
                at[own], held, table[:, own], {link: each[:, own] for link, each in penalties.items()}
            )
        ]

    @cached_property
    def _additive(self) -> Additive:
        return Additive(self.failure.wiring, self.ways, self.failure.grid) if self.is_proven else self.failure.additive

    @cached_property
    def _is_switched(self) -> np.ndarray:
        return np.asarray(self.failure.wiring.is_switched[self.failure.grid.circuit.links])

    def _cuts(self, at: np.ndarray, held: Built, values: np.ndarray, penalties: dict[int, np.ndarray]) -> list[Cut]:
        failure, grid, wanted, additive = self.failure, self.failure.grid, self.failure.wanted, self._additive
        built, link = failure.proposal.built_by(failure.year), additive.link
        firsts = np.flatnonzero(np.diff(link, prepend=-1))
        best, worst = (pick.reduceat(values, firsts) for pick in (np.minimum, np.maximum))
        spread = (worst - best) * np.where(self._is_switched[:, None] & self.on_loading[at], _SWITCHES_COUNT, 1)
        order = np.argsort(spread, axis=0, kind="stable")
        is_small = np.take_along_axis(spread, order, axis=0).cumsum(axis=0) <= self._droppable[at]
        np.put_along_axis(
            worst,
            order,
            np.where(is_small, *(np.take_along_axis(each, order, axis=0) for each in (best, worst))),
            axis=0,
        )
        constants = (self.constant - self.by_devices)[at] + worst.sum(axis=0)
        lacking = np.maximum(constants + sum(own.max(axis=0) for own in penalties.values()), 0)
        cuts = []
        for column, terms in enumerate(additive(-(worst[link] - values).clip(0, lacking))):
            own, outage = at[column], grid.circuit.outage
            taps = tuple(
                Tap(
                    (outage, int(wanted.worst_steps[own]), *failure.taps[link][0]),
                    failure.taps[link][1],
                    table[:, column],
                )
                for link, table in penalties.items()
                if table[:, column].any()
            )
            cuts.append(
                Cut(
                    failure.year,
                    lacking[column],
                    terms._replace(constant=terms.constant + constants[column]),
                    taps,
                    None if self.by_storage is None else -self.by_storage[..., own],
                    held & built,
                    held - built,
                    (outage, int(wanted.points.rows[own]), bool(wanted.spans.lasting[own])),
                    self.is_proven,
                    max(abs(self.missing[own]), 0.1),
                )
            )
        return cuts

    def _by_version(self, at: np.ndarray, firsts: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Each version at its best position, and for each tap of the grid what its positions add to that.

        An estimate keeps the taps at their ratio, and a cut over many steps leaves them at their best.
        """
        ways, grid, of_ways = self.ways, self.failure.grid, self.of_ways[:, at]
        values, penalties = np.minimum.reduceat(of_ways, firsts), {}
        for link in grid.regulated.tolist():
            if self.is_proven:
                alike = np.flatnonzero(np.isin(ways.version[firsts], grid.alike_versions(link)))
                positions = firsts[alike, None] + np.arange(grid.beyond[link] - grid.way[link])
                penalties[link] = (of_ways[positions] - values[alike, None]).min(
                    axis=0
                ) * ~self.failure.wanted.spans.lasting[at]
                continue
            for version in np.flatnonzero(ways.link[firsts] == link):
                own = np.flatnonzero(ways.version == ways.version[firsts[version]])
                nearest = own[abs(ways.ratio[own, None] - ways.ratio[self.present[link, at]]).argmin(axis=0)]
                values[version] = of_ways[nearest, np.arange(len(at))]
        return values, penalties

    @cached_property
    def _droppable(self) -> np.ndarray:
        """What a cut gives up to be sparse. Ratings come in coarse steps, so one on a loading may be rough."""
        missing = abs(self.missing)
        if not self.is_proven:
            return np.asarray(_DROPPED_BY_ESTIMATES * missing * (self.by_storage is None))
        return np.where(
            self.on_loading & (self.missing > 0),
            _DROPPED_BY_LOADINGS * missing,
            np.minimum(_DROPPED * missing, _MOST_DROPPED),
        )

    @cached_property
    def on_loading(self) -> np.ndarray:
        """Which limits are a loading that only a stronger link or less flow can cure."""
        return np.asarray(self.failure.wanted.points.rows >= 2 * len(self.failure.grid.circuit.nodes)) & (
            self.by_storage is None
        )
