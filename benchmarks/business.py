"""A battery's business case, beside PyPSA: ``python -m benchmarks.business [NAME ...]``.

PyPSA needs the extra ``bench``. Each run is timed without its imports, and from a net or a price series in memory.
"""

from collections.abc import Callable
from time import perf_counter

import numpy as np
import pandapower as pp

import pp_storage_opt as pso
from benchmarks.connections import runpp_seconds
from benchmarks.runner import peak_mb, run
from tests import cases

_PRICE = np.tile(np.repeat(cases.PRICE, 4), 366)
Measured = tuple[float, str]


def _timed(net: pp.pandapowerNet, **options: float) -> Measured:
    business_case, started = pso.business_case, perf_counter()
    table = business_case(net, **options).table
    seconds, worst = perf_counter() - started, table.iloc[-1]
    ranked = f"{len(table)} candidates; the last at bus {worst.bus}: " * (len(table) > 1)
    return seconds, f"{ranked}{worst.revenue_eur:,.0f} of a free {worst.free_revenue_eur:,.0f} EUR"


def year_of_lfp() -> Measured:
    """The traded year with a battery that costs and fades, over 15 years."""
    net = cases.traded_year()
    net.storage_candidate = net.storage_candidate[:0]
    pso.create_storage_candidate(net, 23, "lfp", max_e_mwh=10, max_p_mw=5)
    return _timed(net, years=15, discount_rate=0.05)


def without_a_grid() -> Measured:
    """The battery of the traded year at an ext_grid, in one period as PyPSA has it."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    pso.set_time_steps(net, len(_PRICE), duration_h=0.25)
    pso.set_price(net, _PRICE)
    pso.create_storage_candidate(net, 0, max_e_mwh=10, max_p_mw=5, **cases.BATTERY)
    return _timed(net)


def _by_pypsa(**settings: str) -> Measured:
    import pypsa

    started, network = perf_counter(), pypsa.Network(snapshots=range(len(_PRICE)))
    network.snapshot_weightings.loc[:, :] = 0.25
    network.add("Bus", "market")
    network.add("Generator", "market", bus="market", p_nom=100, p_min_pu=-1, marginal_cost=_PRICE)
    network.add(
        "StorageUnit", "battery", bus="market", p_nom=5, max_hours=2, efficiency_store=0.95, efficiency_dispatch=0.95,
        cyclic_state_of_charge=True,
    )
    network.optimize(solver_name="highs", solver_options={"output_flag": False, **settings}, io_api="direct")
    return perf_counter() - started, f"{-network.objective:,.0f} EUR"


RUNS: dict[str, Callable[[], Measured]] = {
    "developer": lambda: _timed(cases.developer()),
    "developer_balancing": lambda: _timed(cases.developer(balancing=True)),
    "traded_year": lambda: _timed(cases.traded_year()),
    "traded_year_15_years_lfp": year_of_lfp,
    "without_a_grid": without_a_grid,
    "without_a_grid_pypsa": _by_pypsa,
    "without_a_grid_pypsa_ipm": lambda: _by_pypsa(solver="ipm", run_crossover="off"),
}


def measure(name: str, _: float) -> list[str]:
    """A row of the table."""
    (seconds, result), memory = RUNS[name](), peak_mb()
    return [f"{seconds:.1f}", f"{seconds / runpp_seconds():.2f}", f"{memory:.0f}", result]


if __name__ == "__main__":
    run("benchmarks.business", RUNS, ["run", "seconds", "× 96 runpp", "peak MB", "result"], measure, limit=300)
