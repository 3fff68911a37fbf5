"""Time ``place`` on the published studies at full size: ``python -m benchmarks.papers [NAME ...]``."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn

import pp_storage_opt as pso
from benchmarks.runner import run
from tests import cases

Case = tuple[pp.pandapowerNet, dict[str, Any]]

# Akbari-Dibavar, Nojavan and Zare (2019), tables 2 and 3. They count buses from 1.
PV_MW = {6: 0.02, 20: 0.03, 24: 0.12, 26: 0.01, 32: 0.09}
WIND_MW = {13: 3.0, 15: 3.0, 30: 3.0}
DIESEL_MW = {7: 3.5, 12: 3.0, 15: 3.0, 24: 4.1}
SUN = [0, 0, 0, 0, 0, 0.5, 0.6, 0.8, 0.9, 0.95, 0.98, 1, 1, 1, 1, 0.98, 0.95, 0.8, 0.4, 0, 0, 0, 0, 0]
WIND_MPH = np.array([7.95, 8.8, 9.65, 10.55, 9.45, 8.45, 7.15, 6.4, 6.45, 5.1, 4.35, 4.7,
                     5.1, 6.2, 7.2, 8, 9.35, 10, 9, 8.5, 7.4, 7, 6.75, 7.15])


def akbari(storage: bool, demand_response: bool) -> Case:
    """33 buses, four diesels and five years. ``tutorials/papers/akbari_dibavar.ipynb`` lists what is assumed."""
    net = pn.case33bw()
    net.poly_cost = net.poly_cost.iloc[:0]
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.0
    net.ext_grid[["controllable", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = True, -100, 100, -100, 100
    pso.set_time_steps(net, 24)
    pso.create_profile(net, "load", "scaling", cases.LOAD)
    pso.set_price(net, cases.PRICE)
    active_only = {"controllable": True, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    pv = [pp.create_sgen(net, bus - 1, p_mw, min_p_mw=0.0, **active_only) for bus, p_mw in PV_MW.items()]
    pso.create_profile(net, "sgen", "scaling", SUN, pv)
    wind = [pp.create_sgen(net, bus - 1, p_mw) for bus, p_mw in WIND_MW.items()]
    pso.create_wind_profile(net, wind, 0.44704 * WIND_MPH)
    for bus, p_mw in DIESEL_MW.items():
        diesel = pp.create_sgen(
            net, bus - 1, 0, min_p_mw=p_mw / 4, max_p_mw=p_mw, committable=True, min_up_time_h=2, min_down_time_h=2,
            max_ramp_mw_per_h=p_mw / 2, **active_only,
        )
        pp.create_poly_cost(net, diesel, "sgen", 90, cp2_eur_per_mw2=2)
    if storage:
        pso.create_storage_candidates(
            net, net.load.bus, unit_e_mwh=1, unit_p_mw=0.4, min_soc_percent=50, initial_soc_percent=50,
            capex_eur_per_mwh=405_000 / 15, lifetime_years=5,
        )
    if demand_response:
        pso.create_demand_response(net, net.load.index, max_shift_percent=20)
    return net, {
        "years": 5, "load_growth": 0.05, "inflation": 0.1, "discount_rate": 0.2, "max_sites": 5,
        "max_total_e_mwh": 15, "loss_cost_eur_per_mwh": cases.PRICE, "gap": 0.01,
    }


# Each study, and its objective by the paper or by a separate model, where there is one.
STUDIES: dict[str, tuple[Callable[[], Case], float | None]] = {
    "star": (cases.star, 877),
    "star_loads_only": (partial(cases.star, (1, 2)), 900.75),
    "portfolio": (cases.portfolio, 124830.14),
    "portfolio_uncongested": (partial(cases.portfolio, False), 110315.00),
    "portfolio_linear": (partial(cases.portfolio, quadratic=False), 102221.975),
    "akbari_base": (partial(akbari, False, False), None),
    "akbari_storage": (partial(akbari, True, False), None),
    "akbari_both": (partial(akbari, True, True), None),
}


def measure(name: str, time_limit_s: float) -> list[str]:
    """The time is that of ``place``. Missing the reference by 0.2 % of the saving, or of the cost, is a failure."""
    build, reference = STUDIES[name]
    net, options = build()
    started = perf_counter()
    plan = pso.place(net, time_limit_s=time_limit_s, **options)
    seconds = perf_counter() - started
    scale = plan.objective if np.isnan(plan.saving_eur) else plan.saving_eur
    if reference is not None and abs(plan.objective - reference) > 2e-3 * scale:
        raise SystemExit(f"{name}: the objective is {plan.objective}, and the reference {reference}")
    figures = [f"{seconds:.1f}", f"{plan.objective:.8g}", f"{reference or '-'}", f"{plan.gap:.2%}"]
    return [*figures, plan.status, "holds" if plan.validation.ok else "breaks limits"]


if __name__ == "__main__":
    run("benchmarks.papers", STUDIES, ["study", "seconds", "objective", "reference", "gap", "status", "runpp"], measure)
