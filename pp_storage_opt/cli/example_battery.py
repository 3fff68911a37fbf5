"""A small study of a business case, with made-up data: a developer has three sites on a feeder with a solar park."""

from functools import partial
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

from .output import Writers

_STUDY = """\
# Run with: pp-storage-opt business-case
# A developer has three sites for a battery. The solar park and the town leave the far ones less room.
# The data are made up. Replace the files with your own; paths are relative to this file.
grid = "grid.json"

[time]
period_per_day = true
dates = ["2030-01-15", "2030-04-15", "2030-07-15", "2030-10-15"]  # leave this out to study the whole year

[[profiles]]
file = "loads.csv"

[[profiles]]
file = "solar.csv"
element = "sgen"

[prices]
file = "prices.csv"

[[balancing]]
name = "FCR"
price_eur_per_mw_h = 8  # or a file of the market's results: file = "fcr.xlsx"
power_ratio = 1.25

[[candidates]]
buses = ["Quarry", "Town", "Heath"]
std_type = "lfp"  # with example costs; set capex_eur_per_mwh and capex_eur_per_mw to use your own
max_e_mwh = 10
max_p_mw = 5
charge_fee_eur_per_mwh = 5

[place]
years = 15
discount_rate = 0.06
"""


def battery_study() -> Writers:
    """The study for ``business-case``."""
    time = pd.date_range("2030-01-01", periods=8760, freq="h", name="time")
    summer = np.sin(np.pi * time.dayofyear.to_numpy() / 365) ** 2

    def peak(at: float, width: float) -> np.ndarray:
        return np.exp(-(((time.hour.to_numpy() - at) / width) ** 2))

    sun = (0.3 + 0.7 * summer) * peak(12.5, 3.5)
    tables = {
        "loads.csv": {"Homes [MW]": (1.3 - 0.5 * summer) * (1.2 + 0.8 * peak(8, 2) + 1.5 * peak(19, 3))},
        "solar.csv": {"Solar park [MW]": 2.8 * sun},
        "prices.csv": {"Price [EUR/MWh]": 75 + 55 * peak(7.5, 2) - 80 * sun + 110 * peak(19, 2.2)},
    }
    return {
        "study.toml": lambda path: Path(path).write_text(_STUDY, encoding="utf-8"),
        "grid.json": partial(pp.to_json, _grid()),
        **{name: pd.DataFrame(columns, index=time).round(2).to_csv for name, columns in tables.items()},
    }


def _grid() -> pp.pandapowerNet:
    net = pp.create_empty_network("Heath feeder")
    station, quarry, town, heath = pp.create_buses(
        net, 4, 20, name=["Substation", "Quarry", "Town", "Heath"], min_vm_pu=0.95, max_vm_pu=1.05
    )
    pp.create_ext_grid(net, station, 1.01)
    for start, end, length_km in ((station, quarry, 3), (quarry, town, 4), (town, heath, 4)):
        pp.create_line(net, start, end, length_km, "48-AL1/8-ST1A 20.0", max_loading_percent=100)
    pp.create_load(net, town, 3.5, 0.7, name="Homes")
    pp.create_sgen(net, heath, 2.8, name="Solar park")
    return net
