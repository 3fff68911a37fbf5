"""A bound on the investment from the capacity of branches alone, which holds whatever the voltages and taps do.

All that a radial branch supplies has to pass through it, but for the losses beyond it and what new storage takes. So
each way to build that branch, or to leave it, needs storage of a least power and energy.
"""

from collections.abc import Iterator
from math import inf, nan

import numpy as np

from ...grid.power_flow import held_voltages
from ...grid.powers import Powers
from ...solve.tolerances import HIGHEST_VOLTAGE
from ...study.measures import NOTHING, Built
from ...study.network import Network
from ...study.reserves import outage_hours
from ...study.study import Study
from ...study.variants import Variants
from ..outages.security import Security

_LEEWAY = 1 + 1e-4  # a plan may break a limit by the solver's noise
_BY_RATIO, _BY_IMPEDANCE = 1.5, 2  # a tap moves these of a transformer by far less than such factors


def capacity_bound(variants: Variants, security: Security | None) -> float:
    """No bound unless the objective is the investment, and storage is the only other choice."""
    study, net = variants.study, variants.study.network
    plain = len(net.node_of_bus) == 1 and not (study.flexible or study.components or len(net.voltage_dependent))
    if study.options.objective != "investment" or not plain or not study.units.offered.all() or study.options.extra:
        return -inf
    bounds = [_bound(variants, None)]
    if security:
        bounds += [_bound(security.grids.during(outage), outage.duration_h) for outage in security.watched]
    return max(bounds)


def _bound(variants: Variants, outage_h: float | None) -> float:
    """The bound of the intact grid, or of an outage that lasts so long."""
    study, measures, net = variants.study, variants.measures, variants.study.network
    drawn, fed = Powers.at_set_points(study).at_nodes()
    beyond = net.forest.downstream(drawn.real - fed + net.shunt.real.clip(max=0)[:, None] * HIGHEST_VOLTAGE**2)
    bridges = {node: branches[0] for node, branches in net.radial_feeders.items() if len(branches) == 1}
    over = [node for node, at in bridges.items() if (abs(beyond[node]) > _lacks_from(study, net, at, node)).any()]
    has_margins = any(each.control and each.control.continuous for each in variants.regulators(NOTHING))
    if not over or has_margins:
        return 0.0
    in_place = [project for project in range(len(measures)) if not variants.rewires(project)]
    variants.prepare(np.array(in_place, dtype=int))
    options: dict[int, list[tuple[float, Network]]] = {branch: [(0.0, net)] for branch in range(len(net.start))}
    for project in in_place:
        network, changes = variants.grid(Built({project})).network, measures.changes[project]
        own = np.concatenate([variants.branches_of(net, element) for element in changes])
        for branch in own.tolist():
            options[branch].append((measures.cost[project] / len(own), network))
    if (most_lost := _most_losses(study, options)) is None:
        return 0.0
    demand = net.forest.downstream(drawn.real - fed)

    def storage_for(network: Network, node: int) -> float:
        lacking = beyond[node] - _lacks_from(study, network, bridges[node], node)
        surplus = -demand[node] - most_lost[node] - _room(study, network, bridges[node], node)
        return _least_storage(study, lacking, surplus, outage_h)

    needs = [[(cost, storage_for(network, node)) for cost, network in options[bridges[node]]] for node in over]
    spent = {0.0, *(storage for ways in needs for _, storage in ways if storage < inf)}
    least = min(s + sum(min((cost for cost, need in ways if need <= s), default=inf) for ways in needs) for s in spent)
    # A change of topology may take the load off any branch.
    return float(min(least, np.delete(measures.cost, in_place).min(initial=inf)))


def _room(study: Study, net: Network, branch: int, node: int) -> np.ndarray:
    """The most power at the end of a branch that feeds a node."""
    vm = 1.0 if study.options.formulation == "dc" else np.minimum(study.network.vm_max[node], HIGHEST_VOLTAGE)
    rating = (net.rating_end if net.end[branch] == node else net.rating_start)[branch]
    return np.asarray(rating * net.max_loading[branch] * vm * _LEEWAY)


