"""The gas side of a plan in the nets' tables: writing it, checking it again, and replaying it."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.timeseries import DFData

from ..errors import InputError, StudyWarning
from ..results.assembly import with_check
from ..results.controllers import PlanControl, create_controllers
from ..results.limits import POWER_TOLERANCE, beyond
from ..results.plan import PlanData
from ..results.stored import plan_controllers, read_plan, validate
from ..results.validation import Validation
from ..study.devices import demands
from ..study.inputs import Inputs
from ..study.study import base_mva
from .check import check_gas
from .grid import GasGrid, read_grid
from .limits import build_limits
from .marks import MARK, add_load, earlier_plan, marked
from .nets import draft, nets_of, pandapipes
from .ports import check_reached
from .results import NAME
from .tables import CANDIDATES

_SCHEDULE, _IMPORT = "res_gas_schedule", "import_kg_per_s"


def planned_tables(multinet: Any, plan: PlanData) -> list[tuple[Any, dict[str, Any]]]:
    """For each of the three nets, the entries that replace an earlier plan's electrolysers. No net changes yet."""
    from pandapipes.multinet.control.controller.multinet_control import P2GControlMultiEnergy

    nets, part = nets_of(multinet), plan.components[NAME]
    earlier = earlier_plan(multinet, nets)
    power, gas = draft(nets.power, "load"), draft(nets.gas, "source", "component_list")
    coupled = draft(multinet, "controller")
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
    coupled[f"res_{CANDIDATES}"] = results.fillna({name: 0.0 for name in results if name not in ("load", "source")})
    stores = part.schedule.get(("mass_storage", "mdot_kg_per_s"), pd.DataFrame(index=part.flows.index))
    coupled[_SCHEDULE] = stores.add_prefix("mass_storage.").assign(**{_IMPORT: part.flows["import"]})
    return [
        (net, {key: value for key, value in new.items() if value is not net.get(key)})
        for net, new in ((nets.power, power), (nets.gas, gas), (multinet, coupled))
    ]


def _drop(net: Any, element: str, rows: pd.Index) -> None:
    """Take rows out of a draft, with their results and profiles."""
    if not len(rows):
        return
    for table in {element, f"res_{element}"} & set(net):
        net[table] = net[table].drop(rows, errors="ignore")
    if len(links := net.get("profile_link", ())):
        net["profile_link"] = links[(links.element != element) | ~links.element_index.isin(rows)]


def _read_plan(multinet: Any) -> tuple[Inputs, GasGrid, pd.DataFrame, np.ndarray]:
    """The nets as they are now, the stored gas schedule, and each port's feed as the controllers would set it."""
    nets = nets_of(multinet)
    if not len(multinet.get(_SCHEDULE, ())):
        raise InputError("the multinet holds no plan: call place(multinet) first, and save it with its results")
    power, _, operation = read_plan(nets.power)
    table = multinet[_SCHEDULE].sort_index()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # place gave them already
        grid = read_grid(multinet, power, planning=False)
    columns = [f"mass_storage.{index}" for index in grid.stores.index]
    if len(table) != len(power.time) or set(table) != {*columns, _IMPORT}:
        raise InputError("the time steps or the gas stores are not those of the plan: call place again", _SCHEDULE)
    feed = np.zeros((len(grid.ports), len(table)))
    feed[grid.ports_of("mass_storage")] = -table[columns].to_numpy(dtype=float).T
    for port, pair in enumerate(grid.couplers.itertuples()):
        at = power.net[pair.element].index.get_loc(pair.element_index)
        decided = operation.decisions.get((pair.element, "p_mw"), pd.DataFrame())
        p_mw = np.asarray(decided.get(pair.element_index, power.scaled(pair.element, "p_mw")[at]))
        feed[port] = pair.kg_per_mj * p_mw * power.series(pair.element, "in_service")[at]
        if feed[port].any():
            check_reached(grid, port)
    return power, grid, table, feed


def validate_multinet(multinet: Any) -> Validation:
    """``validate`` for both nets."""
    power, grid, table, feed = _read_plan(multinet)
    base = base_mva(power, demands(power))
    size = base / grid.mj_per_kg
    check = check_gas(grid, build_limits(grid, size), feed, table[_IMPORT].to_numpy(dtype=float), size)
    new = grid.couplers[(grid.couplers.element == "load") & grid.couplers.element_index.isin(marked(power.net.load))]
    rating = power.column("load", "max_p_mw")[power.net.load.index.get_indexer(new.element_index), None]
    drawn = feed[new.index] / new[["kg_per_mj"]].to_numpy(dtype=float)
    if len(above := beyond("load", new.element_index, "max_p_mw", drawn, rating, POWER_TOLERANCE * base)):
        check = replace(check, violations=pd.concat([check.violations, above]) if len(check.violations) else above)
    return with_check(validate(nets_of(multinet).power), NAME, check)


def create_multinet_controllers(multinet: Any) -> pd.Index:
    """``create_controllers`` for both nets. Returns the rows in the power net."""
    nets, (_, grid, _, feed) = nets_of(multinet), _read_plan(multinet)
    created, gas = create_controllers(nets.power), nets.gas
    gas.controller = gas.controller.drop(plan_controllers(gas))
    for (element, flow), frame in grid.schedule(grid.ports, feed).items():
        rows, ones = frame.columns.tolist(), pd.DataFrame(1.0, frame.index, frame.columns)
        for variable, values in ((flow, frame), ("scaling", ones)):
            PlanControl(gas, element, variable, rows, rows, DFData(values), recycle=False, order=0)
    return created
