"""A year of trading in ``place``, with a bus's limits binding on every day: ``python -m benchmarks.traded_year``."""

from time import perf_counter

import pp_storage_opt as pso
from benchmarks.connections import runpp_seconds
from benchmarks.runner import memory_samples, run
from tests import cases

RUNS = {"traded_year": cases.traded_year}


def measure(name: str, _: float) -> list[str]:
    """From the finished net to the checked plan in its tables. The memory is that of all processes."""
    net, place = RUNS[name](), pso.place
    with memory_samples() as samples:
        started = perf_counter()
        plan = place(net)
        seconds = perf_counter() - started
    saving = plan.base_objective - plan.objective
    return [
        f"{seconds:.1f}", f"{seconds / runpp_seconds():.1f}", f"{max(samples) / 1e9:.2f}", f"{saving:.0f}",
        f"{100 * plan.gap:.2f}",
    ]


if __name__ == "__main__":
    header = ["run", "seconds", "× 96 runpp", "peak GB", "saving EUR", "gap %"]
    run("benchmarks.traded_year", RUNS, header, measure, 300)
