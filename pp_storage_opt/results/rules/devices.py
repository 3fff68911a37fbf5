"""Generators, ext_grids and controllable elements: their limits, ramps and commitment."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...study.inputs import Inputs
from ...study.study import Study
from ...study.timeline import Timeline
from ..limits import VM_TOLERANCE_PU, beyond, broken, labels, power_tolerance
from ..operation import Frames, chosen_variables, device_values
from ..powerflow import Flow

_ROUNDING_H = 1e-9


def check_devices(
    inputs: Inputs, study: Study, flow: Flow, decisions: Frames, p_mw: np.ndarray, running: np.ndarray
) -> Iterator[pd.DataFrame]:
    """``p_mw`` and ``running`` are per device and step."""
    devices, network, time, base = study.devices, study.network, study.time, study.network.base_mva
    who, tolerance = (devices.element, labels(inputs, devices.element, devices.position)), power_tolerance(study)
    steps = np.arange(len(time))

    def decided(variable: str) -> np.ndarray:
        return device_values(inputs, study, decisions, variable, np.array(np.nan))

    def pooled(limit: np.ndarray) -> np.ndarray:
        """A power flow tells only the sum of the reactive power of the devices that hold a node's voltage."""
        sharing = running & devices.holds_voltage[:, None]
        total = network.sum_at_nodes(devices.node, np.where(sharing, limit, 0.0))
        return np.where(sharing, total[devices.node, steps], limit) * base

    free_q = (devices.q_min != devices.q_set) | (devices.q_max != devices.q_set)
    for variable, chosen in chosen_variables(study):
        needed = chosen[:, None] & devices.present & (free_q | (variable != "q_mvar"))
        yield broken(*who, "missing_schedule", needed & np.isnan(decided(variable)))
    p = np.where(running, p_mw, np.nan)
    yield beyond(*who, "min_p_mw", p, devices.p_min * base, tolerance)
    yield beyond(*who, "max_p_mw", p, devices.p_max * base, tolerance)
    q = np.where(devices.holds_voltage[:, None], flow.supply.imag[devices.node, steps] * base, decided("q_mvar"))
    q = np.where(running, q, np.nan)
    yield beyond(*who, "min_q_mvar", q, pooled(devices.q_min), tolerance)
    yield beyond(*who, "max_q_mvar", q, pooled(devices.q_max), tolerance)
    yield beyond(*who, "max_s_mva", np.hypot(p, np.nan_to_num(q)), devices.s_max[:, None] * base, tolerance)
    held = running & ~devices.vm_free[:, None]
    yield beyond(*who, "fixed_vm_pu", np.where(held, decided("vm_pu"), np.nan), devices.vm_set, VM_TOLERANCE_PU)

    hours = (time.duration_h + time.duration_h[time.previous]) / 2
    ramp = np.where(time.first, np.nan, abs(p - p[:, time.previous])) / hours
    yield beyond(*who, "max_ramp_mw_per_h", ramp, devices.max_ramp[:, None] * base, tolerance / hours)
    yield broken(*who, "must_run", devices.present & ~running & ~devices.committable[:, None])
    if devices.committable.any():
        yield from _commitment(study, who, p, running)


def _commitment(
    study: Study, who: tuple[np.ndarray, np.ndarray], p_mw: np.ndarray, on: np.ndarray
) -> Iterator[pd.DataFrame]:
    """A state that a period begins with, or that its end cuts short, has no least time."""
    devices, time = study.devices, study.time
    switched = devices.committable[:, None] & (
        on != np.where(time.first, devices.initially_on[:, None], on[:, time.previous])
    )
    ends = ~time.last & np.roll(switched, -1, axis=1)
    lasted = np.where(ends, _hours_since(switched, time), np.nan)
    for name, state, least in (("up", on, devices.min_up_time_h), ("down", ~on, devices.min_down_time_h)):
        yield beyond(*who, f"min_{name}_time_h", np.where(state, lasted, np.nan), least[:, None], _ROUNDING_H)
    ramping, lowest = np.isfinite(devices.max_ramp)[:, None], devices.p_min * study.network.base_mva
    for name, when in (("max_start_p_mw", switched), ("max_stop_p_mw", ends)):
        yield beyond(*who, name, np.where(ramping & when, p_mw, np.nan), lowest, power_tolerance(study))


def _hours_since(switched: np.ndarray, time: Timeline) -> np.ndarray:
    """From the latest switch to the end of each step; infinite before a period's first."""
    hours = np.empty(switched.shape)
    for step, duration in enumerate(time.duration_h):
        before = np.inf if time.first[step] else hours[:, step - 1]
        hours[:, step] = np.where(switched[:, step], 0.0, before) + duration
    return hours
