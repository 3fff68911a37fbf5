"""The grid's limits under full activation of the balancing offers, linearised at each solution of the repair.

Each round calls all offers, one way and then the other, in the power flow. The tangents of the limits that this nears
enter the next solve. Most limits are not convex in the powers, so the tangents stay out of every relaxation and bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...grid.branch_flow import Values
from ...grid.limits import HOLDS, NO_LIMIT, Margins
from ...grid.power_flow import power_flow
from ...grid.powers import Powers
from ...grid.sensitivity import margin_slopes, supply_slopes
from ...grid.state import state_of
from ...grid.supply_limits import SupplyLimits
from ...model.activation import ActivationCuts, excess_name, with_activation_cuts
from ...model.balancing import offer_name
from ...study.arrays import at_steps
from ...study.balancing import CALLS
from ...study.study import Study
from ..problem.problem import Problem
from ..tolerances import EXACT, NEGLIGIBLE_POWER

_NEAR = -0.1  # the margin from which a limit enters with the broken ones, and gets a new tangent in each round
_ENTERING_PER_STEP = 8
_FELT = 1e-3  # of a cut's largest slope; smaller ones would only fill the program
_BISECTIONS = 8
_NUDGE_PU = 1e-5
_ROUGH = 5e-3  # the error is reported as no more, so that it does not pass for a step that left the scheduled flow
_UNIT_POWERS = ("charge", "discharge", "unit_q")


class Miss(NamedTuple):
    """How a solution fares when its offers are called."""

    lacked_limits: bool = False  # it breaks a limit that was not in its model
    error: float = 0.0  # of the tangents that matter, on the scale of a flow error


class Activation:
    """The cuts for each way, from round to round."""

    def __init__(self, study: Study) -> None:
        ways = [way for way in CALLS if study.plans_balancing and len(study.balancing.called(way))]
        self.study, self.cuts = study, dict.fromkeys(ways, ActivationCuts.none())

    def imposed_on(self, problem: Problem) -> Problem:
        """The problem with the present cuts."""
        for way, cuts in self.cuts.items():
            problem = replace(problem, template=with_activation_cuts(problem.template, way, cuts))
        return problem

    def start_at(self, values: Values) -> None:
        """Linearise at another repair's solution, which may hold the limits already."""
        for way in self.cuts:
            self._follow(way, values, is_start=True)

    def follow(self, values: Values) -> Miss:
        """Call a solution's offers, and linearise there."""
        misses = [Miss(), *(self._follow(way, values) for way in self.cuts)]
        return Miss(any(miss.lacked_limits for miss in misses), max(miss.error for miss in misses))

    def _follow(self, way: str, values: Values, is_start: bool = False) -> Miss:
        old, offering = self.cuts[way], _offered(self.study, way, values).sum(axis=0) > NEGLIGIBLE_POWER
        if not len(steps := np.union1d(np.flatnonzero(offering), old.steps)):
            return Miss()
        called = _Called(self.study, way, values, steps)
        collapses = not called.solved.all()
        called = _short_of_collapse(called) if collapses else called
        margins = np.where(called.solved, called.margins, NO_LIMIT)
        known, at = np.zeros(margins.shape, dtype=bool), (old.limits, np.searchsorted(steps, old.steps))
        known[at] = True
        beyond, said = margins - values[excess_name(way)][:, steps], old.at(called.values)
        entering = called.worst(~known)
        lacking = (beyond[entering] > HOLDS).any()
        renewed = (margins > _NEAR) & (known | (entering & (lacking or is_start)))
        # An old tangent of a convex limit still holds, and keeps the solution from going back. That of a concave one
        # asks too much: it goes, or is moved to the real margin.
        short = margins[at] - said
        kept = replace(old, constant=old.constant + np.minimum(short, 0) * called.solved[at[1]])
        self.cuts[way] = kept[~renewed[at] | (short > HOLDS / 2)] + called.tangents(renewed)
        binding = beyond[at] - short > -HOLDS
        error = max(beyond.max(), (-short[binding]).max(initial=0)) * EXACT / HOLDS
        return Miss(bool(lacking or collapses), min(error, _ROUGH))


def holds_when_called(study: Study, values: Values) -> bool:
    """Whether the grid carries the offers of a solution that knows nothing of their activation."""
    return not Activation(study).follow(values).lacked_limits


