"""``simulate``: does a built plan hold its limits without foresight, and what does it earn?"""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..errors import InputError
from ..operating.simulation import simulate_net, simulate_trade
from ..parallel import one_blas_thread
from ..report.simulation import Simulation
from .coupling import power_net_alone


def simulate(net: Any, trade: bool = False) -> Simulation:
    """Run the net's built plan on its present profiles, by a rule that sees only the present step.

    A unit acts as far as the limits need. When the grid has room, it returns to the state of charge at which the plan
    keeps it ready.

    Args:
        net: a pandapower net that ``place`` has planned. Its profiles may be any, and of any length. It does not
            change.
        trade: units also trade at the ext_grid's price. Each day is planned from its prices and the days before it,
            and the rule overrides that plan where a limit needs it. A net with controllable storage needs no plan.

    Returns:
        Whether the limits hold, for how long they do not, and how much larger the storage would have to be.
        With ``trade`` also the revenue, beside that of perfect foresight.

    Raises:
        InputError: the net holds no plan, has a wrong table, or is a pandapipes ``MultiNet``; or it is to trade,
            and has no prices.
        SolverError: the solver failed on a day's trade.
    """
    if not isinstance(trade, bool | np.bool_):
        raise InputError(f"trade: expected True or False, got {trade!r}")
    if not (isinstance(net := power_net_alone(net), pandapowerNet) and trade):
        return Simulation(**vars(simulate_net(net)))
    with one_blas_thread():
        return Simulation(**vars(simulate_trade(net)))
