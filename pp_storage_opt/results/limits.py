"""Which limits a power flow and its schedule break."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..study.arrays import names
from ..study.inputs import Inputs
from ..study.study import Study
from .operation import SOC, Frames, device_values
from .powerflow import Flow
from .sites import planned_rows, storage_rows

VM_TOLERANCE_PU, LOADING_TOLERANCE_PERCENT, SOC_TOLERANCE_PERCENT = 1e-4, 0.1, 0.1
POWER_TOLERANCE = 1e-4  # of the net's own size
COLUMNS = ["step", "element", "element_index", "constraint", "value", "limit", "excess"]
_UNITS = {"mw_per_h": "MW/h", "pu": "pu", "percent": "%", "mw": "MW", "mvar": "Mvar", "mva": "MVA"}
_UNITS |= {"bar": "bar", "m_per_s": "m/s", "kg_per_s": "kg/s", "kg": "kg"}


def find_violations(
    inputs: Inputs, study: Study, flow: Flow, decisions: Frames, p_mw: np.ndarray, running: np.ndarray
) -> pd.DataFrame:
    """A row per step, element and broken limit. ``p_mw`` and ``running`` are per device and step."""
    failed = pd.DataFrame({"step": np.flatnonzero(~flow.converged), "element": "net", "element_index": -1})
    found = [
        failed.assign(constraint="convergence", value=np.nan, limit=np.nan, excess=np.nan),
        *_grid(inputs, study, flow),
        *_devices(inputs, study, flow, decisions, p_mw, running),
        *_storage(inputs, study, decisions),
    ]
    table = pd.concat([frame for frame in found if len(frame)] or found[:1])
    # A trafo3w is three branches; its worst winding stands for it.
    table = table.sort_values("excess").drop_duplicates(COLUMNS[:4], keep="last")
    return table.sort_values(COLUMNS[:4], ignore_index=True)


def labels(inputs: Inputs, elements: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The index in its table of each element."""
    return np.array([inputs.net[name].index[at] if name in inputs.net else at
                     for name, at in zip(elements, positions, strict=True)], dtype=int)


def beyond(element: Any, index: Any, constraint: str, value: np.ndarray, limit: Any, tolerance: Any) -> pd.DataFrame:
    """The violations among values per element and step. A limit whose name starts with ``min_`` is a lower one."""
    limit = np.broadcast_to(limit, value.shape)
    excess = limit - value if constraint.startswith("min_") else value - limit
    rows, steps = at = np.nonzero(excess > tolerance)
    cells = (steps, np.broadcast_to(element, len(value))[rows], np.asarray(index)[rows], constraint)
    return pd.DataFrame(dict(zip(COLUMNS, (*cells, value[at], limit[at], excess[at]), strict=True)))


def _grid(inputs: Inputs, study: Study, flow: Flow) -> Iterator[pd.DataFrame]:
    network = study.network
    vm = network.at_buses(flow.vm)
    yield beyond("bus", inputs.net.bus.index, "min_vm_pu", vm, network.bus_vm_min, VM_TOLERANCE_PU)
    yield beyond("bus", inputs.net.bus.index, "max_vm_pu", vm, network.bus_vm_max, VM_TOLERANCE_PU)
    yield beyond(
        network.element, labels(inputs, network.element, network.position), "max_loading_percent",
        100 * flow.loading, 100 * network.max_loading, LOADING_TOLERANCE_PERCENT,
    )


