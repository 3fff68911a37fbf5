"""``assess_connection``: what of a request is firm, what would it lose, and what does each way to connect it cost?"""

import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from math import inf, nan
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from tqdm import tqdm

from ..connection import offer
from ..connection.application import Application, checked_columns, connect
from ..connection.capacity import capacity_of, notes_of
from ..connection.cuts import Cuts, cuts_of, joined_steps, price_in_net
from ..connection.situation import Situation
from ..connection.terms import Terms, checked_element, checked_number, checked_profile
from ..connection.variations import copy_of
from ..errors import InputError, StudyWarning
from ..options import Keywords
from ..parallel import one_blas_thread
from ..report.capacity import HostingCapacity
from ..report.offer import ConnectionOffer
from ..results.checks.table import check_new_elements
from ..results.dc_terms import errors_in_own_terms
from ..results.limits import UNSUPPLIED
from ..study.timeline import build_timeline
from ..tables.dc_names import DC_TABLES, ac_name, is_dc_grid
from ..tables.frames import to_numbers
from ..tables.provenance import read_currency
from ..tables.time_steps import read_time_steps
from .hosting import Curve
from .ways import Way, Ways

_HORIZON = ("years", "load_growth", "sgen_growth")


def assess_connection(
    net: pandapowerNet, element: str, bus: int, p_mw: float, *, profile: Any = None, q_per_p: float = 0.0,
    q_curve: Curve | None = None, max_rise_percent: float | None = None, max_worsening_percent: float = 0.0,
    max_curtailment_percent: float | None = None, curtailment_cost_eur_per_mwh: Any = None,
    columns: Mapping[str, Any] | None = None, **options: Any,
) -> ConnectionOffer:
    """Answer a request to connect one new element: firm, flexible, or with works or storage. The net does not change.

    Args:
        net: a pandapower net with its time steps, profiles and candidates.
        element: ``"sgen"``, ``"load"``, or ``"storage"``, which has to hold both ways.
        bus: the index of the bus.
        p_mw: the rating that is asked for.
        profile, q_per_p, q_curve, max_rise_percent, max_worsening_percent: as for ``hosting_capacity``.
        max_curtailment_percent: the share of the request's energy that the mix may cut; by default none.
        curtailment_cost_eur_per_mwh: the worth of the request's lost energy: a number, or one per step. By default
            the net's price of export for an sgen, and of import for a load.
        columns: further cells of the new element, such as ``{"k": 1.2}`` for its short-circuit current.
        **options: the options of ``place``. The objective is ``"investment"`` by default, and ``time_limit_s`` is for
            all searches together.

    Returns:
        What is firm, what a flexible connection loses, and a row and a plan for each way. Print it for a summary. A way
        that has no plan is a row that says why, and no error.

    Raises:
        InputError: a table or an argument is wrong, or the bus is not in the net.
        SolverError: ``runpp`` did not confirm the firm capacity or the cuts.
    """
    started, element, rating = monotonic(), checked_element(element), checked_number("p_mw", p_mw)
    terms = Terms.checked(q_per_p, q_curve, max_rise_percent, max_worsening_percent)
    cap = max_curtailment_percent
    cap = None if cap is None else checked_number("max_curtailment_percent", cap, below=100)
    keywords = Keywords(**{"objective": "investment", **options}, max_rise_percent=terms.max_rise_percent)
    hidden = None if keywords.progress is None else not keywords.progress
    line = tqdm(desc="assess_connection", bar_format="{desc}: {elapsed}{postfix}", disable=hidden, leave=False)
    with errors_in_own_terms(net), one_blas_thread(), line:
        situation = Situation(net, terms, {name: getattr(keywords, name) for name in _HORIZON})
        keywords = replace(keywords, **{name: getattr(situation.options, name) for name in _HORIZON})
        steps, position = read_time_steps(net), situation.positions_of([bus])
        shares, label = checked_profile(profile, len(steps)), int(situation.inputs.net.bus.index[position[0]])
        application = Application(element, label, rating, shares, terms, checked_columns(columns))
        given = curtailment_cost_eur_per_mwh
        price = price_in_net(situation, element) if given is None else _checked_price(given, len(steps))

        line.set_postfix_str("firm and flexible")
        firm = capacity_of(situation, element, position, shares, 0.0)
        firm_mw, is_cut_off = float(firm.table.p_mw.iloc[0]), firm.table.constraint.iloc[0] == UNSUPPLIED
        cuts = cuts_of(situation, application, int(position[0]), is_firm := rating <= firm_mw)
        cuts = replace(cuts, time=build_timeline(steps, keywords))  # discounted as the plans are
        is_cut_off |= (cuts.by_limit.constraint == UNSUPPLIED).any()
        notes, base = list(firm.notes if is_firm else notes_of(situation, with_any_past=True)), None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StudyWarning)  # given once already
            line.set_postfix_str("checks")
            checks = _checks(net, application, keywords)
            if is_cut_off:
                why = f"Bus {label} has no supply at some or all steps."
                ways = dict.fromkeys(offer.WAYS, Way(offer.NO_SUPPLY, why))
            elif is_firm:
                ways = dict.fromkeys(offer.WAYS, Way.free(offer.NOT_NEEDED))
            else:
                deadline = started + (inf if keywords.time_limit_s is None else keywords.time_limit_s)
                search = Ways(copy_of(net), situation, application, cuts, keywords, price, deadline)
                del situation  # a long study needs its memory
                ways = {offer.FLEXIBLE: (flexible := _flexible(cuts, price, cap))}
                ways |= search.find(flexible, cap or 0.0, line.set_postfix_str)
                notes += _of_the_price(price, given, element, read_currency(net))
                notes += search.notes * any(way.planned for way in ways.values())
                base = search.base_plan

    names = [each.name for each in fields(Way) if each.name not in ("message", "planned")]
    table = pd.DataFrame([vars(way) for way in ways.values()], pd.Index(list(ways), name="way"))[[*names, "message"]]
    return ConnectionOffer(
        element, label, rating, firm_mw, HostingCapacity(**vars(firm)), **cuts.figures(joined_steps(steps, cuts.time)),
        steps=_by_step(steps, cuts),
        limits=cuts.by_limit.replace({"element": DC_TABLES}) if is_dc_grid(net) else cuts.by_limit,
        table=table.drop(columns="running_eur_per_year" if keywords.sizes_only else []),
        plans={name: way.planned and way.planned.plan for name, way in ways.items()},
        nets={name: way.planned.net for name, way in ways.items() if way.planned},
        base_plan=base, checks=checks, notes=notes, currency=read_currency(net),
    )


