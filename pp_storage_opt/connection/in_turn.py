"""Firm capacities with tap controllers that run from step to step, as in ``run_timeseries``.

The ratings that hold wherever a tap comes from are raised rung by rung until a real run fails, and then by bisection.
"""

from collections.abc import Iterator

import numpy as np

from ..grid.room.continuation import TOLERANCE, worsens_at_once
from ..grid.room.probed_grid import NOISE
from ..grid.room.readings import Probes
from ..grid.room.taps import answering_taps, standing
from .firm import Capacities
from .situation import Case, Past, Situation
from .terms import DIRECTIONS

IN_TURN_UP_TO = 100  # steps; each rating at each bus takes a run through them all
_RUNG, _LEAST_RUNG = 0.04, 1e-3  # of the rating, and of the net's own size


def raise_in_turn(situation: Situation, found: Capacities, element: str, profile: np.ndarray) -> None:
    """Change capacities that hold for any past into those of the real one."""
    courses = [situation.terms.drawn(direction) * profile for direction in DIRECTIONS[element]]
    cases, low, least = list(situation.cases(Past.STEP_BEFORE)), found.p_mw, _LEAST_RUNG * situation.base_mva
    is_supplied = np.array([cause.constraint != "unsupplied" for cause in found.causes])
    going, high = np.flatnonzero(np.isfinite(low) & is_supplied), np.full(len(low), np.inf)
    stops: dict[int, tuple[Case, Probes, int]] = {}
    while len(going):
        rung = np.maximum(low * (1 + _RUNG), np.clip(2 * low, least, low + 10 * least))
        trial, holds = np.where(np.isinf(high), rung, (low + high) / 2)[going], np.ones(len(going), dtype=bool)
        for case, course in ((case, course) for case in cases for course in courses):
            own = np.flatnonzero(holds)
            for at, probe, row in _failures(case, found.buses[going[own]], trial[own], course):
                holds[own[at]], stops[going[own[at]]] = False, (case, probe, row)
        low[going[holds]], high[going[~holds]] = trial[holds], trial[~holds]
        going = going[high[going] - low[going] > TOLERANCE * np.maximum(low[going], least)]
    for bus, (case, probe, row) in stops.items():
        found.causes[bus], found.step[bus] = case.cause(row, int(found.buses[bus])), case.steps[probe.step[0]]
        if worsens_at_once(case.grid, probe, high[[bus]] / situation.base_mva, np.array([row]))[0]:
            low[bus] = 0.0


def _failures(case: Case, buses: np.ndarray, p_mw: np.ndarray, drawn: np.ndarray) -> Iterator[tuple[int, Probes, int]]:
    """Run through the steps with a rating at each bus: which of them break a limit, at which probe, and its row."""
    grid, going = case.grid, np.arange(len(buses))
    size, positions = p_mw / grid.network.base_mva, np.repeat(case.start[:, :1], len(buses), axis=1)
    for step, of_study in enumerate(case.steps.tolist()):
        if not len(going):
            return
        probes = Probes.of(buses[going], step, drawn[of_study])
        start = np.where(grid.is_controlled[:, None], positions, grid.taps[0][:, [step]])
        positions = answering_taps(grid, probes, size[going], start)[0]
        reading = grid.read(probes, size[going], standing(positions))
        breaks, rows = reading.worst > NOISE, reading.worst_row
        yield from ((going[at], probes[np.r_[at]], rows[at]) for at in np.flatnonzero(breaks))
        going, positions = going[~breaks], positions[:, ~breaks]
