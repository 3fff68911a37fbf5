"""A study solved twice: without its candidates, for comparison, and with them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf, nan

from ..errors import InfeasibleError, SolverError, TimeLimitError
from ..model.objective import typical_size
from ..study.inputs import Inputs
from ..study.study import Study
from .clock import Clock
from .components import Disagreement
from .flow.flow_alone import flow_alone
from .method import method_for
from .outcome import Outcome, announce
from .tolerances import RESOLUTION
from .waste import without_waste

_BOUND_NOISE = 10 * RESOLUTION  # a bound adds up the errors of several solves


@dataclass(frozen=True)
class WithAndWithout:
    """``base`` is None if the study has no operating point without storage, and ``best`` itself if none is offered."""

    study: Study  # under the rule against waste, unless that is lifted
    best: Outcome
    base: Outcome | None

    @property
    def build_s(self) -> float:
        """Seconds spent compiling models."""
        return self.best.build_s + (self.base.build_s if self.base and self.base is not self.best else 0.0)


def solve_with_and_without(study: Study, inputs: Inputs, clock: Clock, with_storage: bool = True) -> WithAndWithout:
    """Solve both, or only the first. If one fails and the other can stand alone, ``inputs`` gets a note."""
    solve = method_for(study)
    with_storage = with_storage and bool(study.units.offered.any())
    if (base := flow_alone(study)) is None or (with_storage and not base.feasible):  # sizing starts from its prices
        base = _without_storage(partial(solve, study, clock=clock.aside()), inputs, with_storage)
    if base and not with_storage:
        base = _with_checked_bound(study, base, inputs)
        return WithAndWithout(study if study.options.allow_waste else without_waste(study, base), base, base)
    ruled = without_waste(study, base)
    if not study.options.allow_waste:
        study = ruled
    best = _with_storage(study, partial(solve, study, clock=clock), base, inputs)
    if ruled is not study:
        best = _or_without_waste(best, ruled, partial(solve, clock=clock.aside()))
    best = _with_checked_bound(study, best, inputs)
    announce(clock, study, best, base.objective if base and base.feasible else nan)
    return WithAndWithout(study, best, base)


def _or_without_waste(wasteful: Outcome, ruled: Study, solve: Callable[[Study], Outcome]) -> Outcome:
    """Waste has many local optima, and allowing it must not give a dearer plan."""
    if wasteful.proven_infeasible:
        return wasteful
    with suppress(SolverError, InfeasibleError):
        other = solve(replace(ruled, options=replace(ruled.options, allow_waste=False)))
        if other.feasible and (not wasteful.feasible or other.objective < wasteful.objective):
            return replace(other, bound=wasteful.bound, build_s=other.build_s + wasteful.build_s)
    return wasteful


def _with_checked_bound(study: Study, outcome: Outcome, inputs: Inputs) -> Outcome:
    """A bound may pass the plan's own objective by the solver's noise. By more, it is false, and proves nothing."""
    noise = _BOUND_NOISE * max(abs(outcome.objective), typical_size(study))
    if outcome.feasible and outcome.bound > outcome.objective + noise:
        inputs.notes.append("The solver's bound contradicts the plan, so none is given. The plan itself is checked.")
        return replace(outcome, bound=-inf)
    return replace(outcome, bound=min(outcome.bound, outcome.objective))


def _without_storage(solve: Callable[..., Outcome], inputs: Inputs, to_compare: bool) -> Outcome | None:
    try:
        return solve(with_storage=False)
    except (InfeasibleError, SolverError) as error:
        if isinstance(error, TimeLimitError) or not to_compare:
            raise
        inputs.notes.append(f"The study without storage could not be solved, so there is no comparison: {error}")
        return None


def _with_storage(study: Study, solve: Callable[..., Outcome], base: Outcome | None, inputs: Inputs) -> Outcome:
    """Where building nothing is allowed, the result is never worse than that."""
    reference = base.objective if base and base.feasible else nan
    if base is None or not base.feasible or study.options.n_units or study.options.extra:
        return solve(reference=reference)
    if study.options.sizes_only:  # nothing is cheaper than nothing
        return replace(base, bound=base.objective, build_s=0.0)
    try:
        outcome = solve(reference=reference)
    except TimeLimitError:
        return replace(base, bound=-inf, timed_out=True, build_s=0.0)
    except Disagreement:  # a fault of the model, like a plan that the power flow does not confirm
        raise
    except (SolverError, InfeasibleError) as error:
        inputs.warn(f"The study with storage could not be solved, so none is built, though some might pay: {error}")
        return replace(base, bound=-inf, build_s=0.0)
    if outcome.feasible and outcome.objective <= base.objective:
        return outcome
    bound = outcome.bound if outcome.feasible else -inf
    return replace(base, bound=bound, timed_out=outcome.timed_out, build_s=outcome.build_s)