@dataclass(frozen=True)
class _Called:
    """A solution with its offers called one way, at some steps. Limits are the rows of ``Margins``, then the supply."""

    whole: Study
    way: str
    values: Values
    steps: np.ndarray

    @cached_property
    def study(self) -> Study:
        return self.whole.take(self.steps)

    @cached_property
    def supply_limits(self) -> SupplyLimits:
        return SupplyLimits.of(self.study)

    @cached_property
    def powers(self) -> Powers:
        study, d, u = self.study, self.study.devices, self.study.units
        names = ("device_p", "device_q", "shift", *_UNIT_POWERS)
        device_p, device_q, shift, charge, discharge, unit_q = (self.values[name][:, self.steps] for name in names)
        more, new = CALLS[self.way] * _offered(study, self.way, self.values)[:, self.steps], u.offered[:, None]
        device_p[u.device[~u.offered]] += more[~u.offered]
        vm_set = d.vm_set
        if "v" in self.values:
            vm_set = np.where(d.vm_free[:, None], np.sqrt(self.values["v"][d.node, self.steps].clip(0)), vm_set)
        vm_set = np.broadcast_to(vm_set, device_p.shape)
        return Powers(study, device_p, device_q, vm_set, shift, (charge + more) * new, discharge * new, unit_q * new)

    @cached_property
    def margins(self) -> np.ndarray:
        """Limit × step; NaN without a solution."""
        return self._margins_of(self.powers)

    @cached_property
    def solved(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.margins).any(axis=0))

    @property
    def _of_grid(self) -> Margins:
        return Margins(self.study.network, self.margins[: len(self.margins) - len(self.supply_limits.node)])

    def _margins_of(self, powers: Powers) -> np.ndarray:
        study, net = self.study, self.study.network
        if study.options.formulation == "dc":
            state = state_of(study, powers)
            margins, supply = state.margins, state.table[state.layout.supply]
        else:
            flow = power_flow(study, powers)
            margins, supply = Margins.of(net, flow.vm, flow.loading / net.max_loading), flow.supply
        return np.vstack([margins.values, self.supply_limits.margins(supply - powers.at_nodes()[1])])

    def worst(self, among: np.ndarray) -> np.ndarray:
        """Flags for the few highest margins of each step. Of the voltages along a feeder only the peak counts."""
        margins, of_grid = np.where(among & self.solved, self.margins, -np.inf), self._of_grid.filled()
        off_peak = of_grid.at_voltage_peaks().values != of_grid.values
        margins[: len(off_peak)][off_peak] = -np.inf
        chosen = np.zeros(margins.shape, dtype=bool)
        np.put_along_axis(chosen, np.argsort(-margins, axis=0, kind="stable")[:_ENTERING_PER_STEP], True, axis=0)
        return np.asarray(chosen & (margins > -np.inf))

    def tangents(self, chosen: np.ndarray) -> ActivationCuts:
        """The cuts for the limits and steps that are flagged."""
        limits, at = np.nonzero(chosen)
        if not len(limits):
            return ActivationCuts.none()
        study, d, u, slopes = self.study, self.study.devices, self.study.units, self._slopes(limits, at)

        def at_nodes(nodes: np.ndarray) -> np.ndarray:
            return np.asarray(slopes[np.arange(len(at))[:, None], at_steps(nodes, at).T])

        of_units, of_devices = at_nodes(u.node), at_nodes(d.node) * -d.sign
        factors = {
            "charge": of_units.real * u.offered,
            "discharge": -of_units.real * u.offered,
            "unit_q": -of_units.imag * u.offered,
            "device_p": of_devices.real * ~d.slack,
            "device_q": of_devices.imag * ~d.holds_voltage,
            "shift": (at_nodes(study.shifts.node).conj() * (1 + 1j * at_steps(study.shifts.q_per_p, at).T)).real,
            **{offer_name(j): CALLS[self.way] * of_units.real for j in study.balancing.called(self.way)},
            **({"v": self._by_held_voltages(limits, at)} if "v" in self.values and d.vm_free.any() else {}),
        }
        cuts = ActivationCuts(limits, self.steps[at], np.zeros(len(at)), factors)
        return replace(cuts, constant=self.margins[limits, at] - cuts.at(self.values))

    def _slopes(self, limits: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Limit × node, as ``margin_slopes`` gives them, with a last 0 for what is not supplied."""
        slopes, margins = np.zeros((len(at), len(self.study.network.reference) + 1), dtype=complex), self._of_grid
        if (own := limits < len(margins.values)).any():
            slopes[own, :-1] = margin_slopes(self.study, self.powers, margins.pick(limits[own], at[own]))
        if len(rows := limits[~own] - len(margins.values)):
            nodes, weights = self.supply_limits.node[rows], self.supply_limits.weight[rows]
            slopes[~own, :-1] = supply_slopes(self.study, self.powers, nodes, weights, at[~own])
        return np.asarray(slopes * (abs(slopes) > _FELT * abs(slopes).max(axis=1, keepdims=True)))

    def _by_held_voltages(self, limits: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Limit × node: the slopes by the squared voltages that the plan chooses, by finite differences."""
        d, powers = self.study.devices, self.powers
        slopes = np.zeros((len(at), len(self.study.network.reference)))
        for node in np.setdiff1d(d.node[d.vm_free], [-1]):
            nudged = replace(powers, vm_set=powers.vm_set + _NUDGE_PU * ((d.node == node) & d.vm_free[:, None]))
            with np.errstate(invalid="ignore"):  # of the limits that are infinite at some steps
                change = np.nan_to_num((self._margins_of(nudged) - self.margins)[limits, at])
            slopes[:, node] = change / (2 * _NUDGE_PU * np.sqrt(self.values["v"][node, self.steps[at]].clip(0.01)))
        return slopes


def _offered(study: Study, way: str, values: Values) -> np.ndarray:
    return np.asarray(sum(values[offer_name(j)] for j in study.balancing.called(way)))


def _short_of_collapse(called: _Called) -> _Called:
    """Where the flow has no solution, the units act only so far that it has one, and still breaks a limit."""
    study, values = called.whole, called.values
    scaled = [*_UNIT_POWERS, *map(offer_name, study.balancing.called(called.way))]
    low, high, share = np.where(called.solved, 1.0, 0.0), np.ones(len(called.steps)), np.ones(len(study.time))
    for _ in range(_BISECTIONS):
        share[called.steps] = middle = (low + high) / 2
        called = replace(called, values={**values, **{name: values[name] * share for name in scaled}})
        breaks = called.solved & (called.margins > HOLDS).any(axis=0)
        low, high = np.where(called.solved, middle, low), np.where(breaks | ~called.solved, middle, high)
        if (low == high).all():
            break
    return called
