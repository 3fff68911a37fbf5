"""What can be done with a net or a multinet that holds a plan."""

from typing import Any

import pandas as pd

from ..errors import InputError
from ..operating.controller import create_rule_controllers
from ..operating.simulation import Simulation, simulate_net
from ..results.validation import Validation
from .coupling import coupling_of


def validate(net: Any) -> Validation:
    """Run the net's plan through ``runpp`` at every step, with the net's present data. The net does not change.

    For a pandapipes ``MultiNet``, ``pipeflow`` runs too.
    """
    return coupling_of(net).validate(net)


def create_controllers(net: Any, foresight: bool = True) -> pd.Index:
    """Make ``run_timeseries`` run the net's plan, and return the rows of the power net's ``controller``.

    They put the tables back after each step, and replace those of an earlier call. A later ``place`` removes them.
    For a pandapipes ``MultiNet``, its gas net gets controllers too, for pandapipes' multinet time series.

    Args:
        foresight: replay the plan's schedule. If False, the rule of ``simulate`` runs the units and taps.
    """
    return coupling_of(net).create_controllers(net) if foresight else create_rule_controllers(_power_net_alone(net))


def simulate(net: Any) -> Simulation:
    """Run the net's built plan on its present profiles, by a rule that sees only the present step.

    A unit acts as far as the limits need, and returns to its ready level when the grid has room. The profiles may be
    any, and of any length. The net does not change.
    """
    return simulate_net(_power_net_alone(net))


def _power_net_alone(net: Any) -> Any:
    if coupling_of(net).power_net(net) is not net:
        raise InputError("the rule without foresight does not run a coupled net, as it cannot read that")
    return net
