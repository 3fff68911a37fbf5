"""The net's columns over time: table values with profiles laid over them."""

from dataclasses import dataclass, field
from warnings import warn

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import InputError, StudyWarning
from ..tables.dc_names import dc_text
from ..tables.der_controls import DerControl
from ..tables.frames import to_numbers
from ..tables.profiles import SWITCHES
from ..tables.tap_controls import TapControl
from .arrays import names
from .growth import GROWING, yearly_factors
from .timeline import Timeline

Key = tuple[str, str]

# The columns that `scaling` multiplies.
SCALED: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar")),
    **dict.fromkeys(
        ("asymmetric_load", "asymmetric_sgen"), ("p_a_mw", "p_b_mw", "p_c_mw", "q_a_mvar", "q_b_mvar", "q_c_mvar")
    ),
    "gen": ("p_mw",),
    "motor": ("loading_percent",),
}
LEAST_SCALING = 1e-9  # stands for 0 where a power is divided by it
VOLTAGE_DEPENDENCE = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")


@dataclass
class Inputs:
    """A private copy of the net, its profiles, and the notes that the summary will show."""

    net: pandapowerNet
    time: Timeline
    profiles: dict[Key, pd.DataFrame]
    yearly_growth: dict[str, np.ndarray] = field(default_factory=dict)  # the rates of each table that changes
    notes: list[str] = field(default_factory=list)
    direct_current: bool = False  # the net is the AC equivalent of a DC grid
    tap_controls: list[TapControl] = field(default_factory=list)
    der_controls: list[DerControl] = field(default_factory=list)
    chosen: dict[Key, pd.DataFrame] = field(default_factory=dict)  # taps and stages, at each step of the horizon
    base_mva: float | None = None  # of the study that this is a variant of
    quiet: bool = False  # for a variant of the grid, whose warnings the user has had
    # Where the steps are those of several scenarios: their ``growth_by_year``, and the rows that have a profile only
    # because their cell differs between them.
    scenario_growth: dict[str, np.ndarray] = field(default_factory=dict)
    steady: dict[Key, pd.Index] = field(default_factory=dict)

    def warn(self, text: str) -> None:
        """Tell the user now, and again in the summary."""
        self.notes.append(text)
        if not self.quiet:
            warn(dc_text(text) if self.direct_current else text, StudyWarning, stacklevel=2)

    def note(self, element: str, rows: np.ndarray, text: str) -> None:
        """Tell the user in the summary, with those of the rows that are in service in place of the text's ``{}``."""
        if rows.any() and (rows := rows & self.active(element)).any():
            self.notes.append(text.format(names(element, self.net[element].index[rows])))

    def active(self, element: str) -> np.ndarray:
        """Which rows are in service at any step."""
        return np.asarray((self.series(element, "in_service") == 1).any(axis=1))

    def column(self, element: str, variable: str) -> np.ndarray:
        """A column's numbers, NaN where it is empty or absent."""
        table = self.net[element]
        if variable not in table or not len(table):
            return np.full(len(table), np.nan)
        numbers = to_numbers(cells := table[variable])
        if (wrong := np.isnan(numbers) & pd.notna(cells.to_numpy())).any():
            row = table.index[wrong][0]
            raise InputError(f"expected a number, got {table.at[row, variable]!r}", element, row, variable)
        return numbers

    def series(self, element: str, variable: str) -> np.ndarray:
        """A column at every step: element × step, or element × 1 without a profile."""
        values = self.column(element, variable)[:, None]
        profile = self.profiles.get((element, variable))
        if profile is not None:
            values = np.repeat(values, len(self.time), axis=1)
            at = self.net[element].index.get_indexer(profile.columns)
            values[at] = profile.to_numpy().T[:, self.time.profile_row]
        if (chosen := self.chosen.get((element, variable))) is not None:
            values = values * np.ones(len(self.time))
            values[self.net[element].index.get_indexer(chosen.columns)] = chosen.to_numpy().T
        if variable == "in_service" and len(self.arriving(element)):
            values = values * (np.asarray(self.growth(element)) > 0)
        return self._controlled_q(element, values) if variable == "q_mvar" and self.der_rows(element) else values

    def der_rows(self, element: str, with_fixed_factors: bool = True) -> list[int]:
        """The rows whose reactive power a ``DERController`` sets."""
        own = (each for each in self.der_controls if with_fixed_factors or not each.is_fixed_factor)
        return [row for control in own if control.element == element for row in control.rows]

    def _controlled_q(self, element: str, q_mvar: np.ndarray) -> np.ndarray:
        """It is 0 for the study's ``inverters``, whose reactive power only a power flow can tell."""
        p_mw, q_mvar = map(np.array, np.broadcast_arrays(self.series(element, "p_mw"), q_mvar))
        for control in self.der_controls:
            if control.element == element:
                at = self.net[element].index.get_indexer(control.rows)
                q_mvar[at] = p_mw[at] * control.law.q_per_p + 0.0 if control.is_fixed_factor else 0.0
        return q_mvar

    def applied_scaling(self, element: str) -> np.ndarray:
        """The scaling with the growth."""
        return self.series(element, "scaling") * self.growth(element)

    def scaled(self, element: str, variable: str) -> np.ndarray:
        """A power with its scaling, and with its growth."""
        values = self.series(element, variable) * self.series(element, "scaling")
        return values * self.growth(element) if element in self.yearly_growth else values

    def growth(self, element: str) -> np.ndarray | float:
        """The factor on a table's powers: row × step. It is 0 until a row arrives, which is out of service so long."""
        return self.growth_by_year(element)[:, self.time.scenario_year] if element in self.yearly_growth else 1.0

    def growth_by_year(self, element: str) -> np.ndarray:
        """The same for a table that changes, as row × year of the whole horizon, and of each scenario in turn."""
        if element in self.scenario_growth:
            return self.scenario_growth[element]
        empty = np.full(len(self.net[element]), np.nan)
        cells = (self.column(element, name) if element in GROWING else empty for name in ("first_year", "growth"))
        return yearly_factors(self.yearly_growth[element], *cells)

    def arriving(self, element: str) -> pd.Index:
        """The rows that are not there from the first year."""
        if element not in self.yearly_growth or element not in GROWING:
            return self.net[element].index[:0]
        if element in self.scenario_growth:
            return self.net[element].index[(self.scenario_growth[element] == 0).any(axis=1)]
        return self.net[element].index[self.column(element, "first_year") > 1]

    def changed_by_the_years(self) -> list[tuple[Key, pd.Index]]:
        """The cells that differ from year to year, with growth as a change of ``scaling``."""
        cells = []
        for element, rates in self.yearly_growth.items():
            grows = (self.growth_by_year(element) != 1).any(axis=1) | rates.any()
            cells.append(((element, "scaling"), self.net[element].index[grows]))
            if len(rows := self.arriving(element)):
                cells.append(((element, "in_service"), rows))
        return cells

    def profiled(self, element: str, *variables: str) -> np.ndarray:
        """Which rows have a profile on any of the variables."""
        keys = [(element, variable) for variable in variables]
        indices = [row for key in keys for row in self.profiles.get(key, ()) if row not in self.steady.get(key, ())]
        return self.net[element].index.isin(indices)

    def schedule(self, decisions: dict[Key, pd.DataFrame]) -> dict[Key, pd.DataFrame]:
        """Every input that differs from the tables, as steps × element index, with scaling folded in."""
        rows: dict[Key, pd.Index] = {}
        touched = [(key, frame.columns) for key, frame in (*self.profiles.items(), *decisions.items())]
        touched += self.changed_by_the_years()
        touched += [((each.element, "scaling"), pd.Index(each.rows)) for each in self.der_controls]
        for (element, variable), indices in touched:
            if element == "poly_cost" or "_eur_per_" in variable:
                continue
            # Whoever replays sets scaling to 1 on these elements, so all that it multiplies must be listed.
            rescaled = indices if variable == "scaling" else indices[self._has_scaling(element, indices)]
            wanted = [(name, rescaled) for name in SCALED.get(element, ())]
            for name, chosen in wanted if variable == "scaling" else [*wanted, (variable, indices)]:
                if len(chosen):
                    rows[element, name] = chosen.union(rows.get((element, name), chosen))
        return {key: self.final_values(key, indices, decisions.get(key)) for key, indices in sorted(rows.items())}

    def _has_scaling(self, element: str, indices: pd.Index) -> np.ndarray:
        return self.column(element, "scaling")[self.net[element].index.get_indexer(indices)] != 1

    def final_values(self, key: Key, indices: pd.Index, decided: pd.DataFrame | None = None) -> pd.DataFrame:
        """A column of some rows at every step: as decided, or else as given."""
        element, variable = key
        values = self.scaled(*key) if variable in SCALED.get(element, ()) else self.series(*key)
        values = values[self.net[element].index.get_indexer(indices)]
        values = np.broadcast_to(values, (len(indices), len(self.time))).copy()
        if decided is not None:
            values[indices.get_indexer(decided.columns)] = decided.to_numpy().T
        return pd.DataFrame(values.T, columns=indices, dtype=bool if variable in SWITCHES else float)
