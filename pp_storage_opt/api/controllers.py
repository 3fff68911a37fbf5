"""``create_controllers``: how does a plan run in pandapower's own time series?"""

from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from ..operating.controller import create_rule_controllers
from ..tables.columns import SCENARIO, SCENARIO_CHANGE
from ..tables.futures import has_futures
from .coupling import coupling_of, power_net_alone


def create_controllers(net: Any, foresight: bool = True) -> pd.Index:
    """Add controllers with which pandapower's ``run_timeseries`` runs the net's plan.

    They put the tables back after each step, and replace those of an earlier call. A later ``place`` removes them.

    Args:
        net: a net that ``place`` has planned. In a pandapipes ``MultiNet``, the gas net gets controllers too, for
            pandapipes' multinet time series.
        foresight: replay the plan's schedule. If False, the rule of ``simulate`` runs the units and taps.

    Returns:
        The new rows of the power net's ``controller``.

    Raises:
        InputError: the net holds no plan, no longer fits it, or is a DC grid; or it is a ``MultiNet`` and ``foresight``
            is False.
    """
    if isinstance(net, pandapowerNet) and (has_futures(net) or len(net.get(SCENARIO_CHANGE, ()))):
        raise InputError("controllers run one future: give this plan.net(name), or in_scenario(net, name)", SCENARIO)
    return coupling_of(net).create_controllers(net) if foresight else create_rule_controllers(power_net_alone(net))
