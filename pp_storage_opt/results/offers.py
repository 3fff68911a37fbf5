"""A plan's balancing offers in the net's own terms."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import InputError
from ..solve.outcome import Dispatch
from ..study.balancing import CALLS
from ..study.inputs import Inputs, Key
from ..study.study import Study
from ..tables.balancing import read_balancing_products
from ..tables.columns import BALANCING
from .sites import storage_rows

Offers = dict[int, pd.DataFrame]  # by row of ``balancing_product``: MW, as steps × row of ``net.storage``
_Frames = dict[Key, pd.DataFrame]
_SAVED = re.compile(r"offer_(-?\d+)_mw")
_NOISE = 1e-7  # per unit


def offers_of(installed: Inputs, study: Study, dispatch: Dispatch) -> Offers:
    """Those of a dispatch, for the units that have a row."""
    if not study.plans_balancing or (rows := storage_rows(installed, study)).empty:
        return {}
    offers = dispatch.offers_by_product(study)[:, rows.index]
    mw = np.where(offers > _NOISE, offers, 0.0) * study.network.base_mva
    return {int(label): pd.DataFrame(mw[j].T, columns=rows.to_numpy()) for j, label in enumerate(study.balancing.label)}


def offer_table(offers: Offers) -> pd.DataFrame:
    """``Plan.balancing``."""
    return pd.concat(offers, axis=1, names=["product", "storage"]).rename_axis("step") if offers else pd.DataFrame()


def offered_mw(study: Study, offers: Offers, way: str, rows: pd.Index, factors: np.ndarray | None = None) -> np.ndarray:
    """Unit × step: all that some rows of ``net.storage`` offer one way; with a factor for each product."""
    total, products = np.zeros((len(rows), len(study.time))), study.balancing
    for j in products.called(way):
        if (frame := offers.get(products.label[j])) is not None:
            total += frame.reindex(columns=rows, fill_value=0.0).to_numpy().T * (1 if factors is None else factors[j])
    return total


def activations(study: Study, offers: Offers, decisions: _Frames) -> Iterator[tuple[str, np.ndarray, _Frames]]:
    """For each way in which anything is offered: the MW in all at each step, and the decisions while it is called."""
    if not offers or (p_mw := decisions.get(("storage", "p_mw"))) is None:
        return
    for way, sign in CALLS.items():
        if (mw := offered_mw(study, offers, way, p_mw.columns)).any():
            yield way, mw.sum(axis=0), {**decisions, ("storage", "p_mw"): p_mw + sign * mw.T}


def as_saved(offers: Offers) -> _Frames:
    """The offers as entries of the schedule that a net keeps."""
    return {("storage", f"offer_{label}_mw"): frame for label, frame in offers.items()}


def without_offers(saved: _Frames) -> tuple[_Frames, Offers]:
    """The decisions of a saved schedule, and its offers."""
    labels = {key: int(match[1]) for key in saved if key[0] == "storage" and (match := _SAVED.fullmatch(key[1]))}
    offers = {label: saved[key] for key, label in labels.items() if saved[key].to_numpy().any()}
    return {key: frame for key, frame in saved.items() if key not in labels}, offers


def check_products(inputs: Inputs, offers: Offers) -> None:
    """Refuse offers whose terms are not known any more."""
    for label in sorted(set(offers) - set(read_balancing_products(inputs.net).index)):
        cause = "the plan has offers in this product, which is not in the net or not in service: call place again"
        raise InputError(cause, BALANCING, label)
