"""What is built, against the limits of its candidate, its bus and the whole plan. These count as broken at step 0."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...options import Options
from ...study.inputs import Inputs
from ...tables.frames import read_added_columns
from ...tables.planned import built_rows, candidates_of, planned_rows, saved_sites
from ...tables.references import BUILT_MEASURES
from ..limits import beyond

_UNIT_TOLERANCE = 0.01  # of a whole unit


def check_sizes(
    inputs: Inputs, options: Options, tolerance: float, other_sites: pd.DataFrame | None = None
) -> Iterator[pd.DataFrame]:
    """``other_sites`` are a component's, with ``capex_eur`` and ``capex_eur_per_mw``. They count towards the caps."""
    net, sites = inputs.net, _sites(inputs)
    if len(sites):  # the study without storage is checked too, and owes no units
        yield from _each(sites[sites.index.isin(planned_rows(net.storage).index)], tolerance)
        at_bus = sites.groupby("bus").e_mwh.sum()
        most = read_added_columns(net, "bus").max_storage_e_mwh[at_bus.index]
        yield _once("bus", at_bus.index, "max_storage_e_mwh", at_bus, most, tolerance)
        caps = options.max_total_e_mwh
        for kind, cap in caps.items() if isinstance(caps, Mapping) else [(None, caps)]:
            e_mwh = sites.e_mwh if kind is None else sites.e_mwh[sites["type"] == kind]
            yield _once("plan", [-1], "max_total_e_mwh", e_mwh.sum(), cap, tolerance)
        yield _once("plan", [-1], "n_units", sites.n_units.sum(), options.n_units, 0.5)
    parts = [sites] if other_sites is None else [sites, other_sites]
    yield _once("plan", [-1], "max_sites", sum(map(len, parts)), options.max_sites, 0.5)
    dearest = max(np.nansum(part.filter(like="capex_eur_per_mw").to_numpy(float), 1).max(initial=0) for part in parts)
    capex = sum(part.capex_eur.sum() for part in parts) + np.sum(net.get(BUILT_MEASURES, {}).get("capex_eur", 0.0))
    yield _once("plan", [-1], "budget_eur", capex, options.budget_eur, tolerance * max(dearest, 1))


def _sites(inputs: Inputs) -> pd.DataFrame:
    """Each built unit's size, beside its candidate. Without one, its count and cost are those of the stored plan."""
    net, rows = inputs.net, built_rows(inputs.net)
    at, saved = net.storage.index.get_indexer(rows.index), saved_sites(net).reindex(rows.index)
    sites = candidates_of(net, rows).reindex(rows.index).assign(
        bus=net.storage.bus.iloc[at], type=net.storage["type"].iloc[at],
        e_mwh=inputs.column("storage", "max_e_mwh")[at], p_mw=inputs.column("storage", "sn_mva")[at],
    )
    count = (sites.e_mwh / sites.unit_e_mwh).fillna(sites.p_mw / sites.unit_p_mw).round()
    capex = sites.capex_eur_per_mwh * sites.e_mwh + sites.capex_eur_per_mw * sites.p_mw + sites.capex_eur_per_site
    return sites.assign(n_units=count.fillna(saved.n_units), capex_eur=capex.fillna(saved.capex_eur))


def _each(sites: pd.DataFrame, tolerance: float) -> Iterator[pd.DataFrame]:
    who = "storage", sites.index
    yield _once(*who, "max_e_mwh", sites.e_mwh, sites.max_e_mwh, tolerance)
    yield _once(*who, "max_rating_mw", sites.p_mw, sites.max_p_mw, tolerance)
    yield _once(*who, "min_size_mwh", sites.e_mwh, sites.min_size_mwh, tolerance)
    p_mw = sites.p_mw.clip(lower=1e-12)
    for name in ("min_duration_h", "max_duration_h"):
        yield _once(*who, name, sites.e_mwh / p_mw, sites[name], tolerance * (1 + sites[name]) / p_mw)
    for name, size in (("unit_e_mwh", sites.e_mwh), ("unit_p_mw", sites.p_mw)):
        yield _once(*who, name, size, sites.n_units * sites[name], np.fmin(tolerance, _UNIT_TOLERANCE * sites[name]))


def _once(element: str, index: Any, constraint: str, *value_limit_tolerance: Any) -> pd.DataFrame:
    columns = (np.array(numbers, dtype=float).reshape(-1, 1) for numbers in value_limit_tolerance)
    return beyond(element, index, constraint, *columns)
