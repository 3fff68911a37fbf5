"""How the time to read a file grows with its rows: ``python -m benchmarks.reading [NAME ...]``.

The files are made up. Times are CPU seconds, so other work on the machine hardly counts.
"""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
import pandapower as pp
import pandas as pd

import pp_storage_opt as pso
from benchmarks.runner import run

YEAR = pd.date_range("2030-01-01", periods=35_040, freq="15min", tz="Europe/Berlin")
MOST_GROWTH = 12  # for ten times the rows
# name: (meters, whether the table is long). A long year of 500 meters would be above the size limit.
FILES = {"one_meter": (1, False), "500_meters": (500, False), "100_meters_long": (100, True)}


def write(path: Path, kw: np.ndarray, names: list[str], is_long: bool) -> None:
    """A German export in local time, with a column per meter or a row per meter and time."""
    table = pd.DataFrame(kw, YEAR[: len(kw)].strftime("%d.%m.%Y %H:%M"), names).rename_axis("Zeit")
    if is_long:
        table = table.melt(var_name="Zähler", value_name="Wert [kW]", ignore_index=False)
    else:
        table = table.add_suffix(" [kW]")
    table.to_csv(path, sep=";", decimal=",")


def seconds_to_read(rows: int, meters: int, is_long: bool, repeats: int) -> tuple[float, float]:
    """The least CPU time of some runs, and the file's MB. The values that were read are checked."""
    names = [f"M{number}" for number in range(meters)]
    kw = np.random.default_rng(0).gamma(2, 5, (rows, meters)).round(2)
    seconds = []
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        write(path := Path(folder, "meters.csv"), kw, names, is_long)
        for _ in range(repeats):
            net = pp.create_empty_network()
            pp.create_loads(net, [pp.create_bus(net, 0.4)] * meters, 0.05, 0.01, name=names)
            started = process_time()
            pso.read_profiles(net, path, timezone="Europe/Berlin")
            seconds.append(process_time() - started)
        np.testing.assert_allclose(1000 * net.profile_value.to_numpy(), kw)
        return min(seconds), path.stat().st_size / 1e6


def measure(name: str, _: float) -> list[str]:
    """A hundredth, a tenth and all of a year of quarter-hours."""
    runs = [seconds_to_read(len(YEAR) // part, *FILES[name], repeats=2 if part == 1 else 3) for part in (100, 10, 1)]
    seconds = np.array([each for each, _ in runs])
    growth = (seconds[1:] / seconds[:-1]).max()
    verdict = "yes" if growth <= MOST_GROWTH else "NO"
    return [f"{runs[-1][1]:.1f}", *(f"{each:.2f}" for each in seconds), f"{growth:.1f}", verdict]


if __name__ == "__main__":
    header = ["file", "MB", "350 steps [s]", "3,504 [s]", "35,040 [s]", "most growth", f"within {MOST_GROWTH}"]
    run("benchmarks.reading", FILES, header, measure, limit=300)
