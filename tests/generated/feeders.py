"""Seeded substations with a surplus on some feeders: where the rule against waste and the cuts for it act."""

import numpy as np
import pandapower as pp
import pandas as pd

import pp_storage_opt as pso
from tests.generated.dice import Dice
from tests.generated.studies import Drawn

_LOAD = np.array([0.5, 0.45, 0.7, 0.8, 0.75, 0.9, 1.0, 0.7])
_SUN = np.array([0, 0, 0.35, 1.0, 0.9, 0.3, 0, 0])
_PRICE = np.array([50, 45, 110, 40, 30, 120, 200, 80.0])


def substation(dice, meshed=False):
    """Two or three feeders of cables in either direction. At noon the sun breaks a voltage or a loading limit."""
    net = pp.create_empty_network()
    supply = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    busbar = pp.create_bus(net, 20, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, supply, vm_pu=1.02)
    for _ in range(dice.whole(1, 2)):
        pp.create_transformer(net, supply, busbar, "25 MVA 110/20 kV", max_loading_percent=100)
    tips = []
    for feeder in range(dice.whole(2, 3)):
        buses, short = [busbar], dice.chance(0.3)
        for _ in range(dice.whole(2, 3)):
            buses.append(pp.create_bus(net, 20, min_vm_pu=0.95, max_vm_pu=1.05))
            ends = [dice.pick(buses[1:-1] or [busbar]), buses[-1]][:: dice.pick([1, -1])]
            length_km = dice.between(0.5, 1.5) if short else dice.between(4, 6)
            pp.create_line_from_parameters(net, *ends, length_km, 0.4, dice.between(0.1, 0.35), 250, 0.2)
            pp.create_load(net, buses[-1], dice.between(0.1, 0.5), dice.between(0, 0.15))
        if feeder == 0 or dice.chance(0.4):
            pp.create_sgen(net, buses[-1], dice.between(8.5, 10) if short else dice.between(4.5, 6))
        tips.append(buses[-1])
    if meshed:
        pp.create_line_from_parameters(net, tips[0], tips[1], 25, 0.4, 0.3, 250, 0.2)
    net.line["max_loading_percent"] = 100.0
    pso.set_time_steps(net, 8, duration_h=3)
    pso.create_profile(net, "load", "scaling", _LOAD)
    pso.create_profile(net, "sgen", "p_mw", pd.DataFrame(np.outer(_SUN, net.sgen.p_mw)))
    return net


def draw_surplus(seed):
    """A study of such a substation, with some of what else can meet a surplus."""
    dice = Dice(seed, 3)
    net, traded = substation(dice, meshed=dice.chance(0.15)), dice.chance(0.5)
    pso.set_price(net, _PRICE - dice.pick([0, 50], [5, 1]))
    pso.create_storage_candidates(
        net, net.bus.index[1:], "li_ion", reactive=dice.chance(0.2), max_e_mwh=30 if traded else np.nan,
        capex_eur_per_mwh=dice.between(200e3, 700e3),
    )
    if dice.chance(0.25):
        for column, value in {"controllable": True, "min_p_mw": 0.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0}.items():
            net.sgen[column] = value
        net.sgen["max_p_mw"], net.sgen["curtailment_cost_eur_per_mwh"] = net.sgen.p_mw, dice.pick([0, 150])
    if dice.chance(0.15):
        pso.create_demand_response(net, net.load.index, max_shift_percent=30)
    options = {"formulation": "ac", "objective": "cost" if traded else "investment", "allow_waste": dice.chance(0.15)}
    if dice.chance(0.5):
        options["max_sites"] = dice.whole(1, 3)
    return Drawn(net, options, mw=3.0, idle_holds=False, may_decompose=False)
