"""Studies with scenarios that are small enough for a closed form."""

import pandapower as pp

import pp_storage_opt as pso
from tests import cases

# A year of each: 0.5 MW and the transformer's loss for an hour, and a second transformer.
BATTERY_EUR, TRANSFORMER_EUR = 0.5001 * (250e3 / 0.95 + 100e3) / 15, 1.4e6 / 35


def short_factory(probability=0.3, p_mw=4.5):
    """``cases.factory`` in three steps and three years. The factory may come in the second."""
    net, options = cases.factory(probability, p_mw, year=2)
    pso.drop_profiles(net)
    pso.set_time_steps(net, 3, weight=2920)
    pso.create_profile(net, "load", "p_mw", [6, 10.5, 6], 0)
    return net, options | {"years": 3}


def solar_park():
    """A park that a 10 MVA transformer carries, unless it turns out twice as large. 3 % of it may be cut."""
    net, _ = cases.short_peak()
    pso.drop_profiles(net)
    net.load["in_service"], net.grid_candidate["in_service"] = False, False
    pp.create_sgen(net, 1, 1.0, max_curtailment_percent=3)
    pso.set_time_steps(net, 4, period=["a", "a", "b", "b"])
    pso.create_profile(net, "sgen", "p_mw", [6, 0, 2.5, 2.5])
    pso.create_scenario(net, "usual", 0.99)
    pso.create_scenario(net, "sunny", 0.01, changes=[("sgen", 0, {"scaling": 2})])
    return net
