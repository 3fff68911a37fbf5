"""The rows of ``net.storage`` that a plan wrote. They hold all that is needed to run the unit."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .frames import read_table, to_numbers
from .references import PLAN, SITES, followed_results, plan_elements

# The name marks a row as the plan's. A user who renames it keeps it.
MARK = "pp_storage_opt "
NAME = f"{MARK}candidate "
REQUEST = f"{MARK}request"  # names the element of a connection request
# The columns that a unit takes over from its candidate as they are.
INHERITED = (
    "charge_efficiency", "discharge_efficiency", "self_discharge_percent_per_day", "max_soc_percent",
    "cycle_cost_eur_per_mwh", "cycle_cost_eur_per_mw2", "life_cycle_cost_eur_per_mwh", "k",
    "charge_fee_eur_per_mwh", "fade_percent_per_year", "fade_percent_per_1000_cycles", "max_cycles_per_year",
    "lifetime_years",
)


def planned_rows(storage: pd.DataFrame) -> pd.Series:
    """The candidate behind each row of ``net.storage`` that still has the name that a plan gave it."""
    return storage["name"].astype(str).str.extract(rf"^{NAME}(-?\d+)$", expand=False).dropna().astype(int)


def saved_sites(net: pandapowerNet) -> pd.DataFrame:
    """What the stored plan says of the units that it built, by their row of ``net.storage``."""
    sites = followed_results(net, net.get(SITES, pd.DataFrame()), plan_elements(net), "storage")
    sites = sites.reindex(columns=["storage", "n_units", "e_mwh", "p_mw", "capex_eur"])
    sites = sites[sites.storage.isin(net.storage.index)].drop_duplicates("storage").astype(float)
    return sites.assign(candidate=sites.index).set_index(sites.storage.to_numpy(dtype=int))


def built_rows(net: pandapowerNet) -> pd.Series:
    """The candidate behind each row that the latest plan built, renamed or not."""
    named, saved = planned_rows(net.storage), saved_sites(net).candidate
    return pd.Series({**saved.to_dict(), **named.to_dict()}, dtype=int)


def candidates_of(net: pandapowerNet, rows: pd.Series) -> pd.DataFrame:
    """By row of ``net.storage``, its candidate, in service or not. One that is gone or at another bus is left out."""
    offers = read_table(net, "storage_candidate").reindex(rows.to_numpy()).set_axis(rows.index)
    return offers[offers.bus == net.storage.bus[rows.index]]


def operating_columns(offer: pd.Series, soc_percent: float, max_s_mva: float) -> dict[str, float]:
    """The plugin's columns of a unit that is built from a candidate, and starts at this level."""
    chosen = soc_percent if np.isnan(offer.initial_soc_percent) else np.nan
    return {**{name: offer[name] for name in INHERITED}, "chosen_soc_percent": chosen, "max_s_mva": max_s_mva}


def complete_format_1(net: pandapowerNet) -> list[str]:
    """Fill in what a plan of format 1 left out of its rows, from their candidates. Returns notes on renamed rows."""
    if not len(net.get(PLAN, ())) or to_numbers(net[PLAN].get("format_version", pd.Series([1])))[0] > 1:
        return []
    storage, named, saved = net.storage, planned_rows(net.storage), saved_sites(net)
    # Such a plan knows a renamed row only by its index, which another unit may have taken since.
    sizes = storage.reindex(saved.index, columns=["max_e_mwh", "sn_mva"]).apply(to_numbers).to_numpy(dtype=float)
    others = saved.index[~np.isclose(sizes, saved[["e_mwh", "p_mw"]].to_numpy()).any(axis=1)]
    rows = built_rows(net).drop(others.difference(named.index))
    offers, links = candidates_of(net, rows), read_table(net, "profile_link")
    profiled = links.element_index[(links.element == "storage") & (links.variable == "p_mw")].tolist()
    notes = []
    for row in rows.index:
        unit = storage.loc[row]
        if row in offers.index:
            rating = unit.sn_mva if unit.get("max_q_mvar", 0) > 0 else np.nan
            for name, value in operating_columns(offers.loc[row], unit.soc_percent, rating).items():
                if pd.isna(unit.get(name)):
                    storage.loc[row, name] = value
        if row in named.index or unit.p_mw != 0 or row in profiled:  # a set power is the user's choice
            continue
        flags = storage.get("controllable", pd.Series(False, storage.index))
        storage["controllable"] = flags.eq(1) | (storage.index == row)
        notes.append(f"storage {row} was planned by an earlier release, and is now controllable. " + (
            f"It has taken over the efficiencies, level limits and cycle costs of candidate {rows[row]}."
            if row in offers.index else
            "Its candidate is gone, so it has no losses and no cycle costs unless net.storage gives them."
        ))
    return notes
