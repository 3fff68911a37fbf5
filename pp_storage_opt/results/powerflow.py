"""pandapower's power flow at the steps of a schedule."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ..parallel import run_all
from ..study.arrays import batches, take_steps
from ..study.conversion import (
    closed_branches,
    converged,
    dc_flows,
    flows_at,
    node_demand,
    node_voltages,
    nodes_of,
    quiet,
)
from ..study.copies import copies_at_once, side_by_side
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
_HEAVY_CALLS = 12
_PIECES = 8  # into which a call that fails is split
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
        return cls(never, never.copy(), vm, vm * (1 + 1j), np.full((len(network.start), steps), np.nan))

    def take(self, steps: np.ndarray) -> "Flow":
        """The flow at some steps."""
        return Flow(*(getattr(self, field.name)[..., steps] for field in fields(Flow)))

    def with_steps(self, steps: np.ndarray, results: "Flow") -> "Flow":
        """A copy with other results at some steps."""
        flow = Flow(*(getattr(self, field.name).copy() for field in fields(Flow)))
        flow.set_steps(steps, results)
        return flow

    def set_steps(self, steps: np.ndarray, results: "Flow") -> None:
        """Put in other results at some steps."""
        for field in fields(Flow):
            getattr(self, field.name)[..., steps] = getattr(results, field.name)


class Run(NamedTuple):
    """Some steps of a schedule, for ``runpp``."""

    inputs: Inputs
    network: Network
    schedule: Frames
    steps: np.ndarray


class _Part(NamedTuple):
    """Some steps of one switching state. Its network and its schedule have only these."""

    net: pandapowerNet
    network: Network
    schedule: Frames
    steps: int

    def take(self, steps: np.ndarray) -> "_Part":
        schedule = {key: frame.iloc[steps] for key, frame in self.schedule.items()}
        return _Part(self.net, take_steps(self.network, steps), schedule, len(steps))


def run_power_flows(inputs: Inputs, network: Network, schedule: Frames, steps: np.ndarray, dc: bool = False) -> Flow:
    """Solve some steps: equal ones once, many in one call, and long runs on all cores."""
    return run_together([Run(inputs, network, schedule, steps)], dc)[0]


def run_together(runs: Sequence[Run], dc: bool = False) -> list[Flow]:
    """The same for several nets that differ only in some cells, such as those of outages."""
    net = runs[0].inputs.net
    divided = [_divided(run, copies_at_once(net, alike=True)) for run in runs]
    every = [part for parts, _ in divided for part in parts]
    tasks = [(batch, dc) for batch in batches(every, lambda part: part.steps, copies_at_once(net, alike=False))]
    flows = iter([flow for solved in run_all(_run_batch, tasks, heavy=len(tasks) > _HEAVY_CALLS) for flow in solved])
    return [_joined(list(islice(flows, len(parts)))).take(order) for parts, order in divided]


def _divided(run: Run, most: int) -> tuple[list[_Part], np.ndarray]:
    """The distinct steps in parts of at ``most`` so many, and where each step of the run is among them."""
    inputs, network, schedule, steps = run
    state = np.broadcast_to(network.state[0], len(inputs.time))
    digests = [_digest(key, frame, steps, network.base_mva) for key, frame in schedule.items() if key != SOC]
    _, first, like = np.unique(np.c_[state[steps], *digests], axis=0, return_index=True, return_inverse=True)
    distinct = np.sort(steps[first])
    groups = [
        group for alike in (distinct[state[distinct] == each] for each in np.unique(state[distinct]))
        for group in np.array_split(alike, -(-len(alike) // most))
    ]
    whole = _Part(inputs.net, network, schedule, len(state))
    return list(map(whole.take, groups)), pd.Index(np.concatenate(groups)).get_indexer(steps[first[like.ravel()]])


def _digest(key: Key, frame: pd.DataFrame, steps: np.ndarray, base_mva: float) -> list[int]:
    """A number per step. Powers that differ by the solver's noise are the same."""
    values = frame.to_numpy(dtype=float)[steps]
    if key[1] in ("p_mw", "q_mvar"):
        values = (values / (_NOISE * base_mva)).round() + 0.0  # which makes −0 a 0
    return [hash(row.tobytes()) for row in values]


def _joined(flows: list[Flow]) -> Flow:
    return Flow(*(np.hstack([getattr(flow, field.name) for flow in flows]) for field in fields(Flow)))


