"""Storage: operation within a size, the size within its limits, and the limits on all of it together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..study.study import Study
from .ageing import add_ageing, remaining_capacity
from .builder import Builder, where
from .nodes import Injections

_ACTIVE = ("active_unit",)
_STORING = ("active_unit", "stores")
# A cap above this, in per unit, does not tie a size to ``built``: it would only spoil the scaling. The site search
# needs no such tie, as it takes a unit that is not built out of the model.
LARGEST_LINK = 1e4
# Stands in for a missing cap where only a plan is sought, and no bound. In per unit, it is far above what a grid
# takes, and small enough for a mixed-integer solver's tolerances.
TRIAL_SIZE = 200.0


@dataclass(frozen=True)
class Counts:
    """The whole numbers of a study, and their sums over feeders, which the search branches on.

    Each row is a set of candidates. Two sets of one variable are nested or disjoint, and a set follows its parent.
    """

    variable: np.ndarray  # "count" or "built"
    members: list[np.ndarray]
    parent: np.ndarray


class Caps(NamedTuple):
    """The largest energy and power of each unit."""

    e: np.ndarray
    p: np.ndarray


def size_caps(study: Study) -> Caps:
    """The caps that follow from the study; infinite if nothing limits a unit."""
    u, options, base = study.units, study.options, study.network.base_mva
    total = options.max_total_e_mwh
    totals = [total.get(kind) for kind in u.type] if isinstance(total, Mapping) else [total] * len(u)
    budget, count = (np.inf if cap is None else cap for cap in (options.budget_eur, options.n_units))
    with np.errstate(divide="ignore", invalid="ignore"):
        e = np.fmin.reduce(
            [u.e_max, u.bus_e_max, np.array(totals, dtype=float) / base, budget / u.capex_e, count * u.e_unit]
        )
        p = np.fmin.reduce([u.p_max, budget / u.capex_p, count * u.p_unit, e / u.shortest_h, e * u.p_unit / u.e_unit])
        e = np.fmin.reduce([e, p * u.longest_h, p * u.e_unit / u.p_unit])
    return Caps(e, p)


def trial_caps(study: Study) -> Caps:
    """Each unit's own limits, and ``TRIAL_SIZE`` where the study leaves a candidate without one."""
    units, (e, p) = study.units, size_caps(study)
    return Caps(np.where(np.isinf(e), TRIAL_SIZE, units.e_max), np.where(np.isinf(p), TRIAL_SIZE, units.p_max))


def most_units(study: Study) -> np.ndarray:
    """How many whole units fit under each candidate's caps."""
    u, caps = study.units, size_caps(study)
    fitting = np.fmin(caps.e / u.e_unit, caps.p / u.p_unit)
    return np.floor(np.where(u.lumped, fitting, np.inf) * (1 + 1e-9))  # a cap may be a multiple but for rounding


def free_units(study: Study) -> np.ndarray:
    """The candidates of which one more whole unit adds nothing to the objective, so that their count is open."""
    u, options = study.units, study.options
    cost = np.nan_to_num(u.e_unit) * u.capex_e + np.nan_to_num(u.p_unit) * (u.capex_p + u.upkeep_p)
    return u.lumped & (options.n_units is None) & ((cost == 0) | (options.objective not in ("cost", "investment")))


def needs_binary(study: Study) -> np.ndarray:
    """The candidates for which being built at all matters."""
    u, most = study.units, study.options.max_sites
    return u.offered & ((u.e_min > 0) | (u.capex_site > 0) | (most is not None and most < u.offered.sum()))


def unlinked(study: Study) -> np.ndarray:
    """The candidates that need a binary, and have no cap that ties their size to it."""
    return needs_binary(study) & (np.minimum(*size_caps(study)) >= LARGEST_LINK)


