"""The rule of ``simulate`` against the same rule as a controller in ``run_timeseries``, beside a user's controllers."""

from copy import deepcopy

import numpy as np
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_storage_opt as pso
from pp_storage_opt.tables.profiles import read_profile_values
from tests.operating.running import Setter, assert_tables_are, element_tables, logged

_LEVELS = (-3, -1, 0, 1, 7, [0, 2], 5000)
_SCALED, _POWERS = ("storage", "sgen", "load"), ("p_mw", "q_mvar")
_SAME_POWER, _SAME_PU = 2e-3, 1e-4  # the first of a typical load


def check_rule_as_controller(dice, study):
    """A user's controller raises a load beyond what was planned for, where ``simulate`` has that in the table."""
    if study.net is not study.power or not len(study.net.bus):
        return
    net, simulated = deepcopy(study.net), deepcopy(study.net)
    steps = range(len(net.time_step) * study.options.get("years", 1))
    pso.create_controllers(net, foresight=False)
    _add_controllers(dice, net, simulated, steps, study.mw)
    expected, before = pso.simulate(simulated), element_tables(net)
    if _wears_more_than_planned(expected, study):
        return  # which a controller cannot know beforehand
    schedule, solved = expected.schedule, expected.converged.to_numpy()
    names = ["res_bus.vm_pu", *(f"{element}.{name}" for element, name in schedule if name in ("tap_pos", *_POWERS))]
    names += [f"{element}.{name}" for element in _SCALED if len(net[element]) for name in ("scaling", "in_service")]
    found = dict(zip(names, logged(net, steps, *names, continue_on_divergence=not solved.all()), strict=True))

    def assert_same(results, frame, tolerance, name):
        np.testing.assert_allclose(results[frame.columns][solved], frame[solved], rtol=0, atol=tolerance, err_msg=name)

    for (element, variable), frame in schedule.items():
        name = f"{element}.{variable}"
        if variable == "tap_pos":
            assert_same(found[name], frame, 0, name)
        elif element in _SCALED and variable in _POWERS:
            running = found[f"{element}.in_service"][frame.columns]
            power = found[name] * found[f"{element}.scaling"]
            assert_same(power * running, frame * running, _SAME_POWER * study.mw, name)
    assert_same(found["res_bus.vm_pu"], expected.vm_pu, _SAME_PU, "vm_pu")
    assert_tables_are(net, before)


def _wears_more_than_planned(simulated, study):
    if simulated.ageing.empty:
        return False
    return (simulated.ageing.capacity_percent < pso.validate(study.net).ageing.capacity_percent - 0.1).any()


def _add_controllers(dice, net, simulated, steps, mw):
    """They come after the rule's, on any level. A tap controller gets a later one, so that it sees what they set."""
    net.controller.loc[simulated.controller.index, "level"] = 6000
    profiles = read_profile_values(net, len(net.time_step))
    if len(rows := net.load.index.difference(profiles.get(("load", "p_mw"), pd.DataFrame()).columns)):
        row = dice.pick(rows)
        simulated.load.loc[row, "p_mw"] += mw * dice.pick([0.1, 1, 3])
        Setter(net, "load", row, "p_mw", simulated.load.p_mw[row], level=_level(dice))
    if (profile := profiles.get(("load", "scaling"))) is not None and len(profile) == len(steps):
        rows = profile.columns.tolist()
        ConstControl(net, "load", "scaling", rows, rows, DFData(profile), level=_level(dice))


def _level(dice):
    return _LEVELS[dice.whole(0, len(_LEVELS) - 1)]
