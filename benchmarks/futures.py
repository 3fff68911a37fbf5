"""Plans that wait until the future is known: ``python -m benchmarks.futures [NAME ...]``.

``GRID.N`` is a SimBench medium-voltage grid with the catalogue and storage on offer at every bus, over ten years of
two days in quarter-hours. Its N scenarios are known in year 4. The memory is that of the process with its workers.
"""

import os
import warnings
from itertools import product
from time import perf_counter

import numpy as np
import pandapower as pp
import simbench

import pp_storage_opt as pso
from benchmarks.runner import memory_samples, run
from tests import cases
from tests.replay import check_loading, check_voltages, ready_to_replay, set_step

HEADER = [
    "study", "seconds", "CPU seconds", "peak MB", "expected cost", "gap", "value of waiting", "common works",
    "later works", "sites", "replay",
]
OPTIONS = {"objective": "investment", "years": 10, "staged": True, "known_in_year": 4, "discount_rate": 0.05}
_DAYS = [26, 206]  # of the highest load, and of high feed-in
_RAISED = 1.95  # load and feed-in, so that the rural grid may need a cable before the future is known
_LOAD_GROWTH, _SGEN_GROWTH, _PROBABILITY = (0.0, 0.02, 0.04), (0.0, 0.02, 0.04), (0.3, 0.5, 0.2)
_REPLAYED = 4  # steps of each scenario, with the highest loadings and voltages


def study(grid: str, count: int) -> pp.pandapowerNet:
    """In three scenarios load and feed-in grow alike; in nine, each at one of the three rates."""
    net = simbench.get_simbench_net(f"1-MV-{grid}--0-sw")
    for table in (net.load, net.sgen):
        table[["p_mw", "q_mvar"]] *= _RAISED
    pso.set_simbench_profiles(net, days=_DAYS)
    pso.create_grid_candidates(net)
    buses = net.bus.index[(net.bus.vn_kv < 100) & net.bus.in_service]
    pso.create_storage_candidates(net, buses, capex_eur_per_mwh=250e3, capex_eur_per_mw=100e3, **cases.BATTERY)
    for load, sgen in product(range(3), repeat=2) if count == 9 else zip(range(3), range(3), strict=True):
        probability = _PROBABILITY[load] * (_PROBABILITY[sgen] if count == 9 else 1)
        name = f"load {_LOAD_GROWTH[load]:.0%}, feed-in {_SGEN_GROWTH[sgen]:.0%}"
        pso.create_scenario(net, name, probability, _LOAD_GROWTH[load], _SGEN_GROWTH[sgen])
    return net


def replay(plan: pso.Plan) -> None:
    """Assert by plain ``runpp`` that each future holds at its hardest steps."""
    for name, own in plan.futures.items():
        grid, flows = ready_to_replay(plan.net(name), own), own.validation
        for table in (flows.loading_percent, flows.vm_pu, -flows.vm_pu):
            for step in np.argsort(-table.max(axis=1).to_numpy())[:_REPLAYED].tolist():
                set_step(grid, own.schedule, step)
                pp.runpp(grid, numba=False)
                check_voltages(grid, step)
                check_loading(grid, step)


def measure(name: str, _: float) -> list[str]:
    """A row of the table. The search gets no time limit, as it would share that out."""
    warnings.simplefilter("ignore")
    grid, count = name.split(".")
    net, started, used = study(grid, int(count)), perf_counter(), sum(os.times()[:4])
    with memory_samples() as samples:
        plan = pso.place(net, **OPTIONS)
    seconds, is_common = perf_counter() - started, plan.works.scenario.isna()
    used = sum(os.times()[:4]) - used
    print(f"{name}, seconds:", plan.timings.round().to_dict())
    replay(plan)
    return [
        f"{seconds:.0f}", f"{used:.0f}", f"{max(samples) / 1e6:,.0f}", f"{plan.objective:,.0f}", f"{plan.gap:.1%}",
        f"{plan.value_of_waiting_eur:,.0f}", str(is_common.sum()), str((~is_common).sum()), str(len(plan.sites)),
        "holds" if plan.validation.ok else "FAILS",
    ]


if __name__ == "__main__":
    others = [f"{grid}.{count}" for grid in ("semiurb", "urban", "comm") for count in (3, 9)]
    run("benchmarks.futures", ["rural.3", "rural.9"], HEADER, measure, limit=600, on_request=others)
