"""The rule as a pandapower controller. It reads the grid by ``runpp``, at the step that the net is at."""

from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control.basic_controller import Controller

from ..errors import InputError
from ..results.controllers import followed_rows, plan_controllers, replace_controllers, write_column
from ..study.arrays import filled
from ..study.inputs import Inputs
from ..study.network import DEFAULT_LOADING_PERCENT, DEFAULT_VM_PU, build_network
from ..study.stages import moving_taps
from ..study.study import working_copy
from ..study.taps import find_regulators
from ..study.timeline import Timeline
from ..tables.anchors import Elements
from ..tables.cells import WINDINGS
from ..tables.dc_names import is_dc_grid
from .built_plan import CUT, cuttable, cuttable_rows, per_mw, read_built_plan
from .fleet import Fleet
from .rule import Positions, Reading, Rule

_SIDES = {"line": "from", "trafo": "hv", "trafo3w": "hv"}
_SAME_PU = 1e-7
_ONE_STEP = Timeline(*np.zeros((3, 1), dtype=int), *np.ones((3, 1)))
_AFTER_ALL_OTHERS = 1000


class RuleControl(Controller):
    """Runs storage, taps and curtailment from the present step alone, and puts the tables back after each step.

    ``soc_percent`` is the level at the step's end while results are logged. The level carries over from step to step,
    and starts again from the table's with each run.
    """

    def __init__(
        self, net: pandapowerNet, ready_percent: pd.Series, cut: dict[str, pd.Index], banks: Sequence[dict[str, Any]],
        duration_h: Sequence[float],
    ) -> None:
        rows = {"storage": ready_percent.index, **cut}
        for element in WINDINGS:
            rows[element] = [row for bank in banks if bank["element"] == element for row in bank["rows"]]
        self.rows = {element: list(map(int, index)) for element, index in rows.items()}
        self.anchors = {
            element: pd.Series(Elements(net, element).anchors())[index].tolist()
            for element, index in self.rows.items() if index
        }
        self.ready_percent, self.banks, self.duration_h = ready_percent.tolist(), list(banks), list(duration_h)
        super().__init__(net, order=_AFTER_ALL_OTHERS, recycle=False)

    def _run(self, net: pandapowerNet) -> "_Run":
        return self.__dict__.get("_state") or self.__dict__.setdefault("_state", _Run(self, net))

    def to_dict(self) -> dict[str, Any]:
        """What is saved with the net, which is not the state of a run."""
        return {name: value for name, value in super().to_dict().items() if name != "_state"}

    def __getstate__(self) -> dict[str, Any]:
        return deepcopy({name: value for name, value in vars(self).items() if name != "_state"})

    def time_step(self, net: pandapowerNet, time: int) -> None:
        """Begin a step, and a new run if the time has gone back."""
        if time <= self._run(net).time:
            del self.__dict__["_state"]
        self._run(net).time = time

    def is_converged(self, net: pandapowerNet) -> bool:
        """Whether it has acted, and no other controller has changed the power flow since."""
        left = self._run(net).voltages
        return left is not None and np.allclose(net.res_bus.vm_pu, left, rtol=0, atol=_SAME_PU, equal_nan=True)

    def control_step(self, net: pandapowerNet) -> None:
        """Act on the net as it is."""
        self._run(net).act(net)

    def repair_control(self, net: pandapowerNet) -> None:
        """Act also where the power flow has no solution without the storage."""
        self._run(net).act(net)

    def finalize_step(self, net: pandapowerNet, time: int) -> None:
        """Keep the level, and restore the tables."""
        self._run(net).end_step(net)


