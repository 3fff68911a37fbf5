"""How long the command takes as a new process: ``python -m benchmarks.start_up [NAME ...]``.

It reports processor time, also scaled to a machine on which 96 plain ``runpp`` of the README's grid take 3 s.
"""

import os
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, process_time

import pandapower as pp

import pp_storage_opt as pso

from .runner import ROOT, run

_GRID = "simbench:1-LV-rural1--2-sw"
_README = f"alternatives {_GRID} --days 140 --storage li_ion --reinforce --objective investment"
_REFERENCE_S = 3.0
# name: (the command's arguments, whether the grid is in the cache)
COMMANDS = {
    "help": ("--help", False), "version": ("--version", False),
    "first_run": (_README, False), "second_run": (_README, True),
}


def runpp_seconds(net: pp.pandapowerNet) -> float:
    """The processor time of 96 plain power flows."""
    started = process_time()
    for _ in range(96):
        pp.runpp(net, numba=False, voltage_depend_loads=False)
    return process_time() - started


def children_seconds() -> float:
    """The processor time of all child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(name: str, time_limit_s: float) -> list[str]:
    """Run one command in an empty folder, with a cache of its own."""
    arguments, is_cached = COMMANDS[name]
    with TemporaryDirectory() as folder:
        os.environ["PP_STORAGE_OPT_CACHE"] = str(Path(folder, "filled"))
        reference_s = runpp_seconds(pso.read_grid(_GRID))
        environment = {**os.environ, "PYTHONPATH": str(ROOT)}
        if not is_cached:
            environment["PP_STORAGE_OPT_CACHE"] = str(Path(folder, "empty"))
        command = [sys.executable, "-m", "pp_storage_opt", *arguments.split()]
        started, before = perf_counter(), children_seconds()
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True, timeout=time_limit_s)
        wall_s, cpu_s = perf_counter() - started, children_seconds() - before
        saved = Path(folder, "results", "net.json")
        size = f"{saved.stat().st_size / 1e6:.2f}" if saved.exists() else ""
    return [*(f"{value:.2f}" for value in (wall_s, cpu_s, reference_s, cpu_s * _REFERENCE_S / reference_s)), size]


if __name__ == "__main__":
    header = ["command", "seconds", "processor s", "96 runpp s", "scaled s", "net.json MB"]
    run("benchmarks.start_up", COMMANDS, header, measure)
