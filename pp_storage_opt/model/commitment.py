"""Unit commitment, with ``on`` between 0 and 1. The solving makes it whole."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..study.study import Study
from .builder import Builder, where
from .storage import LARGEST_LINK

_PRESENT = ("device",)


def add_commitment(b: Builder, study: Study) -> None:
    """``on − on_before = start − stop``, least times, and powers within ``on`` × their limits."""
    d, time, m = study.devices, study.time, b.m
    if not len(units := where(d.switching)):
        return
    on = b.variable("on", len(d), 0.0, 1.0, units, _PRESENT)
    start, stop = (b.variable(name, len(d), 0.0, index=units) for name in ("start", "stop"))
    before = b.variable("on_before", len(d), index=units, before="on")
    inner = b.series("inner", 1.0 * ~time.first[None, :])
    initial = b.series("initial", 1.0 * np.outer(d.initially_on, time.first), units)
    b.constraint("switch", units, lambda k: on[k] - inner[0] * before[k] - initial[k] == start[k] - stop[k])
    started, stopped = _recent(b, study, "start", d.min_up_time_h), _recent(b, study, "stop", d.min_down_time_h)
    b.constraint("up_time", units, lambda k: started[k] <= on[k])
    b.constraint("down_time", units, lambda k: stopped[k] + on[k] <= 1)
    _while_on(b, "p", units, d.p_min, d.p_max)
    if study.options.formulation != "dc":
        most = _most_reactive_power(study)
        _while_on(b, "q", units, np.maximum(d.q_min, -most), np.minimum(d.q_max, most))
        _voltages(b, study)

    ramping = where(d.switching & np.isfinite(d.max_ramp))
    p, p_before = m.device_p, m.device_p_before
    least = np.broadcast_to(d.p_min, (len(d), len(time)))
    now, earlier = b.series("p_start", least, ramping), b.series("p_stop", least[:, time.previous], ramping)
    rate = b.series("rate", np.outer(d.max_ramp, (time.duration_h + time.duration_h[time.previous]) / 2), ramping)
    b.mask("following", ~time.first)
    b.constraint(
        "starts_low", ramping, lambda k: p[k] <= m.on_most_p[k] * (on[k] - start[k]) + now[k] * start[k], _PRESENT
    )
    for name, rule in (
        ("rise", lambda k: p[k] - p_before[k] <= rate[k] * (on[k] - start[k]) + now[k] * start[k]),
        ("fall", lambda k: p_before[k] - p[k] <= rate[k] * (on[k] - start[k]) + earlier[k] * stop[k]),
    ):
        b.constraint(f"committed_{name}", ramping, rule, ("following",))


def _recent(b: Builder, study: Study, name: str, hours: np.ndarray) -> dict[int, Any]:
    """Per unit, its starts (or stops) in this step and in those of the period that began less than ``hours`` ago."""
    time, units = study.time, where(study.devices.switching)
    terms = {k: [getattr(b.m, name)[k]] for k in units}
    step, ago, source = np.arange(len(time)), np.zeros(len(time)), name
    for lag in range(1, len(time)):
        ago = np.where(time.first[step], np.inf, ago + time.duration_h[time.previous[step]])
        step, within = time.previous[step], ago < hours[:, None] - 1e-9
        if not within[units].any():
            break
        lagged, source = b.variable(f"{name}_{lag}", len(hours), index=units, before=source), f"{name}_{lag}"
        counts = b.series(f"{source}_counts", 1.0 * within, units)
        for k in units:
            terms[k].append(counts[k] * lagged[k])
    return {k: sum(parts) for k, parts in terms.items()}


def _while_on(b: Builder, kind: str, units: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    power, on, present = getattr(b.m, f"device_{kind}"), b.m.on, b.template.series["device"]
    has_low, has_high = (abs(limit) < (np.inf if kind == "p" else LARGEST_LINK) for limit in (low, high))
    least = b.series(f"on_least_{kind}", np.where(has_low, low, 0), units)
    most = b.series(f"on_most_{kind}", np.where(has_high, high, 0), units)
    b.mask(floor := f"on_has_low_{kind}", present & has_low)
    b.mask(ceiling := f"on_has_high_{kind}", present & has_high)
    b.constraint(f"on_floor_{kind}", units, lambda k: least[k] * on[k] <= power[k], (floor,))
    b.constraint(f"on_ceiling_{kind}", units, lambda k: power[k] <= most[k] * on[k], (ceiling,))


def _most_reactive_power(study: Study) -> np.ndarray:
    """Per device and step, what its node's branches can carry plus all else that the node can take.

    Two sources without limits gain nothing by working against each other, unless a cost or a hook rewards that.
    """
    net, d, shifts = study.network, study.devices, study.shifts
    if study.options.extra is not None or study.tariffs.q_linear.any() or study.tariffs.kink_reactive.any():
        return np.full((1, 1), np.inf)
    own = np.maximum(*(np.where(np.isfinite(limit), abs(limit), 0) for limit in (d.q_min, d.q_max)))
    taken = abs(study.demand.imag) + abs(net.shunt.imag)[:, None] + net.sum_at_nodes(d.node, own)
    taken = taken + net.sum_at_nodes(shifts.node, abs(shifts.most * shifts.q_per_p))
    for nodes, rating in ((net.start, net.rating_start), (net.end, net.rating_end)):
        taken = taken + net.sum_at_nodes(nodes[:, None], rating * net.max_loading)
    # Currents, shunts and voltage-dependent loads all give most at the highest voltage.
    most = np.broadcast_to(taken * np.maximum(net.vm_max, 1) ** 2, (len(taken), len(study.time)))
    return most[d.node, np.arange(len(study.time))]


def _voltages(b: Builder, study: Study) -> None:
    """A gen with a voltage set point holds it only while it is on. While off, its node's limits apply."""
    d, net, v, on = study.devices, study.network, b.m.v, b.m.on
    holders = where(d.switching & d.holds_voltage & ~d.vm_free)
    pairs = [(k, node) for k in holders for node in np.unique(d.node[k]) if node >= 0]
    if pairs:
        b.mask("holding", [d.node[k] == node for k, node in pairs])
        target, rows = b.series("v_set", d.vm_set**2, holders), range(len(pairs))
        off = [v[node] - target[k] for k, node in pairs]
        reach = [max(1.0, net.vm_max[node].max() ** 2, d.vm_set[k].max() ** 2) for k, node in pairs]
        b.constraint("held_above", rows, lambda g: off[g] / reach[g] + on[pairs[g][0]] <= 1, ("holding",))
        b.constraint("held_below", rows, lambda g: on[pairs[g][0]] - off[g] / reach[g] <= 1, ("holding",))


