"""Balancing offers: constant in their blocks, within the market's volume, and within each unit's headroom."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...study.balancing import CALLS
from ...study.devices import element_nodes
from ...study.inputs import Inputs
from ...study.study import Study
from ...tables.columns import BALANCING
from ...tables.planned import planned_rows
from ..limits import beyond, power_tolerance
from ..offers import Offers, offered_mw
from ..operation import Frames, scheduled


def check_offers(inputs: Inputs, study: Study, decisions: Frames, offers: Offers) -> Iterator[pd.DataFrame]:
    """All but the energy, which ``check_held_energy`` checks with the levels."""
    if not offers:
        return
    products, base, tolerance = study.balancing, study.network.base_mva, power_tolerance(study)
    table, steps = inputs.net.storage, len(study.time)
    who, is_there = ("storage", table.index), element_nodes(inputs, study.network, "storage") >= 0
    for j, label in enumerate(products.label):
        if label in offers:
            mw = offers[label].reindex(columns=table.index, fill_value=0.0).to_numpy().T
            yield beyond(*who, "min_offer_mw", mw, 0.0, tolerance)
            yield beyond(*who, "off_offer_mw", mw * ~is_there, 0.0, tolerance)
            yield beyond(*who, "fixed_offer_mw", mw, products.over_blocks(j, mw, np.minimum), tolerance)
            yield beyond(BALANCING, [label], "max_mw", mw.sum(axis=0)[None, :], products.most[j] * base, tolerance)
    p_mw, q_mvar = (scheduled(decisions, ("storage", name), table.index, steps) for name in ("p_mw", "q_mvar"))
    as_planned = np.where(table.index.isin(planned_rows(table).index), inputs.column("storage", "sn_mva"), np.nan)
    rating = np.fmin(inputs.column("storage", "max_s_mva"), as_planned)
    for way, sign in CALLS.items():
        kept = offered_mw(study, offers, way, table.index, products.power_ratio)
        power, end = np.where(kept > 0, p_mw + sign * kept, np.nan), "min" if way == "up" else "max"
        yield beyond(*who, f"{end}_headroom_mw", power, inputs.series("storage", f"{end}_p_mw"), tolerance)
        yield beyond(*who, "max_headroom_mva", np.hypot(power, np.nan_to_num(q_mvar)), rating[:, None], tolerance)


def check_held_energy(
    study: Study, units: pd.DataFrame, offers: Offers, levels: tuple[np.ndarray, np.ndarray], left: np.ndarray,
    slack: np.ndarray,
) -> Iterator[pd.DataFrame]:
    """From the ``levels`` at both ends of each step, in percent, a call for ``hold_h`` stays within their limits."""
    if not offers:
        return

    def column(name: str) -> np.ndarray:
        return units[[name]].to_numpy(dtype=float)

    who, percent = ("storage", units.index), 100 / np.fmax(column("max_e_mwh"), 1e-12)
    fed, drawn = (offered_mw(study, offers, way, units.index, study.balancing.hold_h) for way in ("up", "down"))
    lowest = np.where(fed > 0, np.minimum(*levels) - percent * fed / column("discharge_efficiency"), np.nan)
    highest = np.where(drawn > 0, np.maximum(*levels) + percent * drawn * column("charge_efficiency"), np.nan)
    yield beyond(*who, "min_held_soc_percent", lowest, column("min_soc_percent") * left, slack)
    yield beyond(*who, "max_held_soc_percent", highest, column("max_soc_percent") * left, slack)
