"""The numbers of a grid, which enter its model only after the compilation.

The model is compiled for the grid's wiring alone. So it serves every variant that has other cables, transformers, tap
positions or fixed demand.
"""

from dataclasses import replace

import numpy as np

from ..study.study import Study

BRANCH_CONSTANTS = (
    "r", "x", "z_squared", "per_ratio_squared", "turn_real", "turn_imag", "turn_squared", "usual", "per_usual",
    *(f"{name}_{side}" for side in ("start", "end") for name in ("g", "b", "y_squared")),
)


def network_data(study: Study) -> dict[str, np.ndarray]:
    """The constants and series of the network's equations, by name."""
    net = study.network
    data = {"node": net.node_present, "branch": net.branch_present, "phase_shift": net.forest.shift_rad}
    if study.options.formulation == "dc":
        return data | {
            "reactance": net.z.imag * net.ratio, "demand_p": study.demand.real + net.shunt.real[:, None],
            "per_limit": 1 / (np.minimum(net.rating_start, net.rating_end) * net.max_loading),
        }
    data |= {"v_min": net.vm_min**2, "v_max": net.vm_max**2, "shunt_p": net.shunt.real, "shunt_q": -net.shunt.imag}
    return data | _of_branches(study) | _of_demand(study)


def _of_branches(study: Study) -> dict[str, np.ndarray]:
    net = study.network
    turn = (net.z / net.z_end).conj()
    # Scaling each cone by its branch's usual flow keeps the two sides of l·w alike.
    fed = net.forest.downstream(abs(study.demand).max(axis=1))
    usual = np.clip(np.minimum(fed[net.start], fed[net.end]), 0.05, 1)
    data = {
        "r": net.z.real, "x": net.z.imag, "z_squared": abs(net.z) ** 2, "per_ratio_squared": net.ratio**-2.0,
        "turn_real": turn.real, "turn_imag": turn.imag, "turn_squared": abs(turn) ** 2,
        "usual": usual, "per_usual": 1 / usual,
    }
    ends = ("start", net.y_start, net.rating_start * net.ratio[:, None]), ("end", net.y_end, net.rating_end)
    for side, y, rating in ends:
        data |= {f"g_{side}": y.real, f"b_{side}": y.imag, f"y_squared_{side}": abs(y) ** 2}
        data |= {f"per_{side}_{power}": (rating * net.max_loading) ** -power for power in (1, 2)}
    return data


def _of_demand(study: Study) -> dict[str, np.ndarray]:
    """``reach`` is the most by which the voltage can change a node's demand, as a share of it."""
    net, data = study.network, {}
    for kind, part in (("p", np.real), ("q", np.imag)):
        data[f"demand_{kind}"] = part(study.demand)
        if len(net.voltage_dependent):
            current, impedance = abs(part(net.current_share))[:, None], abs(part(net.impedance_share))[:, None]
            ends = (current * abs(vm - 1) + impedance * abs(vm**2 - 1) for vm in (net.vm_min, net.vm_max.clip(max=2)))
            data |= {f"fixed_size_{kind}": abs(part(study.demand)), f"reach_{kind}": np.maximum(*ends)}
    return data


def wiring_alone(study: Study) -> Study:
    """The study with 1 for all that ``network_data`` reads. It still shows which limits exist."""
    net = study.network
    nodes, branches = np.ones(len(net.reference)), np.ones(len(net.start))

    def exists(limit: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(limit).any(axis=1, keepdims=True), 1.0, np.inf)

    return replace(study, demand=nodes[:, None], network=replace(
        net, forest=replace(net.forest, distance=nodes, shift_rad=branches), shunt=nodes,
        vm_min=nodes[:, None], vm_max=exists(net.vm_max), bus_vm_min=nodes[:0], bus_vm_max=nodes[:0],
        z=branches, z_end=np.where(net.z == net.z_end, 1.0, 2.0), y_start=branches, y_end=branches, ratio=branches,
        rating_start=exists(net.rating_start), rating_end=exists(net.rating_end), max_loading=branches[:, None],
    ))
