"""Notes on elements that their own data keep idle. The plan is right for such data, but they are seldom meant."""

import numpy as np

from ..tables.candidates import read_candidate_table
from ..tables.demand_response import read_demand_response
from ..tables.frames import read_added_columns
from .arrays import names
from .inputs import Inputs


def note_idle_elements(inputs: Inputs) -> None:
    """Name each idle element, with the column that keeps it so."""
    one_step_periods = bool(inputs.time.first.all())
    _storage(inputs, one_step_periods)
    _candidates(inputs, one_step_periods)
    _demand_response(inputs)
    _set_points(inputs)
    _profiles(inputs)
    _taps(inputs)


def _storage(inputs: Inputs, one_step_periods: bool) -> None:
    controllable = inputs.column("storage", "controllable") == 1
    for idle, text in (
        ((inputs.series("storage", "max_p_mw") <= 0).all(axis=1),
         "As max_p_mw is not above 0, {} cannot charge, and so has nothing to discharge within a period."),
        ((inputs.series("storage", "min_p_mw") >= 0).all(axis=1),
         "As min_p_mw is not below 0, {} cannot discharge, and so charges only what it loses within a period."),
        (inputs.column("storage", "min_e_mwh") == inputs.column("storage", "max_e_mwh"),
         "With min_e_mwh equal to max_e_mwh, {} can shift no energy."),
        (inputs.column("storage", "self_discharge_percent_per_day") == 100,
         "With self_discharge_percent_per_day at 100, {} can shift no energy."),
        (one_step_periods, "In periods of one step, {} can shift no energy: see set_time_steps."),
    ):
        inputs.note("storage", controllable & idle, text)
    unset = (inputs.scaled("storage", "p_mw") == 0).all(axis=1) & ~inputs.profiled("storage", "p_mw", "scaling")
    inputs.note("storage", ~controllable & unset, "Not controllable and set to 0 MW, so the plan leaves {} idle.")


def _candidates(inputs: Inputs, one_step_periods: bool) -> None:
    table = read_candidate_table(inputs.net)
    room = read_added_columns(inputs.net, "bus").max_storage_e_mwh[table.bus].to_numpy()
    smallest = np.fmax(table.min_size_mwh, table.unit_e_mwh.fillna(table.unit_p_mw * table.min_duration_h))
    for idle, cause in (
        (table.max_e_mwh == 0, "max_e_mwh is 0"),
        (table.max_p_mw == 0, "max_p_mw is 0"),
        (table.min_soc_percent == table.max_soc_percent, "min_soc_percent equals max_soc_percent"),
        (table.self_discharge_percent_per_day == 100, "self_discharge_percent_per_day is 100"),
        ((room == 0) | (room * (1 + 1e-9) < smallest), "max_storage_e_mwh of its bus is below its smallest size"),
        (np.full(len(table), one_step_periods), "every period has one step (see set_time_steps)"),
    ):
        if idle.any():
            inputs.notes.append(f"{names('storage_candidate', table.index[idle])}: can shift no energy, as {cause}.")


def _demand_response(inputs: Inputs) -> None:
    table = read_demand_response(inputs.net)
    if table.empty:
        return
    at = inputs.net.load.index.get_indexer(table.load)
    drawing = ((inputs.scaled("load", "p_mw") != 0) & (inputs.series("load", "in_service") == 1))[at]
    drawing = np.broadcast_to(drawing, (len(at), len(inputs.time))).astype(int)
    most_steps = np.add.reduceat(drawing, np.flatnonzero(inputs.time.first), axis=1).max(axis=1)
    for idle, cause in (
        (table.max_shift_percent == 0, "max_shift_percent is 0"),
        (most_steps == 0, "the load is out of service or draws no power"),
        (most_steps == 1, "the load draws power in only one step of a period"),
    ):
        if idle.any():
            inputs.notes.append(f"{names('demand_response', table.index[idle])}: shifts nothing, as {cause}.")


def _set_points(inputs: Inputs) -> None:
    for element in ("load", "sgen", "gen"):
        flag = inputs.column(element, "controllable")
        fixed = (flag == 0) & (inputs.column("gen", "slack") != 1) if element == "gen" else flag != 1
        fixed &= ~inputs.profiled(element, "p_mw", "scaling")
        unset = inputs.column(element, "p_mw") == 0
        offered = (inputs.series(element, "max_p_mw") > 0).any(axis=1)
        inputs.note(element, fixed & unset & offered, "Not controllable and set to 0 MW, so max_p_mw of {} is unused.")
        scaled_away = ~unset & (inputs.column(element, "scaling") == 0)
        inputs.note(element, fixed & scaled_away, "As scaling is 0, there is no active power at {}.")
    shut = (inputs.series("ext_grid", "min_p_mw") == 0) & (inputs.series("ext_grid", "max_p_mw") == 0)
    inputs.note("ext_grid", shut.all(axis=1), "With min_p_mw and max_p_mw at 0, no active power passes {}.")


def _profiles(inputs: Inputs) -> None:
    for element in ("load", "sgen", "storage", "gen"):
        for profile, factor in (("scaling", "p_mw"), ("p_mw", "scaling")):
            rows = inputs.profiled(element, profile) & ~inputs.profiled(element, factor)
            text = f"As {factor} is 0, the profile on {profile} gives {{}} no active power."
            inputs.note(element, rows & (inputs.column(element, factor) == 0), text)
    slack = inputs.column("gen", "slack") == 1
    text = "A slack's power follows from the balance, so the power profile of {} has no effect."
    inputs.note("gen", slack & inputs.profiled("gen", "p_mw", "scaling"), text)


def _taps(inputs: Inputs) -> None:
    for element in ("trafo", "trafo3w"):
        table = inputs.net[element]
        if "tap_changer_type" in table:
            untyped = table.tap_changer_type.isna().to_numpy() & (inputs.column(element, "tap_dependency_table") != 1)
            offset = inputs.series(element, "tap_pos") - inputs.column(element, "tap_neutral")[:, None]
            text = "As in runpp, tap_pos has no effect without a tap_changer_type: {}."
            inputs.note(element, untyped & (abs(offset) > 0).any(axis=1), text)
