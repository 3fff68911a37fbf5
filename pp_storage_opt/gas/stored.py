"""The gas side of a plan in the nets' tables: writing it, checking it again, and replaying it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.timeseries import DFData

from ..errors import InputError, StudyWarning
from ..options import Options
from ..results.assembly import with_check
from ..results.controllers import PlanControl, create_controllers
from ..results.limits import POWER_TOLERANCE, beyond, violation_table
from ..results.operation import Operation
from ..results.plan import PlanData
from ..results.rules.sizes import check_sizes
from ..results.stored import check_plan, plan_controllers, read_plan
from ..results.validation import Validation
from ..study.devices import demands
from ..study.inputs import Inputs
from ..study.study import base_mva
from ..tables.frames import read_table, to_numbers
from ..tables.references import links_without
from .check import check_gas
from .grid import GasGrid, read_grid
from .limits import build_limits
from .marks import MARK, add_load, earlier_plan, marked
from .nets import draft, nets_of, pandapipes
from .ports import check_reached
from .references import (
    PLAN_ELEMENTS,
    RESULTS,
    SCHEDULE,
    followed,
    followed_gas_schedule,
    relink_multinet,
    relink_view,
)
from .results import NAME
from .tables import CANDIDATES

_IMPORT = "import_kg_per_s"


def planned_tables(multinet: Any, plan: PlanData) -> list[tuple[Any, dict[str, Any]]]:
    """For each of the three nets, the entries that replace an earlier plan's electrolysers. No net changes yet."""
    from pandapipes.multinet.control.controller.multinet_control import P2GControlMultiEnergy

    nets, part = nets_of(multinet), plan.components[NAME]
    coupled = followed(multinet)
    earlier = earlier_plan(coupled, nets)
    power, gas = draft(nets.power, "load"), draft(nets.gas, "source", "component_list")
    _drop(power, "load", earlier.loads)
    _drop(gas, "source", earlier.sources)
    _drop(coupled, "controller", earlier.controllers)
    _drop(gas, "controller", plan_controllers(gas))
    for site in part.sites.itertuples():
        load, name = add_load(power, site.Index, site.bus, site.p_mw), f"{MARK}{site.Index}"
        pandapipes().create_source(gas, site.junction, 0.0, name=name, index=site.source)
        P2GControlMultiEnergy(coupled, load, site.source, site.efficiency, nets.power_name, nets.gas_name, name=name)

    results = part.sites.drop(columns=["bus", "junction", "efficiency"]).astype(float)
    results = results.reindex(multinet.get(CANDIDATES, pd.DataFrame()).index)
    coupled[RESULTS] = results.fillna({name: 0.0 for name in results if name not in ("load", "source")})
    stores = part.schedule.get(("mass_storage", "mdot_kg_per_s"), pd.DataFrame(index=part.flows.index))
    coupled[SCHEDULE] = stores.add_prefix("mass_storage.").assign(**{_IMPORT: part.flows["import"]})
    coupled[PLAN_ELEMENTS] = pd.DataFrame()
    relink_view(coupled, nets._replace(power=power, gas=gas))
    return [
        (net, {key: value for key, value in new.items() if value is not net.get(key)})
        for net, new in ((nets.power, power), (nets.gas, gas), (multinet, coupled))
    ]


def _drop(net: Any, element: str, rows: pd.Index) -> None:
    """Take rows out of a draft, with their results and profiles."""
    if not len(rows):
        return
    net.update(links_without(net, element, rows))
    for table in {element, f"res_{element}"} & set(net):
        net[table] = net[table].drop(rows, errors="ignore")


def _read_power_plan(multinet: Any) -> tuple[Inputs, Options, Operation]:
    power = nets_of(multinet).power
    if not len(multinet.get(SCHEDULE, ())):
        raise InputError("the multinet holds no plan: call place(multinet) first, and save it with its results")
    return read_plan(power)