def _run_batch(parts: list[_Part], dc: bool) -> list[Flow]:
    """Solve some parts in one call. A step that diverges spoils all, so a failed batch is split."""
    first, copies = parts[0], [part.steps for part in parts]
    # A single step keeps its indices, and the results from which the user's options may start.
    joined = side_by_side([part.net for part in parts], copies) if sum(copies) > 1 else working_copy(first.net)
    _set_schedules(joined, [(part.net, part.schedule, part.steps) for part in parts])
    with quiet():
        if _solve_dc(joined) if dc else _solve(joined, _starts(first.net, first.network.base_mva, sum(copies))):
            return list(_read_flows(joined, parts, dc))
    if len(parts) > 1:
        smaller = batches(parts, lambda part: part.steps, sum(copies) // _PIECES)
        return [flow for batch in smaller for flow in _run_batch(batch, dc)]
    if first.steps > 1:
        pieces = np.array_split(np.arange(first.steps), min(first.steps, _PIECES))
        return [_joined([_run_batch([first.take(piece)], dc)[0] for piece in pieces])]
    return [replace(Flow.unsolved(first.network, 1), by_runpp=np.ones(1, dtype=bool))]


def net_at_steps(net: pandapowerNet, schedule: Frames, steps: int) -> pandapowerNet:
    """A private net with an island for each of the schedule's steps."""
    joined = side_by_side([net], [steps]) if steps > 1 else net
    _set_schedules(joined := working_copy(joined), [(net, schedule, steps)])
    return joined


def _set_schedules(joined: pandapowerNet, parts: list[tuple[pandapowerNet, Frames, int]]) -> None:
    """Give each copy of the net its step's values, and a scaling of 1 where that is folded in."""
    columns, ends = dict[Key, np.ndarray](), np.cumsum([steps for *_, steps in parts])
    for (net, schedule, steps), end in zip(parts, ends, strict=True):
        for (element, variable), frame in schedule.items():
            if variable not in net[element] or (element, variable) == SOC or variable.startswith(("min_", "max_")):
                continue
            folded = {"scaling": 1.0} if variable in SCALED.get(element, ()) else {}
            for name, values in {variable: frame.to_numpy(), **folded}.items():
                if (element, name) not in columns:
                    columns[element, name] = joined[element][name].astype(float).to_numpy(copy=True)
                by_copy = columns[element, name].reshape(ends[-1], -1)
                by_copy[end - steps : end, net[element].index.get_indexer(frame.columns)] = values
    for (element, name), column in columns.items():
        joined[element][name] = column > 0 if name in SWITCHES else column


def _read_flows(joined: pandapowerNet, parts: list[_Part], dc: bool) -> Iterator[Flow]:
    """The results of each part, on the nodes and branches of its network."""
    if dc:
        supplied, flow = dc_flows(joined)
        vm, supply, currents = np.full(len(supplied), np.nan), supplied.astype(complex), np.array([flow, flow])
        supply.imag = np.nan
    else:
        injection, *at_ends = flows_at(joined, voltages := node_voltages(joined))
        vm, supply, currents = abs(voltages), injection + node_demand(joined), np.array(at_ends)
    ends = np.cumsum([part.steps for part in parts])
    branches, of_bus = closed_branches(joined, ends[-1]), nodes_of(joined, joined.bus.index.to_numpy())
    by_copy = np.argsort(branches.copy, kind="stable")
    by_part = np.split(by_copy, np.searchsorted(branches.copy[by_copy], ends[:-1]))
    for (_, network, _, steps), end, own in zip(parts, ends, by_part, strict=True):
        state, at_branch, base = network.state[0, 0], own.reshape(steps, -1).T, network.base_mva
        nodes, at_node = network.node_state == state, np.zeros((len(network.node_state) + 1, steps), dtype=int)
        at_node[network.node_of_bus[state]] = of_bus.reshape(ends[-1], -1)[end - steps : end].T
        present = nodes[network.start]
        # The nodes that pandapower adds are all ends of branches.
        at_node[network.start[present]] = branches.start[at_branch]
        at_node[network.end[present]] = branches.end[at_branch]
        found, at_node = Flow.unsolved(network, steps), at_node[:-1][nodes]
        found.vm[nodes], powers = vm[at_node], supply[at_node]
        found.supply.real[nodes], found.supply.imag[nodes] = powers.real / base, powers.imag / base
        ratings = network.rating_start[present], network.rating_end[present]
        found.loading[present] = np.maximum(*(currents[side, at_branch] / ratings[side] for side in (0, 1))) / base
        yield replace(found, converged=np.ones(steps, dtype=bool), by_runpp=np.ones(steps, dtype=bool))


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
