"""The grid with all balancing offers called at once, each way and at every step, by power flow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..study.inputs import Inputs
from ..study.study import Study
from ..tables.columns import ACTIVATED
from .inverter_schedule import without_inverter_q
from .limits import beyond, labels, power_tolerance, violation_table
from .offers import activations
from .operation import Frames, Operation, device_values, scheduled_power
from .powerflow import Flow
from .rules.grid import check_grid
from .rules.rise import check_rise
from .screening import SCREENED_ABOVE, Depth, Operated, solve_outage_steps, with_settled_inverters
from .validation import Validation


def with_activation(
    validation: Validation, inputs: Inputs, study: Study, operation: Operation, may_screen: bool
) -> Validation:
    """The verdict on the schedule and on its activation together. Taps and all other elements stay as scheduled."""
    is_long = may_screen and len(inputs.net.bus) * len(study.time) > SCREENED_ABOVE
    found, figures = [validation.violations], {}
    for way, mw, decisions in activations(study, operation.offers, without_inverter_q(inputs, operation.decisions)):
        decisions = with_settled_inverters(inputs, study, decisions)
        flow = solve_outage_steps([Operated(inputs, study, decisions)], Depth.EXTREMES if is_long else Depth.ALL)[0]
        own = violation_table([
            *check_grid(inputs, study, flow), *check_rise(inputs, study, flow)[1],
            *_check_supply(inputs, study, flow, decisions),
        ])
        own = own[own.step.isin(np.flatnonzero(mw))]
        found.append(own.assign(constraint=own.constraint + ACTIVATED[way]))
        vm, loading = study.network.at_buses(flow.vm)[:, mw > 0], 100 * flow.loading[:, mw > 0]
        figures[way] = {
            "max_mw": mw.max(), "min_vm_pu": -_highest(-vm), "max_vm_pu": _highest(vm),
            "max_loading_percent": _highest(loading), "ok": own.empty,
        }
    if not figures:
        return validation
    violations, table = violation_table(found), pd.DataFrame.from_dict(figures, orient="index").rename_axis("direction")
    return replace(validation, ok=violations.empty, violations=violations, activation=table)


def _highest(values: np.ndarray) -> float:
    return float(np.fmax.reduce(values, axis=None, initial=np.nan))


def _check_supply(inputs: Inputs, study: Study, flow: Flow, decisions: Frames) -> Iterator[pd.DataFrame]:
    """The slacks deliver the offers, and those that hold a voltage its reactive power. A node's count together."""
    d, network, base = study.devices, study.network, study.network.base_mva
    who, at = (d.element, labels(inputs, d.element, d.position)), (d.node, np.arange(len(study.time)))
    running = d.present & (device_values(inputs, study, decisions, "in_service", np.ones(1)) == 1)
    holding, slack = running & d.holds_voltage[:, None], running & d.slack[:, None]

    def pooled(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        return network.sum_at_nodes(d.node, np.where(among, values, 0.0))[at]

    by_gens = pooled(scheduled_power(inputs, study, decisions) * d.sign[:, None], holding & ~slack)
    for name, power, among, limits in (
        ("p_mw", flow.supply.real[at] * base - by_gens, slack, (d.p_min, d.p_max)),
        ("q_mvar", flow.supply.imag[at] * base, holding, (d.q_min, d.q_max)),
    ):
        for end, limit in zip(("min", "max"), limits, strict=True):
            values = np.where(among, power, np.nan)
            yield beyond(*who, f"{end}_{name}", values, pooled(limit, among) * base, power_tolerance(study))
