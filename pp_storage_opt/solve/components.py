"""Studies with components: solve, let each simulate the dispatch and better its equations, and repeat."""

from collections.abc import Callable
from dataclasses import replace
from math import nan

from ..errors import SolverError, TimeLimitError
from ..study.study import Study
from .outcome import Outcome

_MOST_ROUNDS = 30


def settle(optimise: Callable[..., Outcome], study: Study, *, offer: bool = True, reference: float = nan) -> Outcome:
    """The best outcome that every component accepts. The bound is that of the first round, which is exact."""
    first = outcome = optimise(study, offer=offer, reference=reference)
    best, build_s, timed_out = None, first.build_s, first.timed_out
    for _ in range(_MOST_ROUNDS):
        verdicts, components = zip(*(component.reviewed(outcome) for component in study.components), strict=True)
        if outcome.feasible and all(verdicts):
            gain = best.objective - outcome.objective if best else nan
            best = best if gain <= 0 else outcome
            if gain <= study.options.gap * abs(outcome.objective - first.bound):
                break
        if all(new is old for new, old in zip(components, study.components, strict=True)):
            break
        study = replace(study, components=components)
        try:
            outcome = optimise(study, offer=offer, reference=reference)
        except SolverError as error:
            if best is None:
                raise
            timed_out = isinstance(error, TimeLimitError)
            break
        build_s, timed_out = build_s + outcome.build_s, timed_out or outcome.timed_out
    if best is None and outcome.feasible:
        names = " and ".join(component.name for component in study.components)
        raise SolverError(f"the model and the simulation of the {names} side did not come to agree")
    best = best or outcome
    return replace(
        best,
        bound=min(first.bound, best.objective),
        proven_infeasible=first.proven_infeasible,
        timed_out=timed_out,
        build_s=build_s,
    )
