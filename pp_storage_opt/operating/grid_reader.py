"""The readings of one stage of a grid, by the batched power flow, one step after another."""

from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..grid.power_flow import PowerFlow, batched_flow, held_voltages
from ..grid.powers import Powers
from ..grid.rise import with_rise_limits
from ..grid.taps.controllers import controlled_nodes, settle_controllers
from ..grid.volt_var import VoltVar
from ..grid.z_bus import Factorisations
from ..study.arrays import at_steps, take_steps
from ..study.devices import element_nodes
from ..study.measures import NOTHING
from ..study.taps import Positions
from ..study.variants import Variants
from .built_plan import cuttable, cuttable_rows, per_mw
from .rule import Reading

_STEPS_AT_ONCE = 384


class _Flows(NamedTuple):
    """Power flows, with a column for each step or setting."""

    reading: Reading
    excess: np.ndarray
    controlled_vm: np.ndarray  # per regulator, at its controller's bus; NaN if it has none, or is switched off


class GridReader:
    """``units`` are rows of ``net.storage``. ``positions`` are those of all ``regulators``, also of tap controllers."""

    def __init__(self, variants: Variants, units: pd.Index) -> None:
        self.variants, self.study, inputs = variants, variants.study, variants.inputs
        study, self.units, self.rows = self.study, units, cuttable_rows(inputs)
        self.given, self.cuttable = cuttable(inputs, self.rows)
        self.regulators = variants.regulators(NOTHING)
        self.rest = self._at_rest()
        self._drawn, self._fed = self.rest.at_nodes()
        self._held = held_voltages(study.network, study.devices.node, study.devices.vm_set)
        nodes = [
            np.broadcast_to(
                element_nodes(inputs, study.network, element)[inputs.net[element].index.get_indexer(rows)],
                (len(rows), len(study.time)),
            )
            for element, rows in (("storage", units), ("storage", units), *self.rows.items())
        ]
        sign, ones = np.repeat([1, -1], list(map(len, self.rows.values())))[:, None], np.ones(nodes[0].shape)
        self._nodes, self._draws = np.vstack(nodes), np.vstack([ones, 1j * ones, sign * per_mw(self.given)])
        self._grid = lru_cache(None)(
            lambda setting: (with_rise_limits(variants.grid(NOTHING, setting)).network, Factorisations())
        )
        self._idle = lru_cache(64)(self._idle_block)
        self._controlled_nodes = controlled_nodes(variants, NOTHING)
        self._inverter_cuts = self._cuts_of_inverters()

    def _cuts_of_inverters(self) -> np.ndarray:
        """Inverter × row of a setting: 1 where that cuts its active power."""
        inverters, net = self.study.inverters, self.variants.inputs.net
        cut = [(element, at) for element, rows in self.rows.items() for at in net[element].index.get_indexer(rows)]
        row = {key: 2 * len(self.units) + at for at, key in enumerate(cut)}
        own = np.array([row.get(key, -1) for key in zip(inverters.element, inverters.position, strict=True)])
        return np.asarray(own[:, None] == np.arange(len(self._nodes)), dtype=float)

    def _at_rest(self) -> Powers:
        """Storage is idle, and what may be cut is as given."""
        powers, devices = Powers.at_set_points(self.study), self.study.devices
        p, q = powers.device_p.copy(), powers.device_q.copy()
        p[devices.of("storage")] = q[devices.of("storage")] = 0
        for element in self.rows:
            own = devices.of(element)
            p[own], q[own] = devices.p_set[own], devices.q_set[own]
        return replace(powers, device_p=p, device_q=q)

    def powers_of(self, settings: np.ndarray) -> Powers:
        """The powers of the devices, with a setting for each step."""
        net, devices, base = self.variants.inputs.net, self.study.devices, self.study.network.base_mva
        p_mw, q_mvar, cuts = np.split(settings, [len(self.units), 2 * len(self.units)])
        left = np.split(self.given - cuts * per_mw(self.given), [len(self.rows["sgen"])])
        power = self.rest.device_p + 1j * self.rest.device_q
        movable = {"storage": self.units, **self.rows}
        for (element, rows), values in zip(movable.items(), (p_mw + 1j * q_mvar, *left), strict=True):
            own = devices.of(element)
            at = rows.get_indexer(net[element].index[devices.position[own]])
            power[own] = values[at] / base * devices.present[own]
        return replace(self.rest, device_p=power.real, device_q=power.imag)

    def holds(self, step: int, positions: Positions) -> bool:
        """Whether no limit is broken while all rests."""
        return bool(self._idle(step // _STEPS_AT_ONCE, positions).excess[step % _STEPS_AT_ONCE] == 0)

    def read(self, step: int, settings: np.ndarray, positions: Positions) -> Reading:
        """The reading of one step, for each column of ``settings``."""
        if not settings.any():
            return self._idle(step // _STEPS_AT_ONCE, positions).reading.column(step % _STEPS_AT_ONCE)
        return self._with_settings(step, settings, positions).reading

    def wiring(self, step: int) -> Hashable:
        """The step's switching state, and the node of each element that the rule runs."""
        return at_steps(self.study.network.state, [step]).item(), self._nodes[:, step].tobytes()

    def settled_taps(self, step: int, setting: np.ndarray, positions: Positions) -> Positions:
        """Where the tap controllers take their taps while the rule keeps this setting."""
        return settle_controllers(self.regulators, positions, partial(self._controlled_vm, step, setting), step)[0]

    def _controlled_vm(self, step: int, setting: np.ndarray, positions: Positions) -> np.ndarray:
        """The voltage that each regulator's tap controller measures."""
        if not setting.any():
            return self._idle(step // _STEPS_AT_ONCE, positions).controlled_vm[:, step % _STEPS_AT_ONCE]
        return self._with_settings(step, setting[:, None], positions).controlled_vm[:, 0]

    def _with_settings(self, step: int, settings: np.ndarray, positions: Positions) -> _Flows:
        drawn = np.zeros((len(self._drawn) + 1, settings.shape[1]), dtype=complex)
        np.add.at(drawn, self._nodes[:, step], settings * self._draws[:, step, None] / self.study.network.base_mva)
        return self._flow(np.array([step]), drawn[:-1], self._inverter_cuts @ settings, positions)

    def _idle_block(self, block: int, positions: Positions) -> _Flows:
        steps = np.arange(block * _STEPS_AT_ONCE, min((block + 1) * _STEPS_AT_ONCE, len(self.study.time)))
        return self._flow(steps, 0.0, 0.0, positions)

    def _flow(
        self, steps: np.ndarray, more: np.ndarray | float, cut_mw: np.ndarray | float, positions: Positions
    ) -> _Flows:
        whole, kept = self._grid(positions)
        net = take_steps(whole, steps)
        fed, held = at_steps(self._fed, steps), at_steps(self._held, steps)
        volt_var = None
        if len(self.study.inverters):
            inverters = take_steps(self.study.inverters, steps)
            volt_var = VoltVar.of_inverters(inverters, inverters.p_set - cut_mw / net.base_mva)
        flow = batched_flow(net, self._drawn[:, steps] + more, fed, held, kept=kept, volt_var=volt_var)
        reading = self._reading(flow, steps)
        nodes = at_steps(self._controlled_nodes, steps)
        measured = np.where(nodes >= 0, flow.vm[nodes, np.arange(flow.vm.shape[1])], np.nan)
        return _Flows(reading, reading.excess, measured)

    def _reading(self, flow: PowerFlow, steps: np.ndarray) -> Reading:
        return Reading.of(flow)
