"""Time ``place`` on the nets of the power-to-gas tutorial, at 96 steps: ``python -m benchmarks.gas [NAME ...]``."""

from time import perf_counter
from typing import Any

import numpy as np
import pandapipes
import simbench
from pandapipes.multinet.create_multinet import add_nets_to_multinet, create_empty_multinet
from pandapipes.networks import schutterwald_gas

import pp_storage_opt as pso
from benchmarks.runner import run

OFFERS = {"batteries": (True, False), "power_to_gas": (False, True), "both": (True, True)}
HEADER = ["study", "seconds", "battery MWh", "electrolyser MW", "saving EUR", "highest bar", "gap", "status"]


def windy_day(batteries: bool, electrolysers: bool) -> Any:
    """The tutorial's study, in quarter hours."""
    power = simbench.get_simbench_net("1-MV-rural--0-sw")
    pso.set_simbench_profiles(power, days=[101])
    power.ext_grid["min_p_mw"] = -7.0
    power.sgen["controllable"] = power.sgen.type == "Wind_MV"
    power.sgen[["min_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0
    hour = np.arange(96) / 4
    pso.set_price(power, 60 + 30 * np.cos((hour - 19) * np.pi / 6))

    gas = schutterwald_gas()
    pandapipes.create_fluid_from_lib(gas, "hgas")
    houses = gas.sink.junction.copy()
    street = gas.pipe[gas.pipe.to_junction.isin(houses)].set_index("to_junction").from_junction
    gas.sink["junction"] = houses.map(street)
    pandapipes.drop_junctions(gas, houses)
    gas.junction["min_p_bar"], gas.junction["max_p_bar"], gas.pipe["max_v_m_per_s"] = 0.9, 1.01, 10.0

    multinet = create_empty_multinet()
    add_nets_to_multinet(multinet, power=power, gas=gas)
    pso.create_gas_profile(multinet, "sink", "scaling", 0.5 + 0.15 * np.cos((hour - 7) * np.pi / 6))
    pso.set_gas_price(multinet, 40)
    if batteries:
        pso.create_storage_candidates(power, [2, 49], std_type="li_ion")
    if electrolysers:
        for bus, junction in ((14, 99), (49, 1035)):
            pso.create_p2g_candidate(multinet, bus, junction, max_p_mw=5, capex_eur_per_mw=1e6)
    return multinet


def measure(name: str, time_limit_s: float) -> list[str]:
    """The time is that of ``place``, with both flows at every step."""
    multinet = windy_day(*OFFERS[name])
    started = perf_counter()
    plan = pso.place(multinet, time_limit_s=time_limit_s)
    seconds = perf_counter() - started
    sizes = plan.sites.e_mwh.sum(), plan.components["gas"].sites.p_mw.sum()
    highest = plan.validation.components["gas"].p_bar.max(axis=None)
    figures = [f"{seconds:.1f}", *(f"{size:.3f}" for size in sizes), f"{plan.saving_eur:.1f}", f"{highest:.4f}"]
    return [*figures, f"{plan.gap:.2%}", plan.status]


if __name__ == "__main__":
    run("benchmarks.gas", OFFERS, HEADER, measure)
