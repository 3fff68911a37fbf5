"""The operation of storage, new or existing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...study.inputs import Inputs
from ...study.stages import NEW_STORAGE
from ...study.study import Study
from ...study.units import level_columns
from ...tables.planned import built_rows, candidates_of, planned_rows
from ..limits import SOC_TOLERANCE_PERCENT, beyond, broken, power_tolerance
from ..offers import Offers
from ..operation import SOC, Frames, scheduled
from .ageing import capacity_left, check_cycles, yearly_cycles
from .balancing import check_held_energy


def check_storage(inputs: Inputs, study: Study, decisions: Frames, offers: Offers) -> Iterator[pd.DataFrame]:
    """Each unit holds the limits of its own row, and a planned one also those of its candidate."""
    net, devices, steps = inputs.net, study.devices, len(study.time)
    planned = planned_rows(net.storage)
    index = net.storage.index[devices.position[devices.of("storage")]].union(planned.index)
    index = index.union(decisions[SOC].columns) if SOC in decisions else index
    if index.empty:
        return
    p_mw, q_mvar, soc = (scheduled(decisions, ("storage", name), index, steps) for name in ("p_mw", "q_mvar", SOC[1]))
    at, new, tolerance = net.storage.index.get_indexer(index), index.isin(planned.index), power_tolerance(study)
    yield broken("storage", index, "missing_schedule", np.isnan(p_mw + soc) | (new[:, None] & np.isnan(q_mvar)))

    # The plan's own rows are no devices, whose check covers the others.
    rating = inputs.column("storage", "sn_mva")[at, None]
    most = np.fmin(rating, inputs.column("storage", "max_s_mva")[at, None])
    yield beyond("storage", index[new], "max_s_mva", np.hypot(p_mw, q_mvar)[new], most[new], tolerance)
    for name, values in (("min_p_mw", p_mw), ("max_p_mw", p_mw), ("min_q_mvar", q_mvar), ("max_q_mvar", q_mvar)):
        yield beyond("storage", index[new], name, values[new], inputs.series("storage", name)[at[new]], tolerance)
    units = level_columns(inputs, at)
    unknown = index.isin(built_rows(net).index) & np.isnan(inputs.column("storage", "charge_efficiency")[at])
    there = scheduled(decisions, NEW_STORAGE, index, steps) != 0
    yield from _levels(study, units, p_mw, soc, unknown, there, offers)

    candidates = candidates_of(net, planned)
    who, mine = ("storage", candidates.index), index.get_indexer(candidates.index)
    charging, discharging = (candidates[[f"max_{way}_percent"]].to_numpy() / 100 for way in ("charge", "discharge"))
    yield beyond(*who, "max_charge_mw", p_mw[mine], charging * rating[mine], tolerance)
    yield beyond(*who, "max_discharge_mw", -p_mw[mine], discharging * rating[mine], tolerance)
    is_reactive = candidates[["reactive"]].to_numpy(bool)
    yield beyond(*who, "fixed_q_mvar", np.where(is_reactive, 0, q_mvar[mine]), 0.0, tolerance)
    as_offered = candidates.assign(max_e_mwh=units.max_e_mwh.to_numpy()[mine])
    yield from _levels(study, as_offered, p_mw[mine], soc[mine], unknown[mine], there[mine], offers)


def _levels(
    study: Study, units: pd.DataFrame, p_mw: np.ndarray, claimed: np.ndarray, unknown_losses: np.ndarray,
    there: np.ndarray, offers: Offers,
) -> Iterator[pd.DataFrame]:
    """The level follows from the power at the bus alone, so charging and discharging at once shows here.

    With unknown losses, as of a unit of format 1 whose candidate is gone, any lower level may be true.
    """
    if units.empty:
        return
    time, who = study.time, ("storage", units.index)

    def column(name: str) -> np.ndarray:
        return units[[name]].to_numpy(dtype=float)

    e_mwh = np.fmax(column("max_e_mwh"), 1e-12)
    stored = np.where(p_mw > 0, p_mw * column("charge_efficiency"), p_mw / column("discharge_efficiency"))
    gain = 100 * stored * time.duration_h / e_mwh
    kept = (1 - column("self_discharge_percent_per_day") / 100) ** (time.duration_h / 24 * there)
    start, soc = claimed[:, time.previous], np.empty(claimed.shape)
    ceiling = np.where(unknown_losses[:, None], claimed, np.inf)
    for step in range(len(time)):
        before = start[:, step] if time.first[step] else soc[:, step - 1]
        soc[:, step] = np.minimum(kept[:, step] * before + gain[:, step], ceiling[:, step])
    slack = SOC_TOLERANCE_PERCENT + 100 * power_tolerance(study) / e_mwh
    cycles = yearly_cycles(study, -gain.clip(max=0) / 100)
    left = capacity_left(study, units, cycles, there)
    yield check_cycles(study, units, cycles, slack / 100)
    yield beyond(*who, "min_soc_percent", soc, column("min_soc_percent") * left, slack)
    yield beyond(*who, "max_soc_percent", soc, column("max_soc_percent") * left, slack)
    at_start = np.where(time.first, start, soc[:, time.previous])
    yield from check_held_energy(study, units, offers, (at_start, soc), left, slack)
    first = np.where(time.first, start, np.nan)
    yield beyond(*who, "initial_soc_percent", first, column("initial_soc_percent") * left, slack)
    yield beyond(*who, "cycle_gap_percent", np.where(time.last, abs(soc - claimed), np.nan), 0.0, slack)
    yield beyond(*who, "level_gap_percent", np.where(time.last, np.nan, abs(soc - claimed)), 0.0, slack)
