"""The gas net as a component of a study."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..api.coupling import CoupledComponent
from ..errors import InputError
from ..model.builder import Builder
from ..options import Options
from ..results.operation import Operation
from ..results.stored import plan_controllers
from ..solve.outcome import Dispatch, Outcome
from ..study.arrays import names
from ..study.inputs import Inputs
from ..study.study import Study, build_study
from ..tables.columns import TABLES
from ..tables.frames import checked
from ..tables.provenance import read_currency
from .check import check_gas
from .couplers import note_fixed
from .cuts import Cut, Lineariser
from .grid import GasGrid, read_grid
from .limits import build_limits
from .marks import add_load, marked
from .model import add_balance, add_cost, add_cuts, add_ports, add_stores
from .nets import draft
from .ports import FEED, IMPORT, Ports, build_ports
from .results import NAME, GasCheck, GasPlan
from .tables import CANDIDATES, PRICE, read_limits

_GRAIN = 1e-7  # of the net's size; rounding off the solver's noise lets like steps share a pipeflow


@dataclass(frozen=True)
class GasComponent:
    """The equations, review and results of the gas net: a ``CoupledComponent``."""

    grid: GasGrid
    ports: Ports
    lineariser: Lineariser
    steps: np.ndarray  # of the grid's arrays, that the study holds
    cuts: tuple[Cut, ...] = ()

    name = NAME
    variables = (FEED, IMPORT)

    @property
    def flexible(self) -> bool:
        """Whether there is a store to run."""
        return len(self.grid.stores) > 0

    def take(self, steps: np.ndarray) -> "GasComponent":
        """This component for the steps of some whole periods."""
        return replace(self, steps=self.steps[steps])

    def typical_cost(self, study: Study) -> float:
        """What one per unit of the dearest gas costs over the study."""
        price = abs(self.ports.price[:, self.steps]).max(axis=0, initial=0)
        return float(price @ (study.time.hours * study.time.worth)) * study.network.base_mva

    def add_to(self, b: Builder, study: Study) -> None:
        """Add the gas net's variables, equations and costs to the model."""
        add_ports(b, self.ports, self.steps)
        add_balance(b, self.grid, self.ports, self.steps)
        add_stores(b, study, self.grid, self.ports)
        add_cuts(b, self.cuts, self.ports, self.steps)
        if study.options.objective == "cost":
            add_cost(b, study, self.grid, self.ports, self.steps)

    def reviewed(self, outcome: Outcome) -> tuple[bool, "GasComponent"]:
        """Whether ``pipeflow`` accepts the dispatch, and the component with the cuts for the next round."""
        holds, cuts = self.lineariser.review(self.cuts, self._rounded_feed(outcome.dispatch), outcome.feasible)
        return holds, self if cuts == self.cuts else replace(self, cuts=cuts)

    def check(self, dispatch: Dispatch) -> GasCheck:
        """``pipeflow`` at every step."""
        size, feed = self.ports.kg_per_s, self._rounded_feed(dispatch)
        return check_gas(self.grid, self.lineariser.limits, feed, dispatch.others[IMPORT][0] * size, size)

    def install(
        self, installed: Inputs, study: Study, dispatch: Dispatch, operation: Operation
    ) -> tuple[Inputs, Operation]:
        """Add a load per electrolyser. The power of every coupled element is a decision, since gas flows by it."""
        net, decisions, base = draft(installed.net, "load"), dict(operation.decisions), study.network.base_mva
        elements = dict(enumerate(zip(self.grid.couplers.element, self.grid.couplers.element_index, strict=True)))
        for port in self._built(dispatch):
            k = self.ports.unit[port]
            bus = net.bus.index[study.units.bus[k]]
            elements[port] = "load", add_load(net, study.units.label[k], bus, dispatch.p[k] * base)
        feed_mw = self.ports.feed(dispatch) * self.grid.mj_per_kg
        for port, (element, index) in elements.items():
            frame = decisions[element, "p_mw"] = decisions.get((element, "p_mw"), pd.DataFrame()).copy()
            frame[index] = feed_mw[port] / self.ports.gain[port] + 0.0
        return replace(installed, net=net), replace(operation, decisions=decisions)

    def costs(self, study: Study, dispatch: Dispatch) -> dict[str, float]:
        """All gas that the net uses at the net's price, less what the new electrolysers' gas earns."""
        units, new, weight = study.units, self.ports.unit >= 0, study.time.hours * study.time.worth
        made = (self.ports.feed(dispatch) * self.grid.mj_per_kg)[new]
        used = dispatch.others[IMPORT][0] * study.network.base_mva + made.sum(axis=0)
        capex = units.capex(dispatch.e, dispatch.p) * (units.table == CANDIDATES)
        return {
            "gas": float(np.nan_to_num(self.grid.price) * used @ weight),
            "p2g_gas_sales": 0.0 - float(((self.ports.price[new] * made) @ weight).sum()),
            "p2g_capital": float(capex @ units.capital_share),
            "p2g_upkeep": float(capex @ units.upkeep_share),
        }

    def result(self, installed: Inputs, study: Study, dispatch: Dispatch) -> GasPlan:
        """The electrolysers, the gas net's schedule, and its balance."""
        grid, built, feed = self.grid, self._built(dispatch), self.ports.feed(dispatch)
        k, base, time = self.ports.unit[built], study.network.base_mva, study.time
        made_mw, first_free = feed[built] * grid.mj_per_kg, max(grid.inputs.net.source.index, default=-1) + 1
        sites = grid.candidates.loc[study.units.label[k], ["bus", "junction", "efficiency"]].assign(
            p_mw=dispatch.p[k] * base,
            load=marked(installed.net.load),
            source=first_free + np.arange(len(k)),
            capex_eur=study.units.capex(dispatch.e, dispatch.p)[k],
            consumed_mwh=dispatch.charge[k] @ time.hours * base,
            gas_mwh=made_mw @ time.hours,
            revenue_eur=(made_mw * self.ports.price[built]) @ (time.hours * time.worth),
        )
        ports = grid.ports.copy()
        ports.loc[built, "element"], ports.loc[built, "element_index"] = "source", sites.source.to_numpy()
        schedule = grid.schedule(ports, feed)
        if len(grid.stores):
            schedule["mass_storage", "m_stored_kg"] = pd.DataFrame(grid.levels(feed).T, columns=grid.stores.index)
        kinds = {"electrolysers": ("source", CANDIDATES), "generators": ("sink",), "stores": ("mass_storage",)}
        flows = pd.DataFrame({
            "import": dispatch.others[IMPORT][0] * self.ports.kg_per_s,
            **{kind: feed[grid.ports.element.isin(tables)].sum(axis=0) for kind, tables in kinds.items()},
            "demand": 0.0 - grid.demand,
        })
        return GasPlan(
            sites.rename_axis("candidate"), schedule, flows, (time.hours @ flows * grid.mj_per_kg).rename("mwh"),
            str(grid.inputs.net.fluid.name), grid.mj_per_kg / 3.6, grid.candidates, read_currency(installed.net),
        )

    def _built(self, dispatch: Dispatch) -> list[int]:
        return [port for port, k in enumerate(self.ports.unit) if k >= 0 and dispatch.p[k] > 0]

    def _rounded_feed(self, dispatch: Dispatch) -> np.ndarray:
        idle, grain = self.lineariser.idle, _GRAIN * self.ports.kg_per_s
        return idle + np.round((self.ports.feed(dispatch) - idle) / grain) * grain