def add_commitment_costs(b: Builder, study: Study) -> None:
    """Start-ups, and the quadratic cost as its perspective ``p² / on``, which is tighter while ``on`` is a fraction."""
    d, m = study.devices, b.m
    b.template.series["per_start"] = b.template.series["hours"] / study.time.duration_h
    b.cost("start_up", where(d.switching), lambda k: d.start_up_cost_eur[k] * m.start[k], "per_start")
    curved = where(d.switching[:, None] & (study.tariffs.p_square > 0))
    square = b.variable("p_squared", len(d), index=curved, when=_PRESENT)
    size = {k: float(abs(d.p_max[k]).max()) or 1.0 for k in curved}
    b.cone(
        "perspective",
        curved,
        lambda k: (square[k] + m.on[k], 2 * m.device_p[k] / size[k], square[k] - m.on[k]),
        _PRESENT,
    )
    b.cost("committed_square", curved, lambda k: size[k] ** 2 * square[k], "weight_p")


def running(b: Builder, study: Study, device: int) -> Any:
    """The factor on what a device costs only while it is on."""
    return b.m.on[device] if study.devices.switching[device] else 1.0


def scheduled(study: Study, on: np.ndarray) -> tuple[Study, float]:
    """The study with its units out of service while off, and what that takes out of the objective.

    That is the cost of the starts, and of the power that is no longer available for curtailment.
    """
    d, time = study.devices, study.time
    units = d.switching[:, None]
    starts = units & on & ~np.where(time.first, d.initially_on[:, None], on[:, time.previous])
    stops_next = units & on & ~time.last & ~np.roll(on, -1, axis=1)
    devices = replace(
        d,
        node=np.where(units & ~on, -1, d.node),
        p_max=np.where((starts | stops_next) & np.isfinite(d.max_ramp)[:, None], d.p_min, d.p_max),
        switching=np.zeros(len(d), dtype=bool),
    )
    curtailed = study.tariffs.curtailment * (d.available - devices.available)
    per_hour = d.start_up_cost_eur @ starts / time.duration_h + curtailed.sum(axis=0)
    cost = float(per_hour @ (time.hours * time.worth)) if study.options.objective == "cost" else 0.0
    return replace(study, devices=devices), cost
