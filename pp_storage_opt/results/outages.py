"""Every outage at every step, with the storage at its planned levels, by power flow."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..grid.powers import Powers
from ..options import Options
from ..planning.outages.contingency import Stage
from ..planning.outages.emergency_dispatch import EmergencyDispatch, PlannedStorage, emergency_dispatch
from ..planning.outages.taps import contingency_with_best_taps
from ..study.arrays import batches, names
from ..study.inputs import Inputs
from ..study.measures import NOTHING
from ..study.network import build_network
from ..study.outages import Outage, OutageGrids, build_outages
from ..study.reserves import outage_hours
from ..study.stages import NEW_BUS, NEW_STORAGE, STAGED
from ..study.study import Study
from ..study.variants import Variants, on_network
from ..tables.columns import IN_OUTAGE
from .ageing import AgedUnits, scheduled_ageing
from .as_built import built_stages
from .limits import UNSUPPLIED, broken, violation_table
from .operation import SOC, Frames, device_frames, scheduled
from .powerflow import Flow
from .rules.grid import check_grid
from .rules.taps import check_band
from .screening import SCREENED_ABOVE, Depth, Operated, solve_outage_steps, with_settled_inverters
from .validation import Validation

_MOVED = 1e-7  # per unit
_ENTRIES_AT_ONCE = 300_000  # nodes × steps × outages, whose flows wait for a call of runpp
_WORST = {
    "element": "first", "element_index": "first", "duration_h": "first", "min_vm_pu": "min", "max_vm_pu": "max",
    "max_loading_percent": "max", "storage_mw": "max", "storage_mwh": "max", "cut_mw": "max", "unsupplied": "max",
    "ok": "all",
}


class _Checked(NamedTuple):
    """One outage in one stage."""

    figures: pd.Series
    violations: pd.DataFrame
    actions: Frames


def with_outages(
    validation: Validation, inputs: Inputs, options: Options, decisions: Frames, depth: Depth
) -> Validation:
    """The verdict on the intact grid and on its outages together. ``inputs`` hold the plan's units and measures."""
    if not (outages := build_outages(inputs)):
        return validation
    if len(inputs.net.bus) * len(inputs.time) * len(outages) <= SCREENED_ABOVE // 10:
        depth = Depth.ALL
    checks: dict[int, list[_Checked]] = {outage.label: [] for outage in outages}
    aged = scheduled_ageing(inputs, options, decisions)
    for steps, variants in built_stages(inputs, options):
        own = np.arange(len(steps))
        stage = Stage(OutageGrids(variants, outages), NOTHING, own, own)
        storage = _planned_storage(variants, decisions, steps, aged)
        planned = {key: frame.iloc[steps] for key, frame in decisions.items() if key not in (SOC, NEW_STORAGE)}
        for dispatch, operated, flow in _solved(stage, outages, storage, depth):
            checks[dispatch.contingency.outage.label].append(_checked(dispatch, operated, flow, planned, steps))
    every = [check for own in checks.values() for check in own]
    table = pd.DataFrame([check.figures for check in every]).groupby(level=0, sort=False).agg(_WORST)
    violations = violation_table([validation.violations.assign(outage=-1), *(check.violations for check in every)])
    actions = {label: _joined([check.actions for check in own], len(inputs.time)) for label, own in checks.items()}
    return replace(
        validation, ok=violations.empty, violations=violations, outages=table.rename_axis("outage"),
        outage_schedules={label: frames for label, frames in actions.items() if frames},
    )


def _planned_storage(variants: Variants, decisions: Frames, steps: np.ndarray, aged: AgedUnits) -> PlannedStorage:
    """A unit whose level the schedule does not give has nothing to spare."""
    units = variants.study.units
    own = {SOC: decisions[SOC].iloc[steps]} if SOC in decisions else {}
    soc = scheduled(own, SOC, pd.Index(units.label), len(steps))
    energy = np.nan_to_num(soc) / 100 * units.e_max[:, None]
    capacity = aged.left_at(pd.Index(units.label), steps) * units.e_max[:, None]
    return PlannedStorage(capacity, units.p_max * np.isfinite(soc).all(axis=1), energy)


def _solved(
    stage: Stage, outages: tuple[Outage, ...], storage: PlannedStorage, depth: Depth
) -> Iterator[tuple[EmergencyDispatch, Operated, Flow]]:
    """What is done in each outage, and its power flow. Many outages share a call of ``runpp``."""
    study = stage.grids.intact.study
    dispatches = (emergency_dispatch(contingency_with_best_taps(stage, outage), study, storage) for outage in outages)
    pairs = ((dispatch, _operated(dispatch)) for dispatch in dispatches)
    for batch in batches(pairs, lambda pair: len(pair[1].study.network.reference) * len(study.time), _ENTRIES_AT_ONCE):
        dispatched, operated = zip(*batch, strict=True)
        yield from zip(dispatched, operated, solve_outage_steps(operated, depth), strict=True)


