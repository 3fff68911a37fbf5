"""How the flow at each port of the gas net follows from the power net's dispatch."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..solve.outcome import Dispatch
from ..study.arrays import filled
from ..study.devices import element_nodes
from ..study.inputs import Inputs
from ..study.study import Study
from .grid import GasGrid
from .tables import CANDIDATES, PRICE

FEED, IMPORT = "gas_feed", "gas_import"  # the model's variables


@dataclass(frozen=True)
class Ports:
    """In the order of ``GasGrid.ports``. Flows are into the gas net, in per unit of heating value, port × step."""

    unit: np.ndarray  # of a candidate; else -1
    device: np.ndarray  # of a coupled element that the model holds; else -1
    gain: np.ndarray  # flow per unit of that power
    low: np.ndarray
    high: np.ndarray
    price: np.ndarray  # EUR/MWh that the port's gas is worth
    kg_per_s: float  # one per unit

    def feed(self, dispatch: Dispatch) -> np.ndarray:
        """Each port's flow in kg/s. A converter's is taken from its power, so that energy balances exactly."""
        flow = dispatch.others[FEED].copy()
        for source, power in ((self.unit, dispatch.charge), (self.device, dispatch.device_p)):
            flow[source >= 0] = self.gain[source >= 0, None] * power[source[source >= 0]]
        return flow * self.kg_per_s


def build_ports(grid: GasGrid, power: Inputs, study: Study) -> Ports:
    """Find each port's unit or device, and the range of its flow."""
    count, units, devices = len(grid.ports), study.units, study.devices
    kg_per_s = study.network.base_mva / grid.mj_per_kg
    unit, device, gain = np.full(count, -1), np.full(count, -1), np.zeros(count)
    low, high, price = np.zeros((3, count, len(study.time)))
    price[:] = np.nan_to_num(grid.price)

    for port, pair in enumerate(grid.couplers.itertuples()):
        at, gain[port] = power.net[pair.element].index.get_loc(pair.element_index), pair.kg_per_mj * grid.mj_per_kg
        present = element_nodes(power, study.network, pair.element)[at] >= 0
        if len(held := np.flatnonzero((devices.element == pair.element) & (devices.position == at))):
            k = device[port] = held[0]
            ends = [np.where(devices.committable[k], 0, devices.p_min[k]), devices.p_max[k]]
        else:
            ends = [power.scaled(pair.element, "p_mw")[at] / study.network.base_mva] * 2
        flows = [np.where(present, gain[port] * end, 0) for end in ends]
        low[port], high[port] = np.minimum(*flows), np.maximum(*flows)
        if low[port].any() or high[port].any():
            check_reached(grid, port)

    stores = grid.ports_of("mass_storage")
    low[stores] = -grid.stores.max_charge_kg_per_s.to_numpy()[:, None] / kg_per_s
    high[stores] = grid.stores.max_discharge_kg_per_s.to_numpy()[:, None] / kg_per_s

    own_prices = grid.inputs.series(CANDIDATES, PRICE)
    for k in np.flatnonzero(units.table == CANDIDATES):
        port = grid.ports_of(CANDIDATES)[grid.candidates.index.get_loc(units.label[k])]
        unit[port], gain[port] = k, units.storage.gain[k]
        high[port] = np.where(units.node[k] >= 0, np.inf, 0)
        price[port] = filled(own_prices[grid.inputs.net[CANDIDATES].index.get_loc(units.label[k])], price[port])
    return Ports(unit, device, gain, low, high, price, kg_per_s)


def check_reached(grid: GasGrid, port: int) -> None:
    """A coupled element that runs needs its gas side, or energy would come from nothing or vanish."""
    pair = grid.couplers.iloc[port]
    row = grid.inputs.net[pair.gas_element].loc[pair.gas_index]
    if not row.in_service or row.junction not in grid.hydraulics.supplied:
        cause = f"it is out of service or not supplied, but the {pair.element} {pair.element_index} coupled to it runs"
        raise InputError(cause, pair.gas_element, pair.gas_index)
