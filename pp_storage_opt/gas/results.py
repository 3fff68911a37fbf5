"""The gas side of a plan and of its validation. Neither needs pandapipes, so a saved plan loads without it."""

from dataclasses import dataclass
from textwrap import indent

import pandas as pd

from ..results.operation import Frames
from ..tables.provenance import DEFAULT_CURRENCY

NAME = "gas"  # the key in a plan's and a validation's components


@dataclass(frozen=True, eq=False, repr=False)
class GasPlan:
    """``plan.components["gas"]``.

    Attributes:
        sites: a row per electrolyser that is built, with its rows in ``load`` and ``source``.
        schedule: by ``(element, variable)`` of the gas net, steps × element index, with scaling folded in.
        flows: kg/s into the gas net at each step, by kind of element. Each row adds up to 0.
        energy_mwh: the same as heating value, over the weighted steps.
        fluid, hhv_kwh_per_kg: the gas, and its higher heating value.
        candidates: those that were offered.
        currency: the label of its money.
    """

    sites: pd.DataFrame
    schedule: Frames
    flows: pd.DataFrame
    energy_mwh: pd.Series
    fluid: str
    hhv_kwh_per_kg: float
    candidates: pd.DataFrame
    currency: str = DEFAULT_CURRENCY

    @property
    def capex_eur(self) -> float:
        """The investment in electrolysers."""
        return float(self.sites.capex_eur.sum())

    def __str__(self) -> str:
        sites, lines = self.sites, ["No electrolyser is built."]
        if len(sites):
            shown = sites[["bus", "junction", "p_mw", "load", "source", "capex_eur", "gas_mwh"]]
            formats = {"p_mw": "{:.4g}".format, "capex_eur": "{:,.0f}".format, "gas_mwh": "{:.4g}".format}
            lines = [
                f"Electrolysers: {sites.p_mw.sum():.4g} MW, for an investment of {self.capex_eur:,.0f} {self.currency}",
                indent(shown.to_string(index=False, formatters=formats), "  "),
            ]
        energy = self.energy_mwh.round(6)
        parts = ", ".join(f"{name} {value:+,.5g}" for name, value in energy[energy != 0].items())
        return "\n".join([*lines, f"Gas in MWh over the weighted steps: {parts or 'none'}"])

    __repr__ = __str__


@dataclass(frozen=True, eq=False, repr=False)
class GasCheck:
    """``validation.components["gas"]``: what ``pipeflow`` finds, a row per step.

    ``v_m_per_s`` is each pipe's velocity at its faster end, and ``import_kg_per_s`` what each ext_grid delivers.
    ``exact``: every step converged, and the model's import matches.
    """

    exact: bool
    max_import_error_kg_per_s: float
    violations: pd.DataFrame
    converged: pd.Series
    p_bar: pd.DataFrame
    v_m_per_s: pd.DataFrame
    import_kg_per_s: pd.DataFrame

    @property
    def extremes(self) -> pd.Series:
        """The range of pressure, velocity and import over all steps."""
        bought = self.import_kg_per_s.sum(axis=1, min_count=1)
        return pd.Series({
            "min_p_bar": self.p_bar.min().min(), "max_p_bar": self.p_bar.max().max(),
            "max_v_m_per_s": self.v_m_per_s.abs().max().max(),
            "min_import_kg_per_s": bought.min(), "max_import_kg_per_s": bought.max(),
        }, dtype=float).round(6) + 0.0

    def __str__(self) -> str:
        verdict = "all limits hold" if self.violations.empty else "LIMITS ARE BROKEN"
        text = f"Gas flow by pipeflow: {verdict}."
        if self.converged.any():
            low, high, speed, least, most = self.extremes
            text += f" {low:.5g} to {high:.5g} bar, up to {speed:.3g} m/s, import {least:.3g} to {most:.3g} kg/s."
        if self.converged.all() and not self.exact:
            text += f" The model's import is off by up to {self.max_import_error_kg_per_s:.2g} kg/s."
        return text

    __repr__ = __str__
