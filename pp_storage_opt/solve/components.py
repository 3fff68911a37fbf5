"""Studies with components: solve, let each simulate the dispatch and better its equations, and repeat."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import nan
from typing import Protocol, Self, cast

from ..errors import InfeasibleError, SolverError, TimeLimitError
from ..study.component import Component
from ..study.study import Study
from .clock import Clock
from .outcome import Outcome, announce

_MOST_ROUNDS = 30


class Disagreement(SolverError):
    """A component's simulation accepts none of the model's plans."""


class Reviewing(Component, Protocol):
    """What the solving asks of a component."""

    def reviewed(self, outcome: Outcome) -> tuple[bool, Self]:
        """Whether its simulation accepts a dispatch, and itself with better equations; the same object if none.

        What it adds may be approximate, as the bound rests on its first equations alone.
        """


def until_accepted(
    optimise: Callable[..., Outcome], study: Study, *, clock: Clock, with_storage: bool = True, reference: float = nan
) -> Outcome:
    """The best outcome that every component accepts. The bound is that of the first round, which is exact."""
    optimise = partial(optimise, clock=clock.aside(), with_storage=with_storage, reference=reference)
    first = outcome = optimise(study)
    best, build_s, timed_out = None, first.build_s, first.timed_out
    for _ in range(_MOST_ROUNDS):
        accepted, revised = _reviewed(study, outcome)
        if accepted:
            gain = best.objective - outcome.objective if best else nan
            best = best if best and gain <= 0 else outcome
            announce(clock, study, replace(best, bound=first.bound), reference)
            if gain <= study.options.gap * abs(outcome.objective - first.bound):
                break
        if revised is None:
            break
        try:
            outcome = optimise(study := revised)
        except (SolverError, InfeasibleError) as error:  # what approximate equations rule out is not proven
            if best is None and isinstance(error, SolverError):
                raise
            timed_out = isinstance(error, TimeLimitError)
            break
        build_s, timed_out = build_s + outcome.build_s, timed_out or outcome.timed_out
    if best is None and outcome.feasible:
        names = " and ".join(component.name for component in study.components)
        raise Disagreement(f"the model and the simulation of the {names} side did not come to agree")
    best = best or outcome
    return replace(
        best,
        bound=first.bound,
        proven_infeasible=first.proven_infeasible,
        timed_out=timed_out,
        build_s=build_s,
    )


def _reviewed(study: Study, outcome: Outcome) -> tuple[bool, Study | None]:
    """Whether the outcome holds for all, and the study for the next round, if any component has changed."""
    components = cast(tuple[Reviewing, ...], study.components)
    verdicts, revised = zip(*(component.reviewed(outcome) for component in components), strict=True)
    changed = any(new is not old for new, old in zip(revised, components, strict=True))
    return outcome.feasible and all(verdicts), replace(study, components=revised) if changed else None
