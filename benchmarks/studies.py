"""Time ``place`` on the reference studies: ``python -m benchmarks.studies [NAME ...]``."""

from functools import partial
from time import perf_counter

import pp_storage_opt as pso
from benchmarks.runner import peak_mb, run
from tests import cases

STUDIES = {
    "simbench_lv": cases.simbench_day,
    "simbench_mv": partial(cases.simbench_day, "1-MV-semiurb--2-sw", 206),
    "units": cases.units,
    "units_case9": partial(cases.units, "case9"),
    "units_case14": partial(cases.units, "case14"),
    "sites": cases.sites,
    "one_site": partial(cases.sites, 1),
    "demand_response": cases.demand_response,
    "sunny": cases.sunny,
    "sunny_negative_prices": partial(cases.sunny, True),
}
PHASES = ["building", "solving", "validating"]


def measure(name: str, time_limit_s: float) -> list[str]:
    """The time is that of ``place``; the memory is the whole process's, with loading the net."""
    net, options = STUDIES[name]()
    started = perf_counter()
    plan = pso.place(net, time_limit_s=time_limit_s, **options)
    seconds = perf_counter() - started
    shares = [f"{plan.timings[phase] / seconds:.0%}" for phase in PHASES]
    result = [f"{plan.objective:.7g}", f"{plan.gap:.2%}", plan.status]
    return [f"{seconds:.1f}", *shares, f"{peak_mb():.0f}", *result]


if __name__ == "__main__":
    run("benchmarks.studies", STUDIES, ["study", "seconds", *PHASES, "peak MB", "objective", "gap", "status"], measure)
