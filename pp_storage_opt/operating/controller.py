"""The rule as a pandapower controller. It reads the grid by ``runpp``, at the step that the net is at."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..results.control_loop import ControlLoop, Step, StepControl
from ..results.controllers import add_plan_controls, followed_rows, plan_controllers, replacing_controllers
from ..results.inverter_control import hand_over_powers
from ..study.inputs import Inputs
from ..study.network import build_network
from ..study.study import working_copy
from ..study.taps import find_regulators
from ..tables.anchors import Elements
from ..tables.cells import WINDINGS
from ..tables.dc_names import is_dc_grid
from .answering import let_others_answer
from .built_plan import CUT, cuttable_rows, given_schedule, limited_gens, read_built_plan
from .fleet import Fleet
from .net_reader import NetReader
from .rule import Rule, act_until_settled
from .tap_banks import TapBank

_AFTER_ALL_OTHERS = 1000


@dataclass(frozen=True)
class _State:
    """What carries over from one step to the next."""

    level: np.ndarray | None = None  # None for the table's
    positions: dict[int, float] = field(default_factory=dict)  # by bank, once it regulates


@dataclass
class _Run:
    """One time series, or one call of ``run_control`` outside any."""

    step: Step
    rows: dict[str, pd.Index]
    banks: list[TapBank]
    rule: Rule = field(default_factory=lambda: Rule([]))
    before: _State = field(default_factory=_State)
    after: _State = field(default_factory=_State)
    loop: ControlLoop | None = None
    acted: bool = False

    def goes_on_with(self, step: Step) -> bool:
        """Where the user calls the hooks, a run lasts for as long as the time goes forward."""
        if step.time is None or self.step.time is None or step.series is not self.step.series:
            return False
        return step.series is not None or step.time > self.step.time


class RuleControl(StepControl):
    """Runs storage, taps and curtailment from the present step alone, and puts the tables back after each step.

    ``soc_percent`` is the level at the step's end while results are logged. The level carries over from step to step,
    and starts again from the table's with each run.
    """

    _run: _Run
    max_rise_percent: float | None = None  # one that an earlier release saved has none
    left: Sequence[Sequence[float]] = ()  # year × unit: the share of its energy that the plan leaves it, if any fades

    def __init__(
        self, net: pandapowerNet, ready_percent: pd.Series, cut: dict[str, pd.Index], banks: Sequence[dict[str, Any]],
        duration_h: Sequence[float], max_rise_percent: float | None = None, left: Sequence[Sequence[float]] = (),
    ) -> None:
        rows = {"storage": ready_percent.index, **cut}
        moved = [transformer for bank in banks for transformer in TapBank.from_saved(bank).transformers]
        rows |= {element: [row for table, row in moved if table == element] for element in WINDINGS}
        self.rows = {element: list(map(int, index)) for element, index in rows.items()}
        self.anchors = {
            element: pd.Series(Elements(net, element).anchors())[index].tolist()
            for element, index in self.rows.items() if index
        }
        self.ready_percent, self.banks, self.steps = ready_percent.tolist(), list(banks), len(duration_h)
        self.duration_h = list(duration_h[: 1 if np.ptp(duration_h) == 0 else None])
        self.max_rise_percent, self.left = max_rise_percent, list(left)
        super().__init__(net, level=_AFTER_ALL_OTHERS)
        self.set_recycle(net)

    def begin_step(self, net: pandapowerNet, step: Step) -> None:
        """Go on from the last step, if that was of the same run."""
        if (run := getattr(self, "_run", None)) and run.goes_on_with(step):
            run.step, run.before = step, run.after
            return
        rows = {
            element: pd.Index(followed_rows(net, element, own, self.anchors.get(element, ()), self.index), dtype=int)
            for element, own in self.rows.items()
        }
        present = {element: dict(zip(own, rows[element], strict=True)) for element, own in self.rows.items()}
        banks = [
            replace(bank, transformers=[(element, present[element][row]) for element, row in bank.transformers])
            for bank in map(TapBank.from_saved, self.banks)
        ]
        self._run = _Run(step, rows, banks)

    def prepare_flow(self, net: pandapowerNet, loop: ControlLoop | None) -> None:
        """The other controllers find the units at rest, and the taps where the last step left them."""
        run = self._run
        run.loop, run.acted = loop, False
        if loop:
            loop.run_last(self, net)
            loop.rescue = lambda: self._act(net)
        self.undo(net)
        self._write(net, np.zeros(len(run.rows["storage"])), self._positions(net))

    def is_converged(self, net: pandapowerNet) -> bool:
        """It acts once in a step, when all others have settled."""
        return self._run.acted

    def control_step(self, net: pandapowerNet) -> None:
        """Act on the net as it is, and again whenever other controllers answer that."""
        loop, self._run.acted = self._run.loop, True
        if loop is None:
            self._act(net)
            return
        rescued = bool(net.storage.p_mw[self._run.rows["storage"]].any())  # so the others have not seen it at rest
        with loop.tidy_on_error():
            act_until_settled(lambda: self._act(net) or rescued, lambda: let_others_answer(loop))

    def _positions(self, net: pandapowerNet) -> dict[int, float]:
        """Where the step finds the banks that regulate."""
        run = self._run
        banks = ((at, bank) for at, bank in enumerate(run.banks) if bank.regulating(net))
        return {at: run.before.positions.get(at, bank.position(net)) for at, bank in banks}

    def _act(self, net: pandapowerNet) -> bool:
        """From the tables as the other controllers have set them. Returns whether it did more than rest."""
        self.undo(net)
        run, positions = self._run, self._positions(net)
        reader = NetReader(net, run.rows, [run.banks[at] for at in positions], self.max_rise_percent)
        start = tuple(positions.values())
        step = int(time) % self.steps if isinstance(time := run.step.time, Integral) else 0
        ready = pd.Series(self.ready_percent, run.rows["storage"], dtype=float)
        left = np.array(self.left[step * len(self.left) // self.steps]) if self.left else np.ones(len(ready))
        fleet, hours = Fleet.of(reader.inputs, ready, left[:, None]), self.duration_h[step % len(self.duration_h)]
        reach = fleet.at(0, fleet.start if run.before.level is None else run.before.level, hours)
        run.rule.ranges, run.rule.has_curves = [bank.range for bank in reader.banks], reader.has_inverters
        action = run.rule.act(reader.read, reader.wiring(start), reach, reader.cuttable, start)
        powers = reader.powers(action.setting)
        level = reach.after(powers["storage"].real)
        run.after = _State(level, dict(zip(positions, action.positions, strict=True)))

        self._write(net, powers["storage"], run.after.positions)
        self.write(net, "storage", "soc_percent", run.rows["storage"], 100 * level / np.maximum(fleet.e_mwh, 1e-12))
        uncut = reader.powers(0 * action.setting)
        for element in CUT:  # by scaling, which keeps the power factor and leaves the set points to other controllers
            rows = run.rows[element][cut := powers[element].real < uncut[element].real]
            kept = powers[element][cut].real / uncut[element][cut].real
            by_power = rows.isin(reader.inputs.der_rows(element, with_fixed_factors=False))  # whose rating must stay
            for column, own in (("scaling", ~by_power), ("p_mw", by_power)):
                self.write(net, element, column, rows[own], net[element][column][rows[own]] * kept[own])
        for element, q_mvar in reader.inverter_q(action.setting, action.positions, net).items():
            self.write(net, element, "q_mvar", q_mvar.index, q_mvar)
        hand_over_powers(net)
        return action.differs_from_rest(start)

    def _write(self, net: pandapowerNet, storage_mva: np.ndarray, positions: dict[int, float]) -> None:
        for column, values in (("p_mw", storage_mva.real), ("q_mvar", storage_mva.imag), ("scaling", 1.0)):
            self.write(net, "storage", column, self._run.rows["storage"], values)
        for at, position in positions.items():
            for element, row, tap_pos in self._run.banks[at].settings(net, position):
                self.write(net, element, "tap_pos", [row], tap_pos)


def create_rule_controllers(net: pandapowerNet) -> pd.Index:
    """Make ``run_timeseries`` follow the net's profiles, with the rule in place of the plan's schedule."""
    if isinstance(net, pandapowerNet) and is_dc_grid(net):
        raise InputError("run_timeseries cannot solve a DC grid; simulate(net) runs the rule on it", "bus_dc")
    plan = read_built_plan(net)
    inputs, schedule = plan.inputs, given_schedule(plan.inputs)
    last = Inputs(working_copy(inputs.net), inputs.time, inputs.profiles, tap_controls=inputs.tap_controls, quiet=True)
    network = build_network(last, 1.0)
    for key, frame in limited_gens(last, network).items():
        schedule[key] = frame.combine_first(schedule.get(key, frame))
    regulators = find_regulators(last, network)
    banks = [asdict(TapBank.of(regulator)) for regulator in regulators if regulator.control is None]
    with replacing_controllers(net):
        add_plan_controls(net, schedule, overrules=False)
        hours = inputs.time.duration_h.tolist()
        left = plan.aged.left_of(plan.ready_percent.index).T.tolist() if len(plan.aged.index) else []
        RuleControl(net, plan.ready_percent, cuttable_rows(inputs), banks, hours, plan.options.max_rise_percent, left)
    return plan_controllers(net)
