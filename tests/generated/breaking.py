"""Copies of a planned net that each break one rule of the model, made without the product's own check."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

SCHEDULE, PLAN = "res_storage_schedule", "res_storage_plan"
ALL = slice(None)


def broken_copies(net, plan, rng) -> Iterator[tuple[str, pandapowerNet]]:
    """For each rule that applies to the net, the ``constraint`` that ``validate`` must report, and the copy.

    A copy may break other rules too. ``rng`` picks the elements and steps.
    """
    planned = _Planned(net, plan, rng)
    of_elements = _controllable, _commitment, _demand_response, _inverters, _caps
    for rules in (_grid, _slacks, *of_elements, _taps, _storage, _sizes):
        for constraint, *edits in rules(planned):
            yield constraint, edited(net, *edits)


def edited(net, *edits):
    """A copy with each ``(table, row, column, value)`` set, and without the profile that would override it."""
    copy = pandapowerNet({key: item.copy() if isinstance(item, pd.DataFrame) else item for key, item in net.items()})
    for table, row, column, value in edits:
        if value is None:
            copy[table] = copy[table].drop(columns=column)
            continue
        copy[table].loc[row, column] = value
        if len(links := copy.get("profile_link", ())) and row is not ALL:
            overriding = (links.element == table) & (links.element_index == row) & (links.variable == column)
            copy["profile_link"] = links[~overriding]
    return copy


class _Planned:
    """What the rules need to know of a net and its plan."""

    def __init__(self, net, plan, rng):
        self.net, self.plan, self.rng, self.schedule = net, plan, rng, net[SCHEDULE]
        self.direct_current = net.bus.empty
        self.bus, self.load, self.load_p = (
            ("bus_dc", "load_dc", "p_dc_mw") if self.direct_current else ("bus", "load", "p_mw")
        )
        steps = net.get("time_step", pd.DataFrame({"duration_h": [1.0], "period": "0"}))
        self.hours, period = steps.duration_h.to_numpy(dtype=float), steps.period.astype(str).to_numpy()
        # Only the first year of a horizon is changed, in which loads have not grown yet.
        self.steps = np.flatnonzero(plan.validation.converged.to_numpy()[:len(steps)])
        self.first = np.r_[True, period[1:] != period[:-1]]
        self.last = np.roll(self.first, -1)
        drawn = self._peak(self.load, self.load_p)
        others = sum(self._peak(table, name) for table in ("sgen", "gen", "storage") for name in ("p_mw", "q_mvar"))
        self.margin = 0.01 * ((drawn or 1.0) + others + self._peak("load", "q_mvar"))

    def _peak(self, table, variable):
        scheduled = self.plan.schedule.get((table, variable), pd.DataFrame()).abs().max()
        return float(scheduled.combine_first(self.net[table].get(variable, pd.Series(dtype=float)).abs()).sum())

    def pick(self, options):
        """A list of one of the options, or an empty one."""
        options = list(options)
        return [options[self.rng.integers(len(options))]] if options else []

    def rows(self, table, variable):
        """The rows of a table for which the stored schedule has a variable."""
        return [row for row in self.net[table].index if f"{table}.{variable}.{row}" in self.schedule]

    def on(self, table, row):
        """Whether an element is in service and supplied, at each step of the first year."""
        flags = self.plan.schedule.get((table, "in_service"), {}).get(row, self.net[table].in_service[row])
        bus = self.net[table].at[row, "bus_dc" if table.endswith("_dc") else "bus"]
        return (self.plan.validation.vm_pu[bus].notna() & flags).to_numpy(dtype=bool)[:len(self.hours)]

    def running(self, table, rows):
        """Every row and step at which that element runs."""
        return [(row, step) for row in rows for step in self.steps[self.on(table, row)[self.steps]]]

    def moved(self, column, step, by):
        """The edit that adds to one cell of the schedule."""
        return SCHEDULE, step, column, self.schedule.at[step, column] + by


def _grid(p):
    vm_pu, loading = p.plan.validation.vm_pu.loc[p.steps], p.plan.validation.loading_percent.loc[p.steps]
    # A generator that chooses its voltage is given it by the schedule, so new limits do not move it.
    for bus in p.pick(vm_pu.dropna(axis=1, how="all").columns):
        low, high = vm_pu[bus].min(), vm_pu[bus].max()
        yield "min_vm_pu", (p.bus, bus, "min_vm_pu", low + 0.01), (p.bus, bus, "max_vm_pu", 1.9)
        yield "max_vm_pu", (p.bus, bus, "max_vm_pu", high - 0.01), (p.bus, bus, "min_vm_pu", 0.1)
    for table, row in p.pick(loading.columns[loading.max() > 1]):
        yield "max_loading_percent", (table, row, "max_loading_percent", loading[table, row].max() / 2)


def _slacks(p):
    power = p.plan.validation.slack_p_mw.loc[p.steps]
    for table, row in p.pick(power.columns[power.abs().max() > 0]):
        # The others are pinned to their part, or they would take over what this one may not give.
        for step in p.pick(np.flatnonzero(p.on(table, row) & np.isin(np.arange(len(p.hours)), p.steps))):
            for name, by in (("max_p_mw", -p.margin), ("min_p_mw", p.margin)):
                pinned = [
                    (*slack, limit, np.nan_to_num(power.at[step, slack]) + by * (slack == (table, row)))
                    for slack in power.columns for limit in ("min_p_mw", "max_p_mw")
                ]
                yield name, *pinned


def _controllable(p):
    for table, power in (("gen", "p_mw"), ("sgen", "p_mw"), ("storage", "p_mw"), (p.load, p.load_p)):
        flags = p.net[table].get("controllable", pd.Series(table == "gen", p.net[table].index))
        rows = [row for row in p.rows(table, power) if flags[row] == 1]
        for row, step in p.pick(p.running(table, rows)):
            column = f"{table}.{power}.{row}"
            yield "missing_schedule", (SCHEDULE, ALL, column, None)
            for variable, name in ((power, "p_mw"), *([] if p.direct_current else [("q_mvar", "q_mvar")])):
                if (cell := f"{table}.{variable}.{row}") in p.schedule:
                    pinned = [(table, row, f"{side}_{name}", p.schedule.at[step, cell]) for side in ("min", "max")]
                    yield f"max_{name}", *pinned, p.moved(cell, step, p.margin)
                    yield f"min_{name}", *pinned, p.moved(cell, step, -p.margin)
            yield "off_p_mw", (table, row, "in_service", False), (SCHEDULE, step, column, p.margin)
            if table in ("sgen", "storage") and not p.direct_current:
                yield "max_s_mva", (table, row, "max_s_mva", p.margin), (SCHEDULE, step, column, 2 * p.margin)
            if table in ("gen", "sgen") and not p.first[step] and p.on(table, row)[step - 1]:
                rate = p.margin / p.hours[step - 1:step + 1].mean()
                after = p.schedule.at[step - 1, column] + 1.5 * p.margin
                yield "max_ramp_mw_per_h", (table, row, "max_ramp_mw_per_h", rate), (SCHEDULE, step, column, after)
    fixed = p.net[p.load].index.difference(p.rows(p.load, p.load_p))
    for row, _ in p.pick(p.running(p.load, fixed)):
        if p.net[p.load].get("controllable", {}).get(row) != 1:
            given = p.plan.schedule.get((p.load, p.load_p), {}).get(row, p.net[p.load].at[row, p.load_p])
            most = np.abs(given).max() * max(1, p.net[p.load].scaling[row])
            shiftable = row in p.net.get("demand_response", pd.DataFrame({"load": []})).load.tolist()
            if not shiftable:
                yield "fixed_p_mw", (SCHEDULE, ALL, f"{p.load}.{p.load_p}.{row}", most + p.margin)


def _commitment(p):
    for table in ("gen", "sgen"):
        for row in p.pick(p.rows(table, "in_service")):
            state, power = (f"{table}.{name}.{row}" for name in ("in_service", "p_mw"))
            for _, step in p.pick(p.running(table, [row])):
                yield "out_of_service", (table, row, "in_service", False)
                yield "must_run", (table, row, "committable", False), (SCHEDULE, step, state, 0.0)
                if power not in p.schedule:
                    continue
                yield "off_p_mw", (SCHEDULE, step, state, 0.0), (SCHEDULE, step, power, p.margin)
                ramp, high = (table, row, "max_ramp_mw_per_h", p.margin), p.moved(power, step, p.margin)
                before = (table, row, "initially_on", False) if p.first[step] else (SCHEDULE, step - 1, state, 0.0)
                yield "max_start_p_mw", ramp, high, before
                if not p.last[step]:
                    after = SCHEDULE, step + 1, state, 0.0
                    yield "max_stop_p_mw", ramp, high, after
                    yield "min_up_time_h", (table, row, "min_up_time_h", 1.5 * p.hours[step]), before, after
            on = p.on(table, row)
            for step in p.pick(np.flatnonzero(~p.last & np.roll(on, -1) & (p.first | np.roll(on, 1)))):
                before = [(table, row, "initially_on", True)] if p.first[step] else []
                least = table, row, "min_down_time_h", 1.5 * p.hours[step]
                yield "min_down_time_h", least, (SCHEDULE, step, state, 0.0), *before


def _demand_response(p):
    table = p.net.get("demand_response", pd.DataFrame(columns=["load", "in_service"]))
    for load, step in p.pick(p.running(p.load, table.load[table.in_service.astype(bool)])):
        active, reactive = (f"{p.load}.{name}.{load}" for name in (p.load_p, "q_mvar"))
        # A share is at most 100 %, and the period keeps its energy, so no step can take more than this.
        most = 2 * p.schedule[active].abs().sum() * p.hours.max() / p.hours.min()
        yield "max_shift_mw", (SCHEDULE, step, active, most + p.margin)
        yield "shift_gap_mwh", p.moved(active, step, p.margin * max(1, p.hours.max()) / p.hours[step])
        yield "power_factor_gap_mvar", p.moved(reactive, step, p.margin)


def _inverters(p):
    for control in p.net.controller.object:
        if control.element == "sgen" and getattr(control.q_model, "qv_curve", None):
            for row, step in p.pick(p.running("sgen", control.element_index)):
                yield "controller_gap_mvar", p.moved(f"sgen.q_mvar.{row}", step, p.margin)


def _caps(p):
    for table, power in (("sgen", "p_mw"), (p.load, p.load_p)):
        capped = p.net[table].get("max_curtailment_percent", pd.Series(dtype=float)).dropna()
        for row in p.pick(capped.index.intersection(p.rows(table, power))):
            if p.schedule[column := f"{table}.{power}.{row}"].max() > p.margin:
                yield "max_curtailment_percent", (SCHEDULE, ALL, column, 0.0)


def _taps(p):
    for row, step in p.pick((row, step) for row in p.rows("trafo", "tap_pos") for step in p.steps):
        yield "max_tap_pos", (SCHEDULE, step, f"trafo.tap_pos.{row}", p.net.trafo.tap_max[row] + 1.0)
        if p.net.controller.empty:
            yield "unit_tap_pos", p.moved(f"trafo.tap_pos.{row}", step, 0.3)
            yield "missing_schedule", (SCHEDULE, ALL, f"trafo.tap_pos.{row}", None)


def _storage(p):
    for row, step in p.pick(p.running("storage", p.rows("storage", "soc_percent"))):
        unit, (power, level) = p.net.storage.loc[row], (f"storage.{name}.{row}" for name in ("p_mw", "soc_percent"))
        flood = 10 * (unit.max_e_mwh + p.margin) / p.hours[step]  # at any efficiency above 0.1
        yield "max_soc_percent", (SCHEDULE, step, power, flood)
        yield "min_soc_percent", (SCHEDULE, step, power, -flood)
        if unit.max_e_mwh < p.margin:  # its level is within the tolerance on power
            continue
        if (p.schedule[power] < -p.margin).any():
            yield "max_cycles_per_year", ("storage", row, "max_cycles_per_year", 0.0)
        end = step + np.argmax(p.last[step:])
        if (row, end) in p.running("storage", [row]):
            yield "cycle_gap_percent", p.moved(power, end, -0.2 * unit.max_e_mwh / p.hours[end])
        if not p.last[step]:
            yield "level_gap_percent", p.moved(level, step, 20)
        lowest = 100 * np.nan_to_num(unit.min_e_mwh) / unit.max_e_mwh
        start = lowest + 1e-3
        yield "initial_soc_percent", ("storage", row, "soc_percent", start), (SCHEDULE, end, level, start + 20)
    for candidate in p.pick(p.plan.sites.index):
        site, offer = p.plan.sites.loc[candidate], ("storage_candidate", candidate)
        for row, step in p.pick(p.running("storage", [site.storage])):
            power, beyond = f"storage.p_mw.{row}", site.p_mw / 2 + p.margin
            yield "max_charge_mw", (*offer, "max_charge_percent", 50), (SCHEDULE, step, power, beyond)
            yield "max_discharge_mw", (*offer, "max_discharge_percent", 50), (SCHEDULE, step, power, -beyond)
            yield "fixed_q_mvar", (*offer, "reactive", False), (SCHEDULE, step, f"storage.q_mvar.{row}", p.margin)


def _sizes(p):
    for candidate in p.pick(p.plan.sites.index):
        site, offer = p.plan.sites.loc[candidate], ("storage_candidate", candidate)
        e_mwh, p_mw = site.e_mwh + p.margin, site.p_mw + p.margin
        size = ("storage", site.storage, "max_e_mwh", e_mwh), ("storage", site.storage, "sn_mva", p_mw)
        # Each limit stands alone, so that the candidate's sizes do not contradict each other.
        free = ("max_e_mwh", "max_p_mw", "min_size_mwh", "unit_e_mwh", "unit_p_mw", "min_duration_h", "max_duration_h")
        cleared = [(*offer, column, np.nan) for column in free]
        for constraint, column, value in (
            ("max_e_mwh", "max_e_mwh", e_mwh / 2), ("max_rating_mw", "max_p_mw", p_mw / 2),
            ("min_size_mwh", "min_size_mwh", 2 * e_mwh),
            ("min_duration_h", "min_duration_h", 2 * e_mwh / p_mw),
            ("max_duration_h", "max_duration_h", e_mwh / p_mw / 2),
            ("unit_e_mwh", "unit_e_mwh", e_mwh / 1.4), ("unit_p_mw", "unit_p_mw", p_mw / 1.4),
        ):
            yield constraint, *size, *cleared, (*offer, column, value)
        yield "max_storage_e_mwh", *size, (p.bus, site.bus, "max_storage_e_mwh", e_mwh / 2)
        yield "max_total_e_mwh", *size, (PLAN, ALL, "max_total_e_mwh", e_mwh / 2)
        yield "budget_eur", *size, (*offer, "capex_eur_per_site", 1e12), (PLAN, ALL, "budget_eur", 1.0)
        yield "max_sites", (PLAN, ALL, "max_sites", len(p.plan.sites) - 1)
        yield "n_units", (PLAN, ALL, "n_units", p.plan.sites.n_units.sum() + 1)
