"""The years of a horizon, each with the grid that is built by then: solved one by one, or together with storage."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from math import inf

import numpy as np
import pandas as pd

from ...errors import InfeasibleError, SolverError, TimeLimitError
from ...grid.taps.flows import TapFlows
from ...solve.clock import Clock
from ...solve.with_and_without import solve_with_and_without
from ...study.inputs import Key
from ...study.measures import Built
from ...study.stages import staged_frames
from ...study.study import Study
from ...study.timeline import shares_left
from ..trials import Case, Trials, secured

Years = tuple[int, ...]  # from 0, for each project or unit; the length of the horizon stands for never


class Horizon:
    """``trials`` are for all years with one grid."""

    def __init__(self, trials: Trials) -> None:
        self.trials, self.study, self.measures = trials, trials.study, trials.variants.measures
        self.options, time = self.study.options, self.study.time
        self.never = self.options.years or 1
        weights = np.bincount(time.year, time.worth if self.options.objective == "cost" else None)
        self._count = weights.sum() / weights
        self.of_year, self.alone = cache(self._of_year), cache(self._alone)

    def lift_time_limit(self) -> None:
        """A timing that was found in time is solved to the end, however late it is."""
        for trials in (self.trials, *map(self.of_year, range(self.never))):
            trials.clock = trials.clock.unlimited()
            if trials.guard:
                trials.guard.clock = trials.clock

    def _steps(self, years: Sequence[int]) -> np.ndarray:
        return np.flatnonzero(np.isin(self.study.time.year, years))

    def _of_year(self, year: int) -> Trials:
        """As if all years were like this one, so that its operation weighs against whole annuities."""
        return self.trials.take(self._steps([year]), self._count[year])

    def _alone(self, year: int, built: Built) -> Case | None:
        """One year without new storage; None if that cannot be solved."""
        trials = self.of_year(year)
        taps = trials.taps_for(TapFlows(trials.variants, built, trials.idle), priced=not trials.has_choices(False))
        try:
            return trials.solve(built, False, taps)
        except TimeLimitError:
            raise
        except (InfeasibleError, SolverError):
            return None

    def built_by(self, projects: Years, year: int) -> Built:
        """The projects that are there in a year."""
        return Built(project for project, first in enumerate(projects) if first <= year)

    def failing(self, projects: Years) -> list[int]:
        """The years that do not hold without new storage."""
        cases = (self.alone(year, self.built_by(projects, year)) for year in range(self.never))
        return [year for year, case in enumerate(cases) if not (case and case.outcome.feasible)]

    def cost_of(self, projects: Years) -> float:
        """What the measures add to the objective."""
        return float(self.measures.from_years(np.array(projects, dtype=int), self.options).cost.sum())

    def without_storage(self, projects: Years) -> float:
        """The objective; infinite if any year fails."""
        total = self.cost_of(projects)
        for year in range(self.never):
            case = self.alone(year, built := self.built_by(projects, year))
            if not (case and case.outcome.feasible):
                return inf
            total += (case.outcome.objective - self.measures.cost_of(built)) / self._count[year]
        return total

    def solve(self, projects: Years, units: Years, years: Sequence[int], clock: Clock) -> Case:
        """Size the units for some years. Where operation counts, these have to be all."""
        variants, steps, built = self.trials.variants, self._steps(years), self.built_by(projects, self.never - 1)
        chosen = {key: frame.iloc[steps].reset_index(drop=True) for key, frame in self._frames(projects).items()}
        inputs = replace(variants.inputs_of(built), time=self.study.time.take(steps), chosen=chosen)
        left = self.options.budget_eur and max(self.options.budget_eur - self.measures.capex_of(built), 0.0)
        study = self._from_years(self.trials.build(inputs, replace(self.options, budget_eur=left)), units)
        offer = bool((np.array(units) < self.never)[self.study.units.offered].any())
        guard, stages = self.trials.guard, []
        if guard:
            guard, grids = guard.take(steps), [self.built_by(projects, year) for year in range(self.never)]
            kinds = np.array([grids.index(grid) for grid in grids])[study.time.year]
            stages = [guard.stage(grids[kind], np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)]
        study, outcome, excess = secured(
            guard, stages, solve_with_and_without(study, inputs, clock, offer), offer, clock
        )
        measures = self.measures.from_years(np.array(projects, dtype=int), self.options)
        cost = measures.cost_of(built)
        outcome = replace(outcome, objective=outcome.objective + cost, bound=outcome.bound + cost)
        study = replace(study, measures=measures.rows_of(built) if len(measures) else None)
        return Case(inputs, study, outcome, built, outage_excess=excess)

    def _frames(self, projects: Years) -> dict[Key, pd.DataFrame]:
        """The cells that change from year to year, and each year's taps as it has them without new storage."""
        inputs, time = self.trials.variants.inputs, self.study.time
        frames = staged_frames(inputs, self.measures, np.array(projects, dtype=int))
        last = self.trials.variants.inputs_of(self.built_by(projects, self.never - 1)).net
        for year in range(self.never):
            case = self.alone(year, self.built_by(projects, year))
            for key, moves in (case.taps.frames() if case and case.taps else {}).items():
                frame = frames.setdefault(key, pd.DataFrame(index=range(len(time))))
                for row in moves.columns.difference(frame.columns):
                    frame[row] = float(last[key[0]].tap_pos.fillna(last[key[0]].tap_neutral)[row])
                frame.loc[time.year == year, moves.columns] = moves.to_numpy()
        return frames

    def _from_years(self, study: Study, years: Years) -> Study:
        """With each candidate there, and paid for, from its year on."""
        u = study.units
        if len(u) != len(years):
            raise SolverError("a measure supplies further storage candidates, which a staged plan cannot weigh")
        first = np.where(u.offered, years, 0).astype(int)
        never, first = first == self.never, np.where(first == self.never, 0, first)
        repaying, running = shares_left(self.options, first)
        return replace(study, units=replace(
            u, first_year=first, node=np.where(study.time.year >= first[:, None], u.node, -1),
            e_max=np.where(never, 0, u.e_max), p_max=np.where(never, 0, u.p_max),
            capital_share=u.capital_share * repaying, upkeep_share=u.upkeep_share * running,
            upkeep_p=u.upkeep_p * running,
        ))
