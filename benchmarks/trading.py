"""Trading without foresight on SimBench weeks, and through a year: ``python -m benchmarks.trading``."""

from time import process_time

import numpy as np
import pandapower as pp

import pp_storage_opt as pso
from benchmarks.runner import peak_mb, run
from tests import cases

# name: the days, and the buses that each have a battery of 5 MW and 10 MWh
STUDIES = {
    "january.23": (range(14, 21), [23]), "april.23": (range(105, 112), [23]), "july.23": (range(203, 210), [23]),
    "july.79": (range(203, 210), [79]), "july.23+18+79": (range(203, 210), [23, 18, 79]),
}
ON_REQUEST = {"year.23": (range(366), [23])}


def measure(name: str, _: float) -> list[str]:
    """The prices are those of the synthetic day, scaled by 0.6 to 1.4 each day, with noise of 12 EUR each hour."""
    days, buses = (STUDIES | ON_REQUEST)[name]
    net, rng = cases.developer(buses=[]), np.random.default_rng(0)
    pso.drop_profiles(net)
    pso.set_simbench_profiles(net, days=list(days))
    pso.set_price(net, np.repeat([cases.PRICE * rng.uniform(0.6, 1.4) + rng.normal(0, 12, 24) for _ in days], 4))
    for bus in buses:
        pp.create_storage(net, bus, 0, 10, soc_percent=50, max_p_mw=5, min_p_mw=-5, controllable=True, **cases.BATTERY)
    started = process_time()
    found = pso.simulate(net, trade=True)
    figures = found.revenue_eur, found.perfect_revenue_eur, found.capture_percent, found.hours_beyond
    return [f"{value:.1f}" for value in (*figures, process_time() - started, peak_mb())]


if __name__ == "__main__":
    header = ["study", "revenue", "with foresight", "capture %", "hours beyond", "CPU seconds", "peak MB"]
    run("benchmarks.trading", STUDIES, header, measure, limit=900, on_request=ON_REQUEST)