def _checked_price(given: Any, steps: int) -> np.ndarray:
    price = to_numbers(pd.Series(list(given) if np.ndim(given) == 1 else [given], dtype=object))
    if len(price) not in (1, steps) or not (np.isfinite(price) & (price >= 0)).all():
        raise InputError("curtailment_cost_eur_per_mwh: expected a number from 0, or one per time step")
    return np.broadcast_to(price, steps)


def _checks(net: pandapowerNet, application: Application, keywords: Keywords) -> pd.DataFrame:
    """Of the whole request in the grid as it is. A storage counts as feeding in."""
    element, p_mw = list(application.courses.items())[-1]
    row = connect(net := copy_of(net), application, element, p_mw)
    return check_new_elements(net, {ac_name(row.table, "")[0]: row.label}, options=keywords.options)


def _flexible(cuts: Cuts, price: np.ndarray, cap: float | None) -> Way:
    cost, is_over = cuts.yearly_cost(price), cap is not None and cuts.percent > cap
    messages = [f"It loses more than the {cap or 0:g} % allowed."] * is_over
    messages += ["The lost energy has no price."] * bool(np.isnan(cost))
    status = offer.OVER_THE_CAP if is_over else offer.POSSIBLE
    return Way(status, " ".join(messages), 0.0, cost, nan, cuts.percent, 0.0, 0.0)


def _by_step(steps: pd.DataFrame, cuts: Cuts) -> pd.DataFrame:
    """A storage has the direction that is cut more."""
    time, way = cuts.time, (cuts.cut_mw + 1e-12 * cuts.asked_mw).argmax(axis=0)
    at = way, np.arange(len(time))
    return pd.DataFrame({
        "time": steps.time.to_numpy()[time.source], "year": time.year, "duration_h": time.duration_h,
        "hours": time.hours, "asked_mw": cuts.asked_mw[at], "cut_mw": cuts.cut_mw[at],
    }).rename_axis("step")


def _of_the_price(price: np.ndarray, given: Any, element: str, currency: str) -> list[str]:
    if np.isnan(price).any():
        return ["To price the lost energy, give curtailment_cost_eur_per_mwh."]
    if given is None:
        side = "export" if element == "sgen" else "import"
        return [f"Lost energy is worth the net's price of {side}, and nothing where that is negative."]
    return [f"Lost energy is worth {'the prices given' if np.ptp(price) else f'{price[0]:g} {currency}/MWh'}."]
