"""How the plugin's controllers take part in pandapower's ``run_control`` and ``run_timeseries``.

pandapower tells a controller neither that a run begins or ends, nor that a power flow on another level has failed, and
it calls no hook when a step raises. ``ControlLoop`` learns all that from the run's ``ctrl_variables``.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData

from ..tables.frames import as_indices
from ..tables.tap_controls import is_tap_control
from .overwrites import Overwrite, overwrite, put_back

Level = list[tuple[Controller, pandapowerNet]]
# pandapower's functions that call a controller's hooks, and their names for the run's variables.
_CALLERS = {"run_time_step": "ts_variables", "run_control": "ctrl_variables"}
_KEY = "pp_storage_opt"


class ControlLoop:
    """One call of ``run_timeseries``, or of ``run_control`` alone."""

    def __init__(self, variables: dict[str, Any]) -> None:
        self.variables, self.steps_done = variables, 0
        self.rescue: Callable[[], object] | None = None  # tried where a power flow has no solution
        self._run_again: Callable[[], None] | None = None
        # pandapower's tap controllers leave their last positions behind, from which the next study would start.
        self._taps = [
            (net, control.element, net[control.element].tap_pos.filter(as_indices(control.element_index)))
            for level in self.levels for control, net in level if "time_steps" in variables and is_tap_control(control)
        ]
        # A multinet has a set of variables for each net.
        self._runs = [(own, own["run"]) for own in variables.get("nets", {"": variables}).values()]
        for own, run in self._runs:
            own["run"] = self._watched(run)

    @property
    def levels(self) -> list[Level]:
        """The controllers in service, in the order in which they run."""
        return self.variables["controller_order"]

    def run_last(self, control: Controller, net: pandapowerNet) -> None:
        """Move a controller to a level of its own, after all others."""
        if [id(other) for other, _ in self.levels[-1]] != [id(control)]:
            others = [[pair for pair in level if pair[0] is not control] for level in self.levels]
            self.levels[:] = [*others, [(control, net)]]

    def run_again(self) -> None:
        """Repeat the last power flow, with the user's function and options."""
        if self._run_again:
            self._run_again()

    def _watched(self, run: Callable[..., Any]) -> Callable[..., None]:
        def watched(net: pandapowerNet, **options: Any) -> None:
            self._run_again = lambda: watched(net, **options)
            with self.tidy_on_error():
                try:
                    run(net, **options)
                except self.variables["errors"]:
                    if self.rescue is None:
                        raise
                    self.rescue()
                    run(net, **options)

        return watched

    @contextmanager
    def tidy_on_error(self) -> Iterator[None]:
        """Put the tables back if an error ends the run."""
        try:
            yield
        except BaseException as error:
            diverged = isinstance(error, (*self.variables["errors"], ControllerNotConverged))
            if not (diverged and self.variables.get("continue_on_divergence")):
                for net in {id(net): net for level in self.levels for _, net in level}.values():
                    end_steps(net)
                self._close()
            raise

    def count_step(self) -> None:
        """After the last one the series is over, and the same variables may start another."""
        self.steps_done += 1
        if self.steps_done == len(self.variables.get("time_steps", ())):
            self._close()

    def _close(self) -> None:
        self.variables.pop(_KEY, None)
        for own, run in self._runs:
            own["run"] = run
        for net, element, positions in self._taps:
            overwrite(net, element, "tap_pos", positions.index, positions)


