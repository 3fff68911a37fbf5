"""The gas net as a study sees it: what flows anyway, and the ports whose flow follows the plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..results.operation import Frames
from ..results.sites import forget
from ..results.stored import plan_controllers
from ..study.arrays import filled, names
from ..study.inputs import Inputs
from ..tables.frames import check_references
from ..tables.profiles import read_profile_values
from .couplers import follow_gas, read_couplers
from .hydraulics import DRAWING, Hydraulics
from .marks import earlier_plan
from .nets import nets_of, pandapipes, private_copy
from .references import followed
from .tables import CANDIDATES, PRICE, PROFILE_VARIABLES, read_candidates, read_limits, with_tables

_AT_SET_POINTS = ("compressor", "pump")


@dataclass(frozen=True)
class GasGrid:
    """Flows are in kg/s. ``ports`` lists the couplers' gas elements, then the stores, then the candidates."""

    inputs: Inputs
    mj_per_kg: float
    couplers: pd.DataFrame
    stores: pd.DataFrame
    candidates: pd.DataFrame
    ports: pd.DataFrame  # element, element_index, junction
    demand: np.ndarray  # per step: what all other sinks take, less what all other sources give
    price: np.ndarray  # per step, in EUR/MWh; NaN if the net has none
    hydraulics: Hydraulics

    def ports_of(self, element: str) -> np.ndarray:
        """The positions of one table's ports."""
        return np.flatnonzero(self.ports.element == element)

    def levels(self, feed: np.ndarray) -> np.ndarray:
        """Each store's content in kg at the end of each step, given what each port feeds in."""
        time = self.inputs.time
        added = -3600 * feed[self.ports_of("mass_storage")] * time.duration_h
        gained = np.hstack([added[:, steps].cumsum(axis=1) for steps in time.periods])
        return self.stores.init_m_stored_kg.to_numpy()[:, None] + gained

    def schedule(self, ports: pd.DataFrame, feed: np.ndarray) -> Frames:
        """The flow of every element with a profile or a port, in pandapipes' signs and with scaling folded in."""
        inputs, frames = self.inputs, {}
        for element, sign in DRAWING.items():
            rows = inputs.profiled(element, "mdot_kg_per_s", "scaling")
            given = np.broadcast_to(inputs.scaled(element, "mdot_kg_per_s")[rows], (rows.sum(), len(inputs.time)))
            columns = dict(zip(inputs.net[element].index[rows], given, strict=True))
            mine = (ports.element == element).to_numpy()
            columns.update(zip(ports.element_index[mine], 0.0 - sign * feed[mine], strict=True))
            if columns:
                frames[element, "mdot_kg_per_s"] = pd.DataFrame(columns)
        return frames


def read_grid(multinet: Any, power: Inputs, planning: bool) -> GasGrid:
    """Check the gas net and take a private copy. ``planning`` leaves out an earlier plan, and offers the candidates."""
    nets, multinet = nets_of(multinet), followed(multinet)
    candidates = read_candidates(multinet, nets)
    profiles = read_profile_values(with_tables(nets.gas, candidates), power.time.source.max() + 1, PROFILE_VARIABLES)
    gas, controllers = Inputs(private_copy(nets.gas), power.time, profiles, notes=power.notes), multinet.controller
    gas.net[CANDIDATES] = candidates
    _check_net(gas)
    mj_per_kg = _heating_value(gas.net)
    if planning:
        earlier = earlier_plan(multinet, nets)
        forget(power, "load", earlier.loads)
        forget(gas, "source", earlier.sources)
        controllers = controllers.drop(earlier.controllers)
    couplers = read_couplers(controllers, nets, power, gas, mj_per_kg)
    follow_gas(couplers, power, gas)

    stores = gas.net.mass_storage[["junction", "in_service"]].join(read_limits(gas.net, "mass_storage"))
    stores = stores[stores.in_service.astype(bool) & stores.controllable]
    candidates = candidates[candidates.in_service & planning]
    ported = [*zip(couplers.gas_element, couplers.gas_index, strict=True), *(("mass_storage", k) for k in stores.index)]
    hydraulics = Hydraulics(gas, ported)
    stores, candidates = (
        _supplied(gas, table, frame, hydraulics.supplied)
        for table, frame in (("mass_storage", stores), (CANDIDATES, candidates))
    )
    ports = [*ported[: len(couplers)], *(("mass_storage", k) for k in stores.index)]
    ports += [(CANDIDATES, k) for k in candidates.index]
    table = pd.DataFrame(ports, columns=["element", "element_index"])
    table["junction"] = np.array([gas.net[element].at[index, "junction"] for element, index in ports], dtype=int)
    hydraulics.connect(table.junction.to_numpy())
    return GasGrid(gas, mj_per_kg, couplers, stores, candidates, table, hydraulics.demand, _price(gas), hydraulics)


