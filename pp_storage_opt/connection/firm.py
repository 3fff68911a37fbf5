"""The firm capacity of many buses: the rating up to which every limit holds at every step."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..grid.room.continuation import reach_of
from ..grid.room.readings import NO_ROW, UNSUPPLIED, Probes
from ..grid.room.screen import Screen
from .confirmation import confirm
from .rooms import FEW_STEPS
from .situation import NO_CAUSE, Case, Cause, Situation
from .terms import DIRECTIONS

_LIKELIEST, _WORTH_ANOTHER_LOOK = 6, 0.99  # steps that are tried at a time, and the share of the rating that they leave
_AT_REST = 1e-9  # the share of a step without power, at which a Q(U) curve still acts


@dataclass
class Capacities:
    """For some buses, by position: the rating so far, the limit that stops a larger one, and its step."""

    buses: np.ndarray
    p_mw: np.ndarray
    causes: list[Cause]
    step: np.ndarray

    @classmethod
    def unlimited(cls, buses: np.ndarray) -> "Capacities":
        """Before any limit is known."""
        return cls(buses, np.full(len(buses), np.inf), [NO_CAUSE] * len(buses), np.full(len(buses), -1))


def ways_of(element: str, profile: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each direction in which an element has power, with the share of its rating at each step."""
    for direction in (1, -1):
        share = np.max([(direction * own * profile).clip(0) for own in DIRECTIONS[element]], axis=0)
        if share.any():
            yield direction, share


def firm_capacities(situation: Situation, element: str, buses: np.ndarray, profile: np.ndarray) -> Capacities:
    """``profile`` has a share for each step of the study."""
    found, ways = Capacities.unlimited(buses), list(ways_of(element, profile))
    if situation.terms.q_curve is not None:
        ways = [(direction, np.where(profile == 0, _AT_REST, share)) for direction, share in ways]
    for case in situation.cases():
        for direction, share in ways:
            for steps in case.grid.kinds:
                if (own := share[case.steps]).take(steps).any():
                    _Search(case, found, situation.terms.drawn(direction), own).run(steps)
    return found


class _Search:
    """In one case and direction. It lowers the capacities that it is given."""

    def __init__(self, case: Case, found: Capacities, drawn: complex, share: np.ndarray) -> None:
        self.case, self.grid, self.found, self.drawn, self.share = case, case.grid, found, drawn, share
        self.base, self.witness = case.grid.network.base_mva, np.zeros(len(found.buses), dtype=int)
        self.binding: dict[int, tuple[Probes, np.ndarray, np.ndarray]] = {}

    def run(self, steps: np.ndarray) -> None:
        """Over some alike steps: first the likeliest, for as long as that lowers a rating, and then all in doubt."""
        open_, used = np.flatnonzero(self.found.p_mw > 0), steps[self.share[steps] > 0]
        if len(used) <= FEW_STEPS:
            self._try(open_, [used] * len(open_))
        else:
            self.witness[:] = used[(self.share * (2 + self.grid.at_rest.worst.clip(max=0)))[used].argmax()]
            self._try(open_, list(self.witness[open_, None]))
            share, going = self.share[steps] / self.share[steps].max(), self._screenable(open_)
            while len(going):
                screen, before = self._screen(going, steps), self.found.p_mw[going]
                self._try(
                    going, [steps[_likeliest(screen.forecast(at, share).likely, share)] for at in range(len(going))]
                )
                going = self._screenable(going[self.found.p_mw[going] < _WORTH_ANOTHER_LOOK * before])
            if len(going := self._screenable(open_)):
                self._try(going, self._screen(going, steps).breaking(share))
        if self.binding:
            probes, sizes, taps = zip(*self.binding.values(), strict=True)
            joined = Probes(*map(np.concatenate, zip(*(vars(each).values() for each in probes), strict=True)))
            confirm(self.case, joined, np.concatenate(sizes), np.concatenate(taps, axis=-1))

    def _screenable(self, among: np.ndarray) -> np.ndarray:
        p_mw, probes = self.found.p_mw[among], Probes.of(self.found.buses[among], self.witness[among], 0j)
        return np.asarray(among[(p_mw > 0) & np.isfinite(p_mw) & (self.grid.nodes_of(probes) >= 0)])

    def _screen(self, among: np.ndarray, steps: np.ndarray) -> Screen:
        references = Probes.of(self.found.buses[among], self.witness[among], self.drawn)
        return Screen(self.grid, references, self.found.p_mw[among] / self.base * self.share[steps].max(), steps)

    def _try(self, among: np.ndarray, steps_of_each: list[np.ndarray]) -> None:
        found, case = self.found, self.case
        at, steps = np.repeat(among, [*map(len, steps_of_each)]), np.concatenate([among[:0], *steps_of_each])
        probes = Probes.of(found.buses[at], steps, self.drawn * self.share[steps])
        reach = reach_of(self.grid, probes, found.p_mw[at] / self.base, case.start)
        # An outage that cuts a bus off takes the new element along, and breaks no limit by it.
        binds = (reach.row != NO_ROW) & ~(
            (reach.row == UNSUPPLIED) & (bool(case.outage) | (self.share[steps] <= _AT_REST))
        )
        ranked = np.flatnonzero(binds)[np.argsort(reach.size[binds], kind="stable")]
        for probe in ranked[np.unique(at[ranked], return_index=True)[1]].tolist():
            bus = at[probe]
            found.p_mw[bus], self.witness[bus] = reach.size[probe] * self.base, steps[probe]
            found.causes[bus] = case.cause(int(reach.row[probe]), int(found.buses[bus]))
            found.step[bus] = case.steps[steps[probe]]
            self.binding[bus] = probes[np.r_[probe]], reach.size[[probe]], reach.taps[..., [probe]]


def _likeliest(margins: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The steps that leave the smallest rating, if each margin falls in proportion to its share."""
    breaking = np.flatnonzero((margins > 0) & (share > 0))
    return breaking[np.argsort(-margins[breaking] / share[breaking], kind="stable")[:_LIKELIEST]]