def _operated(dispatch: EmergencyDispatch) -> Operated:
    contingency = dispatch.contingency
    inputs, grid = contingency.variants.inputs_of(NOTHING, contingency.taps), contingency.variants.study
    taps = ((frame, inputs.net[element].tap_pos[frame.columns]) for (element, _), frame in inputs.chosen.items())
    if any((positions != in_table).any(axis=None) for positions, in_table in taps):
        grid = on_network(grid, inputs, build_network(inputs, grid.network.base_mva))
    decisions = inputs.chosen | _set_points(inputs, contingency.grid, dispatch.powers)
    return Operated(inputs, grid, with_settled_inverters(inputs, grid, decisions))


def _checked(
    dispatch: EmergencyDispatch, operated: Operated, flow: Flow, planned: Frames, steps: np.ndarray
) -> _Checked:
    contingency, outage, (inputs, grid, decisions) = dispatch.contingency, dispatch.contingency.outage, operated
    lost = {element: flags for element, flags in contingency.cut_off.items() if flags.any()}
    found = violation_table([
        *check_grid(inputs, grid, flow),
        *(
            found for regulator in contingency.taps.regulators if regulator.control
            for found in check_band(inputs, grid, flow, decisions, regulator)
        ),
        *(broken(element, inputs.net[element].index, UNSUPPLIED, flags) for element, flags in lost.items()),
    ])
    base, drawn = grid.network.base_mva, dispatch.powers.charge - dispatch.powers.discharge
    lasting = outage_hours(grid.time, outage.duration_h, np.flatnonzero(drawn.any(axis=0)))
    cut = (contingency.at_rest.device_p - dispatch.powers.device_p).clip(0)
    vm = pd.Series(grid.network.at_buses(flow.vm).ravel())
    figures = {
        "element": outage.element, "element_index": outage.row, "duration_h": outage.duration_h,
        "min_vm_pu": vm.min(), "max_vm_pu": vm.max(),
        "max_loading_percent": 100 * pd.Series(flow.loading.ravel()).max(),
        "storage_mw": abs(drawn).sum(axis=0).max() * base,
        "storage_mwh": (lasting @ abs(drawn).sum(axis=0)).max() * base,
        "cut_mw": cut.sum(axis=0).max() * base,
        "unsupplied": "; ".join(names(name, inputs.net[name].index[flags.any(axis=1)]) for name, flags in lost.items()),
        "ok": found.empty,
    }
    constraint = found.constraint.astype(str) + IN_OUTAGE
    found = found.assign(step=steps[found.step], constraint=constraint, outage=outage.label)
    return _Checked(pd.Series(figures, name=outage.label), found, _departures(inputs, decisions, planned, steps, base))


def _departures(inputs: Inputs, decisions: Frames, planned: Frames, steps: np.ndarray, base_mva: float) -> Frames:
    """What is set otherwise than in the plan. What only the plan sets goes back to its set point."""
    frames = {}
    for key in {**decisions, **planned}:
        if (key[0] not in STAGED and key != NEW_BUS) or key in decisions:
            rows = pd.Index(np.concatenate([own[key].columns for own in (decisions, planned) if key in own])).unique()
            now, usual = (inputs.final_values(key, rows, own.get(key)).astype(float) for own in (decisions, planned))
            noise = _MOVED * (base_mva if key[1].endswith(("_mw", "_mvar")) else 1)
            if (differs := (abs(now.to_numpy() - usual.to_numpy()) > noise).any(axis=0)).any():
                frames[key] = now.loc[:, differs].set_axis(steps)
    return frames


def _set_points(inputs: Inputs, grid: Study, powers: Powers) -> Frames:
    """Of all devices that can be set. A unit's power is that of its device."""
    devices, p, q = grid.devices, powers.device_p.copy(), powers.device_q.copy()
    stores = devices.of("storage")
    units = pd.Index(grid.units.label).get_indexer(inputs.net.storage.index[devices.position[stores]])
    p[stores] += (powers.charge - powers.discharge)[units]
    q[stores] -= powers.unit_q[units]
    return device_frames(inputs, grid, p, q)


def _joined(stages: list[Frames], steps: int) -> Frames:
    """NaN where an element has nothing to do in a stage."""
    keys = dict.fromkeys(key for frames in stages for key in frames)
    return {key: pd.concat([frames[key] for frames in stages if key in frames]).reindex(range(steps)) for key in keys}
