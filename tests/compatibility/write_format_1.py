"""How the files in ``format_1`` were made: by this script, with commit 6f6f685 and pandapower 3.3.3 on the path.

They stand for what users have saved, so a later release must never write them again.
"""

import json
from pathlib import Path

import pandapipes as ppipes
import pandapower as pp
import pandas as pd
from pandapipes.multinet.control.controller.multinet_control import G2PControlMultiEnergy
from pandapipes.multinet.create_multinet import add_nets_to_multinet, create_empty_multinet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_storage_opt as pso

FOLDER = Path(__file__).parent / "format_1"
OPTIONS = dict(max_sites=2, max_total_e_mwh={"flow": 1.5}, years=2, load_growth=0.02, discount_rate=0.05)


def feeder():
    """Two weighted periods on two voltage levels, with every table of the plugin and indices that are no positions."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 4, [20, 20, 20, 0.4], index=[10, 4, 7, 2], min_vm_pu=0.92, max_vm_pu=1.08)
    pp.create_ext_grid(net, 10, 1.02)
    for start, end in ((10, 4), (4, 7)):
        pp.create_line_from_parameters(net, start, end, 2, 0.3, 0.35, 200, 0.2, max_loading_percent=100)
    pp.create_transformer_from_parameters(
        net, 7, 2, 0.63, 20, 0.4, 1, 6, 1, 0.2, tap_side="hv", tap_neutral=0, tap_min=-2, tap_max=2, tap_pos=0,
        tap_step_percent=2.5, tap_changer_type="Ratio", max_loading_percent=100,
    )
    pp.create_loads(net, [4, 2], [1.5, 0.3], [0.3, 0.05], index=[5, 3], name=["Mill", "Village"])
    limits = dict(controllable=True, min_q_mvar=0, max_q_mvar=0)
    pp.create_sgen(net, 7, 1, index=8, min_p_mw=0, max_p_mw=1, curtailment_cost_eur_per_mwh=5.0, **limits)
    pp.create_sgen(net, 4, 0, index=1, min_p_mw=0.2, max_p_mw=0.5, **limits)
    net.sgen["committable"], net.sgen["start_up_cost_eur"] = [False, True], [0.0, 4.0]
    pp.create_poly_cost(net, 1, "sgen", 110)
    pp.create_storage(net, 4, 0, 0.4, index=6, soc_percent=50, min_p_mw=-0.1, max_p_mw=0.1, name="Old", **limits)

    stamps = [f"2030-{month}-01T{hour}:00" for month in ("01", "07") for hour in ("00", "08", "16")]
    pso.set_time_steps(net, stamps, period=["winter"] * 3 + ["summer"] * 3, weight={"winter": 200, "summer": 165})
    mill = DFData(pd.DataFrame({"mill": [1.0, 1.5, 1.8, 0.8, 1.2, 1.4]}))
    ConstControl(net, "load", "p_mw", [5], ["mill"], mill)
    pso.profiles_from_controllers(net)
    net.controller["in_service"] = False  # its data end before the second year
    pso.create_profile(net, "load", "scaling", [0.5, 0.8, 1.0, 0.4, 0.6, 0.9], 3)
    pso.create_profile(net, "sgen", "p_mw", [0, 0.3, 0, 0.1, 1.0, 0.2], 8)
    pso.create_profile(net, "trafo", "tap_pos", [0, 0, -1, 0, 0, -1])
    pso.set_price(net, [30, 90, 220, 40, 20, 180], 15)
    pso.create_demand_response(net, [3], 20, cost_eur_per_mwh=3)
    pso.create_storage_std_type(net, "flow", capex_eur_per_mwh=1.2e5, capex_eur_per_mw=2e5, charge_efficiency=0.85)
    pso.create_storage_candidate(net, 7, "flow", index=3, min_soc_percent=10, self_discharge_percent_per_day=1)
    pso.create_storage_candidate(net, 2, "li_ion", index=9, max_e_mwh=0.5, unit_e_mwh=0.25, reactive=True)
    return net


def multinet():
    """Wind that cannot be exported, a battery, an electrolyser, a gas-fired unit and a gas store."""
    power = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(power, 2, 20)
    pp.create_ext_grid(power, 0, min_p_mw=0)
    pp.create_line_from_parameters(power, 0, 1, 5, 0.3, 0.3, 0, 1)
    pp.create_load(power, 1, 2.0, 0.3)
    pp.create_sgens(power, [0, 0], 0, controllable=True, min_p_mw=0, max_p_mw=[9, 0.6], min_q_mvar=0, max_q_mvar=0)
    pso.set_time_steps(power, 3)
    pso.create_profile(power, "sgen", "p_mw", [6, 4, 0], 0)
    pso.set_price(power, 100)
    pso.create_storage_candidate(power, 1, max_e_mwh=1, capex_eur_per_mwh=1e4, capex_eur_per_mw=1e3)
    gas = ppipes.create_empty_network(fluid="hgas", add_stdtypes=False)
    ppipes.create_junctions(gas, 2, 1.0, 283.15)
    ppipes.create_pipe_from_parameters(gas, 0, 1, 1.0, inner_diameter_mm=100, k_mm=0.1)
    ppipes.create_ext_grid(gas, 0, 1.0, 283.15)
    ppipes.create_sinks(gas, [0, 1], 0.0)
    ppipes.create_mass_storage(gas, 1, 0.0, max_m_stored_kg=60)
    nets = create_empty_multinet()
    add_nets_to_multinet(nets, power=power, gas=gas)
    G2PControlMultiEnergy(nets, 1, 1, 0.4, element_type_power="sgen", calc_gas_from_power=True)
    pso.create_gas_profile(nets, "sink", "mdot_kg_per_s", [0.1, 0.15, 0.2], 0)
    pso.set_gas_price(nets, [30, 25, 35])
    pso.create_p2g_candidate(nets, 1, 1, capex_eur_per_mw=1e5)
    return nets


def figures(plan):
    return {
        "objective": plan.objective, "capex_eur": plan.capex_eur, "costs": plan.costs.to_dict(),
        "e_mwh": plan.sites.e_mwh.tolist(), "vm_pu": plan.validation.vm_pu.round(9).to_numpy().tolist(),
    }


if __name__ == "__main__":
    assert not any(FOLDER.iterdir()), "the files exist"
    net, nets = feeder(), multinet()
    plan, gas_plan = pso.place(net, **OPTIONS), pso.place(nets)
    plan.save(FOLDER / "plan.zip")
    gas_plan.save(FOLDER / "gas_plan.zip")
    pso.create_controllers(net)
    pso.create_controllers(nets)
    pp.to_json(net, str(FOLDER / "net.json"))
    pp.to_excel(net, str(FOLDER / "net.xlsx"))
    ppipes.to_json(nets, str(FOLDER / "multinet.json"))
    expected = {"options": OPTIONS, "net": figures(plan), "multinet": figures(gas_plan)}
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")