def _read_gas_plan(multinet: Any, power: Inputs, operation: Operation) -> tuple[GasGrid, pd.DataFrame, np.ndarray]:
    """The gas net as it is now, its stored schedule, and each port's feed as the controllers would set it."""
    table = followed_gas_schedule(multinet).sort_index()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # place gave them already
        grid = read_grid(multinet, power, planning=False)
    columns = [f"mass_storage.{index}" for index in grid.stores.index]
    if len(table) != len(power.time) or set(table) != {*columns, _IMPORT}:
        raise InputError("the time steps or the gas stores are not those of the plan: call place again", SCHEDULE)
    for name, cells in table.items():
        if (wrong := ~np.isfinite(to_numbers(cells))).any():
            raise InputError(f"expected a number, got {cells[wrong].iloc[0]}", SCHEDULE, table.index[wrong][0], name)
    feed = np.zeros((len(grid.ports), len(table)))
    feed[grid.ports_of("mass_storage")] = -table[columns].to_numpy(dtype=float).T
    for port, pair in enumerate(grid.couplers.itertuples()):
        at = power.net[pair.element].index.get_loc(pair.element_index)
        decided = operation.decisions.get((pair.element, "p_mw"), pd.DataFrame())
        p_mw = np.asarray(decided.get(pair.element_index, power.scaled(pair.element, "p_mw")[at]))
        feed[port] = pair.kg_per_mj * p_mw * power.series(pair.element, "in_service")[at]
        if feed[port].any():
            check_reached(grid, port)
    return grid, table, feed


def validate_multinet(multinet: Any) -> Validation:
    """``validate`` for both nets."""
    power, options, operation = _read_power_plan(multinet)
    grid, table, feed = _read_gas_plan(multinet, power, operation)
    base = base_mva(power, demands(power))
    size = base / grid.mj_per_kg
    check = check_gas(grid, build_limits(grid, size), feed, table[_IMPORT].to_numpy(dtype=float), size)
    if len(new := marked(power.net.load)):  # format 1 did not mark them controllable
        power.net.load.loc[new, "controllable"] = True
    validation = check_plan(power, options, operation)
    sizes = _check_electrolysers(followed(multinet), power, options, POWER_TOLERANCE * base)
    return with_check(replace(validation, violations=violation_table([validation.violations, *sizes])), NAME, check)


def _check_electrolysers(multinet: Any, power: Inputs, options: Options, tolerance: float) -> Iterator[pd.DataFrame]:
    """The limits that the electrolysers break: their candidates' ratings, and the caps shared with the storage."""
    load = power.net.load
    results = multinet.get(RESULTS, pd.DataFrame()).reindex(columns=["load", "capex_eur"])
    results = results[results.load.isin(load.index)]
    sites = read_table(multinet, CANDIDATES).reindex(results.index)
    rows = pd.Index(results.load, dtype=int)
    rating = power.column("load", "max_p_mw")[load.index.get_indexer(rows)]
    most = sites.max_p_mw.where(rows.isin(marked(load))).to_numpy(dtype=float)
    yield beyond("load", rows, "max_rating_mw", rating[:, None], most[:, None], tolerance)
    sites["capex_eur"] = (sites.capex_eur_per_mw * rating + sites.capex_eur_per_site).fillna(results.capex_eur)
    yield from check_sizes(power, options, tolerance, sites)


def create_multinet_controllers(multinet: Any) -> pd.Index:
    """``create_controllers`` for both nets. Returns the rows in the power net."""
    nets, (power, _, operation) = nets_of(multinet), _read_power_plan(multinet)
    grid, _, feed = _read_gas_plan(multinet, power, operation)
    relink_multinet(multinet)
    created, gas = create_controllers(nets.power), nets.gas
    gas.controller = gas.controller.drop(plan_controllers(gas))
    for (element, flow), frame in grid.schedule(grid.ports, feed).items():
        rows, ones = frame.columns.tolist(), pd.DataFrame(1.0, frame.index, frame.columns)
        for variable, values in ((flow, frame), ("scaling", ones)):
            PlanControl(gas, element, variable, rows, rows, DFData(values), recycle=False, order=0)
    return created
