"""What the readers put into a net."""

import pandas as pd

from pp_storage_opt.tables.profiles import read_profile_values


def profile(net, element="load", variable="p_mw", index=0):
    return read_profile_values(net, len(net.time_step))[element, variable][index].tolist()


def kw(net, index=0, variable="p_mw"):
    return [1000 * value for value in profile(net, "load", variable, index)]


def prices(net, side="import"):
    return profile(net, "ext_grid", f"{side}_eur_per_mwh")


def starts(net):
    return pd.DatetimeIndex(pd.to_datetime(net.time_step.time, utc=True))
