"""Large studies beside their peers: ``python -m benchmarks.scale [NAME ...]``. All of them take about an hour."""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np
import pandapower.networks as pn
import simbench
from pandapower import pandapowerNet

import pp_storage_opt as pso
from benchmarks import peers
from benchmarks.runner import memory_samples, run
from tests import cases

Case = tuple[pandapowerNet, dict]


def year(days: range = range(365), **options: int) -> Case:
    """``cases.year`` with more options."""
    net, own = cases.year(days)
    return net, {**own, **options}


def season(days: int) -> Case:
    """The first days of ``year`` as one period, so that storage may carry energy across all of them."""
    net, options = cases.year(range(days))
    pso.set_time_steps(net, 24 * days)
    return net, options


def simbench_year(code: str = "1-LV-rural1--2-sw") -> Case:
    """``simbench_day`` on all 35,136 steps."""
    net = simbench.get_simbench_net(code)
    pso.set_simbench_profiles(net)
    del net["profiles"]
    buses = np.unique(net.load.bus)
    pso.create_storage_candidates(net, buses, capex_eur_per_mwh=250e3, capex_eur_per_mw=100e3, **cases.BATTERY)
    return net, {"objective": "investment"}


def schutterwald(most: float = 0.1, **options: float) -> Case:
    """A priced day on 2,940 buses, with up to ``most`` MWh and MW on offer at each of 1,506 houses.

    The peak is 80 % of the net's loads; at 100 % one feeder's daily mean voltage is too low for any storage.
    """
    net = pn.lv_schutterwald()
    pso.set_time_steps(net, 24)
    pso.create_profile(net, "load", "scaling", 0.8 * cases.LOAD)
    pso.set_price(net, cases.PRICE)
    pso.create_storage_candidates(
        net, np.unique(net.load.bus), max_e_mwh=most, max_p_mw=most, capex_eur_per_mwh=120e3, capex_eur_per_mw=90e3,
        **cases.BATTERY,
    )
    return net, options


_PORTFOLIO, _MV = partial(cases.portfolio, quadratic=False), partial(cases.simbench_day, "1-MV-semiurb--2-sw", 206)
RUNS: dict[str, tuple[Callable[[], Case], Callable[[pandapowerNet, dict, float], peers.Result]]] = {
    "units": (cases.units, peers.place),
    "units_scip_binaries": (lambda: peers.with_a_binary_per_unit(*cases.units()), peers.scip),
    "units_scip_counts": (cases.units, peers.scip),
    "portfolio": (_PORTFOLIO, peers.place),
    "portfolio_pypsa": (_PORTFOLIO, peers.pypsa_portfolio),
    "five_sites": (partial(cases.sites, 5), peers.place),
    "five_sites_scip": (partial(cases.sites, 5), peers.scip),
    "mv_day": (_MV, peers.place),
    "mv_day_one_model": (_MV, peers.all_in_one_model),
    "36_days": (partial(year, range(0, 360, 10)), peers.place),
    "year": (year, peers.place),
    "year_quantile": (year, peers.daily_quantile),
    "year_3_sites": (partial(year, max_sites=3), peers.place),
    "simbench_year": (simbench_year, peers.place),
    "simbench_mv_year": (partial(simbench_year, "1-MV-semiurb--2-sw"), peers.place),
    "simbench_year_timeseries": (simbench_year, peers.time_series),
    "schutterwald": (schutterwald, peers.place),
    "schutterwald_any_size": (partial(schutterwald, np.nan), peers.place),
    "schutterwald_2_mwh": (partial(schutterwald, max_total_e_mwh=2), peers.place),
    "schutterwald_10_sites": (partial(schutterwald, max_sites=10), peers.place),
    "one_period_36_days": (partial(season, 36), peers.place),
    "one_period_365_days": (partial(season, 365), peers.place),
}


def measure(name: str, time_limit_s: float) -> list[str]:
    """From the finished net to the answer. The time limit is for other solvers; ``place`` runs without one."""
    build, method = RUNS[name]
    net, options = build()
    with memory_samples() as samples:
        started = perf_counter()
        result = method(net, options, time_limit_s)
        seconds = perf_counter() - started
    figures = [f"{seconds:.1f}", f"{max(samples) / 1e9:.2f}", f"{result.objective:.8g}", f"{100 * result.gap:.2f}"]
    return [*(figure.replace("nan", "-") for figure in figures), result.remark]


if __name__ == "__main__":
    run("benchmarks.scale", RUNS, ["run", "seconds", "peak GB", "objective", "gap %", "remark"], measure, 300)
