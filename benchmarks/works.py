"""Grids that need works, and how long their plans take: ``python -m benchmarks.works [NAME ...]``.

A SimBench day is named ``GRID.DAY``, or ``GRID.DAY.storage`` with storage on offer at every load's bus too. The times
include making the catalogue and the outages. They are multiples of 96 plain ``runpp`` on the net without these.
"""

import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from statistics import median
from time import perf_counter, process_time
from types import SimpleNamespace

import numpy as np
import pandapower as pp

import pp_storage_opt as pso
from benchmarks import weak_grids
from benchmarks.population import DAYS, GRIDS
from benchmarks.runner import peak_mb, run
from tests import cases
from tests.replay import assert_confirmed, ready_to_replay, set_step
from tests.replay_outages import assert_secure

_REPLAYED = 5  # of the outages, those with the highest loading
HEADER = ["study", "raised", "seconds", "× runpp", "× by CPU", "peak MB", "works", "sites", "capex", "gap", "replay"]


@dataclass(frozen=True)
class Row:
    """A study, and what is added to it."""

    build: Callable[[], weak_grids.Study]
    catalogue: bool = True
    storage: bool = False
    outages: bool = False
    lists_works: bool = False


SIMBENCH_DAYS = {
    f"{grid}.{day}{'.storage' * storage}": Row(partial(weak_grids.raised_day, grid, element), storage=storage)
    for storage in (False, True) for grid in GRIDS if not grid.startswith("HV") for day, element in DAYS.items()
}
_FED = {"at_slack": False, "under_transformer": True}
ROWS = SIMBENCH_DAYS | {
    "short_peak": Row(cases.short_peak, catalogue=False),
    "growing_ring": Row(cases.growing_ring, catalogue=False),
    "secure_day": Row(weak_grids.secure_day, outages=True),
    **{
        f"{name}.{20 * count}": Row(partial(weak_grids.feeders, count, has_transformer), catalogue=False)
        for name, has_transformer in _FED.items() for count in (3, 30)
    },
    "mv_with_lv": Row(weak_grids.mv_with_lv),
    "oberrhein": Row(weak_grids.oberrhein, lists_works=True),
    "schutterwald": Row(weak_grids.schutterwald, lists_works=True),
    "european_feeder": Row(weak_grids.european_feeder, lists_works=True),
}


def timed(work: Callable[[], object]) -> np.ndarray:
    """The seconds on the clock, and those of this process."""
    started = perf_counter(), process_time()
    work()
    return np.subtract((perf_counter(), process_time()), started)


def runpp_seconds(net: pp.pandapowerNet, plan: pso.Plan) -> np.ndarray:
    """Of 96 calls, with the loads and plants at each of the plan's steps in turn."""
    schedule = {key: frame for key, frame in plan.schedule.items() if key[0] in ("load", "sgen")}
    net, seconds = ready_to_replay(net, SimpleNamespace(schedule=schedule)), np.zeros(2)
    for call in range(96):
        set_step(net, schedule, call % len(plan.record.steps))
        seconds += timed(partial(pp.runpp, net, numba=False, voltage_depend_loads=False))
    return seconds


def measure(name: str, _: float) -> list[str]:
    """A row of the table."""
    return measure_net(ROWS[name], *ROWS[name].build())


def measure_net(row: Row, net: pp.pandapowerNet, options: dict[str, object]) -> list[str]:
    """``place`` with its default options, and so without a time limit."""
    plain, plans = deepcopy(net), []
    if row.storage:
        buses = np.unique(net.load.bus)
        pso.create_storage_candidates(net, buses, capex_eur_per_mwh=250e3, capex_eur_per_mw=100e3, **cases.BATTERY)

    def offer_and_plan() -> None:
        if row.outages:
            with warnings.catch_warnings(action="ignore", category=pso.StudyWarning):
                pso.create_outages(net, 4)
        if row.catalogue:
            pso.create_grid_candidates(net)
        plans.append(pso.place(net, **options))

    seconds, memory, (plan,) = timed(offer_and_plan), peak_mb(), plans
    assert_confirmed(net, plan)
    if "outage" in net:
        assert_secure(net, plan, plan.validation.outages.max_loading_percent.nlargest(_REPLAYED).index)
    if row.lists_works:
        print(f"{len(plain.bus)} buses, {plain.name}", plan.works.to_string(), sep="\n")
    multiples = [f"{multiple:.2f}" for multiple in seconds / runpp_seconds(plain, plan)]
    result = [str(len(plan.works)), str(len(plan.sites)), f"{plan.capex_eur:,.0f}", f"{plan.gap:.2%}"]
    return [plain.name or "-", f"{seconds[0]:.2f}", *multiples, f"{memory:.0f}", *result, "holds"]


def summary(rows: list[dict[str, str]]) -> str:
    """The figures of the SimBench days together, and how the time grows with the grid."""
    days, lines = [row for row in rows if row["study"] in SIMBENCH_DAYS], []
    for storage, name, of_all in ((False, "Largest gap without", max), (True, "Median gap with", median)):
        gaps = [float(row["gap"].rstrip("%")) for row in days if ROWS[row["study"]].storage == storage]
        if gaps:  # a plan without a bound has no gap, which must not pass for a small one
            lines.append(f"{name} storage: {of_all(np.nan_to_num(gaps, nan=np.inf, posinf=np.inf)):.2f} %")
    for level in ("LV", "MV"):
        if multiples := [float(row["× runpp"]) for row in days if row["study"].startswith(level)]:
            lines.append(f"{level} takes a median of {median(multiples):.2f} × runpp, at most {max(multiples):.2f}")
    seconds = {row["study"]: float(row["seconds"]) for row in rows}
    for name in _FED:
        if {f"{name}.60", f"{name}.600"} <= seconds.keys():
            lines.append(f"Ten times {name} takes {seconds[f'{name}.600'] / seconds[f'{name}.60']:.1f} times as long")
    return "\n".join(lines)


if __name__ == "__main__":
    run("benchmarks.works", ROWS, HEADER, measure, limit=400, summary=summary)
