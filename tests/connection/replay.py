"""The limits of a net with one more element, by plain ``runpp`` and none of the product's physics."""

import itertools
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.optimize import brentq

from pp_storage_opt.tables.outages import read_outages
from pp_storage_opt.tables.profiles import read_profile_values

NOISE, WORSE = 2e-7, 1e-5  # of a loading, and ten times a voltage; the second for a limit that is broken already
SIGNS = {"sgen": [1], "load": [-1], "storage": [1, -1]}


@dataclass
class Replay:
    """The new element is an sgen. Tap controllers run through the steps, and other taps take their best position."""

    net: Any
    element: str
    profile: Any = None
    q_per_p: float = 0.0
    q_curve: Any = None
    max_rise_percent: float | None = None
    _alone: dict = field(default_factory=dict)

    def broken(self, bus, p_mw):
        """By (constraint, element, index, outage, step): how far each limit is beyond what it was or may be."""
        found = {}
        for outage, sign in itertools.product([None, *read_outages(self.net).itertuples()], SIGNS[self.element]):
            label = outage and outage.Index
            if label not in self._alone:
                self._alone[label] = list(self._margins(outage, bus, 0.0, 1, None))
            for step, margins in enumerate(self._margins(outage, bus, p_mw, sign, self._alone[label])):
                beyond = _beyond(margins, self._alone[label][step])
                found |= {(*key, label, step): value for key, value in beyond.items()}
        return found

    def _margins(self, outage, bus, p_mw, sign, alone):
        grid, steps = deepcopy(self.net), max(len(self.net.get("time_step", ())), 1)
        profiles, new = read_profile_values(grid, steps), pp.create_sgen(grid, bus, 0.0)
        free = grid.trafo.index[grid.trafo.get("controllable", pd.Series(False, grid.trafo.index)).eq(True)]
        for step, share in enumerate(np.ones(steps) if self.profile is None else self.profile):
            for (element, variable), frame in profiles.items():
                grid[element].loc[frame.columns, variable] = frame.iloc[step].astype(grid[element][variable].dtype)
            if outage:
                grid[outage.element].loc[outage.element_index, "in_service"] = False
                grid.switch.loc[list(outage.close_switches), "closed"] = True
                grid.switch.loc[list(outage.open_switches), "closed"] = False
            grid.sgen.loc[new, ["p_mw", "q_mvar"]] = np.array([1, self.q_per_p]) * sign * p_mw * share
            tried = []
            for position in sorted(range(-2, 3), key=abs) if len(free) else [None]:
                grid.trafo.loc[free, "tap_pos"] = position
                tried.append(self._solved(grid, new, p_mw, outage))
                if not _beyond(tried[-1], alone[step] if alone else {}):
                    break
            yield min(tried, key=lambda each: sum(_beyond(each, alone[step] if alone else {}).values()))

    def _solved(self, grid, new, rating, outage):
        def lacking(q_mvar):
            grid.sgen.loc[new, "q_mvar"] = q_mvar
            _runpp(grid)
            vm_pu = np.nan_to_num(grid.res_bus.vm_pu[grid.sgen.bus[new]], nan=1.0)
            return rating * np.interp(vm_pu, *np.transpose(self.q_curve)) - q_mvar

        try:
            if self.q_curve is not None and rating and abs(lacking(0.0)) > 1e-9 * rating:
                lacking(brentq(lacking, 0, lacking(0.0) * 1.0001, xtol=1e-7 * rating))
            else:
                _runpp(grid, run_control=len(grid.controller) > 0)
        except pp.LoadflowNotConverged:
            return {("convergence", "net", None): 1.0}
        margins = _of_limits(grid, in_outage=outage is not None)
        if self.max_rise_percent is not None and outage is None:
            vm_pu, given = grid.res_bus.vm_pu.copy(), grid.sgen.in_service.copy()
            grid.sgen["in_service"] = False
            _runpp(grid)
            grid.sgen["in_service"] = given
            rise = 10 * (vm_pu - grid.res_bus.vm_pu - self.max_rise_percent / 100)
            margins |= {("max_rise_percent", "bus", index): value for index, value in rise.items()}
        return margins


def _runpp(grid, **options):
    pp.runpp(
        grid, numba=False, init_vm_pu="flat", init_va_degree="dc", max_iteration=40, tolerance_mva=1e-10, **options
    )


def _beyond(margins, alone):
    allowed = {key: value + WORSE for key, value in alone.items() if value > 0}
    return {key: beyond for key, value in margins.items() if (beyond := value - allowed.get(key, 0)) > NOISE}


def _of_limits(grid, in_outage):
    def limit(element, column, usual):
        own = grid[element].reindex(columns=[f"{column}_nminus1"] * in_outage + [column]).astype(float)
        return own.bfill(axis=1).iloc[:, 0].fillna(usual)

    found = {
        ("max_vm_pu", "bus"): 10 * (grid.res_bus.vm_pu - limit("bus", "max_vm_pu", 1.1)),
        ("min_vm_pu", "bus"): 10 * (limit("bus", "min_vm_pu", 0.9) - grid.res_bus.vm_pu),
    }
    for name in ("line", "trafo", "trafo3w"):
        loading = grid[f"res_{name}"].loading_percent
        found["max_loading_percent", name] = loading / limit(name, "max_loading_percent", 100) - 1
    for power, (side, sign) in itertools.product(("p_mw", "q_mvar") * (not in_outage), (("max", 1), ("min", -1))):
        beyond = sign * (grid.res_ext_grid[power] - limit("ext_grid", f"{side}_{power}", sign * np.inf))
        found[f"{side}_{power}", "ext_grid"] = (
            beyond.groupby(grid.ext_grid.bus).transform("sum") / grid.load.p_mw.abs().sum()
        )
    return {(*key, index): value for key, values in found.items() for index, value in values.dropna().items()}


def assert_is_capacity(replay, row):
    """All holds up to 99.5 % of a row's capacity, and its named limit breaks at 100.5 %."""
    for share in (0.6, 0.995) if 0 < row.p_mw < np.inf else ():
        assert not (broken := replay.broken(row.name, share * row.p_mw)), f"{row}\nat {share}: {broken}"
    if row.p_mw < np.inf and row.constraint != "unsupplied":
        least = 0.3 * replay.net.load.p_mw.abs().sum()
        broken = replay.broken(row.name, 1.005 * row.p_mw or least)
        index, outage = (None if pd.isna(each) else each for each in (row.element_index, row.outage))
        named = row.constraint.removesuffix("_nminus1"), row.element, index, outage, row.step
        assert named in broken or (broken and not row.p_mw), f"{row}\nbreaks {broken}"