def _step_powers(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """The power, per unit of energy rating, that fills each unit within a step, and that which empties it."""
    u, duration = study.units, study.time.duration_h
    kept, storage = u.kept(study.time), u.storage[:, None]
    filling = (storage.ceiling - kept * storage.floor) / (storage.gain * duration)
    return filling, np.maximum(kept * storage.ceiling - storage.floor, 0) / (storage.drain * duration)


def _usable_duration(study: Study) -> np.ndarray:
    """Each unit's energy ÷ power below which no step can use the power; 0 for one that cannot cycle at all."""
    u, (filling, emptying) = study.units, _step_powers(study)
    most = np.maximum(filling.max(axis=1) / u.charge_share, emptying.max(axis=1) / u.discharge_share)
    return np.divide(1, most, out=np.zeros(len(u)), where=most > 0)


def without_useless_power(study: Study) -> Study:
    """The study without ratings that no step can use, where nothing else could want them. No optimum is lost.

    A real unit takes no more in a step than fills it. The relaxation can charge and discharge at once, and at a
    negative price would otherwise build power without end to do so.
    """
    u = study.units
    brief = any(reserve.duration_h < study.time.duration_h.max() for reserve in study.reserves)
    plain = u.new_storage & ~u.reactive & np.isnan(u.p_unit) & (study.options.extra is None and not brief)
    plain &= not study.plans_balancing  # an offer may take more power than a step can use
    shortest = np.clip(_usable_duration(study) * plain, u.shortest_h, u.longest_h)
    return replace(study, units=replace(u, shortest_h=shortest))


def add_storage(b: Builder, study: Study, injections: Injections) -> None:
    """``E = kept × E_before + Δt (η_c c − d / η_d)`` within the level's limits, and ``c + d ≤ p``.

    Only active units are in the model: column generation adds the others when they would pay.
    A converter has neither a level nor a discharge.
    """
    u, time, m = study.units, study.time, b.m
    units, connected = range(len(u)), np.where(u.node >= 0, np.inf, 0.0)
    b.mask("active_unit", True)
    b.mask("stores", u.stores[:, None])
    b.mask("closing", time.last)
    e, p = (
        b.variable(name, len(u), np.where(u.offered, 0, most)[:, None], most[:, None], when=_ACTIVE, once=True)
        for name, most in (("e", u.e_max), ("p", u.p_max))
    )
    c = b.variable("charge", len(u), 0.0, connected, when=_ACTIVE)
    d = b.variable("discharge", len(u), 0.0, connected, when=_STORING)
    q = b.variable("unit_q", len(u), -connected, connected, where(u.reactive), _ACTIVE)
    level, before = b.variable("energy", len(u), when=_STORING), b.variable("energy_before", len(u), before="energy")
    kept = b.series("kept", u.kept(time))
    b.constraint(
        "energy_balance",
        units,
        lambda k: level[k] == kept[k] * before[k] + m.duration[0] * u.storage[k].stored(c[k], d[k]),
        _STORING,
    )
    add_ageing(b, study.ageing)
    capacity = [remaining_capacity(b, k) for k in units]
    b.constraint("level_floor", units, lambda k: u.storage.floor[k] * capacity[k] - level[k] <= 0, _ACTIVE)
    b.constraint("level_ceiling", units, lambda k: level[k] <= u.storage.ceiling[k] * capacity[k], _ACTIVE)
    b.constraint(
        "level_at_end",
        where(np.isfinite(u.soc_initial)),
        lambda k: level[k] == u.soc_initial[k] * capacity[k],
        (*_ACTIVE, "closing"),
    )
    b.constraint(
        "power_rating", units, lambda k: c[k] / u.charge_share[k] + d[k] / u.discharge_share[k] <= p[k], _ACTIVE
    )
    _limit_step_energy(b, study)
    b.cone("apparent_rating", where(u.reactive), lambda k: (p[k], c[k] + d[k], q[k]), _ACTIVE)
    b.constraint("existing", where(~u.offered), lambda k: m.device_p[u.device[k]] == c[k] - d[k], _ACTIVE)
    for k in where(u.offered):
        injections.draw("p", u.node[k], c[k] - d[k], c[k] + d[k])
        if u.reactive[k]:
            injections.draw("q", u.node[k], -q[k], p[k])


def bar_waste(b: Builder, study: Study) -> None:
    """No discharge where the rule against waste forbids it."""
    series = b.template.series
    series["discharge.upper"] = np.where(study.units.may_discharge, series["discharge.upper"], 0.0)


def _limit_step_energy(b: Builder, study: Study) -> None:
    """A step at most fills a unit or empties it, for those candidates whose power rating does not say so already."""
    u, m, (filling, emptying) = study.units, b.m, _step_powers(study)
    ample = u.new_storage & (np.fmax(u.shortest_h, u.e_unit / u.p_unit) < _usable_duration(study))
    ample = where(ample & (emptying > 0).all(axis=1))
    with np.errstate(divide="ignore"):
        per_in, per_out = b.series("per_in", 1 / filling, ample), b.series("per_out", 1 / emptying, ample)
    b.constraint(
        "step_energy", ample, lambda k: per_in[k] * m.charge[k] + per_out[k] * m.discharge[k] <= m.e[k], _ACTIVE
    )


def add_investment(b: Builder, study: Study) -> Counts:
    """Sizes in whole units, within durations, zero unless built, and within the study's caps."""
    u, options, e, p, base = study.units, study.options, b.m.e, b.m.p, study.network.base_mva
    offered, binary = where(u.offered), needs_binary(study)
    count = b.variable("count", len(u), 0.0, index=where(u.lumped), when=_ACTIVE, once=True)
    built = b.variable("built", len(u), 0.0, 1.0, where(binary), _ACTIVE, once=True)
    e_cap, p_cap = size_caps(study)
    ratio = np.isfinite(u.e_unit * u.p_unit)
    exact = (u.shortest_h == u.longest_h) & ~ratio
    for name, flags, rule in (
        ("energy_in_units", np.isfinite(u.e_unit), lambda k: e[k] == u.e_unit[k] * count[k]),
        ("power_in_units", np.isfinite(u.p_unit), lambda k: p[k] == u.p_unit[k] * count[k]),
        ("fixed_duration", exact, lambda k: e[k] == u.longest_h[k] * p[k]),
        ("shortest", (u.shortest_h > 0) & ~exact & ~ratio, lambda k: u.shortest_h[k] * p[k] <= e[k]),
        ("longest", np.isfinite(u.longest_h) & ~exact & ~ratio, lambda k: e[k] <= u.longest_h[k] * p[k]),
        ("energy_if_built", binary & (e_cap < LARGEST_LINK), lambda k: e[k] <= e_cap[k] * built[k]),
        ("power_if_built", binary & (p_cap < LARGEST_LINK), lambda k: p[k] <= p_cap[k] * built[k]),
        ("least_size", u.e_min > 0, lambda k: u.e_min[k] * built[k] <= e[k]),
    ):
        b.constraint(name, where(flags), rule, _ACTIVE, once=True)

    total = options.max_total_e_mwh
    caps = (
        [(offered[u.type[offered] == kind], cap / base) for kind, cap in total.items()]
        if isinstance(total, Mapping)
        else []
    )
    caps += [] if total is None or isinstance(total, Mapping) else [(offered, total / base)]
    caps += [
        (offered[u.bus[offered] == bus], u.bus_e_max[u.bus == bus][0])
        for bus in np.unique(u.bus[np.isfinite(u.bus_e_max)])
    ]
    caps = [(group, cap) for group, cap in caps if len(group) and np.isfinite(cap)]
    b.constraint("energy_cap", range(len(caps)), lambda g: sum(e[k] for k in caps[g][0]) <= caps[g][1], once=True)
    capex = {
        k: u.capex_e[k] * e[k] + u.capex_p[k] * p[k] + (u.capex_site[k] * built[k] if binary[k] else 0) for k in offered
    }
    dearest = (u.capex_e + u.capex_p + u.capex_site).max(initial=0)
    if options.budget_eur is not None and np.isfinite(budget := options.budget_eur) and dearest:
        b.constraint("budget", [0], lambda _: sum(capex.values()) / dearest <= budget / dearest, once=True)
    _add_trial_limit(b, study)
    b.cost(
        "investment",
        offered,
        lambda k: (u.capital_share[k] + u.upkeep_share[k]) * capex[k] + u.upkeep_p[k] * p[k],
        "investment_weight",
        once=True,
    )

    counts = _feeder_sets(study)
    sets, sums = (
        range(len(counts.members)),
        [
            sum({"count": count, "built": built}[name][k] for k in group)
            for name, group in zip(counts.variable, counts.members, strict=True)
        ],
    )
    least, most = (b.series(name, np.zeros((len(sets), 1))) for name in ("set_least", "set_most"))
    b.constraint("set_floor", sets, lambda g: least[g] <= sums[g], ("set_has_floor",), once=True)
    b.constraint("set_ceiling", sets, lambda g: sums[g] <= most[g], ("set_has_ceiling",), once=True)
    b.constraint("set_sum", sets, lambda g: sums[g] == most[g], ("set_is_fixed",), once=True)
    return counts


def _add_trial_limit(b: Builder, study: Study) -> None:
    """For a mixed-integer solver, which needs each size tied to its binary: a limit for the sizes that have no cap.

    A solve is either ``within_trial`` or ``beyond_trial``. Only the lower of the two bounds holds for all plans.
    """
    u, m = study.units, b.m
    b.mask("within_trial", False)
    b.mask("beyond_trial", False)
    # Sizes count by what they cost, since one that is free would go beyond any limit at no loss.
    free = u.capex_e + u.capex_p == 0
    energy_share = np.where(free, 1.0, u.capex_e) / np.where(free, 1.0, u.capex_e + u.capex_p)
    size = {k: energy_share[k] * m.e[k] + (1 - energy_share[k]) * m.p[k] for k in where(unlinked(study))}
    b.constraint("trial_ceiling", size, lambda k: size[k] <= TRIAL_SIZE * m.built[k], (*_ACTIVE, "within_trial"), True)
    if size:
        b.constraint("trial_floor", [0], lambda _: sum(size.values()) >= TRIAL_SIZE, ("beyond_trial",), once=True)


def _feeder_sets(study: Study) -> Counts:
    """For each variable: all candidates, those beyond each branch, and each alone; depth first."""
    forest, node = study.network.forest, study.units.node.max(axis=1, initial=0)
    rank = np.argsort(forest.order)
    rows: list[tuple[str, np.ndarray, int]] = []
    for variable, flagged in (("count", study.units.lumped), ("built", needs_binary(study))):
        chosen = sorted(where(flagged), key=lambda k: rank[node[k]])
        paths = {k: [-1, *forest.path(node[k])[::-1], -2 - k] for k in chosen}
        beyond: dict[int, list[int]] = {}
        for k in chosen:
            for stop in paths[k]:
                beyond.setdefault(stop, []).append(k)
        row_of: dict[tuple[int, ...], int] = {}
        for k in chosen:
            parent = -1
            for stop in paths[k]:
                if (members := tuple(beyond[stop])) not in row_of:
                    row_of[members] = len(rows)
                    rows.append((variable, np.array(members), parent))
                parent = row_of[members]
    return Counts(
        np.array([row[0] for row in rows]),
        [row[1] for row in rows],
        np.array([row[2] for row in rows], dtype=int),
    )
