"""What ``place``, ``validate``, ``create_controllers`` and ``relink`` take: a power net, alone or coupled to more.

A package that brings a component registers its ``Coupling`` here, so that the core need not know of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..model.component import Modelled
from ..options import Options
from ..report.components import load_plugins
from ..results import controllers, stored
from ..results.component import Reporting
from ..results.plan import PlanData
from ..results.validation import Validation
from ..solve.components import Reviewing
from ..study.inputs import Inputs
from ..study.study import Study, build_study
from ..tables.references import relinked_tables


class CoupledComponent(Modelled, Reviewing, Reporting, Protocol):
    """All that the layers ask of a component. Give yours this type, and mypy checks that it has it all."""


@dataclass(frozen=True)
class Coupling:
    """One kind of net. Each function takes the user's net first."""

    accepts: Callable[[Any], bool]
    power_net: Callable[[Any], pandapowerNet]
    build_study: Callable[[Any, Inputs, Options], Study]  # given the power net's inputs
    planned_tables: Callable[[Any, PlanData], list[tuple[Any, dict[str, Any]]]]  # other nets, with their new entries
    validate: Callable[[Any], Validation]
    create_controllers: Callable[[Any], pd.Index]
    relink: Callable[[Any, str], None]  # given what becomes of a row whose element is lost


def _relink(net: Any, lost: str) -> None:
    if not isinstance(net, pandapowerNet):
        raise InputError(f"expected a pandapower net, got {type(net).__name__}")
    net.update(relinked_tables(net, lost))


_POWER_NET_ALONE = Coupling(
    accepts=lambda _: True,  # reading its inputs refuses whatever is no net
    power_net=lambda net: net,
    build_study=lambda _, inputs, options: build_study(inputs, options),
    planned_tables=lambda *_: [],
    validate=stored.validate,
    create_controllers=controllers.create_controllers,
    relink=_relink,
)
_couplings = [_POWER_NET_ALONE]


def register(coupling: Coupling) -> None:
    """Accept another kind of net."""
    _couplings.insert(0, coupling)


def coupling_of(net: Any) -> Coupling:
    """The ``Coupling`` that handles this kind of net."""
    load_plugins()
    return next(coupling for coupling in _couplings if coupling.accepts(net))


def power_net_alone(net: Any) -> Any:
    """Refuse a coupled net, for the rule that runs a plan without foresight."""
    if coupling_of(net).power_net(net) is not net:
        raise InputError("the rule without foresight does not run a coupled net, as it cannot read that")
    return net
