"""Cuts for the limits that a surplus breaks, where the relaxation would cure them with invented losses."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...grid.branch_flow import Values, flow_values, margins_of
from ...grid.limits import NO_LIMIT, Kind, Limits, Margins
from ...grid.power_flow import power_flow
from ...grid.powers import Powers
from ...model.current_cuts import voltage_range
from ...model.step_cuts import StepCuts
from ...study.arrays import at_steps, take_steps
from ...study.network import Network
from ...study.study import Study
from ..problem.choice import Choice
from ..problem.point import Point
from ..problem.problem import Problem
from ..strategy import has_surplus_cuts
from ..tolerances import HIGHEST_VOLTAGE, NEGLIGIBLE_EXCESS
from .affordable import affordable
from .intersection import Breach, Deviation, cuts_for
from .moves import Moves, list_moves, most_feed_in
from .response import responses

_CUTS_PER_STEP = 8
_TIGHT = -1e-3  # the margin of a limit that binds in the plan
_LEEWAY = 2 * NEGLIGIBLE_EXCESS  # a plan may break a limit by the solver's noise

State = Mapping[str, np.ndarray]  # P, Q, l and v of one step, or their changes with a column per cause


def surplus_cuts(problem: Problem, root: Choice, plan: Point) -> StepCuts | None:
    """Valid for every plan that is no dearer than this one, and tightest at its limits. None if there are none."""
    study, net = problem.study, problem.study.network
    if (flow := _flow_with_most_feed_in(study)) is None:
        return None
    chosen = _chosen_limits(study, flow, plan.values)
    steps = np.unique(chosen.steps)
    if not len(steps) or not has_surplus_cuts(study, len(steps)):
        return None
    moves = list_moves(study, np.where(root.allowed, problem.caps.p, 0), affordable(study, plan).p)
    vm_min, vm_max = voltage_range(study)
    needed = np.full((_CUTS_PER_STEP, len(study.time)), np.nan)
    factors = np.zeros((_CUTS_PER_STEP, len(moves.variable), len(study.time)))
    for step, response in zip(steps, responses(problem, root, flow, steps), strict=True):
        limits, own = chosen[chosen.steps == step], np.array([step])
        before, after = ({name: values[name][:, own] for name in response} for values in (flow, plan.values))
        now = _Step(take_steps(net, own), take_steps(moves, own), response, before, after)
        found = now.cuts(limits[np.argsort(-limits.margin)], at_steps(vm_min, own), at_steps(vm_max, own))
        for slot, cut in enumerate(islice(found, _CUTS_PER_STEP)):
            needed[slot, step], factors[slot, :, step] = cut
    used = np.isfinite(needed).any(axis=1)
    return _in_variables(study, moves, needed[used], factors[used]) if used.any() else None


def _flow_with_most_feed_in(study: Study) -> Values | None:
    """None where the cuts' conditions do not hold: a radial grid in which only powers are chosen."""
    net, devices, origin = study.network, study.devices, most_feed_in(study)
    if study.options.formulation != "ac" or not net.radial or len(net.voltage_dependent) or study.components:
        return None
    if devices.vm_free.any() or devices.committable.any() or not all(np.isfinite(part).all() for part in origin):
        return None
    if len(study.inverters):  # the cuts take the reactive power as given
        return None
    p, q, shift = origin
    flow = power_flow(study, replace(Powers.at_set_points(study), device_p=p, device_q=q, shift=shift))
    return flow_values(flow) if flow.converged.all() else None


def _chosen_limits(study: Study, flow: Values, plan: Values) -> Limits:
    """The limits against feed-in that bind in the plan, and the worst of each kind in the flow."""
    before, after = (_against_feed_in(study, values) for values in (flow, plan))
    worst = [(side > 0) & (side == side.max(axis=0, initial=0)) for side in map(before.of_kind, Kind)]
    return margins_of(study, plan).where(np.vstack(worst) | (after.values > _TIGHT))


def _against_feed_in(study: Study, values: Values) -> Margins:
    """The margins of the upper voltage limits, and of the branches that run in reverse."""
    net, margins = study.network, margins_of(study, values)
    margins.of_kind(Kind.MIN_VOLTAGE)[:] = NO_LIMIT
    margins.loading[(values["P"] < 0) != (net.forest.parent[net.end] == net.start)[:, None]] = NO_LIMIT
    return margins