def _running_variables() -> dict[str, Any] | None:
    """pandapower passes them to no hook, so they are read from the function that called it."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        name = _CALLERS.get(frame.f_code.co_name)
        if name and frame.f_globals.get("__name__", "").startswith(("pandapower.", "pandapipes.")):
            return frame.f_locals.get(name)
    return None


def _running_loop() -> ControlLoop | None:
    if (variables := _running_variables()) is None:
        return None
    if _KEY not in variables:
        variables[_KEY] = ControlLoop(variables)
    return variables[_KEY]


class Step(NamedTuple):
    """A step of a time series, or a call of ``run_control`` outside one."""

    series: ControlLoop | None  # None also if the user calls the hooks
    time: Any  # None outside a time series


class _Unsaved(Controller):
    """Slots for the state of a run: pandapower saves, copies and compares only what is in ``__dict__``."""

    __slots__ = ("_run", "_step")


class StepControl(_Unsaved):
    """A controller whose values stand in the tables for one step only.

    On a list of levels each hook is called once per level, so all of them can be repeated.
    """

    _step: Step | None
    overwrites: tuple[Overwrite, ...] | list[Overwrite] = ()
    keeps_later_writes = True
    steps = 1

    def __getattr__(self, name: str) -> DFData:
        """Without time steps, ``run_timeseries`` counts those in the first controller's data source."""
        if name != "data_source":
            raise AttributeError(name)
        return DFData(pd.DataFrame(index=range(self.steps)))

    @property
    def step(self) -> Step | None:
        """The one that it is in."""
        return getattr(self, "_step", None)

    def begin_step(self, net: pandapowerNet, step: Step) -> None:
        """The tables are the user's, but for what other controllers have set for this step."""

    def prepare_flow(self, net: pandapowerNet, loop: ControlLoop | None) -> None:
        """All controllers have begun the step, and no power flow has run yet."""

    def end_step(self, net: pandapowerNet, finished: bool) -> None:
        """Put the tables back. After a step that was broken off, the user may have edited them."""
        self.undo(net, self.keeps_later_writes or not finished)
        self._step = None

    def write(self, net: pandapowerNet, element: str, column: str, rows: Any, values: Any) -> None:
        """Set some cells until the step ends."""
        if len(rows):
            self.overwrites = [*self.overwrites, overwrite(net, element, column, rows, values)]

    def undo(self, net: pandapowerNet, keep_later_writes: bool = True) -> None:
        """Take back all that it has written."""
        for done in reversed(self.__dict__.pop("overwrites", ())):
            put_back(net, done, keep_later_writes)

    def set_recycle(self, net: pandapowerNet) -> None:
        """No part of a power flow can be reused, as any column may change."""
        # Anything but a dict says so. from_excel cannot load a table in which all are False.
        cells: list[Any] = [[] if row == self.index else cell for row, cell in net.controller.recycle.items()]
        net.controller["recycle"] = pd.Series(cells, net.controller.index, dtype=object)

    def time_step(self, net: pandapowerNet, time: Any) -> None:
        """Begin a step of a time series."""
        self._enter(net, Step(_running_loop(), time))

    def initialize_control(self, net: pandapowerNet) -> None:
        """Go on with the step that ``time_step`` began, or else begin one without a time."""
        loop, step = _running_loop(), self.step
        if step is None or step.time is None or step.series not in (None, loop):
            end_steps(net, but=lambda control: control is not self and _is_timeless(control.step))
            self._enter(net, Step(None, None))
        with _tidy_on_error(loop):
            self.prepare_flow(net, loop)

    def finalize_control(self, net: pandapowerNet) -> None:
        """Outside a time series no other hook follows."""
        if _is_timeless(self.step):
            end_steps(net, finished=True)

    def finalize_step(self, net: pandapowerNet, time: Any) -> None:
        """The step's results are logged by now."""
        if (step := self.step) is not None:
            end_steps(net, finished=True)
            if step.series:
                step.series.count_step()

    def _enter(self, net: pandapowerNet, step: Step) -> None:
        if step != self.step:
            end_steps(net, but=lambda control: control.step == step)
            self._step = step
            with _tidy_on_error(step.series):
                self.begin_step(net, step)


def _is_timeless(step: Step | None) -> bool:
    return step is not None and step.time is None


def _tidy_on_error(loop: ControlLoop | None) -> AbstractContextManager[None]:
    return loop.tidy_on_error() if loop else nullcontext()


def end_steps(
    net: pandapowerNet, finished: bool = False, but: Callable[[StepControl], bool] = lambda _: False
) -> None:
    """Have the plugin's controllers put the tables back. The rule writes over the others' values, and so goes first."""
    own = [control for control in net.controller.object if isinstance(control, StepControl) and not but(control)]
    for control in sorted(own, key=lambda control: not control.keeps_later_writes):
        control.end_step(net, finished)


def end_broken_run(net: pandapowerNet) -> None:
    """Put back what a run left in the tables when another controller raised, or the user broke it off."""
    if isinstance(net, pandapowerNet) and _running_variables() is None:
        end_steps(net)
