"""A horizon that branches: each scenario has its own years, and what is built before they part is the same in all."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...study.decision_tree import DecisionTree
from ...study.scenarios import Joined
from ...study.works import first_years
from ..stages.horizon import Horizon
from ..trials import Trials
from ..variant import Case, Years
from .joint_storage import JointStorage, Timings


def timing_of(case: Case, projects: int) -> tuple[Years, Years]:
    """The years of all projects and of the storage candidates in a case of one path."""
    study, dispatch, never = case.study, case.outcome.dispatch, DecisionTree.of(case.study).never
    years = np.full(projects, never)
    if study.measures is not None and len(study.measures):
        years[study.measures.position.to_numpy(dtype=int)] = first_years(study.measures) - 1
    units = np.where(dispatch.e + dispatch.p > 0, study.units.first_year, never)[study.units.offered]
    return tuple(years.tolist()), tuple(units.tolist())


class Branches:
    """``trials`` are those of all scenarios together, and ``own`` those of each."""

    def __init__(self, trials: Trials, joined: Joined, own: Sequence[Trials]) -> None:
        self.trials, self.tree, self.measures = trials, DecisionTree.of(trials.study), trials.variants.measures
        self.horizons = [Horizon(each.by_clock(trials.clock)) for each in own]
        for (scenario, year), owner in np.ndenumerate(joined.owner):
            if owner != scenario:
                self.horizons[scenario].same_as[year] = self.horizons[owner]
        self.storage = JointStorage(trials, joined, self.horizons)
        self.candidates = int(trials.study.units.offered.sum())
        self.no_units = ((self.tree.never,) * self.candidates,) * len(own)
        self._path = lru_cache(len(own))(self._solve_path)

    @contextmanager
    def without_time_limit(self) -> Iterator[None]:
        """A timing that was found in time is solved to the end, however late it is."""
        for horizon in self.horizons:
            horizon.lift_time_limit()
        try:
            yield
        finally:
            for horizon in self.horizons:
                horizon.trials = horizon.trials.by_clock(self.trials.clock)

    def has_common(self, units: Timings) -> bool:
        """Whether any path builds storage before the future is known."""
        return any(year < self.tree.known for own in units for year in own)

    def padded(self, scenario: int, units: Years) -> Years:
        """The years of the candidates, and any for the units that a scenario has already."""
        return (*units, *[self.tree.never] * (len(self.horizons[scenario].study.units) - len(units)))

    def solve(self, projects: Timings, units: Timings) -> Case:
        """A timing through all years. The case has the expected objective, and ``by_scenario`` each one's own case.

        Without common storage the scenarios are independent.
        """
        if self.has_common(units):
            joint = self.storage.solve(projects, units)
            cases = self.storage.split(joint, projects) if joint.outcome.feasible else []
            return replace(joint, by_scenario=tuple(cases))
        cases = [self._path(at, *own) for at, own in enumerate(zip(projects, units, strict=True))]
        return self.together(cases)

    def together(self, cases: Sequence[Case]) -> Case:
        """The cases of each scenario as one."""
        outcome = replace(
            cases[0].outcome, bound=-np.inf, proven_infeasible=False,
            objective=float(np.dot(self.tree.probability, [case.outcome.objective for case in cases])),
            feasible=all(case.outcome.feasible for case in cases),
        )
        return replace(cases[0], outcome=outcome, by_scenario=tuple(cases))

    def _solve_path(self, scenario: int, projects: Years, units: Years) -> Case:
        return self.horizons[scenario].solve(projects, self.padded(scenario, units))
