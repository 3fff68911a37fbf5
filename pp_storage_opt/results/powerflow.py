"""pandapower's power flow at the steps of a schedule."""

from contextlib import suppress
from dataclasses import dataclass, fields

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandas.util import hash_pandas_object

from ..parallel import run_all
from ..study.arrays import take_steps
from ..study.conversion import converged, dc_flows, flows_at, node_demand, node_voltages, quiet
from ..study.copies import copies_agree, places, side_by_side
from ..study.inputs import SCALED, Inputs, Key
from ..study.network import Network
from ..study.pf_options import own_numerics
from ..study.study import working_copy
from ..tables.profiles import SWITCHES
from .operation import SOC, Frames

_PLAIN: dict[str, object] = {"numba": False, "lightsim2grid": False, "only_v_results": True}
_STARTS: tuple[dict[str, object], ...] = (
    {}, {"init": "flat", "max_iteration": 50}, {"init": "dc", "max_iteration": 50}
)
_USUAL_TOLERANCE = 1e-8
_MISMATCH = 1e-6  # of the net's own size, at a node: a tenth of the error that a confirmed plan may have
_NOISE = 1e-8  # of the net's own size
_BUSES_AT_ONCE, _HEAVY_CALLS = 10_000, 12
# runpp raises UserWarning for contradictory set points, ValueError for a start that does not fit,
# and the others for a singular matrix.
_FAILURES = (pp.LoadflowNotConverged, UserWarning, ValueError, FloatingPointError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Flow:
    """In per unit; NaN where a step did not converge, or a node or branch is not part of it."""

    converged: np.ndarray
    by_runpp: np.ndarray  # per step; the others are the screening's
    vm: np.ndarray
    supply: np.ndarray  # complex, per node: from the elements that hold a voltage
    loading: np.ndarray  # per branch, a fraction

    @classmethod
    def unsolved(cls, network: Network, steps: int) -> "Flow":
        """A flow with no result at any step."""
        vm, never = np.full((len(network.node_state), steps), np.nan), np.zeros(steps, dtype=bool)
        return cls(never, never, vm, vm * (1 + 1j), np.full((len(network.start), steps), np.nan))

    def take(self, steps: np.ndarray) -> "Flow":
        """The flow at some steps."""
        return Flow(*(getattr(self, field.name)[..., steps] for field in fields(Flow)))

    def with_steps(self, steps: np.ndarray, results: "Flow") -> "Flow":
        """A copy with other results at some steps."""
        tables = [getattr(self, field.name).copy() for field in fields(Flow)]
        for table, field in zip(tables, fields(Flow), strict=True):
            table[..., steps] = getattr(results, field.name)
        return Flow(*tables)


def run_power_flows(inputs: Inputs, network: Network, schedule: Frames, steps: np.ndarray, dc: bool = False) -> Flow:
    """Solve some steps: equal ones once, many in one call, and long runs on all cores."""
    net, state = working_copy(inputs.net), np.broadcast_to(network.state[0], len(inputs.time))
    digests = [_digest(key, frame.iloc[steps], network.base_mva) for key, frame in schedule.items() if key != SOC]
    keys = np.column_stack([state[steps].astype(np.uint64), *digests])
    _, first, like = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    distinct = np.sort(steps[first])
    most = max(1, _BUSES_AT_ONCE // len(net.bus)) if copies_agree(net, network) else 1
    batches = [
        batch for alike in (distinct[state[distinct] == each] for each in np.unique(state[distinct]))
        for batch in np.array_split(alike, -(-len(alike) // most))
    ]
    tasks = [(net, *_at(network, schedule, batch), len(batch), dc) for batch in batches]
    flow = _joined(list(run_all(_run_batch, tasks, heavy=len(tasks) > _HEAVY_CALLS)))
    return flow.take(pd.Index(np.concatenate(batches)).get_indexer(steps[first[like.ravel()]]))


def _digest(key: Key, frame: pd.DataFrame, base_mva: float) -> pd.Series:
    """A number per step. Powers that differ by the solver's noise are the same."""
    if key[1] in ("p_mw", "q_mvar"):
        frame = (frame / (_NOISE * base_mva)).round() + 0.0  # which makes −0 a 0
    return hash_pandas_object(frame, index=False)


def _at(network: Network, schedule: Frames, steps: np.ndarray) -> tuple[Network, Frames]:
    return take_steps(network, steps), {key: frame.iloc[steps] for key, frame in schedule.items()}


def _joined(flows: list[Flow]) -> Flow:
    return Flow(*(np.hstack([getattr(flow, field.name) for flow in flows]) for field in fields(Flow)))


def _run_batch(net: pandapowerNet, network: Network, schedule: Frames, steps: int, dc: bool) -> Flow:
    """Solve steps of one switching state together. One that diverges spoils all, so a failed batch is split."""
    joined = side_by_side(net, steps)
    _set_schedule(joined, net, schedule)
    with quiet():
        solved = _solve_dc(joined) if dc else _solve(joined, _starts(net, network.base_mva, steps))
    if not solved and steps > 1:
        parts = np.array_split(np.arange(steps), min(steps, 8))
        return _joined([_run_batch(net, *_at(network, schedule, part), len(part), dc) for part in parts])
    vm = np.full((len(network.node_state), steps), np.nan)
    supply = np.full(vm.shape, complex(np.nan, np.nan))
    currents = np.full((2, len(network.start), steps), np.nan)
    if solved:
        state = network.state[0, 0]
        nodes, (at_node, at_branch) = network.node_state == state, places(joined, steps, network, state)
        if dc:
            supplied, flow = dc_flows(joined)
            supply.real[nodes], currents[:, nodes[network.start]] = supplied[at_node], flow[at_branch]
        else:
            voltages = node_voltages(joined)
            injection, *ends = flows_at(joined, voltages)
            vm[nodes], supply[nodes] = abs(voltages)[at_node], (injection + node_demand(joined))[at_node]
            currents[:, nodes[network.start]] = np.array(ends)[:, at_branch]
    loading = np.maximum(currents[0] / network.rating_start, currents[1] / network.rating_end) / network.base_mva
    supply.real /= network.base_mva
    supply.imag /= network.base_mva
    return Flow(np.full(steps, solved), np.ones(steps, dtype=bool), vm, supply, loading)


def _set_schedule(joined: pandapowerNet, net: pandapowerNet, schedule: Frames) -> None:
    """Give each copy of the net its step's values, and a scaling of 1 where that is folded in."""
    for (element, variable), frame in schedule.items():
        if variable not in net[element] or (element, variable) == SOC or variable.startswith(("min_", "max_")):
            continue
        settings = {variable: frame.to_numpy(), **({"scaling": 1.0} if variable in SCALED.get(element, ()) else {})}
        for name, values in settings.items():
            column = joined[element][name].astype(float).to_numpy(copy=True)
            column.reshape(len(frame), -1)[:, net[element].index.get_indexer(frame.columns)] = values
            joined[element][name] = column > 0 if name in SWITCHES else column


def _starts(net: pandapowerNet, base_mva: float, steps: int) -> list[dict[str, object]]:
    """The settings to try in turn. Only a single step gets other starts, since a batch is split first."""
    starts = [*_STARTS, *filter(None, [own_numerics(net)])] if steps == 1 else [_STARTS[0]]
    # runpp's tolerance is in per unit of sn_mva, which may be thousands of times what the net draws.
    finer = _MISMATCH * base_mva / net.sn_mva
    if finer < net.user_pf_options.get("tolerance_mva", _USUAL_TOLERANCE):
        starts.insert(0, {"tolerance_mva": finer})
    return starts


def solve_step(net: pandapowerNet, base_mva: float) -> bool:
    """Solve the net as it stands for its voltages, and say whether that converged."""
    with quiet():
        # Reactive limits are enforced from the gens' results.
        voltages_only = {"only_v_results": not net.user_pf_options.get("enforce_q_lims")}
        return _solve(net, [start | voltages_only for start in _starts(net, base_mva, 1)])


def _solve(net: pandapowerNet, starts: list[dict[str, object]]) -> bool:
    for start in starts:
        with suppress(*_FAILURES):
            pp.runpp(net, **_PLAIN | start)
            if converged(net):
                return True
    return False


def _solve_dc(net: pandapowerNet) -> bool:
    # rundcpp would ignore the net's options and its asymmetric elements, and so solve another grid than the model's.
    net.user_pf_options = {**net.user_pf_options, "ac": False}
    with suppress(*_FAILURES):
        pp.runpp(net, numba=False, lightsim2grid=False)
        return True
    return False
