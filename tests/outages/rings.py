"""Open rings, whose outages are re-supplied from the other side."""

import numpy as np
import pandapower as pp

import pp_storage_opt as pso
from tests import cases
from tests.generated.dice import Dice

EVENING = np.array([0.5, 0.6, 1.0, 0.7])


def ring(loads_mw=(1.5, 1.5, 1.5, 1.5, 1.5), lengths_km=(2.0,) * 6):
    """Five loads on a 20 kV ring of 8.7 MVA that is open at switch 3, between buses 3 and 4."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 20, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    for line, length_km in enumerate(lengths_km):
        pp.create_line(net, line, (line + 1) % 6, length_km, "NA2XS2Y 1x95 RM/25 12/20 kV")
        pp.create_switch(net, line, line, "l", closed=line != 3)
    pp.create_loads(net, range(1, 6), loads_mw, 0.2 * np.array(loads_mw))
    pso.set_time_steps(net, 4, duration_h=[8, 9, 1, 6])
    pso.create_profile(net, "load", "scaling", EVENING)
    return net


def draw_ring(seed, storage):
    """One that holds while it is intact, and not after every outage; with four cables on offer."""
    dice = Dice(seed, 6)
    net = ring(dice.between(1.5, 2.2, 5), dice.between(0.5, 2.5, 6))
    pso.create_outages(net, dice.pick([1, 4]))
    for line in (0, 1, 4, 5):
        cable = {"std_type": "NA2XS2Y 1x240 RM/25 12/20 kV"}
        pso.create_grid_candidate(net, "line", line, cable, dice.between(1e5, 1e6))
    if storage:
        pso.create_storage_candidates(net, [2, 4], capex_eur_per_mwh=250e3, capex_eur_per_mw=100e3, **cases.BATTERY)
    return net
