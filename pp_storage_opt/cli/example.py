"""A small study to start from, with made-up data: a solar park is curtailed to hold the voltage in a village."""

from functools import partial
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

from ..errors import InputError
from .output import Writers, write_files

_STUDY = """\
# Run with: pp-storage-opt place
# At noon the solar park lifts the voltage to its limit and is curtailed. Storage near it saves that energy.
# The data are made up. Replace the files with your own; paths are relative to this file.
grid = "grid.json"

[[profiles]]
file = "loads.csv"

[[profiles]]
file = "solar.csv"
element = "sgen"

[prices]
file = "prices.csv"

[[candidates]]
file = "candidates.csv"

# For pp-storage-opt hosting-capacity, operating-envelope and assess-connection: a charging hub asks to connect.
[connection]
element = "load"
bus = "Farm"
p_mw = 0.08
max_worsening_percent = 1  # of the limits that the solar park breaks already

[place]
objective = "cost"
discount_rate = 0.04
# max_sites = 1
"""
_CANDIDATES = "bus,std_type,max_e [kWh]\nVillage,li_ion,1000\nFarm,li_ion,1000\n"


def write_example(folder: Path, writers: Writers) -> list[Path]:
    """Write a study's files, unless one of them exists."""
    for name in writers:
        if (folder / name).exists():
            raise InputError("exists already; name another folder: pp-storage-opt example FOLDER", str(folder / name))
    return write_files(folder, writers)


def village_study() -> Writers:
    """The study for ``place`` and the subcommands on connections."""
    hour = np.arange(24)
    time = pd.date_range("2030-06-21", periods=24, freq="h", name="time")

    def peak(at: float, width: float) -> np.ndarray:
        return np.exp(-(((hour - at) / width) ** 2))

    tables = {
        "loads.csv": {"Homes [kW]": 30 + 30 * peak(7, 2) + 80 * peak(19, 2.5), "Dairy [kW]": 15 + 25 * peak(6, 2)},
        "solar.csv": {"Solar park [kW]": 260 * peak(12.5, 3.5)},
        "prices.csv": {"Price [EUR/MWh]": 85 + 15 * peak(7, 2) - 25 * peak(13, 3) + 55 * peak(19.5, 2.5)},
    }
    return {
        "study.toml": lambda path: Path(path).write_text(_STUDY, encoding="utf-8"),
        "grid.json": partial(pp.to_json, _grid()),
        **{name: pd.DataFrame(columns, index=time).round(1).to_csv for name, columns in tables.items()},
        "candidates.csv": lambda path: Path(path).write_text(_CANDIDATES, encoding="utf-8"),
    }


def _grid() -> pp.pandapowerNet:
    net = pp.create_empty_network("Village feeder")
    supply = pp.create_bus(net, 20, name="Supply")
    station, village, farm = pp.create_buses(
        net, 3, 0.4, name=["Station", "Village", "Farm"], min_vm_pu=0.95, max_vm_pu=1.05
    )
    pp.create_ext_grid(net, supply)
    pp.create_transformer_from_parameters(
        net, supply, station, 0.16, 20, 0.4, 1.5, 4, 0.3, 0.25, name="Transformer", max_loading_percent=100
    )
    for start, end in ((station, village), (village, farm)):
        pp.create_line(net, start, end, 0.15, "NAYY 4x150 SE", max_loading_percent=100)
    pp.create_load(net, village, 0.11, 0.01, name="Homes")
    pp.create_load(net, farm, 0.04, 0.005, name="Dairy")
    curtailable = {"controllable": True, "min_p_mw": 0, "max_p_mw": 0.26, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_sgen(net, farm, 0.26, name="Solar park", **curtailable)
    return net
