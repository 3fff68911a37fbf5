"""Storage of which a part is common to the scenarios, sized in one study of them all.

A candidate that is built after the future is known has a copy in each scenario, which is there and paid for only in it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from pandapower import pandapowerNet

from ...grid.rise import with_rise_limits
from ...solve.outcome import Outcome
from ...solve.tolerances import RESOLUTION
from ...solve.with_and_without import solve_with_and_without
from ...study.decision_tree import DecisionTree
from ...study.scenarios import Joined
from ...study.study import Study
from ...study.units import IN_ALL
from ...study.variants import Variants
from ...tables.frames import read_table
from ..evaluation import from_years
from ..stages.horizon import Horizon
from ..trials import Trials
from ..variant import Case, Variant, Years, built_by
from .joint_cells import joint_cells
from .own_case import own_case

Timings = tuple[Years, ...]  # by scenario
Copies = tuple[tuple[int, int], ...]  # each a candidate by position, and its scenario or ``IN_ALL``
_KEPT = 4


class JointStorage:
    """``trials`` are those of all scenarios together, and ``horizons`` each one's own."""

    def __init__(self, trials: Trials, joined: Joined, horizons: Sequence[Horizon]) -> None:
        self.trials, self.joined, self.horizons, self.tree = trials, joined, horizons, DecisionTree.of(trials.study)
        self._offering = lru_cache(_KEPT)(self._trials_with)

    def solve(self, projects: Timings, units: Timings, years: Sequence[Sequence[int]] | None = None) -> Case:
        """The best sizes for a timing. Where only sizes count, some ``years`` of each scenario may stand for all.

        Caps on all storage together hold along each path. They are first widened to what all paths could have
        together, and if one then passes them, applied to the copies of all paths as if those were built side by side.
        """
        first, tree = np.array(units), self.tree
        copies = [(unit, IN_ALL) for unit in np.flatnonzero(first[0] < tree.known).tolist()]
        is_later = (first >= tree.known) & (first < tree.never)
        copies += [(unit, scenario) for scenario, unit in np.argwhere(is_later).tolist()]
        paths = int(is_later.any(axis=1).sum())
        for widened in dict.fromkeys((paths + 1 if paths > 1 else 1, 1)):
            case = self._sized(tuple(copies), projects, first, years, widened)
            if not case.outcome.feasible or widened == 1 or self._keeps_caps(case, projects):
                break
        return case

    def units_of(self, case: Case) -> Timings:
        """The year of each candidate in each scenario; never for those that a case leaves empty."""
        units, dispatch, offered = case.study.units, case.outcome.dispatch, self.trials.study.units
        labels, is_built = offered.label[offered.offered].tolist(), units.offered & (dispatch.e + dispatch.p > 0)
        first = np.full((len(self.horizons), len(labels)), self.tree.never)
        for unit in np.flatnonzero(is_built):
            paths = slice(None) if units.scenario[unit] == IN_ALL else units.scenario[unit]
            first[paths, labels.index(units.label[unit])] = units.first_year[unit]
        return tuple(map(tuple, first.tolist()))

    def split(self, case: Case, projects: Timings) -> list[Case]:
        """A case of all years, as each scenario has it."""
        cases, scenario = [], case.study.units.scenario
        for at, (horizon, years) in enumerate(zip(self.horizons, projects, strict=True)):
            built = built_by(years, self.tree.never - 1)
            rows = horizon.timed(years).rows_of(built) if len(horizon.measures) else None
            cases.append(own_case(
                horizon.trials.evaluator, case, self.joined.steps_of(at), Variant(built), rows, horizon.frames(years),
                np.isin(scenario, (IN_ALL, at)),
            ))
        return cases

    def _trials_with(self, copies: Copies) -> Trials:
        """The trials that have these copies as their candidates."""
        variants, units = self.trials.variants, self.trials.study.units
        labels = units.label[units.offered][[unit for unit, _ in copies]]
        table = read_table(variants.inputs.net, "storage_candidate").loc[labels].reset_index(drop=True)
        net = pandapowerNet({**variants.inputs.net, "storage_candidate": table})
        inputs = replace(variants.inputs, net=net, notes=[])
        study = self.trials.evaluator.build(inputs, replace(variants.study.options, max_total_e_mwh=None))
        variants = Variants(inputs, replace(study, compiled=variants.study.compiled), variants.measures)
        return Trials.of(replace(self.trials.evaluator, variants=variants))

    def _sized(
        self, copies: Copies, projects: Timings, first: np.ndarray, years: Sequence[Sequence[int]] | None, widened: int
    ) -> Case:
        trials, tree = self._offering(copies).by_clock(self.horizons[0].trials.clock), self.tree
        whole, is_solved = trials.study, np.full(self.joined.owner.shape, years is None)
        for scenario, own in enumerate(years or ()):
            is_solved[self.joined.owner[scenario, list(own)], list(own)] = True
        steps = np.flatnonzero(is_solved[whole.time.scenario, whole.time.year])
        changes, cells = joint_cells(trials.variants, self.horizons, projects, time := whole.time.take(steps))
        inputs = trials.variants.with_changes(changes)
        inputs = replace(inputs, time=time, chosen=cells, base_mva=whole.network.base_mva)
        study = replace(trials.evaluator.build(inputs, whole.options), compiled=whole.compiled)
        study = self._with_caps(self._with_copies(study, copies, first), projects, widened)
        solved = solve_with_and_without(with_rise_limits(study), inputs, trials.clock.aside())
        study = replace(study, units=replace(study.units, may_discharge=solved.study.units.may_discharge))
        cost = sum(
            probability * horizon.cost_of(own)
            for probability, horizon, own in zip(tree.probability, self.horizons, projects, strict=True)
        )
        outcome = Outcome(solved.best.dispatch, solved.best.objective + cost, -np.inf, solved.best.feasible)
        case = Case(Variant(), inputs, study, outcome, solved.study, cost)
        if trials.security is None:
            return case
        grids = [built_by(own, year) for own in projects for year in range(tree.never)]
        return trials.security.secure_stages(trials.evaluator, case, trials.security.stages(steps, grids))

    def _with_copies(self, study: Study, copies: Copies, first: np.ndarray) -> Study:
        """Each copy has its candidate's label, and is there in its own years and scenario."""
        existing, offered = len(study.units) - len(copies), self.trials.study.units
        years = (*(int(first[scenario, unit]) for unit, scenario in copies), *[0] * existing)
        units = (study := from_years(study, years)).units
        scenario = np.array([*(scenario for _, scenario in copies), *[IN_ALL] * existing])
        share = np.where(scenario == IN_ALL, 1.0, np.array(self.tree.probability)[scenario])
        units = replace(
            units, scenario=scenario,
            label=np.r_[offered.label[offered.offered][[unit for unit, _ in copies]], units.label[len(copies) :]],
            **{name: getattr(units, name) * share for name in ("capital_share", "upkeep_share", "upkeep_p")},
        )
        return replace(study, units=replace(units, node=np.where(units.there(study.time), units.node, -1)))

    def _with_caps(self, study: Study, projects: Timings, widened: int) -> Study:
        given, units = self.trials.study.options, study.units
        total, budget = given.max_total_e_mwh, given.budget_eur
        if isinstance(total, Mapping):
            total = {kind: cap and cap * widened for kind, cap in total.items()}
        else:
            total = total and total * widened
        if budget is not None:
            budget = (min if widened == 1 else max)(self._budgets_left(budget, projects)) * widened
        sites = given.max_sites and given.max_sites * widened
        options = replace(study.options, max_total_e_mwh=total, budget_eur=budget, max_sites=sites)
        return replace(study, options=options, units=replace(units, bus_e_max=units.bus_e_max * widened))

    def _budgets_left(self, budget: float, projects: Timings) -> list[float]:
        return [max(budget - horizon.capex_of(own), 0.0) for horizon, own in zip(self.horizons, projects, strict=True)]

    def _keeps_caps(self, case: Case, projects: Timings) -> bool:
        """Whether each path does."""
        options, units, dispatch = self.trials.study.options, case.study.units, case.outcome.dispatch
        budgets = self._budgets_left(np.inf if options.budget_eur is None else options.budget_eur, projects)
        base, total, of_bus = case.study.network.base_mva, options.max_total_e_mwh, self.trials.study.units
        for scenario, budget in enumerate(budgets):
            is_own = units.offered & np.isin(units.scenario, (IN_ALL, scenario))
            e, p = dispatch.e * is_own, dispatch.p * is_own
            kinds = total.items() if isinstance(total, Mapping) else [(None, total)]
            amounts = [
                (units.capex(e, p).sum(), budget), ((e + p > 0).sum(), options.max_sites),
                *((base * e[(units.type == kind) | (kind is None)].sum(), cap) for kind, cap in kinds),
                *((e[units.bus == bus].sum(), cap) for bus, cap in zip(of_bus.bus, of_bus.bus_e_max, strict=True)),
            ]
            if any(cap is not None and amount > cap * (1 + RESOLUTION) for amount, cap in amounts):
                return False
        return True
