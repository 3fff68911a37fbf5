"""The readings of one stage of a grid, by the batched power flow, one step after another."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from ..solve.estimate.powers import Powers
from ..solve.flow.power_flow import node_powers
from ..study.arrays import at_steps, take_steps
from ..study.batched_flow import Factorisations, batched_flow, held_voltages
from ..study.devices import element_nodes
from ..study.measures import NOTHING
from ..study.taps import Taps
from ..study.variants import Variants
from .built_plan import cuttable, cuttable_rows, per_mw
from .rule import Positions, Reading

_STEPS_AT_ONCE = 384


class GridReader:
    """``units`` are rows of ``net.storage``. The taps of controllers stand as in ``taps``, and the others as asked."""

    def __init__(self, variants: Variants, units: pd.Index) -> None:
        self.variants, self.study, inputs = variants, variants.study, variants.inputs
        study, self.units, self.rows = self.study, units, cuttable_rows(inputs)
        self.given, self.cuttable = cuttable(inputs, self.rows)
        self.taps = Taps.unmoved(variants.regulators(NOTHING), len(study.time))
        self.free = [at for at, regulator in enumerate(self.taps.regulators) if regulator.control is None]
        self.rest = self._at_rest()
        self._drawn, self._fed = node_powers(study, self.rest.device_p, self.rest.device_q, self.rest.shift)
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
        self._grid = lru_cache(None)(lambda setting: (variants.grid(NOTHING, setting).network, Factorisations()))
        self._idle = lru_cache(64)(self._idle_block)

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
        """Of the devices, with a setting for each step."""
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

    def _setting(self, step: int, positions: Positions) -> Positions:
        if len(self.free) == len(self.taps.regulators):
            return positions
        setting = self.taps.positions[:, step].copy()
        setting[self.free] = positions
        return tuple(setting)

    def holds(self, step: int, positions: Positions) -> bool:
        """Whether no limit is broken while all rests."""
        return bool(self._idle(step // _STEPS_AT_ONCE, self._setting(step, positions))[1][step % _STEPS_AT_ONCE] == 0)

    def read(self, step: int, settings: np.ndarray, positions: Positions) -> Reading:
        """At one step, for each column of ``settings``."""
        setting = self._setting(step, positions)
        if not settings.any():
            return self._idle(step // _STEPS_AT_ONCE, setting)[0].column(step % _STEPS_AT_ONCE)
        drawn = np.zeros((len(self._drawn) + 1, settings.shape[1]), dtype=complex)
        np.add.at(drawn, self._nodes[:, step], settings * self._draws[:, step, None] / self.study.network.base_mva)
        return self._flow(np.array([step]), drawn[:-1], setting)

    def _idle_block(self, block: int, setting: Positions) -> tuple[Reading, np.ndarray]:
        steps = np.arange(block * _STEPS_AT_ONCE, min((block + 1) * _STEPS_AT_ONCE, len(self.study.time)))
        return (reading := self._flow(steps, 0.0, setting)), reading.excess

    def _flow(self, steps: np.ndarray, more: np.ndarray | float, setting: Positions) -> Reading:
        whole, kept = self._grid(setting)
        net = take_steps(whole, steps)
        fed, held = at_steps(self._fed, steps), at_steps(self._held, steps)
        flow = batched_flow(net, self._drawn[:, steps] + more, fed, held, kept=kept)
        along = np.exp(1j * np.angle(flow.behind_taps * flow.series_current.conj()))
        vm = np.where(net.node_present, abs(flow.values), np.nan)
        return Reading.of(vm, net.vm_min, net.vm_max, along * flow.loading / net.max_loading)
