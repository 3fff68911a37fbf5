"""Upper limits on squared currents, which keep the relaxation from inventing losses without end.

Into a radial part of the grid flows ``S' + u``: ``u`` is what its new storage draws, and ``S'`` all else, which
lies in a box that interval arithmetic gives. Every plan that holds the limits then has

    l · v_min ≤ |S' + u|² ≤ secant(P' + u) + secant(Q') + (P'_max − P'_min + u_max) (C + D)

where a secant is that of the square over the box, and ``C`` and ``D`` are the summed charge and discharge.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from ..study.study import Study
from .builder import Builder, where

_TERMS = ("by_p", "by_q", "by_flow", "by_rating", "rest")


def add_current_cuts(b: Builder, study: Study, most_power: np.ndarray) -> None:
    """``most_power`` limits each candidate's rating in every plan that the bound is to cover."""
    net, forest, u, m = study.network, study.network.forest, study.units, b.m
    feeders = net.radial_feeders
    beyond = defaultdict(list)
    for k in where(u.offered):
        for node in {node for at in set(u.node[k]) - {-1} for node in forest.path(at)}:
            beyond[node].append(k)
    terms = {name: np.zeros((len(net.reference), len(study.time))) for name in _TERMS}
    vm_min, vm_max = voltage_range(study)
    low, high = own_demand(study, vm_min, vm_max)
    shares, has_cut = {}, np.zeros(terms["rest"].shape, dtype=bool)
    with np.errstate(all="ignore"):
        for node in forest.order[::-1]:
            if (parent := forest.parent[node]) < 0:
                continue
            if (branches := feeders.get(node)) is None:
                low[:, parent], high[:, parent] = -np.inf, np.inf
                continue
            z, away = 1 / (1 / net.z[branches]).sum(), net.end[branches[0]] == node
            tap = 1.0 if away else net.ratio[branches[0]]
            v_min, v_max = (vm_min[node] / tap) ** 2, (vm_max[node] / tap) ** 2
            # Each branch's current is a fixed share of the total.
            shares[node] = abs(z / net.z[branches]) ** 2
            own = (net.rating_end if away else net.rating_start * tap)[branches] * net.max_loading[branches]
            charging = abs((net.y_end if away else net.y_start)[branches, None]) * np.sqrt(v_max)
            rated = ((own + charging) ** 2 / shares[node][:, None]).min(axis=0)
            (p_low, q_low), (p_high, q_high) = low[:, node], high[:, node]
            p_most, q_most = np.maximum(-p_low, p_high), np.maximum(-q_low, q_high)
            other = np.hypot(p_most, q_most)
            stored = np.minimum(most_power[beyond[node]].sum(), np.sqrt(rated * v_max) + other)
            current = np.minimum(rated, (other + stored) ** 2 / v_min)
            stored = stored if beyond[node] else 0.0
            values = (
                p_low + p_high,
                q_low + q_high,
                p_high - p_low + stored,
                q_high - q_low + stored,
                -p_low * p_high - q_low * q_high,
            )
            has_cut[node] = np.isfinite(sum(values)) & (v_min > 0) & (stored < 1e3)
            for name, value in zip(_TERMS, values, strict=True):
                terms[name][node] = np.where(has_cut[node], value / v_min, 0)
            for part, loss in enumerate((z.real, z.imag)):
                low[part, parent] += low[part, node] + (loss * current if loss < 0 else 0)
                high[part, parent] += high[part, node] + (loss * current if loss > 0 else 0)
    b.mask("has_cut", has_cut)
    by = {name: b.series(f"cut_{name}", values, where(has_cut)) for name, values in terms.items()}

    def cut(node: int) -> Any:
        branches, units = feeders[node], beyond[node]
        p, q = (
            sum(flow[k] - part(net.z[k]) * m.l[k] if net.end[k] == node else -flow[k] for k in branches)
            for flow, part in ((m.P, np.real), (m.Q, np.imag))
        )
        return m.l[branches[0]] / shares[node][0] <= (
            by["by_p"][node] * p
            + by["by_q"][node] * q
            + by["rest"][node]
            + sum(by["by_flow"][node] * (m.charge[k] + m.discharge[k]) for k in units)
            + sum(by["by_rating"][node] * m.p[k] for k in units if u.reactive[k])
        )

    b.constraint("current_cut", where(has_cut), cut, ("node", "has_cut", "relaxed"))
    twins = {k: (node, at) for node in shares for at, k in enumerate(feeders[node]) if at}
    b.constraint(
        "parallel_current",
        twins,
        lambda k: m.l[k] == shares[twins[k][0]][twins[k][1]] / shares[twins[k][0]][0] * m.l[feeders[twins[k][0]][0]],
        ("branch", "relaxed"),
    )


def voltage_range(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """The voltage limits. A line's open end has none, but its voltage is a fixed multiple of the other end's."""
    net, forest = study.network, study.network.forest
    vm_min, vm_max = net.vm_min.copy(), net.vm_max.copy()
    ends = np.bincount(np.r_[net.start, net.end], minlength=len(vm_min))
    for node in where(np.isinf(vm_max).all(axis=1) & (ends == 1)):
        if net.element[k := forest.feeding[node]] == "line":
            rise = 1 / abs(1 + net.z[k] * net.y_end[k])
            vm_min[node], vm_max[node] = rise * vm_min[forest.parent[node]], rise * vm_max[forest.parent[node]]
    return vm_min, vm_max


def own_demand(study: Study, vm_min: np.ndarray, vm_max: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and most that each node draws besides new storage, as (P or Q) × node × step."""
    net, d, shifts = study.network, study.devices, study.shifts
    shunt = net.shunt.conj()
    np.add.at(shunt, net.start, net.y_start.conj() / net.ratio**2)
    np.add.at(shunt, net.end, net.y_end.conj())
    low, high = np.zeros((2, 2, len(shunt), len(study.time)))
    for at, (part, least, most, shift) in enumerate(
        (
            (np.real, d.p_min, d.p_max, shifts.most),
            (np.imag, d.q_min, d.q_max, abs(shifts.most * shifts.q_per_p)),
        )
    ):
        drawn = [part(shunt)[:, None] * np.minimum(vm, 1e3) ** 2 for vm in (vm_min, vm_max)]
        moved = net.sum_at_nodes(shifts.node, shift)
        # A committed unit may also be off.
        ends = [-d.sign[:, None] * limit for limit in (least, most)]
        ends.append(np.where(d.committable[:, None], 0, ends[0]))
        ends = list(np.broadcast_arrays(*ends))
        low[at] = part(study.demand) + np.minimum(*drawn) - moved + net.sum_at_nodes(d.node, np.min(ends, axis=0))
        high[at] = part(study.demand) + np.maximum(*drawn) + moved + net.sum_at_nodes(d.node, np.max(ends, axis=0))
    if len(inverters := study.inverters):
        least, most = (net.sum_at_nodes(inverters.node, q) for q in inverters.reach(d, net.vm_min, net.vm_max))
        low[1], high[1] = low[1] - most, high[1] - least
    low[:, net.voltage_dependent], high[:, net.voltage_dependent] = -np.inf, np.inf
    return low, high
