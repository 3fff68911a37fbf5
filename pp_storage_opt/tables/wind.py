"""Wind power from wind speed."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError
from .frames import as_indices, to_numbers
from .profiles import create_profile


def create_wind_profile(
    net: pandapowerNet, sgen: Any, wind_speed: Any, rated_p_mw: Any = None,
    cut_in_speed: float = 3.0, rated_speed: float = 12.0, cut_out_speed: float = 25.0,
    power_curve: dict[float, float] | None = None,
) -> pd.Index:
    """Give sgens a ``p_mw`` profile from the wind speed.

    Args:
        net: the pandapower net, with its time steps.
        sgen: the index of an sgen, or several.
        wind_speed: a value per step, in the unit of the speeds below, whose defaults are in m/s.
        rated_p_mw: one rating for all or one each; by default the sgens' ``p_mw``.
        cut_in_speed, rated_speed: the power rises linearly from 0 at the first to the rating at the second.
        cut_out_speed: above this, the power is 0.
        power_curve: a dict from speed to share of the rating, in place of the three speeds. Outside it the power is 0.

    Returns:
        The new rows of ``net.profile_link``.

    Raises:
        InputError: the speeds, the curve or the ratings are wrong, or an sgen is not in the net.
    """
    if power_curve is None:
        if not 0 <= cut_in_speed < rated_speed <= cut_out_speed:
            raise InputError("expected 0 ≤ cut_in_speed < rated_speed ≤ cut_out_speed")
        power_curve = {cut_in_speed: 0.0, rated_speed: 1.0, cut_out_speed: 1.0}
    speeds, shares = np.array(sorted(power_curve.items()), dtype=float).reshape(-1, 2).T
    if len(speeds) < 2 or not ((shares >= 0) & (shares <= 1)).all():
        raise InputError("power_curve: expected two or more speeds, each with a share of the rating from 0 to 1")
    speed = to_numbers(pd.Series(wind_speed))
    if (wrong := ~(speed >= 0)).any():
        raise InputError(f"wind_speed is {speed[wrong][0]} at step {wrong.argmax()}; expected a number from 0")
    indices = as_indices(sgen)
    rating = net.sgen.p_mw.reindex(indices).to_numpy() if rated_p_mw is None else np.asarray(rated_p_mw, dtype=float)
    if rating.size not in (1, len(indices)):
        raise InputError(f"rated_p_mw: expected one value or {len(indices)}, got {rating.size}")
    power = np.outer(np.interp(speed, speeds, shares, left=0, right=0), np.broadcast_to(rating, len(indices)))
    return create_profile(net, "sgen", "p_mw", pd.DataFrame(power, columns=indices))
