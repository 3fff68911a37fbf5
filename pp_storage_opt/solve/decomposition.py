"""Many periods with one investment: size on a few, operate all apart, and prove the bound by their prices."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial, reduce
from math import inf, nan
from operator import add
from time import monotonic
from typing import Any

import numpy as np

from ..errors import InputError, TimeLimitError
from ..parallel import run_all
from ..study.arrays import take_steps
from ..study.study import Study
from .choice import Choice
from .components import settle
from .master import solve_master
from .optimise import optimise
from .outcome import Dispatch, Outcome
from .period import Cut, Operated, operate, period_problem
from .problem import DUST, Problem
from .sampling import representatives, sample_study

_SINGLE_SIZE = 15_000  # node-steps up to which one model is faster
_SAMPLE_SIZE, _MOST_PASSES = 10_000, 8


def solver_for(study: Study, deadline: float, report: Callable[[str], None]) -> Callable[..., Outcome]:
    """``optimise`` for this study, in one model or by period. It takes ``offer`` and ``reference``."""
    if _should_decompose(study):
        return Decomposition(study, deadline, report).optimise
    if study.components:
        return partial(settle, partial(optimise, deadline=deadline, report=report), study)
    return partial(optimise, study, deadline=deadline, report=report)


def _should_decompose(study: Study) -> bool:
    """Follow ``method``, or choose by size."""
    options = study.options
    asked = options.method == "decomposed" or options.typical_periods is not None
    if asked and options.method == "single":
        raise InputError("typical_periods needs method='auto' or 'decomposed'")
    linked = options.extra is not None or study.components or study.devices.committable.any()
    if linked or options.solver not in (None, "clarabel"):
        if asked:
            raise InputError(
                "a study with extra, commitment, a coupled net or another solver is solved in one model: "
                "use method='auto'"
            )
        return False
    return len(study.time.periods) > 1 and (asked or (options.method == "auto" and study.size > _SINGLE_SIZE))


class Decomposition:
    """``optimise`` for a study of many periods. The pass without storage also screens them."""

    def __init__(self, study: Study, deadline: float, report: Callable[[str], None]) -> None:
        started = monotonic()
        self.study, self.deadline, self.report = study, deadline, report
        self.problem = Problem(study, nan, deadline, report)
        self.parts = [period_problem(self.problem, steps) for steps in study.time.periods]
        self.build_s = monotonic() - started
        self.base: list[Operated | None] = [None] * len(self.parts)
        self.holding_limits = study.options.objective in ("investment", "capacity")

    def optimise(self, offer: bool = True, reference: float = nan) -> Outcome:
        """The best dispatch of all periods, with candidates or without."""
        units = self.study.units
        if not offer:
            e, p = (np.where(units.offered, 0, most) for most in (units.e_max, units.p_max))
            periods = self._operate_all(e, p, None)
            self.base = list(periods)
            outcome = self._joined(periods, np.zeros(len(units)), sum(period.cut.constant for period in periods))
            fixed = not self.study.flexible and self.study.options.formulation == "ac"
            return replace(
                outcome,
                bound=outcome.objective if fixed else outcome.bound,
                build_s=self.build_s,
                proven_infeasible=fixed and not outcome.feasible,
            )
        self.problem.reference = reference
        standing_for = self._first_sample()
        while True:
            sample = sample_study(self.study, standing_for)
            sized = optimise(
                sample, reference=self._sample_base(standing_for), deadline=self.deadline, report=self.report
            )
            known = self._sampled(sized, sample, standing_for) if self.holding_limits and sized.feasible else {}
            periods = self._operate_all(sized.dispatch.e, sized.dispatch.p, self._durations(sized.dispatch), known)
            # Holding the limits of some periods is a relaxation of holding those of all.
            outcome = self._joined(periods, sized.dispatch.count, sized.bound if self.holding_limits else -inf)
            broken = [k for k in np.argsort([-period.excess for period in periods]) if not periods[k].feasible]
            if not sized.feasible:
                return replace(outcome, proven_infeasible=sized.proven_infeasible and not outcome.feasible)
            if not broken:
                return outcome if self.holding_limits else self._improved(outcome, periods)
            if not (new := [k for k in broken if standing_for[k] != k][:2]):
                # Alone, a sampled period has settled on a local optimum that breaks a limit. One model cannot.
                return optimise(self.study, reference=reference, deadline=self.deadline, report=self.report)
            standing_for[new] = new

    def _first_sample(self) -> np.ndarray:
        """Typical periods, and the one that breaks the limits most."""
        most = self.study.options.typical_periods or max(2, _SAMPLE_SIZE * len(self.parts) // self.study.size)
        worst = int(np.argmax([period.excess if period else 0 for period in self.base]))
        if self.holding_limits:
            return np.full(len(self.parts), worst)
        standing_for = representatives(self.study, most)
        if (period := self.base[worst]) and not period.feasible:
            standing_for[worst] = worst
        return standing_for

    def _sample_base(self, standing_for: np.ndarray) -> float:
        time = self.study.time
        weight = np.array([(time.hours * time.worth)[steps].sum() for steps in time.periods])
        base = np.array([period.objective if period and period.feasible else nan for period in self.base])
        return float(weight @ (base / weight)[standing_for])

    def _sampled(self, sized: Outcome, sample: Study, standing_for: np.ndarray) -> dict[int, Operated]:
        """The sample's own dispatch. With sizes that only just suffice, a second solve may not find it again."""
        no_cut = Cut(0.0, np.zeros((0, 0)), np.zeros((0, 0)))
        return {
            int(k): Operated(take_steps(sized.dispatch, steps), 0.0, True, 0.0, no_cut)
            for k, steps in zip(np.unique(standing_for), sample.time.periods, strict=True)
        }

    def _durations(self, sized: Dispatch) -> np.ndarray | None:
        """Where the cuts are exact: over the range of a period, and closely around the largest unit's duration."""
        if self.holding_limits:
            return None
        time, largest = self.parts[0].study.time, int(sized.e.argmax())
        near = sized.e[largest] / sized.p[largest] if sized.p[largest] > DUST else 4.0
        return np.r_[
            np.geomspace(time.duration_h.min() / 2, time.duration_h.sum(), 7), near * np.array([0.75, 0.98, 1.02, 1.3])
        ]

    def _operate_all(
        self, e: np.ndarray, p: np.ndarray, hours: np.ndarray | None, known: dict[int, Operated] | None = None
    ) -> list[Operated]:
        """Every period with these sizes. Where only limits count, a period that holds without storage stays idle."""
        units = self.study.units
        level = np.where(np.isnan(units.soc_initial), units.soc_min, units.soc_initial) * e * units.offered
        can_idle = self.holding_limits and not (level * (units.kept_per_day < 1)).any()
        done = {
            k: replace(
                period, dispatch=replace(period.dispatch, e=e, p=p, energy=period.dispatch.energy + level[:, None])
            )
            for k, period in enumerate(self.base)
            if can_idle and period and period.feasible
        }
        done.update(known or {})
        waiting = [k for k in range(len(self.parts)) if k not in done]
        tasks = [(self.parts[k], e, p, hours, self.deadline - monotonic()) for k in waiting]
        heavy = len(waiting) * self.parts[0].study.size > 3 * _SINGLE_SIZE
        for k, period in zip(waiting, run_all(operate, tasks, heavy), strict=True):
            done[k] = period
            self.report(f"period {len(done)} of {len(self.parts)}")
            if monotonic() > self.deadline:
                raise TimeLimitError("time_limit_s passed before every period had a plan; allow more time")
        return [done[k] for k in range(len(self.parts))]

    def _joined(self, periods: list[Operated], count: np.ndarray, bound: float) -> Outcome:
        units, first, kind = self.study.units, periods[0].dispatch, self.study.options.objective
        arrays: dict[str, Any] = {
            field.name: np.hstack([getattr(period.dispatch, field.name) for period in periods])
            for field in fields(Dispatch)
            if np.ndim(getattr(first, field.name)) == 2
        }
        yearly = units.capex(first.e, first.p) * (units.capital_share + units.upkeep_share) + units.upkeep_p * first.p
        once = (
            first.e * self.study.network.base_mva if kind == "capacity" else yearly * (kind in ("cost", "investment"))
        )
        objective = sum(period.objective for period in periods) + float(once[units.offered].sum())
        feasible = all(period.feasible for period in periods)
        return Outcome(replace(first, count=count, **arrays), objective, min(bound, objective), feasible)

    def _improved(self, best: Outcome, periods: list[Operated]) -> Outcome:
        """Prove a bound from the cuts, and while the gap is open try the sizes that they suggest near the best."""
        problem, units, options = self.problem, self.study.units, self.study.options
        root = Choice.root(self.study, problem.counts, offer=True)
        assert root is not None  # the sample had a plan
        cuts: list[Cut] = []
        reach, hours = 0.15, self._durations(best.dispatch)
        # Whole numbers stay as the sample chose them.
        built = best.dispatch.e + best.dispatch.p > 0
        counted = root.counts.variable[root.singles] == "count"
        numbers = np.where(counted, best.dispatch.count[root.owners], built[root.owners])
        near = root.limited(root.singles, numbers, numbers)
        while True:
            cuts.append(latest := reduce(add, (period.cut for period in periods)))
            best = replace(best, bound=min(best.objective, max(best.bound, solve_master(problem, root, cuts, {})[0])))
            if best.bound == -inf and len(cuts) == 1:
                best = self._bracketed(best, root, cuts, hours)
            tolerance = problem.tolerance(best.objective)
            last = options.typical_periods is not None or len(cuts) >= _MOST_PASSES
            if last or near is None or best.objective - best.bound <= tolerance:
                return best
            limits = {}
            for name, size, cap in (("e", best.dispatch.e, units.e_max), ("p", best.dispatch.p, units.p_max)):
                step = reach * max(size.max(), 0.05) * units.offered
                limits[f"{name}.lower"] = np.maximum(size - step, 0)[:, None]
                limits[f"{name}.upper"] = np.minimum(size + step, cap)[:, None]
            hoped, sizes = solve_master(problem, near, cuts, limits)
            invented = sum(period.objective for period in periods) - self._at(latest, periods[0].dispatch)
            # Cuts from a relaxation that is not exact say nothing of where to go.
            if not -inf < hoped < best.objective - 0.1 * tolerance or invented > 3 * tolerance:
                return best
            kept = np.maximum(sizes["e"], sizes["p"]) > 10 * DUST
            try:
                periods = self._operate_all(sizes["e"] * kept, sizes["p"] * kept, hours)
            except TimeLimitError:
                return replace(best, timed_out=True)
            trial = self._joined(periods, best.dispatch.count, best.bound)
            best, reach = (trial, reach) if trial.feasible and trial.objective < best.objective else (best, reach * 0.7)

    def _bracketed(self, best: Outcome, root: Choice, cuts: list[Cut], hours: np.ndarray | None) -> Outcome:
        """Without caps, a bound needs a cut from sizes so large that no more storage pays anywhere."""
        offered, sized = self.study.units.offered, best.dispatch
        for growth in (0.05, 0.5):
            e, p = (size * (1 + growth * offered) for size in (sized.e, sized.p))
            try:
                cuts.append(reduce(add, (period.cut for period in self._operate_all(e, p, hours))))
            except TimeLimitError:
                return replace(best, timed_out=True)
            if (bound := solve_master(self.problem, root, cuts, {})[0]) > -inf:
                return replace(best, bound=min(bound, best.objective))
        return best

    def _at(self, cut: Cut, sized: Dispatch) -> float:
        """The relaxation's operating cost at the sizes that a cut was made for."""
        earned = cut.per_e[:, -1] * sized.e + cut.per_p[:, -1] * sized.p
        return cut.constant - float(earned[self.study.units.offered].sum())
