"""The verdict of the power flow on a plan."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..study.inputs import Inputs
from ..study.study import Study
from .ageing import scheduled_ageing
from .inverter_schedule import without_inverter_q
from .limits import describe_violations, labels, power_tolerance, violation_table
from .operation import Frames, Operation, device_values, scheduled_power
from .powerflow import Flow
from .rules.ageing import check_cycles_run
from .rules.balancing import check_offers
from .rules.curtailment import check_curtailment
from .rules.devices import check_devices
from .rules.grid import check_grid
from .rules.inverters import check_inverters
from .rules.rise import check_rise
from .rules.set_points import check_demand_response, check_set_points
from .rules.sizes import check_sizes
from .rules.staged_taps import check_taps_by_stage
from .rules.storage import check_storage

EXACT_VM_PU = 1e-5
EXACT_SLACK = 1e-5  # of the net's own size


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """What the power flow finds at every step. Print it for a summary.

    Attributes:
        ok: every step converged and every rule holds, also in outages and coupled nets.
        exact: the model's voltages and slack power match the power flow's, and its coupled nets match too.
        max_vm_error_pu, max_slack_error_mw: the largest differences between the model and the power flow.
        violations: a row per step, element and broken limit, also of outages and coupled nets.
        converged: for each step, whether the power flow has a solution.
        vm_pu, loading_percent, slack_p_mw: the power flow's results, a row per step.
        rise_percent: with ``max_rise_percent``, how far each voltage is above that without feed-in, a row per step.
        components: the checks of coupled nets, by name.
        screened: the steps of a long study that were far from all limits in a batched power flow, and that ``runpp``
            did not solve again. ``validate`` leaves none.
        outages: a row per outage, with its extremes and its own ``ok``.
        outage_schedules: by outage, what is set while it lasts.
        ageing: for each ``storage`` that fades or has a cycle limit, a row per ``year`` of the horizon, or else of its
            life: its ``cycles``, and at the year's end ``age_years``, ``capacity_mwh`` and ``capacity_percent``.
        activation: a row for each direction in which balancing is offered, with the extremes while all offers are
            called, and its own ``ok``.
        scenarios: with scenarios, the check of each by name. ``ok``, ``exact``, the errors and ``violations`` then
            cover them all, and the rest is that of one.
    """

    ok: bool
    exact: bool
    max_vm_error_pu: float
    max_slack_error_mw: float
    violations: pd.DataFrame
    converged: pd.Series
    vm_pu: pd.DataFrame
    loading_percent: pd.DataFrame
    slack_p_mw: pd.DataFrame
    components: dict[str, Any] = field(default_factory=dict)
    screened: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    outages: pd.DataFrame = field(default_factory=pd.DataFrame)
    outage_schedules: dict[int, Frames] = field(default_factory=dict)
    rise_percent: pd.DataFrame = field(default_factory=pd.DataFrame)
    ageing: pd.DataFrame = field(default_factory=pd.DataFrame)
    activation: pd.DataFrame = field(default_factory=pd.DataFrame)
    scenarios: dict[str, "Validation"] = field(default_factory=dict)

    def __str__(self) -> str:
        if self.scenarios:
            return "\n".join(f"Scenario {name!r}: {own}" for name, own in self.scenarios.items())
        steps = len(self.converged)
        verdict = "all limits hold" if self.ok else "LIMITS ARE BROKEN"
        lines = [f"Power flow at {steps} step{'s' * (steps > 1)}: {verdict}."]
        if len(self.screened):
            lines.append(f"runpp solved {steps - len(self.screened)} of them; the others are far from all limits.")
        if len(self.outages):
            lines.append(f"Outages that hold, whenever they begin: {self.outages.ok.sum()} of {len(self.outages)}.")
        if len(self.activation):
            each = (f"{'hold' if ok else 'BREAK'} {way}ward" for way, ok in self.activation.ok.items())
            lines.append(f"With all balancing offers called, the grid's limits {' and '.join(each)}.")
        lines += [f"  {line}" for line in describe_violations(self.violations, steps, self.outages)]
        if self.converged.any():
            lines.append(
                f"The model is {'exact' if self.exact else 'NOT EXACT'}: its voltages are off by up to "
                f"{self.max_vm_error_pu:.2g} pu, and its slack power by up to {self.max_slack_error_mw:.2g} MW."
            )
        return "\n".join([*lines, *map(str, self.components.values())])

    __repr__ = __str__


def without_schedule_rules(validation: Validation) -> Validation:
    """For an operation that no model made. What its schedule leaves out stays at its set point."""
    violations = validation.violations[validation.violations.constraint != "missing_schedule"].reset_index(drop=True)
    return replace(validation, ok=violations.empty, violations=violations)


def check_operation(inputs: Inputs, study: Study, operation: Operation, flow: Flow, planned: bool = True) -> Validation:
    """Compare the power flows of an operation with the limits and with the model.

    Only one that is ``planned`` has to close its cycles, and to keep the sizes that were on offer.
    """
    network, devices = study.network, study.devices
    running = devices.present & (device_values(inputs, study, operation.decisions, "in_service", np.ones(1)) == 1)
    p_mw, slack_error = _device_power(inputs, study, operation, flow, running)
    rise_percent, of_rise = check_rise(inputs, study, flow)
    chosen, offers = without_inverter_q(inputs, operation.decisions), operation.offers
    aged = scheduled_ageing(inputs, study.options, operation.decisions)
    violations = violation_table([
        *check_grid(inputs, study, flow),
        *of_rise,
        *check_devices(inputs, study, flow, chosen, p_mw, running),
        *check_inverters(inputs, study, flow, operation.decisions),
        *check_set_points(inputs, study, chosen),
        *check_demand_response(inputs, study, operation.decisions),
        *check_curtailment(inputs, study, operation.decisions),
        *(check_storage(inputs, study, operation.decisions, offers) if planned else [check_cycles_run(study, aged)]),
        *check_offers(inputs, study, operation.decisions, offers),
        *check_taps_by_stage(inputs, study, flow, operation.decisions),
        *(check_sizes(inputs, study.options, power_tolerance(study)) if planned else ()),
    ])
    vm_pu = pd.DataFrame(network.at_buses(flow.vm).T, columns=inputs.net.bus.index)
    vm_errors = (vm_pu - operation.expected["bus", "vm_pu"].reindex(columns=vm_pu.columns)).abs()
    vm_error, all_compared = float(vm_errors.max().max()), vm_errors.isna().equals(vm_pu.isna())
    close = vm_error <= EXACT_VM_PU and slack_error <= EXACT_SLACK * network.base_mva

    def frame(elements: np.ndarray, positions: np.ndarray, values: np.ndarray) -> pd.DataFrame:
        index = pd.MultiIndex.from_arrays([elements, labels(inputs, elements, positions)], names=["element", "index"])
        return pd.DataFrame(values, index=index).groupby(level=[0, 1]).max().T

    rated = np.isin(network.element, ("line", "trafo", "trafo3w", "impedance"))
    return Validation(
        ok=violations.empty,
        exact=bool(flow.converged.all() and all_compared and close),
        max_vm_error_pu=vm_error,
        max_slack_error_mw=slack_error,
        violations=violations,
        converged=pd.Series(flow.converged),
        vm_pu=vm_pu,
        loading_percent=frame(network.element[rated], network.position[rated], 100 * flow.loading[rated]),
        slack_p_mw=frame(devices.element[devices.slack], devices.position[devices.slack], p_mw[devices.slack]),
        screened=np.flatnonzero(~flow.by_runpp),
        rise_percent=rise_percent,
        ageing=aged.table,
    )


def _device_power(
    inputs: Inputs, study: Study, operation: Operation, flow: Flow, running: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each device's MW in the power flow, and the most that a slack node differs from the model."""
    devices, network, base = study.devices, study.network, study.network.base_mva
    p_mw = scheduled_power(inputs, study, operation.decisions)
    p_mw = np.where(running, device_values(inputs, study, operation.expected, "p_mw", p_mw), 0.0)
    claimed = network.sum_at_nodes(devices.node, p_mw * (devices.sign * devices.holds_voltage)[:, None])
    at_device = devices.node, np.arange(len(study.time))
    slack = running & devices.slack[:, None]
    error = np.where(slack, (flow.supply.real * base - claimed)[at_device], 0.0)
    largest = float(np.nanmax(abs(error))) if flow.converged.any() else np.nan

    def at_node(values: np.ndarray) -> np.ndarray:
        return network.sum_at_nodes(devices.node, np.where(slack, values, 0.0))[at_device]

    # The slacks of a node keep the plan's split. The difference goes to those with room for it, and the rest to all.
    room = np.where(error > 0, devices.p_max * base - p_mw, p_mw - devices.p_min * base).clip(0, abs(error))
    taken = error * room / np.maximum(at_node(room), abs(error)).clip(min=1e-12)
    rest = np.where(slack, error - at_node(taken), 0.0) / np.maximum(at_node(np.ones(1)), 1)
    return p_mw + taken + rest, largest