def _devices(
    inputs: Inputs, study: Study, flow: Flow, decisions: Frames, p_mw: np.ndarray, running: np.ndarray
) -> Iterator[pd.DataFrame]:
    devices, network, time, base = study.devices, study.network, study.time, study.network.base_mva
    who, tolerance = (devices.element, labels(inputs, devices.element, devices.position)), POWER_TOLERANCE * base
    steps = np.arange(len(time))

    def pooled(values: np.ndarray, sharing: np.ndarray) -> np.ndarray:
        """A power flow tells only the sum of the devices that share a node's duty."""
        total = network.sum_at_nodes(devices.node, np.where(running & sharing[:, None], values, 0.0))
        return np.where(running, np.where(sharing[:, None], total[devices.node, steps], values), np.nan)

    p = pooled(p_mw, devices.slack)
    yield beyond(*who, "min_p_mw", p, pooled(devices.p_min * base, devices.slack), tolerance)
    yield beyond(*who, "max_p_mw", p, pooled(devices.p_max * base, devices.slack), tolerance)
    q = device_values(inputs, study, decisions, "q_mvar", np.array(np.nan))
    q = np.where(devices.holds_voltage[:, None], flow.supply.imag[devices.node, steps] * base, q)
    q = np.where(running, q, np.nan)
    yield beyond(*who, "min_q_mvar", q, pooled(devices.q_min * base, devices.holds_voltage), tolerance)
    yield beyond(*who, "max_q_mvar", q, pooled(devices.q_max * base, devices.holds_voltage), tolerance)
    yield beyond(*who, "max_s_mva", np.hypot(p, q), devices.s_max[:, None] * base, tolerance)
    hours = np.maximum(time.duration_h, time.duration_h[time.previous])
    ramp = np.where(running & running[:, time.previous] & ~time.first, abs(p_mw - p_mw[:, time.previous]), np.nan)
    yield beyond(*who, "max_ramp_mw_per_h", ramp / hours, devices.max_ramp[:, None] * base, tolerance / hours)


def _storage(inputs: Inputs, study: Study, decisions: Frames) -> Iterator[pd.DataFrame]:
    """The level follows from the power at the bus alone, so charging and discharging at once shows here."""
    if SOC not in decisions:
        return
    units, time, table = study.units, study.time, inputs.net.storage
    tolerance = POWER_TOLERANCE * study.network.base_mva
    power = decisions["storage", "p_mw"]
    if len(new := planned_rows(table).index.intersection(power.columns)):
        apparent = np.hypot(power[new], decisions["storage", "q_mvar"][new]).to_numpy().T
        rating = table.sn_mva[new] * table.in_service[new]
        yield beyond("storage", new, "max_s_mva", apparent, rating.to_numpy(dtype=float)[:, None], tolerance)
    rows = storage_rows(inputs, study)
    rows = rows[rows.isin(decisions[SOC].columns)]
    at, index = rows.index.to_numpy(dtype=int), rows.to_numpy()
    e_mwh = np.maximum(table.max_e_mwh[index].to_numpy(dtype=float)[:, None], 1e-12)
    p_mw, claimed = power[index].to_numpy().T, decisions[SOC][index].to_numpy().T
    stored = np.where(p_mw > 0, p_mw * units.charge_efficiency[at, None], p_mw / units.discharge_efficiency[at, None])
    gain, kept = 100 * stored * time.duration_h / e_mwh, units.kept(time.duration_h)[at]
    start, soc = claimed[:, time.previous], np.empty(claimed.shape)
    for step in range(len(time)):
        soc[:, step] = kept[:, step] * (start[:, step] if time.first[step] else soc[:, step - 1]) + gain[:, step]
    slack = SOC_TOLERANCE_PERCENT + 100 * tolerance / e_mwh
    yield beyond("storage", index, "min_soc_percent", soc, 100 * units.soc_min[at, None], slack)
    yield beyond("storage", index, "max_soc_percent", soc, 100 * units.soc_max[at, None], slack)
    yield beyond("storage", index, "cycle_gap_percent", np.where(time.last, abs(soc - claimed), np.nan), 0.0, slack)


def describe_violations(violations: pd.DataFrame, steps: int, most: int = 8) -> list[str]:
    """A line per kind of limit: which elements, at which steps, and the worst case."""
    lines = []
    for (element, constraint), rows in violations.groupby(["element", "constraint"]):
        when = _steps(rows.step.unique(), steps)
        if constraint == "convergence":
            lines.append(f"{'the power flow' if element == 'net' else element} does not converge at {when}")
            continue
        worst = rows.loc[rows.excess.idxmax()]
        unit = next(text for suffix, text in _UNITS.items() if constraint.endswith(suffix))
        lines.append(
            f"{constraint} of {names(element, np.unique(rows.element_index), most)} at {when}: "
            f"{worst.value:.5g} {unit} against {worst.limit:.5g} {unit}, {worst.excess:.3g} {unit} beyond "
            f"({element} {worst.element_index}, step {worst.step})"
        )
    return lines


def _steps(steps: np.ndarray, count: int) -> str:
    if len(steps) == 1:
        return f"step {steps[0]}"
    if len(steps) == count:
        return f"all {count} steps"
    steps = np.sort(steps)
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"{len(steps)} of {count} steps ({', '.join(spans[:4])}{', ...' * (len(spans) > 4)})"
