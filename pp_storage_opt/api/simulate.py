"""``simulate``: does a built plan hold its limits without foresight?"""

from typing import Any

from ..operating.simulation import Simulation, simulate_net
from .coupling import power_net_alone


def simulate(net: Any) -> Simulation:
    """Run the net's built plan on its present profiles, by a rule that sees only the present step.

    A unit acts as far as the limits need. When the grid has room, it returns to the state of charge at which the plan
    keeps it ready.

    Args:
        net: a pandapower net that ``place`` has planned. Its profiles may be any, and of any length. It does not
            change.

    Returns:
        Whether the limits hold, for how long they do not, and how much larger the storage would have to be.

    Raises:
        InputError: the net holds no plan, has a wrong table, or is a pandapipes ``MultiNet``.
    """
    return simulate_net(power_net_alone(net))
