"""The network forms: branch flow (relaxed to cones, or linearised at a point) and the DC power flow."""

from typing import Any

import numpy as np

from ..study.study import Study
from .builder import Builder, where
from .network_data import BRANCH_CONSTANTS, network_data
from .nodes import Injections, excess
from .template import Series

_NODE_LIMIT, _BRANCH_LIMIT = ("node", "active_node_limit"), ("branch", "active_branch_limit")
_TANGENT, _RELAXED = ("branch", "tangent"), ("branch", "relaxed")
_VOLTAGE_WEIGHT = 10.0  # a per unit of voltage is harder to come by than one of power
ANGLE_TERMS = ("angle_p", "angle_q", "angle_w", "angle_0")


def add_network(b: Builder, study: Study, injections: Injections) -> None:
    """Flows, balances and limits. The limits are lazy constraints, as few of them ever bind.

    All numbers of the grid are constants or series, for which ``network_data`` gives the values.
    """
    net, data = study.network, network_data(study)
    for name, values in (
        ("node", data["node"]),
        ("branch", data["branch"]),
        ("active_node_limit", False),
        ("active_branch_limit", False),
        ("relaxed", True),
        ("tangent", False),
    ):
        b.mask(name, values)
    b.variable("P", len(net.start), when=("branch",))
    if study.options.formulation == "dc":
        _dc_flow(b, study, injections, data)
    else:
        _branch_flow(b, study, injections, data)


