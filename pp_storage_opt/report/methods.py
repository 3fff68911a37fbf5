"""The methods of ``Plan`` that show and write it. The modules behind them need ``Plan``, so they load on first use."""

from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd


class Reporting:
    """Each ``plot_*`` draws on the matplotlib axes given, or on new ones, and returns them."""

    def _call(self, module: str, function: str, *arguments: Any) -> Any:
        return getattr(import_module(f".{module}", __package__), function)(self, *arguments)

    def to_html(self, path: str | Path) -> None:
        """Write the report, one file that works offline."""
        self._call("page", "write_page", path)

    def to_excel(self, path: str | Path) -> None:
        """Write the workbook."""
        self._call("workbook", "write_workbook", path)

    def save(self, path: str | Path) -> None:
        """Write the plan as a zip file for ``load_plan``."""
        self._call("archive", "save_plan", path)

    def key_figures(self) -> pd.Series:
        """Size, investment, yearly cost and saving, and payback."""
        return self._call("tables", "key_figures")

    def storage_value(self) -> pd.Series:
        """What a first MWh of storage would gain a year at each bus, in the objective's unit."""
        return self._call("worth", "storage_value")

    def plot_grid(self, ax: Any = None, before: bool = False) -> Any:
        """The sites and the broken limits; with ``before``, the grid without storage."""
        return self._call("grid_map", "plot_grid", ax, before)

    def plot_voltage(self, ax: Any = None) -> Any:
        """The band of bus voltages, without and with storage."""
        return self._call("charts", "plot_voltage", ax)

    def plot_loading(self, ax: Any = None) -> Any:
        """The band of branch loadings, without and with storage."""
        return self._call("charts", "plot_loading", ax)

    def plot_exchange(self, ax: Any = None) -> Any:
        """The power drawn from the external grid."""
        return self._call("charts", "plot_exchange", ax)

    def plot_dispatch(self, ax: Any = None) -> Any:
        """The power of the new units."""
        return self._call("charts", "plot_dispatch", ax)

    def plot_soc(self, ax: Any = None) -> Any:
        """The state of charge of the new units."""
        return self._call("charts", "plot_soc", ax)

    def plot_demand_response(self, ax: Any = None) -> Any:
        """The load added and removed."""
        return self._call("charts", "plot_demand_response", ax)

    def plot_costs(self, ax: Any = None) -> Any:
        """The yearly cost by part."""
        return self._call("charts", "plot_costs", ax)

    def plot_storage_value(self, ax: Any = None) -> Any:
        """What a first MWh would gain at the best buses."""
        return self._call("charts", "plot_storage_value", ax)

    def plot_gas(self, ax: Any = None) -> Any:
        """For the plan of a multinet: the gas that enters and leaves the gas net."""
        return self._call("gas", "plot_flows", ax)

    def plot_pressure(self, ax: Any = None) -> Any:
        """For the plan of a multinet: the band of gas pressures, without and with what is built."""
        return self._call("gas", "plot_pressure", ax)

    def _repr_html_(self) -> str:
        return self._call("page", "notebook_view")
