"""A small gas net with electrolyser candidates, coupled to a generated power net. It needs pandapipes."""

import pandapipes
from pandapipes.multinet.create_multinet import add_nets_to_multinet, create_empty_multinet

import pp_storage_opt as pso

_MJ_PER_KG = 3.6 * 14.62197  # pandapipes' hgas


def with_gas(dice, power, mw):
    gas = pandapipes.create_empty_network(fluid="hgas", add_stdtypes=False)
    junctions = pandapipes.create_junctions(gas, 2, 16.0, 283.15)
    pandapipes.create_pipe_from_parameters(gas, *junctions, 1.0, inner_diameter_mm=300, k_mm=0.1)
    pandapipes.create_ext_grid(gas, 0, 16.0, 283.15)
    pandapipes.create_sink(gas, 1, 0.0)
    multinet = create_empty_multinet()
    add_nets_to_multinet(multinet, power=power, gas=gas)
    demand_mw = mw * dice.between(0.5, 3, len(power.time_step))
    pso.create_gas_profile(multinet, "sink", "mdot_kg_per_s", demand_mw / _MJ_PER_KG)
    pso.set_gas_price(multinet, dice.between(30, 120))
    for _ in range(dice.whole(1, 2)):
        columns = dice.some(
            0.4, efficiency=(0.5, 0.8), max_p_mw=(0.5 * mw, 3 * mw), capex_eur_per_site=(0, 3e5 * mw),
            lifetime_years=(10, 25), opex_percent_per_year=(0, 4), gas_price_eur_per_mwh=(50, 200),
        )
        pso.create_p2g_candidate(
            multinet, dice.pick(power.bus.index), dice.pick(junctions), capex_eur_per_mw=dice.between(1e5, 1.5e6),
            name=dice.pick([None, "electrolyser"]), in_service=dice.chance(0.9), **columns,
        )
    return multinet