class _Run:
    """The state of one time series."""

    def __init__(self, control: RuleControl, net: pandapowerNet) -> None:
        self.control, self.time = control, -1
        self.rows = {
            element: pd.Index(
                followed_rows(net, element, rows, control.anchors.get(element, ()), control.index), dtype=int
            )
            for element, rows in control.rows.items()
        }
        self.rule, self.positions = Rule([]), tuple(bank["start"] for bank in control.banks)
        self.level: np.ndarray | None = None
        self.voltages: np.ndarray | None = None
        self._saved: dict[tuple[str, str], tuple[pd.Index, np.ndarray]] = {}
        self._after: tuple[np.ndarray | None, Positions] = self.level, self.positions

    def act(self, net: pandapowerNet) -> None:
        """From the tables as the other controllers have set them."""
        self._restore(net)
        inputs, cut = Inputs(net, _ONE_STEP, {}), {element: self.rows[element] for element in CUT}
        fleet = Fleet.of(inputs, pd.Series(self.control.ready_percent, self.rows["storage"], dtype=float))
        hours = self.control.duration_h[max(self.time, 0) % len(self.control.duration_h)]
        reach = fleet.at(0, fleet.start if self.level is None else self.level, hours)
        given, most = cuttable(inputs, cut)
        banks = [self._bank(net, bank) for bank in self.control.banks]
        self.rule.ranges = [
            (bank["lowest"], bank["highest"]) if moves else (np.inf, -np.inf)
            for bank, (_, moves) in zip(self.control.banks, banks, strict=True)
        ]

        def apply(setting: np.ndarray, positions: Positions) -> Reading:
            p_mw, q_mvar, cuts = np.split(setting, [len(reach.level), 2 * len(reach.level)])
            self._set_powers(net, "storage", p_mw + 1j * q_mvar)
            left = np.split(given[:, 0] - cuts * per_mw(given[:, 0]), [len(cut["sgen"])])
            for element, powers in zip(CUT, left, strict=True):
                self._set_powers(net, element, powers)
            for bank, (rows, moves), position in zip(self.control.banks, banks, positions, strict=True):
                if moves:
                    self._set(net, bank["element"], "tap_pos", rows, position + np.array(bank["offsets"]))
            return _reading(net)

        def read(settings: np.ndarray, positions: Positions) -> Reading:
            return Reading(*map(np.hstack, zip(*(apply(setting, positions) for setting in settings.T), strict=True)))

        action = self.rule.act(read, reach, most[:, 0], self.positions)
        apply(action.setting, action.positions)
        level = reach.after(action.setting[: len(reach.level)])
        self._set(net, "storage", "soc_percent", self.rows["storage"], 100 * level / np.maximum(fleet.e_mwh, 1e-12))
        self._after, self.voltages = (level, action.positions), net.res_bus.vm_pu.to_numpy(copy=True)

    def _bank(self, net: pandapowerNet, bank: dict[str, Any]) -> tuple[pd.Index, bool]:
        """Its present rows, and whether they regulate yet."""
        element = bank["element"]
        rows = self.rows[element][[self.control.rows[element].index(row) for row in bank["rows"]]]
        return rows, bool(net[element].controllable[rows].eq(1).all())

    def _set_powers(self, net: pandapowerNet, element: str, powers: np.ndarray) -> None:
        for column, values in (("p_mw", powers.real), ("q_mvar", powers.imag), ("scaling", np.ones(len(powers)))):
            self._set(net, element, column, self.rows[element], values)

    def _set(self, net: pandapowerNet, element: str, column: str, rows: pd.Index, values: np.ndarray) -> None:
        if len(rows):
            everything = self.rows[element]
            before = net[element].loc[everything, column].to_numpy(float)
            self._saved.setdefault((element, column), (everything, before))
            write_column(net[element], column, rows, values)

    def _restore(self, net: pandapowerNet) -> None:
        for (element, column), (rows, values) in self._saved.items():
            write_column(net[element], column, rows, values)
        self._saved = {}

    def end_step(self, net: pandapowerNet) -> None:
        """The level and the taps stay for the next."""
        self._restore(net)
        (self.level, self.positions), self.voltages = self._after, None


def _reading(net: pandapowerNet) -> Reading:
    inputs, vm, loadings = Inputs(net, _ONE_STEP, {}), np.full((len(net.bus), 1), np.nan), []
    with suppress(pp.LoadflowNotConverged):
        pp.runpp(net, numba=False)
        vm = net.res_bus.vm_pu.reindex(net.bus.index).to_numpy()[:, None]
    for element, side in _SIDES.items():
        results = net[f"res_{element}"].reindex(net[element].index).astype(float)
        limit = inputs.column(element, "max_loading_percent")
        along = np.exp(1j * np.arctan2(results[f"q_{side}_mvar"], results[f"p_{side}_mw"]))
        limit = np.where(limit > 0, limit, DEFAULT_LOADING_PERCENT)
        loadings.append((along * results.loading_percent).to_numpy(complex) / limit)
    low = filled(inputs.series("bus", "min_vm_pu"), DEFAULT_VM_PU[0])
    high = filled(inputs.series("bus", "max_vm_pu"), DEFAULT_VM_PU[1])
    return Reading.of(vm, low, high, np.concatenate(loadings)[:, None])


def create_rule_controllers(net: pandapowerNet) -> pd.Index:
    """Make ``run_timeseries`` follow the net's profiles, with the rule in place of the plan's schedule."""
    if isinstance(net, pandapowerNet) and is_dc_grid(net):
        raise InputError("run_timeseries cannot solve a DC grid; simulate(net) runs the rule on it", "bus_dc")
    plan = read_built_plan(net)
    inputs, frames = plan.inputs, dict(plan.inputs.chosen)
    # The rule or a controller moves these taps.
    for element in (element for element in WINDINGS if (element, "tap_pos") in frames):
        frame = frames[element, "tap_pos"]
        frames[element, "tap_pos"] = frame.loc[:, ~moving_taps(inputs, element, frame.columns).all(axis=1)]
    last = Inputs(working_copy(inputs.net), inputs.time, inputs.profiles, tap_controls=inputs.tap_controls, quiet=True)
    banks = [
        {name: getattr(regulator, name) for name in ("element", "rows", "offsets", "lowest", "highest", "start")}
        for regulator in find_regulators(last, build_network(last, 1.0)) if regulator.control is None
    ]
    hours = inputs.time.duration_h
    with replace_controllers(net, inputs.schedule({key: frame for key, frame in frames.items() if not frame.empty})):
        durations = hours[: 1 if np.ptp(hours) == 0 else None].tolist()
        RuleControl(net, plan.ready_percent, cuttable_rows(inputs), banks, durations)
    return plan_controllers(net)
