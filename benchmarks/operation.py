"""A SimBench year without foresight: ``python -m benchmarks.operation``."""

from time import perf_counter

import pp_storage_opt as pso
from benchmarks.runner import peak_mb, run
from tests import cases


def measure(name: str, _: float) -> list[str]:
    """The storage that is planned for the year, run through it by the rule."""
    net, options = cases.simbench_day()
    pso.drop_profiles(net)
    pso.set_simbench_profiles(net)
    pso.place(net, **options)
    started = perf_counter()
    found = pso.simulate(net)
    result = f"{found.hours_beyond:g} h beyond a limit; storage × {found.storage_factor:.3f}"
    return [f"{perf_counter() - started:.1f}", f"{peak_mb():.0f}", result]


if __name__ == "__main__":
    run("benchmarks.operation", ["simulated_year"], ["run", "seconds", "peak MB", "result"], measure)
