"""Seeded connection requests on small grids, with every keyword of ``hosting_capacity``."""

import numpy as np
from pandapower.control import DiscreteTapControl

import pp_storage_opt as pso
from tests.cases import EXT_GRID_LIMITS
from tests.connection.replay import Replay, assert_is_capacity
from tests.generated import grids, outages
from tests.generated.dice import Dice


def draw_request(seed):
    """A net, the element, and the keywords. One grid in five breaks a limit by itself."""
    dice = Dice(seed, 27)
    net, mw = grids.ac_grid(dice)
    flows, steps = grids.idle_flows(net, [1.0]), len(net.time_step)
    grids.set_limits(dice, net, flows, mw)
    if dice.chance(0.2):
        grids.tighten(dice, net, flows)
    if net.load.const_z_p_percent.any():  # res_ext_grid takes such a load at its own bus as constant
        net.ext_grid = net.ext_grid.drop(columns=EXT_GRID_LIMITS, errors="ignore")
    if dice.chance(0.3):
        outages.add_outage(dice, net, flows)
    may_move = (
        len(net.trafo) == 1
        and not net.get("profile_link", net.trafo[:0].assign(variable="")).variable.eq("tap_pos").any()
    )
    taps = dice.pick(["fixed", "chosen", "controlled"]) if may_move else "fixed"
    if taps == "chosen":
        net.trafo[["controllable", "tap_min", "tap_max"]] = True, -2.0, 2.0
    elif taps == "controlled":
        DiscreteTapControl(net, net.trafo.index[0], 0.99, 0.99 + 0.013 * net.trafo.tap_step_percent.iloc[0])
    keywords = {}
    if dice.chance(0.5):
        keywords["profile"] = np.r_[dice.between(-0.2, 1, steps - 1).clip(0), 0.7]
    if dice.chance(0.3):
        keywords["q_per_p"] = dice.between(-0.6, 0.6)
    elif dice.chance(0.25) and taps != "controlled":
        keywords["q_curve"] = [(0.96, 0.3), (0.99, 0.0), (1.015, 0.0), (dice.between(1.03, 1.08), -0.3)]
    if dice.chance(0.2):
        keywords["max_rise_percent"] = dice.between(1, 4)
    return net, dice.pick(["sgen", "load", "storage"], [3, 2, 1]), keywords


def check_request(seed):
    """One bus of the seed's grid against ``runpp``. Returns the constraint that binds there."""
    net, element, keywords = draw_request(seed)
    table = pso.hosting_capacity(net, element, **keywords).table
    limited = table[np.isfinite(table.p_mw)]
    row = limited.iloc[seed % len(limited)] if len(limited) else table.iloc[0]
    assert_is_capacity(Replay(net, element, **keywords), row)
    return row.constraint