def _check_net(gas: Inputs) -> None:
    """Refuse what pipeflow would stumble over, and warn of what is left out."""
    net, models = gas.net, pandapipes().component_models
    for model in (models.Sink, models.Source, models.MassStorage, models.Pipe, models.PressureControlComponent):
        models.component_toolbox.add_new_component(net, model)
    for element in (model.table_name() for model in net.component_list):
        if (twice := net[element].index.duplicated()).any():
            raise InputError("the index occurs twice", f"gas {element}", net[element].index[twice][0])
        for column in net[element].columns:
            if column in ("junction", "from_junction", "to_junction", "controlled_junction"):
                check_references(net[element], f"gas {element}", column, net.junction, "junction")
    for column in ("length_km", "inner_diameter_mm", "k_mm"):
        if (wrong := ~(gas.column("pipe", column) >= 0) & (gas.column("pipe", "in_service") == 1)).any():
            raise InputError("expected a number from 0", "gas pipe", net.pipe.index[wrong][0], column)
    if "ext_grid" not in net or not (net.ext_grid.in_service.astype(bool) & net.ext_grid.type.isin(("p", "pt"))).any():
        raise InputError("the gas net needs an ext_grid in service that holds the pressure", "gas ext_grid")
    options = net.get("user_pf_options", {})
    if (mode := options.get("mode", "hydraulics")) != "hydraulics":
        gas.warn(f"pipeflow's mode '{mode}' is not followed: the gas keeps the junctions' temperatures.")
    if options.get("transient"):
        raise InputError("each step is a steady state, so the option transient is not supported", "user_pf_options")
    controllers = net.controller.drop(plan_controllers(net))
    for row, controller in controllers.object[controllers.in_service.astype(bool)].items():
        gas.warn(f"gas controller {row} ({type(controller).__name__}): not run; use create_gas_profile.")
    for element in _AT_SET_POINTS:
        if element in net and (running := net[element].in_service.astype(bool)).any():
            gas.warn(
                f"{names(element, net[element].index[running])}: kept at the set point, "
                "and the energy that drives it is not counted."
            )


def _heating_value(net: Any) -> float:
    """The fluid's higher heating value in MJ/kg, the one that pandapipes' controllers use."""
    fluid = net.get("fluid")
    if fluid is None or not fluid.is_gas:
        got = "none" if fluid is None else f"the liquid '{fluid.name}'"
        raise InputError(f"expected a gas, got {got}", "gas fluid")
    kwh_per_kg = np.ravel(getattr(fluid.all_properties.get("hhv"), "value", np.nan))[0]
    if not 0 < kwh_per_kg < np.inf:
        raise InputError(
            f"'{fluid.name}' has no higher heating value. Take a fluid that has one, as with "
            "pandapipes.create_fluid_from_lib(net, 'hgas'), or give it in kWh/kg with "
            "pandapipes.create_constant_property(net, 'hhv', value)", "gas fluid", column="hhv",
        )
    return 3.6 * float(kwh_per_kg)


def _supplied(gas: Inputs, table: str, rows: pd.DataFrame, junctions: pd.Index) -> pd.DataFrame:
    if (cut_off := ~rows.junction.isin(junctions)).any():
        gas.warn(f"{names(table, rows.index[cut_off])}: not used, as the junction is not supplied.")
    return rows[~cut_off]


def _price(gas: Inputs) -> np.ndarray:
    """The price of gas at each step. It is one for the whole net, as the pipes decide which ext_grid delivers."""
    prices = np.broadcast_to(gas.series("ext_grid", PRICE), (len(gas.net.ext_grid), len(gas.time)))
    price = np.fmax.reduce(prices, axis=0)
    if (differs := ((filled(prices, price) < price) | np.isinf(prices)).any(axis=1)).any():
        cause = "expected the same finite price at all ext_grids"
        raise InputError(cause, "gas ext_grid", gas.net.ext_grid.index[differs][0], PRICE)
    return price
