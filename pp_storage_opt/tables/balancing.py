"""The ``balancing_product`` table: reserve markets in which storage may offer power."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, nearest
from .columns import BALANCING, BALANCING_PRICE
from .frames import NAN_PRICE, appended, new_rows, read_table, store
from .profiles import create_profile

DIRECTIONS = ("both", "up", "down")


def create_balancing_product(
    net: pandapowerNet, price_eur_per_mw_h: Any, direction: str = "both", hold_h: float = 0.25, block_h: float = 4,
    power_ratio: float = 1.0, max_mw: float | None = None, name: str | None = None, in_service: bool = True,
    index: int | None = None,
) -> int:
    """Add a reserve market, which pays storage for the power that it keeps ready.

    Candidates and controllable storage may offer in it, as far as the grid can carry the offers when they are called.
    Being called earns nothing, and is neutral in energy.

    Args:
        net: the pandapower net.
        price_eur_per_mw_h: what one MW earns in an hour: a number, or one per time step.
        direction: ``"up"`` to feed in more when called, ``"down"`` to draw more, or ``"both"`` for one offer that
            holds either way.
        hold_h: how long a unit must be able to deliver its offer, at any time.
        block_h: an offer is constant for so long. Blocks count from the start of each period.
        power_ratio: so many times its offer must fit into a unit's rating, beside its scheduled power.
        max_mw: the most that all units together may offer.
        name: free text.
        in_service: whether the row takes part.
        index: of the new row; by default the next free one.

    Returns:
        The new row of ``net.balancing_product``.

    Raises:
        InputError: a value is wrong, or the prices are not one number per step.
    """
    by_step = np.ndim(price_eur_per_mw_h) > 0
    values = {
        "name": name, BALANCING_PRICE: None if by_step else price_eur_per_mw_h, "direction": direction,
        "hold_h": hold_h, "block_h": block_h, "power_ratio": power_ratio, "max_mw": max_mw, "in_service": in_service,
    }
    rows = new_rows(net, BALANCING, 1, values, index)
    row = int(rows.index[0])
    _check_directions(rows)
    if not by_step and rows[BALANCING_PRICE].isna().any():
        raise InputError(NAN_PRICE, BALANCING, row, BALANCING_PRICE)
    draft = copy(net)
    store(draft, balancing_product=appended(net, BALANCING, rows))
    if by_step:
        create_profile(draft, BALANCING, BALANCING_PRICE, price_eur_per_mw_h, row)
    net.update(draft)
    return row


def read_balancing_products(net: pandapowerNet) -> pd.DataFrame:
    """The checked rows that are in service."""
    table = read_table(net, BALANCING)
    _check_directions(table[table.in_service])
    return table[table.in_service]


def _check_directions(table: pd.DataFrame) -> None:
    for row, direction in table.direction[~table.direction.isin(DIRECTIONS)].items():
        cause = f"expected one of {', '.join(DIRECTIONS)}, got {direction!r}.{nearest(direction, DIRECTIONS)}"
        raise InputError(cause, BALANCING, row, "direction")