@dataclass(frozen=True)
class _Step:
    """One step: its grid and moves, the response at its power flow, that flow, and the plan's."""

    net: Network
    moves: Moves
    response: State
    flow: State
    plan: State

    def cuts(self, limits: Limits, vm_min: np.ndarray, vm_max: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """The right side and the factors of each cut."""
        deviation, caps = self._deviation(vm_min, np.minimum(vm_max, HIGHEST_VOLTAGE)), self.moves.cap[:, 0]
        if (spread := deviation.spread()) is None:
            return
        deviation, spread = deviation.narrowed(spread, self.moves.reach[:, 0], caps)
        for place, on_branch in zip(limits.place, limits.on_branch, strict=True):
            limit = self._loading_limit if on_branch else self._voltage_limit
            excess, change = limit(place, self.flow, constant=1), limit(place, self.response, constant=0)
            breach = Breach(excess[0] - _LEEWAY, *self._by_cause(-change))
            yield from ((breach.excess, factors) for factors in cuts_for(breach, deviation, spread, caps))

    def _by_cause(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A response per move and per ε. A move that is not possible at this step has none."""
        nodes, node, direction = len(self.net.reference), self.moves.node[:, 0], self.moves.direction[:, 0]
        direction = direction * ((node >= 0) & (self.moves.cap[:, 0] > 0))
        by_moves = change[..., node] * direction.real + change[..., nodes + node] * direction.imag
        return by_moves, change[..., 2 * nodes:]

    def _w(self, state: State) -> np.ndarray:
        return state["v"][self.net.start] / self.net.ratio[:, None] ** 2

    def _deviation(self, vm_min: np.ndarray, vm_max: np.ndarray) -> Deviation:
        net, here = self.net, self.net.branch_present
        w = np.where(here, self._w(self.flow), 1)
        per_w = (self.flow["P"] + 1j * self.flow["Q"]) / w
        d = self.response["P"] + 1j * self.response["Q"] - per_w * self._w(self.response)
        least_w, most_w = (np.where(here, self._w({"v": vm**2}), 1) for vm in (vm_min, vm_max))
        current = np.where(here, net.most_current(vm_max), 0)
        with np.errstate(divide="ignore"):
            most_d, most_d_per_w = (
                current * np.sqrt(most_w) + abs(per_w) * most_w,
                current / np.sqrt(least_w) + abs(per_w),
            )
        (d_by_moves, d_by_errors), (w_by_moves, w_by_errors) = self._by_cause(d), self._by_cause(self._w(self.response))
        return Deviation(
            abs(d_by_moves), abs(d_by_errors), w_by_moves, w_by_errors,
            w=w[:, 0], least_w=least_w[:, 0], most_d=most_d[:, 0], most_d_per_w=most_d_per_w[:, 0],
        )

    def _voltage_limit(self, node: int, state: State, constant: float) -> np.ndarray:
        """A linear function of the state that is at most 0 wherever the limit holds. Its changes have no constant."""
        return np.asarray(state["v"][node] - constant * self.net.vm_max[node, 0] ** 2)

    def _loading_limit(self, branch: int, state: State, constant: float) -> np.ndarray:
        """Such a function for ``|S| ≤ I √w`` at the more loaded end: its tangent plane at the plan."""
        net = self.net
        ratings = np.array([net.rating_start[branch, 0] * net.ratio[branch], net.rating_end[branch, 0]])
        ratings = ratings * net.max_loading[branch, 0]
        power, square = (part[:, 0] for part in self._ends(branch, self.plan))
        end = int((abs(power) / np.sqrt(square) / ratings).argmax())
        along, vm = np.exp(1j * np.angle(power[end])), np.sqrt(square[end])
        power, square = (part[end] for part in self._ends(branch, state))
        return np.asarray((power / along).real / ratings[end] - (square / vm + constant * vm) / 2)

    def _ends(self, branch: int, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The power into a branch and the squared voltage, at its start and at its end."""
        net, series = self.net, state["P"][branch] + 1j * state["Q"][branch]
        square = np.array([self._w(state)[branch], state["v"][net.end[branch]]])
        shunts = np.array([[net.y_start[branch]], [net.y_end[branch]]]).conj()
        return np.array([series, net.z[branch] * state["l"][branch] - series]) + shunts * square, square


def _in_variables(study: Study, moves: Moves, excess: np.ndarray, by_moves: np.ndarray) -> StepCuts:
    """The two moves of a unit's reactive power are ``(|q| ± q) / 2``, and ``0 ≤ |q| ≤ p``."""
    sizes = {"device_p": len(study.devices), "device_q": len(study.devices), "shift": len(study.shifts)}

    def summed(name: str, factors: np.ndarray) -> np.ndarray:
        table, mine = (
            np.zeros((len(excess), sizes.get(name, len(study.units)), len(study.time))),
            moves.variable == name,
        )
        np.add.at(table.swapaxes(0, 1), moves.element[mine], factors.swapaxes(0, 1)[mine])
        return table / (2 if name == "unit_q" else 1)

    signed = by_moves * moves.sign[:, None]
    factors = {str(name): summed(name, signed) for name in np.unique(moves.variable)}
    factors["p"] = np.maximum(summed("unit_q", by_moves), 0)
    return StepCuts(
        "surplus", np.isfinite(excess), np.nan_to_num(excess) + (signed * moves.origin).sum(axis=1), factors
    )
