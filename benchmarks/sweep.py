"""Plan a day on many nets, and replay each plan by ``runpp``: ``python -m benchmarks.sweep [NAME ...]``."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import simbench
from pandapower import pandapowerNet

import pp_storage_opt as pso
from benchmarks.runner import run
from tests.cases import EXT_GRID_LIMITS, LOAD, PRICE
from tests.replay import assert_confirmed

CANDIDATES = 3  # of each kind


def _meshed(create: Callable[[], pandapowerNet]) -> pandapowerNet:
    net = create()
    net.switch["closed"] = True
    net.line["in_service"] = True
    return net


KERBER = [
    "landnetz_freileitung_1", "landnetz_freileitung_2", "landnetz_kabel_1", "landnetz_kabel_2",
    "dorfnetz", "vorstadtnetz_kabel_1", "vorstadtnetz_kabel_2",
]
SIMBENCH = [
    f"1-{grid}--2-{form}"
    for grid in ("LV-rural1", "LV-semiurb4", "LV-urban6", "MV-rural", "MV-semiurb", "MV-comm", "HV-mixed", "HV-urban")
    for form in ("sw", "no_sw")
]
NETS = {
    "oberrhein_load": pn.mv_oberrhein,
    "oberrhein_generation": partial(pn.mv_oberrhein, "generation"),
    "oberrhein_load_meshed": partial(_meshed, pn.mv_oberrhein),
    "oberrhein_generation_meshed": partial(_meshed, partial(pn.mv_oberrhein, "generation")),
    "multivoltage": pn.example_multivoltage,
    "cigre_hv": pn.create_cigre_network_hv,
    "cigre_mv": pn.create_cigre_network_mv,
    "cigre_lv": pn.create_cigre_network_lv,
    "case33bw_meshed": partial(_meshed, pn.case33bw),
    **{f"kerber_{name}": getattr(pn, f"create_kerber_{name}") for name in KERBER},
    **{code: partial(simbench.get_simbench_net, code) for code in SIMBENCH},
}


def study(name: str) -> tuple[pandapowerNet, dict[str, Any]]:
    """A priced day, with batteries on offer at the largest loads and at those with the lowest voltage."""
    net = NETS[name]()
    if name in SIMBENCH:
        pso.set_simbench_profiles(net, days=[140])
        del net["profiles"]
    else:
        net.ext_grid = net.ext_grid.drop(columns=EXT_GRID_LIMITS, errors="ignore")
        net.poly_cost = net.poly_cost.iloc[:0]
        pso.set_time_steps(net, 24)
        pso.create_profile(net, "load", "scaling", LOAD * net.load.scaling.mean())
    pso.set_price(net, np.repeat(PRICE, len(net.time_step) // 24))
    demand = net.load.groupby("bus").p_mw.sum()
    size = max(demand.sum(), net.sgen.p_mw.sum())
    pp.runpp(net, numba=False, voltage_depend_loads=False)
    weakest = net.res_bus.vm_pu[demand.index].nsmallest(CANDIDATES)
    buses = demand.nlargest(CANDIDATES).index.union(weakest.index)
    pso.create_storage_candidates(net, buses, "li_ion", max_e_mwh=size, reactive=True)
    return net, {}


def measure(name: str, time_limit_s: float) -> list[str]:
    """A plan that the replay confirms, or the limits that stay broken. Anything else raises."""
    net, options = study(name)
    started = perf_counter()
    try:
        plan = pso.place(net, time_limit_s=time_limit_s, **options)
    except pso.InfeasibleError as error:
        broken = error.violations.groupby(["element", "constraint"]).excess.max()
        outcome = "infeasible, proven" if error.proven else "no plan found"
        detail = "; ".join(f"{element} {limit} by {excess:.3g}" for (element, limit), excess in broken.items())
        return [outcome, str(len(net.bus)), f"{perf_counter() - started:.1f}", detail]
    seconds = perf_counter() - started
    assert_confirmed(net, plan)
    detail = f"{len(plan.sites)} sites, {plan.sites.e_mwh.sum():.3g} MWh, gap {plan.gap:.2%}"
    return [f"{plan.status}, replayed", str(len(net.bus)), f"{seconds:.1f}", detail]


if __name__ == "__main__":
    run("benchmarks.sweep", NETS, ["net", "outcome", "buses", "seconds", "detail"], measure)
