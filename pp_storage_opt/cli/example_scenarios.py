"""A small study with scenarios, with made-up data: a town outgrows its transformer, and a factory may come."""

from functools import partial
from pathlib import Path

import pandapower as pp
import pandas as pd

from .output import Writers

_STUDY = """\
# Run with: pp-storage-opt place
# The evening peak is just above the transformer's rating. In year 4 there is either a factory or a housing estate.
# The data are made up. Replace the files with your own; paths are relative to this file.
grid = "grid.json"

[[profiles]]
file = "loads.csv"

[[requests]]
file = "requests.csv"

[[scenarios]]
name = "factory"
probability = 0.5
changes = [{ element = "load", element_index = "Estate", in_service = false }]

[[scenarios]]
name = "housing"
probability = 0.5
changes = [{ element = "load", element_index = "Factory", in_service = false }]
# load_growth = 0.02
# To scale all loads: { element = "load", element_index = "all", scaling = { factor = 1.1 } }

[[candidates]]
buses = ["Town"]
capex_eur_per_mwh = 250_000
capex_eur_per_mw = 100_000
charge_efficiency = 0.95
discharge_efficiency = 0.95
lifetime_years = 15

[[grid_candidates]]
element = "trafo"
element_index = "Small"
changes = { in_service = true }
capex_eur = 1_000_000
lifetime_years = 40

[[grid_candidates]]
element = "trafo"
element_index = "Large"
changes = { in_service = true }
capex_eur = 1_500_000
lifetime_years = 40

[place]
objective = "investment"
years = 10
staged = true
known_in_year = 4  # leave this out for one plan that holds in both
"""
_REQUESTS = "Name,Bus,Kind,Power [MW],Year\nFactory,Town,load,14,4\nEstate,Town,load,3,4\n"


def scenario_study() -> Writers:
    """The study for ``place``, whose plan is a tree."""
    time = pd.date_range("2030-01-15", periods=24, freq="h", name="time")
    loads = pd.DataFrame({"Town [MW]": [10.5 if hour == 18 else 6 for hour in time.hour]}, time)
    return {
        "study.toml": lambda path: Path(path).write_text(_STUDY, encoding="utf-8"),
        "grid.json": partial(pp.to_json, _grid()),
        "loads.csv": loads.to_csv,
        "requests.csv": lambda path: Path(path).write_text(_REQUESTS, encoding="utf-8"),
    }


def _grid() -> pp.pandapowerNet:
    net = pp.create_empty_network("Town substation")
    supply, town = pp.create_buses(net, 2, [110, 20], name=["Supply", "Town"], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, supply)
    for name, sn_mva in (("Old", 10), ("Small", 6.3), ("Large", 25)):
        pp.create_transformer_from_parameters(
            net, supply, town, sn_mva, 110, 20, 0.3, 10, 0, 0, name=name, in_service=name == "Old",
            max_loading_percent=100,
        )
    pp.create_load(net, town, 10.5, name="Town")
    return net
