"""All SimBench grids from LV to HV, on their two hardest days: ``python -m benchmarks.population [NAME ...]``.

A name is ``GRID.DAY.KIND``, such as ``MV-urban.load.traded``, or ``MV-urban.120.traded`` for any other day. The
environment variable ``SIMBENCH_SCENARIO`` chooses another scenario than 2.
"""

import os
from time import perf_counter
from typing import Any

import pandapower as pp
import simbench

import pp_storage_opt as pso
from benchmarks.runner import peak_mb, run
from tests import cases
from tests.replay import assert_confirmed, discharges_against_the_rule

GRIDS = (
    "LV-rural1", "LV-rural2", "LV-rural3", "LV-semiurb4", "LV-semiurb5", "LV-urban6",
    "MV-rural", "MV-semiurb", "MV-urban", "MV-comm", "HV-mixed", "HV-urban",
)
DAYS = {"feed_in": "sgen", "load": "load"}
KINDS = {"least": cases.simbench_day, "traded": cases.traded_day}
NAMES = [f"{grid}.{day}.{kind}" for grid in GRIDS for day in DAYS for kind in KINDS]


def peak_day(net: pp.pandapowerNet, element: str) -> int:
    """The day with the highest sum of an element's power."""
    return int(simbench.get_absolute_profiles_from_relative_profiles(net, element, "p_mw").sum(axis=1).argmax()) // 96


def runpp_seconds(net: pp.pandapowerNet, day: int) -> float:
    """Of a plain ``runpp`` at each step of a day, without new storage."""
    keys = (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("storage", "p_mw"))
    profiles = {
        key: simbench.get_absolute_profiles_from_relative_profiles(net, *key) for key in keys if len(net[key[0]])
    }
    seconds = 0.0
    for step in range(96 * day, 96 * (day + 1)):
        for (element, variable), values in profiles.items():
            net[element][variable] = values.iloc[step]
        started = perf_counter()
        pp.runpp(net, numba=False, voltage_depend_loads=False)
        seconds += perf_counter() - started
    return seconds


def study_named(name: str) -> tuple[pp.pandapowerNet, dict[str, Any], int]:
    """The net, the options and the day."""
    _, which, kind = name.split(".")
    day = peak_day(cases.simbench_net(_code(name)), DAYS[which]) if which in DAYS else int(which)
    return *KINDS[kind](_code(name), day), day


def _code(name: str) -> str:
    return f"1-{name.partition('.')[0]}--{os.environ.get('SIMBENCH_SCENARIO', 2)}-sw"


def measure(name: str, _: float) -> list[str]:
    """``place`` with its default options, and so without a time limit."""
    net, options, day = study_named(name)
    started = perf_counter()
    try:
        plan, failure = pso.place(net, **options), None
    except pso.InfeasibleError as error:
        plan, failure = None, error
    seconds, memory = perf_counter() - started, peak_mb()
    figures = [
        str(day),
        f"{seconds:.1f}",
        f"{seconds / runpp_seconds(cases.simbench_net(_code(name)), day):.1f}",
        f"{memory:.0f}",
    ]
    if plan is None:
        return [*figures, "-", "-", "-", f"no plan{', proven' * failure.proven}"]
    assert_confirmed(net, plan)
    assert name.startswith("HV") or not discharges_against_the_rule(net, plan)
    return [*figures, f"{plan.objective:.7g}", f"{plan.gap:.2%}", str(len(plan.sites)), "holds"]


if __name__ == "__main__":
    header = ["study", "day", "seconds", "× runpp", "peak MB", "objective", "gap", "sites", "replay"]
    other_days = [f"{grid}.{day}.{kind}" for grid in GRIDS for day in range(366) for kind in KINDS]
    run("benchmarks.population", NAMES, header, measure, on_request=other_days)
