"""The built candidates, and their rows in ``net.storage``."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd

from ..solve.outcome import Dispatch
from ..study.inputs import Inputs
from ..study.stages import NEW_STORAGE
from ..study.study import Study, working_copy
from ..tables.candidates import read_candidate_table
from ..tables.planned import NAME, operating_columns, planned_rows


def forget(inputs: Inputs, element: str, rows: pd.Index) -> None:
    """Take rows, and their profiles, out of a private copy."""
    inputs.net[element] = inputs.net[element].drop(rows)
    for key in [key for key in inputs.profiles if key[0] == element]:
        inputs.profiles[key] = inputs.profiles[key].drop(columns=rows, errors="ignore")
        if inputs.profiles[key].empty:
            del inputs.profiles[key]


def built(study: Study, dispatch: Dispatch) -> np.ndarray:
    """The positions of the built candidates among the units."""
    return np.flatnonzero(study.units.new_storage & (dispatch.e + dispatch.p > 0))


def install(inputs: Inputs, study: Study, dispatch: Dispatch) -> Inputs:
    """A copy of the inputs whose net holds the built units, idle, with all that a later study needs to run them."""
    net, units, base = working_copy(inputs.net), study.units, study.network.base_mva
    offers, there = read_candidate_table(net), {}
    capacity = study.ageing.capacity(dispatch.e, dispatch.discharge)[:, 0]
    known = study.options.known_in_year or np.inf  # what is common has the same rows in every scenario
    for unit in sorted(built(study, dispatch), key=lambda unit: units.first_year[unit] + 1 >= known):
        offer, e_mwh, p_mw = offers.loc[units.label[unit]], dispatch.e[unit] * base, dispatch.p[unit] * base
        q_mvar, soc_percent = p_mw * units.reactive[unit], offer.initial_soc_percent
        if np.isnan(soc_percent):
            start = 100 * dispatch.energy[unit, study.time.previous[0]] / capacity[unit] if capacity[unit] > 0 else 0.0
            soc_percent = float(np.clip(start, offer.min_soc_percent, offer.max_soc_percent))
        row = pp.create_storage(
            net, offer.bus, p_mw=0.0, sn_mva=p_mw, name=f"{NAME}{offer.name}", type=units.type[unit],
            max_e_mwh=e_mwh, min_e_mwh=e_mwh * units.storage.floor[unit], soc_percent=soc_percent,
            max_p_mw=p_mw * units.charge_share[unit], min_p_mw=-p_mw * units.discharge_share[unit],
            max_q_mvar=q_mvar, min_q_mvar=-q_mvar, controllable=True,
        )
        for name, value in operating_columns(offer, soc_percent, q_mvar or np.nan).items():
            net.storage.loc[row, name] = float(value)
        if units.first_year[unit]:
            there[row] = (study.time.year >= units.first_year[unit]) * 1.0
    return replace(inputs, net=net, chosen=inputs.chosen | ({NEW_STORAGE: pd.DataFrame(there)} if there else {}))


def storage_rows(inputs: Inputs, study: Study) -> pd.Series:
    """The row in ``net.storage`` of every unit that has one, by its position among the units."""
    units = study.units
    row_of = {candidate: row for row, candidate in planned_rows(inputs.net.storage).items()}
    rows = {at: row_of.get(label) if units.offered[at] else label for at, label in enumerate(units.label)}
    rows = {at: row for at, row in rows.items() if units.stores[at]}
    return pd.Series({at: row for at, row in rows.items() if row is not None}, dtype=int)


def balancing_income(study: Study, dispatch: Dispatch) -> np.ndarray:
    """Unit × step: euros, weighted and discounted."""
    income = study.balancing.income(dispatch.offers_by_product(study), study.time)
    return np.asarray(income.sum(axis=0) * study.time.worth)


def site_table(installed: Inputs, study: Study, dispatch: Dispatch) -> pd.DataFrame:
    """A row per built candidate. The revenue is what it earns at the prices of its bus, and by balancing."""
    units, base, at = study.units, study.network.base_mva, built(study, dispatch)
    price = np.where(units.node[at] >= 0, study.network.at_buses(dispatch.price)[units.bus[at]], 0)
    weight = study.time.hours * study.time.worth
    traded = (price * (dispatch.discharge - dispatch.charge)[at]) @ weight
    return pd.DataFrame(
        {
            "bus": installed.net.bus.index[units.bus[at]],
            "type": units.type[at],
            "n_units": np.round(dispatch.count[at]).astype(int),
            "e_mwh": dispatch.e[at] * base,
            "p_mw": dispatch.p[at] * base,
            "storage": storage_rows(installed, study).loc[at].to_numpy(),
            "capex_eur": units.capex(dispatch.e, dispatch.p)[at],
            "discharged_mwh": dispatch.discharge[at] @ study.time.hours * base,
            "revenue_eur": traded + balancing_income(study, dispatch)[at].sum(axis=1)
            if study.options.objective == "cost" else np.nan,
            **({"year": units.first_year[at] + 1} if study.options.staged else {}),
        },
        index=pd.Index(units.label[at], dtype=int, name="candidate"),
    )
