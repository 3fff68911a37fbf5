"""pandapower's own power flow on a sample of the results, which our batched one has to match."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd

from ..errors import SolverError
from ..grid.room.readings import Probes
from ..results.inverter_schedule import with_inverter_q
from ..results.powerflow import run_power_flows
from ..study.arrays import take_steps
from ..study.study import working_copy
from ..study.taps import Taps
from .situation import Case

_SAMPLE = 6
_SAME_VM_PU, _SAME_LOADING = 1e-5, 1e-3


def confirm(case: Case, probes: Probes, size: np.ndarray, taps: np.ndarray) -> None:
    """Raises ``SolverError`` if ``runpp`` finds other voltages or loadings, from the smallest result to the largest."""
    grid = case.grid
    ranked = np.argsort(size, kind="stable")
    ranked = ranked[(size[ranked] > 0) & ~grid.is_rough[probes.step[ranked]]]
    if not len(ranked):
        return
    at = ranked[np.unique(np.linspace(0, len(ranked) - 1, _SAMPLE).astype(int))]
    probes, size, positions, given = probes[at], size[at], taps[0][:, at], grid.variants.inputs
    flows = [grid.flow((*positions[:, k].tolist(),), probes[np.r_[k]], size[[k]]) for k in range(len(at))]

    inputs = replace(given, net=working_copy(given.net), time=given.time.take(probes.step))
    decisions = {key: frame.iloc[probes.step].reset_index(drop=True) for key, frame in case.decisions.items()}
    decisions = with_inverter_q(inputs, grid.variants.study, decisions, np.hstack([flow.inverter_q for flow in flows]))
    schedule = inputs.schedule(decisions | Taps(grid.regulators, positions).frames())
    added = pp.create_sgens(inputs.net, inputs.net.bus.index[probes.bus], 0.0)
    by_curve = np.array([flow.inverter_q[-1, 0] if grid.q_curve is not None else 0.0 for flow in flows])
    fed = np.diag(1j * by_curve - size * probes.drawn) * grid.network.base_mva
    for name, values in (("p_mw", fed.real), ("q_mvar", fed.imag)):
        schedule["sgen", name] = pd.concat([schedule.get(("sgen", name)), pd.DataFrame(values, columns=added)], axis=1)
    found = run_power_flows(inputs, take_steps(grid.network, probes.step), schedule, np.arange(len(at)))

    for k in np.flatnonzero(found.converged):  # close to collapse, runpp may give up first
        vm_error = np.nanmax(abs(found.vm[:, k] - flows[k].vm[:, 0]))
        loading_error = np.nan_to_num(abs(found.loading[:, k] - flows[k].loading[:, 0])).max(initial=0)
        if vm_error > _SAME_VM_PU or loading_error > _SAME_LOADING:
            raise SolverError(
                f"runpp does not confirm the result at bus {given.net.bus.index[probes.bus[k]]} and step "
                f"{case.steps[probes.step[k]]}: its voltages differ by {vm_error:.2g} pu, and its loadings by "
                f"{100 * loading_error:.2g} %"
            )
