"""The plan that waits until the future is known: which searches it needs."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from math import inf

import numpy as np

from ...errors import TimeLimitError
from ...solve.tolerances import RESOLUTION
from ...study.measures import Built
from ..variant import Case, Years, built_by
from .branches import Branches, timing_of
from .joint_storage import Timings
from .works import least_expected_investment
from .years import choose_years_of_tree, common_part, with_common


def wait_and_see(branches: Branches, now: Case | None, alone: Sequence[Case | None]) -> tuple[Case | None, float]:
    """The best plan, and a bound on all. It is ``now``, which decides everything at once, unless one is better.

    ``alone`` are the scenarios' own best plans. If those agree until the future is known, nothing can be better.
    """
    count, known = len(branches.measures), [case for case in alone if case]
    timings = [timing_of(case, count) for case in known]
    is_whole, own = len(known) == len(alone), tuple(projects for projects, _ in timings)
    agree = len({common_part(branches, projects) for projects in own}) == 1
    if is_whole and agree and not branches.has_common(tuple(units for _, units in timings)):
        return _better(now, branches.together(known)), -inf

    best, bound = now, -inf
    seeds = [_projects_of(now, count)] if now else []
    if branches.trials.study.options.objective == "investment":
        with suppress(TimeLimitError):
            branches.trials.clock.report("waiting")
            used = Built().union(*(built_by(years, branches.tree.never - 1) for years in chain(own, *seeds)))
            finding = least_expected_investment(branches, [*seeds, *(_merged(branches, own) if is_whole else ())], used)
            best, bound = _better(best, finding.result.best if finding.result else None), finding.bound
            if finding.is_conclusive or bound == inf:
                return best, bound
            seeds += [_projects_of(finding.result.best, count)] if finding.result else []
    to_beat = best.outcome.objective if best else inf
    found, by_years = choose_years_of_tree(branches, [*seeds, *[own] * is_whole], to_beat)
    return _better(best, found), max(bound, by_years)


def _projects_of(case: Case, count: int) -> Timings:
    return tuple(timing_of(own, count)[0] for own in case.by_scenario)


def _better(case: Case | None, other: Case | None) -> Case | None:
    """The first, unless the other is a plan for less."""
    if not (other and other.outcome.feasible):
        return case
    gain = case.outcome.objective - other.outcome.objective if case else inf
    return other if gain > RESOLUTION * abs(other.outcome.objective) else case


def _merged(branches: Branches, own: Timings) -> Iterator[Timings]:
    """Each scenario's own works after the common ones of the likeliest, and after those of the one that has most."""
    commons: list[Years] = [common_part(branches, projects) for projects in own]
    spent = [branches.measures.capex_of(built_by(common, branches.tree.known)) for common in commons]
    for common in dict.fromkeys(commons[at] for at in (np.argmax(spent), np.argmax(branches.tree.probability))):
        yield tuple(with_common(branches, common, projects) for projects in own)