def coupled_study(multinet: Any, power: Inputs, options: Options) -> Study:
    """``build_study``, with the gas net as a component and its candidates among the units."""
    grid = read_grid(multinet, power, planning=True)
    offered = grid.candidates.rename(columns={"efficiency": "charge_efficiency"})
    converters = checked(offered, CANDIDATES, TABLES["storage_candidate"]).assign(table=CANDIDATES, type="p2g")
    study = build_study(power, options, converters)
    ports = build_ports(grid, power, study)
    idle = np.clip(0, ports.low, ports.high) * ports.kg_per_s
    for step, fed in enumerate(idle.T):
        grid.hydraulics.require(step, fed)
    movable = ports.low < ports.high
    _check_stores(grid)
    _note_assumptions(grid, power, options, movable)
    _note_idle_candidates(grid, power)
    lineariser = Lineariser(grid.hydraulics, build_limits(grid, ports.kg_per_s), idle, movable, ports.kg_per_s)
    component: CoupledComponent = GasComponent(grid, ports, lineariser, np.arange(len(study.time)))
    return replace(study, components=(component,))


def _check_stores(grid: GasGrid) -> None:
    """Refuse a store without a size where gas may flow back. The first round knows no pipes that would limit it."""
    sizes = grid.stores[["max_m_stored_kg", "max_charge_kg_per_s", "max_discharge_kg_per_s"]]
    if read_limits(grid.inputs.net, "ext_grid").allow_backflow.any() and (endless := np.isinf(sizes).all(axis=1)).any():
        cause = "where backflow is allowed, a store needs a size"
        raise InputError(cause, "gas mass_storage", endless.idxmax(), "max_m_stored_kg")


def _note_idle_candidates(grid: GasGrid, power: Inputs) -> None:
    """Note the electrolysers that can make no gas. A store is no outlet, as it ends each period where it began."""
    gas, offered = grid.inputs, grid.candidates
    backflow = read_limits(gas.net, "ext_grid").allow_backflow & (gas.column("ext_grid", "in_service") == 1)
    has_outlet = backflow.any() or (grid.demand > 0).any() or len(grid.ports_of("sink")) > 0
    for idle, cause in (
        (offered.max_p_mw == 0, "max_p_mw is 0"),
        (np.full(len(offered), not has_outlet), "the gas net has no demand left to meet, and allows no backflow"),
    ):
        if idle.any():
            power.notes.append(f"{names(CANDIDATES, offered.index[idle])}: can make no gas, as {cause}.")


def _note_assumptions(grid: GasGrid, power: Inputs, options: Options, movable: np.ndarray) -> None:
    gas, dispatched = grid.inputs, movable[: len(grid.couplers)].any(axis=1)
    power.notes.append(
        f"All gas, also that from electrolysers, is taken to be the net's fluid '{gas.net.fluid.name}' with "
        f"{grid.mj_per_kg / 3.6:.4g} kWh/kg. Blending and a limit on the share of hydrogen are not modelled."
    )
    for table, column in (("junction", "max_p_bar"), ("pipe", "max_v_m_per_s")):
        if (free := np.isinf(read_limits(gas.net, table)[column])).any():
            power.notes.append(f"No {column} is given, so none is enforced: {names(table, free.index[free])}.")
    note_fixed(grid.couplers[~dispatched], power)
    if len(plan_controllers(gas.net)):
        power.notes.append("The earlier plan's controllers are removed: call create_controllers again.")
    own_price = pd.Series(np.isfinite(gas.series(CANDIDATES, PRICE)).all(axis=1), gas.net[CANDIDATES].index)
    unpriced = dispatched.any() or not own_price[grid.candidates.index].all()
    if options.objective == "cost" and np.isnan(grid.price).any() and unpriced:
        power.warn("The gas net has no price, so fuel is free and gas that is fed in earns nothing: use set_gas_price.")
