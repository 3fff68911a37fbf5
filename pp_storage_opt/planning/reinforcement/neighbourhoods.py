"""Large neighbourhood search: a feeder, or two that a tie joins, is planned anew while the rest of the plan is kept.

The master of a whole grid with many feeders or open points is too hard to finish, while that of two feeders is easy.
"""

from dataclasses import replace

import numpy as np

from ...study.measures import Built
from .branches import Branch
from .broken import feeders_of
from .grids import Grid
from .proposal import Proposal
from .rounds import Rounds

# Shares of the work: for a whole grid that stays far from its bound, for one neighbourhood, and extra for them all.
_FOR_THE_WHOLE, _FOR_EACH, _BEYOND = 0.3, 0.05, 0.2
# Neighbourhoods with works, without and with open points to move. The master of so many multiplies their searches.
_TOO_MANY = 8, 15
_BUSBAR = -1  # in place of a feeder


def improve(rounds: Rounds, work: float) -> None:
    """As a whole, and by neighbourhoods if that leaves a wide gap. Raises ``TimeLimitError`` if the time passes."""
    end = rounds.work + work
    if rounds.best and len(_neighbourhoods(rounds, rounds.best)) > _TOO_MANY[bool(rounds.offer.rewiring)]:
        _improve_by_neighbourhoods(rounds, work, work * _FOR_EACH)
        rounds.raise_bound()
    else:
        rounds.improve(work, share_when_far=_FOR_THE_WHOLE if rounds.offer.rewiring else 1)
        if not rounds.is_near:
            _improve_by_neighbourhoods(rounds, max(end - rounds.work, 0) + work * _BEYOND, work * _FOR_EACH)
            rounds.improve(end - rounds.work)
    rounds.without_idle_projects()


def _improve_by_neighbourhoods(rounds: Rounds, work: float, for_each: float) -> None:
    """For about so much work, or until none has a cheaper plan. Those searched least often come first."""
    end, every = rounds.work + work, Built(rounds.offer.projects.tolist())
    searched, visits = set[tuple[Built, Built]](), np.zeros(len(rounds.offer.measures))
    while (best := rounds.best) and rounds.work < end:
        new = [free for free in _neighbourhoods(rounds, best) if (free, free & best.built) not in searched]
        if not new:
            return
        free = min(new, key=lambda own: visits[list(own)].min())
        kept = replace(best, years={project: best.years[project] for project in best.built - free})
        branch, settled = Branch(kept.built, every - free - best.built), rounds.offer.cost_of(kept)
        rounds.improve_within(branch, settled * (settled < rounds.cutoff), min(end - rounds.work, for_each))
        searched.add((free, free & best.built))
        visits[list(free)] += 1


def _neighbourhoods(rounds: Rounds, best: Proposal) -> list[Built]:
    """The projects that lie wholly in one feeder or in two that a tie joins, those in which most is spent first."""
    offer, circuit = rounds.offer, rounds.separator.circuits[0]
    wiring, grid = offer.wiring, Grid(circuit, offer.wiring.versions_of(best.built_by(len(offer.tree) - 1)))
    feeder, fed_by_lines = feeders_of(grid), grid.tree.child[(grid.tree.sign != 0) & ~circuit.transforms]
    ends = np.where(np.isin(feeder, fed_by_lines), feeder, _BUSBAR)[[circuit.start, circuit.end]]
    pairs = {frozenset(own) - {_BUSBAR} for own in ends.T.tolist()} - {frozenset()}
    pairs = {own for own in pairs if not any(own < other for other in pairs)}
    on_link = wiring.projects[:, offer.projects].tocoo()
    found = set()
    for own in pairs:
        inside = circuit.links[np.isin(ends, [_BUSBAR, *own]).all(axis=0) & ~circuit.transforms]
        outside = on_link.col[~np.isin(wiring.link_of[on_link.row], inside)]
        found.add(Built(np.delete(offer.projects, outside).tolist()))
    spent = {free: offer.cost_of(Proposal({k: best.years[k] for k in free & best.built})) for free in found}
    return sorted((free for free in found if spent[free] > 0), key=lambda free: (-spent[free], sorted(free)))