def _lacks_from(study: Study, net: Network, branch: int, node: int) -> np.ndarray:
    """The most power that arrives, which is also no more than what enters the branch at a slack's voltage."""
    source, devices = net.forest.parent[node], study.devices
    if not net.reference[source] or study.options.formulation == "dc":
        return _room(study, net, branch, node)
    vm = np.nan_to_num(held_voltages(net, devices.node, devices.vm_set)[source], nan=HIGHEST_VOLTAGE)
    rating = (net.rating_start if net.start[branch] == source else net.rating_end)[branch]
    return np.minimum(_room(study, net, branch, node), rating * net.max_loading[branch] * vm * _LEEWAY)


def _most_losses(study: Study, options: dict[int, list[tuple[float, Network]]]) -> np.ndarray | None:
    """Per node, in all that it feeds, with any measures and taps. None if a branch could gain power."""
    net = study.network
    vm_max = net.vm_max.max(axis=1).clip(1, HIGHEST_VOLTAGE)
    lost = net.shunt.real.clip(0) * vm_max**2
    for branch, ways in options.items():
        losses = [_most_lost_in(variant, branch, vm_max) for _, variant in ways]
        if np.isnan(losses).any():
            return None
        nearer = min(net.start[branch], net.end[branch], key=lambda node: net.forest.distance[node])
        lost[nearer] += max(losses)
    return net.forest.downstream(lost)


def _most_lost_in(net: Network, branch: int, vm_max: np.ndarray) -> float:
    """A branch's losses at its rated current. NaN if it could gain power."""
    z, shunts = net.z[branch], np.array([net.y_start[branch], net.y_end[branch]])
    if z.real < 0 or z != net.z_end[branch] or (shunts.real < 0).any():
        return nan
    by_ratio, by_impedance = (1, 1) if net.element[branch] == "line" else (_BY_RATIO, _BY_IMPEDANCE)
    vm = max(vm_max[net.start[branch]], vm_max[net.end[branch]]) * by_ratio
    rated = (np.minimum(net.rating_start * _BY_RATIO, net.rating_end)[branch] * net.max_loading[branch]).max()
    in_series = z.real * (rated + abs(shunts).max() * vm) ** 2 if z.real else 0.0
    return float((in_series + shunts.real.sum() * vm**2) * by_impedance)


def _least_storage(study: Study, lacking: np.ndarray, surplus: np.ndarray, outage_h: float | None) -> float:
    """The cost of storage that gives the power ``lacking`` at each step, and takes a ``surplus`` that it cannot cut."""
    u, surplus = study.units, np.zeros(1) if outage_h else surplus
    if (power := max(lacking.max(), surplus.max())) <= 0 or not len(u):
        return 0.0 if power <= 0 else inf
    energy = max((mwh for mwh, _ in _runs(study, lacking)), default=0.0)
    if outage_h:
        energy = (outage_hours(study.time, outage_h, np.flatnonzero(lacking > 0)) @ lacking).max()
        energy /= (u.storage.usable / u.storage.drain).max()
    elif not study.options.allow_waste:  # under the rule, all that is taken stays
        stays = (mwh * (u.storage.gain * u.storage.kept(hours)).min() for mwh, hours in _runs(study, surplus))
        energy = max([energy, *stays])
    share = u.capital_share + u.upkeep_share
    return float((u.capex_e * share).min() * energy + (u.capex_p * share + u.upkeep_p).min() * power)


def _runs(study: Study, power: np.ndarray) -> Iterator[tuple[float, float]]:
    """The energy and the hours of each run of steps in which a power is positive."""
    time = study.time
    run = np.cumsum(time.first | (power <= 0))[power > 0]
    hours = time.duration_h[power > 0]
    return zip(np.bincount(run, power[power > 0] * hours).tolist(), np.bincount(run, hours).tolist(), strict=True)
