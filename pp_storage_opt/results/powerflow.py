"""pandapower's power flow at every step of a schedule."""

from contextlib import suppress
from dataclasses import dataclass, fields

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from ..parallel import run_all
from ..study.arrays import at_steps, take_steps
from ..study.conversion import can_recycle, converged, dc_flows, flows_at, node_demand, node_voltages, quiet
from ..study.inputs import SCALED, Inputs
from ..study.network import STRUCTURAL, Network
from ..study.study import working_copy
from ..tables.profiles import SWITCHES
from .operation import SOC, Frames

_PLAIN: dict[str, object] = {"numba": False, "lightsim2grid": False, "only_v_results": True}
_STRETCH = 400
_RECYCLE = {"bus_pq": True, "gen": True, "trafo": False}
# runpp raises UserWarning for contradictory set points, and the others for a singular matrix.
_FAILURES = (pp.LoadflowNotConverged, UserWarning, FloatingPointError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Flow:
    """In per unit; NaN where a step did not converge, or a node or branch is not part of it."""

    converged: np.ndarray
    vm: np.ndarray
    supply: np.ndarray  # complex, per node: from the elements that hold a voltage
    loading: np.ndarray  # per branch, a fraction


def run_power_flows(inputs: Inputs, network: Network, schedule: Frames, dc: bool = False) -> Flow:
    """Solve every step; long runs in stretches, side by side."""
    net, count = working_copy(inputs.net), len(inputs.time)
    tasks = [
        (net, take_steps(network, steps), {key: frame.iloc[steps] for key, frame in schedule.items()}, len(steps), dc)
        for steps in np.array_split(np.arange(count), -(-count // _STRETCH))
    ]
    flows = list(run_all(_run_stretch, tasks, heavy=count > 3 * _STRETCH))
    return Flow(*(np.hstack([getattr(flow, field.name) for flow in flows]) for field in fields(Flow)))


def _run_stretch(net: pandapowerNet, network: Network, schedule: Frames, steps: int, dc: bool) -> Flow:
    """Solve each step on a copy of the net. While the grid stays the same, its matrices are reused."""
    net = working_copy(net)
    settings = _prepare(net, schedule)
    rebuild = np.full(steps, len(net.dcline) > 0)
    for key, frame in schedule.items():
        if key in STRUCTURAL or key[1] in SWITCHES:
            rebuild[1:] |= (frame.to_numpy()[1:] != frame.to_numpy()[:-1]).any(axis=1)
    solved = np.zeros(steps, dtype=bool)
    vm = np.full((len(network.node_state), steps), np.nan)
    supply = np.full(vm.shape, complex(np.nan, np.nan))
    currents = np.full((2, len(network.start), steps), np.nan)
    for step in range(steps):
        for element, variable, column, positions, values in settings:
            column[positions] = values[step]
            net[element][variable] = column.copy()
        with quiet():
            solved[step] = _solve_dc(net) if dc else _solve(net, step > 0 and solved[step - 1] and not rebuild[step])
        if not solved[step]:
            continue
        nodes = network.node_state == at_steps(network.state, [step])[0, 0]
        branches = nodes[network.start]
        if dc:
            supply.real[nodes, step], currents[:, branches, step] = dc_flows(net)
        else:
            voltages = node_voltages(net)
            injection, currents[0, branches, step], currents[1, branches, step] = flows_at(net, voltages)
            vm[nodes, step], supply[nodes, step] = abs(voltages), injection + node_demand(net)
    loading = np.maximum(currents[0] / network.rating_start, currents[1] / network.rating_end) / network.base_mva
    supply.real /= network.base_mva
    supply.imag /= network.base_mva
    return Flow(solved, vm, supply, loading)


def _prepare(net: pandapowerNet, schedule: Frames) -> list[tuple[str, str, np.ndarray, np.ndarray, np.ndarray]]:
    """Set scaling to 1 where it is folded in, and list the columns to write at each step."""
    settings = []
    for (element, variable), frame in schedule.items():
        table = net[element]
        if variable in SCALED.get(element, ()):
            table.loc[frame.columns, "scaling"] = 1.0
        if variable in table and (element, variable) != SOC and not variable.startswith(("min_", "max_")):
            column = table[variable].to_numpy(dtype=bool if variable in SWITCHES else float, copy=True)
            settings.append((element, variable, column, table.index.get_indexer(frame.columns), frame.to_numpy()))
    return settings


def _solve(net: pandapowerNet, recycle: bool) -> bool:
    fresh: list[dict[str, object]] = [{}, {"init": "flat", "max_iteration": 50}, {"init": "dc", "max_iteration": 50}]
    recycle = recycle and can_recycle(net)
    attempts: list[dict[str, object]] = [{"recycle": _RECYCLE}, *fresh] if recycle else fresh
    for attempt in attempts:
        with suppress(*_FAILURES):
            pp.runpp(net, **_PLAIN, **attempt)
            if converged(net):
                return True
    return False


def _solve_dc(net: pandapowerNet) -> bool:
    with suppress(*_FAILURES):
        pp.rundcpp(net, numba=False)
        return True
    return False
