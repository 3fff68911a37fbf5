"""The plan of a large wiring, area by area and from the top down."""

from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from ...errors import TimeLimitError
from ...solve.clock import Clock, in_threads, out_of_time
from .areas import Area, without_shared_digs
from .grids import Flow, Grid
from .job import Answer, Job
from .neighbourhoods import improve
from .proposal import Proposal
from .rounds import Rounds

_SWEEPS = 8
_FOR_THE_TOP, _FOR_THE_TOP_AGAIN = 0.6, 0.03  # of the work, for the areas that feed others
_LEAST_WORK = 300  # that is worth giving to an area
_TO_GET_UNSTUCK = 2000  # the work for an area in which the greedy rule finds nothing


class ByArea:
    """Each area is planned with the voltages and powers of the others as they are, until all agree.

    The cuts of the lowest areas hold whatever the others do, so their bounds add up.
    """

    def __init__(self, job: Job, areas: list[Area]) -> None:
        self.job, self.areas = job, areas
        self.apart = without_shared_digs(job.measures, areas)
        self.flows: list[Flow] = []
        self.bounds: dict[Area, float] = {}

    def at_rest(self, work: float) -> Answer:
        """The plan without storage. With a time limit, the greedy rule's comes first."""
        job, plans = self.job.at_rest(), list[Proposal | None]()
        upper, lower = ([area for area in self.areas if area.has_areas_below == flag] for flag in (True, False))
        with suppress(TimeLimitError):
            plan = Proposal()
            if job.clock.limit < inf:
                plans.append(self._settled(job, plan))
            self._solve_flows(job, plan)
            if upper := [area for area in upper if any(map(area.breaks, self.flows))]:
                plan = self._improved(job, plan, dict.fromkeys(upper, inf), work * _FOR_THE_TOP)
            plans.append(settled := self._settled(job, plan))
            if settled and (costs := _costs(lower, settled)):
                plans.append(
                    self._settled(job, self._improved(job, settled, costs, work * (1 - _FOR_THE_TOP * bool(upper))))
                )
            # The areas below lose less now, which may spare a work above them.
            if costs := _costs(upper, plan := plans[-1] or Proposal()):
                self._solve_flows(job, plan)
                if (cheaper := self._improved(job, plan, costs, work * _FOR_THE_TOP_AGAIN)).years != plan.years:
                    plans.append(self._settled(job, cheaper))
        best = min(filter(None, plans), key=job.offer.cost_of, default=None)
        return Answer(best, inf if best is None else job.offer.cost_of(best), sum(self.bounds.values()))

    def with_choices(self, work: float, known: Answer) -> Answer:
        """With storage in the lowest areas, where that is cheaper. It serves only its own area."""
        job, plan = self.job, replace(self.job.offer.nothing, years=(known.best or Proposal()).years)
        with suppress(TimeLimitError):
            self._solve_flows(job, plan)
            costs = {
                area: inf if known.best is None else area.cost_of(plan)
                for area in self.areas
                if not area.has_areas_below
                if (area.cost_of(plan) > 0 if known.best else any(map(area.breaks, self.flows)))
            }
            plan = self._improved(job, plan, costs, work)
        cost, bound = job.offer.cost_of(plan), sum(self.bounds.values())
        return Answer(plan, cost, bound) if 0 < cost < known.cost else Answer(None, known.cost, bound)

    def _solve_flows(self, job: Job, proposal: Proposal) -> None:
        """Of each circuit, at all steps."""
        year, flows = job.offer.tree.of_steps(job.study.time), []
        versions = [job.wiring.versions_of(proposal.built_by(each)) for each in range(year.max() + 1)]
        for circuit in job.circuits:
            if job.clock.expired:
                raise out_of_time()
            flow = Flow.joined([Grid(circuit, own).flow(np.flatnonzero(year == at)) for at, own in enumerate(versions)])
            flows.append(flow[np.argsort(flow.steps)] if job.study.time.scenario.any() else flow)
        self.flows = flows

    def _settled(self, job: Job, proposal: Proposal) -> Proposal | None:
        """With every area repaired that breaks a limit."""

        def repaired(area: Area, clock: Clock) -> Proposal | None:
            rounds = replace(area.job(self.flows, job), clock=clock).rounds()
            rounds.consider(area.within(proposal), proves=False)
            if rounds.best is None:
                rounds.consider(Proposal())
                rounds.improve(_TO_GET_UNSTUCK)
            return rounds.best

        for _ in range(_SWEEPS):
            self._solve_flows(job, proposal)
            failing, before = [area for area in self.areas if any(map(area.breaks, self.flows))], proposal
            for has_areas_below in (True, False):
                areas = [
                    area
                    for area in failing
                    if area.has_areas_below == has_areas_below and proposal.years == before.years
                ]
                for area, own in zip(areas, in_threads(repaired, areas, job.clock), strict=True):
                    if own is None and not has_areas_below:
                        return None
                    proposal = area.into(proposal, own) if own else proposal
            if proposal.years == before.years:
                return replace(proposal, holds=not failing)
        return None

    def _improved(self, job: Job, plan: Proposal, costs: dict[Area, float], work: float) -> Proposal:
        """The dearest areas with the best that their share of the work finds. One without a plan has no cost yet."""
        areas = sorted(costs, key=costs.__getitem__, reverse=True)
        areas = [area for at, area in enumerate(areas) if at <= work / _LEAST_WORK or costs[area] == inf]
        weights = np.array([1.0 if costs[area] == inf else costs[area] for area in areas])
        shares = dict(zip(areas, (work * weights / (weights.sum() or 1)).tolist(), strict=True))

        def improved(area: Area, clock: Clock) -> Rounds:
            own = area.job(self.flows, replace(job, measures=self.apart, clock=clock), is_free=not area.has_areas_below)
            rounds = own.rounds(inf if costs[area] == inf else own.offer.cost_of(area.within(plan)))
            with suppress(TimeLimitError):
                rounds.consider(own.offer.nothing, repairs=costs[area] == inf)
                improve(rounds, shares[area])
            return rounds

        for area, rounds in zip(areas, in_threads(improved, areas, job.clock), strict=True):
            self.bounds[area] = 0.0 if area.has_areas_below else rounds.bound
            plan = area.into(plan, rounds.best) if rounds.best else plan
        return plan


def _costs(areas: list[Area], plan: Proposal) -> dict[Area, float]:
    """Of those in which a plan spends anything."""
    return {area: cost for area in areas if (cost := area.cost_of(plan)) > 0}
