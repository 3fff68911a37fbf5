"""The one operation of the planning: find the best storage for a variant of the grid, built at given times."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import SolverError
from ..grid.rise import with_rise_limits
from ..grid.taps.controllers import within_windows
from ..options import Options
from ..solve.clock import Clock
from ..solve.method import method_for
from ..solve.outcome import Outcome
from ..solve.with_and_without import solve_with_and_without
from ..study.inputs import Inputs
from ..study.measures import Measures
from ..study.study import Study
from ..study.taps import with_margins
from ..study.timeline import shares_left
from ..study.variants import Variants
from .variant import Case, Timing, Variant, Years

Build = Callable[[Inputs, Options], Study]


@dataclass(frozen=True)
class Evaluator:
    """Evaluates the variants of one study. ``build`` makes the study of a variant's inputs."""

    variants: Variants
    build: Build
    clock: Clock

    def evaluate(self, variant: Variant, timing: Timing | None = None) -> Case:
        """The best storage for the intact grid. Without a timing, all is built at once."""
        measures = self.variants.measures
        if timing:
            measures = measures.from_years(np.array(timing.projects, dtype=int), self.variants.study.options)
        inputs, study = self._study_of(variant, timing, measures)
        study = replace(study, measures=measures.rows_of(variant.built) if len(measures) else None)
        solved = solve_with_and_without(_posed(study, variant), inputs, self.clock.aside(), variant.with_storage)
        study = replace(study, units=replace(study.units, may_discharge=solved.study.units.may_discharge))
        cost = measures.cost_of(variant.built)
        outcome = _with_cost(replace(solved.best, build_s=solved.build_s), cost)
        return Case(variant, inputs, study, outcome, solved.study, cost)

    def reevaluate(self, case: Case, posed: Study) -> Case:
        """The same grid with other conditions on its storage, such as a reserve for outages or a lifted cap."""
        posed = with_rise_limits(posed)
        outcome = method_for(posed)(posed, clock=self.clock.aside(), with_storage=case.variant.with_storage)
        study = replace(case.study, reserves=posed.reserves)
        return replace(case, study=study, outcome=_with_cost(outcome, case.measure_cost), posed=posed)

    def _study_of(self, variant: Variant, timing: Timing | None, measures: Measures) -> tuple[Inputs, Study]:
        whole, taps = self.variants.study, variant.taps
        inputs, options = self.variants.inputs_of(variant.built, taps), whole.options
        if not (timing or variant.built or (taps and taps.regulators)):
            return inputs, whole
        left = options.budget_eur and max(options.budget_eur - measures.capex_of(variant.built), 0.0)
        if timing:
            steps = np.flatnonzero(np.isin(whole.time.year, timing.years))
            cells = {key: frame.iloc[steps].reset_index(drop=True) for key, frame in timing.cells.items()}
            inputs = replace(inputs, time=whole.time.take(steps), chosen=cells)
        study = replace(self.build(inputs, replace(options, budget_eur=left)), compiled=whole.compiled)
        return inputs, from_years(study, timing.units) if timing else study


def _posed(study: Study, variant: Variant) -> Study:
    if variant.taps:
        study = replace(study, network=with_margins(study.network, variant.taps.regulators))
    study = with_rise_limits(study)
    if variant.sites is not None and len(variant.sites) == len(study.units):  # a variant may supply other candidates
        study = study.at_sites(variant.sites)
    return within_windows(study, variant.tap_windows) if variant.tap_windows and variant.keeps_controllers else study


def from_years(study: Study, years: Years) -> Study:
    """The study with each candidate there, and paid for, from its year on."""
    u = study.units
    if len(u) != len(years):
        raise SolverError("a measure supplies further storage candidates, which a staged plan cannot weigh")
    first = np.where(u.offered, years, 0).astype(int)
    never = first == (study.options.years or 1)
    repaying, running = shares_left(study.options, first := np.where(never, 0, first))
    return replace(study, units=replace(
        u, first_year=first, node=np.where(study.time.year >= first[:, None], u.node, -1),
        e_max=np.where(never, 0, u.e_max), p_max=np.where(never, 0, u.p_max),
        capital_share=u.capital_share * repaying, upkeep_share=u.upkeep_share * running, upkeep_p=u.upkeep_p * running,
    ))


def _with_cost(outcome: Outcome, cost: float) -> Outcome:
    return replace(outcome, objective=outcome.objective + cost, bound=outcome.bound + cost)
