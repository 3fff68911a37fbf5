"""The readings of a net as its tables stand, by ``runpp`` on a copy. The limits are those of ``simulate``."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.power_flow import PowerFlow
from ..grid.rise import within_rise
from ..options import Options
from ..results.operation import Frames
from ..results.overwrites import overwrite
from ..results.powerflow import solve_step
from ..results.screening import with_settled_inverters
from ..study.conversion import branch_shifts, node_voltages
from ..study.devices import demands, element_nodes
from ..study.feed_in import without_feed_in
from ..study.followed_controls import follow_der_controls
from ..study.inputs import LEAST_SCALING, Inputs
from ..study.network import Network, build_network
from ..study.pf_options import options_of_last_flow
from ..study.study import Study, base_mva, build_study, working_copy
from ..study.taps import Positions
from ..study.timeline import Timeline
from ..tables.cells import WINDINGS
from ..tables.columns import BALANCING
from ..tables.planned import complete_format_1
from .built_plan import CUT, cuttable, per_mw
from .rule import Reading
from .tap_banks import TapBank

_FIRST, _ONE = np.zeros(1, dtype=int), np.ones(1)
_ONE_STEP = Timeline(_FIRST, _FIRST, _FIRST, _ONE, _ONE, _ONE, _FIRST)


class NetReader:
    """``rows`` are those that the rule runs, by table."""

    def __init__(
        self, net: pandapowerNet, rows: dict[str, pd.Index], banks: list[TapBank], max_rise_percent: float | None
    ) -> None:
        self.inputs, self.rows, self.banks = Inputs(working_copy(net), _ONE_STEP, {}, quiet=True), rows, banks
        self.inputs.net.user_pf_options = options_of_last_flow(net)
        complete_format_1(self.inputs.net)
        follow_der_controls(self.inputs)
        self.given, self.cuttable = (part[:, 0] for part in cuttable(self.inputs, {name: rows[name] for name in CUT}))
        self._base_mva = base_mva(self.inputs, demands(self.inputs))
        self._networks: dict[Positions, Network] = {}
        self._max_rise_percent = max_rise_percent
        self._unfed = None if max_rise_percent is None else working_copy(without_feed_in(self.inputs).net)
        self._with_inverters = None
        self.has_inverters = any(not control.is_fixed_factor for control in self.inputs.der_controls)
        if self.has_inverters:
            given = replace(self.inputs, net=working_copy(self.inputs.net), base_mva=self._base_mva)
            for unread in ("storage_candidate", BALANCING):  # whose prices may be profiles, which one step lacks
                given.net.pop(unread, None)
            self._with_inverters = given, build_study(given, Options())
        for element in ("storage", *CUT):
            overwrite(self.inputs.net, element, "scaling", rows[element], 1.0)

    def powers(self, setting: np.ndarray) -> dict[str, np.ndarray]:
        """The complex power of each row with a setting."""
        count = len(self.rows["storage"])
        p_mw, q_mvar, cuts = np.split(setting, [count, 2 * count])
        left = np.split(self.given - cuts * per_mw(self.given), [len(self.rows[CUT[0]])])
        return {"storage": p_mw + 1j * q_mvar, **dict(zip(CUT, left, strict=True))}

    def inverter_q(self, setting: np.ndarray, positions: Positions, net: pandapowerNet) -> dict[str, pd.Series]:
        """By table, the ``q_mvar`` on which the ``DERController`` settle with a setting, for a net's scaling."""
        if self._with_inverters is None:
            return {}
        decisions = {
            (element, name): pd.DataFrame([part(powers)], columns=self.rows[element])
            for element, powers in self.powers(setting).items()
            for name, part in (("p_mw", np.real), ("q_mvar", np.imag))
        }
        return _settled_q(*self._with_inverters, self.network(positions), decisions, net)

    def network(self, positions: Positions) -> Network:
        """Move the copy's taps, and give its grid."""
        for bank, position in zip(self.banks, positions, strict=True):
            for element, row, tap_pos in bank.settings(self.inputs.net, position):
                overwrite(self.inputs.net, element, "tap_pos", [row], tap_pos)
        if positions not in self._networks:
            self._networks[positions] = self._with_rise_limits(build_network(self.inputs, self._base_mva))
        return self._networks[positions]

    def _with_rise_limits(self, network: Network) -> Network:
        if self._unfed is None or self._max_rise_percent is None:
            return network
        self._unfed.update({element: self.inputs.net[element].copy() for element in WINDINGS})
        if self._with_inverters is not None:
            inputs, study = self._with_inverters
            for element, q_mvar in _settled_q(without_feed_in(inputs), study, network, {}, self._unfed).items():
                overwrite(self._unfed, element, "q_mvar", q_mvar.index, q_mvar)
        if not solve_step(self._unfed, self._base_mva):
            return network
        return within_rise(network, abs(node_voltages(self._unfed))[:, None], self._max_rise_percent)

    def wiring(self, positions: Positions) -> Hashable:
        """The closed branches, and the node of each element that the rule runs."""
        network, net = self.network(positions), self.inputs.net
        nodes = [
            element_nodes(self.inputs, network, element)[net[element].index.get_indexer(self.rows[element])]
            for element in ("storage", *CUT)
        ]
        return tuple(part.tobytes() for part in (network.start, network.end, network.position, *nodes))

    def read(self, settings: np.ndarray, positions: Positions) -> Reading:
        """The reading for each column of ``settings``."""
        network, net = self.network(positions), self.inputs.net
        voltages = np.full((len(network.node_state), settings.shape[1]), np.nan, dtype=complex)
        for at, setting in enumerate(settings.T):
            for element, powers in self.powers(setting).items():
                if len(powers):
                    overwrite(net, element, "p_mw", self.rows[element], powers.real)
                    overwrite(net, element, "q_mvar", self.rows[element], powers.imag)
            for element, q_mvar in self.inverter_q(setting, positions, net).items():
                overwrite(net, element, "q_mvar", q_mvar.index, q_mvar)
            if solve_step(net, self._base_mva):
                voltages[:, at] = node_voltages(net)
                # runpp's angles include the phase shifts that a Network takes out.
                network = replace(network, forest=replace(network.forest, shift_rad=branch_shifts(net)))
        return Reading.of(PowerFlow(network, voltages, drawn=np.full(voltages.shape, np.nan)))


def _settled_q(
    inputs: Inputs, study: Study, network: Network, decisions: Frames, net: pandapowerNet
) -> dict[str, pd.Series]:
    settled = with_settled_inverters(inputs, replace(study, network=network), decisions)
    return {
        element: settled[element, "q_mvar"].loc[0, rows] / net[element].scaling[rows].clip(LEAST_SCALING)
        for element in ("storage", *CUT) if (rows := inputs.der_rows(element, with_fixed_factors=False))
    }
