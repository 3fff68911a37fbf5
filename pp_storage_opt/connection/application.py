"""What is asked to connect, and a net that holds it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control.controller import DERController as der

from ..errors import InputError
from ..study.curtailment import CAP
from ..tables.columns import OVER_THE_YEARS
from ..tables.dc_names import dc_name, is_dc_grid
from ..tables.new_elements import append_elements
from ..tables.planned import REQUEST
from ..tables.profiles import create_profile
from .terms import DIRECTIONS, Terms
from .variations import at_steps, copy_of

_DAMPING = 4  # with its own, the controller swings on a steep curve
_FROM_THE_REQUEST = {
    "name", "bus", "bus_dc", "p_mw", "p_dc_mw", "q_mvar", "sn_mva", "scaling", "in_service", "controllable", CAP,
}


class Row(NamedTuple):
    """A new element, the column of its ``power``, and that in its own sign at each of the net's steps."""

    table: str
    label: int
    power: str
    p_mw: np.ndarray


@dataclass(frozen=True)
class Application:
    """``profile`` has a share for each of the net's steps, and ``columns`` are further cells of the new element."""

    element: str
    bus: int
    p_mw: float
    profile: np.ndarray
    terms: Terms
    columns: Mapping[str, Any]

    def __post_init__(self) -> None:
        """The plans leave Q(U) to pandapower's ``DERController``, of which they cannot follow all."""
        if (curve := self.terms.q_curve) is not None and (np.diff(curve[:, 1]) > 0).any():
            raise InputError("q_curve: the reactive power fed in may not rise with the voltage")
        if curve is not None and any((p_mw < 0).any() for p_mw in self.courses.values()):
            raise InputError("profile: with a q_curve, no share may be below 0")

    @property
    def courses(self) -> dict[str, np.ndarray]:
        """The MW at each step, as an sgen's or a load's. A storage has both, each of which must hold alone."""
        share = abs(self.profile) if self.element == "storage" else self.profile
        return {"load" if way > 0 else "sgen": self.p_mw * share for way in DIRECTIONS[self.element]}


def checked_columns(columns: Any) -> dict[str, Any]:
    """Further cells of the new element, which may not contradict the request."""
    if not isinstance(columns := {} if columns is None else columns, Mapping):
        raise InputError(f"columns: expected a value for each column, such as {{'k': 1.2}}, got {columns!r}")
    for name, value in columns.items():
        if name in _FROM_THE_REQUEST:
            raise InputError(f"columns: {name} follows from the request")
        if name in OVER_THE_YEARS:
            raise InputError(f"columns: a request has no {name}, as it has to hold at its rating in every year")
        if not isinstance(name, str) or not pd.api.types.is_scalar(value):
            raise InputError(f"columns: expected a name and one value, got {name!r} and {value!r}")
    return dict(columns)


def for_each_course(net: pandapowerNet, application: Application) -> pandapowerNet:
    """A copy with its steps once for each course."""
    steps, times = np.arange(len(application.profile)), len(application.courses)
    return at_steps(net, np.tile(steps, times)) if times > 1 else copy_of(net)


def connect_in_turn(net: pandapowerNet, application: Application) -> list[Row]:
    """Add the request to a net that has its steps ``for_each_course``."""
    courses, rows = application.courses, []
    for turn, (element, p_mw) in zip(np.eye(len(courses)), courses.items(), strict=True):
        rows.append(row := connect(net, application, element, np.kron(turn, p_mw)))
        if len(courses) > 1 and application.terms.q_curve is not None:  # which also acts without active power
            create_profile(net, row.table, "in_service", turn.repeat(len(p_mw)), row.label)
    return rows


def connect(net: pandapowerNet, application: Application, element: str, p_mw: np.ndarray) -> Row:
    """Add an sgen or a load with this power. In a DC grid, feed-in is a negative load."""
    terms, cells = application.terms, {"name": REQUEST, "growth": 0.0}
    if is_dc_grid(net):
        (table, power), sign = dc_name("load", "p_mw"), 1 if element == "load" else -1
        cells |= {"bus_dc": application.bus, power: sign * application.p_mw}
    else:
        table, power, sign = element, "p_mw", 1
        cells |= {"bus": application.bus, "sn_mva": application.p_mw * np.hypot(1, terms.q_per_p)}
        cells |= {"p_mw": application.p_mw, "q_mvar": application.p_mw * terms.q_per_p}
    label = int(append_elements(net, table, [cells | dict(application.columns)])[0])
    create_profile(net, table, power, sign * p_mw, label)
    if terms.q_per_p:
        create_profile(net, table, "q_mvar", p_mw * terms.q_per_p, label)
    if terms.q_curve is not None and application.p_mw:
        vm_pu, share = terms.q_curve.T
        model = der.QModelQVCurve(der.QVCurve(vm_pu, share if element == "sgen" else -share))
        der.DERController(net, [label], element, q_model=model, damping_coef=_DAMPING)
    return Row(table, label, power, sign * p_mw)
