"""Lets pandapower's ``DERController`` run beside the plugin's controllers."""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..tables.der_controls import is_der_control
from ..tables.saved_laws import saved_model
from .control_loop import Step, StepControl

_STATE = (
    "p_mw", "q_mvar", "p_series_mw", "q_series_mvar", "p_curtailment", "target_p_mw", "target_q_mvar", "q_model",
    "pqv_area", "damping_coef",
)


class InverterControl(StepControl):
    """Gives each ``DERController`` the step's active power, and puts back what that has written afterwards.

    By itself, such a controller takes its elements back to the power that they had when it was created.
    """

    keeps_later_writes = False
    _run: list[tuple[Any, dict[str, Any]]]  # each controller, and its state before the step

    def __init__(self, net: pandapowerNet, level: int) -> None:
        super().__init__(net, level=level)
        self.set_recycle(net)

    def begin_step(self, net: pandapowerNet, step: Step) -> None:
        """It comes before all others, and so finds the tables' own values."""
        self._run = [(each, {key: vars(each)[key] for key in vars(each).keys() & _STATE}) for each in der_controls(net)]
        for control, _ in self._run:
            if model := saved_model(net, control):
                control.q_model, control.pqv_area = model, None
        for element in {control.element for control, _ in self._run}:
            own = [row for control, _ in self._run if control.element == element for row in control.element_index]
            rows = net[element].index.intersection(own)
            for column in ("p_mw", "q_mvar"):
                self.write(net, element, column, rows, net[element].loc[rows, column])

    def level_reset(self, net: pandapowerNet) -> None:
        """All profiles are in the tables by now."""
        hand_over_powers(net)
        for control in der_controls(net):  # an element that is not there moves no voltage, and needs no damping
            if not (is_there := net[control.element].in_service[control.element_index].to_numpy(bool)).all():
                control.damping_coef = np.where(is_there, control.damping_coef, 1.0)

    def is_converged(self, net: pandapowerNet) -> bool:
        """It has nothing to settle."""
        return True

    def end_step(self, net: pandapowerNet, finished: bool) -> None:
        """The controllers too are as they were."""
        for control, state in getattr(self, "_run", ()):
            for name in _STATE:
                vars(control).pop(name, None)
            vars(control).update(state)
        self._run = []
        super().end_step(net, finished)


def der_controls(net: pandapowerNet) -> list[Any]:
    """Those in service."""
    return list(filter(is_der_control, net.controller.object[net.controller.in_service.astype(bool)]))


def hand_over_powers(net: pandapowerNet) -> None:
    """Have each ``DERController`` go on from the powers in the tables."""
    for control in der_controls(net):
        control.initialize_control(net)
        control.p_series_mw = control.p_mw.copy()
