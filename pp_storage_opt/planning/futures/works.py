"""The search for works in a radial grid, on a tree: its proposals become trials in each scenario."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from ...errors import InfeasibleError
from ...solve.strategy import SMALL_UP_TO, WHOLE_TREE_UP_TO
from ...solve.tolerances import NEGLIGIBLE_POWER
from ...study.decision_tree import DecisionTree
from ...study.measures import Built
from ..reinforcement.confirmation import Confirmation
from ..reinforcement.job import Job
from ..reinforcement.proposal import Proposal
from ..reinforcement.search import Finding, least_investment
from ..trials import Trials
from ..variant import Case, Years
from .branches import Branches
from .joint_storage import Timings


def least_expected_investment(branches: Branches, seeds: Iterable[Timings], known: Built) -> Finding:
    """``seeds`` are timings of the projects that are worth a look first.

    A large tree chooses among the projects that are ``known`` from other plans, if they will do. That proves nothing.
    """
    proposals = [proposal_of(branches.tree, seed) for seed in dict.fromkeys(seeds)]
    confirming = partial(_OnEachPath, branches)
    is_narrowed = known and len(branches.tree) * len(branches.measures) > WHOLE_TREE_UP_TO
    if is_narrowed and (result := least_investment(branches.trials.among(known), confirming, proposals).result):
        return Finding(result, 0.0, is_conclusive=True)
    return least_investment(branches.trials, confirming, proposals)


def proposal_of(tree: DecisionTree, projects: Sequence[Years]) -> Proposal:
    """From the years of the projects along each path."""
    by_project = enumerate(zip(*projects, strict=True))
    return Proposal({project: tree.presence(years) for project, years in by_project if min(years) < tree.never})


class _OnEachPath(Confirmation):
    """The grid as it is, and what no works can cure, are known from each scenario's own search."""

    def __init__(self, branches: Branches, trials: Trials, job: Job) -> None:
        super().__init__(trials, job)
        self.branches, self.tree = branches, branches.tree

    def case(self, proposal: Proposal, with_storage: bool, is_rough: bool = False) -> Case:
        """Storage is sized anew, at the proposal's sites unless the study is small."""
        for built in {proposal.built_by(year) for year in range(len(self.tree))}:
            if objection := self.trials.variants.objection(built, with_budget=False):
                raise InfeasibleError(objection)
        projects = tuple(map(tuple, self.job.offer.first_years(proposal).tolist()))
        if with_storage and proposal.sizes is not None and not proposal.holds:
            return self.branches.solve(projects, self._units(proposal.sizes))
        with self.branches.without_time_limit():
            return self.branches.solve(projects, self.branches.no_units)

    def _units(self, sizes: np.ndarray) -> Timings:
        tree, study = self.tree, self.branches.horizons[0].study
        there = (sizes.sum(axis=0) > NEGLIGIBLE_POWER)[: self.branches.candidates, tree.paths]
        first = tree.never - there.sum(axis=2).T
        if study.size <= SMALL_UP_TO or study.options.max_sites is not None:  # the others come with the first
            first = np.where(first.min(axis=0) < tree.never, first, first.min(axis=1, keepdims=True))
        return tuple(map(tuple, first.tolist()))

    def failures(self, proposal: Proposal, case: Case | None) -> dict[int, bool]:
        """The tree's years in which a proposal without storage fails its trial, and whether that is proven."""
        found: dict[int, bool] = {}
        with self.branches.without_time_limit():
            for (scenario, year), own in np.ndenumerate(self.tree.paths):
                if self.trials.variants.objection(built := proposal.built_by(own), with_budget=False):
                    found[int(own)] = True
                elif not ((alone := self.branches.horizons[scenario].alone(year, built)) and alone.outcome.feasible):
                    found[int(own)] = found.get(int(own), False) or bool(alone and alone.outcome.proven_infeasible)
        return found or {len(self.tree) - 1: False}

    def base(self, best: Case) -> None:
        """None is needed."""

    def attempt(self, proposal: Proposal) -> None:
        """None is needed."""