def power_flow_part(study: Study, series: Series) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The equations of a linear power flow and its unknowns, each with the nodes or branches that take part.

    At a step with cones the equations are too few to fix the grid's state, and none take part.
    """
    net, devices = study.network, study.devices
    every = series["tangent"] | (study.options.formulation == "dc")
    holders = devices.node[devices.holds_voltage]
    loose = (net.sum_at_nodes(holders, np.ones((len(holders), 1))) == 0) & every
    equations = ("voltage_drop", "current_tangent", "angle", "total_is_p", "total_is_q", "dependence_p", "dependence_q")
    unknowns = ("P", "Q", "l", "theta", "total_p", "total_q", "change_p", "change_q")
    return (
        {**dict.fromkeys(equations, every), "balance_p": ~net.reference[:, None] & every, "balance_q": loose},
        {**dict.fromkeys(unknowns, every), "v": loose},
    )


def _angles(b: Builder, study: Study, when: tuple[str, ...]) -> Any:
    """``θ_start − θ_end − shift`` of a branch. Angles matter only around loops, and are 0 where one is fed."""
    net, loop = study.network, study.network.forest.in_loop & (not study.direct_current)
    free = np.where(np.r_[loop, False][net.forest.feeding], np.inf, 0.0)[:, None]
    theta = b.variable("theta", len(free), -free, free, np.union1d(net.start[loop], net.end[loop]), ("node", *when))
    shift = b.constant("phase_shift", len(net.start))
    return lambda k: theta[net.start[k]] - theta[net.end[k]] - shift[k]


def _dc_flow(b: Builder, study: Study, injections: Injections, data: Series) -> None:
    """``θ_start − θ_end − shift = x τ P``, and a lossless balance at each node."""
    net, P = study.network, b.m.P
    nodes, branches, across = range(len(net.reference)), range(len(net.start)), _angles(b, study, ())
    x, demand = b.constant("reactance", len(branches)), b.series("demand_p", data["demand_p"])
    b.constraint("angle", where(net.forest.in_loop), lambda k: across(k) == x[k] * P[k], ("branch",))
    leaving: list[list[Any]] = [[] for _ in nodes]
    for k in branches:
        leaving[net.start[k]].append(P[k])
        leaving[net.end[k]].append(-P[k])
    b.constraint(
        "balance_p",
        nodes,
        lambda n: demand[n] + sum(leaving[n]) + sum(injections.drawn["p", n]) - sum(injections.fed["p", n]) == 0,
        ("node",),
    )
    rated, per_limit = where(data["per_limit"] > 0), b.series("per_limit", data["per_limit"])
    over = excess(b, "loading", len(branches), rated, _BRANCH_LIMIT)
    b.constraint("forward_limit", rated, lambda k: per_limit[k] * P[k] <= 1 + over[k], _BRANCH_LIMIT)
    b.constraint("backward_limit", rated, lambda k: -per_limit[k] * P[k] <= 1 + over[k], _BRANCH_LIMIT)


def _branch_flow(b: Builder, study: Study, injections: Injections, data: Series) -> None:
    """``v_end = w − 2(rP + xQ) + |z|² l``, with ``w = v_start / τ²`` and ``l`` the squared series current."""
    net, devices, m, P = study.network, study.devices, b.m, b.m.P
    nodes, branches = range(len(net.reference)), range(len(net.start))
    held = devices.holds_voltage & ~devices.vm_free & ~devices.switching
    holders = net.sum_at_nodes(devices.node[held], np.ones((held.sum(), 1)))
    fixed = net.sum_at_nodes(devices.node[held], devices.vm_set[held] ** 2) / np.maximum(holders, 1)
    v = b.variable("v", len(nodes), np.where(holders, fixed, -np.inf), np.where(holders, fixed, np.inf), when=("node",))
    most_q = 0.0 if study.direct_current else np.inf
    Q = b.variable("Q", len(branches), -most_q, most_q, when=("branch",))
    current = b.variable("l", len(branches), when=("branch",))
    r, x, *_ = (b.constant(name, len(branches)) for name in BRANCH_CONSTANTS)
    w = [m.per_ratio_squared[k] * v[net.start[k]] for k in branches]
    b.constraint(
        "voltage_drop",
        branches,
        lambda k: v[net.end[k]] == w[k] - 2 * (r[k] * P[k] + x[k] * Q[k]) + m.z_squared[k] * current[k],
        ("branch",),
    )

    def end(k: int, side: str) -> tuple[Any, Any, Any, Any]:
        """Power into a branch, squared voltage and squared current, at one end."""
        p, q, square, series = P[k], Q[k], w[k], current[k]
        if side == "end":
            p, q, square = r[k] * current[k] - P[k], x[k] * current[k] - Q[k], v[net.end[k]]
        if side == "end" and net.z[k] != net.z_end[k]:
            p, q = m.turn_real[k] * p - m.turn_imag[k] * q, m.turn_real[k] * q + m.turn_imag[k] * p
            series = m.turn_squared[k] * series
        real, imag, y_squared = (getattr(m, f"{name}_{side}")[k] for name in ("g", "b", "y_squared"))
        return p + real * square, q - imag * square, square, series + y_squared * square + 2 * (real * p - imag * q)

    ends = {side: [end(k, side) for k in branches] for side in ("start", "end")}
    for part, kind in enumerate("pq"):
        shunt = b.constant(f"shunt_{kind}", len(nodes))
        leaving = [[shunt[n] * v[n]] for n in nodes]
        for side, at in (("start", net.start), ("end", net.end)):
            for k in branches:
                leaving[at[k]].append(ends[side][k][part])
        _balance(b, study, injections, data, kind, leaving)
        if kind == "p":
            b.cost("losses", nodes, lambda n, leaving=leaving: sum(leaving[n]), "loss_weight", ("node",))  # type: ignore[misc]
    _currents(b, study, w)
    _limits(b, study, data, ends)


def _balance(
    b: Builder, study: Study, injections: Injections, data: Series, kind: str, leaving: list[list[Any]]
) -> None:
    """What leaves a node equals what is fed in less what is drawn.

    pandapower scales all that a node draws by ``f(v)`` if its loads depend on the voltage. The tangent form
    linearises that; the relaxation allows any ``f`` that the voltage limits allow.
    """
    v, dependent = b.m.v, study.network.voltage_dependent
    demand = b.series(f"demand_{kind}", data[f"demand_{kind}"])
    change = b.variable(f"change_{kind}", len(leaving), index=dependent, when=("node",))
    drawn = [demand[n] + sum(injections.drawn[kind, n]) for n in range(len(leaving))]
    b.constraint(
        f"balance_{kind}",
        range(len(leaving)),
        lambda n: (
            sum(leaving[n]) + drawn[n] + (change[n] if n in dependent else 0) - sum(injections.fed[kind, n]) == 0
        ),
        ("node",),
    )
    if not len(dependent):
        return
    total = b.variable(f"total_{kind}", len(leaving), index=dependent, when=("node",))
    b.constraint(f"total_is_{kind}", dependent, lambda n: total[n] == drawn[n], ("node",))
    factor, slope, offset = (
        b.series(f"{name}_{kind}", np.zeros((len(leaving), 1)), dependent) for name in ("factor", "slope", "offset")
    )
    b.constraint(
        f"dependence_{kind}",
        dependent,
        lambda n: change[n] == factor[n] * total[n] + slope[n] * v[n] + offset[n],
        ("node", "tangent"),
    )
    most = b.variable(f"size_{kind}", len(leaving), index=dependent, when=("node", "relaxed"))
    size, share = (b.series(name, data[name], dependent) for name in (f"fixed_size_{kind}", f"reach_{kind}"))
    b.constraint(
        f"size_is_{kind}",
        dependent,
        lambda n: most[n] == size[n] + sum(injections.drawn_size[kind, n]),
        ("node", "relaxed"),
    )
    b.constraint(f"rise_{kind}", dependent, lambda n: change[n] <= share[n] * most[n], ("node", "relaxed"))
    b.constraint(f"fall_{kind}", dependent, lambda n: -change[n] <= share[n] * most[n], ("node", "relaxed"))


def _currents(b: Builder, study: Study, w: list[Any]) -> None:
    """``l = (P² + Q²) / w``: relaxed to ``≥``, or its tangent at ``P/w = α``, ``Q/w = β`` with the angles added."""
    net, P, Q, current = study.network, b.m.P, b.m.Q, b.m.l
    branches, loop = range(len(w)), where(net.forest.in_loop & (not study.direct_current))
    scaled = [(b.m.per_usual[k] * current[k], b.m.usual[k] * w[k]) for k in branches]
    b.cone(
        "current_cone",
        branches,
        lambda k: (scaled[k][0] + scaled[k][1], 2 * P[k], 2 * Q[k], scaled[k][0] - scaled[k][1]),
        _RELAXED,
    )
    alpha, beta, gamma = (b.series(name, np.zeros((len(w), 1))) for name in ("alpha", "beta", "gamma"))
    b.constraint(
        "current_tangent",
        branches,
        lambda k: 2 * alpha[k] * P[k] + 2 * beta[k] * Q[k] - gamma[k] * w[k] - current[k] == 0,
        _TANGENT,
    )
    # The tangent's error is the sum of these two squares, over w.
    b.cost("step_p", branches, lambda k: P[k] - alpha[k] * w[k], "curvature", _TANGENT, squared=True)
    b.cost("step_q", branches, lambda k: Q[k] - beta[k] * w[k], "curvature", _TANGENT, squared=True)
    b.template.series["curvature"] = np.zeros((1, 1))
    across = _angles(b, study, ("tangent",))
    by_p, by_q, by_w, rest = (b.series(name, np.zeros((len(w), 1)), loop) for name in ANGLE_TERMS)
    b.constraint(
        "angle", loop, lambda k: across(k) == by_p[k] * P[k] + by_q[k] * Q[k] + by_w[k] * w[k] + rest[k], _TANGENT
    )


def _limits(b: Builder, study: Study, data: Series, ends: dict[str, list[tuple[Any, ...]]]) -> None:
    """``v_min ≤ v ≤ v_max``, and ``|I|² ≤ I_max²`` at both ends: linear if relaxed, else ``|S|² ≤ I_max² v``."""
    net, v = study.network, b.m.v
    limited = where(np.isfinite(net.vm_max))
    low, high = b.series("v_min", data["v_min"], limited), b.series("v_max", data["v_max"], limited)
    out = excess(b, "voltage", len(net.reference), limited, _NODE_LIMIT, _VOLTAGE_WEIGHT)
    b.constraint("voltage_floor", limited, lambda n: low[n] - out[n] <= v[n], _NODE_LIMIT)
    b.constraint("voltage_ceiling", limited, lambda n: v[n] <= high[n] + out[n], _NODE_LIMIT)
    has_limit = {"start": np.isfinite(net.rating_start), "end": np.isfinite(net.rating_end)}
    over = excess(b, "loading", len(net.start), where(has_limit["start"] | has_limit["end"]), _BRANCH_LIMIT)

    def limit_end(side: str) -> None:
        rated, at = where(has_limit[side]), ends[side]
        per, per_square = (b.series(name, data[name], rated) for name in (f"per_{side}_1", f"per_{side}_2"))
        b.constraint(
            f"current_{side}", rated, lambda k: per_square[k] * at[k][3] <= 1 + over[k], (*_BRANCH_LIMIT, "relaxed")
        )
        b.cone(
            f"power_{side}",
            rated,
            lambda k: (at[k][2] + 1 + over[k], 2 * per[k] * at[k][0], 2 * per[k] * at[k][1], at[k][2] - 1 - over[k]),
            (*_BRANCH_LIMIT, "tangent"),
        )

    limit_end("start")
    limit_end("end")
